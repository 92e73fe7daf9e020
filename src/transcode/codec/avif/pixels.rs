//! Puts an AVIF's tiles and alpha together, and takes a picture apart into them.

use avif_serialize::Aviffy;
use avif_serialize::constants::MatrixCoefficients;

use super::aom;
use super::container::{CodedPicture, TileGrid};
use super::dav1d::Decoder;
use super::heif::Heif;
use super::yuv::{self, Chroma, Planes};
use crate::transcode::codec::common::{Decoded, EncodeOptions, HDR, ImageHeader, WRONG_SIZE};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::metadata::colour_space::ColourSpace;
use crate::transcode::ops::colour;
use crate::transcode::raster::{Channels, Raster};

/// Decodes the colour and any alpha, and applies the file's own crop. Deep samples are converted to
/// sRGB here, before they are narrowed.
pub fn decode(bytes: &[u8], header: &ImageHeader, shrink: u32) -> Result<Decoded> {
    let picture = CodedPicture::of(&Heif::parse(bytes)?, bytes.len())?;
    if picture.colour.size != header.coded {
        return Err(WRONG_SIZE);
    }
    if shrink > 1
        && let Some(halved) = super::halve::decode(&picture, header)?
    {
        return Ok(halved);
    }
    let channels = if picture.alpha.is_some() { Channels::Rgba } else { Channels::Rgb };
    let mut decoded = if header.deep {
        let (samples, space) =
            compose(&picture, header, channels, |share| (share * 65_535.0 + 0.5) as u16)?;
        Decoded::in_srgb(colour::apply_deep(header.coded, channels, &samples, &space))
    } else {
        let (samples, space) = compose(&picture, header, channels, to_byte)?;
        Decoded { raster: Raster::new(header.coded, channels, samples), space, shrink: 1 }
    };
    if let Some(crop) = header.crop {
        decoded.raster = decoded.raster.part(crop);
    }
    Ok(decoded)
}

/// Writes an 8-bit picture as one AV1 stream, and its alpha as a second.
pub fn encode(raster: &Raster, options: &EncodeOptions) -> Result<Vec<u8>> {
    let chroma = if options.has_full_chroma() { Chroma::Full } else { Chroma::Half };
    let quantiser = quantiser(options.quality);
    let mut input = yuv::from_rgb(raster, chroma)?;
    let stream = aom::encode(&mut input, quantiser, options.effort, false)?;
    let alpha = match raster.channels() {
        // An error in alpha shows as a halo, and alpha is cheap.
        Channels::Rgba => Some(aom::encode(
            &mut yuv::from_channel(raster, 3),
            quantiser / 3,
            options.effort,
            true,
        )?),
        _ => None,
    };
    let halved = input.chroma != Chroma::Full;
    let mut container = Aviffy::new();
    container
        .set_matrix_coefficients(MatrixCoefficients::Bt601)
        .set_full_color_range(true)
        .set_chroma_subsampling((halved, halved))
        .set_monochrome(input.chroma == Chroma::None)
        .set_seq_profile(u8::from(!halved));
    if let Some(exif) = options.exif {
        container.set_exif(exif.to_vec());
    }
    let mut file = Vec::new();
    container
        .write(&mut file, &stream, alpha.as_deref(), raster.size().width, raster.size().height, 8)
        .map_err(TranscodeError::refused("avif-serialize"))?;
    Ok(file)
}

/// Maps a quality to libaom's scale. Quantiser 0 is lossless, which its tuning for pictures
/// refuses.
fn quantiser(quality: u8) -> u32 {
    ((u32::from(100 - quality.min(100)) * 63 + 50) / 100).max(1)
}

/// Rounds a share of full scale to 8 bits. Adding 2^23 leaves the rounded integer in the low bits,
/// and unlike a cast, that vectorises.
fn to_byte(share: f32) -> u8 {
    (share.clamp(0.0, 1.0) * 255.0 + 8_388_608.0).to_bits() as u8
}

/// Decodes every tile into one buffer, and returns that with its colour space. `sample` turns a
/// share of full scale into a sample of the depth that is wanted.
fn compose<T: Copy + Default + Into<f32>>(
    picture: &CodedPicture,
    header: &ImageHeader,
    channels: Channels,
    sample: impl Fn(f32) -> T,
) -> Result<(Vec<T>, ColourSpace)> {
    let (width, count) = (header.coded.width as usize, channels.count());
    let mut samples = vec![T::default(); header.coded.pixels() as usize * count];
    let mut space = header.space.clone();
    each_tile(&picture.colour, |planes, left, top| {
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
    if space.is_hdr() {
        return Err(HDR);
    }
    let Some(alpha) = &picture.alpha else { return Ok((samples, space)) };
    let most: f32 = sample(1.0).into();
    each_tile(alpha, |planes, left, top| {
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
    mut draw: impl FnMut(&Planes, usize, usize) -> Result<()>,
) -> Result<()> {
    let mut decoder = Decoder::new(grid.tile)?;
    for (stream, index) in grid.tiles.iter().zip(0..) {
        let (left, top) =
            (index % grid.columns * grid.tile.width, index / grid.columns * grid.tile.height);
        decoder.decode(stream, |planes| draw(planes, left as usize, top as usize))?;
    }
    Ok(())
}
