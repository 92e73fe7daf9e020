//! Writes an animation a frame at a time. Each frame stores only the area that changed, and none is merged
//! with another, so their number and their delays stay as they were.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;

use ::gif::{DisposalMethod, Repeat};

use super::{Histogram, Raster, Tuning, gif, png, webp};
use crate::model::{Format, Size, Unfit};
use crate::transcode::container;

pub struct Movie {
    writer: Writer,
    tuning: Tuning,
    /// Some frame has transparency.
    clear: bool,
    previous: Option<Raster>,
}

enum Writer {
    /// With the milliseconds by which rounding to hundredths has put it behind.
    Gif(::gif::Encoder<Vec<u8>>, i64),
    Png(Box<::png::Writer<SharedFile>>, SharedFile),
    Webp(Vec<u8>),
}

/// The `png` crate's writer never gives its output back.
#[derive(Clone, Default)]
struct SharedFile(Rc<RefCell<Vec<u8>>>);

/// A corner and a size.
type Area = (u32, u32, Size);

impl Movie {
    pub fn new(size: Size, frames: u32, plays: u32, clear: bool, tuning: Tuning) -> Result<Self, Unfit> {
        let writer = Writer::start(size, frames, plays, clear, &tuning).ok_or(Unfit::Unsupported)?;
        Ok(Self { writer, tuning, clear, previous: None })
    }

    /// Takes RGBA, and a delay in milliseconds.
    pub fn add(&mut self, frame: Raster, delay: u32) -> Result<(), Unfit> {
        let is_gif = self.tuning.format == Format::Gif;
        let frame = if is_gif { gif::with_hard_alpha(&frame) } else { frame };
        // A GIF's frame cannot make a pixel clear again, except by clearing everything first.
        let previous = self.previous.take().filter(|_| !(is_gif && self.clear));
        let area @ (left, top, size) =
            previous.as_ref().map_or((0, 0, frame.size()), |previous| change(previous, &frame));
        let mut part = frame.part(left, top, size);
        if let Some(previous) = previous.filter(|_| is_gif) {
            let pixels = part.samples_mut().as_chunks_mut::<4>().0.iter_mut();
            let before = previous.part(left, top, size);
            pixels.zip(before.pixels()).filter(|(now, before)| *now == before).for_each(|(now, _)| *now = [0; 4]);
        }
        self.write(part, area, delay).ok_or(Unfit::Unsupported)?;
        self.previous = Some(frame);
        Ok(())
    }

    pub fn finish(self) -> Result<Vec<u8>, Unfit> {
        match self.writer {
            Writer::Gif(encoder, _) => encoder.into_inner().ok(),
            Writer::Png(writer, file) => writer.finish().ok().map(|()| file.0.take()),
            Writer::Webp(file) => Some(file),
        }
        .ok_or(Unfit::Unsupported)
    }

    fn write(&mut self, part: Raster, (left, top, size): Area, delay: u32) -> Option<()> {
        match &mut self.writer {
            Writer::Gif(encoder, behind) => {
                let mut frame = gif::frame(Histogram::of(&part).reduce(if self.tuning.graphic { 64 } else { 256 }))?;
                (frame.left, frame.top) = (left as u16, top as u16);
                frame.dispose = if self.clear { DisposalMethod::Background } else { DisposalMethod::Keep };
                // Browsers play a delay under two hundredths as ten.
                let least = if delay > 10 { 2 } else { 0 };
                frame.delay = ((i64::from(delay) + *behind + 5) / 10).clamp(least, u16::MAX.into()) as u16;
                *behind = (*behind + i64::from(delay) - i64::from(frame.delay) * 10).clamp(-5, 4);
                encoder.write_frame(&frame).ok()
            }
            Writer::Png(writer, _) => {
                let (count, per_second) =
                    u16::try_from(delay).map_or(((delay / 100) as u16, 10), |delay| (delay, 1000));
                writer.set_frame_delay(count, per_second).ok()?;
                writer.reset_frame_position().ok()?;
                writer.set_frame_dimension(size.width, size.height).ok()?;
                writer.set_frame_position(left, top).ok()?;
                writer.write_image_data(part.samples()).ok()
            }
            Writer::Webp(file) => {
                let lossless = self.tuning.is_crisp();
                let part = if lossless { Histogram::of(&part).reduce(256).to_raster() } else { part };
                let still = webp::encode(&part, &self.tuning, lossless)?;
                let chunks = container::webp::picture_chunks(&still);
                container::webp::Frame { left, top, size, delay, blend: false, clear: false, chunks }.write(file);
                Some(())
            }
        }
    }
}

impl Writer {
    fn start(size: Size, frames: u32, plays: u32, clear: bool, tuning: &Tuning) -> Option<Self> {
        match tuning.format {
            Format::Gif => {
                let mut encoder = gif::encoder(size)?;
                // GIF counts the repeats after the first play.
                match plays {
                    0 => encoder.set_repeat(Repeat::Infinite).ok()?,
                    1 => {}
                    _ => encoder.set_repeat(Repeat::Finite((plays - 1).try_into().unwrap_or(u16::MAX))).ok()?,
                }
                Some(Self::Gif(encoder, 0))
            }
            Format::Png => {
                let file = SharedFile::default();
                let mut encoder = png::encoder(file.clone(), size, tuning);
                encoder.set_color(::png::ColorType::Rgba);
                encoder.set_animated(frames, plays).ok()?;
                Some(Self::Png(Box::new(encoder.write_header().ok()?), file))
            }
            Format::Webp => Some(Self::Webp(container::webp::animation_start(size, plays, clear))),
            _ => None,
        }
    }
}

impl io::Write for SharedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The area in which two frames differ: never empty, and with the even corner that WebP needs.
fn change(before: &Raster, after: &Raster) -> Area {
    let (mut left, mut top, mut right, mut bottom) = (usize::MAX, usize::MAX, 0, 0);
    let rows = before.samples().chunks(before.stride()).zip(after.samples().chunks(after.stride()));
    for (y, (old, new)) in rows.enumerate().filter(|(_, (old, new))| old != new) {
        let differences = || old.iter().zip(new).map(|(old, new)| old != new);
        left = left.min(differences().position(|differs| differs).unwrap_or(0) / 4);
        right = right.max(differences().rposition(|differs| differs).unwrap_or(0) / 4);
        (top, bottom) = (top.min(y), y);
    }
    let (left, top) = (left.min(right) as u32 & !1, top.min(bottom) as u32 & !1);
    (left, top, Size::new(right as u32 + 1 - left, bottom as u32 + 1 - top))
}
