//! TIFF, which we read and never write. Only a file's first page counts.
//!
//! The `tiff` crate undoes the compression. The samples are interpreted here, since the crate
//! leaves them in whatever depth, order and colour model the file has.

use std::borrow::Cow;
use std::io::Cursor;

use tiff::decoder::{BufferLayoutPreference, Decoder, Limits};
use tiff::tags::{SampleFormat, Tag};
use tiff::{ColorType, TiffError};

use super::common::{Codec, Decoded, ImageHeader, Sniff, WRONG_SIZE};
use super::jpeg;
use crate::model::{Format, Size};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::metadata::colour_space::{ColourSpace, Gamut};
use crate::transcode::metadata::exif::Ifd;
use crate::transcode::ops::colour;
use crate::transcode::raster::{Channels, Raster, narrow};

pub const CODEC: Codec = Codec {
    format: Format::Tiff,
    describe: || format!("TIFF: tiff {}, read only, no SIMD", env!("TIFF_VERSION")),
    sniff: |prefix| Sniff::by_signature(prefix, &[b"II*\0", b"MM\0*"], Format::Tiff),
    read_header,
    decode: Some(decode),
    subframes: None,
    // Its metadata is part of the directory that describes its pixels, so it stays.
    strip: |bytes, _| bytes.to_vec(),
    encoding: None,
};

/// The tags that the header is read from.
const SUBFILE_TYPE: u16 = 254;
const WIDTH: u16 = 256;
const HEIGHT: u16 = 257;
const BITS: u16 = 258;
const PHOTOMETRIC: u16 = 262;
const SAMPLES: u16 = 277;
const EXTRA_SAMPLES: u16 = 338;
const XMP: u16 = 700;
const PROFILE: u16 = 34_675;

/// Reads the first directory. The crate's own reader is not used here, because the limits are
/// judged from a part of the file.
fn read_header(bytes: &[u8], header: &mut ImageHeader) -> Result<()> {
    let directory = Ifd::first(bytes).ok_or(TranscodeError::Truncated)?;
    // Camera raw files are TIFF too, with only a thumbnail in the first directory.
    if directory.number(SUBFILE_TYPE).is_some_and(|kind| kind & 1 == 1) {
        return Err(TranscodeError::Unsupported("a TIFF whose first page is a thumbnail"));
    }
    let side =
        |tag| directory.number(tag).ok_or(TranscodeError::Malformed("it does not give its size"));
    header.coded = Size::new(side(WIDTH)?, side(HEIGHT)?);
    header.channels = match directory.number(PHOTOMETRIC) {
        Some(0 | 1) => Channels::Grey,
        Some(5) => Channels::Cmyk,
        _ => Channels::Rgb,
    };
    let (bits, samples) =
        (directory.number(BITS).unwrap_or(1), directory.number(SAMPLES).unwrap_or(1));
    header.deep = bits > 8;
    header.alpha = samples as usize > header.channels.count();
    header.lossless = true;
    let has_inks_and_alpha = header.alpha && header.channels == Channels::Cmyk;
    header.bytes_per_pixel = (if header.deep || has_inks_and_alpha { 12 } else { 4 })
        + u64::from(bits.div_ceil(8).min(8)) * u64::from(samples.min(64));
    header.orientation = header.read_exif(bytes);
    header.copyright.add_xmp(directory.bytes(XMP));
    if let profile @ [_, ..] = directory.bytes(PROFILE) {
        header.space = ColourSpace::Icc(profile.to_vec());
    }
    Ok(())
}

