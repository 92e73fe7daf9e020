//! Takes the pixels as the file stores them, whatever orientation it declares.

use super::definition::{Arguments, OperationDefinition};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AsStored;

impl OperationDefinition for AsStored {
    fn arguments(&self) -> Arguments {
        Arguments::new()
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        arguments.is_empty().then_some(Self)
    }

    /// Every copy is upright.
    fn works_on_reduced_source(&self) -> bool {
        false
    }
}
