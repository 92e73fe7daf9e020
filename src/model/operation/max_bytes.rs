//! Lowers the quality of a still picture until its file is light enough.

use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};

/// The most bytes that the file should have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MaxBytes(pub u32);

impl OperationDefinition for MaxBytes {
    fn arguments(&self) -> Arguments {
        without_last_zeros([self.0])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [value] = with_last_zeros(arguments)?;
        (value > 0).then_some(Self(value))
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
