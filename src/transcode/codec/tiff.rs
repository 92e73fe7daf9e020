//! A TIFF's first page. The `tiff` crate undoes the compression, and the samples are interpreted here.

use std::borrow::Cow;
use std::io::Cursor;

use tiff::decoder::{BufferLayoutPreference, Decoder, Limits};
use tiff::tags::{SampleFormat, Tag};
use tiff::{ColorType, TiffError};

use super::{Decoded, Header, Raster, Size};
use crate::model::Unfit;
use crate::transcode::exif::Directory;
use crate::transcode::raster::{Channels, narrow};

pub fn decode(bytes: &[u8], header: &Header) -> Result<Decoded, Unfit> {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = (header.coded.pixels() * header.overhead).max(1 << 20) as usize;
    limits.intermediate_buffer_size = bytes.len();
    let mut decoder = Decoder::new(Cursor::new(palette_as_grey(bytes))).map_err(unfit)?.with_limits(limits);
    let layout = decoder.image_buffer_layout().map_err(unfit)?;
    if decoder.dimensions().map_err(unfit)? != (header.coded.width, header.coded.height)
        || layout.complete_len as u64 > header.coded.pixels() * header.overhead
        || !has_modest_chunks(&mut decoder, bytes, header.coded)
    {
        return Err(Unfit::Undecodable);
    }
    let colour = decoder.colortype().map_err(unfit)?;
    let mut data = vec![0; layout.complete_len];
    decoder.read_image_bytes(&mut data).map_err(unfit)?;
    let page = Page { data, layout, bits: colour.bit_depth().into(), count: colour.num_samples().into() };
    if !matches!(
        (page.layout.sample_format, page.bits),
        (SampleFormat::Uint, 1 | 2 | 4 | 8 | 16) | (SampleFormat::IEEEFP, 32)
    ) {
        return Err(Unfit::Unsupported);
    }

    let palette = decoder.get_tag_u16_vec(Tag::ColorMap).ok().filter(|_| header.channels == Channels::Rgb);
    let extra = decoder.get_tag_u16_vec(Tag::ExtraSamples).ok().and_then(|kinds| kinds.first().copied());
    let (channels, model) = match (colour, palette) {
        (ColorType::Gray(..=8), Some(palette)) if palette.len() == 3 << page.bits => {
            (Channels::Rgb, Model::Palette(palette))
        }
        (ColorType::Gray(_), _) => (Channels::Grey, Model::Direct([0; 4])),
        (ColorType::Multiband { .. }, _) if matches!(extra, Some(1 | 2)) => {
            (Channels::Rgba, Model::Direct([0, 0, 0, 1]))
        }
        (ColorType::RGB(_), _) => (Channels::Rgb, Model::Direct([0, 1, 2, 2])),
        (ColorType::RGBA(_), _) => (Channels::Rgba, Model::Direct([0, 1, 2, 3])),
        (ColorType::CMYK(_), _) => (Channels::Cmyk, Model::Direct([0, 1, 2, 3])),
        (ColorType::YCbCr(8), _) => (Channels::Rgb, Model::YCbCr),
        _ => return Err(Unfit::Unsupported),
    };
    let premultiplied = channels == Channels::Rgba && extra == Some(1);
    let Size { width, height } = header.coded;
    let places = (0..height as usize).flat_map(|y| (0..width as usize).map(move |x| (x, y)));
    let pixels =
        places.map(|(x, y)| model.pixel(&page, x, y)).map(|pixel| if premultiplied { straight(pixel) } else { pixel });
    let length = header.coded.pixels() as usize * channels.count();
    Ok(if header.deep {
        let mut samples = Vec::with_capacity(length);
        pixels.for_each(|pixel| samples.extend(&pixel[..channels.count()]));
        Decoded::converted(header.space.convert_deep(header.coded, channels, &samples))
    } else {
        let mut samples = Vec::with_capacity(length);
        pixels.for_each(|pixel| samples.extend(&pixel.map(narrow)[..channels.count()]));
        Decoded::raw(Raster::new(header.coded, channels, samples), header)
    })
}

struct Page {
    data: Vec<u8>,
    layout: BufferLayoutPreference,
    bits: usize,
    /// Samples in a pixel.
    count: usize,
}

