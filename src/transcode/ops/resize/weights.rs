//! The filters, and the weights that one gives along an axis.

use std::f64::consts::PI;
use std::sync::LazyLock;

/// The resampling filters, from the one that looks best to the one that compresses best.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    Lanczos,
    /// It does not ring, so it leaves flat areas flat up to their edges.
    Hamming,
    /// It does not ring either, and it blends fewer pixels.
    Box,
    /// It picks pixels, and so makes no new colour.
    Nearest,
}

/// For each pixel of a result along one axis, the source's pixels that it is made of.
pub struct Weights {
    windows: Vec<Window>,
    /// Each window's add up to exactly one, so a flat area keeps its colour. A zero follows an odd
    /// number of them.
    values: Vec<i16>,
    /// The bits of a value that follow its binary point.
    bits: u8,
    /// The source's pixel from which the windows count, and the pixels that they span.
    start: usize,
    reach: usize,
}

/// The pixels under one of the result's, and the index of the first one's weight.
#[repr(C)]
pub struct Window {
    first: usize,
    count: usize,
    weights: usize,
}

impl Weights {
    /// Scales `length` pixels from `start`, on an axis of `side` pixels, to `result` pixels.
    pub fn new(filter: Filter, (start, length): (f64, f64), side: u32, result: u32) -> Self {
        let scale = length / f64::from(result);
        let spread = scale.max(1.0);
        // A weight is about 1 / spread, or a few times that where an edge cuts its window short.
        // The upper limit keeps a sum within 32 bits.
        let bits = match filter {
            Filter::Nearest => 14,
            _ => (13 + (spread.min(side.into()) as u32).ilog2()).clamp(14, 22) as u8,
        };
        let (windows, values) = (Vec::with_capacity(result as usize), Vec::new());
        let mut weights = Self { windows, values, bits, start: 0, reach: 0 };
        let (radius, mut shares) = (filter.radius() * spread, Vec::new());
        for pixel in 0..result {
            let centre = (start + (f64::from(pixel) + 0.5) * scale).min(side.into());
            let first = ((centre - radius + 0.5) as u32).min(side - 1);
            let end = ((centre + radius + 0.5) as u32).min(side);
            let (offset, step) = (0.5 - centre, 1.0 / spread);
            shares.clear();
            shares.extend((first..end).map(|at| filter.at((f64::from(at) + offset) * step)));
            if shares.iter().sum::<f64>() > 0.0 {
                weights.push(first as usize, &shares);
            } else {
                weights.push((centre as u32).min(side - 1) as usize, &[1.0]);
            }
        }
        weights.start = weights.windows.iter().map(|window| window.first).min().unwrap_or(0);
        for window in &mut weights.windows {
            window.first -= weights.start;
            weights.reach = weights.reach.max(window.first + window.count);
        }
        weights
    }

    pub fn windows(&self) -> &[Window] {
        &self.windows
    }

    pub fn values(&self) -> &[i16] {
        &self.values
    }

    pub fn bits(&self) -> u8 {
        self.bits
    }

    pub fn start(&self) -> usize {
        self.start
    }

    pub fn reach(&self) -> usize {
        self.reach
    }

    /// Returns whether each pixel is copied from the one after the last one's.
    pub fn is_copy(&self) -> bool {
        self.windows.iter().enumerate().all(|(at, window)| (window.first, window.count) == (at, 1))
    }

    /// Adds a window, without the zeros at its ends.
    fn push(&mut self, mut first: usize, shares: &[f64]) {
        let unit = f64::from(1 << self.bits) / shares.iter().sum::<f64>();
        let (weights, mut sum, mut given) = (self.values.len(), 0.0, 0);
        // Rounding the running sum lets no error build up.
        for share in shares {
            sum += share * unit;
            let rounded = (sum + 0.5_f64.copysign(sum)) as i32;
            if rounded == 0 && self.values.len() == weights {
                first += 1;
            } else {
                self.values.push((rounded - given) as i16);
            }
            given = rounded;
        }
        while self.values.len() > weights && self.values.pop_if(|value| *value == 0).is_some() {}
        let count = self.values.len() - weights;
        self.values.resize(weights + count.next_multiple_of(2), 0);
        self.windows.push(Window { first, count, weights });
    }
}

impl Filter {
    /// Returns the distance past which it is zero.
    fn radius(self) -> f64 {
        match self {
            Self::Lanczos => 3.0,
            Self::Hamming => 1.0,
            Self::Box => 0.5,
            Self::Nearest => 0.0,
        }
    }

    #[inline]
    fn at(self, distance: f64) -> f64 {
        match self {
            Self::Lanczos => lanczos(distance),
            Self::Hamming => sinc(distance) * (0.54 + 0.46 * (PI * distance).cos()),
            Self::Box | Self::Nearest => 1.0,
        }
    }
}

/// Interpolates in a table, since the sines would take a third of a thumbnail's resizing.
#[inline]
fn lanczos(distance: f64) -> f64 {
    const STEPS: usize = 512;
    static TABLE: LazyLock<[f64; 3 * STEPS + 1]> = LazyLock::new(|| {
        std::array::from_fn(|step| step as f64 / STEPS as f64).map(|at| sinc(at) * sinc(at / 3.0))
    });
    let place = distance.abs() * STEPS as f64;
    let step = place as u32;
    match TABLE.get(step as usize..) {
        Some([low, high, ..]) => low + (high - low) * (place - f64::from(step)),
        _ => 0.0,
    }
}

fn sinc(at: f64) -> f64 {
    if at == 0.0 { 1.0 } else { (PI * at).sin() / (PI * at) }
}
