//! Draws another picture of the site over this one.

use super::definition::{
    Arguments, OperationDefinition, from_bits, with_last_zeros, without_last_zeros,
};
use crate::model::object::Digest;
use crate::model::position::{Length, Position};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Watermark {
    /// Stands for its name in the settings, or for its path. In a recipe it is zero.
    pub id: u32,
    /// Of its file, so that a replaced watermark gives other versions.
    pub digest: Digest,
    /// From 0 to 255.
    pub opacity: u8,
    /// The box that it is scaled to fit, within the result. With no side it keeps its own size.
    pub size: [Length; 2],
    /// Across and down.
    pub placement: [Placement; 2],
    /// It is placed on the picture itself, and not on the canvas.
    pub before_padding: bool,
}

/// Where a watermark goes along one side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    At(Position),
    /// It is repeated from the centre outward, with this gap.
    Tiled(Length),
    /// It is repeated as often as it fits, from edge to edge.
    Spread,
}

impl Watermark {
    /// The name that is meant by a URL which gives none.
    pub const DEFAULT: &str = "default";

    /// The watermark of this name, opaque, at its own size and in the centre.
    pub fn named(name: &str) -> Self {
        Self {
            id: Self::id_of(name),
            // The file is not known yet. This takes the most room, so the real one will fit.
            digest: Digest(u64::MAX),
            opacity: u8::MAX,
            size: [Length::ZERO; 2],
            placement: [Placement::At(Position::CENTRE); 2],
            before_padding: false,
        }
    }

    pub fn id_of(name: &str) -> u32 {
        Digest::of(name.as_bytes()).0 as u32
    }

    /// The same, with an opacity from 0 to 1.
    pub fn with_opacity(self, opacity: f64) -> Self {
        Self { opacity: (opacity * 255.0).round() as u8, ..self }
    }
}

impl Placement {
    const TILED: u32 = Position::AROUND + 1;
    const SPREAD: u32 = Position::AROUND + 2;

    pub fn at_density(self, density: f64) -> Self {
        match self {
            Self::At(position) => Self::At(position.at_density(density)),
            Self::Tiled(gap) => Self::Tiled(gap.at_density(density)),
            Self::Spread => Self::Spread,
        }
    }

    fn numbers(self) -> [u32; 2] {
        match self {
            Self::At(position) => position.numbers(),
            Self::Tiled(gap) => [Self::TILED, gap.number()],
            Self::Spread => [Self::SPREAD, 0],
        }
    }

    fn numbered(kind: u32, length: u32) -> Option<Self> {
        match kind {
            Self::TILED => Some(Self::Tiled(Length::numbered(length))),
            Self::SPREAD => Some(Self::Spread),
            _ => Position::numbered(kind, length).map(Self::At),
        }
    }
}

impl OperationDefinition for Watermark {
    fn arguments(&self) -> Arguments {
        let [[a, b], [c, d]] = self.placement.map(Placement::numbers);
        let [width, height] = self.size.map(Length::number);
        let (low, high) = (self.digest.0 as u32, (self.digest.0 >> 32) as u32);
        without_last_zeros([
            self.id,
            low,
            high,
            self.opacity.into(),
            a,
            c,
            b,
            d,
            width,
            height,
            self.before_padding.into(),
        ])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [id, low, high, opacity, a, c, b, d, width, height, flags] =
            with_last_zeros(arguments)?;
        let [before_padding] = from_bits(flags)?;
        Some(Self {
            id,
            digest: Digest(u64::from(high) << 32 | u64::from(low)),
            opacity: opacity.try_into().ok()?,
            size: [width, height].map(Length::numbered),
            placement: [Placement::numbered(a, b)?, Placement::numbered(c, d)?],
            before_padding,
        })
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
