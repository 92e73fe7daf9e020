//! Gives the original's facts and its ThumbHash as JSON, in place of a picture.
//!
//! The recipe's size is that of the thumbnail that is hashed. Its format and quality say only which
//! copies are good enough as sources.

use super::definition::{Arguments, OperationDefinition};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Describe;

impl OperationDefinition for Describe {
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
