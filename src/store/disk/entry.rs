//! Translates between the store's objects and the heads of their files.

use std::io::{self, BufReader};
use std::path::Path;

use super::reader::{EntryFile, Waiting};
use crate::store::fields::Fields;
use crate::store::object::{Key, Object};
use crate::store::version::StoredVersion;
use crate::wire::{BodyMeta, EntryHead, FormatVersion, Unreadable, file};

/// A version that was found on disk, without its body.
pub struct DiskEntry {
    pub object: Object,
    pub body: BodyMeta,
    pub format: FormatVersion,
}

impl DiskEntry {
    /// Reads only the head, so the body's checksum is checked when it is first served.
    pub fn read(path: &Path, waiting: Waiting) -> Result<Self, Unreadable> {
        let opened = EntryFile::open(path, waiting).map_err(|_| Unreadable::Damaged)?;
        let length = opened.stamp.size;
        let (head, format) = file::decode_entry(BufReader::with_capacity(1024, opened), length)?;
        let EntryHead {
            url,
            secure,
            selector,
            status,
            headers,
            freshness,
            kind,
            original_digest,
            body,
        } = head;
        let key = Key { url: url.as_str().into(), secure, selector };
        let (id, fields) = (key.id(), Fields::of(&headers));
        Ok(Self {
            object: Object { id, key, status, fields, freshness, kind, digest: original_digest },
            body,
            format,
        })
    }

    /// The name that this entry's file must have. Under any other it would never be read or
    /// deleted.
    pub fn file_name(&self) -> String {
        file::entry_name(self.format, self.object.id, &self.body.version)
    }
}

/// Returns all of a version's file that comes before the body.
pub fn encode_head(object: &Object, held: &StoredVersion) -> io::Result<Vec<u8>> {
    file::encode_entry(&EntryHead {
        url: object.key.url.as_str().to_owned(),
        secure: object.key.secure,
        selector: object.key.selector.clone(),
        status: object.status,
        headers: object.fields.to_map(),
        freshness: object.freshness,
        kind: object.kind,
        original_digest: object.digest,
        body: held.meta(),
    })
}
