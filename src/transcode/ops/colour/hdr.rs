//! Tone-maps HDR, which is PQ or HLG of ITU-R BT.2100, to Display P3 at the standard range.
//!
//! Light is counted in multiples of the reference white of BT.2408, which is 203 nits. Shadows and
//! midtones stay as they are. From half of that white up, light is compressed so that the picture's
//! peak becomes white. All three primaries are scaled alike, which keeps the hue.

use std::sync::LazyLock;

use super::light::{CURVE, Matrix, mix};
use crate::model::Size;
use crate::transcode::raster::{Channels, Raster, narrow};

pub const WHITE_NITS: f32 = 203.0;

/// The peak of the display that HLG is defined for, and that most PQ is graded on.
pub const USUAL_PEAK: f32 = 1000.0 / WHITE_NITS;

/// The light at which compression starts.
const KNEE: f32 = 0.5;

/// The samples of an HDR picture, and how to make light of them.
pub struct Hdr {
    pub is_hlg: bool,
    pub to_p3: Matrix,
}

/// Nits for each PQ sample of 12 bits.
static PQ: LazyLock<Vec<f32>> = LazyLock::new(|| {
    table(|signal| {
        let power = signal.powf(1.0 / 78.843_75);
        let ratio = (power - 0.835_937_5).max(0.0) / (18.851_563 - 18.6875 * power);
        10_000.0 * ratio.powf(1.0 / 0.159_301_76)
    })
});

/// The scene's light, from 0 to 1, for each HLG sample of 12 bits.
static HLG: LazyLock<Vec<f32>> = LazyLock::new(|| {
    table(|signal| match signal {
        ..=0.5 => signal * signal / 3.0,
        _ => (((signal - 0.559_910_7) / 0.178_832_77).exp() + 0.284_668_92) / 12.0,
    })
});

impl Hdr {
    /// Maps 16-bit pixels, each of which `pixels` gives as RGBA, so that `peak` becomes white.
    pub fn map(
        &self,
        size: Size,
        channels: Channels,
        pixels: impl Iterator<Item = [u16; 4]>,
        peak: f32,
    ) -> Raster {
        let (mut raster, curve, count) = (Raster::blank(size, channels), &*CURVE, channels.count());
        for (result, pixel) in raster.samples_mut().chunks_exact_mut(count).zip(pixels) {
            let [red, green, blue] = curve.samples(compress(self.light(pixel), peak));
            result.copy_from_slice(&[red, green, blue, narrow(pixel[3])][..count]);
        }
        raster
    }

    /// Returns the light that all but a thousandth of these pixels stay under. A few glints would
    /// otherwise dull the whole picture.
    pub fn peak(&self, pixels: impl Iterator<Item = [u16; 4]>) -> f32 {
        let mut lights: Vec<f32> = pixels.map(|pixel| brightest(self.light(pixel))).collect();
        lights.sort_unstable_by(|a, b| b.total_cmp(a));
        lights.get(lights.len() / 1000).map_or(1.0, |light| light.max(1.0))
    }

    fn light(&self, [red, green, blue, _]: [u16; 4]) -> [f32; 3] {
        let table = if self.is_hlg { &*HLG } else { &*PQ };
        let light = [red, green, blue].map(|sample| table[usize::from(sample >> 4)]);
        // HLG codes the scene's light, to whose luminance a display applies a gamma of 1.2.
        let scale = if self.is_hlg {
            USUAL_PEAK * (0.2627 * light[0] + 0.678 * light[1] + 0.0593 * light[2]).powf(0.2)
        } else {
            1.0 / WHITE_NITS
        };
        mix(&self.to_p3, light.map(|light| light * scale))
    }
}

/// Brings light of up to `peak` within white, by Reinhard's extended curve above the knee. With a
/// peak of 1 that changes nothing.
pub fn compress(light: [f32; 3], peak: f32) -> [f32; 3] {
    let brightest = brightest(light);
    if brightest <= KNEE {
        return light;
    }
    let [over, most] = [brightest, peak].map(|light| (light - KNEE) / (1.0 - KNEE));
    let share = (over * (1.0 + over / (most * most)) / (1.0 + over)).min(1.0);
    let scale = (KNEE + (1.0 - KNEE) * share) / brightest;
    light.map(|light| light * scale)
}

fn brightest([red, green, blue]: [f32; 3]) -> f32 {
    red.max(green).max(blue)
}

fn table(light: impl Fn(f32) -> f32) -> Vec<f32> {
    (0..4096u16).map(|sample| light(f32::from(sample) / 4095.0)).collect()
}
