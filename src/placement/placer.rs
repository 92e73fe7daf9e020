//! The decisions that a request needs. Each method hands one object to the part whose job it is.

use std::sync::Arc;
use std::time::Duration;

use super::admission::{Admission, AdmissionDecision, Guidance};
use super::advice::{self, AdviceTiming, Advisor};
use super::costs::{CostModel, CostSample};
use super::demand::DemandTracker;
use super::forecast::Forecaster;
use super::inventory::Inventory;
use super::messages::{Advice, Ask, NodeId};
use super::moves::{Move, MoveQueue};
use super::numbers::millis;
use super::quick::{self, QuickAnswer};
use super::route::{MissRoute, MissRouter};
use super::settings::{LinkSettings, PlacementSettings, Routing};
use super::speculation::{CopyQueue, note_request};
use super::status::Inspector;
use super::table::ObjectTable;
use super::tree::{HERE, NodeTree, SELF};
use super::valuer::Valuer;
use crate::model::cost::Graph;
use crate::model::{ObjectId, Original, Replica, Version};

/// Decides what one node keeps. The store obeys it.
pub struct Placer {
    pub(super) inventory: Inventory,
    pub(super) demand: DemandTracker,
    pub(super) costs: CostModel,
    pub(super) moves: MoveQueue,
    pub(super) copies: CopyQueue,
    advisor: Advisor,
    routing: Routing,
    most_versions: usize,
    origin_cost: Duration,
}

impl Placer {
    /// `is_top` says that the node's link leads to the origin.
    pub fn new(
        id: NodeId,
        capacity: u64,
        settings: &PlacementSettings,
        link: LinkSettings,
        is_top: bool,
    ) -> Self {
        let costs = CostModel::new(link, is_top);
        let mut tree = NodeTree::new(id.into(), capacity, millis(settings.origin_cost.0));
        costs.apply_to(&mut tree);
        Self {
            inventory: Inventory::new(ObjectTable::new(id.0), tree),
            demand: DemandTracker::new(settings.half_life.0),
            costs,
            moves: MoveQueue::new(settings),
            copies: CopyQueue::default(),
            advisor: Advisor::new(settings),
            routing: settings.routing,
            most_versions: settings.versions.into(),
            origin_cost: settings.origin_cost.0,
        }
    }

    /// Uses another transcoding graph than that of real pictures.
    pub fn with_graph(mut self, graph: Graph) -> Self {
        self.costs.graph = graph;
        self
    }

    /// Says what an object is. `original` is `None` for what is not a picture, and an object
    /// without a `locator` is never fetched unasked.
    pub fn describe(
        &mut self,
        object: ObjectId,
        original: Option<&Original>,
        locator: Option<&Arc<str>>,
        now: Duration,
    ) {
        self.demand.clock.start(now);
        let at = self.open(object);
        self.inventory.table.set_locator(at, locator);
        let record = &mut self.inventory.table[at];
        if record.original.as_ref() != original {
            if std::mem::replace(&mut record.original, original.copied()).is_some() {
                // It is another picture now, and the other nodes' versions end when they find out.
                record.set_holders(!SELF, std::iter::empty());
                record
                    .slots
                    .iter_mut()
                    .filter(|slot| !slot.is_here())
                    .for_each(|slot| slot.bytes = 0);
            }
            self.valuer().rerank(at);
        }
    }

    /// Counts demand. `from` is the proven child that asked, if one did.
    pub fn count(
        &mut self,
        object: ObjectId,
        version: Version,
        requests: u32,
        from: Option<NodeId>,
        now: Duration,
    ) {
        self.demand.clock.start(now);
        let at = self.open(object);
        let child = from.and_then(|child| self.inventory.tree.child(child.into()));
        let slot = self.demand.count(
            &mut self.inventory,
            at,
            version,
            requests,
            child.unwrap_or(HERE),
            now,
        );
        if let Some(slot) = slot {
            note_request(
                valuer(&mut self.inventory, &self.costs, &self.demand),
                at,
                slot,
                self.costs.is_top,
                self.routing,
            );
        }
        if let (Some(slot), Some(_)) = (slot, child) {
            let precounted = &mut self.inventory.table[at].slots[slot].precounted;
            *precounted = precounted.saturating_add(requests.try_into().unwrap_or(u16::MAX));
        }
    }

