//! Extends a picture to the size of its canvas.

use crate::model::{Colour, Layout};
use crate::transcode::raster::{Channels, Raster};

/// Places `raster`, which is the visible part of the layout's picture, amid `background`.
pub fn apply(raster: Raster, layout: &Layout, background: Colour) -> Raster {
    if raster.size() == layout.canvas {
        return raster;
    }
    let mut canvas = vec![background.0; layout.canvas.pixels() as usize];
    // A negative offset is a crop, which has been made already.
    let (left, top, width) =
        (layout.left.max(0) as usize, layout.top.max(0) as usize, raster.size().width as usize);
    let rows = canvas
        .chunks_mut(layout.canvas.width as usize)
        .skip(top)
        .take(raster.size().height as usize);
    for (y, row) in rows.enumerate() {
        for (x, place) in row[left..left + width].iter_mut().enumerate() {
            // Clear pixels all take one value, which compresses best.
            *place = Some(raster.rgba(y * width + x)).filter(|it| it[3] > 0).unwrap_or_default();
        }
    }
    Raster::new(layout.canvas, Channels::Rgba, canvas.into_flattened())
}
