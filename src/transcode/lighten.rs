//! Lowers a picture's quality until its file is light enough.

use super::codec;
use super::codec::common::EncodeOptions;
use super::error::Result;
use super::raster::Raster;

/// The most times that a picture is encoded.
pub const MOST_ENCODINGS: u32 = 6;
/// Below this a picture is of no use, however light.
const LEAST_QUALITY: u8 = 10;

/// Returns the best file found within `budget` bytes, or else the one of the least quality.
pub fn encode(raster: &Raster, options: &EncodeOptions, budget: u32) -> Result<Vec<u8>> {
    let at = |quality| codec::encode(raster, &EncodeOptions { quality, ..*options });
    let fits = |file: &[u8]| file.len() <= budget as usize;
    let first = at(options.quality)?;
    if fits(&first) || options.quality <= LEAST_QUALITY {
        return Ok(first);
    }
    let (mut best, mut low, mut high) = (at(LEAST_QUALITY)?, LEAST_QUALITY, options.quality);
    for _ in 2..MOST_ENCODINGS {
        if !fits(&best) || high - low < 2 {
            break;
        }
        let quality = low.midpoint(high);
        match at(quality)? {
            file if fits(&file) => (best, low) = (file, quality),
            _ => high = quality,
        }
    }
    Ok(best)
}
