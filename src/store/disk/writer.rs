//! The one thread that changes entries' files. It works in the order of the placer's decisions, so what
//! makes room is always deleted before what takes it is written.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use bytes::Bytes;

use super::{Disk, entry, folder_of};
use crate::model::ObjectId;
use crate::store::object::File as State;
use crate::store::{Held, Object, Reserved};

const MAX_FLUSH: Duration = Duration::from_secs(5);

pub enum Task {
    Write(Arc<Object>, Arc<Held>, Reserved),
    Delete(ObjectId, Arc<Held>),
    Flush(mpsc::Sender<()>),
    Stop,
}

impl Disk {
    /// Queues a kept version. If the disk is too far behind, the version lasts only while it is hot. Returns
    /// false if it has no place in memory either.
    pub fn write(&self, object: &Arc<Object>, held: &Arc<Held>) -> bool {
        let Some(body) = held.memory.load_full() else { return false };
        let is_hot = self.hot.enter(held, Bytes::clone(&body));
        let Some(reserved) = self.queued.try_reserve(held.weight.min(self.queued.size())) else {
            self.report("the disk cache is too slow for its writes", &io::ErrorKind::WouldBlock.into());
            return is_hot;
        };
        self.hot.settle(held, State::Queued);
        self.tasks.send(Task::Write(object.clone(), held.clone(), reserved)).is_ok()
    }

    pub fn delete(&self, id: ObjectId, held: &Arc<Held>) {
        self.hot.leave(held);
        if held.file.get() != State::Absent {
            self.tasks.send(Task::Delete(id, held.clone())).ok();
        }
    }

    /// Waits until all that is queued is done, and deletions would outlast a power cut.
    pub fn flush(&self) {
        let (done, wait) = mpsc::channel();
        self.tasks.send(Task::Flush(done)).ok();
        wait.recv_timeout(MAX_FLUSH).ok();
    }

    pub fn stop(&self) {
        self.tasks.send(Task::Stop).ok();
    }

    /// Calls `caught_up` once the tasks that were queued during the load are done.
    pub(super) fn write_until_stopped(&self, caught_up: impl FnOnce()) {
        let Some(tasks) = self.receiver.lock().take() else { return };
        let mut unsynced = BTreeSet::new();
        let mut running = tasks.try_iter().all(|task| self.perform(task, &mut unsynced));
        caught_up();
        while running {
            running = tasks.recv().is_ok_and(|task| self.perform(task, &mut unsynced));
        }
    }

    fn perform(&self, task: Task, unsynced: &mut BTreeSet<usize>) -> bool {
        match task {
            Task::Write(object, held, _reserved) => {
                let written = self.write_entry(&object, &held);
                match (&written, self.degraded.swap(written.is_err(), Relaxed)) {
                    (Err(error), _) => {
                        self.report("cannot write to the disk cache; new entries stay in memory only", error)
                    }
                    (Ok(()), true) => tracing::debug!("the disk cache takes writes again"),
                    (Ok(()), false) => {}
                }
                self.hot.settle(&held, if written.is_ok() { State::Written } else { State::Absent });
            }
            Task::Delete(id, held) if held.file.get() == State::Written => {
                held.file.set(State::Absent);
                unsynced.insert(folder_of(id.share()));
                match fs::remove_file(self.path(id, &held.version)) {
                    Err(error) if error.kind() != io::ErrorKind::NotFound => {
                        self.report("cannot delete a cache file", &error)
                    }
                    _ => drop(self.used.fetch_sub(held.weight, Relaxed)),
                }
            }
            Task::Delete(..) => {}
            Task::Flush(done) => {
                for number in std::mem::take(unsynced) {
                    File::open(self.folder(number)).and_then(|folder| folder.sync_all()).ok();
                }
                done.send(()).ok();
            }
            Task::Stop => return false,
        }
        true
    }

    fn write_entry(&self, object: &Object, held: &Held) -> io::Result<()> {
        let body = held.memory.load_full().ok_or(io::ErrorKind::NotFound)?;
        if self.used.load(Relaxed) + held.weight > self.room() {
            return Err(io::Error::other("files that could not be deleted fill the cap"));
        }
        let (path, head) = (self.path(object.id, &held.version), entry::encode(object, held)?);
        // The checksums make a torn file a miss, so an entry needs no sync.
        replace(&path, &[&head, &body], false).or_else(|error| match error.kind() {
            io::ErrorKind::NotFound => {
                fs::create_dir_all(self.folder(folder_of(object.id.share())))?;
                replace(&path, &[&head, &body], false)
            }
            _ => Err(error),
        })?;
        self.used.fetch_add(held.weight, Relaxed);
        Ok(())
    }
}

/// Writes a file beside `path` and renames it, so that a reader never finds half of one.
pub fn replace(path: &Path, parts: &[&[u8]], sync: bool) -> io::Result<()> {
    let new = path.with_extension("new");
    let mut file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&new)?;
    let written = parts
        .iter()
        .try_for_each(|part| file.write_all(part))
        .and_then(|()| if sync { file.sync_all() } else { Ok(()) });
    written.and_then(|()| fs::rename(&new, path)).inspect_err(|_| drop(fs::remove_file(&new)))
}
