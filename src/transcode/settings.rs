//! The transcoder's settings, and the limits that they put on a picture.
//!
//! Every limit is judged before any pixel is decoded, since a tiny file can declare a huge picture.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::codec::common::ImageHeader;
use super::error::{Result, TranscodeError};
use crate::model::{Format, Size};

/// The size of the pool, and what it may do with a picture. Every worker gets a copy, so nothing
/// secret belongs here.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TranscodeSettings {
    /// The workers for visitors' jobs. One more, at the lowest priority, does background work.
    pub threads: usize,
    /// The jobs of each urgency that may wait.
    pub queue: usize,
    /// The bytes of pixels and codec state that all running jobs together may hold.
    pub memory: u64,
    /// How long a job may run.
    pub max_time: Duration,
    pub limits: PictureLimits,
    pub keep_copyright: bool,
}

/// How large a picture may be. The pixels of an animation are those of all its frames together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PictureLimits {
    /// The most pixels in a source.
    pub pixels: u64,
    pub frames: u32,
    /// The most pixels in a result.
    pub output_pixels: u64,
}

impl TranscodeSettings {
    /// Returns the memory past which a worker is ended: all that jobs may hold, and its own buffers.
    pub(super) fn most_resident(&self) -> u64 {
        self.memory.saturating_add(128 << 20)
    }

    /// Refuses a source whose decoding alone could never get its memory.
    pub(super) fn admit_decoding(&self, needed: u64) -> Result<()> {
        let limit = self.memory;
        if needed > limit { Err(TranscodeError::SourceMemory { needed, limit }) } else { Ok(()) }
    }

    /// Refuses a job that could never get its memory.
    pub(super) fn admit_job(&self, needed: u64) -> Result<()> {
        let limit = self.memory;
        if needed > limit { Err(TranscodeError::OutputMemory { needed, limit }) } else { Ok(()) }
    }
}

impl Default for PictureLimits {
    fn default() -> Self {
        Self { pixels: 150_000_000, frames: 1_000, output_pixels: 64_000_000 }
    }
}

impl PictureLimits {
    /// Refuses a source that is past a limit. The header may be that of its first bytes only.
    pub(super) fn admit_source(&self, header: &ImageHeader) -> Result<()> {
        self.admit(header.format, header.coded, header.frames)
    }

    /// Refuses a picture that is past a limit.
    pub(super) fn admit(&self, format: Format, size: Size, frames: u32) -> Result<()> {
        // An SVG's size costs nothing. It has pixels only once it is drawn, at the result's size.
        let is_drawn = format == Format::Svg;
        let pixels = if is_drawn { 0 } else { total_pixels(size, frames) };
        if frames > self.frames.max(1) {
            Err(TranscodeError::TooManyFrames { found: frames, limit: self.frames.max(1) })
        } else if pixels > self.pixels {
            Err(TranscodeError::TooManyPixels { found: pixels, limit: self.pixels })
        } else {
            Ok(())
        }
    }

    /// Refuses a result that is past the limit.
    pub(super) fn admit_result(&self, canvas: Size, frames: u32) -> Result<()> {
        let (found, limit) = (total_pixels(canvas, frames), self.output_pixels);
        if found > limit { Err(TranscodeError::OutputPixels { found, limit }) } else { Ok(()) }
    }
}

fn total_pixels(size: Size, frames: u32) -> u64 {
    size.pixels().saturating_mul(frames.max(1).into())
}
