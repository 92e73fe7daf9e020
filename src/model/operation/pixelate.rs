//! Gives each square block of a picture its mean colour.

use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};

/// A block's side, in the result's pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pixelate(pub u32);

impl OperationDefinition for Pixelate {
    fn arguments(&self) -> Arguments {
        without_last_zeros([self.0])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [value] = with_last_zeros(arguments)?;
        (value > 1).then_some(Self(value))
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
