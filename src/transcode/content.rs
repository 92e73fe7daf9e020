//! What only the pixels can tell: whether a picture is really transparent, and whether it is a graphic.

use bytes::Bytes;

use super::codec;
use super::container::Header;
use super::graphic;
use super::pool::Needs;
use super::raster::Raster;
use crate::model::Unfit;

#[derive(Clone, Copy, Debug, Default)]
pub struct Content {
    pub alpha: bool,
    pub graphic: bool,
}

pub fn needs(header: &Header, bytes: &Bytes) -> Needs {
    let (memory, time) = codec::decoding_needs(header, SHRINK);
    Needs { memory, time, source: (bytes.as_ptr() as usize, bytes.len()) }
}

/// Decodes all of it, so that damage shows here too.
pub fn survey(bytes: &[u8], header: &Header) -> Result<Content, Unfit> {
    let (mut alpha, mut frames, mut graphics) = (false, 0, 0);
    let mut look = |raster: &Raster| {
        alpha = alpha || raster.has_transparency();
        frames += 1;
        graphics += u32::from(header.lossless && is_graphic(raster));
    };
    if header.frames > 1 {
        codec::each_frame(bytes, header, &mut |frame, _| {
            look(&frame.raster);
            Ok(true)
        })?;
    } else {
        look(&codec::decode(bytes, header, 0, SHRINK)?.raster);
    }
    Ok(Content { alpha, graphic: 2 * graphics > frames })
}

/// A JPEG is decoded only to see that it is whole.
const SHRINK: u32 = 8;

/// In a graphic most pixels repeat a neighbour and the rest are hard edges. In a photo, even one on a plain
/// background, many differ slightly from both the pixel to their left and the one above.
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
    graphic::is_icon(raster.size()) || colours.len() <= FEW_COLOURS || (2 * flat >= seen && 8 * soft < seen)
}
