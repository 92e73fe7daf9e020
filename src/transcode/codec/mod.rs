//! Bytes to pixels and back. Every decoder checks the size that it finds against the header that the limits
//! were judged by.

#[cfg(feature = "avif")]
mod aom;
#[cfg(feature = "avif")]
mod avif;
mod bmp;
mod gif;
mod jpeg;
mod movie;
mod png;
mod stage;
mod tiff;
mod webp;
#[cfg(feature = "avif")]
mod yuv;

use std::time::Duration;

pub use self::movie::Movie;
use super::Effort;
use super::colour::Space;
use super::container::Header;
use super::palette::{Histogram, Indexed};
use super::raster::Raster;
use crate::model::{Format, Size, Unfit};

/// A picture as it is stored: not yet upright.
#[derive(Clone)]
pub struct Decoded {
    pub raster: Raster,
    /// What the samples still have to be converted from.
    pub space: Space,
    /// Its sides are the coded ones divided by this, rounded up.
    pub shrink: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    pub format: Format,
    pub quality: u8,
    pub effort: Effort,
    pub graphic: bool,
}

/// Takes a whole frame and its delay in milliseconds, and says whether it wants the next.
pub type Viewer<'a> = dyn FnMut(&Decoded, u32) -> Result<bool, Unfit> + 'a;

/// A line for each codec, with its library and its vector code.
pub fn codecs() -> String {
    let simd = |built_in: bool| if built_in { "SIMD built in" } else { "no SIMD" };
    #[cfg(feature = "avif")]
    let avif = format!("libaom {}, {}", aom::version(), env!("AOM_SIMD"));
    #[cfg(not(feature = "avif"))]
    let avif = "not built in";
    let resizer = fast_image_resize::Resizer::new().cpu_extensions();
    [
        format!("JPEG: mozjpeg-sys {}, {}", jpeg::version(), simd(jpeg::has_simd())),
        format!("WebP: libwebp {}, {}", webp::version(), simd(webp::HAS_SIMD)),
        format!("AVIF: {avif}"),
        format!("PNG: png {}, {}", env!("PNG_VERSION"), simd(webp::HAS_SIMD)),
        format!("GIF: gif {}, no SIMD", env!("GIF_VERSION")),
        format!("TIFF: tiff {}, read only, no SIMD", env!("TIFF_VERSION")),
        format!("BMP: image {}, read only, no SIMD", env!("IMAGE_VERSION")),
        format!("resizing: fast_image_resize {}, SIMD on this CPU: {resizer:?}", env!("FAST_IMAGE_RESIZE_VERSION")),
    ]
    .join("\n")
}

/// One frame. Only JPEG heeds `shrink`.
pub fn decode(bytes: &[u8], header: &Header, frame: u32, shrink: u32) -> Result<Decoded, Unfit> {
    if header.frames > 1 || header.format == Format::Gif || (header.format == Format::Webp && webp::moves(bytes)) {
        let (mut before, mut found) = (frame, None);
        each_frame(bytes, header, &mut |decoded, _| {
            found = (before == 0).then(|| decoded.clone());
            before = before.saturating_sub(1);
            Ok(found.is_none())
        })?;
        return found.ok_or(Unfit::Undecodable);
    }
    match header.format {
        Format::Jpeg => {
            jpeg::decode(bytes, header, shrink).map(|raster| Decoded { shrink, ..Decoded::raw(raster, header) })
        }
        Format::Png => png::decode(bytes, header),
        Format::Webp => webp::decode(bytes, header.coded, header.alpha).map(|raster| Decoded::raw(raster, header)),
        #[cfg(feature = "avif")]
        Format::Avif => return avif::decode(bytes, header),
        Format::Tiff => return tiff::decode(bytes, header),
        Format::Bmp => bmp::decode(bytes, header).map(|raster| Decoded::raw(raster, header)),
        _ => return Err(Unfit::Unsupported),
    }
    .ok_or(Unfit::Undecodable)
}

/// Shows `viewer` each frame as a browser would compose it, and never more than the header counted.
pub fn each_frame(bytes: &[u8], header: &Header, viewer: &mut Viewer) -> Result<(), Unfit> {
    let mut stage = stage::Stage::new(header, viewer);
    match header.format {
        Format::Gif => gif::play(bytes, header, &mut stage),
        Format::Png => png::play(bytes, header, &mut stage),
        Format::Webp => webp::play(bytes, header, &mut stage),
        _ => None,
    };
    stage.outcome()
}

