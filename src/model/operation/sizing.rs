//! Sizes a picture by rules that plain bounds cannot state. Other products' URLs need them.
//!
//! It takes the place of the request's bounds, and comes to a layout as they do.

use super::definition::{
    Arguments, OperationDefinition, from_bits, to_bits, with_last_zeros, without_last_zeros,
};
use crate::model::geometry::{Bounds, Fit};
use crate::model::position::{Factor, Length};

/// The steps are in the order of the fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sizing {
    /// The box's width and height. Zero leaves a side open.
    pub size: [Length; 2],
    /// Neither side of the box may be longer than the original's own.
    pub clamps_box: bool,
    /// The box's width over its height, from which open sides follow.
    pub aspect: Option<Factor>,
    /// An open side follows from the picture's proportions, with halves rounded to even, and then
    /// counts as given.
    pub completes_box: bool,
    /// The box is turned if that gives it the picture's orientation.
    pub turns_box: bool,
    pub mode: SizingMode,
    /// Multiplies the box, across and down.
    pub zoom: [Factor; 2],
    pub enlarges: bool,
    /// An enlarged picture's sides are rounded down, and not to the nearest pixel.
    pub floors_enlarged: bool,
    /// The least width and height, to which even a picture that may not be enlarged is.
    pub least: [u32; 2],
    /// Multiplies the box, and all offsets and padding, as far as that enlarges nothing that may
    /// not be.
    pub density: Factor,
    /// The most that a side of the result may be, padding and all. Zero is no limit.
    pub most: u32,
    /// Scales the finished result, and rounds down.
    pub proportion: Factor,
}

/// How a picture meets its box.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SizingMode {
    /// It fits inside.
    #[default]
    Inside,
    /// It fills the box, and overhangs it.
    Outside,
    /// It fills the box, and what overhangs is cropped.
    Cover,
    /// As `Cover`, but a picture too small for the box is still cropped to the box's proportions.
    CoverShape,
    /// Each side is scaled by itself.
    Stretch,
    /// `Cover` if both are landscapes or both portraits, and else `Inside`.
    ByOrientation,
}

/// A mode travels as its index here.
const MODES: [SizingMode; 6] = [
    SizingMode::Inside,
    SizingMode::Outside,
    SizingMode::Cover,
    SizingMode::CoverShape,
    SizingMode::Stretch,
    SizingMode::ByOrientation,
];

impl Sizing {
    /// The plain bounds that mean the same for every picture, if there are any.
    pub fn as_bounds(&self) -> Option<Bounds> {
        let Self { size, mode, enlarges, completes_box, .. } = *self;
        let side = |side| match side {
            Length::Pixels(pixels) => {
                u16::try_from(pixels).ok().map(|it| (it > 0).then_some(u32::from(it)))
            }
            Length::Share(_) => None,
        };
        let (width, height) = (side(size[0])?, side(size[1])?);
        let is_open = width.is_none() != height.is_none();
        let fit = match mode {
            _ if width.is_none() && height.is_none() => Fit::ScaleDown,
            _ if is_open && completes_box => return None,
            SizingMode::Inside if enlarges => Fit::Contain,
            SizingMode::Inside => Fit::ScaleDown,
            SizingMode::Cover if enlarges => Fit::Cover,
            _ => return None,
        };
        let is_plain = *self == Self { size, mode, enlarges, completes_box, ..Self::default() };
        is_plain.then_some(Bounds { width, height, fit, ..Bounds::default() })
    }
}

impl OperationDefinition for Sizing {
    fn arguments(&self) -> Arguments {
        let flags = to_bits([
            self.enlarges,
            self.completes_box,
            self.clamps_box,
            self.turns_box,
            self.floors_enlarged,
            self.aspect.is_some(),
        ]);
        without_last_zeros([
            self.size[0].number(),
            self.size[1].number(),
            MODES.iter().take_while(|&&mode| mode != self.mode).count() as u32,
            flags,
            self.density.number(),
            self.aspect.map_or(0, Factor::number),
            self.least[0],
            self.least[1],
            self.zoom[0].number(),
            self.zoom[1].number(),
            self.most,
            self.proportion.number(),
        ])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [width, height, mode, flags, density, aspect, rest @ ..] =
            with_last_zeros::<12>(arguments)?;
        let [least_width, least_height, zoom_x, zoom_y, most, proportion] = rest;
        let [enlarges, completes_box, clamps_box, turns_box, floors_enlarged, has_aspect] =
            from_bits(flags)?;
        Some(Self {
            size: [width, height].map(Length::numbered),
            clamps_box,
            aspect: has_aspect.then(|| Factor::numbered(aspect)),
            completes_box,
            turns_box,
            mode: *MODES.get(mode as usize)?,
            zoom: [zoom_x, zoom_y].map(Factor::numbered),
            enlarges,
            floors_enlarged,
            least: [least_width, least_height],
            density: Factor::numbered(density),
            most,
            proportion: Factor::numbered(proportion),
        })
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
