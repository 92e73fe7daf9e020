//! Who made a picture and who owns it, from whichever kind of metadata says so first.

use memchr::memmem;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Credit {
    pub artist: Vec<u8>,
    pub copyright: Vec<u8>,
}

impl Credit {
    /// The most bytes kept of each field.
    const LONGEST: usize = 2000;

    /// Fills the fields that are still empty.
    pub fn add(&mut self, artist: &[u8], copyright: &[u8]) {
        for (field, text) in [(&mut self.artist, artist), (&mut self.copyright, copyright)] {
            let text = &text[..text.len().min(Self::LONGEST)];
            let end = text.iter().rposition(|&byte| byte > b' ').map_or(0, |last| last + 1);
            if field.is_empty() {
                *field = text[..end].to_vec();
            }
        }
    }

    pub fn add_xmp(&mut self, packet: &[u8]) {
        let [artist, copyright] = ["creator", "rights"].map(|name| first_item(packet, name).unwrap_or_default());
        self.add(artist.as_bytes(), copyright.as_bytes());
    }

    /// Takes Photoshop's resources, of which number 0x404 holds the IPTC records.
    pub fn add_iptc(&mut self, resources: &[u8]) {
        const BYLINE: u8 = 80;
        const COPYRIGHT: u8 = 116;
        let records = after(resources, b"8BIM\x04\x04").unwrap_or_default();
        let [artist, copyright] = [BYLINE, COPYRIGHT].map(|number| {
            let (length, text) = after(records, &[0x1c, 2, number])?.split_first_chunk()?;
            text.get(..u16::from_be_bytes(*length).into())
        });
        self.add(artist.unwrap_or_default(), copyright.unwrap_or_default());
    }
}

fn after<'a>(bytes: &'a [u8], mark: &[u8]) -> Option<&'a [u8]> {
    Some(&bytes[memmem::find(bytes, mark)? + mark.len()..])
}

/// The text of the first list item of a Dublin Core property.
fn first_item(packet: &[u8], name: &str) -> Option<String> {
    let property = after(packet, format!("<dc:{name}>").as_bytes())?;
    let item = after(after(&property[..memmem::find(property, b"</dc:")?], b"<rdf:li")?, b">")?;
    let text = String::from_utf8_lossy(&item[..memchr::memchr(b'<', item)?.min(Credit::LONGEST)]).into_owned();
    let entities = [
        ("&lt;", "<"),
        ("&gt;", ">"),
        ("&quot;", "\""),
        ("&apos;", "'"),
        ("&#169;", "©"),
        ("&#xA9;", "©"),
        ("&amp;", "&"),
    ];
    Some(entities.into_iter().fold(text, |text, (entity, character)| text.replace(entity, character)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_metadata_only_fills_what_is_missing() {
        let mut credit = Credit::default();
        credit.add(b"  \0", b"");
        credit
            .add_xmp(b"<dc:creator/><dc:rights><rdf:Alt><rdf:li xml:lang='x'>A &amp; B</rdf:li></rdf:Alt></dc:rights>");
        credit.add_iptc(b"Photoshop 3.0\08BIM\x04\x04\0\0\0\0\0\x10\x1c\x02\x74\0\x02no\x1c\x02\x50\0\x06Studio");
        assert_eq!(credit, Credit { artist: b"Studio".to_vec(), copyright: b"A & B".to_vec() });
    }
}
