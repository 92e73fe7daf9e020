//! Keeps the colours of a picture that lie outside sRGB.

use super::definition::{Arguments, OperationDefinition};
use crate::model::object::Original;

/// The result is in Display P3 if its picture uses that gamut. A recipe without this gives sRGB.
///
/// Only the recipes of a wide original have it, so the others' versions serve every setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeepGamut;

impl OperationDefinition for KeepGamut {
    fn arguments(&self) -> Arguments {
        Arguments::new()
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        arguments.is_empty().then_some(Self)
    }

    fn allows_deriving(&self, _: &Original) -> bool {
        true
    }

    /// The transcoding graph sees to it that the copy has kept its gamut too.
    fn works_on_reduced_source(&self) -> bool {
        true
    }

    fn allows_standing_in(&self) -> bool {
        true
    }
}
