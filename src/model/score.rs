//! How a format's quality relates to SSIMULACRA2: for a typical photo, and for one that is easier or
//! harder than that.

use std::ops::RangeInclusive;

use super::format::OutputFormat;

/// The scores that can be asked for. Above these, a lossless format is the better choice.
pub const SCORES: RangeInclusive<u8> = 30..=95;

/// About what the usual qualities give.
pub const USUAL_SCORE: u8 = 75;

/// How much lower a score is asked for a client that saves data. The saving qualities are about
/// this far below the usual ones.
pub const SAVING_POINTS: u8 = 10;

/// The points by which a picture scores above a typical photo, at the same format and quality.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lead(i8);

impl Lead {
    /// Any figure will do, since it may be a peer's word. Past the limit it is more likely a quirk
    /// of one version than true of the others.
    pub fn new(points: i32) -> Self {
        Self(points.clamp(-12, 12) as i8)
    }

    pub fn points(self) -> i8 {
        self.0
    }
}

/// A format's scores at some qualities, as medians over photos at 640 px, by the quick encoders.
#[derive(Clone, Copy)]
pub struct QualityCurve(&'static [(f32, f32)]);

impl QualityCurve {
    /// Returns `None` for a format that has no scale of quality.
    #[rustfmt::skip]
    pub fn of(format: OutputFormat) -> Option<Self> {
        Some(Self(match format {
            OutputFormat::Jpeg => &[
                (1.0, -30.0), (20.0, 31.5), (45.0, 59.0), (65.0, 70.0), (80.0, 78.0), (89.0, 83.0),
                (96.0, 91.5), (100.0, 95.5),
            ],
            OutputFormat::Webp => &[
                (1.0, 10.0), (20.0, 45.5), (45.0, 61.0), (65.0, 68.0), (80.0, 74.0), (89.0, 81.0),
                (96.0, 85.5), (100.0, 88.0),
            ],
            OutputFormat::Avif => &[
                (1.0, -30.0), (20.0, 36.5), (40.0, 65.5), (55.0, 76.5), (70.0, 82.0), (85.0, 86.0),
                (94.0, 91.5), (100.0, 95.0),
            ],
            OutputFormat::Png | OutputFormat::Gif => return None,
        }))
    }

    /// Returns what a typical photo scores at `quality`.
    pub fn score(self, quality: u8) -> f32 {
        interpolate(self.0.iter().copied(), quality.into())
    }

    /// Returns the quality at which a typical photo is nearest to `score`.
    pub fn quality(self, score: f32) -> u8 {
        interpolate(self.0.iter().map(|&(quality, score)| (score, quality)), score).round() as u8
    }
}

/// Reads a line through rising `points`, which is level before the first and after the last.
fn interpolate(mut points: impl Iterator<Item = (f32, f32)>, x: f32) -> f32 {
    let mut low = points.next().unwrap_or_default();
    for high in points {
        if x < high.0 {
            return low.1 + (high.1 - low.1) * ((x - low.0) / (high.0 - low.0)).max(0.0);
        }
        low = high;
    }
    low.1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Qualities;

    #[test]
    fn each_curve_reads_both_ways_and_agrees_with_the_two_tiers() {
        for format in OutputFormat::ALL {
            let Some(curve) = QualityCurve::of(format) else { continue };
            assert!((1..=100).all(|quality| curve.quality(curve.score(quality)) == quality));
            assert_eq!([curve.quality(-500.0), curve.quality(500.0)], [1, 100]);
            for (tier, score) in
                [(Qualities::USUAL, USUAL_SCORE), (Qualities::SAVING, USUAL_SCORE - SAVING_POINTS)]
            {
                assert!((curve.score(tier.of(format)) - f32::from(score)).abs() <= 3.0, "{format}");
            }
        }
    }
}
