//! Takes the colour out of a picture.

use super::definition::{Arguments, OperationDefinition};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Greyscale;

impl OperationDefinition for Greyscale {
    fn arguments(&self) -> Arguments {
        Arguments::new()
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        arguments.is_empty().then_some(Self)
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
