//! Reads the index back after a start, a folder at a time. A miss loads its own folder first, so the node
//! serves what the disk holds from the first request.

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::{Disk, Entry, FOLDERS, entry, folder_of};
use crate::model::Share;
use crate::semantics::Moment;
use crate::store::{Held, Purge};

const UNFINISHED: &str = "purging";
/// Past this many purges during one load, the rest of the disk's entries are dropped.
const MAX_UNFINISHED: usize = 1024;

impl Disk {
    /// Loads every entry through `restore`, which says whether it is kept, and then starts writing. The cap
    /// cannot be held before it is known what the disk has.
    pub fn start(self: &Arc<Self>, restore: impl Fn(Entry) -> bool + Send + Sync + 'static) -> io::Result<()> {
        self.restore.get_or_init(|| Box::new(restore));
        *self.unfinished.lock() = Some(self.read_note(UNFINISHED).unwrap_or_default());
        let disk = self.clone();
        let run = move || {
            let started = Instant::now();
            (0..FOLDERS).for_each(|number| disk.load_folder(number));
            tracing::info!(bytes = disk.used.load(Relaxed), took = ?started.elapsed(), "loaded the disk cache");
            disk.unfinished.lock().take();
            disk.write_until_stopped(|| drop(fs::remove_file(disk.root.join(UNFINISHED))));
        };
        std::thread::Builder::new().name("disk".to_owned()).spawn(run).map(drop)
    }

    pub async fn loaded(self: &Arc<Self>, share: Share) {
        let (disk, number) = (self.clone(), folder_of(share));
        if !self.folders[number].is_completed() {
            tokio::task::spawn_blocking(move || disk.load_folder(number)).await.ok();
        }
    }

    /// While the index loads, records a purge for the files still to come.
    pub fn purge_unloaded(&self, purge: &Purge, now: Moment) {
        let mut unfinished = self.unfinished.lock();
        let Some(purges) = unfinished.as_mut() else { return };
        purges.push((purge.clone(), now));
        if purges.len() > MAX_UNFINISHED || !self.write_note(UNFINISHED, purges) {
            *purges = vec![(Purge::everything(), now)];
            self.write_note(UNFINISHED, purges);
        }
    }

    pub fn is_loaded(&self) -> bool {
        self.unfinished.lock().is_none()
    }

    pub fn count_found(&self, held: &Held) {
        self.used.fetch_add(held.weight, Relaxed);
    }

    fn load_folder(&self, number: usize) {
        self.folders[number].call_once_force(|_| {
            for file in fs::read_dir(self.folder(number)).into_iter().flatten().flatten() {
                let path = file.path();
                if file.file_name().to_str().is_some_and(entry::is_file_name)
                    && !self.load_file(&path)
                    && let Err(error) = fs::remove_file(&path)
                {
                    self.used.fetch_add(file.metadata().map_or(0, |metadata| super::weight(metadata.len())), Relaxed);
                    self.report("cannot delete a cache file", &error);
                }
            }
        });
    }

    fn load_file(&self, path: &Path) -> bool {
        if path.extension().is_some() {
            return false;
        }
        let read = |file: File| entry::decode(BufReader::with_capacity(1024, &file), file.metadata().ok()?.len());
        let entry = File::open(path)
            .ok()
            .and_then(read)
            .filter(|entry| self.path(entry.object.id, &entry.facts.version) == path);
        let Some(entry) = entry else {
            self.report("a cache file is damaged", &io::ErrorKind::InvalidData.into());
            return false;
        };
        // Held while the entry is indexed: a purge either sees it there or is seen here.
        let unfinished = self.unfinished.lock();
        let is_purged = unfinished
            .iter()
            .flatten()
            .any(|(purge, at)| entry.object.freshness.received <= *at && purge.covers(&entry.object));
        !is_purged && self.restore.get().is_some_and(|restore| restore(entry))
    }
}
