//! JPEG. `segments` reads the file's structure, and `libjpeg` wraps mozjpeg for the pixels.
//! `entropy` does the slowest part of decoding in mozjpeg's place, through `scans.c`.

mod entropy;
mod libjpeg;
mod segments;

pub use self::libjpeg::decode_arriving;
use super::common::{Codec, EncodeOptions, Encoding, Sniff, describe_simd};
use crate::model::Format;
use crate::transcode::job::Effort;

pub const CODEC: Codec = Codec {
    format: Format::Jpeg,
    describe: || {
        format!("JPEG: mozjpeg-sys {}, {}", libjpeg::version(), describe_simd(libjpeg::has_simd()))
    },
    sniff: |prefix| Sniff::by_signature(prefix, &[b"\xff\xd8\xff"], Format::Jpeg),
    read_header: segments::read_header,
    decode: Some(libjpeg::decode),
    subframes: None,
    strip: |bytes, header| {
        segments::with_exif(header.without_metadata(bytes), header.kept_exif().as_deref())
    },
    encoding: Some(Encoding {
        still: |raster, options| {
            let file = libjpeg::encode(raster, options)?;
            Ok(segments::with_exif(
                segments::with_profile(file, options.gamut.profile()),
                options.exif,
            ))
        },
        indexed: None,
        animation: None,
        cost,
    }),
};

fn cost(options: &EncodeOptions, alpha: bool) -> (u64, u64) {
    (if options.effort == Effort::Tight || alpha { 16 } else { 10 }, 5)
}
