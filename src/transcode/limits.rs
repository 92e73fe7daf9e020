//! How large a picture may be. Every limit is judged before any pixel is decoded.

use super::container::Header;
use crate::model::{Size, Unfit};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Of a source; of all its frames together, for an animation.
    pub pixels: u64,
    pub frames: u32,
    /// Of a result; of all its frames together, for an animation.
    pub output_pixels: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { pixels: 150_000_000, frames: 1_000, output_pixels: 64_000_000 }
    }
}

impl Limits {
    pub(super) fn admit_source(&self, header: &Header) -> Result<(), Unfit> {
        if header.frames > self.frames.max(1) {
            Err(Unfit::Frames)
        } else if total(header.coded, header.frames) > self.pixels {
            Err(Unfit::Pixels)
        } else {
            Ok(())
        }
    }

    pub(super) fn admit_result(&self, canvas: Size, frames: u32) -> Result<(), Unfit> {
        if total(canvas, frames) > self.output_pixels { Err(Unfit::OutputSize) } else { Ok(()) }
    }
}

fn total(size: Size, frames: u32) -> u64 {
    size.pixels().saturating_mul(frames.max(1).into())
}
