//! WebP's RIFF chunks (RFC 9649).

use super::reader::Reader;
use super::{Header, Size, Space};

/// One frame of an animation.
pub struct Frame<'a> {
    /// Both even.
    pub left: u32,
    pub top: u32,
    pub size: Size,
    pub delay: u32,
    pub blend: bool,
    /// Its area is cleared before the next.
    pub clear: bool,
    /// Those of a still picture.
    pub chunks: &'a [u8],
}

impl Frame<'_> {
    pub fn write(&self, file: &mut Vec<u8>) {
        file.extend([*b"ANMF", (16 + self.chunks.len() as u32).to_le_bytes()].as_flattened());
        for field in [self.left / 2, self.top / 2, self.size.width - 1, self.size.height - 1, self.delay.min(0xff_ffff)]
        {
            file.extend(&field.to_le_bytes()[..3]);
        }
        file.push(u8::from(!self.blend) << 1 | u8::from(self.clear));
        file.extend(self.chunks);
    }
}

pub fn frames(bytes: &[u8]) -> impl Iterator<Item = Frame<'_>> {
    let mut reader = Reader::new(bytes, 12);
    std::iter::from_fn(move || {
        loop {
            let (kind, length) = (reader.tag()?, reader.le(4)? as usize);
            let mut body = reader.part(length)?;
            reader.take(length % 2);
            if kind == b"ANMF" {
                let (left, top) = (body.le(3)? * 2, body.le(3)? * 2);
                let (size, delay, flags) = (Size::new(body.le(3)? + 1, body.le(3)? + 1), body.le(3)?, body.byte()?);
                return Some(Frame {
                    left,
                    top,
                    size,
                    delay,
                    blend: flags & 2 == 0,
                    clear: flags & 1 == 1,
                    chunks: body.rest(),
                });
            }
        }
    })
}

/// What comes before the frames of an animation. [`with_exif`] fills in the length.
pub fn animation_start(size: Size, plays: u32, alpha: bool) -> Vec<u8> {
    let extension = extension(size, ANIMATION | if alpha { ALPHA } else { 0 });
    let plays = u16::try_from(plays).unwrap_or(u16::MAX).to_le_bytes();
    [b"RIFF\0\0\0\0WEBP", &extension[..], b"ANIM\x06\0\0\0\0\0\0\0", &plays].concat()
}

/// The chunks that hold the pixels of a still picture with no metadata.
pub fn picture_chunks(file: &[u8]) -> &[u8] {
    &file[if file[12..].starts_with(b"VP8X") { 30 } else { 12 }..]
}

pub(super) fn scan(bytes: &[u8], header: &mut Header) -> Option<()> {
    let end = (Reader::new(bytes, 4).le(4)? as usize).saturating_add(8);
    let mut reader = Reader::new(&bytes[..end.min(bytes.len())], 12);
    let (mut extended, mut frames) = (false, 0);
    while !reader.rest().is_empty() {
        let start = reader.at;
        let (kind, length) = (reader.tag()?, reader.le(4)? as usize);
        // The size is wanted before the whole chunk has arrived.
        let mut body = reader;
        match kind {
            b"VP8X" if start == 12 => {
                extended = true;
                header.alpha = body.le(4)? as u8 & ALPHA != 0;
                header.coded = Size::new(body.le(3)? + 1, body.le(3)? + 1);
            }
            b"VP8 " if !extended => {
                body.take(6)?;
                header.coded = Size::new(body.le(2)? & 0x3fff, body.le(2)? & 0x3fff);
            }
            b"VP8L" => {
                body.take(1)?;
                let bits = body.le(4)?;
                header.lossless = true;
                header.alpha |= bits >> 28 & 1 == 1;
                if !extended {
                    header.coded = Size::new((bits & 0x3fff) + 1, (bits >> 14 & 0x3fff) + 1);
                }
            }
            b"ALPH" => header.alpha = true,
            b"ANIM" => header.plays = body.take(4).and_then(|_| body.le(2))?,
            b"ANMF" => {
                frames += 1;
                header.frames = frames;
                header.alpha = true;
                header.lossless |= body.take(16).and_then(|_| body.tag())? == b"VP8L" && frames == 1;
            }
            _ => {}
        }
        let body = reader.take(length)?;
        reader.take(length % 2);
        match kind {
            b"ICCP" => header.space = Space::Icc(body.to_vec()),
            b"VP8X" | b"VP8 " | b"VP8L" | b"ALPH" | b"ANIM" | b"ANMF" => {}
            _ => {
                match kind {
                    b"EXIF" => header.note_exif(body),
                    b"XMP " => header.credit.add_xmp(body),
                    _ => {}
                }
                header.note_metadata(start..reader.at);
            }
        }
    }
    header.note_metadata(reader.at..bytes.len());
    header.overhead = match frames {
        0 if header.lossless || header.alpha => 5,
        0 => 1,
        _ => 9,
    };
    (end <= bytes.len()).then_some(())
}

/// Takes a file that has neither Exif nor XMP, whatever its flags and its length field say.
pub fn with_exif(mut file: Vec<u8>, exif: Option<&[u8]>, size: Size) -> Vec<u8> {
    if exif.is_some() && !file[12..].starts_with(b"VP8X") {
        let alpha = file[12..].starts_with(b"VP8L") && file.get(24).is_some_and(|bits| bits & 0x10 != 0);
        file.splice(12..12, extension(size, if alpha { ALPHA } else { 0 }));
    }
    if file[12..].starts_with(b"VP8X") && file.len() > 20 {
        file[20] = file[20] & !(EXIF | XMP) | if exif.is_some() { EXIF } else { 0 };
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

fn extension(size: Size, flags: u8) -> Vec<u8> {
    let [width, height] = [size.width - 1, size.height - 1].map(u32::to_le_bytes);
    [b"VP8X\x0a\0\0\0", &[flags, 0, 0, 0][..], &width[..3], &height[..3]].concat()
}

const ANIMATION: u8 = 0x02;
const ALPHA: u8 = 0x10;
const EXIF: u8 = 0x08;
const XMP: u8 = 0x04;
