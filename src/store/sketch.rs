//! A few bytes from which to tell that a purge does not cover an object, without reading its file.
//!
//! A sketch never denies a purge that does cover the object. It may admit one that does not, and
//! the file then decides.

use smallvec::SmallVec;

use super::object::Object;
use crate::model::packing::{Pack, Packer, Unpacker};
use crate::model::{Digest, Purge};

/// Only this much of a path and query is sketched.
const MAX_CHARACTERS: usize = 96;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PurgeSketch {
    /// `None` for the catch-all site.
    site: Option<ShortHash>,
    target: PrefixHashes,
    tags: SmallVec<[ShortHash; 8]>,
}

/// A purge, in the terms of sketches.
pub enum SketchedPurge {
    Prefix { site: Option<ShortHash>, prefix: PrefixHashes },
    Tag(ShortHash),
}

type ShortHash = [u8; 2];

/// Two bits of the hash of each prefix of a text. Once two texts have parted, each further
/// character has three chances in four of showing it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrefixHashes {
    characters: usize,
    bits: [u8; MAX_CHARACTERS / 4],
}

impl PurgeSketch {
    pub fn of(object: &Object) -> Self {
        let url = &object.key.url;
        let mut tags: SmallVec<[ShortHash; 8]> = object.tags().map(short_hash).collect();
        tags.sort_unstable();
        tags.dedup();
        let site = Some(url.site().as_bytes()).filter(|site| !site.is_empty()).map(short_hash);
        Self { site, target: PrefixHashes::of(url.target()), tags }
    }
}

impl SketchedPurge {
    pub fn of(purge: &Purge) -> Self {
        match purge {
            Purge::Url { host, target: text } | Purge::Prefix { host, prefix: text } => {
                let site = host.as_ref().map(|host| short_hash(host.as_bytes()));
                Self::Prefix { site, prefix: PrefixHashes::of(text) }
            }
            Purge::Tag(tag) => Self::Tag(short_hash(tag.as_bytes())),
        }
    }

    pub fn may_cover(&self, sketch: &PurgeSketch) -> bool {
        match self {
            Self::Prefix { site, prefix } => {
                sketch.target.may_start_with(prefix)
                    && site.zip(sketch.site).is_none_or(|(named, own)| named == own)
            }
            Self::Tag(tag) => sketch.tags.contains(tag),
        }
    }
}

impl PrefixHashes {
    fn of(text: &str) -> Self {
        let (mut bits, mut hash) = ([0; MAX_CHARACTERS / 4], 0u64);
        for (at, byte) in text.bytes().take(MAX_CHARACTERS).enumerate() {
            hash = (hash.rotate_left(29) ^ u64::from(byte)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            bits[at / 4] |= ((hash >> 62) as u8) << (at % 4 * 2);
        }
        Self { characters: text.len().min(MAX_CHARACTERS), bits }
    }

    fn may_start_with(&self, prefix: &Self) -> bool {
        let (whole, last_mask) = (prefix.characters / 4, (1 << (prefix.characters % 4 * 2)) - 1);
        prefix.characters <= self.characters
            && self.bits[..whole] == prefix.bits[..whole]
            && (last_mask == 0 || self.bits[whole] & last_mask == prefix.bits[whole])
    }
}

fn short_hash(bytes: &[u8]) -> ShortHash {
    (Digest::of(bytes).0 as u16).to_le_bytes()
}

impl Pack for PurgeSketch {
    fn pack(&self, out: &mut Packer) {
        let PrefixHashes { characters, bits } = &self.target;
        out.put(&(self.site, *characters));
        bits[..characters.div_ceil(4)].iter().for_each(|&byte| out.put(&[byte]));
        out.put_all(&self.tags);
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        let ((site, characters), mut bits) = (input.take::<(_, usize)>(), [0; MAX_CHARACTERS / 4]);
        bits[..characters.div_ceil(4)].fill_with(|| input.take::<[u8; 1]>()[0]);
        let tags = input.take_all::<ShortHash, _>();
        Self { site, target: PrefixHashes { characters, bits }, tags }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_prefix_is_admitted_and_few_others() {
        let long = "/products/é/0123456789".repeat(6);
        let ends = (0..=long.len()).filter(|&end| long.is_char_boundary(end));
        let mut prefixes = ends.map(|end| PrefixHashes::of(&long[..end]));
        assert!(prefixes.all(|prefix| PrefixHashes::of(&long).may_start_with(&prefix)));

        let prefix = PrefixHashes::of("/products/41725/");
        let paths = (0..100_000).map(|number| format!("/products/{number}/front.jpg"));
        let admitted = paths.filter(|path| PrefixHashes::of(path).may_start_with(&prefix)).count();
        assert!((1..200).contains(&admitted), "{admitted}");
    }
}
