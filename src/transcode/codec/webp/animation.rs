//! Reads and writes animated WebP, in which each frame is a still picture, lossy or lossless.

use super::libwebp::{self, Compression};
use super::riff::{self, FrameChunk};
use crate::transcode::codec::common::{
    AnimationOptions, Disposal, FrameSource, Grain, ImageHeader, Patch, Screen, Subframe, Subframes,
};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::palette::Histogram;
use crate::transcode::raster::{Area, Raster};

/// A patch of up to this many visible pixels is always tried losslessly too. That takes little
/// time, and a lossy picture's headers alone can outweigh it.
const SMALL_PATCH: usize = 64 * 64;

/// Decodes the frames in turn. Unlike in GIF, one that overhangs the canvas is an error.
pub fn subframes<'a>(bytes: &'a [u8], header: &'a ImageHeader) -> Result<Subframes<'a>> {
    Ok(Box::new(riff::frames(bytes).map(|frame| {
        let (frame, canvas) = (frame?, Area::whole(header.coded));
        if canvas.union(frame.area) != canvas {
            return Err(TranscodeError::Malformed("a frame overhangs the canvas"));
        }
        Ok(Subframe {
            raster: libwebp::decode(frame.picture, frame.area.size, true)?,
            left: frame.area.left,
            top: frame.area.top,
            blend: frame.blend,
            disposal: if frame.dispose { Disposal::Clear } else { Disposal::Keep },
            delay: frame.delay,
        })
    })))
}

/// Writes each frame as a patch over the frames before it.
pub fn encode(frames: &FrameSource, options: &AnimationOptions) -> Result<Option<Vec<u8>>> {
    let start = riff::start_animation(options.spec.size, options.spec.plays);
    let mut file = riff::with_profile(start, options.encoding.gamut.profile(), options.spec.size);
    let mut screen = Screen::new(options.fidelity.tolerance);
    for frame in frames()? {
        let frame = frame?;
        let (patch, still) = encode_frame(&screen, &frame.raster, options)?;
        let (picture, Patch { area, blend, .. }) = (riff::picture_chunks(&still), &patch);
        FrameChunk { area: *area, delay: frame.delay, blend: *blend, dispose: false, picture }
            .append_to(&mut file);
        if patch.raster.has_transparency() {
            riff::set_alpha_flag(&mut file);
        }
        if !options.allows(&file) {
            return Ok(None);
        }
        screen.show(&patch);
    }
    Ok(Some(riff::finish(file, options.encoding.exif, options.spec.size)))
}

/// Encodes what a frame changes, losslessly from a palette or lossily, whichever is the lighter.
///
/// Flat colours and text are lighter losslessly, and anything like a photo is many times heavier.
/// One animation often has both: a photo behind, and a flat shape that moves.
fn encode_frame(
    screen: &Screen,
    frame: &Raster,
    options: &AnimationOptions,
) -> Result<(Patch, Vec<u8>)> {
    let (fidelity, effort) = (&options.fidelity, options.encoding.effort);
    let lossless = || -> Result<(Patch, Vec<u8>)> {
        let patch = screen.patch(frame, Grain::Runs);
        let histogram = Histogram::of(&patch.raster);
        let indexed = histogram.map_to(histogram.palette_within(256, fidelity.palette_error));
        Ok((patch, libwebp::encode(&indexed.to_raster(), Compression::Lossless, effort)?))
    };
    let Some(quality) = fidelity.lossy_quality else { return lossless() };
    let patch = screen.patch(frame, Grain::Blocks);
    let lossy = libwebp::encode(&patch.raster, Compression::Lossy(quality), effort)?;
    let is_small =
        || patch.raster.rgba_pixels().iter().filter(|pixel| pixel[3] > 0).count() <= SMALL_PATCH;
    if let Some(margin) = fidelity.lossless_margin.or_else(|| is_small().then_some(1.0)) {
        let (patch, still) = lossless()?;
        if still.len() as f32 <= margin * lossy.len() as f32 {
            return Ok((patch, still));
        }
    }
    Ok((patch, lossy))
}
