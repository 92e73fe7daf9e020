//! JPEG XL, which we read and never write.
//!
//! `codestream` has the `jxl` crate read the header and the pixels. A file is that stream alone, or
//! boxes that hold it, among which `container` finds the metadata.

mod codestream;
mod container;

use super::common::{Codec, Sniff, describe_simd};
use crate::model::Format;

pub const CODEC: Codec = Codec {
    format: Format::Jxl,
    describe: || {
        format!("JXL: jxl {}, read only, {}", env!("JXL_VERSION"), describe_simd(HAS_SIMD))
    },
    sniff: |prefix| Sniff::by_signature(prefix, &[b"\xff\x0a", container::SIGNATURE], Format::Jxl),
    read_header: |bytes, header| {
        codestream::read_header(bytes, header)?;
        container::read_header(bytes, header);
        Ok(())
    },
    decode: Some(codestream::still),
    subframes: Some(codestream::subframes),
    strip: container::strip,
    encoding: None,
};

const HAS_SIMD: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));
