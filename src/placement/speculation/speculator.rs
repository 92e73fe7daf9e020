//! Picks each interval's copies, best first, for a node and for its children.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::branch::Branches;
use super::evidence::{CommonClasses, ObjectEvidence};
use super::predictor::Predictor;
use super::queue::MOST_COPIES;
use crate::model::Version;
use crate::placement::forecast::Forecaster;
use crate::placement::inventory::Inventory;
use crate::placement::lock::PlacerLock;
use crate::placement::messages::{NodeId, NodeTag, SpeculativeCopy};
use crate::placement::numbers::millis;
use crate::placement::record::ObjectRecord;
use crate::placement::settings::PlacementSettings;
use crate::placement::tree::{HERE, NodeSet, SELF};

/// One interval samples this many objects, and four times as many while a newcomer is being filled.
const SAMPLE: usize = 1024;
/// It also looks at this many of the objects that are popular or were just asked for.
const MOST_RECENT: usize = 2048;
/// An object with a longer URL is not offered to children, which bounds the size of a plan.
const LONGEST_LOCATOR: usize = 1024;
/// A version that is less likely than this to be asked for is not worth even idle resources.
const LEAST_CHANCE: f32 = 0.05;
/// Encoding costs more than sending does, so it takes a better chance.
const LEAST_CHANCE_TO_MAKE: f32 = 0.15;

/// Chooses speculative copies for a node and for its children.
pub struct Speculator {
    predictor: Predictor,
    classes: CommonClasses,
    branches: Branches,
    /// The milliseconds of transcoding that one interval's copies may cause here.
    making_budget: f32,
    /// The samples taken so far. Each starts one record further on.
    rounds: usize,
    /// The copies that go down with each child's next plan.
    outbox: BTreeMap<[u8; 4], Vec<SpeculativeCopy>>,
}

/// A copy that could be offered.
struct Candidate {
    /// The index of the object's record in the table.
    at: usize,
    node: usize,
    copy: SpeculativeCopy,
    /// The milliseconds that this node needs to make the version, or 0 if it holds it.
    making: f32,
    /// The milliseconds that it is expected to save, for each byte.
    worth: f32,
}

impl Speculator {
    pub fn new(settings: &PlacementSettings) -> Self {
        Self {
            predictor: Predictor::default(),
            classes: CommonClasses::default(),
            branches: Branches::default(),
            making_budget: millis(settings.interval.0) * settings.move_budget,
            rounds: 0,
            outbox: BTreeMap::new(),
        }
    }

    /// Notes how many bytes of copies a child has just said that it can take.
    pub fn set_room(&mut self, child: NodeTag, room: u64) {
        if self.making_budget > 0.0 {
            self.branches.set_room(child, room);
        }
    }

    pub fn take_copies(&mut self, child: NodeId) -> Vec<SpeculativeCopy> {
        let Some(waiting) = self.outbox.get_mut(&NodeTag::from(child).0) else { return Vec::new() };
        waiting.drain(..waiting.len().min(MOST_COPIES)).collect()
    }

