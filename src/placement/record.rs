//! What a node knows of one object: its versions, the demand for each and who holds them.

use std::sync::Arc;

use smallvec::SmallVec;

use super::tree::{NodeSet, SELF, each};
use crate::model::{Loss, ObjectId, Original, Replica, Version};

/// The most versions of one object that a node keeps track of, and so the most that it holds.
pub const MOST_VERSIONS: usize = 64;

#[derive(Clone, Debug)]
pub struct ObjectRecord {
    pub id: ObjectId,
    /// `None` for what is not a picture.
    pub original: Option<Original>,
    /// The text from which the proxy can fetch the object with no visitor.
    pub locator: Option<Arc<str>>,
    /// One for each version that has been asked for or is held somewhere.
    pub slots: Vec<VersionSlot>,
    /// The decayed count of requests from each branch of the tree.
    pub branches: SmallVec<[(u8, f32); 2]>,
    /// The age at which the counts and worths stand.
    pub stamp: f64,
    /// All requests so far, never decayed.
    pub seen: u8,
    /// Its place in the order of eviction, while anything of it is held here.
    pub rank: Option<i64>,
    /// Demand has grown since the worths were worked out.
    pub stale: bool,
    /// Its holders at or below this node have changed since the last report.
    pub moved: bool,
    /// The parent may never have seen it, so the next report describes it and gives its whole
    /// demand.
    pub restate: bool,
}

#[derive(Clone, Debug)]
pub struct VersionSlot {
    pub version: Version,
    /// The size is 0 until some node has had the version.
    pub bytes: u64,
    pub loss: Loss,
    pub holders: NodeSet,
    /// The decayed count of requests for it.
    pub count: f32,
    /// The cost that the replica here saves for each byte, given all the others.
    pub worth: f32,
    /// Requests that the parent has yet to hear of.
    pub unsent: u32,
    /// Children's misses that were counted as they came, and that their reports will include again.
    pub precounted: u16,
    /// The nodes below were last told that they can rely on the replica here.
    pub reliable: bool,
    /// The branches of the tree that have asked for it, and those that were offered a copy of it.
    pub asked: NodeSet,
    pub offered: NodeSet,
    /// How the replica here came to be here.
    pub reason: Reason,
}

/// Why a node holds a replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// It passed through on a miss, and there was room.
    HadRoom,
    /// It passed through on a miss, and was worth more than what went for it.
    Outbid,
    /// The node that answered a miss chose this one to keep it.
    Chosen,
    Planned,
    Restored,
    /// It is a speculative copy that has not been used yet, fetched from the parent or made here.
    CopiedAhead,
    MadeAhead,
    /// It was a speculative copy, and has been used.
    Foreseen,
}

impl VersionSlot {
    pub fn is_here(&self) -> bool {
        self.holders & SELF != 0
    }

    /// Whether the replica here is a speculative copy that has not been used yet.
    pub fn is_speculative(&self) -> bool {
        self.is_here() && matches!(self.reason, Reason::CopiedAhead | Reason::MadeAhead)
    }

    /// The holders that valuations and other nodes may count on, which a speculative copy's is not.
    pub fn firm_holders(&self) -> NodeSet {
        self.holders & !NodeSet::from(self.is_speculative())
    }

    pub fn replica(&self) -> Replica {
        Replica { version: self.version, bytes: self.bytes, loss: self.loss }
    }
}

impl ObjectRecord {
    pub fn new(id: ObjectId, stamp: f64) -> Self {
        let (slots, branches) = (Vec::new(), SmallVec::new());
        let (original, locator, rank) = (None, None, None);
        Self {
            id,
            original,
            locator,
            slots,
            branches,
            stamp,
            seen: 0,
            rank,
            stale: false,
            moved: false,
            restate: false,
        }
    }

    /// The count of requests for all versions, as it stood at `stamp`.
    pub fn count(&self) -> f32 {
        self.slots.iter().map(|slot| slot.count).sum()
    }

    pub fn count_at(&self, age: f64) -> f32 {
        self.count() * self.decay_at(age)
    }

    /// The factor that brings this record's counts and worths to `age`.
    pub fn decay_at(&self, age: f64) -> f32 {
        ((self.stamp - age) as f32).exp2()
    }

