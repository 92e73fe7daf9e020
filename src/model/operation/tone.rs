//! Changes a picture's brightness, contrast, tint and saturation.

use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};
use crate::model::colour::{Colour, luma};
use crate::model::position::{unzigzag, zigzag};

/// The saturation comes first. Then each sample becomes itself times `gain` plus its channel's
/// offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tone {
    /// A percentage, which is negative to invert.
    pub gain: i16,
    pub offsets: [i16; 3],
    /// A percentage.
    pub saturation: i16,
}

impl Tone {
    pub const UNCHANGED: Self = Self { gain: 100, offsets: [0; 3], saturation: 100 };

    /// This, and then a further gain, as a factor, and further offsets.
    pub fn then(self, gain: f64, offsets: [f64; 3]) -> Self {
        Self {
            gain: (f64::from(self.gain) * gain).round() as i16,
            offsets: [0, 1, 2]
                .map(|at| (f64::from(self.offsets[at]) * gain + offsets[at]).round() as i16),
            ..self
        }
    }

    /// This, and then the samples spread from the middle grey by a factor.
    pub fn then_contrast(self, factor: f64) -> Self {
        self.then(factor, [128.0 * (1.0 - factor); 3])
    }

    /// This, and then the saturation multiplied by a factor, which fades its tint too.
    pub fn then_saturation(self, factor: f64) -> Self {
        let grey = f64::from(luma(self.offsets.map(i32::from)));
        Self {
            offsets: self.offsets.map(|it| (grey + (f64::from(it) - grey) * factor).round() as i16),
            saturation: (f64::from(self.saturation) * factor).round() as i16,
            ..self
        }
    }

    /// What it makes of one colour.
    pub fn of(self, Colour([red, green, blue, alpha]): Colour) -> Colour {
        let samples = [red, green, blue].map(i32::from);
        let grey = luma(samples);
        let [red, green, blue] = [0, 1, 2].map(|at| {
            let saturated = grey + (samples[at] - grey) * i32::from(self.saturation) / 100;
            let scaled = saturated.clamp(0, 255) * i32::from(self.gain) / 100;
            (scaled + i32::from(self.offsets[at])).clamp(0, 255) as u8
        });
        Colour([red, green, blue, alpha])
    }
}

impl OperationDefinition for Tone {
    fn arguments(&self) -> Arguments {
        let [red, green, blue] = self.offsets;
        without_last_zeros(
            [red, green, blue, self.gain ^ 100, self.saturation ^ 100]
                .map(|value| zigzag(value.into())),
        )
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [red, green, blue, gain, saturation] =
            with_last_zeros(arguments)?.map(|number| i16::try_from(unzigzag(number)).ok());
        Some(Self {
            gain: gain? ^ 100,
            offsets: [red?, green?, blue?],
            saturation: saturation? ^ 100,
        })
    }

    fn works_on_reduced_source(&self) -> bool {
        true
    }
}
