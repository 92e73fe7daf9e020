//! What a request's bounds and operations come to for one original, whatever the output format.

use super::colour::Colour;
use super::format::Format;
use super::framing;
use super::geometry::{Area, Bounds, Fit, Layout, Size};
use super::object::Original;
use super::operation::{Edits, FillBackground, RequestedOperations, WithinBounds};

pub struct Outline {
    pub layout: Layout,
    /// The result's size. It is a guess where the layout waits for the pixels.
    pub size: Size,
    /// Some of the canvas may be left for the background to fill.
    pub is_bare: bool,
    /// The request's region lies wholly outside the picture.
    pub misses: bool,
    /// Most requests have none.
    pub edits: Option<Edits>,
}

impl Outline {
    #[inline]
    pub fn new(bounds: &Bounds, operations: &RequestedOperations, original: &Original) -> Self {
        if !operations.is_empty() {
            return Self::edited(bounds, operations.unpack(), original);
        }
        let layout = bounds.layout(original.size);
        Self {
            layout,
            size: layout.canvas,
            is_bare: layout.is_padded(),
            misses: false,
            edits: None,
        }
    }

    fn edited(bounds: &Bounds, mut asked: Edits, original: &Original) -> Self {
        asked.bounds = Some(WithinBounds(*bounds));
        // Its digest says which it is, whatever it is called.
        asked.watermark.iter_mut().for_each(|watermark| watermark.id = 0);
        asked.sizing.iter_mut().for_each(|it| it.enlarges |= original.format == Format::Svg);
        asked.as_stored = asked.as_stored.filter(|_| !original.ordinary);
        asked.first_frames =
            asked.first_frames.filter(|first| first.0 < original.frames && asked.frame.is_none());
        let Some((layout, resolved)) =
            framing::resolve(&asked, original.size, Area::whole(original.size))
        else {
            let (size, edits) = (original.size, Some(asked));
            return Self { layout: Layout::whole(size), size, is_bare: false, misses: true, edits };
        };
        let size = resolved.padding.map_or(layout, |padding| padding.around(layout.canvas)).canvas;
        let (layout, mut edits, is_padded) = if asked.waits_for_pixels() {
            let may_pad = layout.is_padded() || bounds.fit == Fit::Pad;
            let may_pad = may_pad || asked.extend.is_some() || asked.padding.is_some();
            (Layout::whole(size), Edits { skip: None, ..asked }, may_pad)
        } else {
            (layout, resolved, layout.is_padded() || resolved.padding.is_some())
        };

        let has_clear_corners = edits.corners.is_some_and(|corners| !corners.colour.is_opaque());
        edits.matte = edits.matte.filter(|matte| is_padded && matte.0 != Colour::CLEAR);
        // With nothing else that a background would show through, a matte is one.
        if !original.alpha
            && !has_clear_corners
            && let Some(matte) = edits.matte.take_if(|matte| matte.0.is_opaque())
        {
            edits.background = Some(FillBackground(matte.0));
        }
        let is_bare = is_padded || has_clear_corners;
        Self { layout, size, is_bare, misses: false, edits: Some(edits) }
    }

    pub fn frame(&self) -> Option<u32> {
        self.edits.as_ref()?.frame.map(|frame| frame.0)
    }

    pub fn background(&self) -> Option<Colour> {
        self.edits.as_ref()?.background.map(|background| background.0)
    }

    /// Whether the request has named what lies around the picture, which is then no mere filler.
    pub fn names_surround(&self) -> bool {
        self.edits.as_ref().is_some_and(|it| it.background.is_some() || it.corners.is_some())
    }
}
