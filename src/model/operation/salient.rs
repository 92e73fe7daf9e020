//! Moves a centred crop to where the most is to be seen. It is what an automatic gravity comes to.

use super::definition::{
    Arguments, OperationDefinition, from_bits, to_bits, with_last_zeros, without_last_zeros,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Salient {
    /// The crop's rectangle is moved.
    pub moves_crop: bool,
    /// The picture is moved under the canvas that it overhangs.
    pub moves_layout: bool,
}

impl OperationDefinition for Salient {
    fn arguments(&self) -> Arguments {
        without_last_zeros([to_bits([self.moves_layout, self.moves_crop])])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [bits] = with_last_zeros(arguments)?;
        from_bits(bits).map(|[moves_layout, moves_crop]| Self { moves_crop, moves_layout })
    }

    /// A close choice could go another way on a copy, and one URL would show two crops.
    fn works_on_reduced_source(&self) -> bool {
        false
    }
}
