//! An object's response fields, kept as the lines that an HTTP/1.1 answer sends.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, header};

use crate::model::packing::{pack_fields, pack_variants};
use crate::semantics::disposition::Disposition;
use crate::semantics::fields;

/// What the origin says of its own bytes, and would be untrue of ours.
pub const OF_THE_ORIGINALS_BYTES: [&str; 8] = [
    "etag",
    "content-md5",
    "content-digest",
    "repr-digest",
    "digest",
    "content-location",
    "content-range",
    "x-goog-hash",
];

/// The origin's fields, less those that each answer gets anew. They are a copy, since a parsed
/// value pins its connection's whole buffer.
#[derive(Clone, Debug)]
pub struct Fields {
    lines: Box<[u8]>,
    /// Where the lines end that go out unchanged with every version.
    fixed: u32,
    pub disposition: Disposition,
}

pack_fields!(Fields { lines, fixed, disposition });
pack_variants!(Disposition { Shown, SavedFromLinks, Attachment });

impl Fields {
    pub fn of(headers: &HeaderMap) -> Self {
        let is_anew = |name: &HeaderName| {
            [header::AGE, header::CONTENT_LENGTH, fields::CACHE_STATUS].contains(name)
        };
        let is_edited = |name: &HeaderName| {
            [header::CONTENT_TYPE, header::ACCEPT_RANGES, header::VARY, header::VIA].contains(name)
                || name == header::CONTENT_DISPOSITION
                || OF_THE_ORIGINALS_BYTES.contains(&name.as_str())
        };
        let [fixed, edited] = [false, true].map(|edited| {
            let mut lines = Vec::new();
            for (name, value) in
                headers.iter().filter(|(name, _)| !is_anew(name) && is_edited(name) == edited)
            {
                fields::write_line(&mut lines, name.as_str(), value.as_bytes());
            }
            lines
        });
        Self {
            fixed: fixed.len() as u32,
            lines: [fixed, edited].concat().into(),
            disposition: Disposition::of(headers),
        }
    }

    /// Each name, in lower case, and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[u8])> {
        fields::split_lines(&self.lines)
    }

    /// The lines that every answer has as they are, and the other fields.
    pub fn prepared(&self) -> (&[u8], impl Iterator<Item = (&str, &[u8])>) {
        let (fixed, edited) = self.lines.split_at(self.fixed as usize);
        (fixed, fields::split_lines(edited))
    }

    pub fn to_map(&self) -> HeaderMap {
        fields::lines_to_map(Bytes::copy_from_slice(&self.lines))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_come_back_as_they_were_but_for_those_made_anew() {
        let kept = "via: 1.1 a\nlink: <x>: 1\nempty:\nvia: 1.1 b\nlink: <y>\netag: \"1\"";
        let stored = Fields::of(&fields::parse(&format!("age: 4\n{kept}\ncontent-length: 9")));
        assert_eq!(stored.to_map(), fields::parse(kept));
        assert_eq!(stored.prepared().0, b"link: <x>: 1\r\nlink: <y>\r\nempty: \r\n");
    }
}
