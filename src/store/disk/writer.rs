//! The one thread that changes entries' files. It works in the order of the placer's decisions, so
//! what makes room is always deleted before what takes it is written.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, mpsc};
use std::{fs, io};

use super::entry::encode_head;
use super::folder::{CacheFolder, replace, subfolder_of, weight};
use super::reader::{EntryFile, Waiting};
use crate::model::ObjectId;
use crate::store::budget::Reserved;
use crate::store::hot::Hot;
use crate::store::object::Object;
use crate::store::version::{File, StoredVersion};
use crate::wire::FormatVersion;

pub enum WriterTask {
    /// The reservation counts the body against the queue's bound until it has been written.
    Write(Arc<Object>, Arc<StoredVersion>, Reserved),
    /// Gives a version's file its object's newest head.
    Renew(Arc<Object>, Arc<StoredVersion>, Reserved),
    Delete(ObjectId, Arc<StoredVersion>),
    /// It is called once every earlier deletion would outlast a power cut.
    Flush(Box<dyn FnOnce() + Send>),
    Stop,
}

pub struct EntryWriter {
    folder: Arc<CacheFolder>,
    hot: Arc<Hot>,
    tasks: mpsc::Receiver<WriterTask>,
    /// The subfolders that have had a deletion since the last flush.
    unsynced: BTreeSet<usize>,
}

impl EntryWriter {
    pub fn new(folder: Arc<CacheFolder>, hot: Arc<Hot>, tasks: mpsc::Receiver<WriterTask>) -> Self {
        Self { folder, hot, tasks, unsynced: BTreeSet::new() }
    }

    /// Works until it is stopped. It calls `caught_up` once the tasks that were already queued are
    /// done.
    pub fn run(mut self, caught_up: impl FnOnce()) {
        let mut is_running = true;
        while is_running && let Ok(task) = self.tasks.try_recv() {
            is_running = self.perform(task);
        }
        caught_up();
        while is_running && let Ok(task) = self.tasks.recv() {
            is_running = self.perform(task);
        }
    }

    /// Returns false if the task was to stop.
    fn perform(&mut self, task: WriterTask) -> bool {
        match task {
            WriterTask::Write(object, held, _reserved) => {
                let written = self.write(&object, &held);
                match (&written, self.folder.degraded.swap(written.is_err(), Relaxed)) {
                    (Err(error), _) => self.folder.report(
                        "cannot write to the disk cache; new entries stay in memory only",
                        error,
                    ),
                    (Ok(()), true) => tracing::debug!("the disk cache takes writes again"),
                    (Ok(()), false) => {}
                }
                self.hot.settle(&held, if written.is_ok() { File::Written } else { File::Absent });
            }
            WriterTask::Renew(object, held, _reserved) => {
                // If this fails the older head stays, which costs one more revalidation.
                if held.file.get() == File::Written
                    && let Err(error) =
                        self.folder.with_spare_room(held.weight, || self.renew(&object, &held))
                {
                    tracing::debug!(%error, "cannot save a revalidated head");
                }
                held.file.describe(held.file.format(), Some(object.freshness.received));
                held.file.is_renewing.store(false, SeqCst);
            }
            WriterTask::Delete(id, held) => self.delete(id, &held),
            WriterTask::Flush(done) => {
                for number in std::mem::take(&mut self.unsynced) {
                    fs::File::open(self.folder.subfolder(number))
                        .and_then(|subfolder| subfolder.sync_all())
                        .ok();
                }
                done();
            }
            WriterTask::Stop => return false,
        }
        true
    }

    /// Makes the subfolder only when it turns out to be missing.
    fn write(&self, object: &Object, held: &StoredVersion) -> io::Result<()> {
        let body = held.memory.load_full().ok_or(io::ErrorKind::NotFound)?;
        if self.folder.used.load(Relaxed) + held.weight > self.folder.entry_room() {
            return Err(io::Error::other("files that could not be deleted fill the cap"));
        }
        let (path, head) = (self.folder.entry_path(object.id, held), encode_head(object, held)?);
        // The checksums make a torn file a miss, so an entry needs no sync.
        replace(&path, &[&head, &body], false).or_else(|error| match error.kind() {
            io::ErrorKind::NotFound => {
                fs::create_dir_all(self.folder.subfolder(subfolder_of(object.id.url_hash())))?;
                replace(&path, &[&head, &body], false)
            }
            _ => Err(error),
        })?;
        self.folder.used.fetch_add(held.weight, Relaxed);
        Ok(())
    }

    /// The file is replaced and not changed, since answers may be reading it. One of an earlier
    /// release gets the current format, and so another name.
    fn renew(&self, object: &Object, held: &StoredVersion) -> io::Result<()> {
        let old = self.folder.entry_path(object.id, held);
        let new = self.folder.entry_path_in(FormatVersion::CURRENT, object.id, held);
        let head = encode_head(object, held)?;
        if weight(head.len() as u64 + held.length) > held.weight {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let body = EntryFile::open(&old, Waiting::Allowed)?.body(held)?;
        replace(&new, &[&head, &body], false)?;
        if new != old {
            // A second file would outlive a purge, so one of the two must go.
            fs::remove_file(&old).inspect_err(|_| drop(fs::remove_file(&new)))?;
            held.file.describe(FormatVersion::CURRENT, None);
        }
        held.close_file();
        Ok(())
    }

    /// A file that cannot be deleted goes on counting against the cap.
    fn delete(&mut self, id: ObjectId, held: &StoredVersion) {
        if held.file.get() != File::Written {
            return;
        }
        held.file.set(File::Absent);
        held.close_file();
        self.unsynced.insert(subfolder_of(id.url_hash()));
        match fs::remove_file(self.folder.entry_path(id, held)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                self.folder.report("cannot delete a cache file", &error)
            }
            _ => drop(self.folder.used.fetch_sub(held.weight, Relaxed)),
        }
    }
}
