//! Finds where in a picture the most is to be seen.
//!
//! A pixel of a thumbnail scores for its contrast with its neighbours, for how far its colour is
//! from the usual one at the picture's edges, and for looking like skin. This knows nothing of
//! faces or objects.

use crate::transcode::raster::Raster;

/// The longest side of the thumbnail to judge. At this size fine texture has averaged out.
pub const THUMBNAIL_SIDE: u32 = 96;
/// The places that are tried on each side of the centre.
const STEPS: u32 = 48;

/// The summed score of each column and of each row.
pub struct Saliency([Vec<f32>; 2]);

impl Saliency {
    pub fn of(thumbnail: &Raster) -> Self {
        let [width, height] = thumbnail.size().sides().map(|side| side as usize);
        let colours: Vec<[f32; 3]> = thumbnail.pixels().map(on_grey).collect();
        let is_at_edge = |at: &usize| {
            [0, width - 1].contains(&(at % width)) || [0, height - 1].contains(&(at / width))
        };
        let backdrop = [0, 1, 2].map(|channel| {
            let edges = (0..colours.len()).filter(is_at_edge);
            let mut samples: Vec<f32> = edges.map(|at| colours[at][channel]).collect();
            let middle = samples.len() / 2;
            *samples.select_nth_unstable_by(middle, f32::total_cmp).1
        });
        let (mut columns, mut rows) = (vec![0.0; width], vec![0.0; height]);
        for (at, &colour) in colours.iter().enumerate() {
            let (x, y) = (at % width, at / width);
            let beside = colours[if x + 1 < width { at + 1 } else { at }];
            let below = colours[if y + 1 < height { at + width } else { at }];
            let contrast = distance(colour, beside) + distance(colour, below);
            let score = contrast + distance(colour, backdrop).powi(2) + 0.25 * skin(colour);
            columns[x] += score;
            rows[y] += score;
        }
        Self([columns, rows])
    }

    /// Where along an axis of `whole` pixels a window of `part` should start. What is near the
    /// window's middle counts for more, and where little is to choose, the centre wins.
    pub fn best_start(&self, axis: usize, whole: u32, part: u32) -> u32 {
        let (scores, slack) = (&self.0[axis], u64::from(whole.saturating_sub(part)));
        let cells = scores.len() as f32 / whole as f32;
        let worth = |start: u32| {
            let (from, length) = (start as f32 * cells, part as f32 * cells);
            let weighted = scores.iter().enumerate().map(|(cell, score)| {
                let (low, high) = (from.max(cell as f32), (from + length).min(cell as f32 + 1.0));
                let off_centre = (low + high - 2.0 * from) / length - 1.0;
                score * (high - low).max(0.0) * (1.0 - 0.5 * off_centre * off_centre)
            });
            weighted.sum::<f32>()
        };
        let centre = (slack / 2) as u32;
        let others = (0..=2 * STEPS).map(|step| {
            let start = (slack * u64::from(step) / u64::from(2 * STEPS)) as u32;
            (start, worth(start) * (1.0 - 0.03 * step.abs_diff(STEPS) as f32 / STEPS as f32))
        });
        others.fold((centre, worth(centre)), |best, it| if it.1 > best.1 { it } else { best }).0
    }
}

/// Samples from 0 to 1, with what is clear made grey so that any opaque colour stands out from it.
fn on_grey([red, green, blue, alpha]: [u8; 4]) -> [f32; 3] {
    [red, green, blue].map(|it| 0.5 + (f32::from(it) / 255.0 - 0.5) * f32::from(alpha) / 255.0)
}

/// From 0 to 1.
fn distance(a: [f32; 3], b: [f32; 3]) -> f32 {
    (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f32>() / 3.0).sqrt()
}

/// From 0 to 1. Light and dark skin differ far more in luma than in chroma, so only that is judged.
fn skin([red, green, blue]: [f32; 3]) -> f32 {
    let luma = 0.299 * red + 0.587 * green + 0.114 * blue;
    let (blueness, redness) = (0.564 * (blue - luma), 0.713 * (red - luma));
    (1.0 - ((blueness + 0.08) / 0.07).hypot((redness - 0.1) / 0.06)).max(0.0)
}
