//! Stands for operations that are too many for a version to hold.
//!
//! Such a version is kept, weighed and sent like any other, since its identity is all that those
//! need. Making it takes a request, from which the operations are worked out again.

use super::definition::{
    Arguments, OperationDefinition, from_bits, with_last_zeros, without_last_zeros,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Abridged {
    /// The start of a SHA-256 of the operations, so that nobody can find others that share it.
    hash: [u32; 3],
    works_on_reduced_source: bool,
}

impl Abridged {
    /// `numbers` are those of every operation and its arguments, in order.
    pub fn of(numbers: &[u32], works_on_reduced_source: bool) -> Self {
        let bytes: Vec<u8> = numbers.iter().flat_map(|number| number.to_le_bytes()).collect();
        let hash = ring::digest::digest(&ring::digest::SHA256, &bytes);
        // A list packs 28 bits into four bytes.
        let words = hash.as_ref().as_chunks().0;
        Self {
            hash: [0, 1, 2].map(|at| u32::from_le_bytes(words[at]) >> 4),
            works_on_reduced_source,
        }
    }
}

impl OperationDefinition for Abridged {
    fn arguments(&self) -> Arguments {
        let [a, b, c] = self.hash;
        without_last_zeros([a, b, c, self.works_on_reduced_source.into()])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [a, b, c, flags] = with_last_zeros(arguments)?;
        from_bits(flags)
            .map(|[works_on_reduced_source]| Self { hash: [a, b, c], works_on_reduced_source })
    }

    fn works_on_reduced_source(&self) -> bool {
        self.works_on_reduced_source
    }
}
