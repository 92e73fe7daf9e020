//! GIF's blocks.

use super::reader::Reader;
use super::{Header, Size};

pub(super) fn scan(bytes: &[u8], header: &mut Header) -> Option<()> {
    let mut reader = Reader::new(bytes, 6);
    header.coded = Size::new(reader.le(2)?, reader.le(2)?);
    (header.frames, header.alpha, header.lossless, header.overhead) = (0, true, true, 13);
    let flags = reader.take(3)?[0];
    skip_palette(&mut reader, flags)?;
    loop {
        let start = reader.at;
        match reader.byte() {
            Some(b',') => {
                let (left, top) = (reader.le(2)?, reader.le(2)?);
                let (right, bottom) = (left + reader.le(2)?, top + reader.le(2)?);
                // Browsers grow the screen to hold the first frame, and clip the later ones.
                if header.frames == 0 {
                    header.coded = Size::new(header.coded.width.max(right), header.coded.height.max(bottom));
                }
                header.frames = header.frames.saturating_add(1);
                let flags = reader.byte()?;
                skip_palette(&mut reader, flags)?;
                reader.byte()?;
                skip_data(&mut reader)?;
            }
            Some(b'!') => {
                let (label, body) = (reader.byte()?, reader.rest());
                skip_data(&mut reader)?;
                let repeats = [b"\x0bNETSCAPE2.0\x03\x01", b"\x0bANIMEXTS1.0\x03\x01"]
                    .iter()
                    .find_map(|name| Reader::new(body.strip_prefix(*name)?, 0).le(2));
                match (label, repeats) {
                    (0xff, Some(0)) => header.plays = 0,
                    (0xff, Some(repeats)) => header.plays = repeats + 1,
                    (0xfe | 0xff, _) if !body.starts_with(b"\x0bICCRGBG1") => header.note_metadata(start..reader.at),
                    _ => {}
                }
            }
            Some(b';') => {
                header.note_metadata(reader.at..bytes.len());
                return Some(());
            }
            Some(_) => return None,
            None => return Some(()),
        }
    }
}

fn skip_palette(reader: &mut Reader, flags: u8) -> Option<()> {
    reader.take(if flags & 0x80 == 0 { 0 } else { 6 << (flags & 7) }).map(drop)
}

fn skip_data(reader: &mut Reader) -> Option<()> {
    loop {
        match reader.byte()? {
            0 => return Some(()),
            length => reader.take(length.into())?,
        };
    }
}