    pub fn learn(&mut self, sample: &CostSample) {
        self.costs.learn(sample);
        if matches!(sample, CostSample::Transfer { .. }) {
            self.costs.apply_to(&mut self.inventory.tree);
        }
    }

    /// Says how long a new transcode would wait here.
    pub fn set_backlog(&mut self, wait: Duration) {
        self.inventory.tree.nodes[HERE].backlog = millis(wait);
    }

    /// Chooses how to answer. `acceptable` is best first, and `held` is what can be used here now.
    pub fn route(
        &mut self,
        object: ObjectId,
        acceptable: &[Version],
        held: &[Replica],
        below: Option<&Ask>,
        now: Duration,
    ) -> MissRoute {
        self.advance(now);
        let Some(&wanted) = acceptable.first() else { return MissRoute::Upstream(None) };
        if held.iter().any(|replica| replica.version == wanted) {
            return MissRoute::Cached(wanted);
        }
        let at = self.open(object);
        let model = Forecaster {
            graph: &self.costs.graph,
            tree: &self.inventory.tree,
            prior: &self.demand.prior,
        };
        let router = MissRouter {
            model,
            record: &self.inventory.table[at],
            is_top: self.costs.is_top,
            routing: self.routing,
            may_reach_origin: true,
        };
        router.route(wanted, acceptable, held, below)
    }

    /// A lesser answer that beats making the best of `acceptable` here, while `crowd` jobs wait for
    /// each transcoder.
    pub fn quick_answer(
        &mut self,
        object: ObjectId,
        acceptable: &[Version],
        held: &[Replica],
        crowd: f32,
    ) -> Option<QuickAnswer> {
        let (at, valuer) = (self.open(object), self.valuer());
        quick::choose(valuer.forecaster(), &valuer.inventory.table[at], acceptable, held, crowd)
    }

    /// Writes what goes up with a miss.
    pub fn ask(&mut self, object: ObjectId, below: Option<&Ask>, now: Duration) -> Ask {
        self.advance(now);
        let (planned, victims) = (self.moves.is_fetching(object), self.advisor.victims);
        advice::write_ask(&mut self.valuer(), object, planned, victims, below)
    }

    /// Writes what goes down with the answer to a proven child.
    pub fn advise(
        &mut self,
        object: ObjectId,
        sent: Replica,
        above: Option<&Advice>,
        below: &Ask,
        timing: AdviceTiming,
        now: Duration,
    ) -> Advice {
        self.advance(now);
        let at = self.open(object);
        let mut valuer = valuer(&mut self.inventory, &self.costs, &self.demand);
        self.advisor.advise(&mut valuer, at, sent, above, below, timing)
    }

    /// Decides whether to keep a replica that is in hand. Its bytes are what it takes in the store.
    pub fn offer(
        &mut self,
        object: ObjectId,
        replica: Replica,
        above: Option<&Advice>,
        below: Option<&Ask>,
        now: Duration,
    ) -> AdmissionDecision {
        self.advance(now);
        let at = self.open(object);
        below.into_iter().for_each(|ask| advice::read_ask(&mut self.inventory, at, ask));
        above.into_iter().for_each(|advice| advice::read_advice(&mut self.inventory, at, advice));
        let record = &mut self.inventory.table[at];
        let Some(slot) = record.slot(replica.version) else { return AdmissionDecision::default() };
        let was_held = record.slots[slot].is_here();
        self.costs.learn_from_replica(
            record.original.as_ref(),
            &replica,
            record.slots[slot].bytes == 0,
        );
        // The first request for a version was counted before its size was known.
        if record.slots[slot].bytes == 0 && record.slots[slot].asked != 0 {
            self.demand.served_bytes = self.demand.served_bytes.saturating_add(replica.bytes);
        }
        let planned = self.moves.fulfil(object, replica.version);
        if self.copies.under_way(object, replica.version).is_none() {
            self.copies.note_demand_for_room(&self.inventory, replica.bytes, now);
        }
        let keepers = above.and_then(|advice| advice.keepers.as_deref());
        let guidance = Guidance {
            keepers,
            planned: planned.as_deref(),
            copy: self.copies.under_way(object, replica.version),
        };
        let mut admission = Admission(valuer(&mut self.inventory, &self.costs, &self.demand));
        let mut decision = admission.offer(at, slot, replica, guidance);
        admission.limit_versions(at, slot, was_held, self.most_versions, &mut decision);
        decision
    }

