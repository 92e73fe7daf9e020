//! Gives each square block of a picture its mean colour.

use crate::model::operation::Pixelate;
use crate::transcode::raster::Raster;

/// Blocks start at the top left. Colours are weighted by their alpha.
pub fn apply(mut raster: Raster, Pixelate(side): Pixelate) -> Raster {
    let (stride, count, size) = (raster.stride(), raster.channels().count(), raster.size());
    let (across, down) = (side.min(size.width) as usize * count, side.min(size.height) as usize);
    for band in raster.samples_mut().chunks_mut(down * stride) {
        for start in (0..stride).step_by(across) {
            let columns = start..stride.min(start + across);
            let (mut sums, mut weights, mut pixels) = ([0u64; 3], 0, 0);
            for pixel in band.chunks(stride).flat_map(|row| row[columns.clone()].chunks(count)) {
                let weight = pixel.get(3).map_or(255, |&alpha| u64::from(alpha));
                sums.iter_mut().zip(pixel).for_each(|(sum, &it)| *sum += u64::from(it) * weight);
                (weights, pixels) = (weights + weight, pixels + 1);
            }
            let [red, green, blue] = sums.map(|sum| ((sum + weights / 2) / weights.max(1)) as u8);
            let mean = [red, green, blue, (weights / pixels) as u8];
            for row in band.chunks_mut(stride) {
                for pixel in row[columns.clone()].chunks_mut(count) {
                    pixel.copy_from_slice(&mean[..count]);
                }
            }
        }
    }
    raster
}
