//! HEIC: HEVC pictures in a HEIF container, which we read and never write.
//!
//! `heif` reads the container, and `hevc` has the `heic-rs` crate decode each tile. `parameters`
//! reads what that crate does not tell of a stream. A build without the `heic` feature lacks only
//! `hevc`, so it still knows a HEIC and judges its size.

#[cfg(feature = "heic")]
mod hevc;
mod parameters;

use self::parameters::Configuration;
use super::common::{Codec, ImageHeader};
use super::heif::{container, metadata};
use crate::model::Format;
use crate::transcode::cores;
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::metadata::colour_space::ColourSpace;

pub const CODEC: Codec = Codec {
    format: Format::Heic,
    describe: || match cfg!(feature = "heic") {
        true => format!("HEIC: heic-rs {}, read only, no SIMD", env!("HEIC_RS_VERSION")),
        false => "HEIC: not built in".to_owned(),
    },
    sniff: |prefix| container::sniff(prefix, &[b"heic", b"heix"], Format::Heic),
    read_header: |bytes, header| {
        // The size is wanted even where there is no decoder.
        let outcome = read_header(bytes, header);
        if cfg!(feature = "heic") { outcome } else { Err(NOT_BUILT) }
    },
    #[cfg(feature = "heic")]
    decode: Some(hevc::decode),
    #[cfg(not(feature = "heic"))]
    decode: None,
    subframes: None,
    strip: metadata::strip,
    encoding: None,
};

const NOT_BUILT: TranscodeError =
    TranscodeError::Unsupported("HEIC in a build without the `heic` feature");

fn read_header(bytes: &[u8], header: &mut ImageHeader) -> Result<()> {
    let picture = container::read_header(bytes, b"hvc1", header)?;
    let stream = Configuration::read(picture.colour.tiles[0].configuration)?.stream;
    if header.space == ColourSpace::Srgb {
        header.space = ColourSpace::Cicp { primaries: stream.primaries, transfer: stream.transfer };
    }
    header.deep = stream.depth > 8;
    // The crate holds 3 bytes for each pixel of a tile, several times over, and each thread has one.
    let grids = [Some(&picture.colour), picture.alpha.as_ref()].into_iter().flatten();
    let at_once = grids.map(|grid| {
        grid.tile.pixels().min(1 << 40) * grid.tiles.len().min(cores::MOST_THREADS) as u64
    });
    header.fixed_bytes = 14 * at_once.max().unwrap_or(0);
    header.bytes_per_pixel = 8 * u64::from(header.deep) + 4 * u64::from(header.crop.is_some());
    header.nanos_per_pixel = 30;
    Ok(())
}