pub fn encode(raster: &Raster, tuning: &Tuning, exif: Option<Vec<u8>>) -> Result<Vec<u8>, Unfit> {
    match (tuning.format, exif) {
        (Format::Jpeg, _) => jpeg::encode(raster, tuning),
        (Format::Webp, _) => webp::encode(raster, tuning, false),
        #[cfg(feature = "avif")]
        (Format::Avif, exif) => avif::encode(raster, tuning, exif),
        _ => return encode_lossless(raster, tuning),
    }
    .ok_or(Unfit::Unsupported)
}

/// As nearly lossless as the format can be.
pub fn encode_lossless(raster: &Raster, tuning: &Tuning) -> Result<Vec<u8>, Unfit> {
    match tuning.format {
        Format::Png => png::encode(raster, tuning),
        Format::Webp => webp::encode(raster, tuning, true),
        Format::Gif => gif::encode(Histogram::of(&gif::with_hard_alpha(raster)).reduce(256)),
        _ => None,
    }
    .ok_or(Unfit::Unsupported)
}

pub fn encode_indexed(indexed: &Indexed, tuning: &Tuning) -> Result<Vec<u8>, Unfit> {
    match tuning.format {
        Format::Png => png::encode_indexed(indexed, tuning).ok_or(Unfit::Unsupported),
        _ => encode_lossless(&indexed.to_raster(), tuning),
    }
}

pub fn decoded_size(header: &Header, shrink: u32) -> Size {
    let shrink = if header.format == Format::Jpeg { shrink } else { 1 };
    Size::new(header.coded.width.div_ceil(shrink), header.coded.height.div_ceil(shrink))
}

/// The most bytes that decoding holds, and about how long it takes.
pub fn decoding_needs(header: &Header, shrink: u32) -> (u64, Duration) {
    // Kept far from overflowing, whatever the limits are set to.
    let pixels = header.coded.pixels().min(1 << 40);
    let channels = if header.alpha { 4 } else { header.channels.count() as u64 };
    let result = decoded_size(header, shrink).pixels().min(pixels) * channels;
    let rows = 64 * u64::from(header.coded.width);
    let composing = if header.frames > 1 { 12 } else { 0 };
    let nanos = match header.format {
        Format::Jpeg => 4 + header.overhead,
        Format::Avif => 20,
        _ => 10,
    };
    let time = Duration::from_nanos((pixels * nanos).saturating_mul(header.frames.into()));
    (result + pixels * (header.overhead + composing) + rows + (1 << 20), time)
}

/// The same for encoding, with the rasters that lead up to it. The figures are measured peaks, rounded up.
pub fn encoding_needs(canvas: Size, frames: u32, alpha: bool, tuning: &Tuning) -> (u64, Duration) {
    let tight = tuning.effort == Effort::Tight;
    let (bytes, nanos) = match tuning.format {
        Format::Jpeg => (if tight || alpha { 16 } else { 10 }, 5),
        Format::Avif => (if alpha || tuning.has_full_chroma() { 34 } else { 22 }, 70),
        Format::Webp if tuning.is_crisp() => (44, 80),
        Format::Webp => (if tight || alpha { 20 } else { 8 }, 40),
        _ => (20, 80),
    };
    let pixels = canvas.pixels().min(1 << 40);
    let all_frames = pixels.saturating_mul(frames.into()).min(1 << 48);
    let time = Duration::from_nanos(all_frames * nanos * if tight { 8 } else { 1 });
    (pixels * bytes + 2 * (all_frames - pixels) + (8 << 20), time)
}

impl Tuning {
    /// Whether JPEG and AVIF keep colour at full resolution.
    fn has_full_chroma(&self) -> bool {
        self.graphic || self.quality >= 90
    }

    /// A graphic in a format and at a quality that do not smear it.
    pub fn is_crisp(&self) -> bool {
        self.graphic
            && (matches!(self.format, Format::Png | Format::Gif) || (self.format, self.quality) == (Format::Webp, 100))
    }
}

impl Decoded {
    /// At full size, and with its colours as the file has them.
    fn raw(raster: Raster, header: &Header) -> Self {
        Self { raster, space: header.space.clone(), shrink: 1 }
    }

    fn converted(raster: Raster) -> Self {
        Self { raster, space: Space::Srgb, shrink: 1 }
    }
}
