//! Writes flat colours and text without smearing them, and without outgrowing their source.
//!
//! Scaling a graphic blends its few colours into thousands, so a smaller one can weigh several times as much.
//! A palette takes that back.

use fast_image_resize::FilterType;

use super::codec::{self, Tuning};
use super::palette::Histogram;
use super::raster::Raster;
use crate::model::{Size, Unfit};

/// Too small for any loss to save a packet.
pub fn is_icon(size: Size) -> bool {
    size.pixels() <= 64 * 64
}

/// The best-looking file within `allowance` bytes, or else the lightest that still looks right.
pub fn encode(
    render: impl Fn(FilterType) -> Result<Raster, Unfit>,
    tuning: &Tuning,
    allowance: Option<u64>,
) -> Result<Vec<u8>, Unfit> {
    let raster = render(FilterType::Lanczos3)?;
    let indexed = Histogram::of(&raster).reduce(256);
    let mut lightest = if indexed.error == 0.0 || (indexed.error <= UNSEEN && !is_icon(raster.size())) {
        codec::encode_indexed(&indexed, tuning)?
    } else {
        codec::encode_lossless(&raster, tuning)?
    };
    let fits = |file: &[u8]| allowance.is_none_or(|allowance| file.len() as u64 <= allowance);
    if fits(&lightest) || is_icon(raster.size()) {
        return Ok(lightest);
    }
    drop((raster, indexed));

    // Filters without ringing leave flat areas flat up to their edges.
    for filter in [FilterType::Hamming, FilterType::Box] {
        let raster = render(filter)?;
        let histogram = Histogram::of(&raster);
        let counts: &[usize] = if filter == FilterType::Box { &[256, 64, 32, 16, 8, 4, 2] } else { &[256, 64] };
        for &colours in counts {
            let indexed = histogram.reduce(colours);
            if indexed.error > TOLERABLE {
                break;
            }
            let file = codec::encode_indexed(&indexed, tuning)?;
            if fits(&file) {
                return Ok(file);
            } else if file.len() < lightest.len() {
                lightest = file;
            }
        }
    }
    Ok(lightest)
}

/// Root mean square errors, in 8-bit steps.
const UNSEEN: f32 = 1.5;
const TOLERABLE: f32 = 12.0;
