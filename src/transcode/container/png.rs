//! PNG's chunks, with those of APNG.

use super::reader::Reader;
use super::{Channels, Header, Size, Space};

pub(super) fn scan(bytes: &[u8], header: &mut Header) -> Option<()> {
    header.lossless = true;
    let mut reader = Reader::new(bytes, 8);
    let (mut cicp, mut icc, mut srgb, mut gamma, mut chromaticities) = (None, None, None, None, None);
    let mut has_pixels = false;
    while !reader.rest().is_empty() {
        let start = reader.at;
        let (length, kind) = (reader.be(4)?, reader.tag()?);
        let mut body = reader.part(length as usize)?;
        reader.take(4)?;
        match kind {
            b"IHDR" if start == 8 => {
                header.coded = Size::new(body.be(4)?, body.be(4)?);
                header.deep = body.byte()? == 16;
                let colour_type = body.byte()?;
                header.channels = if colour_type & 2 == 0 { Channels::Grey } else { Channels::Rgb };
                header.alpha = colour_type & 4 != 0;
            }
            b"tRNS" => header.alpha = true,
            b"acTL" if !has_pixels => (header.frames, header.plays) = (body.be(4)?, body.be(4)?),
            b"IDAT" => has_pixels = true,
            b"cICP" => cicp = Some(Space::Cicp { primaries: body.byte()?, transfer: body.byte()? }),
            b"iCCP" => icc = memchr::memchr(0, body.rest()).and_then(|name| body.rest().get(name + 2..)),
            b"sRGB" => srgb = Some(Space::Srgb),
            b"gAMA" => gamma = body.be(4),
            b"cHRM" => chromaticities = Some([0; 8].map(|_| body.be(4).unwrap_or(0))),
            b"IEND" => {
                header.note_metadata(reader.at..bytes.len());
                break;
            }
            b"fcTL" | b"fdAT" | b"sBIT" | b"pHYs" | b"bKGD" | b"mDCV" | b"cLLI" | [b'A'..=b'Z', ..] => {}
            _ => {
                match (kind, body.rest()) {
                    (b"eXIf", exif) => header.note_exif(exif),
                    (b"iTXt", text) if text.starts_with(b"XML:com.adobe.xmp\0") => header.credit.add_xmp(text),
                    (b"tEXt", text) => header.credit.add(
                        text.strip_prefix(b"Author\0").unwrap_or_default(),
                        text.strip_prefix(b"Copyright\0").unwrap_or_default(),
                    ),
                    _ => {}
                }
                header.note_metadata(start..reader.at);
            }
        }
    }
    // The order of precedence in the PNG specification, third edition.
    let icc = icc.map(|deflated| Space::DeflatedIcc(deflated.to_vec()));
    let gamma = gamma.map(|gamma| Space::Gamma { gamma, chromaticities });
    header.space = cicp.or(icc).or(srgb).or(gamma).unwrap_or_default();
    header.overhead = if header.deep { 16 } else { 2 * u64::from(header.channels == Channels::Grey) };
    has_pixels.then_some(())
}

/// Adds a chunk straight after `IHDR`.
pub fn with_chunk(mut file: Vec<u8>, kind: &[u8; 4], body: &[u8]) -> Vec<u8> {
    let mut crc = flate2::Crc::new();
    crc.update(kind);
    crc.update(body);
    let at = file.len().min(33);
    file.splice(at..at, [&(body.len() as u32).to_be_bytes(), kind, body, &crc.sum().to_be_bytes()].concat());
    file
}
