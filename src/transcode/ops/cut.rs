//! Scales a part of a picture without letting anything outside a fence into the result.
//!
//! A resampling filter reads past the edges of what it is asked for. That is right where a layout
//! crops, but what a request has cut away must not tint the edges of what is left.

use super::crop::Crop;
use super::resize::{self, Filter};
use crate::model::{Area, Size};
use crate::transcode::error::Result;
use crate::transcode::raster::Raster;

/// `crop` must lie within `fence`, of which only the spans are used.
pub fn apply(source: &Raster, crop: &Crop, fence: &Crop, filter: Filter) -> Result<Raster> {
    let whole = |(start, length): (f64, f64), side: u32| {
        let first = (start as u32).min(side - 1);
        (first, ((start + length).ceil() as u32).clamp(first + 1, side) - first)
    };
    let ((left, width), (top, height)) =
        (whole(fence.x, source.size().width), whole(fence.y, source.size().height));
    let moved = |(start, length): (f64, f64), by: u32| ((start - f64::from(by)).max(0.0), length);
    let part = source.part(Area { left, top, size: Size::new(width, height) });
    resize::apply(&part, &Crop { x: moved(crop.x, left), y: moved(crop.y, top), ..*crop }, filter)
}
