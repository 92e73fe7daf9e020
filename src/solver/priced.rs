//! `priced`: each node charges rent per byte, each object chooses its replicas at those rents, and the rents
//! move until the nodes are just full.
//!
//! The same rents give a lower bound. A placement that fits pays no more rent than the nodes' whole capacities
//! would, so it costs at least what the objects pay when each chooses freely, less the rent of those capacities.

use super::rents::{self, Turn};
use super::savings::Surveyor;
use super::search::search;
use super::{Budget, Evaluator, Problem, Replica, Solution, joint};

/// Passes over an object's shortlist that its share of the bound may take.
const BOUND_PASSES: usize = 60;

pub fn solve(problem: &Problem, budget: &mut Budget) -> Solution {
    let solution = rents::share(problem, choose, budget);
    let bound = lower_bound(problem, &solution, budget);
    joint::prove(problem, Solution { bound, ..solution }, budget)
}

fn choose(turn: &Turn, replicas: &mut Vec<Replica>, budget: &mut Budget) {
    let (list, mut choice) = turn.shortlist(replicas, &[], |_| true, budget);
    list.improve(&mut choice, turn.limits, budget);
    *replicas = list.chosen(&choice).map(|candidate| candidate.replica).collect();
}

/// The bound at the solution's prices, unless the budget runs out first.
pub fn lower_bound(problem: &Problem, solution: &Solution, budget: &mut Budget) -> Option<f64> {
    let limits = problem.limits();
    let (mut surveyor, mut evaluator) = (Surveyor::default(), Evaluator::default());
    let mut bound = -limits.iter().zip(&solution.prices).map(|(limit, rent)| limit * rent).sum::<f64>();
    for (object, replicas) in problem.objects.iter().zip(&solution.placement) {
        if budget.is_spent() {
            return None;
        }
        let savings = surveyor.survey(&problem.nodes, object, budget);
        let turn = Turn { object, savings, rents: &solution.prices, limits: &limits };
        let (list, start) = turn.shortlist(replicas, &[], |_| true, budget);
        let found = budget.lend(BOUND_PASSES * list.steps(), |budget| search(&list, &limits, start, budget));
        bound += evaluator.cost(&problem.nodes, object, &[]) - found.bound;
    }
    Some(bound)
}
