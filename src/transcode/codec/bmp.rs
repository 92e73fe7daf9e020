//! BMP, with the `image` crate.

use std::io::Cursor;

use image::codecs::bmp::BmpDecoder;
use image::{ColorType, ImageDecoder};

use super::{Header, Raster};
use crate::transcode::raster::Channels;

pub fn decode(bytes: &[u8], header: &Header) -> Option<Raster> {
    let decoder = BmpDecoder::new(Cursor::new(bytes)).ok()?;
    let channels = match decoder.color_type() {
        _ if decoder.dimensions() != (header.coded.width, header.coded.height) => return None,
        ColorType::L8 => Channels::Grey,
        ColorType::Rgb8 => Channels::Rgb,
        ColorType::Rgba8 => Channels::Rgba,
        _ => return None,
    };
    let mut raster = Raster::blank(header.coded, channels);
    decoder.read_image(raster.samples_mut()).ok()?;
    Some(raster)
}
