//! The format of the files, version 1. Every later release must read it.
//!
//! | Bytes | Field |
//! |---|---|
//! | 4 | `RNDN` |
//! | 4 | Format version, little-endian |
//! | 4 | Length of the record, little-endian |
//! | 8 | XXH3-64 of the record, little-endian |
//! | ... | The record, in postcard. An entry's has its full key, and its body's length and XXH3-64 |
//! | ... | The body, if it is an entry |

use std::io::{self, Read};

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::model::{Digest, Kind, Loss, ObjectId, Version};
use crate::semantics::Freshness;
use crate::store::{Fields, Held, Key, Object};

const MAGIC: &[u8; 4] = b"RNDN";
const FORMAT: u32 = 1;
pub const PREAMBLE: usize = 20;
/// Far above the fields that any response may have.
pub const MAX_ENTRY_RECORD: u64 = 1 << 20;

/// An entry without its body.
pub struct Entry {
    pub object: Object,
    pub facts: Facts,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Facts {
    pub version: Version,
    pub loss: Loss,
    pub refined: bool,
    pub length: u64,
    pub digest: Digest,
}

#[derive(Serialize, Deserialize)]
struct Record {
    url: String,
    secure: bool,
    selector: Vec<(String, Option<Vec<u8>>)>,
    status: u16,
    fields: Vec<(String, Vec<u8>)>,
    freshness: Freshness,
    kind: Kind,
    digest: Digest,
    facts: Facts,
}

pub fn file_name(id: ObjectId, version: &Version) -> String {
    let version = Digest::of(&postcard::to_stdvec(version).unwrap_or_default());
    let id = id.0.iter().fold(0u128, |number, &byte| number << 8 | u128::from(byte));
    format!("{id:024x}{:016x}", version.0)
}

/// Whether we could have named a file so, finished or not. No other file is ever deleted.
pub fn is_file_name(name: &str) -> bool {
    let name = name.strip_suffix(".new").unwrap_or(name);
    name.len() == 40 && name.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// All of an entry's file that comes before the body.
pub fn encode(object: &Object, held: &Held) -> io::Result<Vec<u8>> {
    seal(&Record {
        url: object.key.url.as_str().to_owned(),
        secure: object.key.secure,
        selector: object
            .key
            .selector
            .fields()
            .map(|(name, value)| (name.to_string(), value.map(<[u8]>::to_vec)))
            .collect(),
        status: object.status.as_u16(),
        fields: object.fields.iter().map(|(name, value)| (name.to_owned(), value.to_vec())).collect(),
        freshness: object.freshness,
        kind: object.kind,
        digest: object.digest,
        facts: Facts {
            version: held.version,
            loss: held.loss,
            refined: held.refined,
            length: held.length,
            digest: held.digest,
        },
    })
}

/// Reads up to the body of a file of `length` bytes.
pub fn decode(file: impl Read, length: u64) -> Option<Entry> {
    let (record, body_start) = unseal::<Record>(file, MAX_ENTRY_RECORD)?;
    let is_sound = length.checked_sub(body_start) == Some(record.facts.length)
        && record.facts.version.is_sound()
        && record.kind.original().is_none_or(|original| original.is_sound());
    let name = |name: String| HeaderName::try_from(name).ok();
    let selector = record
        .selector
        .into_iter()
        .map(|(field, value)| Some((name(field)?, value.map(Box::from))))
        .collect::<Option<_>>()?;
    let mut fields = HeaderMap::new();
    for (field, value) in record.fields {
        fields.try_append(name(field)?, HeaderValue::try_from(value).ok()?).ok()?;
    }
    let key = Key { url: record.url.as_str().into(), secure: record.secure, selector };
    let object = Object {
        id: key.id(),
        key,
        status: StatusCode::from_u16(record.status).ok()?,
        fields: Fields::of(&fields),
        freshness: record.freshness,
        kind: record.kind,
        digest: record.digest,
    };
    is_sound.then_some(Entry { object, facts: record.facts })
}

pub fn seal(record: &impl Serialize) -> io::Result<Vec<u8>> {
    frame(&postcard::to_stdvec(record).map_err(io::Error::other)?)
}

fn frame(record: &[u8]) -> io::Result<Vec<u8>> {
    let length = u32::try_from(record.len()).map_err(io::Error::other)?;
    Ok([&MAGIC[..], &FORMAT.to_le_bytes(), &length.to_le_bytes(), &Digest::of(record).0.to_le_bytes(), record].concat())
}

/// The record, and where it ends.
pub fn unseal<T: DeserializeOwned>(mut file: impl Read, most: u64) -> Option<(T, u64)> {
    let mut preamble = [0; PREAMBLE];
    file.read_exact(&mut preamble).ok()?;
    let length = u32::from_le_bytes(preamble[8..12].try_into().ok()?);
    if preamble[..4] != *MAGIC || preamble[4..8] != FORMAT.to_le_bytes() || u64::from(length) > most {
        return None;
    }
    let mut record = vec![0; length as usize];
    file.read_exact(&mut record).ok().filter(|()| preamble[12..] == Digest::of(&record).0.to_le_bytes())?;
    Some((postcard::from_bytes(&record).ok()?, (PREAMBLE + record.len()) as u64))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::fixtures;

    fn record() -> Record {
        let version = fixtures::wanted().choose(&fixtures::ORIGINAL).version;
        Record {
            url: "site.test/a.jpg?v=1".to_owned(),
            secure: true,
            selector: vec![("origin".to_owned(), Some(b"https://a".to_vec())), ("x-absent".to_owned(), None)],
            status: 200,
            fields: vec![
                ("etag".to_owned(), b"\"1\"".to_vec()),
                ("link".to_owned(), b"a".to_vec()),
                ("link".to_owned(), b"b".to_vec()),
            ],
            freshness: Freshness::default(),
            kind: Kind::Picture(fixtures::ORIGINAL),
            digest: fixtures::ORIGINAL.digest,
            facts: Facts { version, loss: Loss(3), refined: true, length: 0, digest: Digest::of(b"") },
        }
    }

    #[test]
    fn no_damaged_file_reads_as_an_entry() {
        let (file, mut random) = (seal(&record()).unwrap(), fastrand::Rng::with_seed(7));
        let entry = decode(&file[..], file.len() as u64).unwrap();
        assert_eq!((entry.facts, entry.object.fields.iter().count()), (record().facts, 3));
        for _ in 0..20_000 {
            let damaged = fixtures::damaged(&file, &mut random);
            assert!(damaged == file || decode(&damaged[..], damaged.len() as u64).is_none());
        }
    }

    #[test]
    fn nonsense_with_a_right_checksum_is_refused_or_sound() {
        let (record, mut random) = (postcard::to_stdvec(&record()).unwrap(), fastrand::Rng::with_seed(8));
        let mut read = 0;
        for _ in 0..20_000 {
            let file = frame(&fixtures::damaged(&record, &mut random)).unwrap();
            if let Some(Entry { object, facts }) = decode(&file[..], file.len() as u64) {
                assert!(facts.version.is_sound() && object.kind.original().is_none_or(|original| original.is_sound()));
                assert!(object.freshness.ttl(crate::semantics::Moment(0)) <= u32::MAX.into());
                read += 1;
            }
        }
        assert!(read > 1000);
    }
}
