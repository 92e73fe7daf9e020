//! Reads and writes WebP's RIFF container (RFC 9649, section 2).

use crate::model::Size;
use crate::transcode::codec::common::{ByteReader, ImageHeader};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::metadata::colour_space::ColourSpace;
use crate::transcode::raster::Area;

/// Where the first chunk starts, and where its flags are if it is the extended header, `VP8X`.
const FIRST_CHUNK: usize = 12;
const FLAGS: usize = 20;

const ANIMATION: u8 = 0x02;
const XMP: u8 = 0x04;
const EXIF: u8 = 0x08;
const ALPHA: u8 = 0x10;
const PROFILE: u8 = 0x20;

/// An `ANMF` chunk, which holds one frame of an animation.
pub struct FrameChunk<'a> {
    /// Both coordinates of its corner are even.
    pub area: Area,
    /// How long it shows, in milliseconds.
    pub delay: u32,
    pub blend: bool,
    /// Its area is cleared before the next frame is drawn.
    pub dispose: bool,
    /// The chunks of a still picture.
    pub picture: &'a [u8],
}

impl<'a> FrameChunk<'a> {
    fn read(mut body: ByteReader<'a>) -> Result<Self> {
        let (left, top) = (body.le(3)? * 2, body.le(3)? * 2);
        let (size, delay, flags) =
            (Size::new(body.le(3)? + 1, body.le(3)? + 1), body.le(3)?, body.byte()?);
        let area = Area { left, top, size };
        Ok(Self {
            area,
            delay,
            blend: flags & 2 == 0,
            dispose: flags & 1 == 1,
            picture: body.rest(),
        })
    }

    /// Adds the chunk to a file. Its corner is stored halved, and each side less one.
    pub fn append_to(&self, file: &mut Vec<u8>) {
        let Area { left, top, size } = self.area;
        file.extend([*b"ANMF", (16 + self.picture.len() as u32).to_le_bytes()].as_flattened());
        for field in [left / 2, top / 2, size.width - 1, size.height - 1, self.delay.min(0xff_ffff)]
        {
            file.extend(&field.to_le_bytes()[..3]);
        }
        file.push(u8::from(!self.blend) << 1 | u8::from(self.dispose));
        file.extend(self.picture);
    }
}

/// Reads every chunk within the length that the file declares. What lies past it is metadata.
pub fn read_header(bytes: &[u8], header: &mut ImageHeader) -> Result<()> {
    let end = (ByteReader::new(bytes, 4).le(4)? as usize).saturating_add(8);
    let mut reader = ByteReader::new(&bytes[..end.min(bytes.len())], FIRST_CHUNK);
    // Only an extended file has flags. Chromium ignores an alpha plane or a profile without its
    // flag.
    let (mut flags, mut frames) = (None, 0);
    while !reader.rest().is_empty() {
        let start = reader.at;
        let (kind, length) = (reader.tag()?, reader.le(4)? as usize);
        // The size is wanted before the whole chunk has arrived.
        let mut body = reader;
        match kind {
            b"VP8X" if start == FIRST_CHUNK => {
                header.alpha = *flags.insert(body.le(4)? as u8) & ALPHA != 0;
                header.coded = Size::new(body.le(3)? + 1, body.le(3)? + 1);
            }
            b"VP8 " if flags.is_none() => {
                body.take(6)?;
                header.coded = Size::new(body.le(2)? & 0x3fff, body.le(2)? & 0x3fff);
            }
            b"VP8L" => {
                body.take(1)?;
                let bits = body.le(4)?;
                // Its bit for alpha is only a hint, and browsers show the alpha that they decode.
                (header.lossless, header.alpha) = (true, true);
                if flags.is_none() {
                    header.coded = Size::new((bits & 0x3fff) + 1, (bits >> 14 & 0x3fff) + 1);
                }
            }
            b"ANIM" => header.plays = body.take(4).and_then(|_| body.le(2))?,
            b"ANMF" => {
                frames += 1;
                (header.animated, header.frames, header.alpha) = (true, frames, true);
                header.lossless |=
                    FrameChunk::read(body)?.picture.starts_with(b"VP8L") && frames == 1;
            }
            _ => {}
        }
        let body = take_body(&mut reader, length)?.rest();
        match kind {
            b"ICCP" if flags.is_some_and(|flags| flags & PROFILE != 0) => {
                header.space = ColourSpace::Icc(body.to_vec())
            }
            b"VP8X" | b"VP8 " | b"VP8L" | b"ALPH" | b"ANIM" | b"ANMF" => {}
            _ => {
                match kind {
                    // Chromium does not turn a WebP by its Exif, so only the copyright is taken.
                    b"EXIF" => _ = header.read_exif(body),
                    b"XMP " => header.copyright.add_xmp(body),
                    _ => {}
                }
                header.add_metadata(start..reader.at);
            }
        }
    }
    header.add_metadata(reader.at..bytes.len());
    header.bytes_per_pixel = match frames {
        0 if header.alpha => 5,
        0 => 1,
        _ => 9,
    };
    // Chromium shows nothing of a file that is shorter than it says, even if no pixel is missing.
    if end <= bytes.len() { Ok(()) } else { Err(TranscodeError::Truncated) }
}

