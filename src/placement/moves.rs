//! Turns this node's part of a plan into moves, one at a time and within the budget.
//!
//! No move reaches the origin. If a request comes, its miss makes the same fetch and chooses who
//! keeps the answer, so fetching earlier could only add to the origin's load.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;

use super::admission::Admission;
use super::messages::PlannedReplica;
use super::numbers::{millis, sanitize};
use super::route::{MissRoute, MissRouter};
use super::settings::{PlacementSettings, Routing};
use super::valuer::Valuer;
use crate::model::cost::Link;
use crate::model::{ObjectId, Replica, Version};

const MOST_PENDING: usize = 256;
/// A move that was tried is not tried again until this many others have been, or until demand has
/// had `RETRY_AGE` half-lives to change.
const MOST_TRIED: usize = 256;
const RETRY_AGE: f64 = 1.0;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Move {
    Derive {
        object: ObjectId,
        from: Version,
        to: Version,
    },
    Fetch {
        object: ObjectId,
        locator: Arc<str>,
        version: Version,
    },
    /// The placer already counts the replica as gone, so the store must remove it.
    Drop {
        object: ObjectId,
        version: Version,
    },
}

/// Token buckets for `placement.move_budget` and `placement.move_bandwidth`. Each holds what one
/// interval earns, and a move may overdraw it.
pub struct MoveBudget {
    milliseconds: f32,
    bytes: f32,
    filled_at: Duration,
    share: f32,
    /// Bytes a millisecond, if the settings give it.
    bandwidth: Option<f32>,
    pub interval: Duration,
}

impl MoveBudget {
    /// Moves may take this share of the measured link, unless the settings give a cap.
    const LINK_SHARE: f32 = 0.25;

    pub fn new(settings: &PlacementSettings) -> Self {
        let bandwidth =
            settings.move_bandwidth.map(|bandwidth| sanitize((bandwidth.0 / 1e3) as f32));
        let (share, interval) = (settings.move_budget, settings.interval.0);
        Self {
            milliseconds: 0.0,
            bytes: 0.0,
            filled_at: Duration::ZERO,
            share,
            bandwidth,
            interval,
        }
    }

    pub fn refill(&mut self, link: Link, now: Duration) {
        let (elapsed, interval) =
            (millis(now.saturating_sub(self.filled_at)), millis(self.interval));
        self.milliseconds = (self.milliseconds + elapsed * self.share).min(interval * self.share);
        self.bytes =
            (self.bytes + elapsed * self.bandwidth(link)).min(interval * self.bandwidth(link));
        self.filled_at = now;
    }

    pub fn has_time(&self) -> bool {
        self.milliseconds > 0.0
    }

    pub fn has_bytes(&self) -> bool {
        self.bytes > 0.0
    }

    pub fn spend(&mut self, milliseconds: f32, bytes: f32) {
        self.milliseconds -= milliseconds;
        self.bytes -= bytes;
    }

    /// Returns `None` if moves are turned off.
    pub fn bytes_per_interval(&self, link: Link) -> Option<u64> {
        (self.share > 0.0).then(|| (millis(self.interval) * self.bandwidth(link)) as u64)
    }

    fn bandwidth(&self, link: Link) -> f32 {
        self.bandwidth.unwrap_or(Self::LINK_SHARE / link.per_byte.max(1e-9))
    }
}

pub struct MoveQueue {
    /// The most profitable first, each with the time at which it lapses.
    pending: VecDeque<(PlannedReplica, Duration)>,
    under_way: Option<PlannedReplica>,
    /// The newest first, each with the age of the demand clock at the time.
    tried: VecDeque<(ObjectId, Version, f64)>,
    /// Speculative copies draw on it too.
    pub budget: MoveBudget,
    /// When the last plan came.
    pub planned_at: Option<Duration>,
    routing: Routing,
}

impl MoveQueue {
    pub fn new(settings: &PlacementSettings) -> Self {
        let (pending, tried, budget) =
            (VecDeque::new(), VecDeque::new(), MoveBudget::new(settings));
        Self {
            pending,
            under_way: None,
            tried,
            budget,
            planned_at: None,
            routing: settings.routing,
        }
    }

