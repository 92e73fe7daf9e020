//! One version of a stored object, and where its body now is.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU8, Ordering::Relaxed};
use std::time::Instant;

use arc_swap::ArcSwapOption;
use bytes::Bytes;
use parking_lot::Mutex;

use crate::model::{Digest, Loss, Replica, Version};
use crate::semantics::Moment;
use crate::upstream::OpenFile;
use crate::wire::{BodyMeta, FormatVersion};

#[derive(Debug)]
pub struct StoredVersion {
    pub version: Version,
    pub loss: Loss,
    pub length: u64,
    pub digest: Digest,
    /// Encoded with the slow, tight settings.
    pub refined: bool,
    /// What it takes of the store's capacity.
    pub(super) weight: u64,
    pub(super) memory: ArcSwapOption<Bytes>,
    pub(super) file: FileState,
    pub(super) kept: Mutex<Option<Box<KeptFile>>>,
    /// Counted in memory's hot part.
    pub(super) hot: AtomicBool,
    /// Hits from disk, toward a place in memory.
    pub(super) earned: AtomicU8,
    /// It was unpacked for one request, so nothing should be kept for it.
    pub(super) is_transient: AtomicBool,
    /// A bit for each [`Recency`].
    touched: AtomicU8,
}

/// What a version has only while it is being used. A use sets these, and each is cleared alone.
#[derive(Clone, Copy)]
pub(super) enum Recency {
    Body = 1,
    File = 2,
    Expanded = 4,
    /// Only a visitor's hit sets this one, and not the fill or a transcode.
    Hit = 8,
}

/// A version's file, verified and open.
#[derive(Debug)]
pub(super) struct KeptFile {
    pub file: Arc<OpenFile>,
    pub body: Range<u64>,
    pub seen_cached: Instant,
}

impl StoredVersion {
    pub(super) fn with_body(meta: BodyMeta, weight: u64, body: Bytes) -> Arc<Self> {
        Arc::new(Self::new(meta, weight, Some(Arc::new(body))))
    }

    /// `head` is when the head in its file was received, if that is known.
    pub(super) fn on_disk(
        meta: BodyMeta,
        weight: u64,
        format: FormatVersion,
        head: Option<Moment>,
    ) -> Arc<Self> {
        let held = Self::new(meta, weight, None);
        held.file.set(File::Written);
        held.file.describe(format, head);
        Arc::new(held)
    }

    fn new(meta: BodyMeta, weight: u64, body: Option<Arc<Bytes>>) -> Self {
        let BodyMeta { version, loss, refined, length, digest } = meta;
        Self {
            version,
            loss,
            length,
            digest,
            refined,
            weight,
            memory: ArcSwapOption::new(body),
            file: FileState::default(),
            kept: Mutex::default(),
            hot: AtomicBool::new(false),
            earned: AtomicU8::new(0),
            is_transient: AtomicBool::new(false),
            touched: AtomicU8::new(0),
        }
    }

    /// The body, unless it must be read from disk.
    pub fn in_memory(&self) -> Option<Bytes> {
        self.touch(!(Recency::Hit as u8));
        self.memory.load().as_deref().cloned()
    }

    pub fn replica(&self) -> Replica {
        Replica { version: self.version, bytes: self.weight, loss: self.loss }
    }

    pub(super) fn meta(&self) -> BodyMeta {
        let Self { version, loss, refined, length, digest, .. } = *self;
        BodyMeta { version, loss, refined, length, digest }
    }

    pub(super) fn note_hit(&self) {
        self.touch(u8::MAX);
    }

    pub(super) fn is_touched(&self, purpose: Recency) -> bool {
        self.touched.load(Relaxed) & purpose as u8 != 0
    }

    /// Whether it has been used since the last call for this purpose.
    pub(super) fn take_touch(&self, purpose: Recency) -> bool {
        self.touched.fetch_and(!(purpose as u8), Relaxed) & purpose as u8 != 0
    }

    /// Answers that are under way keep the file open until they end.
    pub(super) fn close_file(&self) {
        let kept = self.kept.lock().take();
        drop(kept);
    }

    fn touch(&self, bits: u8) {
        // Reading first keeps a popular entry's cache line shared between cores.
        if self.touched.load(Relaxed) & bits != bits {
            self.touched.fetch_or(bits, Relaxed);
        }
    }
}

#[derive(Debug)]
pub(super) struct FileState {
    stage: AtomicU8,
    format: AtomicU8,
    head: AtomicI64,
    /// The writer has yet to give the file a newer head.
    pub is_renewing: AtomicBool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum File {
    Absent,
    Queued,
    Written,
}

impl Default for FileState {
    fn default() -> Self {
        Self {
            stage: AtomicU8::new(File::Absent as u8),
            format: AtomicU8::new(FormatVersion::CURRENT as u8),
            head: AtomicI64::new(Self::UNKNOWN_HEAD),
            is_renewing: AtomicBool::new(false),
        }
    }
}

impl FileState {
    const UNKNOWN_HEAD: i64 = i64::MIN;

    pub fn get(&self) -> File {
        [File::Absent, File::Queued, File::Written][usize::from(self.stage.load(Relaxed))]
    }

    pub fn set(&self, file: File) {
        self.stage.store(file as u8, Relaxed);
    }

    /// The file's format, which decides its name.
    pub fn format(&self) -> FormatVersion {
        FormatVersion::numbered(self.format.load(Relaxed).into()).unwrap_or(FormatVersion::CURRENT)
    }

    /// When the head in the file was received. The object's may be newer.
    pub fn head(&self) -> Option<Moment> {
        Some(self.head.load(Relaxed)).filter(|&head| head != Self::UNKNOWN_HEAD).map(Moment)
    }

    pub fn describe(&self, format: FormatVersion, head: Option<Moment>) {
        self.format.store(format as u8, Relaxed);
        self.head.store(head.map_or(Self::UNKNOWN_HEAD, |head| head.0), Relaxed);
    }
}
