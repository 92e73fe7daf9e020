//! Maps a recipe's crop, turn and layout onto the pixels that a source stores.
//!
//! A recipe is measured on the upright original, but its source may lie on its side, or be a
//! reduced copy. Only the part that shows is ever scaled, and only the result is turned.

use super::codec::common::{Decoded, ImageHeader};
use super::error::{Result, TranscodeError};
use super::metadata::colour_space::Gamut;
use super::ops::crop::Crop;
use super::ops::resize::Filter;
use super::ops::salient::{self, Saliency};
use super::ops::{self, PixelOperation, trim};
use crate::model::operation::{self, Orient, Salient, Trim};
use crate::model::{Area, Edits, Layout, Size, framing};

/// Where the source's pixels go.
#[derive(Clone, Copy)]
pub struct Framing {
    pub layout: Layout,
    /// With nothing left that depends on the picture's size.
    pub edits: Edits,
    /// What turns the stored pixels into the picture that a crop is measured on, and its size.
    pub upright: Orient,
    source: Size,
}

impl Framing {
    /// `kept` is what a trim leaves of an upright original of the size `original`.
    pub fn new(
        edits: &Edits,
        original: Size,
        header: &ImageHeader,
        kept: Option<Area>,
    ) -> Result<Self> {
        let own = Orient::from(header.orientation);
        let (upright, source) = if edits.as_stored.is_some() {
            (Orient::default(), own.size(original))
        } else {
            (own, original)
        };
        let whole = Area::whole(source);
        let framed = if edits.waits_for_pixels() {
            framing::resolve(edits, source, kept.unwrap_or(whole))
        } else {
            Some((edits.resize.map_or(Layout::whole(source), |resize| resize.0), *edits))
        };
        let is_sound = |(layout, edits): &(Layout, Edits)| {
            layout.is_sound()
                && edits.region.is_none()
                && edits.crop.is_none_or(|crop| crop.0.lies_within(source))
        };
        let (layout, edits) = framed
            .filter(is_sound)
            .ok_or(TranscodeError::Unsupported("a crop outside the picture"))?;
        Ok(Self { layout, edits, upright, source })
    }

    /// All of a picture, at another size.
    pub fn whole(header: &ImageHeader, size: Size) -> Self {
        let (upright, source) = (header.orientation.into(), header.upright_size());
        Self { layout: Layout::whole(size), edits: Edits::default(), upright, source }
    }

    pub fn size(&self) -> Size {
        self.edits.padding.map_or(self.layout, |padding| padding.around(self.layout.canvas)).canvas
    }

    fn orient(&self) -> Orient {
        self.edits.orient.unwrap_or_default()
    }

    /// The part of the stored picture that shows, and the edit's own crop, which fences it in.
    pub fn crop(&self, header: &ImageHeader) -> (Crop, Option<Crop>) {
        let stored = header.orientation.size(header.upright_size());
        let turn = self.upright.then(self.orient());
        let Some(area) = self.edits.crop.map(|crop| crop.0) else {
            return (Crop::new(turn.size(stored), turn.into(), &self.layout), None);
        };
        let within = Crop::new(self.orient().size(area.size), turn.into(), &self.layout);
        let (area, whole) =
            (self.upright.inverse().area(area, self.source), self.upright.size(self.source));
        // The source may be a reduced copy of the original.
        let placed = |crop: Crop| {
            let [x, y] = [(0, crop.x), (1, crop.y)].map(|(at, (start, length))| {
                let scale = f64::from(stored.sides()[at]) / f64::from(whole.sides()[at]);
                ((f64::from(area.corner()[at]) + start) * scale, length * scale)
            });
            Crop { x, y, ..crop }
        };
        (placed(within), Some(placed(Crop::whole(area.size, within.size))))
    }

    /// The steps that give the part which shows, scaled, in `gamut` and the right way up.
    pub fn upright_part(&self, header: &ImageHeader, gamut: Gamut) -> Vec<PixelOperation> {
        let resize = match self.crop(header) {
            (crop, None) => PixelOperation::Resize(crop),
            (crop, Some(fence)) => PixelOperation::Cut(crop, fence),
        };
        let turn = self.upright.then(self.orient());
        vec![resize, PixelOperation::Convert(gamut), PixelOperation::Orient(turn.into())]
    }

    /// Where the content that a trim found in a raster of the size `stored` lies in the source.
    pub fn in_source(&self, content: Area, stored: Size, trim: &Trim) -> Area {
        let (area, whole) = (self.upright.area(content, stored), self.upright.size(stored));
        let [(left, width), (top, height)] = [0, 1].map(|at| {
            let (from, to) = (u64::from(whole.sides()[at]), u64::from(self.source.sides()[at]));
            let (start, length) = (u64::from(area.corner()[at]), u64::from(area.size.sides()[at]));
            let (start, end) = (start * to / from, ((start + length) * to).div_ceil(from));
            (start as u32, (end - start) as u32)
        });
        trim::evened(Area { left, top, size: Size::new(width, height) }, self.source, trim)
    }

    /// The same, with its crops moved to where the most is to be seen in `first`.
    pub fn moved(
        mut self,
        salient: Salient,
        header: &ImageHeader,
        first: &Decoded,
        kept: Option<Area>,
    ) -> Result<Self> {
        let judge = |mut framing: Self, area: Area, orient: Option<Orient>| {
            (framing.edits.crop, framing.edits.orient) = (Some(operation::Crop(area)), orient);
            let size = framing.orient().size(area.size);
            framing.layout = Layout::whole(size.within(salient::THUMBNAIL_SIDE));
            ops::apply(&framing.upright_part(header, Gamut::Srgb), first, Filter::Box)
                .map(|it| Saliency::of(&it))
        };
        let whole = kept.unwrap_or(Area::whole(self.source));
        if let Some(mut crop) = self.edits.crop.filter(|_| salient.moves_crop) {
            let saliency = judge(self, whole, None)?;
            [crop.0.left, crop.0.top] = [0, 1].map(|at| {
                whole.corner()[at]
                    + saliency.best_start(at, whole.size.sides()[at], crop.0.size.sides()[at])
            });
            self.edits.crop = Some(crop);
        }
        if salient.moves_layout {
            let saliency =
                judge(self, self.edits.crop.map_or(whole, |crop| crop.0), self.edits.orient)?;
            let Layout { canvas, scaled, left, top } = &mut self.layout;
            for (at, offset) in [left, top].into_iter().enumerate() {
                let (whole, part) = (scaled.sides()[at], canvas.sides()[at]);
                if part < whole {
                    *offset = -(saliency.best_start(at, whole, part) as i32);
                }
            }
        }
        Ok(self)
    }
}
