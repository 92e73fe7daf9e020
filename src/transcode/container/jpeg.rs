//! JPEG's segments (ITU-T T.81, annex B).

use super::reader::Reader;
use super::{Channels, Header, Size, Space};

pub(super) fn scan(bytes: &[u8], header: &mut Header) -> Option<()> {
    let mut reader = Reader::new(bytes, 2);
    let mut profile = Vec::new();
    let (mut scans, mut progressive) = (0, false);
    loop {
        let Some(marker) = next_marker(&mut reader) else {
            // A progressive file that is cut between two scans decodes without complaint, but blurred.
            header.unfinished = (scans > 0 && !progressive).then_some(true)?;
            break;
        };
        if marker == END {
            // Phones append whole pictures and videos here.
            header.note_metadata(reader.at..bytes.len());
            break;
        }
        let start = reader.at - 2;
        let length = reader.be(2)?.checked_sub(2)?;
        let body = reader.take(length as usize)?;
        match marker {
            0xc0..=0xc2 if header.coded.pixels() == 0 => {
                progressive = marker == 0xc2;
                frame(body, header)?;
            }
            // Lossless, hierarchical and arithmetic coding, which browsers do not show either.
            0xc3 | 0xc5..=0xcf => return header.unsupported(),
            0xda => scans += 1,
            0xe0 if body.starts_with(b"JFIF\0") => {}
            0xe2 if body.starts_with(b"ICC_PROFILE\0") && profile.len() < 255 => {
                profile.push((*body.get(12)?, body.get(14..)?));
            }
            // It says how the colours are coded.
            0xee if body.starts_with(b"Adobe") => {}
            0xe0..=0xef | 0xfe => {
                match marker {
                    0xe1 if body.starts_with(EXIF) => header.note_exif(body),
                    0xe1 if body.starts_with(b"http://ns.adobe.com/xap/") => header.credit.add_xmp(body),
                    0xed if body.starts_with(b"Photoshop") => header.credit.add_iptc(body),
                    _ => {}
                }
                header.note_metadata(start..reader.at);
            }
            _ => {}
        }
    }
    if scans == 1 && !progressive {
        header.overhead = 0;
    }
    if !profile.is_empty() {
        profile.sort_by_key(|(index, _)| *index);
        header.space = Space::Icc(profile.into_iter().map(|(_, part)| part).collect::<Vec<_>>().concat());
    }
    (scans > 0).then_some(())
}

pub(super) fn with_exif(mut file: Vec<u8>, exif: &[u8]) -> Vec<u8> {
    // JFIF insists on coming first.
    let jfif = Reader::new(&file, 4).be(2).filter(|_| file[3] == 0xe0);
    let at = jfif.map_or(2, |length| 4 + length as usize).min(file.len());
    let length = (2 + EXIF.len() + exif.len()) as u16;
    file.splice(at..at, [&[0xff, 0xe1], &length.to_be_bytes(), EXIF, exif].concat());
    file
}

const END: u8 = 0xd9;
const EXIF: &[u8] = b"Exif\0\0";

/// Skips coded data, fill bytes and the markers that have no length.
fn next_marker(reader: &mut Reader) -> Option<u8> {
    loop {
        reader.at += memchr::memchr(0xff, reader.rest())? + 1;
        if !matches!(reader.rest().first()?, 0 | 1 | 0xd0..=0xd8 | 0xff) {
            return reader.byte();
        }
    }
}

fn frame(body: &[u8], header: &mut Header) -> Option<()> {
    let mut reader = Reader::new(body, 0);
    let (precision, height, width) = (reader.byte()?, reader.be(2)?, reader.be(2)?);
    header.coded = Size::new(width, height);
    header.channels = match (precision, reader.byte()?) {
        (8, 1) => Channels::Grey,
        (8, 3) => Channels::Rgb,
        (8, 4) => Channels::Cmyk,
        _ => return header.unsupported(),
    };
    // With several scans, the decoder holds every coefficient, at two bytes each.
    let blocks = reader.rest().as_chunks::<3>().0.iter().map(|part| u64::from(part[1] >> 4) * u64::from(part[1] & 15));
    header.overhead = (2 * blocks.clone().sum::<u64>()).div_ceil(blocks.max()?.max(1));
    Some(())
}
