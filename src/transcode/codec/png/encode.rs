//! Writes PNG and APNG, with the `png` crate.

use std::cell::RefCell;
use std::io;

use png::{BitDepth, BlendOp, ColorType, DeflateCompression, Encoder, EncodingError, Filter};

use super::chunks;
use crate::model::Size;
use crate::transcode::codec::common::{
    AnimationOptions, EncodeOptions, FrameSource, Grain, Patch, Screen,
};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::job::Effort;
use crate::transcode::palette::{Histogram, Indexed};
use crate::transcode::raster::{Channels, Raster};

/// Writes a picture in full colour, with the channels that it has.
pub fn still(raster: &Raster, options: &EncodeOptions) -> Result<Vec<u8>> {
    let mut file = Vec::new();
    let mut encoder = encoder(&mut file, raster.size(), options);
    encoder.set_color(match raster.channels() {
        Channels::Grey => ColorType::Grayscale,
        Channels::Rgb => ColorType::Rgb,
        Channels::Rgba | Channels::Cmyk => ColorType::Rgba,
    });
    write_still(encoder, raster.samples())?;
    Ok(chunks::finish(file, options))
}

/// Writes a picture with a palette, at the fewest bits a pixel.
pub fn indexed(indexed: &Indexed, options: &EncodeOptions) -> Result<Vec<u8>> {
    let rows = packed_rows(indexed);
    let with_filter = |filter| -> Result<Vec<u8>> {
        let mut file = Vec::new();
        let mut encoder = encoder(&mut file, indexed.size, options);
        set_palette(&mut encoder, &indexed.palette);
        encoder.set_filter(filter);
        write_still(encoder, &rows)?;
        Ok(file)
    };
    // Differences between indices mean nothing, except where one row repeats another.
    let mut file = with_filter(Filter::NoFilter)?;
    if options.effort == Effort::Tight {
        file = std::cmp::min_by_key(file, with_filter(Filter::Up)?, Vec::len);
    }
    Ok(chunks::finish(file, options))
}

/// Writes each frame as a patch over the frames before it, in full colour or with one palette.
pub fn animation(frames: &FrameSource, options: &AnimationOptions) -> Result<Option<Vec<u8>>> {
    let AnimationOptions { spec, encoding, fidelity, .. } = options;
    let palette = if fidelity.full_colour { None } else { Some(shared_palette(frames, options)?) };
    let file = RefCell::new(Vec::new());
    let mut encoder = encoder(SharedBuffer(&file), spec.size, encoding);
    match &palette {
        Some(palette) => {
            set_palette(&mut encoder, palette);
            encoder.set_filter(Filter::NoFilter);
        }
        None => encoder.set_color(ColorType::Rgba),
    }
    encoder.set_animated(spec.frames, spec.plays).map_err(refused)?;
    let mut writer = encoder.write_header().map_err(refused)?;
    for patch in patches(frames, options)? {
        let (mut patch, delay) = patch?;
        let rows = match &palette {
            Some(palette) => packed_rows(&Histogram::of(&patch.raster).map_to(palette.clone())),
            None => {
                // The colour under a clear pixel does not show, and zeros compress best.
                patch
                    .raster
                    .rgba_pixels_mut()
                    .iter_mut()
                    .filter(|pixel| pixel[3] == 0)
                    .for_each(|pixel| pixel.fill(0));
                patch.raster.samples().to_vec()
            }
        };
        write_frame(&mut writer, &patch, delay, &rows).map_err(refused)?;
        if !options.allows(&file.borrow()) {
            return Ok(None);
        }
    }
    writer.finish().map_err(refused)?;
    Ok(Some(chunks::finish(file.take(), encoding)))
}

/// Returns each frame's patch, with its delay.
fn patches<'a>(
    frames: &FrameSource<'_, 'a>,
    options: &AnimationOptions,
) -> Result<impl Iterator<Item = Result<(Patch, u32)>> + use<'a>> {
    let mut screen = Screen::new(options.fidelity.tolerance);
    Ok(frames()?.map(move |frame| {
        let frame = frame?;
        let patch = screen.patch(&frame.raster, Grain::Runs);
        screen.show(&patch);
        Ok((patch, frame.delay))
    }))
}

