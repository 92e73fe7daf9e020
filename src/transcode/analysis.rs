//! Finds out what only the pixels can tell: whether a picture is really transparent, and whether it
//! is a graphic. Both decide which formats suit it.

use super::codec;
use super::codec::common::ImageHeader;
use super::error::Result;
use super::graphic;
use super::job::Estimate;
use super::raster::Raster;

/// What a look at a picture's pixels has shown.
#[derive(Clone, Copy, Debug, Default)]
pub struct Analysis {
    /// Some pixel is not opaque.
    pub alpha: bool,
    /// It has flat colours or text, which a lossy codec would smear.
    pub graphic: bool,
}

/// Returns whether a file has to be decoded. A lossy still is taken for a photo, so the header of a
/// regular one says enough.
pub fn is_needed(header: &ImageHeader) -> bool {
    header.lossless || header.irregular || header.frames > 1
}

/// Returns the memory to reserve for [`analyse`], and the time that it should take.
pub fn estimate(header: &ImageHeader) -> Estimate {
    let (memory, time) = codec::decoding_cost(header, codec::MOST_SHRINK);
    Estimate { memory, time }
}

/// Decodes every frame, so that damage shows here too.
pub fn analyse(bytes: &[u8], header: &ImageHeader) -> Result<Analysis> {
    let (mut alpha, mut graphics) = (false, 0);
    let mut look = |raster: &Raster| {
        alpha = alpha || raster.has_transparency();
        graphics += u32::from(header.lossless && is_graphic(raster));
    };
    if header.frames > 1 {
        let mut compositor = codec::decode_frames(bytes, header)?;
        for _ in 0..header.frames {
            look(&compositor.next_frame()?.0.raster);
        }
    } else {
        // A JPEG is decoded only to see that it is whole, so the smallest size will do.
        let shrink = if header.shrinks { codec::MOST_SHRINK } else { 1 };
        look(&codec::decode(bytes, header, 0, shrink)?.raster);
    }
    Ok(Analysis { alpha, graphic: 2 * graphics > header.frames })
}

/// Tells a graphic from a photo, by a sample of its pixels.
///
/// In a graphic most pixels repeat a neighbour and the rest are hard edges. In a photo, even one on
/// a plain background, many differ slightly from both the pixel to their left and the one above.
fn is_graphic(raster: &Raster) -> bool {
    const FEW_COLOURS: usize = 32;
    const SAMPLES: usize = 50_000;
    let (width, count) = (raster.size().width as usize, raster.size().pixels() as usize);
    let (mut seen, mut flat, mut soft, mut colours) = (0, 0, 0, Vec::new());
    // A fixed step would fall in with the columns of a regular pattern.
    let mut random = fastrand::Rng::with_seed(0);
    let step = count.div_ceil(SAMPLES);
    for start in (0..count).step_by(step) {
        let index = random.usize(start..count.min(start + step));
        let pixel = raster.rgba(index);
        if pixel[3] == 0 {
            continue;
        }
        if colours.len() <= FEW_COLOURS && !colours.contains(&pixel) {
            colours.push(pixel);
        }
        let change = |back: usize| {
            let other = raster.rgba(index.saturating_sub(back));
            pixel.iter().zip(other).map(|(a, b)| a.abs_diff(b)).max().unwrap_or(0)
        };
        seen += 1;
        match change(1).min(change(width)) {
            0 => flat += 1,
            1..=16 => soft += 1,
            _ => {}
        }
    }
    graphic::is_icon(raster.size())
        || colours.len() <= FEW_COLOURS
        || (2 * flat >= seen && 8 * soft < seen)
}
