//! Draws a watermark, once or many times over, in one pass over the picture.

use std::fmt;

use crate::model::Size;
use crate::model::operation::{Placement, Watermark};
use crate::transcode::raster::{Raster, over};

/// A watermark that is ready to draw on every frame of one result.
pub struct Overlay {
    /// In RGBA, at its final size and opacity.
    mark: Raster,
    /// The mark's column for each of the picture's that it covers, and the same for rows.
    columns: Vec<(usize, usize)>,
    rows: Vec<(usize, usize)>,
}

/// The size at which a mark of the size `natural` is drawn on a canvas.
///
/// It is held to twice the canvas, or to 2048 pixels a side if that is more, which bounds the work.
pub fn size(watermark: &Watermark, natural: Size, canvas: Size) -> Size {
    let ratio = |length: i64, at: usize| length as f64 / f64::from(natural.sides()[at]);
    let asked = [0, 1].into_iter().filter(|&at| !watermark.size[at].is_zero());
    let asked = asked.map(|at| ratio(watermark.size[at].of(canvas.sides()[at]), at));
    let [across, down] = [0, 1].map(|at| ratio((2 * i64::from(canvas.sides()[at])).max(2048), at));
    let scale = asked.reduce(f64::min).unwrap_or(1.0).min(across).min(down);
    natural.sides().map(|side| ((f64::from(side) * scale).round() as u32).max(1)).into()
}

impl Overlay {
    pub fn new(mark: Raster, watermark: &Watermark, canvas: Size) -> Self {
        let mut mark = mark.into_rgba();
        for [.., alpha] in mark.rgba_pixels_mut() {
            *alpha = ((u32::from(*alpha) * u32::from(watermark.opacity) + 127) / 255) as u8;
        }
        let [columns, rows] = [0, 1]
            .map(|at| cover(watermark.placement[at], canvas.sides()[at], mark.size().sides()[at]));
        Self { mark, columns, rows }
    }

    /// `raster` must be of the canvas's size.
    pub fn apply(&self, raster: Raster) -> Raster {
        let mut raster = raster.into_rgba();
        let (width, mark_width) = (raster.size().width as usize, self.mark.size().width as usize);
        let (pixels, mark) = (raster.rgba_pixels_mut(), self.mark.rgba_pixels());
        for &(y, mark_y) in &self.rows {
            let (row, mark_row) = (&mut pixels[y * width..], &mark[mark_y * mark_width..]);
            for &(x, mark_x) in &self.columns {
                row[x] = over(mark_row[mark_x], row[x]);
            }
        }
        raster
    }
}

impl fmt::Debug for Overlay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a watermark of {}", self.mark.size())
    }
}

/// Pairs each pixel along a side that a mark of the length `mark` covers with the mark's own.
fn cover(placement: Placement, side: u32, mark: u32) -> Vec<(usize, usize)> {
    let (whole, length) = (i64::from(side), i64::from(mark));
    let (first, period, copies) = match placement {
        // However far it is moved, a pixel of it stays in view.
        Placement::At(position) => {
            (position.start(side, mark).clamp(1 - length, whole - 1), length, 1)
        }
        Placement::Tiled(gap) => {
            let period = length + gap.of(side).max(0);
            (((whole - length) / 2).rem_euclid(period) - period, period, i64::MAX)
        }
        Placement::Spread => match whole / length {
            ..2 => (0, length + 10, 2),
            copies => (0, length + whole % length / (copies - 1), copies),
        },
    };
    let covered = (first.max(0)..whole).filter_map(|at| {
        let (copy, within) = ((at - first) / period, (at - first) % period);
        (copy < copies && within < length).then_some((at as usize, within as usize))
    });
    covered.collect()
}
