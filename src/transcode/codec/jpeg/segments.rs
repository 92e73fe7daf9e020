//! Reads JPEG's marker segments (ITU-T T.81, annex B), and adds those for Exif and a profile.

use std::collections::BTreeMap;

use crate::model::Size;
use crate::transcode::codec::common::{ByteReader, ImageHeader};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::metadata::colour_space::ColourSpace;
use crate::transcode::raster::Channels;

const START_OF_SCAN: u8 = 0xda;
const END_OF_IMAGE: u8 = 0xd9;
const EXIF: &[u8] = b"Exif\0\0";

/// What has been seen of a file so far, beside what its header holds.
#[derive(Default)]
struct SegmentState<'a> {
    progressive: bool,
    scans: u32,
    /// The coefficients of a block, over all components, that the scans have given their last bit.
    finished_coefficients: usize,
    has_exif: bool,
    /// The parts of the ICC profile by their numbers, each with the count of parts that it
    /// declares.
    profile: BTreeMap<u8, (u8, &'a [u8])>,
}

/// Walks over every segment to the end of the first picture, since metadata may lie between scans.
pub fn read_header(bytes: &[u8], header: &mut ImageHeader) -> Result<()> {
    let (mut reader, mut state) = (ByteReader::new(bytes, 2), SegmentState::default());
    loop {
        let outcome = match next_marker(&mut reader) {
            Some(END_OF_IMAGE) => {
                // Phones append whole pictures and videos here.
                header.add_metadata(reader.at..bytes.len());
                break;
            }
            Some(marker) => {
                let start = reader.at - 2;
                state.read_segment(marker, &mut reader, header).map_err(|error| (start, error))
            }
            None => Err((bytes.len(), TranscodeError::Truncated)),
        };
        if let Err((start, error)) = outcome {
            // Nothing after the last scan matters. Before it, a progressive file would decode
            // without complaint, but blurred.
            if state.finished_coefficients < 64 * header.channels.count() {
                return Err(error);
            }
            header.irregular = true;
            header.add_metadata(start..bytes.len());
            break;
        }
    }
    if state.scans == 0 {
        return Err(TranscodeError::Malformed("it has no scan"));
    }
    // One scan that lacks a component makes the decoder hold the coefficients for more.
    if state.scans == 1
        && !state.progressive
        && state.finished_coefficients == 64 * header.channels.count()
    {
        header.bytes_per_pixel = 0;
    }
    (header.shrinks, header.nanos_per_pixel) = (true, 3 + header.bytes_per_pixel);
    header.space = state.colour_space();
    Ok(())
}

/// Adds Exif to a file that has none.
pub fn with_exif(file: Vec<u8>, exif: Option<&[u8]>) -> Vec<u8> {
    with_segment(file, 0xe1, EXIF, exif)
}

/// Adds a profile, which must fit in one segment, to a file that has none.
pub fn with_profile(file: Vec<u8>, profile: Option<&[u8]>) -> Vec<u8> {
    with_segment(file, 0xe2, b"ICC_PROFILE\0\x01\x01", profile)
}

fn with_segment(mut file: Vec<u8>, marker: u8, name: &[u8], body: Option<&[u8]>) -> Vec<u8> {
    let Some(body) = body else { return file };
    // JFIF insists on coming first.
    let jfif = ByteReader::new(&file, 4).be(2).ok().filter(|_| file[3] == 0xe0);
    let at = jfif.map_or(2, |length| 4 + length as usize).min(file.len());
    let length = (2 + name.len() + body.len()) as u16;
    file.splice(at..at, [&[0xff, marker], &length.to_be_bytes(), name, body].concat());
    file
}