/// Decodes the first page, once it is sure that the crate's buffers are within what was reserved.
fn decode(bytes: &[u8], header: &ImageHeader, _shrink: u32) -> Result<Decoded> {
    let mut limits = Limits::default();
    limits.decoding_buffer_size =
        (header.coded.pixels() * header.bytes_per_pixel).max(1 << 20) as usize;
    limits.intermediate_buffer_size = bytes.len();
    let mut decoder =
        Decoder::new(Cursor::new(relabelled(bytes))).map_err(from_crate)?.with_limits(limits);
    let layout = decoder.image_buffer_layout().map_err(from_crate)?;
    if decoder.dimensions().map_err(from_crate)? != (header.coded.width, header.coded.height)
        || layout.complete_len as u64 > header.coded.pixels() * header.bytes_per_pixel
    {
        return Err(WRONG_SIZE);
    }
    if !has_modest_chunks(&mut decoder, bytes, header.coded) {
        return Err(TranscodeError::Malformed(
            "its tiles or strips are far larger than its picture",
        ));
    }
    let colour_type = decoder.colortype().map_err(from_crate)?;
    let mut data = vec![0; layout.complete_len];
    decoder.read_image_bytes(&mut data).map_err(from_crate)?;
    let page = TiffPage {
        data,
        layout,
        bits: colour_type.bit_depth().into(),
        count: colour_type.num_samples().into(),
    };
    if !matches!(
        (page.layout.sample_format, page.bits),
        (SampleFormat::Uint, 1 | 2 | 4 | 8 | 16) | (SampleFormat::IEEEFP, 32)
    ) {
        return Err(TranscodeError::Unsupported("a TIFF with samples of this type"));
    }

    let palette =
        decoder.get_tag_u16_vec(Tag::ColorMap).ok().filter(|_| header.channels == Channels::Rgb);
    // Of the samples after the colours, the first that is alpha counts. The rest are spot colours
    // and saved selections.
    let extra = decoder.get_tag_u16_vec(Tag::ExtraSamples).unwrap_or_default();
    let colours = header.channels.count();
    let alpha = extra.iter().zip(colours..page.count).find(|(kind, _)| matches!(kind, 1 | 2));
    let (premultiplied, alpha) = (matches!(alpha, Some((1, _))), alpha.map(|(_, index)| index));
    let (channels, model) = match (colour_type, palette) {
        (ColorType::Gray(..=8), Some(palette)) if palette.len() == 3 << page.bits => {
            (Channels::Rgb, ColourModel::Palette(palette))
        }
        (ColorType::Gray(_), _) => (Channels::Grey, ColourModel::Direct([0; 4])),
        (ColorType::Multiband { .. }, None) if page.count >= colours => {
            match (header.channels, alpha) {
                (Channels::Cmyk, _) => (Channels::Cmyk, ColourModel::Direct([0, 1, 2, 3])),
                (Channels::Grey, None) => (Channels::Grey, ColourModel::Direct([0; 4])),
                (Channels::Grey, Some(at)) => (Channels::Rgba, ColourModel::Direct([0, 0, 0, at])),
                (_, None) => (Channels::Rgb, ColourModel::Direct([0, 1, 2, 2])),
                (_, Some(at)) => (Channels::Rgba, ColourModel::Direct([0, 1, 2, at])),
            }
        }
        (ColorType::RGB(_), _) => (Channels::Rgb, ColourModel::Direct([0, 1, 2, 2])),
        (ColorType::RGBA(_), _) => (Channels::Rgba, ColourModel::Direct([0, 1, 2, 3])),
        (ColorType::CMYK(_) | ColorType::CMYKA(_), _) => {
            (Channels::Cmyk, ColourModel::Direct([0, 1, 2, 3]))
        }
        (ColorType::YCbCr(8), _) => (Channels::Rgb, ColourModel::YCbCr),
        _ => return Err(TranscodeError::Unsupported("a TIFF in this colour model")),
    };
    let Size { width, height } = header.coded;
    let places = || (0..height as usize).flat_map(|y| (0..width as usize).map(move |x| (x, y)));
    let pixels = places().map(|(x, y)| {
        let mut pixel = model.pixel(&page, x, y);
        if let Some(at) = alpha.filter(|_| premultiplied) {
            let count = if channels == Channels::Cmyk { 4 } else { 3 };
            straighten(&mut pixel[..count], page.sample(x, y, at));
        }
        pixel
    });
    let length = header.coded.pixels() as usize * channels.count();
    let decoded = if header.deep {
        let mut samples = Vec::with_capacity(length);
        pixels.for_each(|pixel| samples.extend(&pixel[..channels.count()]));
        Decoded::from_deep(header.coded, channels, &samples, &header.space)
    } else {
        let mut samples = Vec::with_capacity(length);
        pixels.for_each(|pixel| samples.extend(&pixel.map(narrow)[..channels.count()]));
        Decoded::new(Raster::new(header.coded, channels, samples), header)
    };
    let Some(at) = alpha.filter(|_| channels == Channels::Cmyk) else { return Ok(decoded) };
    // A raster has no room for alpha beside four inks, so the inks are converted here.
    let mut raster = colour::apply(decoded.raster, &decoded.space, Gamut::Srgb).to_rgba();
    for (pixel, (x, y)) in raster.rgba_pixels_mut().iter_mut().zip(places()) {
        pixel[3] = narrow(page.sample(x, y, at));
    }
    Ok(Decoded::converted(raster, Gamut::Srgb))
}

/// The samples of a page, decompressed but otherwise as the file has them.
struct TiffPage {
    data: Vec<u8>,
    layout: BufferLayoutPreference,
    bits: usize,
    /// The samples in a pixel.
    count: usize,
}

/// How a page's samples make a pixel.
enum ColourModel {
    /// It holds which of the page's samples each of ours is.
    Direct([usize; 4]),
    /// It holds all the reds, then the greens, then the blues.
    Palette(Vec<u16>),
    YCbCr,
}

