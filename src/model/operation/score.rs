//! Encodes at whichever quality reaches a perceptual score, as `images.score` asks.
//!
//! It changes no pixel. It is an operation because its result is another version than the one at a
//! fixed quality, and because peers state the operations that they have.

use smallvec::smallvec;

use super::definition::{Arguments, OperationDefinition};
use crate::model::object::Original;
use crate::model::score::SCORES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReachScore {
    /// In points of SSIMULACRA2.
    pub score: u8,
    /// The recipe's quality is the highest to use, for a client that saves data. Otherwise it is
    /// only where a search starts.
    pub is_capped: bool,
}

impl OperationDefinition for ReachScore {
    fn arguments(&self) -> Arguments {
        if self.is_capped { smallvec![self.score.into(), 1] } else { smallvec![self.score.into()] }
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let (&[score] | &[score, 1]) = arguments else { return None };
        let score = u8::try_from(score).ok().filter(|score| SCORES.contains(score))?;
        Some(Self { score, is_capped: arguments.len() == 2 })
    }

    /// Whether it is good enough for a given result is the transcoding graph's question.
    fn allows_deriving(&self, _: &Original) -> bool {
        true
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }

    fn allows_standing_in(&self) -> bool {
        true
    }
}
