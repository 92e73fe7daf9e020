//! Marks a resize that changes the picture's proportions, so that its result is taken for no copy
//! of the original.

use super::definition::{Arguments, OperationDefinition};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stretch;

impl OperationDefinition for Stretch {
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
