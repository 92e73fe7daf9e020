//! Blurs a picture, and sharpens one by its difference from a blur.
//!
//! Three box filters in a row are close to a Gaussian, and a running sum makes each cost the same
//! whatever its width. Each box has a fraction of a pixel at both ends, so that any sigma can be
//! had exactly (Gwosdek and others, "Theoretical Foundations of Gaussian Convolution by Extended
//! Box Filtering", 2011). Alpha is premultiplied meanwhile, and the edge pixels are repeated
//! outward.

use crate::model::operation::{Blur, Sharpen};
use crate::transcode::raster::{Channels, Raster};

/// What [`blur`] and [`sharpen`] hold beside their input, for each pixel.
pub const BYTES_PER_PIXEL: u64 = 20;

const PASSES: usize = 3;

pub fn blur(mut raster: Raster, blur: Blur) -> Raster {
    let filter = BoxFilter::new(blur.sigma());
    match raster.channels().count() {
        1 => convolve::<1>(&mut raster, filter),
        3 => convolve::<3>(&mut raster, filter),
        _ => convolve::<4>(&mut raster, filter),
    }
    raster
}

pub fn sharpen(mut raster: Raster, sharpen: Sharpen) -> Raster {
    let soft = blur(raster.clone(), sharpen.blur);
    let (has_alpha, amount) = (raster.channels() == Channels::Rgba, i32::from(sharpen.amount));
    for (at, (sample, &soft)) in raster.samples_mut().iter_mut().zip(soft.samples()).enumerate() {
        if !has_alpha || at % 4 != 3 {
            let detail = i32::from(*sample) - i32::from(soft);
            *sample = (i32::from(*sample) + detail * amount / 100).clamp(0, 255) as u8;
        }
    }
    raster
}

#[derive(Clone, Copy)]
struct BoxFilter {
    /// The pixels on each side that count in full.
    radius: usize,
    /// How much the next one counts.
    fraction: f32,
}

impl BoxFilter {
    fn new(sigma: f32) -> Self {
        let variance = f64::from(sigma).powi(2) / PASSES as f64;
        let radius = ((12.0 * variance + 1.0).sqrt() / 2.0 - 0.5).floor();
        let fraction = (2.0 * radius + 1.0) * (radius * (radius + 1.0) - 3.0 * variance)
            / (6.0 * (variance - (radius + 1.0).powi(2)));
        Self { radius: radius as usize, fraction: fraction as f32 }
    }

    /// Filters every column. It works on whole rows, which the compiler turns into vector code.
    fn down(self, source: &[u16], result: &mut [u16], stride: usize) {
        let (radius, last) = (self.radius, source.len() / stride - 1);
        let row = |y: usize| &source[y.min(last) * stride..][..stride];
        let mut sums = vec![0; stride];
        let mut add = |y: usize, times: usize| {
            for (sum, &sample) in sums.iter_mut().zip(row(y)) {
                *sum += i32::from(sample) * times as i32;
            }
        };
        add(0, radius);
        (0..=radius.min(last)).for_each(|y| add(y, 1));
        add(last, radius.saturating_sub(last));

        let weight = 1.0 / ((2 * radius + 1) as f32 + 2.0 * self.fraction);
        for (y, result) in result.chunks_exact_mut(stride).enumerate() {
            let (before, first) =
                (row(y.saturating_sub(radius + 1)), row(y.saturating_sub(radius)));
            let ends = before.iter().zip(first).zip(row(y + radius + 1));
            for ((sample, sum), ((&before, &first), &after)) in
                result.iter_mut().zip(&mut sums).zip(ends)
            {
                let fringe = self.fraction * (f32::from(before) + f32::from(after));
                *sample = ((*sum as f32 + fringe) * weight + 0.5) as u16;
                *sum += i32::from(after) - i32::from(first);
            }
        }
    }
}

/// Filters the columns, transposes, and does both again. Pixels have `N` samples.
fn convolve<const N: usize>(raster: &mut Raster, filter: BoxFilter) {
    let [width, height] = raster.size().sides().map(|side| side as usize);
    let pixels = raster.samples_mut().as_chunks_mut::<N>().0;
    let mut current: Vec<[u16; N]> = pixels.iter().map(|&pixel| widen(pixel)).collect();
    let mut spare = vec![[0; N]; current.len()];
    for width in [width, height] {
        for _ in 0..PASSES {
            filter.down(current.as_flattened(), spare.as_flattened_mut(), width * N);
            std::mem::swap(&mut current, &mut spare);
        }
        transpose(&current, &mut spare, width);
        std::mem::swap(&mut current, &mut spare);
    }
    pixels.iter_mut().zip(current).for_each(|(pixel, wide)| *pixel = narrow(wide));
}

/// It takes a band of rows at a time, so that both sides stay in the CPU's cache.
fn transpose<T: Copy>(source: &[T], result: &mut [T], width: usize) {
    const BAND: usize = 16;
    let height = source.len() / width;
    for (band, rows) in source.chunks(BAND * width).enumerate() {
        for (x, column) in result.chunks_exact_mut(height).enumerate() {
            for (place, row) in column[band * BAND..].iter_mut().zip(rows.chunks_exact(width)) {
                *place = row[x];
            }
        }
    }
}

/// Multiplies each colour by its alpha, and the alpha by 255.
fn widen<const N: usize>(pixel: [u8; N]) -> [u16; N] {
    let alpha = pixel.get(3).map_or(255, |&alpha| u16::from(alpha));
    std::array::from_fn(|at| u16::from(pixel[at]) * if at == 3 { 255 } else { alpha })
}

fn narrow<const N: usize>(pixel: [u16; N]) -> [u8; N] {
    let scale = pixel.get(3).map_or(1.0 / 255.0, |&alpha| 255.0 / f32::from(alpha.max(1)));
    std::array::from_fn(|at| {
        (f32::from(pixel[at]) * if at == 3 { 1.0 / 255.0 } else { scale } + 0.5) as u8
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Size;

    /// A blurred step rises as the Gaussian's integral does, so its slope has that variance.
    #[test]
    fn a_step_spreads_by_the_sigma() {
        for sigma in [0.5, 1.0, 2.7, 12.0] {
            let step = (0..200).map(|x| if x < 100 { 0 } else { 255 }).collect();
            let raster = Raster::new(Size::new(200, 1), Channels::Grey, step);
            let blurred = blur(raster, Blur::new(sigma).unwrap());
            let slopes = blurred.samples().windows(2).map(|pair| f64::from(pair[1] - pair[0]));
            let variance: f64 =
                slopes.zip(-99..).map(|(slope, x)| slope / 255.0 * f64::from(x * x)).sum();
            assert!((variance.sqrt() / sigma - 1.0).abs() < 0.03, "{sigma}: {}", variance.sqrt());
        }
    }

    #[test]
    fn the_colour_of_clear_pixels_does_not_spread_however_wide_the_blur() {
        let pixels = [[255, 0, 0, 0], [0, 0, 200, 255]].repeat(3).into_flattened();
        for sigma in [1.0, Blur::MOST_SIGMA] {
            let raster = Raster::new(Size::new(2, 3), Channels::Rgba, pixels.clone());
            let blurred = blur(raster, Blur::new(sigma).unwrap());
            assert!(blurred.pixels().all(|pixel| pixel[..3] == [0, 0, 200] && pixel[3] < 255));
        }
    }
}