    /// Does one interval's work. `recent` has the records that are popular or were just asked for.
    pub fn run(&mut self, lock: &mut impl PlacerLock, recent: impl Iterator<Item = usize>) {
        if self.making_budget == 0.0 {
            return;
        }
        // A child whose earlier copies have yet to go down with a plan is offered no more. This is
        // not judged when it reports, since that may fall between a run and its plan every time.
        for (&tag, _) in self.outbox.iter().filter(|(_, waiting)| waiting.len() >= MOST_COPIES) {
            self.branches.set_room(NodeTag(tag), 0);
        }
        let (tree, graph, prior, tracked, fetched) = lock.with(|placer, now| {
            let (tree, room) = (placer.inventory.tree.clone(), placer.copy_room(now));
            self.branches.update(&tree, room, std::mem::take(&mut placer.demand.served_bytes));
            (
                tree,
                placer.costs.graph.clone(),
                placer.demand.prior.clone(),
                placer.inventory.table.len(),
                placer.copies.take_fetched(),
            )
        });
        self.outbox.retain(|&tag, _| tree.child(NodeTag(tag)).is_some());
        self.branches.take_changed().for_each(|node| self.predictor.forget_node(node));
        if self.branches.with_room().next().is_none() {
            return;
        }
        self.classes.follow(&prior, |class| self.predictor.forget_class(class));

        // Records lie in order of arrival, so a stride gives old and new objects their fair shares.
        let stride =
            tracked.div_ceil(if self.branches.is_filling() { 4 * SAMPLE } else { SAMPLE }).max(1);
        self.rounds += 1;
        let is_sampled = |at: usize| at % stride == self.rounds % stride;
        let mut chosen: Vec<usize> = recent.take(MOST_RECENT).collect();
        chosen.extend((self.rounds % stride..tracked).step_by(stride));
        chosen.sort_unstable();
        chosen.dedup();
        let mut records = Vec::with_capacity(chosen.len());
        lock.in_slices(chosen.iter(), |placer, &at, _| {
            let mut record = placer.inventory.table[at].clone();
            record.age_to(placer.demand.age());
            records.push(record);
        });

        let objects: Vec<_> =
            records.iter().map(|record| ObjectEvidence::of(record, &self.classes)).collect();
        // An object that is here for having just been asked for would bias what is learned.
        let sample = objects
            .iter()
            .zip(&chosen)
            .filter(|(_, at)| is_sampled(**at))
            .map(|(object, _)| object);
        self.predictor.learn(sample, &self.branches, 1.0 - 1.0 / stride.min(8) as f32);

        let (model, mut candidates) =
            (Forecaster { graph: &graph, tree: &tree, prior: &prior }, Vec::new());
        objects
            .iter()
            .zip(&chosen)
            .for_each(|(object, &at)| self.add_candidates(model, object, at, &mut candidates));
        lock.in_slices(fetched, |placer, copy, _| {
            self.pass_on(&placer.inventory, &copy, &mut candidates)
        });
        candidates.sort_by(|a, b| b.worth.total_cmp(&a.worth));
        let offers = self.within_limits(candidates);
        lock.in_slices(offers, |placer, Candidate { at, node, copy, .. }, _| {
            let record = &mut placer.inventory.table[at];
            // The record may have been given to another object since it was copied.
            let Some(slot) =
                (record.id == copy.object).then(|| record.slot(copy.version)).flatten()
            else {
                return;
            };
            record.slots[slot].offered |= 1 << node;
            match node {
                HERE => placer.copies.enqueue(copy),
                child => self.outbox.entry(tree.nodes[child].tag.0).or_default().push(copy),
            }
        });
    }

    /// Adds each version of an object that is likely enough to be asked for at a node that lacks
    /// it.
    fn add_candidates(
        &self,
        model: Forecaster<'_>,
        object: &ObjectEvidence<'_>,
        at: usize,
        all: &mut Vec<Candidate>,
    ) {
        let record = object.record;
        // In a crawl, a first request foretells nothing, whatever it used to.
        let most = if record.seen > 1 { 1.0 } else { model.prior.recurrence(1) };
        let can_be_named =
            record.locator.as_ref().is_some_and(|locator| locator.len() <= LONGEST_LOCATOR);
        for (row, version) in object.versions.iter().enumerate() {
            let mut making_here = None;
            for (node, branch) in
                self.branches.with_room().filter(|(node, _)| version.covered & 1 << node == 0)
            {
                let chance = self.predictor.chance(object, row, node, branch).min(most);
                if chance < LEAST_CHANCE || node != HERE && !can_be_named {
                    continue;
                }
                let making = *making_here
                    .get_or_insert_with(|| time_to_have(model, record, SELF, &version.version));
                let Some(making) =
                    making.filter(|&time| time == 0.0 || chance >= LEAST_CHANCE_TO_MAKE)
                else {
                    continue;
                };
                let bytes = model.bytes(record, &version.version);
                let saving = if node == HERE {
                    making
                } else {
                    let fetching = model.tree.nodes[node].link.cost(bytes) + making;
                    time_to_have(model, record, 1 << node, &version.version)
                        .map_or(fetching, |time| time.min(fetching))
                };
                let (locator, bytes) =
                    (record.locator.clone().filter(|_| node != HERE), bytes as u64);
                let copy = SpeculativeCopy {
                    object: record.id,
                    locator,
                    version: version.version,
                    bytes,
                    chance,
                    saving,
                };
                all.push(Candidate { at, node, making, worth: copy.worth(), copy });
            }
        }
    }

