//! The disk tier: a checksummed file per version. A bad file is a miss, and a bad disk leaves memory.

mod entry;
mod load;
mod reader;
mod writer;

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Once, OnceLock, mpsc};

use anyhow::bail;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Semaphore;

pub use entry::{Entry, Facts};

use self::writer::Task;
use super::hot::Hot;
use super::settings::DiskSettings;
use super::{Budget, Purge, Usage};
use crate::model::{ObjectId, Share, Version};
use crate::semantics::Moment;

const FOLDERS: usize = 64;
const BLOCK: u64 = 4096;
/// Demand, the purge log, unfinished purges, and a new copy of one of them while it is written.
const NOTES: u64 = 4;
const MAX_READS: usize = 32;

pub struct Disk {
    root: PathBuf,
    size: u64,
    pub hot: Hot,
    used: AtomicU64,
    errors: AtomicU64,
    /// The last write failed.
    degraded: AtomicBool,
    tasks: mpsc::Sender<Task>,
    receiver: Mutex<Option<mpsc::Receiver<Task>>>,
    /// Bounds the bodies that wait to be written. Deletions are bounded by the entries that there are.
    queued: Budget,
    reads: Semaphore,
    notes: Mutex<()>,
    folders: [Once; FOLDERS],
    restore: OnceLock<Box<dyn Fn(Entry) -> bool + Send + Sync>>,
    /// Purges that files not yet indexed must still face. `None` once every file is.
    unfinished: Mutex<Option<Vec<(Purge, Moment)>>>,
    _lock: File,
}

/// What a file of `bytes` takes of the cap: whole blocks, and its name in the folder.
pub fn weight(bytes: u64) -> u64 {
    bytes.next_multiple_of(BLOCK) + 128
}

impl Disk {
    /// `None`, with a log line, if the folder is of no use. An error if another process has it.
    pub fn open(settings: &DiskSettings, memory: u64, queue: u64) -> anyhow::Result<Option<Arc<Self>>> {
        let root = settings.path.clone();
        let locked = fs::DirBuilder::new().recursive(true).mode(0o700).create(&root).and_then(|()| {
            let lock = File::options().create(true).truncate(false).write(true).open(root.join("lock"))?;
            lock.try_lock().map_err(|error| match error {
                TryLockError::WouldBlock => io::ErrorKind::WouldBlock.into(),
                TryLockError::Error(error) => error,
            })?;
            Ok(lock)
        });
        let lock = match locked {
            Ok(lock) => lock,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                bail!(
                    "the disk cache {} is locked by another process; give each node a folder of its own",
                    root.display()
                )
            }
            Err(error) => {
                tracing::error!(path = ?root, %error, "cannot write to the disk cache's folder; caching in memory only");
                return Ok(None);
            }
        };
        let (tasks, receiver) = mpsc::channel();
        Ok(Some(Arc::new(Self {
            root,
            size: settings.size.0,
            hot: Hot::new(memory),
            used: AtomicU64::new(0),
            errors: AtomicU64::new(0),
            degraded: AtomicBool::new(false),
            tasks,
            receiver: Mutex::new(Some(receiver)),
            queued: Budget::new(queue),
            reads: Semaphore::new(MAX_READS),
            notes: Mutex::new(()),
            folders: [const { Once::new() }; FOLDERS],
            restore: OnceLock::new(),
            unfinished: Mutex::new(None),
            _lock: lock,
        })))
    }

    /// The part of the cap that entries may take, after folders and notes.
    pub fn room(&self) -> u64 {
        self.size - (FOLDERS as u64 + 2) * BLOCK - NOTES * self.note_room().next_multiple_of(BLOCK)
    }

    pub fn note_room(&self) -> u64 {
        (self.size / 100).min(32 << 20)
    }

    pub fn usage(&self, rest: Usage) -> Usage {
        Usage {
            memory: self.hot.used(),
            disk: self.used.load(Relaxed),
            disk_capacity: self.size,
            disk_errors: self.errors.load(Relaxed),
            disk_degraded: self.degraded.load(Relaxed),
            ..rest
        }
    }

    pub fn write_note(&self, name: &str, note: &impl Serialize) -> bool {
        let Some(sealed) = entry::seal(note).ok().filter(|sealed| sealed.len() as u64 <= self.note_room()) else {
            return false;
        };
        let _one_at_a_time = self.notes.lock();
        let written = writer::replace(&self.root.join(name), &[&sealed], true);
        written.inspect_err(|error| self.report("cannot write to the disk cache", error)).is_ok()
    }

    pub fn read_note<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        let file = File::open(self.root.join(name)).ok()?;
        let length = file.metadata().ok()?.len();
        entry::unseal(file, length).map(|(note, _)| note)
    }

    fn path(&self, id: ObjectId, version: &Version) -> PathBuf {
        self.folder(folder_of(id.share())).join(entry::file_name(id, version))
    }

    fn folder(&self, number: usize) -> PathBuf {
        self.root.join(format!("{number:02x}"))
    }

    /// Counts every error, and logs ever fewer of them.
    fn report(&self, what: &str, error: &io::Error) {
        let errors = self.errors.fetch_add(1, Relaxed) + 1;
        if errors.is_power_of_two() {
            tracing::warn!(path = ?self.root, %error, errors, "{what}");
        }
    }
}

fn folder_of(share: Share) -> usize {
    share.0 as usize % FOLDERS
}
