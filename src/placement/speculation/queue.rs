//! The speculative copies that this node has yet to make, best first.

use std::collections::VecDeque;
use std::time::Duration;

use crate::model::{ObjectId, Version};
use crate::placement::forecast::Forecaster;
use crate::placement::inventory::Inventory;
use crate::placement::messages::SpeculativeCopy;
use crate::placement::moves::{Move, MoveBudget};
use crate::placement::numbers::sanitize;
use crate::placement::record::ObjectRecord;

/// The most copies that one node is offered in one interval.
pub const MOST_COPIES: usize = 1024;
/// Copies are small and round trips are long, so this many are fetched at once.
pub const CONCURRENT_FETCHES: usize = 8;
/// The milliseconds of the budget that a fetch takes besides its time on the link. The wait for the
/// answer occupies nothing, and so costs nothing.
const FETCH_OVERHEAD: f32 = 0.2;
/// A node takes copies only while more than one part in this many of its room is idle, and no miss
/// has lacked room for this many intervals. Otherwise its free room is only the gap that an
/// eviction leaves, and the next misses will fill it.
const IDLE_PARTS: u64 = 16;
const QUIET_INTERVALS: u32 = 30;
/// A copy takes the place of others only if it is worth this many times as much.
const DISPLACEMENT: f32 = 1.5;
/// The most copies that one call finds to be needless, which bounds its hold of the lock.
const MOST_SKIPPED: usize = 64;

#[derive(Default)]
pub struct CopyQueue {
    /// Those to fetch from the parent, and those to make from a version that is held.
    fetches: VecDeque<SpeculativeCopy>,
    derivations: VecDeque<SpeculativeCopy>,
    /// The bytes of all that are waiting.
    bytes: u64,
    under_way: Vec<SpeculativeCopy>,
    /// Those that were fetched since the last interval, which may be passed on to children.
    fetched: Vec<SpeculativeCopy>,
    /// When an ordinary replica last needed more than the idle room.
    full_at: Option<Duration>,
}

impl CopyQueue {
    /// Adds a copy behind those that are waiting, unless too many are.
    pub fn enqueue(&mut self, copy: SpeculativeCopy) {
        let queue = if copy.locator.is_some() { &mut self.fetches } else { &mut self.derivations };
        if queue.len() < 2 * MOST_COPIES && copy.version.is_sound() {
            let (bytes, chance) = (copy.bytes.clamp(1, 1 << 40), sanitize(copy.chance).min(1.0));
            self.bytes += bytes;
            queue.push_back(SpeculativeCopy {
                bytes,
                chance,
                saving: sanitize(copy.saving),
                ..copy
            });
        }
    }

    /// Notes that an ordinary replica of this size is on offer.
    pub fn note_demand_for_room(&mut self, inventory: &Inventory, bytes: u64, now: Duration) {
        if (inventory.idle() + 1..=inventory.tree.here().capacity).contains(&bytes) {
            self.full_at = Some(now);
        }
    }

    /// The bytes of further copies that this node could take in one interval.
    pub fn room(&self, inventory: &Inventory, budget: &MoveBudget, now: Duration) -> u64 {
        let here = inventory.tree.here();
        let is_quiet = self
            .full_at
            .is_none_or(|at| now.saturating_sub(at) > budget.interval * QUIET_INTERVALS);
        let is_idle = is_quiet && inventory.idle() > here.capacity / IDLE_PARTS;
        let is_behind = self.fetches.len().max(self.derivations.len()) > MOST_COPIES;
        let Some(sendable) = budget.bytes_per_interval(here.link).filter(|_| is_idle && !is_behind)
        else {
            return 0;
        };
        // Once copies fill the idle room, better ones may replace an eighth of them at a time.
        let room = (here.free + inventory.speculative_bytes / 8).saturating_sub(self.bytes);
        // A copy that takes several intervals to send must be possible too, so only a backlog
        // counts against the cap on bandwidth.
        if self.bytes > sendable { 0 } else { room.min(sendable.saturating_mul(4).max(1 << 20)) }
    }

    /// The copy of this version that is being made, if one is.
    pub fn under_way(&self, object: ObjectId, version: Version) -> Option<&SpeculativeCopy> {
        self.under_way.iter().find(|copy| (copy.object, copy.version) == (object, version))
    }

    pub fn end(&mut self, object: ObjectId, version: Version) {
        let is_it = |copy: &SpeculativeCopy| (copy.object, copy.version) == (object, version);
        let ended = self.under_way.iter().position(is_it).map(|at| self.under_way.remove(at));
        let is_noted = self.fetched.len() < MOST_COPIES;
        self.fetched.extend(ended.filter(|copy| is_noted && copy.locator.is_some()));
    }

    pub fn take_fetched(&mut self) -> Vec<SpeculativeCopy> {
        std::mem::take(&mut self.fetched)
    }

    /// The next copy that is still of use, if the budget allows one. `age` is the demand clock's.
    pub fn next(
        &mut self,
        inventory: &Inventory,
        model: Forecaster<'_>,
        budget: &mut MoveBudget,
        age: f64,
    ) -> Option<Move> {
        let fetching = self.under_way.iter().filter(|copy| copy.locator.is_some()).count();
        let may_fetch = fetching < CONCURRENT_FETCHES && budget.has_bytes();
        let may_derive = self.under_way.len() == fetching;
        for _ in 0..if budget.has_time() { MOST_SKIPPED } else { 0 } {
            let copy = may_fetch.then(|| self.fetches.pop_front()).flatten();
            let copy =
                copy.or_else(|| may_derive.then(|| self.derivations.pop_front()).flatten())?;
            self.bytes -= copy.bytes;
            let (object, version) = (copy.object, copy.version);
            let is_needless =
                inventory.holds(object, &version) || self.under_way(object, version).is_some();
            if is_needless || version.is_abridged() || !fits(inventory, &copy, age) {
                continue;
            }
            let step = if let Some(locator) = copy.locator.clone() {
                let bytes = copy.bytes as f32;
                budget.spend(FETCH_OVERHEAD + model.tree.here().link.per_byte * bytes, bytes);
                Move::Fetch { object, locator, version }
            } else {
                let record = inventory.table.find(object).map(|at| &inventory.table[at]);
                let Some((from, time)) =
                    record.and_then(|record| best_source(model, record, &version))
                else {
                    continue;
                };
                budget.spend(time, 0.0);
                Move::Derive { object, from, to: version }
            };
            self.under_way.push(copy);
            return Some(step);
        }
        None
    }
}

/// Whether a copy fits in free room, or in that of copies which are clearly worth less.
fn fits(inventory: &Inventory, copy: &SpeculativeCopy, age: f64) -> bool {
    let weakest = inventory.table.ranked().next().map(|at| &inventory.table[at]);
    let least = weakest
        .and_then(|record| Some(record.slots[record.weakest()?].worth * record.decay_at(age)));
    copy.bytes <= inventory.tree.here().free
        || copy.bytes <= inventory.idle()
            && least.is_some_and(|least| copy.worth() > least * DISPLACEMENT)
}

/// The version held here from which `version` is quickest to make, and the time that takes.
fn best_source(
    model: Forecaster<'_>,
    record: &ObjectRecord,
    version: &Version,
) -> Option<(Version, f32)> {
    let original = record.original.as_ref()?;
    let times = record.slots.iter().filter(|slot| slot.is_here()).filter_map(|slot| {
        Some((slot.version, model.graph.transcode(original, &slot.version, slot.loss, version)?.0))
    });
    times.min_by(|a, b| a.1.total_cmp(&b.1))
}
