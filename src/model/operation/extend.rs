//! Pads a picture that its sizing has left short of the box.

use super::definition::{
    Arguments, OperationDefinition, from_bits, with_last_zeros, without_last_zeros,
};
use crate::model::position::Position;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extend {
    /// It is padded only as far as the box's proportions, and not to the box's size.
    pub to_shape: bool,
    /// Where the picture lies on the canvas, across and down.
    pub position: [Position; 2],
}

impl OperationDefinition for Extend {
    fn arguments(&self) -> Arguments {
        let [[a, b], [c, d]] = self.position.map(Position::numbers);
        without_last_zeros([a, c, self.to_shape.into(), b, d])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [a, c, flags, b, d] = with_last_zeros(arguments)?;
        let [to_shape] = from_bits(flags)?;
        Some(Self { to_shape, position: [Position::numbered(a, b)?, Position::numbered(c, d)?] })
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
