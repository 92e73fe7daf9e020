//! A body in memory. A large and popular one moves into a sealed memory file, which the kernel can send to
//! a socket without copying it.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Below this a copy costs less than a second system call. Above it, sealing would hold up a thread that serves.
const WORTH_SEALING: std::ops::RangeInclusive<usize> = 16 << 10..=4 << 20;

#[derive(Debug)]
pub struct Payload {
    bytes: Bytes,
    /// The file that `bytes` maps.
    file: Option<Box<(OwnedFd, OwnedSemaphorePermit)>>,
}

impl From<Bytes> for Payload {
    fn from(bytes: Bytes) -> Self {
        Self { bytes, file: None }
    }
}

impl Payload {
    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// A file with the same bytes, which nobody can change.
    pub fn file(&self) -> Option<BorrowedFd<'_>> {
        self.file.as_ref().map(|file| file.0.as_fd())
    }

    pub(super) fn is_worth_sealing(&self) -> bool {
        self.file.is_none() && WORTH_SEALING.contains(&self.bytes.len())
    }

    /// The same body in a file, if one of `descriptors` is free.
    #[cfg(target_os = "linux")]
    pub(super) fn sealed(&self, descriptors: &Arc<Semaphore>) -> Option<Self> {
        let permit = descriptors.clone().try_acquire_owned().ok()?;
        let (file, mapping) = linux::seal(&self.bytes).ok()?;
        Some(Self { bytes: Bytes::from_owner(mapping), file: Some(Box::new((file, permit))) })
    }

    #[cfg(not(target_os = "linux"))]
    pub(super) fn sealed(&self, _: &Arc<Semaphore>) -> Option<Self> {
        None
    }
}

/// A file for each body, and not one arena: a socket keeps referring to the pages that it was given, so they
/// must never be used for another.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod linux {
    use std::fs::File;
    use std::io::{self, Write};
    use std::os::fd::OwnedFd;

    use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};

    pub fn seal(bytes: &[u8]) -> io::Result<(OwnedFd, memmap2::Mmap)> {
        let mut file = File::from(memfd_create("rendition-body", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?);
        file.write_all(bytes)?;
        fcntl_add_seals(&file, SealFlags::WRITE | SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
        // SAFETY: the seals forbid every process to change the file's bytes or length.
        // Populating it makes the pages count in the process's resident memory, as the body did before.
        let mapping = unsafe { memmap2::MmapOptions::new().populate().map_copy_read_only(&file) }?;
        Ok((file.into(), mapping))
    }
}
