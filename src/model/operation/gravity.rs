//! Says which part is kept where a picture overhangs its box. It takes the place of the focus in
//! the request's bounds.

use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};
use crate::model::position::{Length, Position};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gravity {
    /// Across and down the picture, once that is cropped, turned and scaled.
    At([Position; 2]),
    /// Around a point of the upright original, or of what a trim leaves, wherever that ends up.
    Source([Length; 2]),
    /// Wherever the most is to be seen.
    Auto,
}

impl Gravity {
    pub const CENTRE: Self = Self::At([Position::CENTRE; 2]);

    pub(super) fn numbers(self) -> [u32; 5] {
        match self {
            Self::Auto => [0; 5],
            Self::At(positions) => {
                let [[a, b], [c, d]] = positions.map(Position::numbers);
                [1, a, b, c, d]
            }
            Self::Source([x, y]) => [2, x.number(), y.number(), 0, 0],
        }
    }

    pub(super) fn numbered([kind, a, b, c, d]: [u32; 5]) -> Option<Self> {
        match kind {
            0 => Some(Self::Auto),
            1 => Some(Self::At([Position::numbered(a, b)?, Position::numbered(c, d)?])),
            2 => Some(Self::Source([a, b].map(Length::numbered))),
            _ => None,
        }
    }
}

impl OperationDefinition for Gravity {
    fn arguments(&self) -> Arguments {
        without_last_zeros(self.numbers())
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        Self::numbered(with_last_zeros(arguments)?)
    }

    fn works_on_reduced_source(&self) -> bool {
        *self != Self::Auto
    }
}
