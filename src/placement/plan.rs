//! Solves a snapshot, and turns the solution into a plan. It works on copies, and holds no lock.

use super::forecast::{Forecast, Forecaster};
use super::messages::{Plan, PlannedReplica};
use super::prior::SitePrior;
use super::problem::Scope;
use super::record::ObjectRecord;
use super::tree::{ABOVE, NodeTree, each};
use crate::model::Version;
use crate::model::cost::Graph;
use crate::solver::{
    self, Evaluator, MediaObject, Optimality, PlacementProblem, ReplicaId, Solver, StepBudget,
};

/// The most replicas in one plan.
pub const MOST_PLANNED: usize = 256;
const BUDGET: StepBudget = StepBudget::millis(100);
/// An object's moves must save this many times their cost within one lifetime of demand.
const PAYBACK: f64 = 3.0;

/// A copy of all that one run of the solver needs.
pub struct PlanSnapshot {
    pub(super) graph: Graph,
    pub(super) tree: NodeTree,
    pub(super) prior: SitePrior,
    pub(super) records: Vec<ObjectRecord>,
    pub(super) solver: Solver,
}

pub struct SolvedPlan {
    pub plan: Plan,
    /// The solver ran out of budget, and gave the best that it had found.
    pub bounded: bool,
}

impl PlanSnapshot {
    pub fn solve(self) -> SolvedPlan {
        let tree = &self.tree;
        let model = Forecaster { graph: &self.graph, tree, prior: &self.prior };
        let scope = Scope::new(tree, tree.known);
        let forecasts: Vec<Forecast> =
            self.records.iter().map(|record| model.forecast(record)).collect();
        let objects = forecasts
            .iter()
            .zip(&self.records)
            .map(|(forecast, record)| scope.object(forecast, record, |_| true));
        let mut problem =
            PlacementProblem { nodes: scope.nodes.clone(), objects: objects.collect() };

        // The nodes above keep what they have, and are no part of the solver's choice.
        let is_above = |replica: &ReplicaId| {
            scope.node(replica.node).is_none_or(|node| ABOVE & 1 << node != 0)
        };
        let above: Vec<Vec<ReplicaId>> = problem
            .objects
            .iter_mut()
            .map(|object| object.held.extract_if(.., |held| is_above(held)).collect())
            .collect();
        // The run covers only some objects, so a node's capacity is the room that those take, and
        // what is free.
        let used = problem.used(&problem.held());
        for index in each(tree.known & !ABOVE) {
            let (known, at) = (&tree.nodes[index], scope.index(index));
            problem.nodes[at].capacity = (used[at] + known.free as f64).min(known.capacity as f64);
            problem.nodes[at].price = tree.rent(index).into();
        }
        let solution = solver::solve(&problem, self.solver, BUDGET);

        let mut ranked = Vec::new();
        let mut moves =
            MoveFilter { scope: &scope, problem: &problem, evaluator: Evaluator::default() };
        for (at, (record, planned)) in self.records.iter().zip(&solution.placement).enumerate() {
            // Nothing is fetched or made for an object that was asked for only once.
            if record.seen > 1 {
                moves.add(
                    record,
                    &forecasts[at],
                    &problem.objects[at],
                    planned,
                    &above[at],
                    &mut ranked,
                );
            }
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let replicas = ranked.into_iter().take(MOST_PLANNED).map(|(_, replica)| replica).collect();
        SolvedPlan {
            plan: Plan { replicas, ..Plan::default() },
            bounded: solution.outcome == Optimality::CutShort,
        }
    }
}

/// Turns the differences between a solution and what is held into moves, where they repay their
/// cost.
struct MoveFilter<'a> {
    scope: &'a Scope,
    problem: &'a PlacementProblem,
    evaluator: Evaluator,
}

impl MoveFilter<'_> {
    /// Adds the replicas of an object that are worth making, each with the profit that ranks it.
    fn add(
        &mut self,
        record: &ObjectRecord,
        forecast: &Forecast,
        object: &MediaObject,
        planned: &[ReplicaId],
        above: &[ReplicaId],
        ranked: &mut Vec<(f64, PlannedReplica)>,
    ) {
        let nodes = &self.problem.nodes;
        let rent =
            |replica: &ReplicaId| nodes[replica.node].price * object.versions[replica.version].size;
        let name = |row: usize| forecast.rows.get(row).map_or(Version::Original, |row| row.version);
        let mut held: Vec<ReplicaId> = object.held.iter().chain(above).copied().collect();
        for &added in planned.iter().filter(|replica| !object.held.contains(replica)) {
            let Some(node) = self.scope.node(added.node) else { continue };
            let Some(way) =
                solver::compose(nodes, object, &held, added.node, &[(added.version, 0.0)])
            else {
                continue;
            };
            // An unknown parent may well have what is not known to be held, and refuses if not.
            if way.source.is_none() && forecast.model.tree.beyond.is_none() {
                continue;
            }
            let mut after: Vec<ReplicaId> = held.iter().copied().chain([added]).collect();
            // What the solver gave up goes only where this move makes it worth less than its rent.
            let mut freed = Vec::new();
            for &old in
                object.held.iter().filter(|old| !planned.contains(old) && held.contains(old))
            {
                let is_needless = self.evaluator.loss(nodes, object, &after, old) < rent(&old);
                if is_needless && self.evaluator.loss(nodes, object, &held, old) >= rent(&old) {
                    after.retain(|&replica| replica != old);
                    freed.push(old);
                }
            }
            let saved = self.evaluator.cost(nodes, object, &held)
                - self.evaluator.cost(nodes, object, &after);
            // A count is uncertain by about its square root. Chasing that noise would keep replicas
            // moving for ever.
            let sure = 1.0 - f64::from(record.count()).max(1.0).sqrt().recip();
            let profit = (saved + freed.iter().map(rent).sum::<f64>()) * sure
                - rent(&added)
                - PAYBACK * way.cost;
            if profit > 0.0 {
                let tree = forecast.model.tree;
                let worth = self.evaluator.loss(nodes, object, &after, added)
                    / object.versions[added.version].size;
                let displaced = freed.iter().filter(|old| old.node == added.node);
                let replica = PlannedReplica {
                    node: tree.nodes[node].tag,
                    object: record.id,
                    version: name(added.version),
                    worth: worth as f32 / tree.traffic_at(node).max(1e-9),
                    displaces: displaced.map(|old| name(old.version)).collect(),
                };
                ranked.push((profit, replica));
                held = after;
            }
        }
    }
}