impl<'a> SegmentState<'a> {
    /// Reads the segment whose marker `reader` has just passed.
    fn read_segment(
        &mut self,
        marker: u8,
        reader: &mut ByteReader<'a>,
        header: &mut ImageHeader,
    ) -> Result<()> {
        let start = reader.at - 2;
        // The length counts its own two bytes. Decoders take one under that for an empty segment.
        let length = reader.be(2)?.saturating_sub(2);
        let body = reader.take(length as usize)?;
        match marker {
            0xc0..=0xc2 if header.coded.pixels() == 0 => {
                self.progressive = marker == 0xc2;
                read_frame_header(body, header)?;
            }
            // Browsers do not show these either.
            0xc3 | 0xc5..=0xcf => {
                return Err(TranscodeError::Unsupported(
                    "a lossless, hierarchical or arithmetic JPEG",
                ));
            }
            START_OF_SCAN => self.read_scan_header(body)?,
            0xe0 if body.starts_with(b"JFIF\0") => {}
            // Browsers know the colours and the orientation before the first scan, or never.
            0xe2 if self.scans == 0 && body.starts_with(b"ICC_PROFILE\0") => {
                if let [number, count, part @ ..] = &body[12..] {
                    self.profile.insert(*number, (*count, part));
                }
            }
            // Adobe's segment says how the colours are coded, so it is no metadata.
            0xee if body.starts_with(b"Adobe") => {}
            0xe0..=0xef | 0xfe => {
                match marker {
                    // Some cameras pad the name with another byte than zero.
                    0xe1 if body.starts_with(&EXIF[..5]) => {
                        let orientation =
                            header.read_exif(body.get(EXIF.len()..).unwrap_or_default());
                        if !std::mem::replace(&mut self.has_exif, true) && self.scans == 0 {
                            header.orientation = orientation;
                        }
                    }
                    0xe1 if body.starts_with(b"http://ns.adobe.com/xap/") => {
                        header.copyright.add_xmp(body)
                    }
                    0xed if body.starts_with(b"Photoshop") => header.copyright.add_iptc(body),
                    _ => {}
                }
                header.add_metadata(start..reader.at);
            }
            _ => {}
        }
        Ok(())
    }

    /// Counts the coefficients that a scan finishes (T.81, B.2.3).
    fn read_scan_header(&mut self, body: &[u8]) -> Result<()> {
        let mut reader = ByteReader::new(body, 0);
        let components = usize::from(reader.byte()?);
        reader.take(2 * components)?;
        let (first, last, lowest_bit) = (reader.byte()?, reader.byte()?, reader.byte()? & 15);
        self.scans += 1;
        self.finished_coefficients += match (self.progressive, lowest_bit) {
            (false, _) => 64 * components,
            (true, 0) => (first..=last).len() * components,
            (true, _) => 0,
        };
        Ok(())
    }

    /// Joins the parts of the profile, which counts only if they are all there (ICC.1, annex B.4).
    fn colour_space(&self) -> ColourSpace {
        let total = self.profile.len();
        let is_whole = self.profile.iter().zip(1..).all(|((&number, &(count, _)), place)| {
            usize::from(number) == place && usize::from(count) == total
        });
        if total == 0 || !is_whole {
            return ColourSpace::Srgb;
        }
        ColourSpace::Icc(self.profile.values().map(|(_, part)| *part).collect::<Vec<_>>().concat())
    }
}

/// Finds the next segment or the end of the image, past any coded data, junk, fill bytes and
/// markers that have no segment.
fn next_marker(reader: &mut ByteReader) -> Option<u8> {
    loop {
        reader.at += memchr::memchr(0xff, reader.rest())? + 1;
        if !matches!(reader.rest().first()?, 0 | 1 | 0xd0..=0xd8 | 0xff) {
            return reader.byte().ok();
        }
    }
}

/// Reads the size and the components (T.81, B.2.2).
fn read_frame_header(body: &[u8], header: &mut ImageHeader) -> Result<()> {
    let mut reader = ByteReader::new(body, 0);
    let (precision, height, width) = (reader.byte()?, reader.be(2)?, reader.be(2)?);
    header.coded = Size::new(width, height);
    header.channels = match (precision, reader.byte()?) {
        (8, 1) => Channels::Grey,
        (8, 3) => Channels::Rgb,
        (8, 4) => Channels::Cmyk,
        (8, _) => {
            return Err(TranscodeError::Unsupported("a JPEG that is not grey, colour or CMYK"));
        }
        _ => return Err(TranscodeError::Unsupported("a JPEG of other than 8 bits")),
    };
    // With several scans, the decoder holds every coefficient, at two bytes each.
    let blocks = reader
        .rest()
        .as_chunks::<3>()
        .0
        .iter()
        .map(|part| u64::from(part[1] >> 4) * u64::from(part[1] & 15));
    let most = blocks.clone().max().ok_or(TranscodeError::Truncated)?;
    header.bytes_per_pixel = (2 * blocks.sum::<u64>()).div_ceil(most.max(1));
    Ok(())
}
