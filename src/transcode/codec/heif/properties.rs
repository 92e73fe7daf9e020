//! Reads the boxes that say how a picture is shown. An item has them as its properties, and a track
//! in its sample entry.

use crate::model::Size;
use crate::transcode::codec::common::{ByteReader, ImageHeader};
use crate::transcode::error::Result;
use crate::transcode::metadata::colour_space::ColourSpace;
use crate::transcode::metadata::orientation::Orientation;
use crate::transcode::raster::Area;

/// A box's kind and its body.
pub type Property<'a> = (&'a [u8; 4], ByteReader<'a>);

/// Reads the crop, the rotation and the mirror, which apply in the order given. Exif's orientation
/// only repeats these, so it is not read.
pub fn read_geometry<'a>(
    properties: impl Iterator<Item = Property<'a>>,
    header: &mut ImageHeader,
) -> Result<()> {
    for (kind, mut body) in properties {
        match kind {
            b"clap" => header.crop = clean_aperture(body, header.coded, header.orientation),
            b"irot" => (0..body.byte()? & 3)
                .for_each(|_| header.orientation = header.orientation.turned_left()),
            b"imir" if body.byte()? & 1 == 0 => header.orientation.flip_y ^= true,
            b"imir" => header.orientation.flip_x ^= true,
            _ => {}
        }
    }
    Ok(())
}

/// A profile overrules code points, unless those say HDR, which a profile can only approximate.
pub fn colour_space(properties: &[Property]) -> ColourSpace {
    let cicp = match colour_box(properties, &[b"nclx"]) {
        Some(&[_, primaries, _, transfer, ..]) => ColourSpace::Cicp { primaries, transfer },
        _ => ColourSpace::Srgb,
    };
    match colour_box(properties, &[b"prof", b"rICC"]) {
        Some(profile @ [_, ..]) if !cicp.is_hdr() => ColourSpace::Icc(profile.to_vec()),
        _ => cicp,
    }
}

/// Returns the matrix and whether the range is full, if the container states them.
pub fn coding(properties: &[Property]) -> Option<(u8, bool)> {
    match colour_box(properties, &[b"nclx"])? {
        &[_, _, _, _, _, matrix, range, ..] => Some((matrix, range & 0x80 != 0)),
        _ => None,
    }
}

/// Returns whether an `auxC` or `auxi` box says that its picture is another's alpha.
pub fn names_alpha(body: ByteReader) -> bool {
    let urn = body.rest().get(4..).and_then(|text| text.split(|&byte| byte == 0).next());
    matches!(
        urn,
        Some(b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha" | b"urn:mpeg:hevc:2015:auxid:1")
    )
}

/// Returns the body of the first `colr` box that is of one of `kinds`.
fn colour_box<'a>(properties: &[Property<'a>], kinds: &[&[u8; 4]]) -> Option<&'a [u8]> {
    properties.iter().find_map(|&(kind, mut body)| {
        (kind == b"colr" && kinds.contains(&body.tag().ok()?)).then(|| body.rest())
    })
}

/// Reads a `clap` box, which gives a size and how far its centre is from that of the picture, as
/// that is after the `earlier` turns. A crop that is not whole pixels within the picture is
/// ignored, as it is by browsers.
fn clean_aperture(mut body: ByteReader, coded: Size, earlier: Orientation) -> Option<Area> {
    let mut fraction = || Some(f64::from(body.be(4).ok()? as i32) / f64::from(body.be(4).ok()?));
    let (width, height, across, down) = (fraction()?, fraction()?, fraction()?, fraction()?);
    let x = (width, if earlier.flip_x { -across } else { across });
    let y = (height, if earlier.flip_y { -down } else { down });
    let (x, y) = if earlier.transpose { (y, x) } else { (x, y) };
    let span = |(length, shift): (f64, f64), side: u32| {
        let start = (f64::from(side) - length) / 2.0 + shift;
        let whole = start.fract() == 0.0 && length.fract() == 0.0;
        (whole && start >= 0.0 && length >= 1.0 && start + length <= side.into())
            .then_some((start as u32, length as u32))
    };
    let ((left, width), (top, height)) = (span(x, coded.width)?, span(y, coded.height)?);
    Some(Area { left, top, size: Size::new(width, height) }).filter(|area| area.size != coded)
}
