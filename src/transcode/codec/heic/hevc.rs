//! Decodes HEVC pictures, with the `heic-rs` crate.
//!
//! Only the crate's decoder is used. Its reader of the container does not heed the range and the
//! matrix that a stream states, which is where a phone's photo has them.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::panic::resume_unwind;
use std::{iter, thread};

use heic_rs::ChromaFormat;
use heic_rs::hevc::{self, Frame};

use super::parameters::{Configuration, StreamDescription};
use crate::model::Size;
use crate::transcode::codec::common::{ByteReader, Decoded, ImageHeader, WRONG_SIZE};
use crate::transcode::codec::heif::compose::{self, TileDecoder};
use crate::transcode::codec::heif::container::{Tile, TileGrid};
use crate::transcode::codec::heif::planes::{Plane, Planes};
use crate::transcode::cores;
use crate::transcode::error::{Result, TranscodeError};

/// A stream may be this much wider and taller than its item, since it is coded in whole blocks.
const MOST_PADDING: u32 = 64;

pub fn decode(bytes: &[u8], header: &ImageHeader, _shrink: u32) -> Result<Decoded> {
    let decoders = [false, true].map(|is_alpha| Hevc { is_alpha, ready: VecDeque::new() });
    compose::still(bytes, header, decoders)
}

struct Hevc {
    is_alpha: bool,
    /// The next tiles, which were decoded side by side.
    ready: VecDeque<(Frame, StreamDescription)>,
}

impl TileDecoder for Hevc {
    fn decode(
        &mut self,
        grid: &TileGrid,
        index: usize,
        take: impl FnOnce(&Planes) -> Result<()>,
    ) -> Result<()> {
        if self.ready.is_empty() {
            let end = grid.tiles.len().min(index + cores::threads_for(grid.size));
            self.ready = decode_together(&grid.tiles[index..end], grid.tile)?;
        }
        let (frame, stream) = self.ready.pop_front().ok_or(TranscodeError::Truncated)?;
        // Encoders leave the range of an alpha stream unstated, and fill all of it.
        let full_range = stream.full_range || self.is_alpha;
        lend(&frame, grid.tile, StreamDescription { full_range, ..stream }, take)
    }
}

/// Decodes the first tile on this thread, and each other on one of its own if that can be had.
fn decode_together(tiles: &[Tile], size: Size) -> Result<VecDeque<(Frame, StreamDescription)>> {
    thread::scope(|scope| {
        let start =
            |tile| thread::Builder::new().spawn_scoped(scope, move || decode_tile(tile, size));
        let threads: Vec<_> =
            iter::once(None).chain(tiles[1..].iter().map(|tile| start(tile).ok())).collect();
        let results = threads.into_iter().zip(tiles).map(|(thread, tile)| match thread {
            Some(thread) => thread.join().unwrap_or_else(|panic| resume_unwind(panic)),
            None => decode_tile(tile, size),
        });
        results.collect()
    })
}

fn decode_tile(tile: &Tile, size: Size) -> Result<(Frame, StreamDescription)> {
    let Configuration { length_width, sets, stream } = Configuration::read(tile.configuration)?;
    let is_modest = |coded: u32, side: u32| coded <= side.saturating_add(MOST_PADDING);
    if !is_modest(stream.size.width, size.width) || !is_modest(stream.size.height, size.height) {
        return Err(WRONG_SIZE);
    }
    let (mut reader, mut units) = (ByteReader::new(&tile.stream, 0), Vec::new());
    while !reader.rest().is_empty() {
        let length = reader.be(length_width)?;
        units.push(reader.take(length as usize)?);
    }
    let frame = hevc::decode_still(&sets, &units).map_err(from_crate)?;
    frame.validate().map_err(from_crate)?;
    if frame.width < size.width || frame.height < size.height {
        return Err(WRONG_SIZE);
    }
    Ok((frame, stream))
}

/// Lends `take` the top left of a frame. The crate gives 16 bits for a sample of any depth.
fn lend(
    frame: &Frame,
    size: Size,
    stream: StreamDescription,
    take: impl FnOnce(&Planes) -> Result<()>,
) -> Result<()> {
    let wide = frame.bit_depth > 8;
    let [luma, blue, red] = [&frame.y, &frame.cb, &frame.cr].map(|samples| match wide {
        true => Cow::Borrowed(bytemuck::cast_slice(samples)),
        false => samples.iter().map(|&sample| sample as u8).collect(),
    });
    let plane = |bytes, stride: u32, (width, height): (u32, u32)| Plane {
        bytes,
        stride: (stride as usize) << u8::from(wide),
        width: width as usize,
        height: height as usize,
        wide,
    };
    let chroma_size = frame.chroma.chroma_size(size.width, size.height);
    take(&Planes {
        luma: plane(&luma, frame.y_stride, (size.width, size.height)),
        chroma: (frame.chroma != ChromaFormat::Monochrome)
            .then(|| [&blue, &red].map(|bytes| plane(bytes, frame.c_stride, chroma_size))),
        depth: frame.bit_depth.into(),
        primaries: stream.primaries,
        transfer: stream.transfer,
        matrix: stream.matrix,
        full_range: stream.full_range,
    })
}

/// Tells a coding tool that the crate lacks from damage in the file.
fn from_crate(error: heic_rs::Error) -> TranscodeError {
    match error {
        heic_rs::Error::Unsupported(_) => TranscodeError::refused("heic-rs")(error),
        _ => TranscodeError::decoder("heic-rs")(error),
    }
}
