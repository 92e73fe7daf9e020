//! Chooses a palette: splits the group of colours with the most error until there are enough groups.
//!
//! Nothing is dithered, since noise is what compresses worst. A colour that dominates its group is kept
//! exactly, so that a flat area still matches the page around it.

use foldhash::HashMap;

use super::raster::{Channels, Raster};
use crate::model::Size;

pub struct Indexed {
    pub size: Size,
    /// Straight RGBA, the least opaque first.
    pub palette: Vec<[u8; 4]>,
    pub indices: Vec<u8>,
    /// Root mean square over the samples, in 8-bit steps. Zero only if nothing was lost.
    pub error: f32,
    /// The mean of the same distances. Banding raises it, and a few coarse edges do not.
    pub mean_error: f32,
}

pub struct Histogram {
    size: Size,
    bins: Vec<Bin>,
    /// Each pixel's bin.
    pixels: Vec<u16>,
    /// Low bits dropped from each sample, to keep the bins few.
    coarseness: u32,
}

/// Premultiplied, so that distance follows what shows.
type Point = [f32; 4];

#[derive(Clone, Copy)]
struct Bin {
    /// The mean of its pixels.
    colour: [u8; 4],
    point: Point,
    weight: f32,
}

impl Indexed {
    pub fn to_raster(&self) -> Raster {
        let pixels = self.indices.iter().map(|&index| self.palette[usize::from(index)]);
        Raster::new(self.size, Channels::Rgba, pixels.collect::<Vec<_>>().into_flattened())
    }
}

impl Histogram {
    pub fn of(raster: &Raster) -> Self {
        let mut coarseness = 0;
        loop {
            if let Some(histogram) = Self::count(raster, coarseness) {
                return histogram;
            }
            coarseness += 1 + u32::from(coarseness == 0);
        }
    }

    /// At most `colours`, up to 256.
    pub fn reduce(&self, colours: usize) -> Indexed {
        let mut palette: Vec<[u8; 4]> = if self.bins.len() <= colours {
            self.bins.iter().map(|bin| bin.colour).collect()
        } else {
            self.groups(colours).iter().map(|group| representative(group)).collect()
        };
        palette.sort_by_key(|&[red, green, blue, alpha]| {
            (alpha, 2 * u32::from(red) + 5 * u32::from(green) + u32::from(blue))
        });
        let points: Vec<Point> = palette.iter().copied().map(point).collect();
        let (mut squares, mut sum) = (0.0, 0.0);
        let nearest = self.bins.iter().map(|bin| {
            let distances = points.iter().map(|point| distance(point, &bin.point)).enumerate();
            let (index, square) = distances.fold((0, f32::MAX), |best, next| if next.1 < best.1 { next } else { best });
            squares += f64::from(square * bin.weight);
            sum += f64::from((square / 3.0).sqrt() * bin.weight);
            index as u8
        });
        let nearest: Vec<u8> = nearest.collect();
        let within_bins = f64::from((1u32 << (2 * self.coarseness)) - 1) / 12.0;
        let error = (squares / (3 * self.size.pixels()) as f64 + within_bins).sqrt() as f32;
        Indexed {
            mean_error: (sum / self.size.pixels() as f64) as f32,
            size: self.size,
            palette,
            indices: self.pixels.iter().map(|&bin| nearest[usize::from(bin)]).collect(),
            error,
        }
    }

    /// `None` if that makes too many bins.
    fn count(raster: &Raster, coarseness: u32) -> Option<Self> {
        const MOST_BINS: usize = 1 << 15;
        let mask = u32::from_ne_bytes([u8::MAX << coarseness; 4]);
        let mut places: HashMap<u32, u16> = HashMap::default();
        let mut sums: Vec<([u64; 4], u64)> = Vec::new();
        let mut last = None;
        let mut pixels = Vec::with_capacity(raster.size().pixels() as usize);
        for pixel in raster.pixels() {
            let pixel = if pixel[3] == 0 { [0; 4] } else { pixel };
            let key = u32::from_ne_bytes(pixel) & mask;
            let place = match last {
                Some((last_key, place)) if last_key == key => place,
                _ => *places.entry(key).or_insert(sums.len() as u16),
            };
            if usize::from(place) == sums.len() {
                (sums.len() < MOST_BINS).then(|| sums.push(([0; 4], 0)))?;
            }
            let (sum, count) = &mut sums[usize::from(place)];
            sum.iter_mut().zip(pixel).for_each(|(sum, sample)| *sum += u64::from(sample));
            *count += 1;
            last = Some((key, place));
            pixels.push(place);
        }
        let bins = sums.into_iter().map(|(sum, count)| {
            let colour = sum.map(|sum| ((sum + count / 2) / count) as u8);
            Bin { colour, point: point(colour), weight: count as f32 }
        });
        Some(Self { size: raster.size(), bins: bins.collect(), pixels, coarseness })
    }

    fn groups(&self, count: usize) -> Vec<Vec<Bin>> {
        let mut groups = vec![(spread(&self.bins), self.bins.clone())];
        while groups.len() < count {
            let total = |at: &usize| groups[*at].0.iter().sum::<f32>();
            let worst = (0..groups.len()).max_by(|a, b| total(a).total_cmp(&total(b))).unwrap_or(0);
            let (errors, group) = &groups[worst];
            let axis = (0..4).max_by(|&a, &b| errors[a].total_cmp(&errors[b])).unwrap_or(0);
            let middle = mean(group)[axis];
            let (low, high): (Vec<Bin>, Vec<Bin>) = group.iter().partition(|bin| bin.point[axis] <= middle);
            if low.is_empty() || high.is_empty() {
                break;
            }
            groups[worst] = (spread(&low), low);
            groups.push((spread(&high), high));
        }
        groups.into_iter().map(|(_, group)| group).collect()
    }
}

fn point([red, green, blue, alpha]: [u8; 4]) -> Point {
    let premultiplied = |sample: u8| f32::from(sample) * f32::from(alpha) / 255.0;
    [premultiplied(red), premultiplied(green), premultiplied(blue), f32::from(alpha)]
}

fn distance(a: &Point, b: &Point) -> f32 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

fn mean(group: &[Bin]) -> Point {
    let weight: f64 = group.iter().map(|bin| f64::from(bin.weight)).sum();
    let sum = |axis: usize| group.iter().map(|bin| f64::from(bin.point[axis]) * f64::from(bin.weight)).sum::<f64>();
    std::array::from_fn(|axis| (sum(axis) / weight) as f32)
}

/// The squared error along each axis.
fn spread(group: &[Bin]) -> Point {
    let mean = mean(group);
    std::array::from_fn(|axis| group.iter().map(|bin| (bin.point[axis] - mean[axis]).powi(2) * bin.weight).sum())
}

fn representative(group: &[Bin]) -> [u8; 4] {
    let weight: f32 = group.iter().map(|bin| bin.weight).sum();
    group.iter().find(|bin| 2.0 * bin.weight >= weight).map(|bin| bin.colour).unwrap_or_else(|| {
        let [red, green, blue, alpha] = mean(group);
        let straight = |sample: f32| (sample * 255.0 / alpha.max(1.0)).round() as u8;
        [straight(red), straight(green), straight(blue), alpha.round() as u8]
    })
}
