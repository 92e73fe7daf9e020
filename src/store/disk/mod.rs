//! The disk tier: a checksummed file for each version. A bad file is a miss, and a bad disk leaves
//! a cache in memory.
//!
//! [`Disk`] is the way in. `folder` knows where files go and counts what they take. After a start,
//! `load` reads the index back, and then the one thread of `writer` makes every change to entries'
//! files, while `reader` reads them on any thread, and `descriptors` keeps those in use open. The
//! bytes of a file are defined in `wire::file`, and `entry` translates between those and the
//! store's objects.

mod descriptors;
mod entry;
mod folder;
mod load;
mod reader;
mod writer;

use std::io;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

pub use descriptors::kept_range;
pub use entry::DiskEntry;
pub use folder::weight;
pub use reader::Waiting;

use self::descriptors::Descriptors;
use self::folder::CacheFolder;
use self::load::IndexLoader;
use self::reader::EntryFile;
use self::writer::{EntryWriter, WriterTask};
use super::budget::Budget;
use super::hot::Hot;
use super::memory::MemoryLedger;
use super::object::Object;
use super::settings::DiskSettings;
use super::usage::Usage;
use super::version::{File, StoredVersion};
use crate::model::{ObjectId, Purge, UrlHash};
use crate::semantics::Moment;
use crate::wire::file::StateFile;

/// An upper bound on what an entry's file has beside its body, key and fields.
pub const RECORD_BYTES: u64 = 400;
/// Reads that may block take threads of the runtime's pool, so only this many run at once.
const MAX_READS: usize = 32;
/// Copying and checking more would hold up the other connections on a thread that serves.
const MAX_READ_AT_ONCE: u64 = 1 << 20;
/// A slow disk holds up a purge's answer or a shutdown for no longer than this.
const MAX_FLUSH: Duration = Duration::from_secs(5);

pub struct Disk {
    folder: Arc<CacheFolder>,
    /// Which entries also stay in memory.
    pub hot: Arc<Hot>,
    loader: Arc<IndexLoader>,
    tasks: mpsc::Sender<WriterTask>,
    /// It waits here until [`Disk::start`] gives it a thread.
    writer: Mutex<Option<EntryWriter>>,
    /// This bounds the bodies that wait to be written. Deletions are bounded by the entries that
    /// there are.
    queued: Budget,
    reads: Semaphore,
    descriptors: Descriptors,
}

impl Disk {
    /// Returns `None`, with a log line, if the folder is of no use, and an error if another process
    /// has it.
    pub fn open(
        settings: &DiskSettings,
        ledger: &Arc<MemoryLedger>,
        queue: u64,
        descriptors: usize,
    ) -> anyhow::Result<Option<Arc<Self>>> {
        let Some(folder) = CacheFolder::open(settings)?.map(Arc::new) else { return Ok(None) };
        let (hot, (tasks, receiver)) = (Arc::new(Hot::new(ledger.clone())), mpsc::channel());
        Ok(Some(Arc::new(Self {
            loader: Arc::new(IndexLoader::new(folder.clone())),
            writer: Mutex::new(Some(EntryWriter::new(folder.clone(), hot.clone(), receiver))),
            folder,
            hot,
            tasks,
            queued: Budget::new(queue),
            reads: Semaphore::new(MAX_READS),
            descriptors: Descriptors::new(descriptors),
        })))
    }

    /// Loads every entry through `restore`, which says whether it is kept, and only then starts
    /// writing, because the cap cannot be held before it is known what the disk has.
    pub fn start(
        &self,
        restore: impl Fn(DiskEntry) -> bool + Send + Sync + 'static,
    ) -> io::Result<()> {
        let Some(writer) = self.writer.lock().take() else { return Ok(()) };
        self.loader.begin(Box::new(restore));
        let loader = self.loader.clone();
        let run = move || {
            loader.load_all();
            writer.run(|| loader.forget_pending_purges());
        };
        std::thread::Builder::new().name("disk".to_owned()).spawn(run).map(drop)
    }

    /// Returns once the subfolder for this hash is in the index, and loads it out of turn if need
    /// be.
    pub async fn loaded(&self, hash: UrlHash) {
        if !self.loader.has_loaded(hash) {
            let loader = self.loader.clone();
            tokio::task::spawn_blocking(move || loader.load_subfolder_of(hash)).await.ok();
        }
    }

    /// Whether every file is in the index.
    pub fn is_loaded(&self) -> bool {
        self.loader.is_finished()
    }

    /// While the index loads, records a purge for the files still to come.
    pub fn purge_unloaded(&self, purge: &Purge, now: Moment) {
        self.loader.purge_unloaded(purge, now);
    }

    /// Records a purge that has yet to read some files, in case the node stops before it has.
    pub fn begin_sweep(&self, sweep: (Purge, Moment)) {
        self.loader.begin_sweep(sweep);
    }

    /// How many such purges there are.
    pub fn sweeps(&self) -> usize {
        self.loader.sweeps()
    }

    /// Drops that record, once the deletions that are queued would outlast a power cut.
    pub fn end_sweep(&self, sweep: (Purge, Moment)) {
        let loader = self.loader.clone();
        self.tasks.send(WriterTask::Flush(Box::new(move || loader.end_sweep(&sweep)))).ok();
    }

