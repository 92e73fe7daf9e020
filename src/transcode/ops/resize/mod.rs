//! Scales a part of a picture.
//!
//! `weights` works out what a filter takes from each pixel, `bands` makes the two passes, and
//! `kernels` has their inner loops. Alpha is premultiplied while it is filtered, so that the colour
//! of clear pixels does not bleed into their neighbours.

mod bands;
mod kernels;
#[cfg(test)]
mod tests;
mod weights;

use self::bands::Resampling;
use self::kernels::Rows;
pub use self::kernels::instruction_set;
pub use self::weights::Filter;
use self::weights::Weights;
use super::crop::Crop;
use crate::model::Size;
use crate::transcode::cores;
use crate::transcode::error::Result;
use crate::transcode::raster::{Channels, Raster};

/// Scales the part of `source` that `crop` names to the size that it names.
pub fn apply(source: &Raster, crop: &Crop, filter: Filter) -> Result<Raster> {
    let rows = Rows { bytes: source.samples(), stride: source.stride() };
    let mut resampling = resampling(rows, source.size(), source.channels(), crop, filter);
    let is_copy = resampling.across.is_copy() && resampling.down.is_copy();
    let blends_alpha = !is_copy && filter != Filter::Nearest && source.has_transparency();
    let premultiplied = blends_alpha.then(|| premultiplied(source.rgba_pixels()));
    if let Some(pixels) = &premultiplied {
        resampling.source.bytes = pixels.as_flattened();
    }
    let mut result = Raster::blank(crop.size, source.channels());
    resampling.run(result.samples_mut(), cores::threads_for(source.size()));
    if blends_alpha {
        result.rgba_pixels_mut().iter_mut().for_each(divide_by_alpha);
    }
    Ok(result)
}

/// Scales a part of one plane of a decoder's, which has the size `size`, with the best filter.
#[cfg(feature = "avif")]
pub fn plane(bytes: &[u8], stride: usize, size: Size, crop: &Crop) -> Vec<u8> {
    let mut result = vec![0; crop.size.pixels() as usize];
    resampling(Rows { bytes, stride }, size, Channels::Grey, crop, Filter::Lanczos)
        .run(&mut result, cores::threads_for(size));
    result
}

/// Returns the bytes that [`apply`] holds beside its source and its result.
///
/// They are a premultiplied copy, each thread's band between the two passes, and the weights.
pub fn memory(source: Size, result: Size, alpha: bool) -> u64 {
    let threads = result.height.div_ceil(bands::HEIGHT as u32).min(cores::MOST_THREADS as u32);
    let band = 4 * bands::HEIGHT as u64 * u64::from(source.width) * u64::from(threads);
    let sides = [source.width, source.height, result.width, result.height].map(u64::from);
    4 * u64::from(alpha) * source.pixels() + band + 96 * sides.iter().sum::<u64>()
}

fn resampling<'a>(
    source: Rows<&'a [u8]>,
    size: Size,
    channels: Channels,
    crop: &Crop,
    filter: Filter,
) -> Resampling<'a> {
    Resampling {
        source,
        channels: channels.count(),
        across: Weights::new(filter, crop.x, size.width, crop.size.width),
        down: Weights::new(filter, crop.y, size.height, crop.size.height),
    }
}

fn premultiplied(pixels: &[[u8; 4]]) -> Vec<[u8; 4]> {
    // Two samples at a time are multiplied and then divided by 255, rounding to the nearest.
    const PAIR: u32 = 0x00ff_00ff;
    let multiply = |pixel: &[u8; 4]| {
        let (word, alpha) = (u32::from_le_bytes(*pixel), u32::from(pixel[3]));
        let red_and_blue = (word & PAIR) * alpha + 0x0080_0080;
        let red_and_blue = (red_and_blue + (red_and_blue >> 8 & PAIR)) >> 8 & PAIR;
        let green = (word >> 8 & 0xff) * alpha + 0x80;
        (red_and_blue | (green + (green >> 8)) & 0xff00 | word & 0xff00_0000).to_le_bytes()
    };
    pixels.iter().map(multiply).collect()
}

fn divide_by_alpha(pixel: &mut [u8; 4]) {
    match u32::from(pixel[3]) {
        0 => *pixel = [0; 4],
        255 => {}
        alpha => {
            let reciprocal = (255_u32 << 16).div_ceil(alpha);
            for sample in &mut pixel[..3] {
                *sample = ((u32::from(*sample) * reciprocal + (1 << 15)) >> 16).min(255) as u8;
            }
        }
    }
}
