//! Reads entries' files, on a thread that may wait for the disk or on one that must not.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use bytes::Bytes;
use rustix::fs::{Mode, OFlags};

use crate::model::Digest;
use crate::store::version::StoredVersion;
use crate::upstream::{FileStamp, read_cached};

/// Whether a read may wait for the disk.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waiting {
    Allowed,
    /// It fails unless the kernel has the file's name and bytes in its caches. Such a failure says
    /// nothing about the file.
    Never,
}

/// An entry's file, with the stamp that it had before anything was read from it.
pub struct EntryFile {
    pub file: File,
    pub stamp: FileStamp,
    /// Whether any change since then is sure to have altered the stamp.
    pub is_settled: bool,
    waiting: Waiting,
    /// Where [`io::Read`] goes on.
    position: u64,
}

impl EntryFile {
    pub fn open(path: &Path, waiting: Waiting) -> io::Result<Self> {
        // Without `NONBLOCK`, a pipe in the file's place would hold the thread for ever.
        let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK;
        let file = File::from(match waiting {
            Waiting::Allowed => rustix::fs::open(path, flags, Mode::empty())?,
            #[cfg(target_os = "linux")]
            Waiting::Never => {
                use rustix::fs::{CWD, ResolveFlags, openat2};
                openat2(CWD, path, flags, Mode::empty(), ResolveFlags::CACHED)?
            }
            #[cfg(not(target_os = "linux"))]
            Waiting::Never => return Err(io::ErrorKind::Unsupported.into()),
        });
        let stamp = FileStamp::of(&file)?;
        Ok(Self { file, stamp, is_settled: stamp.is_settled(), waiting, position: 0 })
    }

    /// Reads the body, which is the end of the file, and checks it against its checksum.
    pub fn body(&mut self, held: &StoredVersion) -> io::Result<Bytes> {
        let mut body = vec![0; held.length as usize];
        self.position = self.stamp.size.saturating_sub(held.length);
        io::Read::read_exact(self, &mut body)?;
        if Digest::of(&body) == held.digest {
            Ok(body.into())
        } else {
            Err(io::Error::other("wrong checksum"))
        }
    }
}

impl io::Read for EntryFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = match self.waiting {
            Waiting::Allowed => self.file.read_at(buffer, self.position)?,
            Waiting::Never => read_cached(&self.file, buffer, self.position)?,
        };
        self.position += read as u64;
        Ok(read)
    }
}
