//! Cuts an animation short.

use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};

/// The number of frames that are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FirstFrames(pub u32);

impl OperationDefinition for FirstFrames {
    fn arguments(&self) -> Arguments {
        without_last_zeros([self.0])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [value] = with_last_zeros(arguments)?;
        (value > 1).then_some(Self(value))
    }

    /// An encoder may merge frames that are alike.
    fn works_on_reduced_source(&self) -> bool {
        false
    }
}
