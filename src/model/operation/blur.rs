//! Blurs a picture with a Gaussian.

use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};

/// The sigma, in hundredths of the result's pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Blur(pub u32);

impl Blur {
    pub const MOST_SIGMA: f64 = 1000.0;
    const MOST: u32 = 100 * Self::MOST_SIGMA as u32;

    /// Returns `None` for a sigma that is too small to change anything.
    pub fn new(sigma: f64) -> Option<Self> {
        let hundredths = ((sigma * 100.0).round() as u32).min(Self::MOST);
        (hundredths > 0).then_some(Self(hundredths))
    }

    pub fn sigma(self) -> f32 {
        self.0 as f32 / 100.0
    }
}

impl OperationDefinition for Blur {
    fn arguments(&self) -> Arguments {
        without_last_zeros([self.0])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [value] = with_last_zeros(arguments)?;
        ((1..=Self::MOST).contains(&value)).then_some(Self(value))
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
