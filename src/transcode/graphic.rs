//! Writes flat colours and text without smearing them, and without outgrowing their source.
//!
//! Scaling a graphic blends its few colours into thousands, so a smaller one can weigh several times as much.
//! A palette takes that back.

use std::{cmp, iter};

use fast_image_resize::ResizeAlg;

use super::Effort;
use super::codec::{self, Tuning};
use super::palette::Histogram;
use super::raster::Raster;
use super::resize::{BOX, HAMMING, LANCZOS};
use crate::model::{Size, Unfit};

/// Too small for any loss to save a packet.
pub fn is_icon(size: Size) -> bool {
    size.pixels() <= 64 * 64
}

/// The best-looking file within `allowance` bytes, or else the lightest that still looks right.
pub fn encode(
    render: impl Fn(ResizeAlg) -> Result<Raster, Unfit>,
    tuning: &Tuning,
    allowance: Option<u64>,
) -> Result<Vec<u8>, Unfit> {
    let raster = render(LANCZOS)?;
    let (indexed, is_icon) = (Histogram::of(&raster).reduce(256), is_icon(raster.size()));
    let mut lightest = if indexed.error == 0.0 || (indexed.error <= UNSEEN && !is_icon) {
        codec::encode_indexed(&indexed, tuning)?
    } else {
        codec::encode_lossless(&raster, tuning)?
    };
    let Some(allowance) = allowance.filter(|&allowance| lightest.len() as u64 > allowance && !is_icon) else {
        return Ok(lightest);
    };
    drop((raster, indexed));

    let tuning = Tuning { effort: Effort::Tight, ..*tuning };
    for (filter, counts) in [(HAMMING, &[256, 64, 32, 16][..]), (BOX, &[256, 32, 16, 4, 2])] {
        let raster = render(filter)?;
        let histogram = Histogram::of(&raster);
        let palettes =
            counts.iter().map(|&count| histogram.reduce(count)).take_while(|indexed| indexed.mean_error <= TOLERABLE);
        // Gradients can be lighter in full colour.
        let lossless = iter::once_with(|| codec::encode_lossless(&raster, &Tuning { effort: Effort::Fast, ..tuning }));
        for file in lossless.chain(palettes.map(|indexed| codec::encode_indexed(&indexed, &tuning))) {
            lightest = cmp::min_by_key(lightest, file?, Vec::len);
            if lightest.len() as u64 <= allowance {
                return Ok(lightest);
            }
        }
    }
    // A source of few colours is hard-edged already, and picking its pixels adds no new one.
    let picked = Histogram::of(&render(ResizeAlg::Nearest)?).reduce(16);
    let picked = (picked.error == 0.0).then(|| codec::encode_indexed(&picked, &tuning)).transpose()?;
    Ok(picked.filter(|file| file.len() as u64 <= allowance).unwrap_or(lightest))
}

/// A root mean square error and a mean one, in 8-bit steps.
const UNSEEN: f32 = 1.5;
const TOLERABLE: f32 = 3.0;
