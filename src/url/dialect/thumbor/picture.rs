//! What a thumbor URL says of the picture, gathered until its last filter has been read.
//!
//! thumbor flips and rotates after it has resized, and we do so before. So the box and the
//! alignment are turned here to match.

use super::path::{FitIn, Path};
use crate::model::operation::{Extend, Gravity, Orient, Padding, Region, Sizing, SizingMode};
use crate::model::{Bounds, Colour, Edits, Factor, Length, OutputFormat, Position};
use crate::url::dialect::draft::Draft;
use crate::url::native::Parameters;
use crate::url::refusal::Refusal;

pub struct Picture {
    pub is_imagor: bool,
    /// The operations that one part or filter decides by itself.
    pub edits: Edits,
    size: [Length; 2],
    fit_in: Option<FitIn>,
    pub stretches: bool,
    /// What `upscale` or `no_upscale` has said.
    pub upscales: Option<bool>,
    pub proportion: f64,
    /// What imagor's `orient` does before the resize, and what is done after it.
    pub turn_before: Orient,
    pub turn_after: Orient,
    alignment: [Position; 2],
    is_smart: bool,
    /// The centre of each area of `focal`, and its weight.
    pub foci: Vec<([f64; 2], f64)>,
    pub foci_are_fractions: bool,
    /// The path's padding, which waits for a `fill`.
    pub unused_padding: Option<Padding>,
    pub quality: Option<u8>,
    pub format: Option<OutputFormat>,
}

impl Picture {
    pub fn new(path: &Path<'_>, is_imagor: bool) -> Self {
        Self {
            is_imagor,
            edits: Edits { trim: path.trim, region: path.region, ..Edits::default() },
            size: path.size,
            fit_in: path.fit_in,
            stretches: path.stretches,
            upscales: None,
            proportion: 1.0,
            turn_before: Orient::default(),
            turn_after: Orient::flipping(path.flips[0], path.flips[1]),
            alignment: path.alignment.map(|position| position.unwrap_or(Position::CENTRE)),
            is_smart: path.is_smart,
            foci: Vec::new(),
            foci_are_fractions: false,
            unused_padding: path.padding,
            quality: None,
            format: None,
        }
    }

    /// Whether a `fill` could have anything to fill.
    pub fn leaves_room(&self) -> bool {
        self.fit_in.is_some()
    }

    /// Pads the picture to its box. What has been drawn so far stays with the picture.
    pub fn extend(&mut self) {
        self.edits.extend = Some(Extend { to_shape: false, position: [Position::CENTRE; 2] });
        self.keep_drawings_inside();
    }

    pub fn keep_drawings_inside(&mut self) {
        self.edits.corners.iter_mut().for_each(|corners| corners.before_padding = true);
        self.edits.watermark.iter_mut().for_each(|watermark| watermark.before_padding = true);
    }

    /// Our filters come before the padding and the corners, so a later filter of thumbor's has to
    /// change their colours here.
    pub fn recolour(&mut self, change: impl Fn(Colour) -> Colour) {
        self.edits.background.iter_mut().for_each(|it| it.0 = change(it.0));
        self.edits.matte.iter_mut().for_each(|it| it.0 = change(it.0));
        self.edits.corners.iter_mut().for_each(|it| it.colour = change(it.colour));
    }

    pub fn finish(self, draft: &mut Draft) -> Result<(), Refusal> {
        let orient = self.turn_before.then(self.turn_after);
        let edits = Edits {
            orient: Some(orient).filter(|&orient| orient != Orient::default()),
            sizing: Some(self.sizing()),
            gravity: Some(self.gravity()).filter(|_| self.fit_in.is_none()),
            extend: self.edits.extend.filter(|_| self.leaves_room()),
            ..self.edits
        };
        draft.parameters = Parameters::new(Bounds::default(), &edits)
            .map_err(|problem| Refusal::parameter("filters", problem))?;
        (draft.parameters.quality, draft.parameters.format) = (self.quality, self.format);
        Ok(())
    }

    fn sizing(&self) -> Sizing {
        let has_both = self.size.iter().all(|side| !side.is_zero());
        let is_full = self.fit_in.is_some_and(|fit_in| fit_in.is_full);
        let fits_inside = self.fit_in.is_some() && !is_full;
        let mode = match self.fit_in {
            Some(_) if is_full => SizingMode::Outside,
            Some(_) => SizingMode::Inside,
            None if has_both && !self.stretches => SizingMode::Cover,
            None if self.is_imagor && !has_both => SizingMode::Inside,
            None => SizingMode::Stretch,
        };
        let common = Sizing {
            size: self.turn_after.axes(self.size),
            turns_box: self.fit_in.is_some_and(|fit_in| fit_in.is_adaptive),
            mode,
            proportion: Factor::new(self.proportion),
            ..Sizing::default()
        };
        if self.is_imagor {
            return Sizing { enlarges: self.upscales.unwrap_or(!fits_inside), ..common };
        }
        let upscales = fits_inside && has_both && self.upscales == Some(true);
        Sizing {
            clamps_box: self.upscales == Some(false),
            completes_box: !has_both,
            enlarges: !fits_inside || upscales,
            floors_enlarged: upscales,
            ..common
        }
    }

    /// thumbor passes over a focal point that the crop leaves out.
    fn is_in_crop(&self, point: [f64; 2]) -> bool {
        let Some(Region::Rectangle { start, size, .. }) = self.edits.region else { return true };
        (0..2).all(|at| match (start[at], size[at]) {
            (Length::Pixels(start), Length::Pixels(length))
                if !self.is_imagor && !self.foci_are_fractions =>
            {
                (start..=start + length).contains(&(point[at] as i32))
            }
            _ => true,
        })
    }

    fn gravity(&self) -> Gravity {
        let foci = || self.foci.iter().filter(|(centre, _)| self.is_in_crop(*centre));
        let total: f64 = foci().map(|(_, weight)| weight).sum();
        if total > 0.0 {
            return Gravity::Source([0, 1].map(|at| {
                let mean = foci().map(|(centre, weight)| centre[at] * weight).sum::<f64>() / total;
                if self.foci_are_fractions {
                    Length::share(mean)
                } else {
                    Length::Pixels(mean as i32)
                }
            }));
        }
        if self.is_smart {
            return Gravity::Auto;
        }
        let ([x, y], turn) = (self.turn_after.axes(self.alignment), self.turn_after);
        Gravity::At([(x, turn.flip_x), (y, turn.flip_y)].map(
            |(position, is_flipped)| match position {
                Position::START if is_flipped => Position::END,
                Position::END if is_flipped => Position::START,
                position => position,
            },
        ))
    }
}
