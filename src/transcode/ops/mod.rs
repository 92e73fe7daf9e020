//! The operations that change a picture's pixels, a file for each.
//!
//! To add one, write its file with an `apply` function from a raster to a raster, give it a variant
//! of [`PixelOperation`] and an arm in [`apply`], and list it in `Editor::steps`. An
//! operation that has nothing to do returns its input, so listing it costs nothing.

pub mod blur;
pub mod colour;
mod corners;
pub mod crop;
mod cut;
mod flatten;
pub mod orient;
mod pad;
mod pixelate;
pub mod resize;
pub mod salient;
mod tone;
pub mod trim;
pub mod watermark;

use std::borrow::Cow;
use std::sync::Arc;

use self::crop::Crop;
use self::resize::Filter;
use self::watermark::Overlay;
use super::codec::common::Decoded;
use super::error::Result;
use super::metadata::colour_space::Gamut;
use super::metadata::orientation::Orientation;
use super::raster::Raster;
use crate::model::operation::{Blur, Pixelate, Sharpen, Tone};
use crate::model::{Colour, Layout};

/// One step of a pipeline, with its arguments.
#[derive(Clone, Debug)]
pub enum PixelOperation {
    /// Crops and scales in one pass. It reads the decoder's pixels in place, so it goes first.
    Resize(Crop),
    /// The same, but it reads nothing outside the second crop.
    Cut(Crop, Crop),
    /// Converts from the source's colour space. Until then the pixels may be CMYK.
    Convert(Gamut),
    /// Turns and mirrors the picture.
    Orient(Orientation),
    Blur(Blur),
    Sharpen(Sharpen),
    Pixelate(Pixelate),
    Tone(Tone),
    Greyscale,
    /// Puts a colour behind the picture.
    Flatten(Colour),
    /// Places the picture on the layout's canvas, and fills the rest with a colour.
    Pad(Layout, Colour),
    /// It has the radii, and the colour outside the curves.
    RoundCorners([u32; 2], Colour),
    Watermark(Arc<Overlay>),
}

/// Applies `operations` in order to a still picture, or to one frame of an animation.
///
/// `filter` is no argument of [`PixelOperation::Resize`] because an encoder may try several.
pub fn apply(operations: &[PixelOperation], source: &Decoded, filter: Filter) -> Result<Raster> {
    let mut raster = Cow::Borrowed(&source.raster);
    for operation in operations {
        raster = Cow::Owned(match *operation {
            PixelOperation::Resize(crop) => {
                resize::apply(&raster, &crop.shrunk(source.shrink), filter)?
            }
            PixelOperation::Cut(crop, fence) => cut::apply(
                &raster,
                &crop.shrunk(source.shrink),
                &fence.shrunk(source.shrink),
                filter,
            )?,
            PixelOperation::Convert(gamut) => {
                colour::apply(raster.into_owned(), &source.space, gamut)
            }
            PixelOperation::Orient(orientation) => orient::apply(raster.into_owned(), orientation),
            PixelOperation::Blur(blur) => blur::blur(raster.into_owned(), blur),
            PixelOperation::Sharpen(sharpen) => blur::sharpen(raster.into_owned(), sharpen),
            PixelOperation::Pixelate(blocks) => pixelate::apply(raster.into_owned(), blocks),
            PixelOperation::Tone(tone) => tone::apply(raster.into_owned(), tone),
            PixelOperation::Greyscale => tone::greyscale(raster.into_owned()),
            PixelOperation::Flatten(background) => flatten::apply(raster.into_owned(), background),
            PixelOperation::Pad(layout, background) => {
                pad::apply(raster.into_owned(), &layout, background)
            }
            PixelOperation::RoundCorners(radii, outside) => {
                corners::apply(raster.into_owned(), radii, outside)
            }
            PixelOperation::Watermark(ref overlay) => overlay.apply(raster.into_owned()),
        });
    }
    Ok(raster.into_owned())
}
