//! What a node understands, which it states to its peers.

use crate::model::{Format, Operation, Original, OutputFormat, ReachScore, Version, Wanted};

/// A generation of the formats, for files and messages alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FormatVersion {
    V1 = 1,
    V2 = 2,
}

impl FormatVersion {
    /// The version that new files are written in.
    pub const CURRENT: Self = Self::V2;
    pub const ALL: [Self; 2] = [Self::V1, Self::V2];

    pub fn numbered(number: u32) -> Option<Self> {
        Self::ALL.into_iter().find(|&version| version as u32 == number)
    }
}

/// Four sets, each with a bit at the number of every member. A later release's may have bits that
/// mean nothing here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capabilities {
    pub format_versions: u64,
    pub operations: u64,
    /// The picture formats that it can encode.
    pub outputs: u64,
    /// The picture formats that it can decode. It is empty if the peer does not say.
    pub inputs: u64,
}

impl Capabilities {
    /// What a peer that states nothing understands: version 1, with its three operations and five
    /// outputs.
    pub const UNSTATED: Self =
        Self { format_versions: 0b10, operations: 0b1110, outputs: 0b11_1110, inputs: 0 };

    /// What this build understands, which follows from the model's tables.
    pub fn ours() -> Self {
        let writable = OutputFormat::ALL.into_iter().filter(|format| format.is_writable());
        let readable = Format::ALL.into_iter().filter(|format| format.is_readable());
        Self {
            inputs: bits(readable.map(Format::number)),
            format_versions: bits(FormatVersion::ALL.map(|version| version as u32)),
            operations: bits(Operation::NUMBERS.iter().copied()),
            outputs: bits(writable.map(|format| format.input().number())),
        }
    }

    /// The newest version that both this node and the peer read. Every release reads version 1.
    pub fn shared_version(&self) -> FormatVersion {
        let is_shared = |&version: &FormatVersion| has(self.format_versions, version as u32);
        FormatVersion::ALL.into_iter().rfind(is_shared).unwrap_or(FormatVersion::V1)
    }

    /// Whether the peer can be told that an original is in this format. One that does not state
    /// its inputs has no name for those after BMP.
    pub fn knows(&self, format: Format) -> bool {
        self.inputs != 0 || format.number() <= Format::Bmp.number()
    }

    /// Whether the peer can make versions from this original itself.
    pub fn can_read(&self, original: &Original) -> bool {
        if self.inputs != 0 {
            return has(self.inputs, original.format.number());
        }
        // One that does not state them reads no animated AVIF, no HDR, which is among the wide, and
        // no CMYK TIFF with alpha.
        let is_new_to_it = match original.format {
            Format::Avif => original.frames > 1 || original.wide,
            Format::Png => original.wide,
            Format::Tiff => original.alpha && !original.ordinary,
            _ => false,
        };
        self.knows(original.format) && !is_new_to_it
    }

    /// Whether the peer has every operation and output format that a request names.
    pub fn can_give(&self, wanted: &Wanted) -> bool {
        let knows = |operation: Operation| has(self.operations, operation.number());
        let writes = |format: OutputFormat| has(self.outputs, format.input().number());
        match wanted {
            Wanted::Exactly(Version::Made(recipe)) => {
                recipe.operations().all(knows) && writes(recipe.format)
            }
            Wanted::Exactly(_) => true,
            Wanted::Fitting(needs) => {
                let score = needs.score.map(|score| ReachScore { score, is_capped: false });
                needs.operations.iter().chain(score.map(Operation::ReachScore)).all(knows)
                    && needs.prefers.into_iter().chain([needs.format]).flatten().all(writes)
            }
        }
    }
}

/// The set with a bit at each of `numbers`, which the tables keep below 64.
pub fn bits(numbers: impl IntoIterator<Item = u32>) -> u64 {
    numbers.into_iter().fold(0, |bits, number| bits | 1 << number)
}

/// Whether the set has a bit at `number`.
pub fn has(bits: u64, number: u32) -> bool {
    bits >> number & 1 == 1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::fixtures::ORIGINAL;

    #[test]
    fn a_peer_reads_what_it_states_or_else_what_the_first_release_read() {
        let of = |format, frames| Original { format, frames, ..ORIGINAL };
        let (old, ours) = (Capabilities::UNSTATED, Capabilities::ours());
        assert!(old.can_read(&of(Format::Gif, 2)) && old.can_read(&of(Format::Avif, 1)));
        assert!(!old.can_read(&of(Format::Avif, 2)) && old.knows(Format::Avif));
        assert!(!old.can_read(&of(Format::Jxl, 1)) && !old.knows(Format::Jxl));
        let lean = Capabilities { inputs: ours.inputs & !bits([Format::Heic.number()]), ..ours };
        assert!(lean.knows(Format::Heic) && !lean.can_read(&of(Format::Heic, 1)));
        assert!(lean.can_read(&of(Format::Jxl, 2)));
    }
}
