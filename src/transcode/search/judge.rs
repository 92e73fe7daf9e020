//! Scores a file against the pixels that it was made from, by SSIMULACRA2.

use std::borrow::Cow;

use fast_ssim2::{PixelDescriptor, PixelSlice, Ssimulacra2Reference};

use crate::model::Size;
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::raster::{Area, Channels, Raster};
use crate::transcode::{codec, scratch};

const LIBRARY: &str = "fast-ssim2";

/// The most pixels that are scored, which takes about half a second.
const MOST_PIXELS: u64 = 2_600_000;

/// The rows in each band of a sample. Its seams would sway the score if they were much closer.
const BAND: u32 = 128;

pub struct Judge {
    reference: Ssimulacra2Reference,
    /// The parts that are scored, one above the other.
    parts: Vec<Area>,
}

impl Judge {
    /// Takes about `memory` bytes at most. A picture that needs more is judged by a sample.
    pub fn new(raster: &Raster, memory: u64) -> Result<Self> {
        let alpha = raster.channels() == Channels::Rgba;
        let parts = parts(raster.size(), pixels_within(memory, alpha));
        let reference = Ssimulacra2Reference::new(&view(&sample(raster, &parts))?)
            .map_err(TranscodeError::refused(LIBRARY))?;
        Ok(Self { reference, parts })
    }

    /// Returns the bytes that one takes for a picture of this size, if it may have `memory`.
    pub fn memory(size: Size, alpha: bool, memory: u64) -> u64 {
        size.pixels().min(pixels_within(memory, alpha)) * bytes_per_pixel(alpha)
    }

    pub fn score(&self, file: &[u8]) -> Result<f32> {
        let header = codec::read_header(file).ok_or(TranscodeError::Truncated)?;
        let raster = codec::decode(file, &header, 0, 1)?.raster;
        let score = self.reference.compare(&view(&sample(&raster, &self.parts))?);
        scratch::keep(raster.into_samples());
        Ok(score.map_err(TranscodeError::refused(LIBRARY))? as f32)
    }
}

/// A picture with alpha is scored over a dark and over a light background.
fn bytes_per_pixel(alpha: bool) -> u64 {
    if alpha { 200 } else { 140 }
}

fn pixels_within(memory: u64, alpha: bool) -> u64 {
    (memory / bytes_per_pixel(alpha)).clamp(1 << 16, MOST_PIXELS)
}

/// Returns all of a picture, or evenly spaced bands of it that have at most `most` pixels.
fn parts(size: Size, most: u64) -> Vec<Area> {
    if size.pixels() <= most {
        return vec![Area::whole(size)];
    }
    let height = size.height.min(BAND);
    let band = Size::new(size.width.min(most as u32 / height), height);
    let count = most / band.pixels();
    let place = |index: u64, room: u32| (u64::from(room) * (2 * index + 1) / (2 * count)) as u32;
    let area = |index| Area {
        left: place(index, size.width - band.width),
        top: place(index, size.height).saturating_sub(height / 2).min(size.height - height),
        size: band,
    };
    (0..count).map(area).collect()
}

fn sample<'a>(raster: &'a Raster, parts: &[Area]) -> Cow<'a, Raster> {
    match *parts {
        [Area { size, .. }, ..] if size != raster.size() => {
            let samples: Vec<_> = parts.iter().map(|&it| raster.part(it).into_samples()).collect();
            let size = Size::new(size.width, size.height * parts.len() as u32);
            Cow::Owned(Raster::new(size, raster.channels(), samples.concat()))
        }
        _ => Cow::Borrowed(raster),
    }
}

/// Samples of a wider gamut are scored as if they were sRGB, on both sides alike.
fn view(raster: &Raster) -> Result<PixelSlice<'_>> {
    let descriptor = match raster.channels() {
        Channels::Grey => PixelDescriptor::GRAY8_SRGB,
        Channels::Rgb => PixelDescriptor::RGB8_SRGB,
        Channels::Rgba | Channels::Cmyk => PixelDescriptor::RGBA8_SRGB,
    };
    let Size { width, height } = raster.size();
    PixelSlice::new(raster.samples(), width, height, raster.stride(), descriptor)
        .map_err(TranscodeError::refused(LIBRARY))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_stays_within_the_picture_and_its_limit_and_uses_most_of_that() {
        let sides = [1, 127, 129, 700, 5000, 65_535];
        for size in sides.iter().flat_map(|&width| sides.map(|height| Size::new(width, height))) {
            for most in [1 << 16, 400_000, MOST_PIXELS] {
                let parts = parts(size, most);
                assert!(parts.iter().all(|part| part.union(Area::whole(size)).size == size));
                let pixels: u64 = parts.iter().map(|part| part.size.pixels()).sum();
                assert!(pixels <= most && 2 * pixels >= most.min(size.pixels()), "{size}");
            }
        }
    }
}
