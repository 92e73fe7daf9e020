//! The cache's folder: where each file goes, how much of the cap is used, and how a file is
//! replaced.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use anyhow::bail;
use parking_lot::Mutex;

use crate::model::{ObjectId, UrlHash};
use crate::store::settings::DiskSettings;
use crate::store::version::StoredVersion;
use crate::wire::FormatVersion;
use crate::wire::file::{self, StateFile};

/// Changing this would move every entry's file.
pub const SUBFOLDERS: usize = 64;
/// A file has this extension until it is whole.
pub const UNFINISHED_EXTENSION: &str = "new";
const BLOCK: u64 = 4096;
/// These are the demand, the purge log, pending purges, and a new copy of one while it is written.
const STATE_FILES: u64 = 4;

pub struct CacheFolder {
    root: PathBuf,
    /// The cap, in bytes.
    pub size: u64,
    /// What entries take of the cap.
    pub used: AtomicU64,
    pub errors: AtomicU64,
    /// The last write of an entry failed.
    pub degraded: AtomicBool,
    /// State files are written one at a time, so that only one has a second copy.
    writing_state: Mutex<()>,
    /// It keeps other processes out for as long as it is open.
    _lock: File,
}

/// What a file of `bytes` takes of the cap: whole blocks, and its name in the folder.
pub fn weight(bytes: u64) -> u64 {
    bytes.next_multiple_of(BLOCK) + 128
}

/// All of a URL's objects share a subfolder, so a miss can load just that one.
pub fn subfolder_of(hash: UrlHash) -> usize {
    hash.0 as usize % SUBFOLDERS
}

impl CacheFolder {
    /// Returns `None`, with a log line, if the folder is of no use, and an error if another process
    /// has it.
    pub fn open(settings: &DiskSettings) -> anyhow::Result<Option<Self>> {
        let root = settings.path.clone();
        match lock(&root) {
            Ok(lock) => Ok(Some(Self {
                root,
                size: settings.size.0,
                used: AtomicU64::new(0),
                errors: AtomicU64::new(0),
                degraded: AtomicBool::new(false),
                writing_state: Mutex::new(()),
                _lock: lock,
            })),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                bail!(
                    "the disk cache {} is locked by another process; give each node a folder of its own",
                    root.display()
                )
            }
            Err(error) => {
                tracing::error!(path = ?root, %error, "cannot write to the disk cache's folder; caching in memory only");
                Ok(None)
            }
        }
    }

    /// The part of the cap that is left after subfolders and state files.
    pub fn entry_room(&self) -> u64 {
        self.size
            - (SUBFOLDERS as u64 + 2) * BLOCK
            - STATE_FILES * self.state_room().next_multiple_of(BLOCK)
    }

    /// One state file may take a hundredth of the cap.
    pub fn state_room(&self) -> u64 {
        (self.size / 100).min(32 << 20)
    }

    pub fn subfolder(&self, number: usize) -> PathBuf {
        self.root.join(format!("{number:02x}"))
    }

    /// A file that an earlier release wrote stays under the name that it gave it.
    pub fn entry_path(&self, id: ObjectId, held: &StoredVersion) -> PathBuf {
        self.entry_path_in(held.file.format(), id, held)
    }

    pub fn entry_path_in(
        &self,
        format: FormatVersion,
        id: ObjectId,
        held: &StoredVersion,
    ) -> PathBuf {
        let name = file::entry_name(format, id, &held.version);
        self.subfolder(subfolder_of(id.url_hash())).join(name)
    }

    /// Runs `work`, which needs room for a second copy of an entry for a moment. A full cache lends
    /// it the room for a state file's second copy, if that is enough.
    pub fn with_spare_room(
        &self,
        bytes: u64,
        work: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        if self.used.load(Relaxed) + bytes <= self.entry_room() {
            return work();
        }
        let _turn = self.writing_state.lock();
        if bytes <= self.state_room() { work() } else { Err(io::ErrorKind::StorageFull.into()) }
    }

    /// Returns false if it is too large, or could not be written.
    pub fn write_state<T: StateFile>(&self, state: &T) -> bool {
        let Some(bytes) =
            file::encode_state(state).ok().filter(|bytes| bytes.len() as u64 <= self.state_room())
        else {
            return false;
        };
        let _turn = self.writing_state.lock();
        let written = replace(&self.root.join(T::NAME), &[&bytes], true);
        written.inspect_err(|error| self.report("cannot write to the disk cache", error)).is_ok()
    }

    /// Returns `None` if the file is absent or cannot be read, and the node then starts without it.
    pub fn read_state<T: StateFile>(&self) -> Option<T> {
        let opened = File::open(self.root.join(T::NAME)).ok()?;
        file::decode_state(&opened, opened.metadata().ok()?.len())
    }

    pub fn delete_state<T: StateFile>(&self) {
        fs::remove_file(self.root.join(T::NAME)).ok();
    }

    /// Counts every error, and logs ever fewer of them.
    pub fn report(&self, what: &str, error: &io::Error) {
        let errors = self.errors.fetch_add(1, Relaxed) + 1;
        if errors.is_power_of_two() {
            tracing::warn!(path = ?self.root, %error, errors, "{what}");
        }
    }
}

/// Makes the folder if need be. The error is `WouldBlock` if another process has locked it.
fn lock(root: &Path) -> io::Result<File> {
    fs::DirBuilder::new().recursive(true).mode(0o700).create(root)?;
    let lock = File::options().create(true).truncate(false).write(true).open(root.join("lock"))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(io::ErrorKind::WouldBlock.into()),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// Writes a file beside `path` and renames it, so that a reader never finds half of one.
pub fn replace(path: &Path, parts: &[&[u8]], sync: bool) -> io::Result<()> {
    let new = path.with_extension(UNFINISHED_EXTENSION);
    let mut file =
        File::options().write(true).create(true).truncate(true).mode(0o600).open(&new)?;
    let written = parts
        .iter()
        .try_for_each(|part| file.write_all(part))
        .and_then(|()| if sync { file.sync_all() } else { Ok(()) });
    written.and_then(|()| fs::rename(&new, path)).inspect_err(|_| drop(fs::remove_file(&new)))
}
