//! `plain` and `greedy`: take replicas in order of benefit per byte.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::savings::Surveyor;
use super::{Budget, Placement, Problem, Replica};

pub fn plain(problem: &Problem, budget: &mut Budget) -> (Placement, Vec<f64>) {
    let (mut surveyor, mut gains, mut ranking) = (Surveyor::default(), Vec::new(), Vec::new());
    for (index, object) in problem.objects.iter().enumerate() {
        let savings = surveyor.survey(&problem.nodes, object);
        savings.gains(&[], &mut gains);
        for (candidate, gain) in gains.iter().enumerate().filter(|(_, gain)| **gain > 0.0) {
            let replica = savings.replica(candidate);
            ranking.push((Reverse((gain / object.versions[replica.version].size).to_bits()), index, replica));
        }
        budget.spend(4 * savings.steps());
        if budget.is_spent() {
            break;
        }
    }
    ranking.sort_unstable();
    let (mut placement, mut prices) = (problem.nothing(), vec![0.0; problem.nodes.len()]);
    let mut room = problem.room(&placement);
    for (Reverse(worth), index, replica) in ranking {
        let size = problem.objects[index].versions[replica.version].size;
        if size <= room[replica.node] {
            room[replica.node] -= size;
            placement[index].push(replica);
        } else if prices[replica.node] == 0.0 {
            prices[replica.node] = f64::from_bits(worth);
        }
    }
    (placement, prices)
}

pub fn greedy(problem: &Problem, budget: &mut Budget) -> (Placement, Vec<f64>) {
    let (mut placement, mut prices) = (problem.nothing(), vec![0.0; problem.nodes.len()]);
    let mut room = problem.room(&placement);
    let (mut surveyor, mut gains) = (Surveyor::default(), Vec::new());
    let mut queue: BinaryHeap<(u64, Reverse<usize>, Option<Replica>)> =
        (0..problem.objects.len()).map(|index| (u64::MAX, Reverse(index), None)).collect();
    while let Some((worth, Reverse(index), best)) = queue.pop().filter(|_| !budget.is_spent()) {
        let object = &problem.objects[index];
        if let Some(replica) = best {
            let size = object.versions[replica.version].size;
            if size <= room[replica.node] {
                room[replica.node] -= size;
                placement[index].push(replica);
            } else if prices[replica.node] == 0.0 {
                prices[replica.node] = f64::from_bits(worth);
            }
        }
        let savings = surveyor.survey(&problem.nodes, object);
        savings.gains(&placement[index], &mut gains);
        budget.spend(4 * savings.steps());
        let useful = gains.iter().enumerate().filter(|(_, gain)| **gain > 0.0);
        let best = useful
            .map(|(candidate, gain)| (savings.replica(candidate), gain))
            .filter(|(replica, _)| object.versions[replica.version].size <= room[replica.node])
            .map(|(replica, gain)| ((gain / object.versions[replica.version].size).to_bits(), Reverse(replica)))
            .max();
        queue.extend(best.map(|(worth, Reverse(replica))| (worth, Reverse(index), Some(replica))));
    }
    (placement, prices)
}
