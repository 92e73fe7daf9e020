//! Builds an animation's whole frames, as a browser does.
//!
//! GIF, APNG and WebP describe an animation in the same way: a canvas that starts clear, and a
//! series of smaller pictures that are drawn on it and then disposed of. Browsers ignore the
//! background colour that GIF and WebP declare, so it has no part here.

use super::header::{Decoded, ImageHeader};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::raster::{Channels, Raster, over};

/// A picture to draw on the canvas. What overhangs the canvas is clipped.
pub struct Subframe {
    /// Its pixels are RGBA.
    pub raster: Raster,
    pub left: u32,
    pub top: u32,
    /// It is drawn over what is there, and not in place of it.
    pub blend: bool,
    pub disposal: Disposal,
    /// How long the frame shows, in milliseconds.
    pub delay: u32,
}

impl Subframe {
    /// A frame that replaces all of the one before it.
    pub fn whole(raster: Raster, delay: u32) -> Self {
        Self { raster, left: 0, top: 0, blend: false, disposal: Disposal::Keep, delay }
    }
}

/// Decodes each subframe only when it is asked for.
pub type Subframes<'a> = Box<dyn Iterator<Item = Result<Subframe>> + 'a>;

/// What happens to a subframe's area before the next is drawn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Disposal {
    Keep,
    Clear,
    /// It goes back to what it was before the subframe was drawn.
    Restore,
}

/// Steps through the frames of one animation.
pub struct Compositor<'a> {
    subframes: Subframes<'a>,
    canvas: Decoded,
    /// The pixels that dispose of the last subframe, and the corner at which they go.
    disposal: Option<(Raster, (u32, u32))>,
}

impl<'a> Compositor<'a> {
    /// The most that composing holds beside the canvas, for each of its pixels.
    pub const BYTES_PER_PIXEL: u64 = 12;

    pub fn new(header: &ImageHeader, subframes: Subframes<'a>) -> Self {
        Self {
            subframes,
            canvas: Decoded::new(Raster::blank(header.cropped_size(), Channels::Rgba), header),
            disposal: None,
        }
    }

    /// Returns the next frame and its delay in milliseconds. It is an error if there is none.
    pub fn next_frame(&mut self) -> Result<(&Decoded, u32)> {
        let canvas = &mut self.canvas.raster;
        if let Some((pixels, corner)) = self.disposal.take() {
            canvas.draw(&pixels, corner, |top, _| top);
        }
        let Subframe { raster, left, top, blend, disposal, delay } =
            self.subframes.next().unwrap_or(Err(TranscodeError::Truncated))?;
        self.disposal = match disposal {
            Disposal::Keep => None,
            Disposal::Clear => Some((Raster::blank(raster.size(), Channels::Rgba), (left, top))),
            Disposal::Restore => Some((canvas.clone(), (0, 0))),
        };
        canvas.draw(
            &raster,
            (left, top),
            |top, bottom| if blend { over(top, bottom) } else { top },
        );
        Ok((&self.canvas, delay))
    }

    /// Returns one frame, counted from zero. Each depends on those before it, so they are all
    /// drawn.
    pub fn into_frame(mut self, frame: u32) -> Result<Decoded> {
        for _ in 0..=frame {
            self.next_frame()?;
        }
        Ok(self.canvas)
    }
}
