//! Amounts of light, and the samples of sRGB and Display P3, which share one curve and one white.

use std::sync::LazyLock;

/// Turns the light of one set of primaries into that of another. Each row gives one primary.
pub type Matrix = [[f32; 3]; 3];

pub const SRGB_TO_P3: Matrix =
    [[0.822_462, 0.177_538, 0.0], [0.033_194, 0.966_806, 0.0], [0.017_083, 0.072_397, 0.910_52]];

const P3_TO_SRGB: Matrix =
    [[1.224_94, -0.224_94, 0.0], [-0.042_057, 1.042_057, 0.0], [-0.019_638, -0.078_636, 1.098_274]];

/// With this many steps of light, the steepest part of the curve moves a fifth of a sample in each.
const STEPS: usize = 1 << 14;

/// The curve of IEC 61966-2-1, as a table each way.
pub struct Curve {
    lights: [f32; 256],
    samples: Vec<u8>,
}

pub static CURVE: LazyLock<Curve> = LazyLock::new(|| Curve {
    lights: std::array::from_fn(|sample| match sample as f32 / 255.0 {
        share @ ..=0.040_45 => share / 12.92,
        share => ((share + 0.055) / 1.055).powf(2.4),
    }),
    samples: (0..=STEPS).map(|step| sample(step as f32 / STEPS as f32)).collect(),
});

impl Curve {
    pub fn light(&self, colour: [u8; 3]) -> [f32; 3] {
        colour.map(|sample| self.lights[usize::from(sample)])
    }

    /// Clips what is below none or above white.
    pub fn samples(&self, light: [f32; 3]) -> [u8; 3] {
        light.map(|light| self.samples[((light * STEPS as f32 + 0.5) as usize).min(STEPS)])
    }

    /// Returns how far a Display P3 colour moves when it is clipped to sRGB, in 8-bit steps.
    pub fn clipping_error(&self, colour: [u8; 3]) -> u8 {
        let clipped = mix(&P3_TO_SRGB, self.light(colour)).map(|light| light.clamp(0.0, 1.0));
        let shown = self.samples(mix(&SRGB_TO_P3, clipped));
        colour.iter().zip(shown).map(|(own, shown)| own.abs_diff(shown)).max().unwrap_or(0)
    }
}

pub fn mix(matrix: &Matrix, [red, green, blue]: [f32; 3]) -> [f32; 3] {
    matrix.map(|row| row[0] * red + row[1] * green + row[2] * blue)
}

/// Returns the sample for an amount of light, without the table's rounding.
pub fn sample(light: f32) -> u8 {
    let encoded =
        if light <= 0.003_130_8 { light * 12.92 } else { 1.055 * light.powf(1.0 / 2.4) - 0.055 };
    (encoded * 255.0).round() as u8
}
