//! What every operation must say about itself.

use smallvec::SmallVec;

use crate::model::object::Original;

/// An operation's parameters as numbers. There are at most 15, and small ones take the least room.
pub type Arguments = SmallVec<[u32; 15]>;

/// Each default is the cautious answer, since a wrong guess would send a visitor a wrong picture.
pub trait OperationDefinition: Sized {
    /// These numbers are stored and sent, so their meaning never changes. An operation may gain an
    /// argument, as long as it is left out wherever it has the value that was implied before.
    fn arguments(&self) -> Arguments;

    /// Reads what [`Self::arguments`] gave. The numbers come from a file or a peer, so anything
    /// else must be refused.
    fn from_arguments(arguments: &[u32]) -> Option<Self>;

    /// Whether a version that has this operation may be a source for deriving others. It may only
    /// if it still shows all of the original, as it is but for its size.
    fn allows_deriving(&self, _original: &Original) -> bool {
        false
    }

    /// Whether this operation gives the same result on a reduced copy as on the original.
    fn works_on_reduced_source(&self) -> bool;

    /// Whether a version that has this operation may stand in, under overload, for one that lacks
    /// it.
    fn allows_standing_in(&self) -> bool {
        false
    }
}

/// The numbers without the zeros at their end.
pub fn without_last_zeros<const N: usize>(numbers: [u32; N]) -> Arguments {
    let count = numbers.iter().rposition(|&number| number != 0).map_or(0, |last| last + 1);
    Arguments::from_slice(&numbers[..count])
}

/// Undoes [`without_last_zeros`]. Returns `None` if there are more than `N`.
pub fn with_last_zeros<const N: usize>(arguments: &[u32]) -> Option<[u32; N]> {
    let mut numbers = [0; N];
    numbers.get_mut(..arguments.len())?.copy_from_slice(arguments);
    Some(numbers)
}

/// The flags as the bits of one number, the first lowest.
pub fn to_bits<const N: usize>(flags: [bool; N]) -> u32 {
    flags.into_iter().rev().fold(0, |bits, flag| bits << 1 | u32::from(flag))
}

/// Undoes [`to_bits`]. Returns `None` if a bit past the flags is set.
pub fn from_bits<const N: usize>(bits: u32) -> Option<[bool; N]> {
    (bits >> N == 0).then(|| std::array::from_fn(|place| bits >> place & 1 == 1))
}
