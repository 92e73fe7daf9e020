//! Turns files into pixels and back.
//!
//! Each format has a module that defines one [`Codec`], and [`CODECS`] lists them. Nothing else in
//! the transcoder names a format's module, so a new format is a new file and a line in that table.
//! `common` holds what the formats share, the definition of [`Codec`] included, and `heif` the
//! container that AVIF and HEIC share.
//!
//! Chromium is the judge of what a file shows. What it overlooks, such as a missing end marker, the
//! codecs overlook too. A file that lacks some of its pixels is an error, so that it is passed on
//! as it came and each browser makes of it what it can.

mod avif;
mod bmp;
pub mod common;
mod gif;
mod heic;
mod heif;
mod jpeg;
mod jxl;
mod png;
mod svg;
mod tiff;
mod webp;

use std::time::Duration;

use bytes::Bytes;

use self::common::{
    AnimationOptions, Codec, Compositor, Decoded, EncodeOptions, Encoding, FrameSource,
    ImageHeader, Sniff,
};
use super::error::{Result, TranscodeError};
use super::job::Effort;
use super::ops::resize;
use super::palette::Indexed;
use super::raster::Raster;
use crate::model::{Format, Size};

/// Every format that we know.
static CODECS: &[Codec] = &[
    jpeg::CODEC,
    webp::CODEC,
    avif::CODEC,
    png::CODEC,
    gif::CODEC,
    tiff::CODEC,
    bmp::CODEC,
    heic::CODEC,
    jxl::CODEC,
    svg::CODEC,
];

/// The largest factor by which a decoder can reduce a picture as it decodes.
pub const MOST_SHRINK: u32 = 8;

/// Returns a line for each codec, with its library and its vector code, for `rendition --version`.
pub fn codecs() -> String {
    let resizer = format!("resizing: SIMD on this CPU: {}", resize::instruction_set());
    CODECS.iter().map(|codec| (codec.describe)()).chain([resizer]).collect::<Vec<_>>().join("\n")
}

/// Opens the files that codecs may need later, for a process that is about to lose the right to.
#[cfg(target_os = "linux")]
pub fn prepare() {
    std::sync::LazyLock::force(&svg::fonts::FILES);
}

/// Tells a picture other than an SVG by its first bytes, of which it never needs more than 256.
pub fn sniff(prefix: &[u8]) -> Sniff {
    CODECS
        .iter()
        .filter(|codec| codec.format != Format::Svg)
        .map(|codec| (codec.sniff)(prefix))
        .find(|sniff| *sniff != Sniff::Other)
        .unwrap_or(Sniff::Other)
}

/// Tells an SVG too. That can take kilobytes, for which no page or feed should have to wait.
pub fn sniff_with_svg(prefix: &[u8]) -> Sniff {
    match sniff(prefix) {
        Sniff::Other => (svg::CODEC.sniff)(prefix),
        found => found,
    }
}

/// Reads what a file says of itself, from as much of it as has arrived, without decoding a pixel.
///
/// It returns `None` for what is not a picture. A header with an error still holds all that was
/// read before the error, which is how the limits are judged from a file's first bytes.
pub fn read_header(bytes: &[u8]) -> Option<ImageHeader> {
    let Sniff::Picture(format) = sniff_with_svg(bytes) else { return None };
    let mut header = ImageHeader::new(format);
    let outcome = codec(format).and_then(|codec| (codec.read_header)(bytes, &mut header));
    header.error = match outcome {
        Err(error) => Some(error),
        Ok(()) if header.coded.pixels() == 0 || header.frames == 0 => {
            Some(TranscodeError::Malformed("it has no pixels"))
        }
        Ok(()) => None,
    };
    Some(header)
}

/// Decodes a still picture, or one frame of an animation. It is reduced by `shrink` if
/// `header.shrinks`, and otherwise by at most that.
pub fn decode(bytes: &[u8], header: &ImageHeader, frame: u32, shrink: u32) -> Result<Decoded> {
    match codec(header.format)?.decode {
        Some(decode) if !header.animated => decode(bytes, header, shrink),
        _ => decode_frames(bytes, header)?.into_frame(frame),
    }
}

