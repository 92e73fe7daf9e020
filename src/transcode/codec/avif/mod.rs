//! AVIF: AV1 pictures in a HEIF container.
//!
//! `heif` lists a file's items, and `container` works out which of them make its picture. `pixels`
//! puts those together, with `dav1d` to read the AV1 streams, `aom` to write them and `yuv` for
//! their colours. `halve` is a short cut for a result of half the size or less. A build without the
//! `avif` feature has only the first two, so it still knows an AVIF and judges its size.

#[cfg(feature = "avif")]
mod aom;
mod container;
#[cfg(feature = "avif")]
mod dav1d;
#[cfg(feature = "avif")]
mod halve;
mod heif;
#[cfg(feature = "avif")]
mod pixels;
#[cfg(feature = "avif")]
mod yuv;

use super::common::Codec;
use crate::model::Format;
use crate::transcode::error::TranscodeError;

#[cfg(feature = "avif")]
pub const CODEC: Codec = Codec {
    describe: || {
        let (decoder, encoder) = (env!("RAV1D_VERSION"), aom::version());
        format!("AVIF: rav1d {decoder} and libaom {encoder}, {}", env!("AOM_SIMD"))
    },
    read_header: container::read_header,
    decode: Some(pixels::decode),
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
    sniff: container::sniff,
    read_header: |bytes, header| {
        // The size is still wanted, and any damage is beside the point.
        _ = container::read_header(bytes, header);
        Err(TranscodeError::Unsupported("AVIF in a build without the `avif` feature"))
    },
    decode: None,
    subframes: None,
    strip: container::strip,
    encoding: None,
};
