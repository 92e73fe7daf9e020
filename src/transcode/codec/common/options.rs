//! What an encoder is told.

use crate::model::{Format, Size};
use crate::transcode::error::Result;
use crate::transcode::job::Effort;
use crate::transcode::metadata::colour_space::{Gamma, Gamut};
use crate::transcode::raster::Raster;

/// How to write a picture, and the metadata to write with it.
#[derive(Clone, Copy, Debug)]
pub struct EncodeOptions<'a> {
    pub format: Format,
    /// It runs from 1 to 100, on the format's own scale.
    pub quality: u8,
    pub effort: Effort,
    /// The picture has flat colours or text, which a lossy codec would smear.
    pub graphic: bool,
    /// JPEG and AVIF keep colour at full resolution, whatever the quality.
    pub full_chroma: bool,
    pub exif: Option<&'a [u8]>,
    /// The samples are not sRGB but have this gamma. Only PNG can say so.
    pub gamma: Option<Gamma>,
    /// What the samples are in, which the file has to say unless it is sRGB.
    pub gamut: Gamut,
}

/// How to write an animation.
#[derive(Clone, Copy, Debug)]
pub struct AnimationOptions<'a> {
    pub spec: AnimationSpec,
    pub encoding: EncodeOptions<'a>,
    pub fidelity: Fidelity,
    /// A file of more bytes than this is of no use.
    pub budget: u64,
}

/// What has to be known of an animation before its first frame is written.
#[derive(Clone, Copy, Debug)]
pub struct AnimationSpec {
    pub size: Size,
    pub frames: u32,
    /// How often it plays. Zero is for ever.
    pub plays: u32,
    /// Some frame has a pixel that is not opaque.
    pub transparent: bool,
}

/// What an animation's encoder may lose. Each format heeds the fields that mean something to it.
#[derive(Clone, Copy, Debug)]
pub struct Fidelity {
    /// A pixel is not stored again until one of its samples has moved by more than this.
    pub tolerance: u8,
    /// The root mean square error that a palette may have, in 8-bit steps.
    pub palette_error: f32,
    /// An APNG has no palette at all.
    pub full_colour: bool,
    /// The quality of a WebP's lossy frames, or `None` if it is to have none.
    pub lossy_quality: Option<u8>,
    /// A WebP's frame is lossless if that weighs at most this many times as much as a lossy one.
    /// With `None`, only small frames are tried both ways.
    pub lossless_margin: Option<f32>,
}

/// One whole frame, in RGBA.
pub struct Frame {
    pub raster: Raster,
    /// How long it shows, in milliseconds.
    pub delay: u32,
}

pub type Frames<'a> = Box<dyn Iterator<Item = Result<Frame>> + 'a>;

/// Starts an animation's frames from the beginning. An encoder may need more than one pass.
pub type FrameSource<'a, 'b> = dyn Fn() -> Result<Frames<'b>> + 'a;

impl EncodeOptions<'_> {
    /// The quality from which halving the colour would be the greater loss.
    pub const FULL_CHROMA: u8 = 90;

    /// Returns the options for a quick encoding of a photo, with no metadata.
    pub fn new(format: Format, quality: u8) -> Self {
        Self {
            format,
            quality,
            effort: Effort::Fast,
            graphic: false,
            full_chroma: false,
            exif: None,
            gamma: None,
            gamut: Gamut::Srgb,
        }
    }

    /// Returns whether JPEG and AVIF keep colour at full resolution.
    pub fn has_full_chroma(&self) -> bool {
        self.graphic || self.full_chroma || self.quality >= Self::FULL_CHROMA
    }

    /// Returns whether this is a graphic, in a format and at a quality that do not smear it.
    pub fn is_lossless_graphic(&self) -> bool {
        self.graphic
            && (matches!(self.format, Format::Png | Format::Gif)
                || (self.format, self.quality) == (Format::Webp, 100))
    }
}

impl AnimationOptions<'_> {
    /// Returns whether a file, or as much of it as has been written, is within the budget.
    pub fn allows(&self, file: &[u8]) -> bool {
        file.len() as u64 <= self.budget
    }
}
