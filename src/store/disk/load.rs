//! Reads the index back after a start, a subfolder at a time. A miss loads its own subfolder first,
//! so the node serves what the disk holds from the first request.

use std::fs;
use std::io;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Once, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;

use super::entry::DiskEntry;
use super::folder::{CacheFolder, SUBFOLDERS, UNFINISHED_EXTENSION, subfolder_of, weight};
use super::reader::Waiting;
use crate::model::{Purge, UrlHash};
use crate::semantics::Moment;
use crate::store::{allocator, purge};
use crate::wire::{PendingPurges, Unreadable, file};

/// Past this many purges during one load, the rest of the disk's entries are dropped.
const MAX_PENDING: usize = 1024;

/// Offers an entry to the store, which returns false if the file should go.
type Restore = Box<dyn Fn(DiskEntry) -> bool + Send + Sync>;

pub struct IndexLoader {
    folder: Arc<CacheFolder>,
    /// Each is loaded once, and whoever else needs it meanwhile waits.
    subfolders: [Once; SUBFOLDERS],
    restore: OnceLock<Restore>,
    pending: Mutex<Pending>,
}

/// The purges that a load must apply. They are kept on disk too, since the node may stop before
/// they have reached every file.
#[derive(Default)]
struct Pending {
    is_loading: bool,
    /// Those that files not yet indexed must still face.
    unloaded: Vec<(Purge, Moment)>,
    /// Those that are still reading indexed files, which only a later load has to apply.
    sweeping: Vec<(Purge, Moment)>,
}

impl IndexLoader {
    pub fn new(folder: Arc<CacheFolder>) -> Self {
        let subfolders = [const { Once::new() }; SUBFOLDERS];
        Self { folder, subfolders, restore: OnceLock::new(), pending: Mutex::default() }
    }

    /// Takes up the purges of an earlier load that the node did not live to finish.
    pub fn begin(&self, restore: Restore) {
        self.restore.get_or_init(|| restore);
        let PendingPurges(unloaded) = self.folder.read_state().unwrap_or_default();
        *self.pending.lock() = Pending { is_loading: true, unloaded, sweeping: Vec::new() };
    }

    /// Blocks until every subfolder has been loaded, here or by a miss.
    pub fn load_all(&self) {
        let started = Instant::now();
        (0..SUBFOLDERS).for_each(|number| self.load_subfolder(number));
        allocator::release_all();
        tracing::info!(bytes = self.folder.used.load(Relaxed), took = ?started.elapsed(), "loaded the disk cache");
        self.pending.lock().is_loading = false;
    }

    pub fn load_subfolder_of(&self, hash: UrlHash) {
        self.load_subfolder(subfolder_of(hash));
    }

    pub fn has_loaded(&self, hash: UrlHash) -> bool {
        self.subfolders[subfolder_of(hash)].is_completed()
    }

    pub fn is_finished(&self) -> bool {
        !self.pending.lock().is_loading
    }

    pub fn purge_unloaded(&self, purge: &Purge, now: Moment) {
        let mut pending = self.pending.lock();
        if !pending.is_loading {
            return;
        }
        pending.unloaded.push((purge.clone(), now));
        if pending.unloaded.len() > MAX_PENDING || !self.save(&pending) {
            pending.unloaded = vec![(Purge::everything(), now)];
            self.save(&pending);
        }
    }

    /// Call this only once the deletions that those purges queued have been done.
    pub fn forget_pending_purges(&self) {
        let mut pending = self.pending.lock();
        pending.unloaded.clear();
        self.save(&pending);
    }

    pub fn sweeps(&self) -> usize {
        self.pending.lock().sweeping.len()
    }

    pub fn begin_sweep(&self, sweep: (Purge, Moment)) {
        let mut pending = self.pending.lock();
        pending.sweeping.push(sweep);
        self.save(&pending);
    }

    /// Call this only once the deletions that the sweep queued have been done.
    pub fn end_sweep(&self, sweep: &(Purge, Moment)) {
        let mut pending = self.pending.lock();
        if let Some(place) = pending.sweeping.iter().position(|other| other == sweep) {
            pending.sweeping.swap_remove(place);
        }
        self.save(&pending);
    }

    /// If the purges cannot be written, this returns false and tries to write one of everything.
    fn save(&self, pending: &Pending) -> bool {
        let purges = PendingPurges([&pending.unloaded[..], &pending.sweeping].concat());
        let Some(latest) = purges.0.iter().map(|&(_, at)| at).max() else {
            self.folder.delete_state::<PendingPurges>();
            return true;
        };
        let is_saved = self.folder.write_state(&purges);
        if !is_saved {
            self.folder.write_state(&PendingPurges(vec![(Purge::everything(), latest)]));
        }
        is_saved
    }

    /// Deletes every file of ours that is not kept. A file with any other name is never touched.
    fn load_subfolder(&self, number: usize) {
        self.subfolders[number].call_once_force(|_| {
            for found in fs::read_dir(self.folder.subfolder(number)).into_iter().flatten().flatten()
            {
                let path = found.path();
                let is_ours = path
                    .file_stem()
                    .and_then(|stem| stem.to_str())
                    .is_some_and(file::is_entry_name);
                let is_spare = match path.extension() {
                    None => is_ours && !self.load_file(number, &path),
                    Some(extension) => is_ours && extension == UNFINISHED_EXTENSION,
                };
                if is_spare && let Err(error) = fs::remove_file(&path) {
                    self.folder.used.fetch_add(
                        found.metadata().map_or(0, |metadata| weight(metadata.len())),
                        Relaxed,
                    );
                    self.folder.report("cannot delete a cache file", &error);
                }
            }
        });
    }

    /// Returns false if the file should go.
    fn load_file(&self, subfolder: usize, path: &Path) -> bool {
        let is_in_place = |entry: &DiskEntry| {
            subfolder_of(entry.object.id.url_hash()) == subfolder
                && path.ends_with(entry.file_name())
        };
        let entry = match DiskEntry::read(path, Waiting::Allowed) {
            Ok(entry) if is_in_place(&entry) => entry,
            // This is no fault, but the file cannot stay: no purge here could find it, so the later
            // release would serve it again if it came back.
            Err(Unreadable::Unknown) => {
                tracing::debug!(?path, "dropping a cache file that a later release wrote");
                return false;
            }
            Ok(_) | Err(Unreadable::Damaged) => {
                self.folder.report("a cache file is damaged", &io::ErrorKind::InvalidData.into());
                return false;
            }
        };
        // The lock is held while the entry is indexed, so a purge either sees it there or is seen
        // here.
        let pending = self.pending.lock();
        let is_purged = pending.unloaded.iter().any(|(purge, at)| {
            entry.object.freshness.received <= *at && purge::covers(purge, &entry.object)
        });
        !is_purged && self.restore.get().is_some_and(|restore| restore(entry))
    }
}
