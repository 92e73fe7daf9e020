//! Chooses which of a disk cache's entries also stay in memory, by the CLOCK algorithm.
//!
//! Freeing a large body takes time, so bodies are taken from their entries under the lock and freed
//! after it.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use parking_lot::Mutex;

use super::memory::{self, MemoryLedger};
use super::version::{File, Recency, StoredVersion};

/// The most entries that one admission spares for having been hit. Hits may touch entries as fast
/// as the hand clears them, and a full turn of a large ring would hold the lock for long.
const MAX_SECOND_CHANCES: usize = 1024;
/// A body comes into memory on every so many hits from its file: soon while there is room, and
/// seldom once it has to push out another. A hit from the page cache is nearly as cheap as one
/// from memory, so bodies that merely took turns in memory would only cost copies.
const HITS_WITH_ROOM: u8 = 2;
const HITS_WHEN_FULL: u8 = 64;
/// What it takes to share a body, and to list it here.
const BODY_OVERHEAD: u64 = 96;

/// Bodies that have left memory's hot part. Dropping this frees them.
pub type Cooled = Vec<Arc<Bytes>>;

pub struct Hot {
    /// Its count of bodies changes only under the clock's lock.
    ledger: Arc<MemoryLedger>,
    clock: Mutex<ClockRing>,
}

#[derive(Default)]
struct ClockRing {
    /// The hand is at the front. The ring may hold entries that have left since.
    ring: VecDeque<Weak<StoredVersion>>,
    entries: usize,
    cooled: Cooled,
}

impl Hot {
    pub fn new(ledger: Arc<MemoryLedger>) -> Self {
        Self { ledger, clock: Mutex::default() }
    }

    /// Counts a hit from a version's file, and says whether its body has earned a place.
    pub fn earns_place(&self, held: &StoredVersion) -> bool {
        let hits = held.earned.fetch_add(1, Relaxed).wrapping_add(1);
        let (limit, bytes) = (self.ledger.body_limit(), bytes_of(held));
        let has_room = self.ledger.bodies.load(Relaxed) + bytes <= limit;
        bytes <= limit / 2
            && hits.is_multiple_of(if has_room { HITS_WITH_ROOM } else { HITS_WHEN_FULL })
    }

    /// Keeps the body in memory, unless it would push out much of the rest. Call
    /// [`Self::free_cooled`] afterwards, when no lock is held.
    pub fn enter(&self, held: &Arc<StoredVersion>, body: Bytes) -> bool {
        self.clock.lock().enter(held, body, &self.ledger)
    }

    /// Like [`Self::enter`], but it also refuses if the lock is taken, and it returns what cooled.
    pub fn try_enter(&self, held: &Arc<StoredVersion>, body: Bytes) -> Option<Cooled> {
        let mut clock = self.clock.try_lock()?;
        clock.enter(held, body, &self.ledger).then(|| std::mem::take(&mut clock.cooled))
    }

    pub fn free_cooled(&self) {
        let cooled = std::mem::take(&mut self.clock.lock().cooled);
        drop(cooled);
    }

    /// Stops counting an entry that the store has dropped. Requests that already found it can still
    /// send it.
    pub fn leave(&self, held: &StoredVersion) {
        self.clock.lock().leave(held, &self.ledger);
    }

    /// Takes a body out of memory. Call [`Self::free_cooled`] afterwards.
    pub fn expel(&self, held: &StoredVersion) {
        let mut clock = self.clock.lock();
        clock.leave(held, &self.ledger);
        clock.cooled.extend(cool(held));
    }

    /// Gives up bodies if the index has taken their room. Call [`Self::free_cooled`] afterwards.
    pub fn shrink(&self) {
        self.clock.lock().make_room(0, &self.ledger);
    }

    /// Records how a write ended, and frees a body that was in memory only to be written.
    pub fn settle(&self, held: &StoredVersion, file: File) {
        let clock = self.clock.lock();
        held.file.set(file);
        let cooled = if held.hot.load(Relaxed) { None } else { cool(held) };
        drop(clock);
        drop(cooled);
    }
}

impl ClockRing {
    fn enter(&mut self, held: &Arc<StoredVersion>, body: Bytes, ledger: &MemoryLedger) -> bool {
        if bytes_of(held) > ledger.body_limit() / 2 {
            return false;
        }
        if held.hot.load(Relaxed) {
            return true;
        }
        self.make_room(bytes_of(held), ledger);
        // While most of the ring has left, each admission clears a little more than it adds.
        for _ in 0..if self.ring.len() > 2 * self.entries + 64 { 8 } else { 0 } {
            let next = self.ring.pop_front();
            self.ring.extend(
                next.filter(|next| next.upgrade().is_some_and(|next| next.hot.load(Relaxed))),
            );
        }
        held.memory.store(Some(Arc::new(body)));
        held.hot.store(true, Relaxed);
        self.ring.push_back(Arc::downgrade(held));
        self.entries += 1;
        ledger.bodies.fetch_add(bytes_of(held), Relaxed);
        true
    }

    fn make_room(&mut self, bytes: u64, ledger: &MemoryLedger) {
        let (limit, mut second_chances) =
            (ledger.body_limit(), self.ring.len().min(MAX_SECOND_CHANCES));
        while ledger.bodies.load(Relaxed) + bytes > limit {
            let Some(next) = self.ring.pop_front() else { break };
            let Some(next) = next.upgrade().filter(|next| next.hot.load(Relaxed)) else { continue };
            if next.take_touch(Recency::Body) && second_chances > 0 {
                second_chances -= 1;
                self.ring.push_back(Arc::downgrade(&next));
            } else {
                self.leave(&next, ledger);
                self.cooled.extend(cool(&next));
            }
        }
    }

    fn leave(&mut self, held: &StoredVersion, ledger: &MemoryLedger) {
        if held.hot.swap(false, Relaxed) {
            self.entries -= 1;
            ledger.bodies.fetch_sub(bytes_of(held), Relaxed);
        }
    }
}

fn bytes_of(held: &StoredVersion) -> u64 {
    memory::allocated(held.length) + BODY_OVERHEAD
}

/// Takes a body out of memory, unless the disk has yet to write it.
fn cool(held: &StoredVersion) -> Option<Arc<Bytes>> {
    (held.file.get() != File::Queued).then(|| held.memory.swap(None)).flatten()
}
