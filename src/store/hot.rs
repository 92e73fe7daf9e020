//! Which of a disk cache's entries also stay in memory: the CLOCK algorithm.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use parking_lot::Mutex;

use super::object::{File, Held};

pub struct Hot {
    capacity: u64,
    clock: Mutex<Clock>,
}

#[derive(Default)]
struct Clock {
    /// May hold entries that have left since.
    ring: VecDeque<Weak<Held>>,
    entries: usize,
    used: u64,
}

impl Hot {
    pub fn new(capacity: u64) -> Self {
        Self { capacity, clock: Mutex::default() }
    }

    pub fn used(&self) -> u64 {
        self.clock.lock().used
    }

    /// Keeps the body in memory, unless it would push out much of the rest.
    pub fn enter(&self, held: &Arc<Held>, body: Bytes) -> bool {
        if held.length > self.capacity / 2 {
            return false;
        }
        let mut clock = self.clock.lock();
        if held.hot.load(Relaxed) {
            return true;
        }
        // Bounded, since hits may touch entries as fast as the hand clears them.
        let mut second_chances = clock.ring.len();
        while clock.used + held.length > self.capacity {
            let Some(next) = clock.ring.pop_front() else { break };
            let Some(next) = next.upgrade().filter(|next| next.hot.load(Relaxed)) else { continue };
            if next.touched.swap(false, Relaxed) && second_chances > 0 {
                second_chances -= 1;
                clock.ring.push_back(Arc::downgrade(&next));
            } else {
                clock.leave(&next);
                cool(&next);
            }
        }
        if clock.ring.len() > 2 * clock.entries + 64 {
            clock.ring.retain(|entry| entry.upgrade().is_some_and(|entry| entry.hot.load(Relaxed)));
        }
        held.memory.store(Some(Arc::new(body)));
        held.hot.store(true, Relaxed);
        clock.ring.push_back(Arc::downgrade(held));
        clock.entries += 1;
        clock.used += held.length;
        true
    }

    /// For an entry that the store has dropped. Requests that already found it can still send it.
    pub fn leave(&self, held: &Held) {
        self.clock.lock().leave(held);
    }

    /// Records how a write ended, and frees a body that was in memory only to be written.
    pub fn settle(&self, held: &Held, file: File) {
        let _clock = self.clock.lock();
        held.file.set(file);
        if !held.hot.load(Relaxed) {
            cool(held);
        }
    }
}

impl Clock {
    fn leave(&mut self, held: &Held) {
        if held.hot.swap(false, Relaxed) {
            self.entries -= 1;
            self.used -= held.length;
        }
    }
}

fn cool(held: &Held) {
    if held.file.get() != File::Queued {
        held.memory.store(None);
    }
}
