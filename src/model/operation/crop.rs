//! Keeps a rectangle of the picture. It is what a request's region comes to.

use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};
use crate::model::geometry::{Area, Size};

/// In the upright original's pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Crop(pub Area);

impl OperationDefinition for Crop {
    fn arguments(&self) -> Arguments {
        let Area { left, top, size } = self.0;
        without_last_zeros([size.width, size.height, left, top])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [width, height, left, top] = with_last_zeros(arguments)?;
        let area = Area { left, top, size: Size::new(width, height) };
        (area.size.pixels() > 0).then_some(Self(area))
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