    /// Applies the decay. A record is aged only when it is used, so time passing costs nothing.
    pub fn age_to(&mut self, age: f64) {
        if age > self.stamp {
            let factor = self.decay_at(age);
            for slot in &mut self.slots {
                slot.count *= factor;
                slot.worth *= factor;
            }
            self.branches.iter_mut().for_each(|(_, count)| *count *= factor);
            self.stamp = age;
        }
    }

    /// The nodes that hold any version.
    pub fn holders(&self) -> NodeSet {
        self.slots.iter().fold(0, |holders, slot| holders | slot.holders)
    }

    /// Every replica on `nodes`, as its node and its slot. Speculative copies are left out.
    pub fn replicas(&self, nodes: NodeSet) -> impl Iterator<Item = (usize, usize)> {
        self.slots.iter().enumerate().flat_map(move |(at, slot)| {
            each(slot.firm_holders() & nodes).map(move |node| (node, at))
        })
    }

    pub fn find(&self, version: &Version) -> Option<usize> {
        self.slots.iter().position(|slot| slot.version == *version)
    }

    /// The slot of `version`, made if need be. `None` if every slot is taken by a replica held
    /// here.
    pub fn slot(&mut self, version: Version) -> Option<usize> {
        if let Some(at) = self.find(&version) {
            return Some(at);
        }
        let (bytes, loss, reliable) = (0, Loss::NONE, false);
        let slot = VersionSlot {
            version,
            bytes,
            loss,
            holders: 0,
            count: 0.0,
            worth: 0.0,
            unsent: 0,
            precounted: 0,
            reliable,
            asked: 0,
            offered: 0,
            reason: Reason::HadRoom,
        };
        if self.slots.len() < MOST_VERSIONS {
            // Most objects have one version or two, so the usual doubling would waste memory.
            self.slots.reserve_exact(if self.slots.len() == self.slots.capacity() {
                self.slots.len() / 2 + 1
            } else {
                0
            });
            self.slots.push(slot);
            return Some(self.slots.len() - 1);
        }
        let spare = self.slots.iter().enumerate().filter(|(_, slot)| !slot.is_here());
        let (at, _) = spare.min_by(|(_, a), (_, b)| a.count.total_cmp(&b.count))?;
        self.slots[at] = slot;
        Some(at)
    }

    /// Like [`Self::slot`], for a version that a peer or a file names, which may be anything.
    pub fn checked_slot(&mut self, version: Version) -> Option<usize> {
        version.is_sound().then(|| self.slot(version)).flatten()
    }

    /// The first `count` versions by demand, each with its count.
    pub fn most_wanted(&self, count: usize) -> impl Iterator<Item = (Version, f32)> + use<> {
        let asked = self.slots.iter().filter(|slot| count > 0 && slot.count > 0.0);
        let mut asked: SmallVec<[_; 8]> = asked.map(|slot| (slot.version, slot.count)).collect();
        asked.sort_by(|a, b| b.1.total_cmp(&a.1));
        asked.into_iter().take(count)
    }

    /// The replica here that is the next to go: a speculative copy before any other, and then by
    /// worth.
    pub fn weakest(&self) -> Option<usize> {
        let here = self.slots.iter().enumerate().filter(|(_, slot)| slot.is_here());
        let order = |a: &VersionSlot, b: &VersionSlot| {
            b.is_speculative().cmp(&a.is_speculative()).then(a.worth.total_cmp(&b.worth))
        };
        here.min_by(|(_, a), (_, b)| order(a, b)).map(|(at, _)| at)
    }

    /// Replaces all that is known of the holdings of `nodes`. Returns whether that changed
    /// anything.
    pub fn set_holders(
        &mut self,
        nodes: NodeSet,
        held: impl Iterator<Item = (NodeSet, Replica)>,
    ) -> bool {
        let mut before: SmallVec<[NodeSet; 16]> =
            self.slots.iter().map(|slot| slot.holders).collect();
        self.slots.iter_mut().for_each(|slot| slot.holders &= !nodes);
        for (holders, replica) in held.take(MOST_VERSIONS * 2) {
            let Some(at) = self.checked_slot(replica.version) else { continue };
            let slot = &mut self.slots[at];
            slot.holders |= holders & nodes;
            // The size of the replica here counts toward the capacity, so no peer may change it.
            if !slot.is_here() {
                (slot.bytes, slot.loss) = (replica.bytes, replica.loss);
            }
        }
        before.resize(self.slots.len(), 0);
        self.slots.iter().zip(before).any(|(slot, holders)| slot.holders != holders)
    }
}
