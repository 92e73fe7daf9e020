//! Finds what lies within a border of one colour.

use crate::model::operation::{Border, Orient, Trim};
use crate::model::{Area, Size};
use crate::transcode::raster::Raster;

/// The border's colour, in a picture that `upright` turns the right way up.
pub fn border(stored: &Raster, upright: Orient, trim: &Trim) -> [u8; 4] {
    let (whole, size) = (upright.size(stored.size()), Size::new(1, 1));
    let corner = match trim.border {
        Border::Colour(colour) => return colour.0,
        Border::TopLeft => Area::whole(size),
        Border::BottomRight => Area { left: whole.width - 1, top: whole.height - 1, size },
    };
    let Area { left, top, .. } = upright.inverse().area(corner, whole);
    stored.rgba(top as usize * stored.size().width as usize + left as usize)
}

/// The smallest area that holds every pixel which is not border, if there is any.
pub fn content(raster: &Raster, border: [u8; 4], trim: &Trim) -> Option<Area> {
    let (width, tolerance) = (raster.size().width, u32::from(trim.tolerance));
    let is_content = |x: u32, y: u32| {
        let pixel = raster.rgba(y as usize * width as usize + x as usize);
        let differences = pixel.iter().zip(border).map(|(&a, b)| u32::from(a.abs_diff(b)));
        match (pixel[3], border[3]) {
            // A clear pixel's colour is not seen.
            (0, alpha) | (alpha, 0) => u32::from(alpha) > tolerance,
            _ if trim.is_euclidean => differences.map(|it| it * it).sum::<u32>() > tolerance.pow(2),
            _ => differences.max() > Some(tolerance),
        }
    };
    let rows = (0..raster.size().height).filter_map(|top| {
        let left = (0..width).find(|&x| is_content(x, top))?;
        let right = (left..width).rfind(|&x| is_content(x, top))?;
        Some(Area { left, top, size: Size::new(right - left + 1, 1) })
    });
    rows.reduce(Area::union)
}

/// Gives back to the side that lost more, where the trim asks for both to lose alike.
pub fn evened(area: Area, whole: Size, trim: &Trim) -> Area {
    let [(left, width), (top, height)] = [0, 1].map(|at| {
        let (start, length, side) = (area.corner()[at], area.size.sides()[at], whole.sides()[at]);
        let least = start.min(side - start - length);
        if trim.is_even[at] { (least, side - 2 * least) } else { (start, length) }
    });
    Area { left, top, size: Size::new(width, height) }
}
