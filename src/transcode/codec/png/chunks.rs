//! Reads PNG's chunks (PNG specification, third edition, section 5), with those of APNG.
//!
//! Browsers ignore an ancillary chunk that is misplaced, repeated or fails its CRC, and stop caring
//! once they have every row. [`chunks`] applies those rules, so that the header and the decoder see
//! the file that a browser sees.

use std::io::Read;
use std::ops::Range;

use flate2::Compression;
use flate2::read::ZlibEncoder;

use crate::model::Size;
use crate::transcode::codec::common::{ByteReader, EncodeOptions, ImageHeader};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::metadata::colour_space::{ColourSpace, Gamma};
use crate::transcode::raster::Channels;

pub const SIGNATURE: &[u8] = b"\x89PNG\r\n\x1a\n";

/// The chunks that count only once, only before the pixels, and only with a right CRC.
const BEFORE_PIXELS: [&[u8; 4]; 10] =
    [b"IHDR", b"PLTE", b"tRNS", b"acTL", b"cICP", b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"eXIf"];

/// A chunk, which may be cut short if it is the last.
struct Chunk<'a> {
    kind: &'a [u8; 4],
    /// As much of it as the file holds.
    body: &'a [u8],
    /// Its place in the file, from its length to its CRC.
    range: Range<usize>,
    /// Browsers act as if it were not there.
    ignored: bool,
}

/// Reads every chunk, and marks the file as irregular if the decoder needs it [`repaired`].
pub fn read_header(bytes: &[u8], header: &mut ImageHeader) -> Result<()> {
    header.lossless = true;
    let (mut cicp, mut icc, mut srgb, mut gamma, mut chromaticities) =
        (None, None, None, None, None);
    let (mut has_pixels, mut has_end, mut frame_controls, mut first_is_frame) =
        (false, false, 0, false);
    let (mut end, mut palette_length) = (SIGNATURE.len(), None);
    for Chunk { kind, body, range, ignored } in chunks(bytes) {
        let mut reader = ByteReader::new(body, 0);
        end = range.end;
        header.irregular |= ignored;
        match (kind, body) {
            (b"IHDR", _) if range.start == SIGNATURE.len() && !ignored => {
                read_image_header(reader, header)?
            }
            _ if range.start == SIGNATURE.len() => {
                return Err(TranscodeError::Malformed("it has no valid IHDR chunk"));
            }
            (b"eXIf", _) => {
                let orientation = header.read_exif(body);
                // The prefix belongs to JPEG, and Chromium does not look past it here.
                if !ignored && !body.starts_with(b"Exif") {
                    header.orientation = orientation;
                }
                header.add_metadata(range);
            }
            _ if ignored => header.add_metadata(range),
            (b"PLTE", _) => {
                palette_length = Some(body.len() / 3);
                header.irregular |= body.len() % 3 != 0;
            }
            (b"tRNS", _) => {
                header.alpha = true;
                header.irregular |= palette_length.is_some_and(|length| body.len() > length);
            }
            (b"acTL", [_, _, _, _, _, _, _, _]) if body[..4] != [0; 4] => {
                (header.animated, header.frames, header.plays) =
                    (true, reader.be(4)?, reader.be(4)?);
            }
            (b"fcTL", _) => {
                (frame_controls, first_is_frame) =
                    (frame_controls + 1, first_is_frame || !has_pixels)
            }
            (b"IDAT", _) => has_pixels = true,
            // Chromium honours only RGB at full range.
            (b"cICP", &[primaries, transfer, 0, 1]) => {
                cicp = Some(ColourSpace::Cicp { primaries, transfer });
            }
            (b"cICP", &[_, 16 | 18, _, _]) => {
                return Err(TranscodeError::Unsupported(
                    "an HDR PNG that is not RGB at full range",
                ));
            }
            (b"iCCP", _) => icc = memchr::memchr(0, body).and_then(|name| body.get(name + 2..)),
            (b"sRGB", _) => srgb = Some(ColourSpace::Srgb),
            (b"gAMA", _) => gamma = reader.be(4).ok(),
            (b"cHRM", _) => chromaticities = Some([0; 8].map(|_| reader.be(4).unwrap_or(0))),
            (b"IEND", _) => has_end = range.len() == 12 + body.len(),
            (b"fdAT" | b"sBIT" | b"pHYs" | b"bKGD" | b"mDCV" | b"cLLI" | [b'A'..=b'Z', ..], _) => {}
            _ => {
                read_text(kind, body, header);
                header.add_metadata(range);
            }
        }
    }
    header.add_metadata(end..bytes.len());
    header.irregular |= !has_end;
    // A file that has its end holds all the frames that it ever had, whatever count it declares.
    if header.animated && has_end {
        header.frames = header.frames.min(frame_controls.max(1));
    }
    // One frame needs composing only if it is not the picture that older decoders show.
    header.animated &= header.frames > 1 || (frame_controls > 0 && !first_is_frame);
    // This is the order of precedence in section 4.3 of the specification.
    let icc = icc.map(|deflated| ColourSpace::DeflatedIcc(deflated.to_vec()));
    let gamma = gamma.map(|exponent| ColourSpace::Gamma(Gamma { exponent, chromaticities }));
    header.space = cicp.or(icc).or(srgb).or(gamma).unwrap_or_default();
    header.bytes_per_pixel = decoder_memory(header, bytes.len());
    match (has_pixels, has_end) {
        (true, _) => Ok(()),
        (false, true) => Err(TranscodeError::Malformed("it has no IDAT chunk")),
        (false, false) => Err(TranscodeError::Truncated),
    }
}

