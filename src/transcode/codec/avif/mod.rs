//! AVIF: AV1 pictures in a HEIF container.
//!
//! `heif` reads the container of a still picture, and `sequence` that of an animation. `pixels` has
//! `dav1d` read their AV1 streams, and writes a picture with `yuv` and `aom`. `halve` is a short cut
//! for a result of half the size or less. A build without the `avif` feature reads only the
//! containers, so it still knows an AVIF and judges its size.

#[cfg(feature = "avif")]
mod aom;
#[cfg(feature = "avif")]
mod dav1d;
#[cfg(feature = "avif")]
mod halve;
#[cfg(feature = "avif")]
mod pixels;
mod sequence;
#[cfg(feature = "avif")]
mod yuv;

use super::common::{Codec, ImageHeader};
use super::heif::container;
use crate::model::Format;
use crate::transcode::error::{Result, TranscodeError};

#[cfg(feature = "avif")]
pub const CODEC: Codec = Codec {
    describe: || {
        let (decoder, encoder) = (env!("RAV1D_VERSION"), aom::version());
        format!("AVIF: rav1d {decoder} and libaom {encoder}, {}", env!("AOM_SIMD"))
    },
    read_header,
    decode: Some(pixels::decode),
    subframes: Some(pixels::subframes),
    encoding: Some(super::common::Encoding {
        still: pixels::encode,
        indexed: None,
        animation: None,
        cost: |options, alpha| (if alpha || options.has_full_chroma() { 34 } else { 22 }, 70),
    }),
    ..WITHOUT_LIBAOM
};

#[cfg(not(feature = "avif"))]
pub const CODEC: Codec = WITHOUT_LIBAOM;

const WITHOUT_LIBAOM: Codec = Codec {
    format: Format::Avif,
    describe: || "AVIF: not built in".to_owned(),
    sniff: |prefix| container::sniff(prefix, &[b"avif", b"avis"], Format::Avif),
    read_header: |bytes, header| {
        // The size is still wanted, and any damage is beside the point.
        _ = read_header(bytes, header);
        Err(TranscodeError::Unsupported("AVIF in a build without the `avif` feature"))
    },
    decode: None,
    subframes: None,
    strip: super::heif::metadata::strip,
    encoding: None,
};

fn read_header(bytes: &[u8], header: &mut ImageHeader) -> Result<()> {
    let configuration = if sequence::is_sequence(bytes) {
        sequence::read_header(bytes, header)?
    } else {
        container::read_header(bytes, b"av01", header)?.colour.tiles[0].configuration
    };
    header.deep = configuration.get(2).is_some_and(|flags| flags & 0x40 != 0);
    // The stream may be deeper than its container says, so the worst is allowed for. An animation's
    // decoder also keeps up to eight earlier frames.
    let earlier_frames = if header.animated { 8 * (6 + 2 * u64::from(header.alpha)) } else { 0 };
    header.bytes_per_pixel = earlier_frames + if header.deep { 22 } else { 14 };
    header.nanos_per_pixel = 20;
    Ok(())
}