/// Lists the frames of an animation.
pub fn frames(bytes: &[u8]) -> impl Iterator<Item = Result<FrameChunk<'_>>> {
    let mut reader = ByteReader::new(bytes, FIRST_CHUNK);
    let chunks = std::iter::from_fn(move || {
        let (kind, length) = (reader.tag().ok()?, reader.le(4).ok()?);
        Some((kind, take_body(&mut reader, length as usize).ok()?))
    });
    chunks.filter(|(kind, _)| *kind == b"ANMF").map(|(_, body)| FrameChunk::read(body))
}

/// Returns what comes before the frames of an animation. [`finish`] fills in the length.
pub fn start_animation(size: Size, plays: u32) -> Vec<u8> {
    let plays = u16::try_from(plays).unwrap_or(u16::MAX).to_le_bytes();
    [b"RIFF\0\0\0\0WEBP", &extended_header(size, ANIMATION)[..], b"ANIM\x06\0\0\0\0\0\0\0", &plays]
        .concat()
}

/// Declares that some frame of an animation has alpha, if only to blend with the frame before.
pub fn set_alpha_flag(animation: &mut [u8]) {
    animation[FLAGS] |= ALPHA;
}

/// Returns the chunks that hold the pixels of a still picture that has no metadata.
pub fn picture_chunks(file: &[u8]) -> &[u8] {
    &file[if is_extended(file) { FLAGS + 10 } else { FIRST_CHUNK }..]
}

/// Adds any Exif to a file that has neither Exif nor XMP, and sets its flags and its length to
/// match.
pub fn finish(mut file: Vec<u8>, exif: Option<&[u8]>, size: Size) -> Vec<u8> {
    if exif.is_some() {
        extend(&mut file, size);
    }
    if is_extended(&file) && file.len() > FLAGS {
        file[FLAGS] = file[FLAGS] & !(EXIF | XMP) | if exif.is_some() { EXIF } else { 0 };
    }
    if let Some(exif) = exif {
        file.resize(file.len().next_multiple_of(2), 0);
        file.extend([b"EXIF", &(exif.len() as u32).to_le_bytes(), exif].concat());
    }
    file.resize(file.len().next_multiple_of(2), 0);
    let length = (file.len() - 8) as u32;
    file[4..8].copy_from_slice(&length.to_le_bytes());
    file
}

/// Adds a profile of an even length to a file that has none. [`finish`] must follow.
pub fn with_profile(mut file: Vec<u8>, profile: Option<&[u8]>, size: Size) -> Vec<u8> {
    let Some(profile) = profile else { return file };
    extend(&mut file, size);
    file[FLAGS] |= PROFILE;
    let (at, length) = (FLAGS + 10, profile.len() as u32);
    file.splice(at..at, [b"ICCP", &length.to_le_bytes(), profile].concat());
    file
}

/// Gives a file its `VP8X` chunk, unless it has one.
fn extend(file: &mut Vec<u8>, size: Size) {
    if !is_extended(file) {
        let alpha = file[FIRST_CHUNK..].starts_with(b"VP8L")
            && file.get(24).is_some_and(|bits| bits & 0x10 != 0);
        file.splice(FIRST_CHUNK..FIRST_CHUNK, extended_header(size, if alpha { ALPHA } else { 0 }));
    }
}

/// Reads a chunk's body, and the byte that pads an odd one unless the file ends without it.
fn take_body<'a>(reader: &mut ByteReader<'a>, length: usize) -> Result<ByteReader<'a>> {
    let body = reader.part(length)?;
    reader.at += reader.rest().len().min(length % 2);
    Ok(body)
}

/// Returns whether a file starts with `VP8X`, which it needs for alpha planes, frames and metadata.
fn is_extended(file: &[u8]) -> bool {
    file[FIRST_CHUNK..].starts_with(b"VP8X")
}

/// Returns a `VP8X` chunk, which stores each side less one.
fn extended_header(size: Size, flags: u8) -> Vec<u8> {
    let [width, height] = [size.width - 1, size.height - 1].map(u32::to_le_bytes);
    [b"VP8X\x0a\0\0\0", &[flags, 0, 0, 0][..], &width[..3], &height[..3]].concat()
}
