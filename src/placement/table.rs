//! Every object that a node keeps track of, in order of eviction.
//!
//! As in ARC and S3-FIFO, a ghost is the record of an object that is not held. Ghosts remember
//! demand, and their number is bounded. A record's index stays in range for ever, but that of a
//! ghost may be given to another object.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use super::ranking::{Ranked, Ranking};
use super::record::ObjectRecord;
use super::records::Records;
use super::tree::BELOW;
use crate::model::ObjectId;

/// Added to the rank of a speculative copy, which puts it below all other replicas.
const SPECULATIVE_TIER: i64 = i64::MIN / 2;

#[cfg(test)]
thread_local! {
    /// Counts accesses to records, by which tests bound the work done in one hold of the lock.
    pub static ACCESSES: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// Lists of records that are waiting for something. A record is in each at most once.
#[derive(Clone, Copy)]
pub enum WorkQueue {
    /// It is not held here, and so it is liable to be forgotten.
    Ghosts,
    /// It has something to report to the parent.
    Unreported,
    /// What is held at or above this node has changed, and a node below relies on it.
    Unannounced,
    /// It has been asked for since the last interval.
    Requested,
}

pub struct ObjectTable {
    records: Records,
    /// The records with a replica here, by the worth of their weakest.
    ranking: Ranking,
    queues: [VecDeque<u32>; 4],
    locator_bytes: usize,
    pub most_ghosts: usize,
}

impl ObjectTable {
    pub const LEAST_GHOSTS: usize = 16_384;
    pub const MOST_GHOSTS: usize = 131_072;
    const LOCATOR_BYTES: usize = 16 << 20;

    pub fn new(seed: u64) -> Self {
        Self {
            records: Records::new(seed),
            ranking: Ranking::default(),
            queues: Default::default(),
            locator_bytes: 0,
            most_ghosts: Self::LEAST_GHOSTS,
        }
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn find(&self, id: ObjectId) -> Option<usize> {
        self.records.find(id)
    }

    /// See [`Records::pack_idle`].
    pub fn pack_idle(&mut self, spared: usize, most: usize) {
        self.records.pack_idle(spared, most);
    }

    /// The object's record, made if need be, with its counts brought to `age`.
    pub fn open(&mut self, id: ObjectId, age: f64) -> usize {
        if let Some(at) = self.find(id) {
            self[at].age_to(age);
            return at;
        }
        let record = ObjectRecord::new(id, age);
        let at = if let Some(at) = self.forget_one(age) {
            self.records.replace(at, record);
            at
        } else {
            self.records.push(record)
        };
        self.push(WorkQueue::Ghosts, at);
        at
    }

    /// Objects that were asked for again may use twice the room of those that were not.
    pub fn set_locator(&mut self, at: usize, locator: Option<&Arc<str>>) {
        let record = self.records.get_mut(at);
        self.locator_bytes -= record.locator.take().map_or(0, |old| old.len());
        let limit = if record.seen > 1 { Self::LOCATOR_BYTES } else { Self::LOCATOR_BYTES / 2 };
        if let Some(locator) = locator.filter(|locator| self.locator_bytes + locator.len() <= limit)
        {
            self.locator_bytes += locator.len();
            record.locator = Some(Arc::clone(locator));
        }
    }

    /// Files a record under its weakest replica. All counts decay alike, so a rank holds until the
    /// record changes.
    pub fn rank(&mut self, at: usize) {
        let record = &mut self[at];
        let level =
            |slot: usize| f64::from(record.slots[slot].worth.max(1e-30).log2()) + record.stamp;
        let tier = |slot: usize| i64::from(record.slots[slot].is_speculative()) * SPECULATIVE_TIER;
        let rank = record.weakest().map(|slot| tier(slot) + (level(slot) * 1e6) as i64);
        if rank != record.rank {
            if let Some(old) = std::mem::replace(&mut record.rank, rank) {
                self.ranking.remove(Ranked { rank: old, at: at as u32 });
            }
            self.records.marks(at).is_ranked = rank.is_some();
            match rank {
                Some(rank) => self.ranking.insert(Ranked { rank, at: at as u32 }),
                None => self.push(WorkQueue::Ghosts, at),
            }
        }
    }

    /// The records with a replica here, the next to lose one first.
    pub fn ranked(&self) -> impl DoubleEndedIterator<Item = usize> {
        self.ranking.iter().map(|ranked| ranked.at as usize)
    }

    /// The same, without the records whose next loss would be a speculative copy.
    pub fn ranked_past_copies(&self) -> impl Iterator<Item = usize> {
        let last_copy = Ranked { rank: SPECULATIVE_TIER / 2 - 1, at: u32::MAX };
        self.ranking.after(last_copy).map(|ranked| ranked.at as usize)
    }

    /// The rank and index of the record that follows `last` in that order, or else of the first.
    pub fn ranked_after(&self, last: Option<(i64, usize)>) -> Option<(i64, usize)> {
        let next = match last {
            Some((rank, at)) => self.ranking.after(Ranked { rank, at: at as u32 }).next(),
            None => self.ranking.iter().next(),
        };
        next.map(|ranked| (ranked.rank, ranked.at as usize))
    }

    /// Adds a record to the back of a queue, unless it is in that queue already.
    pub fn push(&mut self, queue: WorkQueue, at: usize) {
        let (queued, bit) = (&mut self.records.marks(at).queued, 1 << queue as u8);
        if *queued & bit == 0 {
            *queued |= bit;
            self.queues[queue as usize].push_back(at as u32);
        }
    }

    pub fn pop(&mut self, queue: WorkQueue) -> Option<usize> {
        let at = self.queues[queue as usize].pop_front()? as usize;
        self.records.marks(at).queued &= !(1 << queue as u8);
        Some(at)
    }

    pub fn queue_len(&self, queue: WorkQueue) -> usize {
        self.queues[queue as usize].len()
    }

    /// The record at a `position` in a queue, counting from the front.
    pub fn peek(&self, queue: WorkQueue, position: usize) -> Option<usize> {
        self.queues[queue as usize].get(position).map(|&at| at as usize)
    }

    /// At the bound, frees the least wanted of the few ghosts that have waited longest.
    fn forget_one(&mut self, age: f64) -> Option<usize> {
        if self.len() - self.ranking.len() < self.most_ghosts {
            return None;
        }
        let mut weakest: Option<(f32, usize)> = None;
        let mut looked_at = 0;
        while looked_at < 4 {
            let Some(at) = self.pop(WorkQueue::Ghosts) else { break };
            if self.records.marks(at).is_ranked {
                continue;
            }
            let record = &self[at];
            looked_at += 1;
            let held_below = if record.holders() & BELOW == 0 { 0.0 } else { 1.0 };
            let claim =
                (record.count_at(age) + held_below) * if record.seen > 1 { 8.0 } else { 1.0 };
            let spared = match weakest {
                Some((least, _)) if least <= claim => Some(at),
                _ => weakest.replace((claim, at)).map(|(_, at)| at),
            };
            spared.into_iter().for_each(|at| self.push(WorkQueue::Ghosts, at));
        }
        let (_, at) = weakest?;
        self.set_locator(at, None);
        Some(at)
    }
}

impl Index<usize> for ObjectTable {
    type Output = ObjectRecord;

    fn index(&self, at: usize) -> &ObjectRecord {
        #[cfg(test)]
        ACCESSES.set(ACCESSES.get() + 1);
        self.records.get(at)
    }
}

impl IndexMut<usize> for ObjectTable {
    fn index_mut(&mut self, at: usize) -> &mut ObjectRecord {
        #[cfg(test)]
        ACCESSES.set(ACCESSES.get() + 1);
        self.records.get_mut(at)
    }
}