enum Model {
    /// Which of the page's samples each of ours is.
    Direct([usize; 4]),
    /// All the reds, then the greens, then the blues.
    Palette(Vec<u16>),
    YCbCr,
}

impl Page {
    /// Scaled to 16 bits.
    fn sample(&self, x: usize, y: usize, channel: usize) -> u16 {
        let (plane, index) = if self.layout.planes > 1 { (channel, x) } else { (0, x * self.count + channel) };
        let row =
            plane * self.layout.plane_stride.map_or(0, usize::from) + y * self.layout.row_stride.map_or(0, usize::from);
        let bytes = &self.data[row + index * self.bits / 8..];
        match self.bits {
            8 => u16::from(bytes[0]) * 257,
            16 => u16::from_ne_bytes([bytes[0], bytes[1]]),
            32 => (f32::from_ne_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]) * 65_535.0) as u16,
            bits => u16::from(bytes[0] << (index * bits % 8) >> (8 - bits)) * (u16::MAX / ((1 << bits) - 1)),
        }
    }
}

impl Model {
    fn pixel(&self, page: &Page, x: usize, y: usize) -> [u16; 4] {
        match self {
            Self::Direct(channels) => channels.map(|channel| page.sample(x, y, channel)),
            Self::Palette(palette) => {
                let index = usize::from(page.sample(x, y, 0) >> (16 - page.bits));
                [0, 1, 2, 2].map(|channel| palette[(channel << page.bits) + index])
            }
            Self::YCbCr => {
                let [luma, blue, red] = [0, 1, 2].map(|channel| f32::from(page.sample(x, y, channel)));
                let (blue, red) = (blue - 128.0 * 257.0, red - 128.0 * 257.0);
                [1.402 * red, -0.344 * blue - 0.714 * red, 1.772 * blue, 0.0].map(|chroma| (luma + chroma) as u16)
            }
        }
    }
}

fn straight([red, green, blue, alpha]: [u16; 4]) -> [u16; 4] {
    let divided = |sample: u16| (u32::from(sample.min(alpha)) * 65_535 / u32::from(alpha.max(1))) as u16;
    [divided(red), divided(green), divided(blue), alpha]
}

/// The crate refuses a palette picture, but reads its indices if told that they are grey.
fn palette_as_grey(bytes: &[u8]) -> Cow<'_, [u8]> {
    let tag = Tag::PhotometricInterpretation.to_u16();
    let mut file = Cow::Borrowed(bytes);
    if let Some(directory) = Directory::first(bytes).filter(|directory| directory.number(tag) == Some(3)) {
        let value = directory.bytes(tag);
        let at = value.as_ptr() as usize - bytes.as_ptr() as usize;
        file.to_mut()[at..at + value.len()].iter_mut().for_each(|byte| *byte &= 1);
    }
    file
}

/// Neither a tile nor the JPEG inside one may be far larger than the picture that the limits were judged by.
fn has_modest_chunks(decoder: &mut Decoder<Cursor<Cow<[u8]>>>, bytes: &[u8], size: Size) -> bool {
    let (width, height) = decoder.chunk_dimensions();
    let chunk = Size::new(width, height.min(size.height));
    let mut chunks = [(Tag::StripOffsets, Tag::StripByteCounts), (Tag::TileOffsets, Tag::TileByteCounts)].into_iter();
    let is_jpeg = decoder.get_tag_u32(Tag::Compression).is_ok_and(|method| method == 7);
    let modest_jpegs = |(offsets, lengths)| {
        let [offsets, lengths] = [offsets, lengths].map(|tag| decoder.get_tag_u32_vec(tag).unwrap_or_default());
        lengths.iter().map(|&length| u64::from(length)).sum::<u64>() <= 4 * bytes.len() as u64
            && offsets.into_iter().zip(lengths).all(|(offset, length)| {
                let jpeg = bytes.get(offset as usize..).and_then(|rest| Header::scan(rest.get(..length as usize)?));
                jpeg.is_some_and(|jpeg| (1..=2 * chunk.pixels() + (1 << 20)).contains(&jpeg.coded.pixels()))
            })
    };
    width <= size.width.saturating_mul(2).max(1024) && (!is_jpeg || chunks.all(modest_jpegs))
}

fn unfit(error: TiffError) -> Unfit {
    if matches!(error, TiffError::UnsupportedError(_)) { Unfit::Unsupported } else { Unfit::Undecodable }
}
