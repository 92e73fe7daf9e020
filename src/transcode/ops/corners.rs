//! Rounds a picture's corners.

use crate::model::Colour;
use crate::transcode::raster::{Raster, over};

/// Puts `outside` beyond a quarter of an ellipse at each corner. No radius passes the middle.
pub fn apply(raster: Raster, radii: [u32; 2], outside: Colour) -> Raster {
    let mut raster = raster.into_rgba();
    let [width, height] = raster.size().sides().map(|side| side as usize);
    let (across, down) = ((radii[0] as usize).min(width / 2), (radii[1] as usize).min(height / 2));
    let pixels = raster.rgba_pixels_mut();
    for y in 0..down {
        for x in 0..across {
            let inside = coverage([x, y], [across, down]);
            if inside == 1.0 {
                break;
            }
            for (x, y) in
                [(x, y), (width - 1 - x, y), (x, height - 1 - y), (width - 1 - x, height - 1 - y)]
            {
                let pixel = &mut pixels[y * width + x];
                pixel[3] = (f32::from(pixel[3]) * inside).round() as u8;
                *pixel = over(*pixel, outside.0);
            }
        }
    }
    raster
}

/// The share of a pixel that is inside the curve, judged by its centre's distance from that.
fn coverage(pixel: [usize; 2], radii: [usize; 2]) -> f32 {
    let [x, y] = [0, 1].map(|at| 1.0 - (pixel[at] as f32 + 0.5) / radii[at] as f32);
    let reach = x.hypot(y);
    let slope = (x / radii[0] as f32).hypot(y / radii[1] as f32) / reach;
    (0.5 + (1.0 - reach) / slope).clamp(0.0, 1.0)
}
