//! Changes each pixel's colour by itself.

use crate::model::operation::Tone;
use crate::model::{Colour, luma};
use crate::transcode::raster::{Channels, Raster};

/// The result has one channel, unless it needs alpha.
pub fn greyscale(mut raster: Raster) -> Raster {
    match raster.channels() {
        Channels::Rgb => {
            let greys = raster.samples().chunks_exact(3).map(grey).collect();
            Raster::new(raster.size(), Channels::Grey, greys)
        }
        Channels::Rgba => {
            for pixel in raster.rgba_pixels_mut() {
                let grey = grey(pixel);
                pixel[..3].fill(grey);
            }
            raster
        }
        Channels::Grey | Channels::Cmyk => raster,
    }
}

pub fn apply(raster: Raster, tone: Tone) -> Raster {
    let mut raster = if raster.channels() == Channels::Grey { raster.to_rgba() } else { raster };
    let count = raster.channels().count();
    for pixel in raster.samples_mut().chunks_exact_mut(count) {
        let changed = tone.of(Colour([pixel[0], pixel[1], pixel[2], u8::MAX]));
        pixel[..3].copy_from_slice(&changed.0[..3]);
    }
    raster
}

fn grey(pixel: &[u8]) -> u8 {
    luma([pixel[0], pixel[1], pixel[2]].map(i32::from)) as u8
}
