//! `en-route`: which nodes on the way back keep a version.

use super::{Decision, Evaluator, Host, Keep, Node, Object, Replica};

/// Chooses the `hosts` that keep `version`, given `object.held`, for the most saving less loss. Each host makes
/// room by giving up what loses least per byte.
pub fn decide(evaluator: &mut Evaluator, nodes: &[Node], object: &Object, version: usize, hosts: &[Host]) -> Decision {
    let size = object.versions[version].size;
    let keeps: Vec<Keep> = hosts.iter().take(12).map(|host| make_room(host, size)).collect();
    let before = evaluator.cost(nodes, object, &object.held);
    let mut best = Decision::default();
    for set in 1..1_usize << keeps.len() {
        let chosen = || keeps.iter().enumerate().filter(|(index, _)| set >> index & 1 == 1).map(|(_, keep)| keep);
        let mut replicas = object.held.clone();
        replicas.extend(chosen().map(|keep| Replica { node: keep.node, version }));
        let gain = before - evaluator.cost(nodes, object, &replicas) - chosen().map(|keep| keep.loss).sum::<f64>();
        if gain > best.gain {
            best = Decision { keeps: chosen().cloned().collect(), gain };
        }
    }
    best
}

fn make_room(host: &Host, size: f64) -> Keep {
    let per_byte = |index: usize| host.victims[index].loss / host.victims[index].size;
    let mut order: Vec<usize> = (0..host.victims.len()).filter(|&index| per_byte(index) <= host.price).collect();
    order.sort_by(|&a, &b| per_byte(a).total_cmp(&per_byte(b)));
    let (mut keep, mut needed) = (Keep { node: host.node, ..Keep::default() }, size - host.free);
    for index in order {
        if needed > 0.0 {
            needed -= host.victims[index].size;
            keep.loss += host.victims[index].loss;
            keep.victims.push(index);
        }
    }
    if needed > 0.0 {
        keep.loss += needed * host.price;
    }
    keep
}
