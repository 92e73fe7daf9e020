//! Decodes an AVIF's streams, and takes a picture apart into them.

use avif_serialize::Aviffy;
use avif_serialize::constants::{ColorPrimaries, MatrixCoefficients};

use super::aom;
use super::dav1d::Decoder;
use super::sequence::Sequence;
use super::yuv::{self, Chroma};
use crate::transcode::codec::common::{Decoded, EncodeOptions, ImageHeader, Subframe, Subframes};
use crate::transcode::codec::heif::compose::{self, TileDecoder};
use crate::transcode::codec::heif::container::{CodedPicture, TileGrid};
use crate::transcode::codec::heif::items::Heif;
use crate::transcode::codec::heif::planes::Planes;
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::metadata::colour_space::Gamut;
use crate::transcode::raster::{Channels, Raster};

/// Decodes a still picture.
pub fn decode(bytes: &[u8], header: &ImageHeader, shrink: u32) -> Result<Decoded> {
    if shrink > 1
        && let Some(halved) =
            super::halve::decode(&CodedPicture::of(&Heif::parse(bytes)?)?, header)?
    {
        return Ok(halved);
    }
    compose::still(bytes, header, [Av1(None), Av1(None)])
}

/// Decodes an animation's frames in turn. Each may depend on those before it in its track.
pub fn subframes<'a>(bytes: &'a [u8], header: &'a ImageHeader) -> Result<Subframes<'a>> {
    let mut decoders = [Av1(None), Av1(None)];
    Ok(Box::new(Sequence::parse(bytes)?.into_frames().map(move |(picture, delay)| {
        Ok(Subframe::whole(compose::frame(&picture, header, &mut decoders)?, delay))
    })))
}

/// A decoder that is opened for its first stream.
struct Av1(Option<Decoder>);

impl TileDecoder for Av1 {
    fn decode(
        &mut self,
        grid: &TileGrid,
        index: usize,
        take: impl FnOnce(&Planes) -> Result<()>,
    ) -> Result<()> {
        let decoder = self.0.take().map_or_else(|| Decoder::new(grid.tile), Ok)?;
        self.0.insert(decoder).decode(&grid.tiles[index].stream, take)
    }
}

/// Writes an 8-bit picture as one AV1 stream, and its alpha as a second.
pub fn encode(raster: &Raster, options: &EncodeOptions) -> Result<Vec<u8>> {
    let chroma = if options.has_full_chroma() { Chroma::Full } else { Chroma::Half };
    let quantiser = quantiser(options.quality);
    let mut input = yuv::from_rgb(raster, chroma)?;
    let stream = aom::encode(&mut input, quantiser, options.effort, Some(options.gamut))?;
    let alpha = match raster.channels() {
        // An error in alpha shows as a halo, and alpha is cheap.
        Channels::Rgba => Some(aom::encode(
            &mut yuv::from_channel(raster, 3),
            quantiser / 3,
            options.effort,
            None,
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
    if options.gamut == Gamut::DisplayP3 {
        container.set_color_primaries(ColorPrimaries::DisplayP3);
    }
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
