//! Puts a picture's tiles and its alpha together, and applies the file's own crop.

use super::container::{CodedPicture, TileGrid};
use super::items::Heif;
use super::planes::Planes;
use crate::transcode::codec::common::{Decoded, ImageHeader, WRONG_SIZE};
use crate::transcode::error::Result;
use crate::transcode::metadata::colour_space::ColourSpace;
use crate::transcode::raster::{Channels, Raster};

/// Decodes the streams of one format. A picture has one for its colour and one for its alpha.
pub trait TileDecoder {
    /// Decodes one of a grid's tiles, and lends `take` its planes, which are of the tile's size.
    /// Tiles are asked for in order.
    fn decode(
        &mut self,
        grid: &TileGrid,
        index: usize,
        take: impl FnOnce(&Planes) -> Result<()>,
    ) -> Result<()>;
}

/// Decodes a file's primary item. Deep samples are converted here, before they are narrowed.
pub fn still(
    bytes: &[u8],
    header: &ImageHeader,
    mut decoders: [impl TileDecoder; 2],
) -> Result<Decoded> {
    let picture = CodedPicture::of(&Heif::parse(bytes)?)?;
    let channels = if picture.alpha.is_some() { Channels::Rgba } else { Channels::Rgb };
    let decoded = if header.deep {
        let to_deep = |share| (share * 65_535.0 + 0.5) as u16;
        let (samples, space) = compose(&picture, header, &mut decoders, channels, to_deep)?;
        drop(decoders);
        Decoded::from_deep(header.coded, channels, &samples, &space)
    } else {
        let (samples, space) = compose(&picture, header, &mut decoders, channels, to_byte)?;
        Decoded { raster: Raster::new(header.coded, channels, samples), space, shrink: 1 }
    };
    Ok(Decoded { raster: cropped(decoded.raster, header), ..decoded })
}

/// Decodes a frame of an animation, to RGBA in the header's colour space.
pub fn frame(
    picture: &CodedPicture,
    header: &ImageHeader,
    decoders: &mut [impl TileDecoder; 2],
) -> Result<Raster> {
    let (samples, _) = compose(picture, header, decoders, Channels::Rgba, to_byte)?;
    Ok(cropped(Raster::new(header.coded, Channels::Rgba, samples), header))
}

fn cropped(raster: Raster, header: &ImageHeader) -> Raster {
    match header.crop {
        Some(crop) => raster.part(crop),
        None => raster,
    }
}

/// Rounds a share of full scale to 8 bits. Adding 2^23 leaves the rounded integer in the low bits,
/// and unlike a cast, that vectorises.
fn to_byte(share: f32) -> u8 {
    (share.clamp(0.0, 1.0) * 255.0 + 8_388_608.0).to_bits() as u8
}

/// Decodes every tile into one buffer, and returns that with its colour space. `sample` turns a
/// share of full scale into a sample of the depth that is wanted.
fn compose<T: Copy + Into<f32>>(
    picture: &CodedPicture,
    header: &ImageHeader,
    [colour_decoder, alpha_decoder]: &mut [impl TileDecoder; 2],
    channels: Channels,
    sample: impl Fn(f32) -> T,
) -> Result<(Vec<T>, ColourSpace)> {
    if picture.colour.size != header.coded {
        return Err(WRONG_SIZE);
    }
    let (width, count) = (header.coded.width as usize, channels.count());
    let mut samples = vec![sample(1.0); header.coded.pixels() as usize * count];
    let mut space = header.space.clone();
    each_tile(&picture.colour, colour_decoder, |planes, left, top| {
        // The stream's own description counts where the container gives none.
        if space == ColourSpace::Srgb {
            space = ColourSpace::Cicp { primaries: planes.primaries, transfer: planes.transfer };
        }
        let (matrix, full_range) = picture.coding.unwrap_or((planes.matrix, planes.full_range));
        planes.rows(matrix, full_range, |y, [reds, greens, blues]| {
            let row = samples.chunks_mut(width * count).nth(top + y).unwrap_or_default();
            let colours = reds.iter().zip(greens).zip(blues);
            for (pixel, ((red, green), blue)) in row.chunks_exact_mut(count).skip(left).zip(colours)
            {
                pixel[..3].copy_from_slice(&[sample(*red), sample(*green), sample(*blue)]);
            }
        })
    })?;
    let Some(alpha) = &picture.alpha else { return Ok((samples, space)) };
    let most: f32 = sample(1.0).into();
    each_tile(alpha, alpha_decoder, |planes, left, top| {
        Planes { chroma: None, ..*planes }.rows(1, planes.full_range, |y, [alphas, ..]| {
            let row = samples.chunks_mut(width * count).nth(top + y).unwrap_or_default();
            for (pixel, &alpha) in row.chunks_exact_mut(count).skip(left).zip(alphas) {
                pixel[3] = sample(alpha);
                if picture.premultiplied && alpha > 0.0 {
                    pixel[..3]
                        .iter_mut()
                        .for_each(|colour| *colour = sample((*colour).into() / most / alpha));
                }
            }
        })
    })?;
    Ok((samples, space))
}

/// Decodes the tiles in turn, and gives `draw` each with its corner.
fn each_tile(
    grid: &TileGrid,
    decoder: &mut impl TileDecoder,
    mut draw: impl FnMut(&Planes, usize, usize) -> Result<()>,
) -> Result<()> {
    let [columns, width, height] =
        [grid.columns, grid.tile.width, grid.tile.height].map(|number| number as usize);
    for index in 0..grid.tiles.len() {
        let (left, top) = (index % columns * width, index / columns * height);
        decoder.decode(grid, index, |planes| draw(planes, left, top))?;
    }
    Ok(())
}