    /// Adds, for each child, a copy that this node has fetched from its own parent. The evidence for
    /// it lies in other branches, which only the parent can see.
    fn pass_on(&self, inventory: &Inventory, fetched: &SpeculativeCopy, all: &mut Vec<Candidate>) {
        let Some(at) = inventory.table.find(fetched.object) else { return };
        let record = &inventory.table[at];
        let slot = record.find(&fetched.version).map(|slot| &record.slots[slot]);
        let Some(slot) = slot.filter(|slot| slot.is_speculative()) else { return };
        let covered = SELF | slot.asked | slot.holders | slot.offered;
        for (node, branch) in self.branches.with_room().filter(|(node, _)| covered & 1 << node == 0)
        {
            // Each request that comes to this node comes through that child by its share.
            let chance = (1.0 - (1.0 - fetched.chance).powf(branch.share)) * branch.trust();
            if chance >= LEAST_CHANCE {
                let saving = inventory.tree.nodes[node].link.cost(slot.bytes as f32);
                let copy = SpeculativeCopy { bytes: slot.bytes, chance, saving, ..fetched.clone() };
                all.push(Candidate { at, node, making: 0.0, worth: copy.worth(), copy });
            }
        }
    }

    /// Takes candidates, best first, while there is room, transcoding time and allowance for them.
    fn within_limits(&mut self, mut candidates: Vec<Candidate>) -> Vec<Candidate> {
        let (mut making_left, mut counts) = (self.making_budget, [0; NodeSet::BITS as usize]);
        // A version is made once, however many nodes are to have it.
        let mut made = foldhash::HashSet::default();
        // A copy that is passed on may have been chosen on this node's own evidence too.
        let mut judged = foldhash::HashSet::default();
        candidates.retain(|Candidate { at, node, copy, making, .. }| {
            let must_make = *making > 0.0 && !made.contains(&(*at, copy.version));
            let is_taken = judged.insert((*at, copy.version, *node))
                && (!must_make || making_left > 0.0)
                && counts[*node] < MOST_COPIES
                && self.branches.charge(*node, copy);
            if is_taken && must_make {
                made.insert((*at, copy.version));
                making_left -= making;
            }
            counts[*node] += usize::from(is_taken);
            is_taken
        });
        candidates
    }
}

/// The milliseconds in which `nodes` can have a version from what they hold, if they can at all.
fn time_to_have(
    model: Forecaster<'_>,
    record: &ObjectRecord,
    nodes: NodeSet,
    version: &Version,
) -> Option<f32> {
    let held: SmallVec<[_; 8]> =
        record.slots.iter().filter(|slot| slot.holders & nodes != 0).collect();
    if held.iter().any(|slot| slot.version == *version) {
        return Some(0.0);
    }
    let original = record.original.as_ref()?;
    let times = held
        .iter()
        .filter_map(|slot| model.graph.transcode(original, &slot.version, slot.loss, version));
    times.map(|(time, _)| time.max(f32::MIN_POSITIVE)).min_by(f32::total_cmp)
}
