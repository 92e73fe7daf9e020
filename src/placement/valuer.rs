//! Keeps each replica's worth, and so the order of eviction and the node's price, up to date.
//!
//! A request only marks its object's worths as stale. They are worked out again when the object
//! comes up for eviction, which is safe because more demand can only raise them.

use smallvec::SmallVec;

use super::forecast::Forecaster;
use super::inventory::Inventory;
use super::messages::NextVictim;
use super::prior::SitePrior;
use super::table::WorkQueue;
use super::tree::{BELOW, HERE, SELF};
use crate::model::cost::Graph;

/// A replica that is worth less than this share of the price will soon go, so nobody below should
/// rely on it.
const RELIABLE_SHARE: f32 = 0.8;
/// The price is the mean worth of the room that this many more replicas would take. That of the
/// very next victim swings too much to choose a node by.
const PRICED_REPLICAS: f32 = 8.0;

/// The inventory, with the costs and the demand by which to value it.
pub struct Valuer<'a> {
    pub inventory: &'a mut Inventory,
    pub graph: &'a Graph,
    pub prior: &'a SitePrior,
    /// The age of the demand clock.
    pub age: f64,
}

impl Valuer<'_> {
    pub fn forecaster(&self) -> Forecaster<'_> {
        Forecaster { graph: self.graph, tree: &self.inventory.tree, prior: self.prior }
    }

    /// Works out afresh what an object's replicas here are worth, and returns the requests for it
    /// that reach this node and their cost.
    pub fn value(&mut self, at: usize) -> (f32, f32) {
        self.inventory.table[at].age_to(self.age);
        let record = &self.inventory.table[at];
        let replicas: SmallVec<[_; 16]> = record.replicas(self.inventory.tree.known).collect();
        let valuation = self.forecaster().forecast(record).value(&replicas);
        let record = &mut self.inventory.table[at];
        for (&(_, slot), gain) in
            replicas.iter().zip(valuation.gains).filter(|((node, _), _)| *node == HERE)
        {
            record.slots[slot].worth = gain / record.slots[slot].bytes.max(1) as f32;
        }
        record.stale = false;
        self.inventory.table.rank(at);
        (valuation.requests, valuation.cost)
    }

    /// Puts an object in its place in the order of eviction. It costs nothing if none of it is
    /// held.
    pub fn rerank(&mut self, at: usize) {
        if self.inventory.table[at].holders() & SELF == 0 {
            self.inventory.table.rank(at);
        } else {
            self.value(at);
        }
    }

    /// Reranks an object after other nodes' holdings of it changed, and passes on what that changes
    /// for those below.
    pub fn reconsider(&mut self, at: usize) {
        self.rerank(at);
        let record = &self.inventory.table[at];
        let matters_below = record.rank.is_some() && record.holders() & BELOW != 0;
        if matters_below && self.mark_reliable(at, price_as_ranked(self.inventory, self.age)) {
            self.inventory.table.push(WorkQueue::Unannounced, at);
        }
    }

    /// The worth at which this node is evicting, in the units of its counts.
    pub fn price(&mut self) -> f32 {
        for _ in 0..8 {
            let table = &self.inventory.table;
            let Some(at) = table.ranked_past_copies().next().filter(|&at| table[at].stale) else {
                break;
            };
            self.value(at);
        }
        price_as_ranked(self.inventory, self.age)
    }

    /// The `count` replicas that would be evicted next, other than those of the object `except`.
    /// Their worths are for each request that passes through this node, as peers give them.
    /// Speculative copies are not among them, since their room counts as free.
    pub fn next_victims(&mut self, count: usize, except: Option<usize>) -> Vec<NextVictim> {
        // Valuing a stale record may move it back and bring up another, so the work is bounded.
        for _ in 0..2 * count {
            let table = &self.inventory.table;
            let Some(at) = table.ranked_past_copies().take(count).find(|&at| table[at].stale)
            else {
                break;
            };
            self.value(at);
        }
        let Inventory { table, tree, .. } = &*self.inventory;
        let victim = |at: usize| {
            let slot = &table[at].slots[table[at].weakest()?];
            Some(NextVictim {
                bytes: slot.bytes,
                worth: slot.worth * table[at].decay_at(self.age) / tree.traffic.max(1e-9),
            })
        };
        table
            .ranked_past_copies()
            .filter(|&at| Some(at) != except)
            .take(count)
            .filter_map(victim)
            .collect()
    }

    /// Decides which of an object's replicas here the nodes below can rely on, and returns whether
    /// that changed.
    pub fn mark_reliable(&mut self, at: usize, price: f32) -> bool {
        let record = &mut self.inventory.table[at];
        let least = price * RELIABLE_SHARE / record.decay_at(self.age);
        record.slots.iter_mut().fold(false, |changed, slot| {
            let reliable = slot.is_here() && !slot.is_speculative() && slot.worth > least;
            changed | (std::mem::replace(&mut slot.reliable, reliable) != reliable)
        })
    }
}

/// The price by the worths as they stand, stale or not. Idle room counts as worth nothing.
pub fn price_as_ranked(inventory: &Inventory, age: f64) -> f32 {
    let (table, here) = (&inventory.table, inventory.tree.here());
    let usual = (here.capacity - inventory.idle()) / u64::from(here.replicas.max(1));
    let wanted = (usual as f32 * PRICED_REPLICAS).max(1.0);
    let (mut room, mut loss) = (inventory.idle() as f32, 0.0);
    for record in table.ranked_past_copies().take(16).map(|at| &table[at]) {
        if let Some(slot) = record.weakest().filter(|_| room < wanted) {
            let bytes = (record.slots[slot].bytes as f32).min(wanted - room);
            loss += record.slots[slot].worth * record.decay_at(age) * bytes;
            room += bytes;
        }
    }
    loss / room.max(1.0)
}
