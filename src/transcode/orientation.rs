//! The eight ways in which a picture can be stored.

use super::raster::Raster;
use crate::model::Size;

/// What makes the stored picture upright: first the transposition, then the flips.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Orientation {
    pub transpose: bool,
    pub flip_x: bool,
    pub flip_y: bool,
}

impl Orientation {
    /// Anything but 2 to 8 means upright.
    pub fn from_exif(value: u32) -> Self {
        Self {
            transpose: matches!(value, 5..=8),
            flip_x: matches!(value, 2 | 3 | 6 | 7),
            flip_y: matches!(value, 3 | 4 | 7 | 8),
        }
    }

    pub fn exif(self) -> u32 {
        (1..=8).find(|&value| Self::from_exif(value) == self).unwrap_or(1)
    }

    pub fn is_upright(self) -> bool {
        self == Self::default()
    }

    /// This, and then a quarter turn anticlockwise.
    pub fn turned_left(self) -> Self {
        Self { transpose: !self.transpose, flip_x: self.flip_y, flip_y: !self.flip_x }
    }

    /// The upright size of a stored one, and the other way round.
    pub fn size(self, size: Size) -> Size {
        if self.transpose { Size::new(size.height, size.width) } else { size }
    }

    pub fn apply(self, stored: Raster) -> Raster {
        if self.is_upright() {
            return stored;
        }
        let mut upright = Raster::blank(self.size(stored.size()), stored.channels());
        match stored.channels().count() {
            1 => self.copy::<1>(&stored, &mut upright),
            3 => self.copy::<3>(&stored, &mut upright),
            _ => self.copy::<4>(&stored, &mut upright),
        }
        upright
    }

    fn copy<const N: usize>(self, stored: &Raster, upright: &mut Raster) {
        let (width, height) = (upright.size().width as usize, upright.size().height as usize);
        let (x_step, y_step) = if self.transpose { (height, 1) } else { (1, width) };
        let source = stored.samples().as_chunks::<N>().0;
        for (y, row) in upright.samples_mut().as_chunks_mut::<N>().0.chunks_mut(width).enumerate() {
            let y = if self.flip_y { height - 1 - y } else { y };
            for (x, pixel) in row.iter_mut().enumerate() {
                let x = if self.flip_x { width - 1 - x } else { x };
                *pixel = source[x * x_step + y * y_step];
            }
        }
    }
}
