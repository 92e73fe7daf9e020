//! Counts hits without the placer's lock. Each thread has a tally of its own, drained in batches.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::model::{ObjectId, Version};

/// Versions in one thread's tally. Hits on further ones go uncounted until it is drained.
const MAX_VERSIONS: usize = 16_384;

pub struct Tally(Box<[Stripe]>);

/// Aligned so that no two share a cache line.
#[derive(Default)]
#[repr(align(128))]
struct Stripe(Mutex<HashMap<(ObjectId, Version), u32>>);

impl Tally {
    pub fn new() -> Self {
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        Self((0..threads * 2).map(|_| Stripe::default()).collect())
    }

    pub fn count(&self, object: ObjectId, version: Version) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static THREAD: usize = THREADS.fetch_add(1, Relaxed));
        let mut counts = self.0[THREAD.with(|thread| thread % self.0.len())].0.lock();
        if let Some(count) = counts.get_mut(&(object, version)) {
            *count = count.saturating_add(1);
        } else if counts.len() < MAX_VERSIONS {
            counts.insert((object, version), 1);
        }
    }

    pub fn drain(&self, mut each: impl FnMut(ObjectId, Version, u32)) {
        for stripe in &self.0 {
            let counts = std::mem::take(&mut *stripe.0.lock());
            counts.into_iter().for_each(|((object, version), count)| each(object, version, count));
        }
    }
}
