//! Reads bodies back. Every read is checked against the body's checksum.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;

use super::Disk;
use crate::model::{Digest, ObjectId};
use crate::store::Held;
use crate::store::object::File as State;

impl Disk {
    /// The body, if its file has the right bytes.
    pub async fn read(self: &Arc<Self>, id: ObjectId, held: &Arc<Held>) -> Option<Bytes> {
        if held.file.get() == State::Absent {
            return None;
        }
        let _turn = self.reads.acquire().await.ok()?;
        let (path, length, digest) = (self.path(id, &held.version), held.length, held.digest);
        let reading = tokio::task::spawn_blocking(move || {
            let file = File::open(path)?;
            let mut body = vec![0; length as usize];
            file.read_exact_at(&mut body, file.metadata()?.len().saturating_sub(length))?;
            if Digest::of(&body) == digest { Ok(Bytes::from(body)) } else { Err(io::Error::other("wrong checksum")) }
        });
        reading.await.ok()?.inspect_err(|error| self.report("a cache file is lost or damaged", error)).ok()
    }

    /// The same on this thread, if the kernel has the file's name and bytes at hand. Faults are left for
    /// [`Disk::read`] to find.
    #[cfg(target_os = "linux")]
    pub fn read_at_once(&self, id: ObjectId, held: &Held) -> Option<Bytes> {
        use rustix::fs::{CWD, Mode, OFlags, ResolveFlags, fstat, openat2};
        use rustix::io::{ReadWriteFlags, preadv2};

        /// Copying and checking more would hold up the other connections on this thread.
        const MOST: u64 = 1 << 20;
        if held.length > MOST || held.file.get() != State::Written {
            return None;
        }
        let (path, flags) = (self.path(id, &held.version), OFlags::RDONLY | OFlags::CLOEXEC);
        let file = openat2(CWD, path, flags, Mode::empty(), ResolveFlags::CACHED).ok()?;
        let start = u64::try_from(fstat(&file).ok()?.st_size).ok()?.checked_sub(held.length)?;
        let mut body = vec![0; held.length as usize];
        let read = preadv2(&file, &mut [io::IoSliceMut::new(&mut body)], start, ReadWriteFlags::NOWAIT).ok()?;
        (read == body.len() && Digest::of(&body) == held.digest).then(|| body.into())
    }

    #[cfg(not(target_os = "linux"))]
    pub fn read_at_once(&self, _: ObjectId, _: &Held) -> Option<Bytes> {
        None
    }
}
