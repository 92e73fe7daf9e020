//! Colours the padding alone, and leaves the picture's own transparency as it is.

use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};
use crate::model::colour::Colour;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Matte(pub Colour);

impl OperationDefinition for Matte {
    fn arguments(&self) -> Arguments {
        without_last_zeros([u32::from_be_bytes(self.0.0)])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        with_last_zeros(arguments).map(|[rgba]| Self(Colour(rgba.to_be_bytes())))
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