/// Rewrites an irregular file with only the chunks that give its pixels, each of a valid length.
pub fn repaired(bytes: &[u8]) -> Vec<u8> {
    let (mut file, mut palette_length) = (SIGNATURE.to_vec(), None);
    for Chunk { kind, body, .. } in chunks(bytes).filter(|chunk| !chunk.ignored) {
        let length = match kind {
            b"PLTE" => 3 * *palette_length.insert(body.len() / 3),
            b"tRNS" => body.len().min(palette_length.unwrap_or(usize::MAX)),
            b"IHDR" | b"acTL" | b"fcTL" | b"IDAT" | b"fdAT" => body.len(),
            _ => continue,
        };
        write_chunk(&mut file, kind, &body[..length]);
    }
    write_chunk(&mut file, b"IEND", b"");
    file
}

/// Adds Exif and a gamma to a file that has neither, straight after its `IHDR` chunk.
pub fn with_metadata(file: Vec<u8>, exif: Option<&[u8]>, gamma: Option<Gamma>) -> Vec<u8> {
    let mut added = Vec::new();
    if let Some(exif) = exif {
        write_chunk(&mut added, b"eXIf", exif);
    }
    if let Some(Gamma { exponent, chromaticities }) = gamma {
        if let Some(points) = chromaticities {
            write_chunk(&mut added, b"cHRM", points.map(u32::to_be_bytes).as_flattened());
        }
        write_chunk(&mut added, b"gAMA", &exponent.to_be_bytes());
    }
    after_image_header(file, added)
}

/// Adds all that the options ask for to a file that has just been encoded.
pub fn finish(file: Vec<u8>, options: &EncodeOptions) -> Vec<u8> {
    let mut file = with_metadata(file, options.exif, options.gamma);
    if let Some(profile) = options.gamut.profile() {
        // The profile's name ends in a zero, and another says that it is deflated.
        let mut body = b"P3\0\0".to_vec();
        // Reading from memory cannot fail.
        _ = ZlibEncoder::new(profile, Compression::best()).read_to_end(&mut body);
        let mut chunk = Vec::new();
        write_chunk(&mut chunk, b"iCCP", &body);
        file = after_image_header(file, chunk);
    }
    file
}

fn after_image_header(mut file: Vec<u8>, added: Vec<u8>) -> Vec<u8> {
    let at = chunks(&file).next().map_or(file.len(), |image_header| image_header.range.end);
    file.splice(at..at, added);
    file
}

/// Lists the chunks up to `IEND`, the end of the bytes, or whatever cannot be a chunk.
fn chunks(bytes: &[u8]) -> impl Iterator<Item = Chunk<'_>> {
    let mut reader = ByteReader::new(bytes, SIGNATURE.len());
    let (mut seen, mut has_pixels, mut has_ended) = ([false; BEFORE_PIXELS.len()], false, false);
    let mut needs_palette = false;
    std::iter::from_fn(move || {
        let start = reader.at;
        let (length, kind) = (reader.be(4).ok()? as usize, reader.tag().ok()?);
        if has_ended || !kind.iter().all(u8::is_ascii_alphabetic) {
            return None;
        }
        let body = reader.take(length.min(reader.rest().len())).ok()?;
        let crc = reader.take(reader.rest().len().min(4)).ok()?;
        let ignored = BEFORE_PIXELS.iter().position(|known| *known == kind).is_some_and(|index| {
            has_pixels
                || (kind == b"tRNS" && needs_palette)
                || crc != checksum(kind, body)
                || std::mem::replace(&mut seen[index], true)
        });
        match kind {
            b"IHDR" => needs_palette = body.get(9) == Some(&3),
            b"PLTE" => needs_palette = false,
            b"IDAT" => has_pixels = true,
            b"IEND" => has_ended = true,
            _ => {}
        }
        Some(Chunk { kind, body, range: start..reader.at, ignored })
    })
}

/// Reads `IHDR`, in whose colour type the bit worth 2 means colour and the bit worth 4 alpha.
fn read_image_header(mut body: ByteReader, header: &mut ImageHeader) -> Result<()> {
    header.coded = Size::new(body.be(4)?, body.be(4)?);
    header.deep = body.byte()? == 16;
    let colour_type = body.byte()?;
    header.channels = if colour_type & 2 == 0 { Channels::Grey } else { Channels::Rgb };
    header.alpha = colour_type & 4 != 0;
    Ok(())
}

/// Takes the copyright from a text chunk.
fn read_text(kind: &[u8; 4], text: &[u8], header: &mut ImageHeader) {
    let field = |keyword: &[u8]| text.strip_prefix(keyword).unwrap_or_default();
    match kind {
        b"iTXt" => header.copyright.add_xmp(field(b"XML:com.adobe.xmp\0")),
        b"tEXt" => header.copyright.add(field(b"Author\0"), field(b"Copyright\0")),
        _ => {}
    }
}

/// Returns the bytes for each pixel that decoding holds beside its result.
fn decoder_memory(header: &ImageHeader, file_length: usize) -> u64 {
    let samples = if header.deep { 16 } else { 2 * u64::from(header.channels == Channels::Grey) };
    let canvas = if header.animated && header.frames == 1 { 12 } else { 0 };
    let repaired_copy = if header.irregular {
        (file_length as u64).div_ceil(header.coded.pixels().max(1))
    } else {
        0
    };
    samples + canvas + repaired_copy
}

fn write_chunk(file: &mut Vec<u8>, kind: &[u8; 4], body: &[u8]) {
    for field in [&(body.len() as u32).to_be_bytes(), kind, body, &checksum(kind, body)] {
        file.extend_from_slice(field);
    }
}

/// Returns a chunk's CRC, which covers its type and its body but not its length.
fn checksum(kind: &[u8; 4], body: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(kind);
    crc.update(body);
    crc.sum().to_be_bytes()
}