    /// Queues a plan's replicas for two intervals. Those of another parent's plan stay, behind
    /// them.
    pub fn enqueue<'a>(
        &mut self,
        planned: impl DoubleEndedIterator<Item = &'a PlannedReplica>,
        now: Duration,
    ) {
        self.planned_at = Some(now);
        self.pending.retain(|(_, lapses)| *lapses > now);
        for new in planned.rev().filter(|new| new.version.is_sound()) {
            self.pending.retain(|(old, _)| (old.object, old.version) != (new.object, new.version));
            self.pending.push_front((new.clone(), now.saturating_add(self.budget.interval * 2)));
        }
        self.pending.truncate(MOST_PENDING);
    }

    pub fn is_fetching(&self, object: ObjectId) -> bool {
        self.under_way.as_ref().is_some_and(|planned| planned.object == object)
    }

    /// If this replica is the move that is under way, ends it and returns what it displaces.
    pub fn fulfil(&mut self, object: ObjectId, version: Version) -> Option<SmallVec<[Version; 1]>> {
        let is_it =
            |planned: &mut PlannedReplica| planned.object == object && planned.version == version;
        self.under_way.take_if(is_it).map(|planned| planned.displaces)
    }

    pub fn cancel(&mut self, object: ObjectId) {
        self.pending.retain(|(planned, _)| planned.object != object);
    }

    /// The next move that is still possible and worth its room, if the budget allows one.
    pub fn next(&mut self, mut valuer: Valuer<'_>, is_top: bool, now: Duration) -> Option<Move> {
        self.budget.refill(valuer.inventory.tree.here().link, now);
        self.under_way = None;
        while self.budget.has_time() && self.budget.has_bytes() {
            let (planned, lapses) = self.pending.pop_front()?;
            let Some((at, step, cost)) =
                self.step_for(&mut valuer, &planned, is_top).filter(|_| lapses > now)
            else {
                continue;
            };
            let object = planned.object;
            if let Some(version) = in_the_way(&valuer, at, &planned, &step) {
                Admission(valuer).remove(at, Some(version));
                self.cancel(object);
                self.pending.push_front((planned, lapses));
                return Some(Move::Drop { object, version });
            }
            let bytes = valuer.forecaster().bytes(&valuer.inventory.table[at], &planned.version);
            self.budget.spend(cost, if matches!(step, Move::Fetch { .. }) { bytes } else { 0.0 });
            self.tried.truncate(MOST_TRIED - 1);
            self.tried.push_front((object, planned.version, valuer.age));
            self.under_way = Some(planned);
            return Some(step);
        }
        None
    }

    /// Returns the object's record, the way to come by the replica, and what that costs.
    fn step_for(
        &self,
        valuer: &mut Valuer<'_>,
        planned: &PlannedReplica,
        is_top: bool,
    ) -> Option<(usize, Move, f32)> {
        let (object, version, price) = (planned.object, planned.version, valuer.price());
        let at = valuer.inventory.table.find(object)?;
        let (record, model) = (&valuer.inventory.table[at], valuer.forecaster());
        let held: SmallVec<[Replica; 8]> =
            record.slots.iter().filter(|slot| slot.is_here()).map(|slot| slot.replica()).collect();
        let (bytes, here) = (model.bytes(record, &version), model.tree.here());
        let was_tried = |&(known, tried, age): &(_, _, f64)| {
            (known, tried) == (object, version) && valuer.age < age + RETRY_AGE
        };
        let is_needless =
            held.iter().any(|held| held.version == version) || self.tried.iter().any(was_tried);
        let has_room = bytes <= valuer.inventory.idle() as f32
            || sanitize(planned.worth) * model.tree.traffic > price;
        if is_needless || version.is_abridged() || !has_room || bytes > here.capacity as f32 {
            return None;
        }
        let router =
            MissRouter { model, record, is_top, routing: self.routing, may_reach_origin: false };
        let (route, cost) = router.cheapest(version, bytes, &held, None);
        let step = match route {
            MissRoute::Derive { from } => Move::Derive { object, from, to: version },
            _ if is_top => return None,
            _ => Move::Fetch { object, locator: record.locator.clone()?, version },
        };
        Some((at, step, cost))
    }
}

/// A displaced version that can go before the move: it is no longer used, and the move lacks room.
fn in_the_way(
    valuer: &Valuer<'_>,
    at: usize,
    planned: &PlannedReplica,
    step: &Move,
) -> Option<Version> {
    let (record, model) = (&valuer.inventory.table[at], valuer.forecaster());
    let lacks_room = model.bytes(record, &planned.version) > valuer.inventory.idle() as f32;
    let is_source = |version| matches!(step, Move::Derive { from, .. } if *from == version);
    let displaced = planned.displaces.iter().filter_map(|&name| record.find(&name));
    let mut displaced = displaced.map(|slot| &record.slots[slot]);
    let unused =
        displaced.find(|slot| slot.is_here() && slot.worth == 0.0 && !is_source(slot.version));
    unused.filter(|_| lacks_room).map(|slot| slot.version)
}
