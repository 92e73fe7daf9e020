//! A picture in a box, as Cloudflare and imgix both describe it.
//!
//! Plain bounds are used wherever they say the same, so that a parent of any release can do the
//! work.

use crate::model::operation::{Extend, Gravity, Sizing, SizingMode};
use crate::model::{Bounds, Edits, Factor, Fit, Focus, Length, Needs, Position};
use crate::url::native::Parameters;
use crate::url::refusal::Refusal;

#[derive(Clone, Copy, Default)]
pub struct Boxed {
    /// The width and height. Zero leaves a side open.
    pub size: [Length; 2],
    /// The width over the height, from which an open side follows.
    pub aspect: Option<f64>,
    pub fit: BoxFit,
    /// What is kept of a picture that overhangs. The centre, when absent.
    pub gravity: Option<Gravity>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct BoxFit {
    pub mode: SizingMode,
    pub enlarges: bool,
    /// What the picture leaves of the box is padding.
    pub pads: bool,
}

impl BoxFit {
    pub const fn enlarging(mode: SizingMode) -> Self {
        Self { mode, enlarges: true, pads: false }
    }

    pub const fn shrinking(mode: SizingMode) -> Self {
        Self { mode, enlarges: false, pads: false }
    }

    pub const fn padded(self) -> Self {
        Self { pads: true, ..self }
    }
}

impl Boxed {
    /// Whether the box has proportions of its own, so that the picture may not match them.
    pub fn has_shape(&self) -> bool {
        self.aspect.is_some() || !self.size.iter().any(|side| side.is_zero())
    }

    pub fn crops(&self) -> bool {
        self.has_shape() && matches!(self.fit.mode, SizingMode::Cover | SizingMode::CoverShape)
    }

    pub fn pads(&self) -> bool {
        self.has_shape() && self.fit.pads
    }

    /// Multiplies both sides. A side that was given is never left open.
    pub fn scale(&mut self, density: f64) {
        self.size = self.size.map(|side| match side {
            Length::Pixels(0) => side,
            Length::Pixels(pixels) => {
                Length::Pixels(((f64::from(pixels) * density).round() as i32).max(1))
            }
            Length::Share(millionths) => {
                Length::Share((f64::from(millionths) * density).round() as i32)
            }
        });
    }

    /// The parameters for this box and the other `edits`.
    pub fn parameters(mut self, mut edits: Edits) -> Result<Parameters, Refusal> {
        self.apply_aspect();
        let pixels = self.size.map(|side| match side {
            Length::Pixels(pixels) => Some(pixels.unsigned_abs()),
            Length::Share(_) => None,
        });
        if pixels.iter().flatten().any(|&side| side > Needs::MAX_SIDE) {
            return Err(Refusal::parameter(
                "size",
                format!("it is past {} pixels", Needs::MAX_SIDE),
            ));
        }
        if !self.has_shape() {
            self.fit = BoxFit { enlarges: self.fit.enlarges, ..BoxFit::default() };
        }
        let gravity = self.gravity.filter(|_| self.crops());
        let bounds = match (pixels, self.plain_fit()) {
            ([Some(width), Some(height)], Some(fit)) if self.aspect.is_none() => {
                let focus = gravity.and_then(as_focus);
                edits.gravity = gravity.filter(|_| focus.is_none());
                let [width, height] = [width, height].map(|side| (side > 0).then_some(side));
                Bounds { width, height, fit, focus: focus.unwrap_or_default() }
            }
            _ => {
                let BoxFit { mode, enlarges, pads } = self.fit;
                let (size, aspect) = (self.size, self.aspect.map(Factor::new));
                edits.sizing = Some(Sizing { size, aspect, mode, enlarges, ..Sizing::default() });
                edits.extend =
                    pads.then_some(Extend { to_shape: false, position: [Position::CENTRE; 2] });
                edits.gravity = gravity;
                Bounds::default()
            }
        };
        Parameters::new(bounds, &edits).map_err(|problem| Refusal::parameter("options", problem))
    }

    /// Where a side is given in pixels, makes the box the largest of its aspect that fits.
    fn apply_aspect(&mut self) {
        let (Some(aspect), [Length::Pixels(width), Length::Pixels(height)]) =
            (self.aspect, self.size)
        else {
            return;
        };
        let widths = [f64::from(width), f64::from(height) * aspect];
        if let Some(width) = widths.into_iter().filter(|&width| width > 0.0).reduce(f64::min) {
            self.size =
                [width, width / aspect].map(|side| Length::Pixels((side.round() as i32).max(1)));
            self.aspect = None;
        }
    }

    fn plain_fit(&self) -> Option<Fit> {
        match (self.fit.mode, self.fit.enlarges, self.fit.pads) {
            (SizingMode::Inside, false, false) => Some(Fit::ScaleDown),
            (SizingMode::Inside, true, false) => Some(Fit::Contain),
            (SizingMode::Inside, true, true) => Some(Fit::Pad),
            (SizingMode::Cover, true, false) => Some(Fit::Cover),
            _ => None,
        }
    }
}

/// The focus that keeps the same part, if there is one.
fn as_focus(gravity: Gravity) -> Option<Focus> {
    let Gravity::At(positions) = gravity else { return None };
    let [x, y] = positions.map(|position| match position {
        Position::Along(along, Length::ZERO) if along.is_multiple_of(Focus::FULL / 2) => {
            Some(along)
        }
        Position::Around(point @ Length::Share(_)) => Some(point.of(Focus::FULL.into()) as u16),
        _ => None,
    });
    Some(Focus { x: x?, y: y? })
}
