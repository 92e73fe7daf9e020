//! Decodes PNG and APNG, with the `png` crate.

use std::borrow::Cow;
use std::io::Cursor;

use png::{BlendOp, ColorType, DisposeOp, Transformations};

use super::chunks;
use crate::model::Size;
use crate::transcode::codec::common::{
    Decoded, Disposal, ImageHeader, Subframe, Subframes, WRONG_SIZE,
};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::raster::{Channels, Raster, narrow};

type PngReader<'a> = png::Reader<Cursor<Cow<'a, [u8]>>>;

/// Decodes a still picture. Deep samples are converted here, before they are narrowed.
pub fn still(bytes: &[u8], header: &ImageHeader, _shrink: u32) -> Result<Decoded> {
    let (size, colour_type, samples) = next_picture(&mut open(bytes, header)?)?;
    if size != header.coded {
        return Err(WRONG_SIZE);
    }
    if !header.deep {
        let (channels, samples) = to_channels(colour_type, samples);
        return Ok(Decoded::new(Raster::new(size, channels, samples), header));
    }
    let (channels, samples) = to_channels(colour_type, deep_samples(samples).collect());
    Ok(Decoded::from_deep(size, channels, &samples, &header.space))
}

/// Decodes an APNG's frames in turn.
pub fn subframes<'a>(bytes: &'a [u8], header: &'a ImageHeader) -> Result<Subframes<'a>> {
    let mut reader = open(bytes, header)?;
    // A first picture without frame control is only for decoders that know no animation.
    if reader.info().frame_control.is_none() {
        next_picture(&mut reader)?;
    }
    Ok(Box::new(std::iter::repeat_with(move || next_subframe(&mut reader, header))))
}

fn next_subframe(reader: &mut PngReader, header: &ImageHeader) -> Result<Subframe> {
    let (size, colour_type, samples) = next_picture(reader)?;
    let samples = if header.deep { deep_samples(samples).map(narrow).collect() } else { samples };
    let (channels, samples) = to_channels(colour_type, samples);
    let control = reader
        .info()
        .frame_control
        .ok_or(TranscodeError::Malformed("a frame has no fcTL chunk"))?;
    // The specification reads a denominator of zero as a hundred.
    let per_second = if control.delay_den == 0 { 100 } else { u32::from(control.delay_den) };
    Ok(Subframe {
        raster: Raster::new(size, channels, samples).to_rgba(),
        left: control.x_offset,
        top: control.y_offset,
        blend: control.blend_op == BlendOp::Over,
        disposal: match control.dispose_op {
            DisposeOp::None => Disposal::Keep,
            DisposeOp::Background => Disposal::Clear,
            DisposeOp::Previous => Disposal::Restore,
        },
        delay: (u32::from(control.delay_num) * 1000 + per_second / 2) / per_second,
    })
}

/// Reads up to the first pixels. The crate is spared the text and the profile, which it would
/// inflate.
fn open<'a>(bytes: &'a [u8], header: &ImageHeader) -> Result<PngReader<'a>> {
    let file =
        if header.irregular { Cow::Owned(chunks::repaired(bytes)) } else { Cow::Borrowed(bytes) };
    let limits = png::Limits { bytes: bytes.len() + 16 * header.coded.width as usize + (1 << 20) };
    let mut decoder = png::Decoder::new_with_limits(Cursor::new(file), limits);
    decoder.set_transformations(Transformations::EXPAND);
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    // Chromium shows pixel data whose CRC or Adler-32 is wrong. `chunks` checks the other CRCs.
    decoder.ignore_checksums(true);
    let reader = decoder.read_info().map_err(TranscodeError::decoder("png"))?;
    if reader.info().size() == (header.coded.width, header.coded.height) {
        Ok(reader)
    } else {
        Err(WRONG_SIZE)
    }
}

/// Decodes the next picture in the file, with any palette and `tRNS` expanded.
fn next_picture(reader: &mut PngReader) -> Result<(Size, ColorType, Vec<u8>)> {
    let mut samples = vec![0; reader.output_buffer_size().ok_or(WRONG_SIZE)?];
    let picture = reader.next_frame(&mut samples).map_err(TranscodeError::decoder("png"))?;
    samples.truncate(picture.buffer_size());
    Ok((Size::new(picture.width, picture.height), picture.color_type, samples))
}

/// Reads 16-bit samples, which PNG stores with the high byte first.
fn deep_samples(bytes: Vec<u8>) -> impl Iterator<Item = u16> {
    (0..bytes.len() / 2).map(move |at| u16::from_be_bytes([bytes[2 * at], bytes[2 * at + 1]]))
}

/// Lays samples out as a raster does, which has no form for grey with alpha.
fn to_channels<T: Copy>(colour_type: ColorType, samples: Vec<T>) -> (Channels, Vec<T>) {
    match colour_type {
        ColorType::Grayscale => (Channels::Grey, samples),
        ColorType::Rgb | ColorType::Indexed => (Channels::Rgb, samples),
        ColorType::Rgba => (Channels::Rgba, samples),
        ColorType::GrayscaleAlpha => {
            let pixels =
                samples.as_chunks().0.iter().map(|&[grey, alpha]| [grey, grey, grey, alpha]);
            (Channels::Rgba, pixels.collect::<Vec<_>>().into_flattened())
        }
    }
}
