//! Keeps the files that are in use open once they have been verified, so that a hit on one costs a
//! single `fstat`. The CLOCK algorithm chooses which to close.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::reader::EntryFile;
use crate::store::version::{File, KeptFile, Recency, StoredVersion};
use crate::upstream::{FileRange, OpenFile};

/// A file that was in the page cache is taken to be there for this long. Then it is looked for
/// again, and if it has gone it is read from the disk on another thread, and verified anew.
const BELIEVED_CACHED: Duration = Duration::from_secs(5);
/// The most files that one admission looks at, to find one to close.
const MAX_STEPS: usize = 8;

pub struct Descriptors {
    /// A file holds its permit until the last answer that reads from it has been sent.
    free: Arc<Semaphore>,
    limit: usize,
    /// The hand is at the front. The ring may hold versions whose files have been closed since.
    ring: Mutex<VecDeque<Weak<StoredVersion>>>,
}

impl Descriptors {
    pub fn new(limit: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(limit)), limit, ring: Mutex::default() }
    }

    /// Keeps a file whose body has just been verified, unless all the others are in use.
    pub fn keep(&self, held: &Arc<StoredVersion>, verified: EntryFile) {
        let EntryFile { file, stamp, is_settled, .. } = verified;
        let is_worth_it = is_settled && !held.is_transient.load(Relaxed);
        let Some(permit) = is_worth_it.then(|| self.admit(held)).flatten() else { return };
        let kept = KeptFile {
            file: Arc::new(OpenFile::of_cache(file, stamp, permit)),
            body: stamp.size.saturating_sub(held.length)..stamp.size,
            seen_cached: Instant::now(),
        };
        let replaced = held.kept.lock().replace(Box::new(kept));
        drop(replaced);
        // An open file keeps its blocks, so one that was deleted meanwhile must not stay open.
        if held.file.get() != File::Written {
            held.close_file();
        }
    }

    /// Gives a version a place in the ring and a permit. It is on a hit's path, so it does not wait
    /// for the lock.
    fn admit(&self, held: &Arc<StoredVersion>) -> Option<OwnedSemaphorePermit> {
        let mut ring = self.ring.try_lock()?;
        for _ in 0..MAX_STEPS {
            if ring.len() < self.limit
                && let Ok(permit) = self.free.clone().try_acquire_owned()
            {
                ring.push_back(Arc::downgrade(held));
                return Some(permit);
            }
            let Some(next) = ring.pop_front()?.upgrade() else { continue };
            if next.take_touch(Recency::File) && next.kept.lock().is_some() {
                ring.push_back(Arc::downgrade(&next));
            } else {
                next.close_file();
            }
        }
        None
    }
}

/// A version's body, if its file is open, is as it was verified, and seems to be in the page cache.
pub fn kept_range(held: &StoredVersion) -> Option<FileRange> {
    let now = Instant::now();
    let (file, body, is_due) = {
        let mut kept = held.kept.lock();
        let kept = kept.as_mut()?;
        let is_due = now.duration_since(kept.seen_cached) > BELIEVED_CACHED;
        if is_due {
            kept.seen_cached = now;
        }
        (kept.file.clone(), kept.body.clone(), is_due)
    };
    if file.is_untouched() && (!is_due || file.seems_cached(&body)) {
        return Some(FileRange::new(file, body));
    }
    held.close_file();
    None
}
