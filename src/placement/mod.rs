//! One node's decisions: what is wanted, what each replica is worth, and what to keep, make and
//! give up. `docs/placement.md` explains the ideas.
//!
//! Nothing here does I/O, reads a clock, takes a lock or draws a random number, so the simulator
//! runs it exactly as a live node does. `now` is always the time since the node started.
//!
//! There are two ways in. A request calls the [`Placer`], whose every method is about one object.
//! Periodic work calls the [`Coordinator`], which reaches the placer through a [`PlacerLock`] in
//! small slices, so that no request waits for a pass over all objects.
//!
//! | Job | Files |
//! |---|---|
//! | What is sent and stored | `messages`, `saved`, `class` |
//! | Who holds what | `inventory`, made of a `tree` of nodes and a `table` of `record`s |
//! | The table in memory | `records` finds them, `packed` shrinks idle ones, `ranking` orders them |
//! | Demand | `demand` counts requests, `clock` ages them, and `prior` pools them over the site |
//! | Costs | `costs` learns from real work, with `link` for the way upstream |
//! | Worth | `forecast` prices one object's replicas, and `valuer` keeps the ranking current |
//! | The way to an answer | `route` and `composition` find it, and `quick` a lesser one under load |
//! | Keeping an answer | `advice` picks its keepers, and `admission` makes room |
//! | Large evictions | `victims` values what would go beforehand, in slices |
//! | Reports | `report` writes them, and `children` reads them |
//! | Plans | `sample` copies a problem, `plan` solves it, `adopt` hands it out, `moves` acts on it |
//! | Copies ahead of demand | `speculation` |
//! | Restarts | `restart` saves and loads what has been learned |
//! | Metrics and `explain` | `status` |
//!
//! `problem` translates for the solvers, on a miss and in a plan alike.

mod admission;
mod adopt;
mod advice;
mod children;
mod class;
mod clock;
mod composition;
mod coordinator;
mod costs;
mod demand;
mod forecast;
mod inventory;
mod link;
mod lock;
pub mod messages;
mod moves;
mod numbers;
mod packed;
mod placer;
mod plan;
mod prior;
mod problem;
mod quick;
mod ranking;
mod record;
mod records;
mod report;
mod restart;
mod route;
mod sample;
pub mod saved;
mod settings;
mod speculation;
mod status;
mod table;
#[cfg(test)]
mod tests;
mod tree;
mod valuer;
mod victims;

pub use advice::AdviceTiming;
pub use coordinator::Coordinator;
pub use costs::CostSample;
pub use lock::PlacerLock;
pub use messages::{Advice, Ask, ChildReport, NodeId, Plan};
pub use moves::Move;
pub use placer::Placer;
pub use plan::PlanSnapshot;
pub use quick::QuickAnswer;
pub use restart::{load, save};
pub use route::{MissRoute, swaps};
pub use saved::SavedState;
pub use settings::{LinkSettings, PlacementSettings};
pub use speculation::CONCURRENT_FETCHES;
pub use status::{Inspector, ObjectDemand, PlacementStatus};
pub use victims::refresh_victims;
