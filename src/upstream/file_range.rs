//! A body that is a range of an open file: one of a folder origin, or one of the disk cache.
//!
//! A cache file's checksum is verified before it gets here. From then on its [`FileStamp`] stands
//! in for the checksum, and every read fails once the file no longer has that stamp. Files are
//! never mapped, since reading a mapping of a shortened file would end the process.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use prometheus::IntCounter;
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::JoinHandle;

/// What is read at a time on another thread, and on the thread that serves.
const BLOCKING_CHUNK: u64 = 256 << 10;
const CACHED_CHUNK: u64 = 64 << 10;
const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// What any change to a file's bytes alters. Times are in nanoseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileStamp {
    pub size: u64,
    modified: i128,
    changed: i128,
    is_deleted: bool,
}

impl FileStamp {
    pub fn of(file: &File) -> io::Result<Self> {
        let stat = rustix::fs::fstat(file)?;
        let time = |seconds: i128, nanos: i128| seconds * NANOS_PER_SECOND + nanos;
        Ok(Self {
            size: stat.st_size.try_into().unwrap_or(0),
            modified: time(stat.st_mtime.into(), stat.st_mtime_nsec.into()),
            changed: time(stat.st_ctime.into(), stat.st_ctime_nsec.into()),
            is_deleted: stat.st_nlink == 0,
        })
    }

    /// Whether a later change is sure to alter the stamp. File times move in steps, of a kernel
    /// tick or of whole seconds, so a second change within one step would leave no trace.
    pub fn is_settled(&self) -> bool {
        let step = if self.changed % NANOS_PER_SECOND == 0 { 2000 } else { 20 };
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        now.saturating_sub(Duration::from_millis(step)).as_nanos() as i128 > self.changed
    }

    /// Deleting a file alters its stamp but not its bytes, and an eviction must not cut short the
    /// answers that are under way.
    fn has_same_bytes(&self, later: &Self) -> bool {
        (self.size, self.modified) == (later.size, later.modified)
            && (self.changed == later.changed || later.is_deleted)
    }
}

/// Reads what the page cache has at `offset`. The error is `WouldBlock` if that is nothing, and
/// `Unsupported` where the system or the file system cannot tell.
pub fn read_cached(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    #[cfg(target_os = "linux")]
    {
        use rustix::io::{Errno, ReadWriteFlags, preadv2};
        match preadv2(file, &mut [io::IoSliceMut::new(buffer)], offset, ReadWriteFlags::NOWAIT) {
            Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::PERM) => {}
            read => return Ok(read?),
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (file, buffer, offset);
    Err(io::ErrorKind::Unsupported.into())
}

/// An open file, which any number of answers may be reading.
#[derive(Debug)]
pub struct OpenFile {
    file: File,
    source: Source,
}

#[derive(Debug)]
enum Source {
    /// The bytes that are read count as received from upstream.
    Origin(IntCounter),
    Cache {
        verified: FileStamp,
        /// [`read_cached`] has turned out not to work for this file.
        reads_may_block: AtomicBool,
        _descriptor: OwnedSemaphorePermit,
    },
}

impl OpenFile {
    pub fn of_origin(file: File, received: IntCounter) -> Self {
        Self { file, source: Source::Origin(received) }
    }

    /// The stamp is the one that the file had before its checksum was verified. The permit is held
    /// until the file is closed.
    pub fn of_cache(file: File, verified: FileStamp, descriptor: OwnedSemaphorePermit) -> Self {
        let reads_may_block = AtomicBool::new(false);
        Self { file, source: Source::Cache { verified, reads_may_block, _descriptor: descriptor } }
    }

    /// Whether this is still the file that was verified, under its name and as it was.
    pub fn is_untouched(&self) -> bool {
        let Source::Cache { verified, .. } = &self.source else { return false };
        FileStamp::of(&self.file).is_ok_and(|stamp| stamp == *verified)
    }

    /// Whether the page cache has both ends of a range, and so most likely all of it.
    pub fn seems_cached(&self, range: &Range<u64>) -> bool {
        let has = |offset| read_cached(&self.file, &mut [0], offset).is_ok_and(|read| read == 1);
        range.is_empty() || has(range.start) && has(range.end - 1)
    }

    fn check(&self) -> io::Result<()> {
        match &self.source {
            Source::Cache { verified, .. }
                if !verified.has_same_bytes(&FileStamp::of(&self.file)?) =>
            {
                Err(io::Error::other("a cache file changed while it was being sent"))
            }
            _ => Ok(()),
        }
    }

    /// A write sets a file's times before its bytes, so the stamp is checked after the read.
    fn read_at_once(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let Source::Cache { reads_may_block, .. } = &self.source else {
            return Err(io::ErrorKind::WouldBlock.into());
        };
        let mut read = Err(io::ErrorKind::Unsupported.into());
        if !reads_may_block.load(Relaxed) {
            read = read_cached(&self.file, buffer, offset);
        }
        if read.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::Unsupported) {
            // The store lends such a file only for a few seconds after it has read all of it.
            reads_may_block.store(true, Relaxed);
            read = self.file.read_at(buffer, offset);
        }
        self.check()?;
        // Linux 5.9 and 5.10 return nothing where later kernels say that the read would block.
        read.and_then(
            |read| if read == 0 { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(read) },
        )
    }

    fn read_blocking(&self, range: Range<u64>) -> io::Result<Bytes> {
        let mut chunk = vec![0; (range.end - range.start).min(BLOCKING_CHUNK) as usize];
        self.file.read_exact_at(&mut chunk, range.start)?;
        self.check().map(|()| chunk.into())
    }
}

