//! A request's bounds, in a recipe whose layout has to wait for the pixels.

use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};
use crate::model::geometry::{Bounds, Fit, Focus};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WithinBounds(pub Bounds);

/// A fit travels as its index here.
const FITS: [Fit; 4] = [Fit::ScaleDown, Fit::Contain, Fit::Cover, Fit::Pad];
/// It is flipped out of each side of the focus, so that the centre is zero.
const CENTRE: u16 = 5_000;

impl OperationDefinition for WithinBounds {
    fn arguments(&self) -> Arguments {
        let Bounds { width, height, fit, focus } = self.0;
        let fit = FITS.iter().take_while(|&&other| other != fit).count() as u32;
        let [x, y] = [focus.x, focus.y].map(|along| u32::from(along ^ CENTRE));
        without_last_zeros([width.unwrap_or(0), height.unwrap_or(0), fit, x, y])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [width, height, fit, x, y] = with_last_zeros(arguments)?;
        let side =
            |side: u32| u16::try_from(side).ok().map(|_| Some(side).filter(|&side| side > 0));
        let along = |along: u32| u16::try_from(along).ok().map(|along| along ^ CENTRE);
        Some(Self(Bounds {
            width: side(width)?,
            height: side(height)?,
            fit: *FITS.get(fit as usize)?,
            focus: Focus { x: along(x)?, y: along(y)? },
        }))
    }

    fn works_on_reduced_source(&self) -> bool {
        false
    }
}
