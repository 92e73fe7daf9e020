//! TIFF and BMP, with the `image` crate.

use std::io::Cursor;

use image::{DynamicImage, ImageError, ImageFormat, ImageReader, Limits};

use super::{Decoded, Header, Raster};
use crate::model::{Format, Unfit};
use crate::transcode::raster::Channels;

pub fn decode(bytes: &[u8], header: &Header) -> Result<Decoded, Unfit> {
    let size = header.coded;
    let format = if header.format == Format::Tiff { ImageFormat::Tiff } else { ImageFormat::Bmp };
    let mut limits = Limits::no_limits();
    (limits.max_image_width, limits.max_image_height) = (Some(size.width), Some(size.height));
    limits.max_alloc = Some(super::decoding_needs(header, 1).0);
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    reader.limits(limits);
    let picture = reader.decode().map_err(|error| match error {
        ImageError::Unsupported(_) => Unfit::Unsupported,
        _ => Unfit::Undecodable,
    })?;
    if (picture.width(), picture.height()) != (size.width, size.height) {
        return Err(Unfit::Undecodable);
    }
    let raw = |channels, samples| Decoded::raw(Raster::new(size, channels, samples), header);
    let deep = |channels, samples: Vec<u16>| Decoded::converted(header.space.convert_deep(size, channels, &samples));
    Ok(match picture {
        DynamicImage::ImageLuma8(grey) => raw(Channels::Grey, grey.into_raw()),
        DynamicImage::ImageLuma16(grey) => deep(Channels::Grey, grey.into_raw()),
        DynamicImage::ImageRgb8(colour) => raw(Channels::Rgb, colour.into_raw()),
        DynamicImage::ImageRgb16(colour) => deep(Channels::Rgb, colour.into_raw()),
        other if header.deep => deep(Channels::Rgba, other.into_rgba16().into_raw()),
        other => raw(Channels::Rgba, other.into_rgba8().into_raw()),
    })
}
