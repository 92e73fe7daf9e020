//! The eight ways in which a picture can be stored: four turns, each of which may be mirrored.

use crate::model::Size;
use crate::model::operation::Orient;

/// What makes the stored picture upright: first the transposition, then the flips.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Orientation {
    pub transpose: bool,
    pub flip_x: bool,
    pub flip_y: bool,
}

impl Orientation {
    /// Reads the value of Exif's orientation tag. Anything but 2 to 8 means upright.
    pub fn from_exif(value: u32) -> Self {
        Self {
            transpose: matches!(value, 5..=8),
            flip_x: matches!(value, 2 | 3 | 6 | 7),
            flip_y: matches!(value, 3 | 4 | 7 | 8),
        }
    }

    /// Returns the value of Exif's orientation tag.
    pub fn exif(self) -> u32 {
        (1..=8).find(|&value| Self::from_exif(value) == self).unwrap_or(1)
    }

    pub fn is_upright(self) -> bool {
        self == Self::default()
    }

    /// Returns this orientation followed by a quarter turn anticlockwise.
    pub fn turned_left(self) -> Self {
        Self { transpose: !self.transpose, flip_x: self.flip_y, flip_y: !self.flip_x }
    }

    /// Returns the upright size of a stored picture, or the stored size of an upright one.
    pub fn size(self, size: Size) -> Size {
        if self.transpose { Size::new(size.height, size.width) } else { size }
    }
}

impl From<Orientation> for Orient {
    fn from(Orientation { transpose, flip_x, flip_y }: Orientation) -> Self {
        Self { transpose, flip_x, flip_y }
    }
}

impl From<Orient> for Orientation {
    fn from(Orient { transpose, flip_x, flip_y }: Orient) -> Self {
        Self { transpose, flip_x, flip_y }
    }
}
