//! What a file says of itself, read without decoding a pixel and from as much of it as has arrived.

pub mod avif;
mod bitmap;
mod gif;
mod heif;
mod jpeg;
pub mod png;
mod reader;
pub mod webp;

use std::ops::Range;

use super::colour::Space;
use super::credit::Credit;
use super::exif::{self, Directory};
use super::orientation::Orientation;
use super::raster::Channels;
use crate::model::{Digest, Format, Original, Size, Unfit};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sniff {
    Picture(Format),
    NeedMore,
    Other,
}

/// Tells a picture by its first bytes, of which it never needs more than 256.
pub fn sniff(prefix: &[u8]) -> Sniff {
    // `?` stands for any byte. BMP's two letters are followed by a size, an offset and the length of a header.
    const SIGNATURES: [(&[u8], Format); 9] = [
        (b"\xff\xd8\xff", Format::Jpeg),
        (b"\x89PNG\r\n\x1a\n", Format::Png),
        (b"RIFF????WEBP", Format::Webp),
        (b"\0\0??ftyp", Format::Avif),
        (b"GIF87a", Format::Gif),
        (b"GIF89a", Format::Gif),
        (b"II*\0", Format::Tiff),
        (b"MM\0*", Format::Tiff),
        (b"BM??????????\0\0?\0\0\0", Format::Bmp),
    ];
    let fits = |signature: &[u8]| signature.iter().zip(prefix).all(|(wanted, byte)| wanted == byte || *wanted == b'?');
    match SIGNATURES.into_iter().find(|(signature, _)| fits(signature)) {
        None => Sniff::Other,
        Some((signature, _)) if prefix.len() < signature.len() => Sniff::NeedMore,
        Some((_, Format::Avif)) => avif::sniff(prefix),
        Some((_, format)) => Sniff::Picture(format),
    }
}

/// Adds Exif to a file that has none. AVIF gets it from its encoder, and GIF has no place for it.
pub fn with_exif(format: Format, file: Vec<u8>, exif: Option<&[u8]>, size: Size) -> Vec<u8> {
    match (format, exif) {
        (Format::Jpeg, Some(exif)) => jpeg::with_exif(file, exif),
        (Format::Png, Some(exif)) => png::with_chunk(file, b"eXIf", exif),
        (Format::Webp, _) => webp::with_exif(file, exif, size),
        _ => file,
    }
}

#[derive(Clone, Debug)]
pub struct Header {
    pub format: Format,
    /// Why the file cannot be decoded, if the scan shows that.
    pub fault: Option<Unfit>,
    /// Its end marker is missing, and only decoding will tell whether any pixels are.
    pub unfinished: bool,
    /// Before any crop or orientation.
    pub coded: Size,
    /// The corner and size of the part that shows.
    pub crop: Option<(u32, u32, Size)>,
    pub orientation: Orientation,
    pub frames: u32,
    /// How often an animation plays; 0 is for ever.
    pub plays: u32,
    /// It has a way to be transparent.
    pub alpha: bool,
    /// Grey, RGB or CMYK, whatever its alpha.
    pub channels: Channels,
    /// More than 8 bits a sample.
    pub deep: bool,
    pub lossless: bool,
    pub space: Space,
    pub credit: Credit,
    /// What its decoder holds beside the pixels that it returns, in bytes for each coded pixel.
    pub overhead: u64,
    /// The bytes that stripping drops, in order.
    pub metadata: Vec<Range<usize>>,
}

impl Header {
    /// `None` for what is not a picture.
    pub fn scan(bytes: &[u8]) -> Option<Self> {
        let Sniff::Picture(format) = sniff(bytes) else { return None };
        let mut header = Self {
            format,
            fault: None,
            unfinished: false,
            coded: Size::new(0, 0),
            crop: None,
            orientation: Orientation::default(),
            frames: 1,
            plays: 1,
            alpha: false,
            channels: Channels::Rgb,
            deep: false,
            lossless: false,
            space: Space::Srgb,
            credit: Credit::default(),
            overhead: 0,
            metadata: Vec::new(),
        };
        let scanned = match format {
            Format::Jpeg => jpeg::scan(bytes, &mut header),
            Format::Png => png::scan(bytes, &mut header),
            Format::Webp => webp::scan(bytes, &mut header),
            Format::Avif => avif::scan(bytes, &mut header),
            Format::Gif => gif::scan(bytes, &mut header),
            Format::Tiff => bitmap::scan_tiff(bytes, &mut header),
            Format::Bmp => bitmap::scan_bmp(bytes, &mut header),
        };
        if header.space.is_high_range() || (format == Format::Avif && !cfg!(feature = "avif")) {
            header.fault = Some(Unfit::Unsupported);
        } else if scanned.is_none() || header.coded.pixels() == 0 || header.frames == 0 {
            header.fault.get_or_insert(Unfit::Undecodable);
        }
        Some(header)
    }

    pub fn shown(&self) -> Size {
        self.orientation.size(self.crop.map_or(self.coded, |(_, _, size)| size))
    }

    /// As far as they go without a look at the pixels.
    pub fn facts(&self, bytes: &[u8]) -> Original {
        Original {
            digest: Digest::of(bytes),
            bytes: bytes.len() as u64,
            format: self.format,
            size: self.shown(),
            frames: self.frames,
            alpha: self.alpha,
            graphic: false,
            ordinary: self.orientation.is_upright() && self.crop.is_none() && self.channels != Channels::Cmyk,
            metadata: !self.metadata.is_empty(),
        }
    }

    /// The file that this header is from, with no metadata but its colour profile, its orientation and `credit`.
    pub fn strip(&self, bytes: &[u8], credit: &Credit) -> Vec<u8> {
        if self.format == Format::Avif {
            return avif::blank_metadata(bytes, exif::write(Orientation::default(), credit).as_deref());
        }
        let starts = [0].into_iter().chain(self.metadata.iter().map(|range| range.end));
        let ends = self.metadata.iter().map(|range| range.start).chain([bytes.len()]);
        let rest = starts.zip(ends).map(|(start, end)| &bytes[start..end]).collect::<Vec<_>>().concat();
        with_exif(self.format, rest, exif::write(self.orientation, credit).as_deref(), self.coded)
    }

    fn note_metadata(&mut self, range: Range<usize>) {
        match self.metadata.last_mut() {
            _ if range.is_empty() => {}
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.metadata.push(range),
        }
    }

    fn note_exif(&mut self, exif: &[u8]) {
        if let Some(directory) = Directory::first(exif) {
            if self.orientation.is_upright() {
                self.orientation = directory.orientation();
            }
            directory.credit(&mut self.credit);
        }
    }

    /// Ends a scan of something that is valid, but that we do not decode.
    fn unsupported(&mut self) -> Option<()> {
        self.fault = Some(Unfit::Unsupported);
        None
    }
}