/// The part of a file that is still to be sent.
#[derive(Debug)]
pub struct FileRange {
    file: Arc<OpenFile>,
    range: Range<u64>,
    reading: Option<JoinHandle<io::Result<Bytes>>>,
}

impl FileRange {
    pub fn new(file: Arc<OpenFile>, range: Range<u64>) -> Self {
        Self { file, range, reading: None }
    }

    pub fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    pub fn is_empty(&self) -> bool {
        self.range.is_empty()
    }

    /// For `sendfile`, with [`Self::offset`] and [`Self::len`]. The descriptor is shared, so its
    /// own position must not be used.
    #[cfg(target_os = "linux")]
    pub fn descriptor(&self) -> &File {
        &self.file.file
    }

    /// Where the range starts in the file.
    pub fn offset(&self) -> u64 {
        self.range.start
    }

    /// Leaves out the first `count` bytes.
    pub fn advance(&mut self, count: u64) {
        self.narrow(count..u64::MAX);
    }

    /// Keeps only a part, which is counted from the start of the range.
    pub fn narrow(&mut self, part: Range<u64>) {
        let within = |offset: u64| self.range.start.saturating_add(offset).min(self.range.end);
        (self.range, self.reading) = (within(part.start)..within(part.end), None);
    }

    /// Reads from `offset` in the range, without waiting for the disk, and returns the count. That
    /// is 0 only if the buffer is empty or the range has ended.
    ///
    /// The error is `WouldBlock` if the bytes are not in the page cache, and polling the body then
    /// reads them on another thread. After any other error the answer must be cut short, and
    /// nothing in the buffer may be sent.
    pub fn read_into(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match self.len().saturating_sub(offset).min(buffer.len() as u64) as usize {
            0 => Ok(0),
            count => self.file.read_at_once(&mut buffer[..count], self.offset() + offset),
        }
    }

    pub(super) fn poll_chunk(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Bytes>>> {
        if self.is_empty() {
            return Poll::Ready(None);
        }
        let chunk = match self.cached_chunk() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                let reading = self.reading.get_or_insert_with(|| {
                    let (file, range) = (self.file.clone(), self.range.clone());
                    tokio::task::spawn_blocking(move || file.read_blocking(range))
                });
                ready!(Pin::new(reading).poll(context)).unwrap_or_else(|error| Err(error.into()))
            }
            chunk => chunk,
        };
        let read = chunk.as_ref().map_or(0, Bytes::len) as u64;
        self.advance(read);
        if let Source::Origin(received) = &self.file.source {
            received.inc_by(read);
        }
        Poll::Ready(Some(chunk))
    }

    fn cached_chunk(&self) -> io::Result<Bytes> {
        if self.reading.is_some() || matches!(self.file.source, Source::Origin(_)) {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        let mut chunk = vec![0; self.len().min(CACHED_CHUNK) as usize];
        let read = self.read_into(&mut chunk, 0)?;
        chunk.truncate(read);
        Ok(chunk.into())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use tempfile::NamedTempFile;
    use tokio::sync::Semaphore;

    use super::*;

    /// A file of ten digits, and the range of it from 2 to 7.
    fn verified() -> (NamedTempFile, FileRange) {
        let mut file = NamedTempFile::new().unwrap();
        file.write_all(b"0123456789").unwrap();
        let stamp = FileStamp::of(file.as_file()).unwrap();
        while !stamp.is_settled() {
            std::thread::sleep(Duration::from_millis(5));
        }
        let permit = Arc::new(Semaphore::new(1)).try_acquire_owned().unwrap();
        let open = OpenFile::of_cache(file.reopen().unwrap(), stamp, permit);
        (file, FileRange::new(Arc::new(open), 2..8))
    }

    #[test]
    fn a_read_stays_within_the_range_and_outlasts_the_files_deletion() {
        let ((file, mut range), mut buffer) = (verified(), [0; 16]);
        assert!(range.file.is_untouched());
        drop(file);
        assert!(!range.file.is_untouched());
        range.advance(1);
        assert_eq!(range.read_into(&mut buffer, 2).unwrap(), 3);
        assert_eq!(&buffer[..3], b"567");
        assert_eq!(range.read_into(&mut buffer, 5).unwrap(), 0);
    }

    #[test]
    fn every_read_fails_once_the_file_has_changed() {
        let changes: [fn(&File); 3] = [
            |file| file.set_len(4).unwrap(),
            |file| file.write_all_at(b"x", 3).unwrap(),
            |file| {
                let modified = file.metadata().unwrap().modified().unwrap();
                file.write_all_at(b"x", 3).and_then(|()| file.set_modified(modified)).unwrap();
            },
        ];
        for change in changes {
            let (file, range) = verified();
            change(file.as_file());
            let error = range.read_into(&mut [0; 2], 0).unwrap_err();
            assert_ne!(error.kind(), io::ErrorKind::WouldBlock);
            assert!(range.file.read_blocking(2..4).is_err());
        }
    }
}
