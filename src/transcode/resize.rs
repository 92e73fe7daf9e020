//! Cuts and scales in one step, before the picture is turned upright, so that only the result is turned.

use fast_image_resize::images::{TypedImage, TypedImageRef};
use fast_image_resize::pixels::{U8, U8x3, U8x4};
use fast_image_resize::{FilterType, PixelTrait, ResizeAlg, ResizeOptions};

use super::container::Header;
use super::raster::{Channels, Raster};
use super::scratch;
use crate::model::{Layout, Size, Unfit};

pub const LANCZOS: ResizeAlg = ResizeAlg::Convolution(FilterType::Lanczos3);
/// These two do not ring, so they leave flat areas flat up to their edges.
pub const HAMMING: ResizeAlg = ResizeAlg::Convolution(FilterType::Hamming);
pub const BOX: ResizeAlg = ResizeAlg::Convolution(FilterType::Box);

/// The part of the stored picture that shows in a result, and the size that it takes there.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    /// Start and length along each axis, in coded pixels. The fractions matter: rounding them shifts the
    /// picture, which costs several points of SSIMULACRA2.
    x: (f64, f64),
    y: (f64, f64),
    pub size: Size,
}

impl Window {
    pub fn new(header: &Header, layout: &Layout) -> Self {
        let (shown, orientation) = (header.shown(), header.orientation);
        let size =
            Size::new(layout.canvas.width.min(layout.scaled.width), layout.canvas.height.min(layout.scaled.height));
        let span = |offset: i32, visible: u32, scaled: u32, side: u32, flip: bool| {
            let before = offset.min(0).unsigned_abs();
            let before = if flip { scaled - visible - before } else { before };
            let scale = f64::from(side) / f64::from(scaled);
            (f64::from(before) * scale, f64::from(visible) * scale)
        };
        let across = span(layout.left, size.width, layout.scaled.width, shown.width, orientation.flip_x);
        let down = span(layout.top, size.height, layout.scaled.height, shown.height, orientation.flip_y);
        let (x, y) = if orientation.transpose { (down, across) } else { (across, down) };
        Self { x, y, size: orientation.size(size) }
    }

    pub fn whole(source: Size, size: Size) -> Self {
        Self { x: (0.0, source.width.into()), y: (0.0, source.height.into()), size }
    }

    /// Source pixels for each of the result's, along the axis that has fewer.
    pub fn reduction(&self) -> f64 {
        (self.x.1 / f64::from(self.size.width)).min(self.y.1 / f64::from(self.size.height))
    }

    /// Bytes that [`Self::cut`] holds beside its source: a premultiplied copy, the first pass and the weights.
    pub fn memory(&self, source: Size, alpha: bool) -> u64 {
        let crossed = Size::new(source.width, self.size.height)
            .pixels()
            .max(Size::new(self.size.width, source.height).pixels())
            .min(1 << 50);
        let sides = [source.width, source.height, self.size.width, self.size.height].map(u64::from);
        4 * (u64::from(alpha) * source.pixels() + crossed) + 96 * sides.iter().sum::<u64>()
    }

    /// `source` was decoded at one `shrink`th of its coded size. Alpha is premultiplied while it is filtered.
    pub fn cut(&self, source: &Raster, shrink: u32, filter: ResizeAlg) -> Result<Raster, Unfit> {
        let within = |(start, length): (f64, f64), side: u32| {
            let start = start / f64::from(shrink);
            let length = (length / f64::from(shrink)).min(f64::from(side) - start);
            // The resizer adds the two again, and refuses a sum that rounds up past the edge.
            (start, if start + length > f64::from(side) { length.next_down() } else { length })
        };
        let ((left, width), (top, height)) =
            (within(self.x, source.size().width), within(self.y, source.size().height));
        let options = ResizeOptions::new()
            .resize_alg(filter)
            .crop(left, top, width, height)
            .use_alpha(source.channels() == Channels::Rgba);
        let mut result = Raster::blank(self.size, source.channels());
        match source.channels() {
            Channels::Grey => resize::<U8>(source, &mut result, &options),
            Channels::Rgb => resize::<U8x3>(source, &mut result, &options),
            Channels::Rgba | Channels::Cmyk => resize::<U8x4>(source, &mut result, &options),
        }
        .ok_or(Unfit::Unsupported)?;
        Ok(result)
    }
}

fn resize<P: PixelTrait>(source: &Raster, result: &mut Raster, options: &ResizeOptions) -> Option<()> {
    let (from, to) = (source.size(), result.size());
    let source = TypedImageRef::<P>::from_buffer(from.width, from.height, source.samples()).ok()?;
    let mut result = TypedImage::<P>::from_buffer(to.width, to.height, result.samples_mut()).ok()?;
    scratch::with_resizer(|resizer| resizer.resize_typed(&source, &mut result, options)).ok()
}
