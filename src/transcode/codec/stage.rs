//! Composes an animation's frames, which GIF, APNG and WebP all describe in the same way.

use super::{Decoded, Header, Raster, Viewer};
use crate::model::Unfit;
use crate::transcode::raster::{Channels, over};

/// A picture to draw on the canvas.
pub struct Cel {
    /// RGBA.
    pub raster: Raster,
    pub left: u32,
    pub top: u32,
    /// Drawn over what is there, not in place of it.
    pub blend: bool,
    pub disposal: Disposal,
    /// Milliseconds.
    pub delay: u32,
}

/// What happens to a cel's area before the next is drawn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Disposal {
    Keep,
    Clear,
    Restore,
}

pub struct Stage<'a, 'b> {
    canvas: Decoded,
    viewer: &'a mut Viewer<'b>,
    frames_left: u32,
    ended: Option<Result<(), Unfit>>,
}

impl<'a, 'b> Stage<'a, 'b> {
    pub fn new(header: &Header, viewer: &'a mut Viewer<'b>) -> Self {
        let canvas = Decoded::raw(Raster::blank(header.coded, Channels::Rgba), header);
        Self { canvas, viewer, frames_left: header.frames, ended: None }
    }

    /// `None` when no more are wanted.
    pub fn show(&mut self, cel: &Cel) -> Option<()> {
        let before = (cel.disposal == Disposal::Restore).then(|| self.canvas.raster.clone());
        self.draw(cel, |top, bottom| if cel.blend { over(top, bottom) } else { top });
        self.frames_left -= 1;
        match (self.viewer)(&self.canvas, cel.delay) {
            Ok(true) if self.frames_left > 0 => {}
            ended => {
                self.ended = Some(ended.map(drop));
                return None;
            }
        }
        if let Some(before) = before {
            self.canvas.raster = before;
        } else if cel.disposal == Disposal::Clear {
            self.draw(cel, |_, _| [0; 4]);
        }
        Some(())
    }

    /// A decoder that stopped before it was told to has found damage.
    pub fn outcome(self) -> Result<(), Unfit> {
        self.ended.unwrap_or(Err(Unfit::Undecodable))
    }

    fn draw(&mut self, cel: &Cel, mix: impl Fn([u8; 4], [u8; 4]) -> [u8; 4]) {
        let width = self.canvas.raster.size().width as usize;
        let rows = self.canvas.raster.samples_mut().as_chunks_mut().0.chunks_mut(width).skip(cel.top as usize);
        for (row, cel_row) in rows.zip(cel.raster.samples().as_chunks().0.chunks(cel.raster.size().width as usize)) {
            for (pixel, top) in row.iter_mut().skip(cel.left as usize).zip(cel_row) {
                *pixel = mix(*top, *pixel);
            }
        }
    }
}
