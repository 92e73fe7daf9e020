//! The files of a disk cache: an entry for each version, and three state files.
//!
//! | Bytes | Field |
//! |---|---|
//! | 4 | `RNDN` |
//! | 4 | The format version, little-endian |
//! | 4 | The length of the record, little-endian |
//! | 8 | XXH3-64 of the record, little-endian, with the format version less one as its seed |
//! | ... | The record. An entry's has its whole key, and its body's length and XXH3-64 |
//! | ... | The body, if it is an entry |
//!
//! The seed is what tells a later release's file from one whose version has been damaged.

use std::io::{self, Read};

use prost::Message;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::types::capabilities::FormatVersion;
use super::types::disk::{EntryHead, PendingPurges, SavedDemand, Unreadable};
use super::types::stream::{PurgeLog, PurgeRecord};
use super::{v1, v2};
use crate::model::{Digest, ObjectId, Purge, Version};

const MAGIC: &[u8; 4] = b"RNDN";
const PREAMBLE: usize = 20;
/// This is far above the fields that any response may have.
const MAX_ENTRY_RECORD: u64 = 1 << 20;

/// The object's id and the version's key, as 40 hex digits. Each format version has its own keys,
/// so a file keeps the name that it was written under.
pub fn entry_name(format: FormatVersion, id: ObjectId, version: &Version) -> String {
    let key = match format {
        FormatVersion::V1 => Digest::of(
            &v1::model::Version::of(version).as_ref().map(v1::encode).unwrap_or_default(),
        ),
        FormatVersion::V2 => v2::version::key(version),
    };
    let id = id.0.iter().fold(0u128, |number, &byte| number << 8 | u128::from(byte));
    format!("{id:024x}{:016x}", key.0)
}

/// Whether any release could have given an entry this name.
pub fn is_entry_name(name: &str) -> bool {
    name.len() == 40 && name.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Returns all of an entry's file that comes before the body, in the current version.
pub fn encode_entry(head: &EntryHead) -> io::Result<Vec<u8>> {
    frame(FormatVersion::CURRENT as u32, &v2::disk::EntryHead::of(head).encode_to_vec())
}

/// Reads up to the body of a file of `length` bytes.
pub fn decode_entry(
    file: impl Read,
    length: u64,
) -> Result<(EntryHead, FormatVersion), Unreadable> {
    let (format, record) = read_record(file, length.min(MAX_ENTRY_RECORD))?;
    let head = match format {
        FormatVersion::V1 => {
            v1::decode(&record).and_then(v1::disk::EntryHead::read).ok_or(Unreadable::Damaged)?
        }
        FormatVersion::V2 => {
            let head = v2::disk::EntryHead::decode(&record[..]).map_err(|_| Unreadable::Damaged)?;
            head.read().ok_or(Unreadable::Unknown)?
        }
    };
    let is_whole = length.checked_sub((PREAMBLE + record.len()) as u64) == Some(head.body.length);
    if is_whole { Ok((head, format)) } else { Err(Unreadable::Damaged) }
}

/// A small record that is kept beside the entries, and so outlasts a restart.
pub trait StateFile: Sized {
    /// The file's name in the cache's folder.
    const NAME: &str;

    /// Returns the record in the current version.
    fn to_record(&self) -> Vec<u8>;

    fn from_record(format: FormatVersion, record: &[u8]) -> Option<Self>;
}

/// Returns the whole file, in the current version.
pub fn encode_state(state: &impl StateFile) -> io::Result<Vec<u8>> {
    frame(FormatVersion::CURRENT as u32, &state.to_record())
}

/// Reads a file of `length` bytes.
pub fn decode_state<T: StateFile>(file: impl Read, length: u64) -> Option<T> {
    let (format, record) = read_record(file, length).ok()?;
    T::from_record(format, &record)
}

impl StateFile for SavedDemand {
    const NAME: &str = "demand";

    fn to_record(&self) -> Vec<u8> {
        v2::disk::Demand::of(self).encode_to_vec()
    }

    fn from_record(format: FormatVersion, record: &[u8]) -> Option<Self> {
        match format {
            FormatVersion::V1 => v1::decode(record).map(v1::disk::Demand::read),
            FormatVersion::V2 => v2::disk::Demand::decode(record).ok().map(v2::disk::Demand::read),
        }
    }
}

impl StateFile for PurgeLog {
    const NAME: &str = "purges";

    fn to_record(&self) -> Vec<u8> {
        v2::stream::PurgeLog::of(self).encode_to_vec()
    }

    fn from_record(format: FormatVersion, record: &[u8]) -> Option<Self> {
        match format {
            FormatVersion::V1 => v1::decode(record).map(v1::stream::PurgeLog::read),
            FormatVersion::V2 => {
                v2::stream::PurgeLog::decode(record).ok().map(v2::stream::PurgeLog::read)
            }
        }
    }
}

/// In version 2 these are a purge log whose records have no ids.
impl StateFile for PendingPurges {
    const NAME: &str = "purging";

    fn to_record(&self) -> Vec<u8> {
        let records =
            self.0.iter().map(|(purge, at)| PurgeRecord { id: 0, at: *at, purge: purge.clone() });
        PurgeLog { records: records.collect(), ..PurgeLog::default() }.to_record()
    }

    fn from_record(format: FormatVersion, record: &[u8]) -> Option<Self> {
        match format {
            FormatVersion::V1 => v1::decode(record).map(v1::disk::PendingPurges::read),
            FormatVersion::V2 => {
                let records = PurgeLog::from_record(format, record)?.records;
                Some(Self(records.into_iter().map(|record| (record.purge, record.at)).collect()))
            }
        }
    }
}

/// The most bytes that a purge log takes with no records, as a file or as a message.
pub const EMPTY_PURGE_LOG_BYTES: u64 = 32;

/// The most bytes that a record of this purge adds to a purge log.
pub fn purge_record_bytes(purge: &Purge) -> u64 {
    let text = match purge {
        Purge::Url { host, target: text } | Purge::Prefix { host, prefix: text } => {
            text.len() + host.as_ref().map_or(0, String::len)
        }
        Purge::Tag(tag) => tag.len(),
    };
    text as u64 + 32
}

/// Puts the preamble before a record.
pub fn frame(format: u32, record: &[u8]) -> io::Result<Vec<u8>> {
    let length = u32::try_from(record.len()).map_err(io::Error::other)?;
    Ok([
        &MAGIC[..],
        &format.to_le_bytes(),
        &length.to_le_bytes(),
        &checksum(format, record),
        record,
    ]
    .concat())
}

/// Version 1's seed is 0, which is the same as having none.
fn checksum(format: u32, record: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(record, u64::from(format).wrapping_sub(1)).to_le_bytes()
}

/// Refuses a record of more than `most` bytes before it sets any memory aside for it.
fn read_record(mut file: impl Read, most: u64) -> Result<(FormatVersion, Vec<u8>), Unreadable> {
    let mut preamble = [0; PREAMBLE];
    file.read_exact(&mut preamble).map_err(|_| Unreadable::Damaged)?;
    let [format, length] =
        [4, 8].map(|at| u32::from_le_bytes(std::array::from_fn(|byte| preamble[at + byte])));
    if preamble[..4] != *MAGIC || u64::from(length) > most {
        return Err(Unreadable::Damaged);
    }
    let mut record = vec![0; length as usize];
    if file.read_exact(&mut record).is_err() || preamble[12..] != checksum(format, &record) {
        return Err(Unreadable::Damaged);
    }
    Ok((FormatVersion::numbered(format).ok_or(Unreadable::Unknown)?, record))
}
