//! Adds space around the picture.
//!
//! A recipe has this only where its layout crops the picture too. Elsewhere the layout holds it.

use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};
use crate::model::geometry::{Layout, Size};

/// The top, right, bottom and left, in pixels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Padding(pub [u32; 4]);

impl Padding {
    /// Where a picture of this size lands within the padding.
    pub fn around(self, size: Size) -> Layout {
        let most = |length: u32| length.min(1 << 29);
        let [top, right, bottom, left] = self.0.map(most);
        let canvas = Size::new(left + most(size.width) + right, top + most(size.height) + bottom);
        Layout { canvas, scaled: size, left: left as i32, top: top as i32 }
    }
}

impl OperationDefinition for Padding {
    fn arguments(&self) -> Arguments {
        without_last_zeros(self.0)
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        with_last_zeros(arguments).map(Self)
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