/// Decodes a file from its `start` and the pieces that follow it, as they come. Only JPEG can.
pub fn decode_arriving(
    start: &[u8],
    rest: &mut dyn Iterator<Item = Bytes>,
    header: &ImageHeader,
    shrink: u32,
) -> Result<Decoded> {
    match header.format {
        Format::Jpeg => jpeg::decode_arriving(start, rest, header, shrink),
        _ => Err(TranscodeError::Unsupported("decoding this format as it arrives")),
    }
}

/// Starts to decode an animation. The caller must ask for no more frames than the header counted.
pub fn decode_frames<'a>(bytes: &'a [u8], header: &'a ImageHeader) -> Result<Compositor<'a>> {
    let subframes = codec(header.format)?.subframes.ok_or(NO_ANIMATION)?;
    Ok(Compositor::new(header, subframes(bytes, header)?))
}

/// Returns a file without any metadata but its colour profile, its orientation and the copyright
/// that is in `header`. Its pixels are not encoded again.
pub fn strip(bytes: &[u8], header: &ImageHeader) -> Vec<u8> {
    codec(header.format).map_or_else(|_| bytes.to_vec(), |codec| (codec.strip)(bytes, header))
}

/// Returns a format's encoders, or an error if this build only reads it.
pub fn encoding(format: Format) -> Result<&'static Encoding> {
    codec(format)?.encoding.as_ref().ok_or(TranscodeError::Unsupported("writing this format"))
}

/// Writes a still picture.
pub fn encode(raster: &Raster, options: &EncodeOptions) -> Result<Vec<u8>> {
    (encoding(options.format)?.still)(raster, options)
}

/// Writes a still picture that has a palette.
pub fn encode_indexed(indexed: &Indexed, options: &EncodeOptions) -> Result<Vec<u8>> {
    match encoding(options.format)?.indexed {
        Some(encode_indexed) => encode_indexed(indexed, options),
        None => encode(&indexed.to_raster(), options),
    }
}

/// Writes an animation, or returns `None` as soon as it is past `options.budget`.
pub fn encode_animation(
    frames: &FrameSource,
    options: &AnimationOptions,
) -> Result<Option<Vec<u8>>> {
    let file = encoding(options.encoding.format)?.animation.ok_or(NO_ANIMATION)?(frames, options)?;
    Ok(file.filter(|file| options.allows(file)))
}

/// Returns the most bytes that decoding holds, and about how long it takes.
pub fn decoding_cost(header: &ImageHeader, shrink: u32) -> (u64, Duration) {
    // The cap keeps the sums far from overflowing, whatever the limits are set to.
    let pixels = header.coded.pixels().min(1 << 40);
    let channels = if header.alpha { 4 } else { header.channels.count() as u64 };
    let result = header.shrunk_size(shrink).pixels().min(pixels) * channels;
    let rows = 64 * u64::from(header.coded.width);
    let composing = if header.frames > 1 { Compositor::BYTES_PER_PIXEL } else { 0 };
    let time = Duration::from_nanos(
        (pixels * header.nanos_per_pixel).saturating_mul(header.frames.into()),
    );
    let held = pixels * (header.bytes_per_pixel + composing) + header.fixed_bytes;
    (result + held + rows + (1 << 20), time)
}

/// Returns the same for encoding, with the rasters that lead up to it.
pub fn encoding_cost(
    canvas: Size,
    frames: u32,
    alpha: bool,
    options: &EncodeOptions,
) -> (u64, Duration) {
    let (bytes, nanos) =
        encoding(options.format).map_or((0, 0), |encoding| (encoding.cost)(options, alpha));
    // An animation also holds the screen, and the patch that it is writing.
    let bytes = if frames > 1 { bytes + 12 } else { bytes };
    let pixels = canvas.pixels().min(1 << 40);
    let all_frames = pixels.saturating_mul(frames.into()).min(1 << 48);
    let time = Duration::from_nanos(
        all_frames * nanos * if options.effort == Effort::Tight { 8 } else { 1 },
    );
    (pixels * bytes + 2 * (all_frames - pixels) + (8 << 20), time)
}

const NO_ANIMATION: TranscodeError = TranscodeError::Unsupported("animation in this format");

fn codec(format: Format) -> Result<&'static Codec> {
    CODECS
        .iter()
        .find(|codec| codec.format == format)
        .ok_or(TranscodeError::Unsupported("this format"))
}