    /// Counts a file that the load found and the store kept.
    pub fn count_found(&self, held: &StoredVersion) {
        self.folder.used.fetch_add(held.weight, Relaxed);
    }

    /// Runs reads that may wait for the disk on another thread.
    pub async fn wait_for<T: Send + 'static>(
        &self,
        read: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        let _turn = self.reads.acquire().await.ok()?;
        tokio::task::spawn_blocking(read).await.ok()
    }

    /// Returns the head in a version's file, if that is still the file of this very version.
    pub fn read_head(
        &self,
        id: ObjectId,
        held: &StoredVersion,
        waiting: Waiting,
    ) -> Option<Object> {
        let entry = DiskEntry::read(&self.folder.entry_path(id, held), waiting).ok()?;
        (entry.object.id == id && entry.body == held.meta()).then_some(entry.object)
    }

    pub fn report_damage(&self, error: &io::Error) {
        self.folder.report("a cache file is lost or damaged", error);
    }

    /// Returns the body if its file has the right bytes, and `None` if it has no file.
    pub async fn read(&self, id: ObjectId, held: &Arc<StoredVersion>) -> Option<io::Result<Bytes>> {
        if held.file.get() == File::Absent {
            return None;
        }
        let (path, version) = (self.folder.entry_path(id, held), held.clone());
        let read = self.wait_for(move || {
            let mut file = EntryFile::open(&path, Waiting::Allowed)?;
            io::Result::Ok((file.body(&version)?, file))
        });
        Some(read.await?.map(|(body, file)| {
            self.descriptors.keep(held, file);
            body
        }))
    }

    /// Does the same on this thread, if that takes no waiting. Faults are left for [`Disk::read`]
    /// to find.
    pub fn read_at_once(&self, id: ObjectId, held: &Arc<StoredVersion>) -> Option<Bytes> {
        if held.file.get() != File::Written || held.length > MAX_READ_AT_ONCE {
            return None;
        }
        if let Some(range) = kept_range(held) {
            let mut body = vec![0; held.length as usize];
            return (range.read_into(&mut body, 0).ok()? == body.len()).then(|| body.into());
        }
        let mut file = EntryFile::open(&self.folder.entry_path(id, held), Waiting::Never).ok()?;
        let body = file.body(held).ok()?;
        self.descriptors.keep(held, file);
        Some(body)
    }

    /// Queues a kept version. If the disk is too far behind, the version lasts only while it is
    /// hot. Returns false if it has no place in memory either.
    pub fn write(&self, object: &Arc<Object>, held: &Arc<StoredVersion>) -> bool {
        let Some(body) = held.memory.load_full() else { return false };
        let is_hot = self.hot.enter(held, Bytes::clone(&body));
        let Some(reserved) = self.queued.try_reserve(held.weight.min(self.queued.size())) else {
            self.folder.report(
                "the disk cache is too slow for its writes",
                &io::ErrorKind::WouldBlock.into(),
            );
            return is_hot;
        };
        held.file.describe(held.file.format(), Some(object.freshness.received));
        self.hot.settle(held, File::Queued);
        self.tasks.send(WriterTask::Write(object.clone(), held.clone(), reserved)).is_ok()
    }

    /// Queues the rewriting of a version's file with its object's newest head. Returns false if the
    /// disk is too far behind.
    pub fn renew(&self, object: &Arc<Object>, held: &Arc<StoredVersion>) -> bool {
        let Some(reserved) = self.queued.try_reserve(held.weight) else { return false };
        held.file.is_renewing.store(true, SeqCst);
        self.tasks.send(WriterTask::Renew(object.clone(), held.clone(), reserved)).is_ok()
    }

    /// Queues the deletion of a version's file, which stays after any write of it that is still
    /// queued.
    pub fn delete(&self, id: ObjectId, held: &Arc<StoredVersion>) {
        self.hot.leave(held);
        if held.file.get() != File::Absent {
            self.tasks.send(WriterTask::Delete(id, held.clone())).ok();
        }
    }

    /// Waits until all that is queued is done, and deletions would outlast a power cut.
    pub fn flush(&self) {
        let (done, wait) = mpsc::channel();
        self.tasks.send(WriterTask::Flush(Box::new(move || _ = done.send(())))).ok();
        wait.recv_timeout(MAX_FLUSH).ok();
    }

    /// Ends the writer's thread, once it has done what is queued.
    pub fn stop(&self) {
        self.tasks.send(WriterTask::Stop).ok();
    }

    /// The part of the cap that entries may take.
    pub fn room(&self) -> u64 {
        self.folder.entry_room()
    }

    /// The most bytes that one state file may have.
    pub fn state_room(&self) -> u64 {
        self.folder.state_room()
    }

    /// Returns false if it is too large, or could not be written.
    pub fn write_state(&self, state: &impl StateFile) -> bool {
        self.folder.write_state(state)
    }

    pub fn read_state<T: StateFile>(&self) -> Option<T> {
        self.folder.read_state()
    }

    /// Adds the disk's figures to the `rest`.
    pub fn usage(&self, rest: Usage) -> Usage {
        Usage {
            disk: self.folder.used.load(Relaxed),
            disk_capacity: self.folder.size,
            disk_errors: self.folder.errors.load(Relaxed),
            disk_degraded: self.folder.degraded.load(Relaxed),
            ..rest
        }
    }
}
