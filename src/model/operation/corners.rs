//! Rounds the picture's corners.

use super::definition::{
    Arguments, OperationDefinition, from_bits, with_last_zeros, without_last_zeros,
};
use crate::model::colour::Colour;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RoundCorners {
    /// Across and down, in the result's pixels.
    pub radii: [u32; 2],
    /// What lies outside the curves.
    pub colour: Colour,
    /// They are the corners of the picture itself, and not of the canvas.
    pub before_padding: bool,
}

impl OperationDefinition for RoundCorners {
    fn arguments(&self) -> Arguments {
        let [across, down] = self.radii;
        without_last_zeros([
            across,
            down,
            self.before_padding.into(),
            u32::from_be_bytes(self.colour.0),
        ])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [across, down, flags, rgba] = with_last_zeros(arguments)?;
        let [before_padding] = from_bits(flags)?;
        Some(Self { radii: [across, down], colour: Colour(rgba.to_be_bytes()), before_padding })
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
