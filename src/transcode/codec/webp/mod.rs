//! WebP. `riff` reads and writes the container, and `libwebp` codes one still picture at a time.
//!
//! `animation` joins the two. It does not use libwebp's own animation encoder, which merges equal
//! frames and so changes their number.

mod animation;
mod libwebp;
mod riff;

use self::libwebp::Compression;
use super::common::{Codec, Decoded, EncodeOptions, Encoding, ImageHeader, Sniff, describe_simd};
use crate::model::Format;
use crate::transcode::error::Result;
use crate::transcode::job::Effort;
use crate::transcode::raster::Raster;

pub const CODEC: Codec = Codec {
    format: Format::Webp,
    describe: || {
        format!("WebP: libwebp {}, {}", libwebp::version(), describe_simd(libwebp::HAS_SIMD))
    },
    sniff: |prefix| Sniff::by_signature(prefix, &[b"RIFF????WEBP"], Format::Webp),
    read_header: riff::read_header,
    decode: Some(decode),
    subframes: Some(animation::subframes),
    strip: |bytes, header| {
        riff::finish(header.without_metadata(bytes), header.kept_exif().as_deref(), header.coded)
    },
    encoding: Some(Encoding {
        still: encode,
        indexed: None,
        animation: Some(animation::encode),
        cost,
    }),
};

fn decode(bytes: &[u8], header: &ImageHeader, _shrink: u32) -> Result<Decoded> {
    let raster = libwebp::decode(bytes, header.coded, header.alpha)?;
    // Every lossless file is decoded with alpha, and most are opaque. Those resize faster without
    // it.
    Ok(Decoded::new(if header.lossless { raster.without_unused_alpha() } else { raster }, header))
}

fn encode(raster: &Raster, options: &EncodeOptions) -> Result<Vec<u8>> {
    let compression = if options.is_lossless_graphic() {
        Compression::Lossless
    } else {
        Compression::Lossy(options.quality)
    };
    let file = libwebp::encode(raster, compression, options.effort)?;
    let file = riff::with_profile(file, options.gamut.profile(), raster.size());
    Ok(riff::finish(file, options.exif, raster.size()))
}

fn cost(options: &EncodeOptions, alpha: bool) -> (u64, u64) {
    if options.is_lossless_graphic() {
        (44, 80)
    } else {
        (if options.effort == Effort::Tight || alpha { 20 } else { 8 }, 40)
    }
}