impl TiffPage {
    /// Returns one sample, scaled to 16 bits.
    fn sample(&self, x: usize, y: usize, channel: usize) -> u16 {
        let (plane, index) =
            if self.layout.planes > 1 { (channel, x) } else { (0, x * self.count + channel) };
        let row = plane * self.layout.plane_stride.map_or(0, usize::from)
            + y * self.layout.row_stride.map_or(0, usize::from);
        let bytes = &self.data[row + index * self.bits / 8..];
        match self.bits {
            8 => u16::from(bytes[0]) * 257,
            16 => u16::from_ne_bytes([bytes[0], bytes[1]]),
            32 => (f32::from_ne_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]) * 65_535.0) as u16,
            bits => {
                u16::from(bytes[0] << (index * bits % 8) >> (8 - bits))
                    * (u16::MAX / ((1 << bits) - 1))
            }
        }
    }
}

impl ColourModel {
    /// Returns a pixel as four 16-bit samples, of which the caller keeps as many as it has
    /// channels.
    fn pixel(&self, page: &TiffPage, x: usize, y: usize) -> [u16; 4] {
        match self {
            Self::Direct(channels) => channels.map(|channel| page.sample(x, y, channel)),
            Self::Palette(palette) => {
                let index = usize::from(page.sample(x, y, 0) >> (16 - page.bits));
                [0, 1, 2, 2].map(|channel| palette[(channel << page.bits) + index])
            }
            Self::YCbCr => {
                let [luma, blue, red] =
                    [0, 1, 2].map(|channel| f32::from(page.sample(x, y, channel)));
                let (blue, red) = (blue - 128.0 * 257.0, red - 128.0 * 257.0);
                [1.402 * red, -0.344 * blue - 0.714 * red, 1.772 * blue, 0.0]
                    .map(|chroma| (luma + chroma) as u16)
            }
        }
    }
}

/// Undoes premultiplied alpha, which TIFF calls associated.
fn straighten(colours: &mut [u16], alpha: u16) {
    for sample in colours {
        *sample = (u32::from(alpha.min(*sample)) * 65_535 / u32::from(alpha.max(1))) as u16;
    }
}

/// Tells the crate that a picture is grey where it would not give its samples as they are.
///
/// It refuses a palette picture. From RGB and CMYK it drops extra samples, and then undoes a
/// predictor as if they were still there.
fn relabelled(bytes: &[u8]) -> Cow<'_, [u8]> {
    let mut file = Cow::Borrowed(bytes);
    let needs_it = |directory: &Ifd| match directory.number(PHOTOMETRIC) {
        Some(3) => true,
        Some(2 | 5) => !directory.bytes(EXTRA_SAMPLES).is_empty(),
        _ => false,
    };
    if let Some(directory) = Ifd::first(bytes).filter(needs_it) {
        let value = directory.bytes(PHOTOMETRIC);
        let at = value.as_ptr() as usize - bytes.as_ptr() as usize;
        file.to_mut()[at..at + value.len()].iter_mut().for_each(|byte| *byte = (*byte).min(1));
    }
    file
}

/// Neither a tile nor the JPEG inside one may be far larger than the picture that the limits were
/// judged by.
fn has_modest_chunks(decoder: &mut Decoder<Cursor<Cow<[u8]>>>, bytes: &[u8], size: Size) -> bool {
    let (width, height) = decoder.chunk_dimensions();
    let chunk = Size::new(width, height.min(size.height));
    let mut chunks =
        [(Tag::StripOffsets, Tag::StripByteCounts), (Tag::TileOffsets, Tag::TileByteCounts)]
            .into_iter();
    let is_jpeg = decoder.get_tag_u32(Tag::Compression).is_ok_and(|method| method == 7);
    let modest_jpegs = |(offsets, lengths)| {
        let [offsets, lengths] =
            [offsets, lengths].map(|tag| decoder.get_tag_u32_vec(tag).unwrap_or_default());
        lengths.iter().map(|&length| u64::from(length)).sum::<u64>() <= 4 * bytes.len() as u64
            && offsets.into_iter().zip(lengths).all(|(offset, length)| {
                let mut strip = ImageHeader::new(Format::Jpeg);
                let data =
                    bytes.get(offset as usize..).and_then(|rest| rest.get(..length as usize));
                // Only its size matters here. The crate reports any damage.
                _ = (jpeg::CODEC.read_header)(data.unwrap_or_default(), &mut strip);
                (1..=2 * chunk.pixels() + (1 << 20)).contains(&strip.coded.pixels())
            })
    };
    width <= size.width.saturating_mul(2).max(1024) && (!is_jpeg || chunks.all(modest_jpegs))
}

/// Tells a feature that the crate lacks from damage in the file.
fn from_crate(error: TiffError) -> TranscodeError {
    match error {
        TiffError::UnsupportedError(_) => TranscodeError::refused("tiff")(error),
        _ => TranscodeError::decoder("tiff")(error),
    }
}