    /// Holds a replica that was found on disk at start-up. Returns false if there is no room for
    /// it.
    pub fn restore(&mut self, object: ObjectId, replica: Replica, now: Duration) -> bool {
        self.demand.clock.start(now);
        let at = self.open(object);
        let slot = self.inventory.table[at].slot(replica.version);
        slot.is_some_and(|slot| Admission(self.valuer()).restore(at, slot, replica))
    }

    /// Says that a version was purged, changed or lost. `None` is every version.
    pub fn dropped(&mut self, object: ObjectId, version: Option<Version>) {
        if let Some(at) = self.inventory.table.find(object) {
            Admission(self.valuer()).remove(at, version);
            self.moves.cancel(object);
        }
    }

    /// The next step toward the plan. Carry it out, offer the result, and only then ask for
    /// another.
    pub fn next_move(&mut self, now: Duration) -> Option<Move> {
        self.advance(now);
        self.moves.next(
            valuer(&mut self.inventory, &self.costs, &self.demand),
            self.costs.is_top,
            now,
        )
    }

    /// The next speculative copy to make. Several may be under way, each until [`Self::end_copy`].
    /// A fetch must be answered from the parent's cache or not at all.
    pub fn next_copy(&mut self, now: Duration) -> Option<Move> {
        self.advance(now);
        let model = Forecaster {
            graph: &self.costs.graph,
            tree: &self.inventory.tree,
            prior: &self.demand.prior,
        };
        self.moves.budget.refill(model.tree.here().link, now);
        self.copies.next(&self.inventory, model, &mut self.moves.budget, self.demand.age())
    }

    /// Says that a copy has been offered, or has failed.
    pub fn end_copy(&mut self, step: &Move) {
        let (Move::Derive { object, to: version, .. }
        | Move::Fetch { object, version, .. }
        | Move::Drop { object, version }) = step;
        self.copies.end(*object, *version);
    }

    /// Packs some of the records that have been used, which saves memory and changes no decision.
    /// Call it after each piece of work. It packs more than a slice of periodic work unpacks.
    pub fn pack_idle(&mut self) {
        const UNPACKED: usize = 4096;
        self.inventory.table.pack_idle(UNPACKED, 256);
    }

    pub(super) fn copy_room(&self, now: Duration) -> u64 {
        self.copies.room(&self.inventory, &self.moves.budget, now)
    }

    pub fn inspect(&self, now: Duration) -> Inspector<'_> {
        Inspector {
            inventory: &self.inventory,
            costs: &self.costs,
            age: self.demand.age(),
            window: self.demand.clock.window(now),
            plan_age: self.moves.planned_at.map(|planned| now.saturating_sub(planned)),
            origin_cost: self.origin_cost,
        }
    }

    pub(super) fn advance(&mut self, now: Duration) {
        self.demand.advance(&mut self.inventory.tree, now);
    }

    /// The index of an object's record, which is made if need be and brought up to date.
    pub(super) fn open(&mut self, object: ObjectId) -> usize {
        self.inventory.table.open(object, self.demand.age())
    }

    pub(super) fn valuer(&mut self) -> Valuer<'_> {
        valuer(&mut self.inventory, &self.costs, &self.demand)
    }
}

fn valuer<'a>(
    inventory: &'a mut Inventory,
    costs: &'a CostModel,
    demand: &'a DemandTracker,
) -> Valuer<'a> {
    Valuer { inventory, graph: &costs.graph, prior: &demand.prior, age: demand.age() }
}
