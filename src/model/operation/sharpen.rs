//! Sharpens a picture with an unsharp mask.

use super::blur::Blur;
use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sharpen {
    /// The picture's difference from this blur of it is its detail.
    pub blur: Blur,
    /// The percentage of that detail which is added.
    pub amount: u16,
}

impl Sharpen {
    const USUAL_AMOUNT: u16 = 100;

    /// Returns `None` for a sigma that is too small to change anything.
    pub fn new(sigma: f64) -> Option<Self> {
        Some(Self { blur: Blur::new(sigma)?, amount: Self::USUAL_AMOUNT })
    }
}

impl OperationDefinition for Sharpen {
    fn arguments(&self) -> Arguments {
        without_last_zeros([self.blur.0, u32::from(self.amount ^ Self::USUAL_AMOUNT)])
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [sigma, amount] = with_last_zeros(arguments)?;
        let amount = u16::try_from(amount).ok()? ^ Self::USUAL_AMOUNT;
        Some(Self { blur: Blur::from_arguments(&[sigma])?, amount })
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
