//! Lengths and places as a request gives them, before the picture's size is known.
//!
//! Each has a form as numbers, for the arguments of an operation. Those are stored and sent, so
//! they never change.

use super::geometry::Focus;

const MILLION: i64 = 1_000_000;

/// A distance along one side of a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Pixels(i32),
    /// Millionths of the side.
    Share(i32),
}

impl Length {
    pub const ZERO: Self = Self::Pixels(0);

    /// A fraction of the side, such as 0.5 for half of it.
    pub fn share(fraction: f64) -> Self {
        Self::Share((fraction * MILLION as f64).round() as i32)
    }

    pub fn is_zero(self) -> bool {
        matches!(self, Self::Pixels(0) | Self::Share(0))
    }

    /// The whole pixels that it comes to along `side`.
    pub fn of(self, side: u32) -> i64 {
        match self {
            Self::Pixels(pixels) => pixels.into(),
            Self::Share(share) => {
                (i64::from(share) * i64::from(side) + MILLION / 2).div_euclid(MILLION)
            }
        }
    }

    /// The same length on a screen with `density` device pixels for each of the request's.
    pub fn at_density(self, density: f64) -> Self {
        match self {
            Self::Pixels(pixels) => {
                Self::Pixels((f64::from(pixels) * density).round_ties_even() as i32)
            }
            share @ Self::Share(_) => share,
        }
    }

    /// The lowest bit says whether it is a share, and the others are its value.
    pub(super) fn number(self) -> u32 {
        let (Self::Pixels(value) | Self::Share(value)) = self;
        zigzag(value.clamp(-(1 << 30), (1 << 30) - 1)) << 1
            | u32::from(matches!(self, Self::Share(_)))
    }

    pub(super) fn numbered(number: u32) -> Self {
        let value = unzigzag(number >> 1);
        if number & 1 == 1 { Self::Share(value) } else { Self::Pixels(value) }
    }
}

impl Default for Length {
    fn default() -> Self {
        Self::ZERO
    }
}

/// A multiplier, in millionths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Factor(u32);

impl Factor {
    pub const ONE: Self = Self(MILLION as u32);

    /// It is kept from a millionth to a thousand.
    pub fn new(value: f64) -> Self {
        Self(((value * MILLION as f64).round() as u32).clamp(1, 1000 * Self::ONE.0))
    }

    pub fn get(self) -> f64 {
        f64::from(self.0.max(1)) / MILLION as f64
    }

    /// One, which is the usual value, has the number zero.
    pub(super) fn number(self) -> u32 {
        self.0 ^ Self::ONE.0
    }

    pub(super) fn numbered(number: u32) -> Self {
        Self(number ^ Self::ONE.0)
    }
}

impl Default for Factor {
    fn default() -> Self {
        Self::ONE
    }
}

/// Where an inner length lies along an outer one: a crop within a picture, or a picture on its
/// canvas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    /// So many ten-thousandths of the way along the slack, and then moved right or down.
    Along(u16, Length),
    /// Centred on a point of the outer length.
    Around(Length),
}

impl Position {
    pub const START: Self = Self::Along(0, Length::ZERO);
    pub const CENTRE: Self = Self::Along(Focus::FULL / 2, Length::ZERO);
    pub const END: Self = Self::Along(Focus::FULL, Length::ZERO);
    /// The first number of [`Self::Around`]. Those below it are distances along the slack.
    pub(super) const AROUND: u32 = Focus::FULL as u32 + 1;

    /// Where the inner length starts. It may overhang.
    pub fn start(self, outer: u32, inner: u32) -> i64 {
        match self {
            Self::Along(along, offset) => {
                (i64::from(outer) - i64::from(inner)) * i64::from(along) / i64::from(Focus::FULL)
                    + offset.of(outer)
            }
            Self::Around(Length::Pixels(point)) => (2 * i64::from(point) - i64::from(inner)) / 2,
            Self::Around(Length::Share(share)) => {
                (i64::from(share) * i64::from(outer) - i64::from(inner) * MILLION / 2) / MILLION
            }
        }
    }

    /// The nearest start at which the inner length does not overhang.
    pub fn start_within(self, outer: u32, inner: u32) -> u32 {
        self.start(outer, inner).clamp(0, outer.saturating_sub(inner).into()) as u32
    }

    pub fn at_density(self, density: f64) -> Self {
        match self {
            Self::Along(along, offset) => Self::Along(along, offset.at_density(density)),
            around @ Self::Around(_) => around,
        }
    }

    pub(super) fn numbers(self) -> [u32; 2] {
        match self {
            Self::Along(along, offset) => [along.min(Focus::FULL).into(), offset.number()],
            Self::Around(point) => [Self::AROUND, point.number()],
        }
    }

    pub(super) fn numbered(kind: u32, length: u32) -> Option<Self> {
        match kind {
            ..Self::AROUND => Some(Self::Along(kind as u16, Length::numbered(length))),
            Self::AROUND => Some(Self::Around(Length::numbered(length))),
            _ => None,
        }
    }
}

/// Gives small numbers of either sign small unsigned ones.
pub(super) fn zigzag(value: i32) -> u32 {
    (value << 1 ^ value >> 31) as u32
}

pub(super) fn unzigzag(number: u32) -> i32 {
    (number >> 1) as i32 ^ -((number & 1) as i32)
}
