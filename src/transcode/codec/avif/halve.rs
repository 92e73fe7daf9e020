//! Decodes an ordinary AVIF at half its size.
//!
//! Its colour is stored at that size already. So only its luma is scaled, nothing is stretched, and
//! a quarter as many pixels are converted to RGB.

use yuv::{YuvPlanarImage, YuvRange, YuvStandardMatrix};

use super::dav1d::Decoder;
use crate::model::Size;
use crate::transcode::codec::common::{Decoded, ImageHeader};
use crate::transcode::codec::heif::container::CodedPicture;
use crate::transcode::codec::heif::planes::{Plane, Planes};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::metadata::colour_space::ColourSpace;
use crate::transcode::ops::crop::Crop;
use crate::transcode::ops::resize;
use crate::transcode::raster::{Channels, Raster};

/// Returns `None` unless the picture is one opaque tile in 8-bit colour, with a usual matrix.
pub fn decode(picture: &CodedPicture, header: &ImageHeader) -> Result<Option<Decoded>> {
    let is_plain = picture.alpha.is_none() && header.crop.is_none() && !header.deep;
    let ([tile], true) = (&picture.colour.tiles[..], is_plain) else { return Ok(None) };
    if picture.colour.tile != header.coded {
        return Ok(None);
    }
    let mut decoded = None;
    let open = if header.is_version { Decoder::for_reducing_version } else { Decoder::new };
    open(header.coded)?.decode(&tile.stream, |planes| {
        // The stream's own description counts where the container gives none.
        let space = match &header.space {
            ColourSpace::Srgb => {
                ColourSpace::Cicp { primaries: planes.primaries, transfer: planes.transfer }
            }
            space => space.clone(),
        };
        let coding = picture.coding.unwrap_or((planes.matrix, planes.full_range));
        if planes.depth == 8 && !space.is_hdr() {
            decoded = to_rgb(planes, coding)?.map(|raster| Decoded { raster, space, shrink: 2 });
        }
        Ok(())
    })?;
    Ok(decoded)
}

fn to_rgb(planes: &Planes, (matrix, is_full_range): (u8, bool)) -> Result<Option<Raster>> {
    let matrix = match matrix {
        1 => YuvStandardMatrix::Bt709,
        2 | 5 | 6 => YuvStandardMatrix::Bt601,
        9 => YuvStandardMatrix::Bt2020,
        _ => return Ok(None),
    };
    let size = sides(&planes.luma);
    let half = Size::new(size.width.div_ceil(2), size.height.div_ceil(2));
    let halved = |plane: &Plane| {
        // An odd side's last pixel covers half as much, as in a plane of colour.
        let span = |side: usize, half: u32| {
            (0.0, f64::from(if side == half as usize { half } else { 2 * half }))
        };
        let (x, y) = (span(plane.width, half.width), span(plane.height, half.height));
        resize::plane(plane.bytes, plane.stride, sides(plane), &Crop { x, y, size: half })
    };
    let luma = halved(&planes.luma);
    let [blue, red] = match &planes.chroma {
        Some(chroma) => chroma.each_ref().map(halved),
        None => [0; 2].map(|_| vec![128; luma.len()]),
    };
    let Size { width, height } = half;
    let image = YuvPlanarImage {
        y_plane: &luma,
        y_stride: width,
        u_plane: &blue,
        u_stride: width,
        v_plane: &red,
        v_stride: width,
        width,
        height,
    };
    let range = if is_full_range { YuvRange::Full } else { YuvRange::Limited };
    let mut raster = Raster::blank(half, Channels::Rgb);
    yuv::yuv444_to_rgb(&image, raster.samples_mut(), 3 * width, range, matrix)
        .map_err(TranscodeError::refused("yuv"))?;
    Ok(Some(raster))
}

fn sides(plane: &Plane) -> Size {
    Size::new(plane.width as u32, plane.height as u32)
}
