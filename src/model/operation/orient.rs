//! Turns and mirrors the picture. Every sequence of turns and flips comes to one of eight.

use super::definition::{
    Arguments, OperationDefinition, from_bits, to_bits, with_last_zeros, without_last_zeros,
};
use crate::model::geometry::{Area, Size};

/// First the transposition, then the flips.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Orient {
    pub transpose: bool,
    /// Left for right.
    pub flip_x: bool,
    pub flip_y: bool,
}

impl Orient {
    /// Turns clockwise by a multiple of 90 degrees, which may be negative.
    pub fn turning(degrees: i32) -> Self {
        let quarters = degrees.rem_euclid(360) / 90;
        Self {
            transpose: quarters % 2 == 1,
            flip_x: matches!(quarters, 1 | 2),
            flip_y: matches!(quarters, 2 | 3),
        }
    }

    pub fn flipping(flip_x: bool, flip_y: bool) -> Self {
        Self { transpose: false, flip_x, flip_y }
    }

    /// This, and then `next`.
    pub fn then(self, next: Self) -> Self {
        let [flip_x, flip_y] = next.axes([self.flip_x, self.flip_y]);
        Self {
            transpose: self.transpose != next.transpose,
            flip_x: flip_x != next.flip_x,
            flip_y: flip_y != next.flip_y,
        }
    }

    /// What undoes this.
    pub fn inverse(self) -> Self {
        let [flip_x, flip_y] = self.axes([self.flip_x, self.flip_y]);
        Self { flip_x, flip_y, ..self }
    }

    /// Gives each of a pair to the axis that its own becomes.
    pub fn axes<T>(self, [across, down]: [T; 2]) -> [T; 2] {
        if self.transpose { [down, across] } else { [across, down] }
    }

    pub fn size(self, size: Size) -> Size {
        self.axes(size.sides()).into()
    }

    /// Where an area ends up. It must lie within a picture of the size `whole`.
    pub fn area(self, area: Area, whole: Size) -> Area {
        let ([left, top], size, whole) =
            (self.axes([area.left, area.top]), self.size(area.size), self.size(whole));
        Area {
            left: if self.flip_x { whole.width - size.width - left } else { left },
            top: if self.flip_y { whole.height - size.height - top } else { top },
            size,
        }
    }
}

impl OperationDefinition for Orient {
    fn arguments(&self) -> Arguments {
        without_last_zeros([to_bits([self.transpose, self.flip_x, self.flip_y])])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [bits] = with_last_zeros(arguments)?;
        from_bits(bits).map(|[transpose, flip_x, flip_y]| Self { transpose, flip_x, flip_y })
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
