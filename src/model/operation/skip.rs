//! Asks for the original as it is, if it is in one of some formats. No recipe has this.

use super::definition::{Arguments, OperationDefinition};
use crate::model::format::{Format, Formats};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Skip(pub Formats);

impl OperationDefinition for Skip {
    fn arguments(&self) -> Arguments {
        let listed = Format::ALL.into_iter().filter(|&format| self.0.contains(format));
        listed.map(Format::number).take(15).collect()
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        arguments.iter().map(|&number| Format::numbered(number)).collect::<Option<_>>().map(Self)
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
