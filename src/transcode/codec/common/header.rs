//! What a file says of itself, and what a decoder makes of it.

use std::ops::Range;

use crate::model::{Digest, Format, Original, Size};
use crate::transcode::error::TranscodeError;
use crate::transcode::metadata::colour_space::{ColourSpace, Gamut};
use crate::transcode::metadata::copyright::Copyright;
use crate::transcode::metadata::exif::{self, Ifd};
use crate::transcode::metadata::orientation::Orientation;
use crate::transcode::ops::colour;
use crate::transcode::raster::{Area, Channels, Raster};

/// The error for a decoder that finds another size than the one by which the limits were judged.
pub const WRONG_SIZE: TranscodeError =
    TranscodeError::Malformed("its pixels are not of the size that it declares");

/// All that is known of a file without decoding a pixel.
#[derive(Clone, Debug)]
pub struct ImageHeader {
    pub format: Format,
    /// Why the file cannot be decoded, if its structure shows that.
    pub error: Option<TranscodeError>,
    /// The file breaks a rule that browsers overlook. Only decoding tells whether it is whole.
    pub irregular: bool,
    /// A node encoded it, so it is no stranger's file.
    pub is_version: bool,
    /// The size as stored, before any crop or orientation.
    pub coded: Size,
    /// The part that shows, if the file crops itself.
    pub crop: Option<Area>,
    pub orientation: Orientation,
    /// It is laid out as an animation, even if that has only one frame.
    pub animated: bool,
    pub frames: u32,
    /// How often an animation plays. Zero is for ever.
    pub plays: u32,
    /// It has a way to be transparent, which it may not use.
    pub alpha: bool,
    /// Grey, RGB or CMYK, whatever its alpha.
    pub channels: Channels,
    /// It has more than 8 bits a sample.
    pub deep: bool,
    pub lossless: bool,
    pub space: ColourSpace,
    pub copyright: Copyright,
    /// Its decoder can reduce it by 2, 4 or 8, for less work than a full decode.
    pub shrinks: bool,
    /// What its decoder holds beside the pixels that it returns, for each coded pixel.
    pub bytes_per_pixel: u64,
    /// What it holds besides, whatever the size.
    pub fixed_bytes: u64,
    /// About how long its decoder takes for each coded pixel.
    pub nanos_per_pixel: u64,
    /// The bytes that stripping drops, in order.
    pub metadata: Vec<Range<usize>>,
}

/// A picture as it is stored, so not yet upright.
pub struct Decoded {
    pub raster: Raster,
    /// What the samples still have to be converted from.
    pub space: ColourSpace,
    /// Its sides are the coded ones divided by this, rounded up.
    pub shrink: u32,
}

impl ImageHeader {
    /// Returns the header of a plain still picture that has no size yet.
    pub fn new(format: Format) -> Self {
        Self {
            format,
            error: None,
            irregular: false,
            is_version: false,
            coded: Size::new(0, 0),
            crop: None,
            orientation: Orientation::default(),
            animated: false,
            frames: 1,
            plays: 1,
            alpha: false,
            channels: Channels::Rgb,
            deep: false,
            lossless: false,
            space: ColourSpace::Srgb,
            copyright: Copyright::default(),
            shrinks: false,
            bytes_per_pixel: 0,
            fixed_bytes: 0,
            nanos_per_pixel: 10,
            metadata: Vec::new(),
        }
    }

    /// Returns the size that a browser shows, after the file's own crop and orientation.
    pub fn upright_size(&self) -> Size {
        self.orientation.size(self.cropped_size())
    }

    /// Has an SVG drawn at the size at which it will show, which leaves nothing to resample. Any
    /// other picture has the size that it has.
    pub fn drawn_at(self, size: Size) -> Self {
        if self.format == Format::Svg { Self { coded: size, ..self } } else { self }
    }

    /// Returns the size of the part that shows, as it is stored.
    pub fn cropped_size(&self) -> Size {
        self.crop.map_or(self.coded, |crop| crop.size)
    }

    /// Returns the size that its decoder gives when it is asked to reduce by `shrink`.
    pub fn shrunk_size(&self, shrink: u32) -> Size {
        let shrink = if self.shrinks { shrink } else { 1 };
        Size::new(self.coded.width.div_ceil(shrink), self.coded.height.div_ceil(shrink))
    }

    /// Describes the file that this header is from, as far as that goes without its pixels.
    pub fn to_original(&self, bytes: &[u8]) -> Original {
        Original {
            digest: Digest::of(bytes),
            bytes: bytes.len() as u64,
            format: self.format,
            size: self.upright_size(),
            frames: self.frames,
            alpha: self.alpha,
            graphic: self.format == Format::Svg,
            ordinary: self.orientation.is_upright()
                && self.crop.is_none()
                && self.channels != Channels::Cmyk,
            metadata: !self.metadata.is_empty(),
            wide: colour::is_wide(&self.space, self.channels),
        }
    }

    /// Marks bytes as metadata. They must lie after all that were marked before.
    pub fn add_metadata(&mut self, range: Range<usize>) {
        match self.metadata.last_mut() {
            _ if range.is_empty() => {}
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.metadata.push(range),
        }
    }

    /// Takes the copyright from Exif, and returns the orientation that it gives.
    ///
    /// Whether that orientation counts depends on the format, and on where the Exif lies.
    pub fn read_exif(&mut self, exif: &[u8]) -> Orientation {
        let Some(directory) = Ifd::first(exif) else { return Orientation::default() };
        directory.read_copyright(&mut self.copyright);
        directory.orientation()
    }

    /// Returns the file that this header is from, less the bytes that are marked as metadata.
    pub fn without_metadata(&self, bytes: &[u8]) -> Vec<u8> {
        let starts = [0].into_iter().chain(self.metadata.iter().map(|range| range.end));
        let ends = self.metadata.iter().map(|range| range.start).chain([bytes.len()]);
        starts.zip(ends).map(|(start, end)| &bytes[start..end]).collect::<Vec<_>>().concat()
    }

    /// Returns the Exif that a stripped file keeps: its orientation and its copyright.
    pub fn kept_exif(&self) -> Option<Vec<u8>> {
        exif::write(self.orientation, &self.copyright)
    }
}

impl Decoded {
    /// Wraps pixels that are at full size and in the file's own colour space.
    pub fn new(raster: Raster, header: &ImageHeader) -> Self {
        Self { raster, space: header.space.clone(), shrink: 1 }
    }

    /// Wraps pixels that are at full size and that the decoder has converted to `gamut`.
    pub fn converted(raster: Raster, gamut: Gamut) -> Self {
        Self { raster, space: gamut.space(), shrink: 1 }
    }

    /// Converts 16-bit samples from `space`, and then narrows them.
    pub fn from_deep(size: Size, channels: Channels, samples: &[u16], space: &ColourSpace) -> Self {
        let (raster, gamut) = colour::apply_deep(size, channels, samples, space);
        Self::converted(raster, gamut)
    }

    /// Returns the narrower gamut that holds the colours which it really has.
    pub fn gamut_needed(&self) -> Gamut {
        colour::gamut_needed(&self.raster, &self.space)
    }
}