/// Chooses the one palette that all of an APNG's frames share, in a pass of its own over them.
fn shared_palette(frames: &FrameSource, options: &AnimationOptions) -> Result<Vec<[u8; 4]>> {
    const MOST_SAMPLES: usize = 1 << 18;
    // The sample starts with a clear pixel, which every patch needs. Whenever it grows too large,
    // every other pixel is dropped, and new ones are taken half as often.
    let (mut sample, mut step) = (vec![[0; 4]], 1);
    for patch in patches(frames, options)? {
        let (patch, _) = patch?;
        sample.extend(patch.raster.rgba_pixels().iter().filter(|pixel| pixel[3] > 0).step_by(step));
        while sample.len() > MOST_SAMPLES {
            (sample, step) = (sample.into_iter().step_by(2).collect(), 2 * step);
        }
    }
    let sample =
        Raster::new(Size::new(sample.len() as u32, 1), Channels::Rgba, sample.into_flattened());
    Ok(Histogram::of(&sample).palette_within(256, options.fidelity.palette_error))
}

fn write_frame(
    writer: &mut png::Writer<SharedBuffer>,
    patch: &Patch,
    delay: u32,
    rows: &[u8],
) -> Result<(), EncodingError> {
    // A delay is a fraction of two 16-bit numbers, so one of over a minute is given in tenths.
    let (count, per_second) =
        u16::try_from(delay).map_or(((delay / 100) as u16, 10), |delay| (delay, 1000));
    writer.set_frame_delay(count, per_second)?;
    writer.set_blend_op(if patch.blend { BlendOp::Over } else { BlendOp::Source })?;
    // The crate checks a new size against the last position, so that goes back to the corner first.
    writer.reset_frame_position()?;
    writer.set_frame_dimension(patch.area.size.width, patch.area.size.height)?;
    writer.set_frame_position(patch.area.left, patch.area.top)?;
    writer.write_image_data(rows)
}

fn encoder<W: io::Write>(file: W, size: Size, options: &EncodeOptions) -> Encoder<'static, W> {
    let mut encoder = Encoder::new(file, size.width, size.height);
    encoder.set_deflate_compression(DeflateCompression::Level(match options.effort {
        Effort::Tight => 9,
        // Only flat colours and text have the long matches that repay a deeper search.
        Effort::Fast if options.graphic => 7,
        Effort::Fast => 3,
    }));
    encoder
}

fn write_still(encoder: Encoder<&mut Vec<u8>>, rows: &[u8]) -> Result<()> {
    let mut writer = encoder.write_header().map_err(refused)?;
    writer.write_image_data(rows).map_err(refused)?;
    writer.finish().map_err(refused)
}

/// Takes a palette that has its least opaque colours first, so that `tRNS` lists only those.
fn set_palette<W: io::Write>(encoder: &mut Encoder<W>, palette: &[[u8; 4]]) {
    encoder.set_color(ColorType::Indexed);
    encoder.set_depth(index_depth(palette));
    encoder
        .set_palette(palette.iter().flat_map(|colour| &colour[..3]).copied().collect::<Vec<_>>());
    let alphas: Vec<u8> =
        palette.iter().map(|colour| colour[3]).take_while(|&alpha| alpha < 255).collect();
    if !alphas.is_empty() {
        encoder.set_trns(alphas);
    }
}

fn index_depth(palette: &[[u8; 4]]) -> BitDepth {
    let depths = [BitDepth::One, BitDepth::Two, BitDepth::Four];
    depths.into_iter().find(|&depth| palette.len() <= 1 << depth as u8).unwrap_or(BitDepth::Eight)
}

/// Packs the indices at the fewest bits that hold them. Each row starts a new byte.
fn packed_rows(indexed: &Indexed) -> Vec<u8> {
    let bits = index_depth(&indexed.palette) as u8;
    let groups = indexed
        .indices
        .chunks(indexed.size.width as usize)
        .flat_map(|row| row.chunks(usize::from(8 / bits)));
    let pack = |group: &[u8]| {
        group.iter().zip(1..).fold(0, |byte, (index, nth)| byte | index << (8 - nth * bits))
    };
    groups.map(pack).collect()
}

fn refused(error: EncodingError) -> TranscodeError {
    TranscodeError::refused("png")(error)
}

/// Lets us see how long the file has grown, which the crate's writer does not tell.
struct SharedBuffer<'a>(&'a RefCell<Vec<u8>>);

impl io::Write for SharedBuffer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
