//! Cuts off a border of one colour.
//!
//! Only the pixels tell what is left, so a recipe with this keeps the request's own way to size the
//! picture, and its layout is a guess.

use super::definition::{
    Arguments, OperationDefinition, from_bits, to_bits, with_last_zeros, without_last_zeros,
};
use crate::model::colour::Colour;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trim {
    pub border: Border,
    /// A pixel is border if no sample is further than this from the border's.
    pub tolerance: u16,
    /// The tolerance is for the distance between the two colours, and not for each sample.
    pub is_euclidean: bool,
    /// Across and down, whether as much is to be cut from one side as from the other.
    pub is_even: [bool; 2],
}

/// Where the border's colour comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Border {
    #[default]
    TopLeft,
    BottomRight,
    Colour(Colour),
}

impl OperationDefinition for Trim {
    fn arguments(&self) -> Arguments {
        let (kind, rgba) = match self.border {
            Border::TopLeft => (0, 0),
            Border::BottomRight => (1, 0),
            Border::Colour(colour) => (2, u32::from_be_bytes(colour.0)),
        };
        let flags = to_bits([self.is_euclidean, self.is_even[0], self.is_even[1]]);
        without_last_zeros([self.tolerance.into(), flags, kind, rgba])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [tolerance, flags, kind, rgba] = with_last_zeros(arguments)?;
        let [is_euclidean, across, down] = from_bits(flags)?;
        let border = match kind {
            0 => Border::TopLeft,
            1 => Border::BottomRight,
            2 => Border::Colour(Colour(rgba.to_be_bytes())),
            _ => return None,
        };
        Some(Self {
            border,
            tolerance: tolerance.try_into().ok()?,
            is_euclidean,
            is_even: [across, down],
        })
    }

    /// A copy's border is no longer of one colour.
    fn works_on_reduced_source(&self) -> bool {
        false
    }
}
