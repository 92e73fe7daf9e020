//! The headers of TIFF and BMP, which we read and never write.

use super::reader::Reader;
use super::{Channels, Directory, Header, Size, Space};

/// Only the first page counts.
pub(super) fn scan_tiff(bytes: &[u8], header: &mut Header) -> Option<()> {
    let directory = Directory::first(bytes)?;
    // Camera raw files are TIFF too, with only a thumbnail in the first directory.
    if directory.number(SUBFILE_TYPE).is_some_and(|kind| kind & 1 == 1) {
        return header.unsupported();
    }
    header.coded = Size::new(directory.number(WIDTH)?, directory.number(HEIGHT)?);
    header.channels = match directory.number(PHOTOMETRIC) {
        Some(0 | 1) => Channels::Grey,
        Some(5) => Channels::Cmyk,
        _ => Channels::Rgb,
    };
    let (bits, samples) = (directory.number(BITS).unwrap_or(1), directory.number(SAMPLES).unwrap_or(1));
    header.deep = bits > 8;
    header.alpha = samples as usize > header.channels.count();
    header.lossless = true;
    header.overhead =
        (if header.deep { 12 } else { 4 }) + u64::from(bits.div_ceil(8).min(8)) * u64::from(samples.min(64));
    header.note_exif(bytes);
    header.credit.add_xmp(directory.bytes(XMP));
    if let profile @ [_, ..] = directory.bytes(PROFILE) {
        header.space = Space::Icc(profile.to_vec());
    }
    Some(())
}

pub(super) fn scan_bmp(bytes: &[u8], header: &mut Header) -> Option<()> {
    let mut reader = Reader::new(bytes, 14);
    let width = if reader.le(4)? == 12 { 2 } else { 4 };
    // A negative height means that the rows run downwards.
    let mut side = || Some((reader.le(width)? as i32).unsigned_abs());
    header.coded = Size::new(side()?, side()?);
    (header.alpha, header.lossless, header.overhead) = (true, true, 1);
    Some(())
}

const SUBFILE_TYPE: u16 = 254;
const WIDTH: u16 = 256;
const HEIGHT: u16 = 257;
const BITS: u16 = 258;
const PHOTOMETRIC: u16 = 262;
const SAMPLES: u16 = 277;
const XMP: u16 = 700;
const PROFILE: u16 = 34_675;
