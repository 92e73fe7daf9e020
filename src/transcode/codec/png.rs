//! PNG and APNG, with the `png` crate.

use std::io::Cursor;

use png::{BitDepth, BlendOp, ColorType, DeflateCompression, DisposeOp, Encoder, Filter, Transformations};

use super::stage::{Cel, Disposal, Stage};
use super::{Decoded, Effort, Header, Indexed, Raster, Size, Tuning};
use crate::transcode::raster::{Channels, narrow};

pub fn decode(bytes: &[u8], header: &Header) -> Option<Decoded> {
    let mut reader = open(bytes, header)?;
    let (size, colour, samples) = next_picture(&mut reader).filter(|(size, ..)| *size == header.coded)?;
    if !header.deep {
        let (channels, samples) = spread(colour, samples);
        return Some(Decoded::raw(Raster::new(size, channels, samples), header));
    }
    let (channels, samples) = spread(colour, deep(samples).collect());
    Some(Decoded::converted(header.space.convert_deep(size, channels, &samples)))
}

pub fn play(bytes: &[u8], header: &Header, stage: &mut Stage) -> Option<()> {
    let mut reader = open(bytes, header)?;
    // A first picture without frame control is only for decoders that know no animation.
    if reader.info().frame_control.is_none() {
        next_picture(&mut reader)?;
    }
    loop {
        let (size, colour, samples) = next_picture(&mut reader)?;
        let (channels, samples) =
            spread(colour, if header.deep { deep(samples).map(narrow).collect() } else { samples });
        let control = reader.info().frame_control?;
        let per_second = if control.delay_den == 0 { 100 } else { u32::from(control.delay_den) };
        stage.show(&Cel {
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
        })?;
    }
}

pub fn encode(raster: &Raster, tuning: &Tuning) -> Option<Vec<u8>> {
    let mut file = Vec::new();
    let mut encoder = encoder(&mut file, raster.size(), tuning);
    encoder.set_color(match raster.channels() {
        Channels::Grey => ColorType::Grayscale,
        Channels::Rgb => ColorType::Rgb,
        Channels::Rgba | Channels::Cmyk => ColorType::Rgba,
    });
    write(encoder, raster.samples())?;
    Some(file)
}

/// Differences between indices mean nothing, except where one row repeats another.
pub fn encode_indexed(indexed: &Indexed, tuning: &Tuning) -> Option<Vec<u8>> {
    let filters: &[Filter] =
        if tuning.effort == Effort::Tight { &[Filter::NoFilter, Filter::Up] } else { &[Filter::NoFilter] };
    filters.iter().filter_map(|&filter| encode_filtered(indexed, tuning, filter)).min_by_key(Vec::len)
}

pub fn encoder<W: std::io::Write>(file: W, size: Size, tuning: &Tuning) -> Encoder<'static, W> {
    let mut encoder = Encoder::new(file, size.width, size.height);
    encoder.set_deflate_compression(DeflateCompression::Level(match tuning.effort {
        Effort::Tight => 9,
        Effort::Fast if tuning.graphic => 7,
        Effort::Fast => 3,
    }));
    encoder
}

type Reader<'a> = png::Reader<Cursor<&'a [u8]>>;

fn open<'a>(bytes: &'a [u8], header: &Header) -> Option<Reader<'a>> {
    let limits = png::Limits { bytes: bytes.len() + 16 * header.coded.width as usize + (1 << 20) };
    let mut decoder = png::Decoder::new_with_limits(Cursor::new(bytes), limits);
    decoder.set_transformations(Transformations::EXPAND);
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    decoder.read_info().ok().filter(|reader| reader.info().size() == (header.coded.width, header.coded.height))
}

fn next_picture(reader: &mut Reader) -> Option<(Size, ColorType, Vec<u8>)> {
    let mut samples = vec![0; reader.output_buffer_size()?];
    let picture = reader.next_frame(&mut samples).ok()?;
    samples.truncate(picture.buffer_size());
    Some((Size::new(picture.width, picture.height), picture.color_type, samples))
}

fn deep(samples: Vec<u8>) -> impl Iterator<Item = u16> {
    (0..samples.len() / 2).map(move |at| u16::from_be_bytes([samples[2 * at], samples[2 * at + 1]]))
}

fn spread<T: Copy>(colour: ColorType, samples: Vec<T>) -> (Channels, Vec<T>) {
    match colour {
        ColorType::Grayscale => (Channels::Grey, samples),
        ColorType::Rgb | ColorType::Indexed => (Channels::Rgb, samples),
        ColorType::Rgba => (Channels::Rgba, samples),
        ColorType::GrayscaleAlpha => {
            let pixels = samples.as_chunks().0.iter().map(|&[grey, alpha]| [grey, grey, grey, alpha]);
            (Channels::Rgba, pixels.collect::<Vec<_>>().into_flattened())
        }
    }
}

fn encode_filtered(indexed: &Indexed, tuning: &Tuning, filter: Filter) -> Option<Vec<u8>> {
    let mut file = Vec::new();
    let mut encoder = encoder(&mut file, indexed.size, tuning);
    let bits = [1, 2, 4].into_iter().find(|bits| indexed.palette.len() <= 1 << bits).unwrap_or(8);
    encoder.set_color(ColorType::Indexed);
    encoder.set_depth(BitDepth::from_u8(bits)?);
    encoder.set_filter(filter);
    encoder.set_palette(indexed.palette.iter().flat_map(|colour| &colour[..3]).copied().collect::<Vec<_>>());
    let alphas: Vec<u8> = indexed.palette.iter().map(|colour| colour[3]).take_while(|&alpha| alpha < 255).collect();
    if !alphas.is_empty() {
        encoder.set_trns(alphas);
    }
    let groups = indexed.indices.chunks(indexed.size.width as usize).flat_map(|row| row.chunks(usize::from(8 / bits)));
    let pack = |group: &[u8]| group.iter().zip(1..).fold(0, |byte, (index, nth)| byte | index << (8 - nth * bits));
    write(encoder, &groups.map(pack).collect::<Vec<u8>>())?;
    Some(file)
}

fn write(encoder: Encoder<&mut Vec<u8>>, samples: &[u8]) -> Option<()> {
    let mut writer = encoder.write_header().ok()?;
    writer.write_image_data(samples).ok()?;
    writer.finish().ok()
}
