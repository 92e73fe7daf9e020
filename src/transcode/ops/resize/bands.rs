//! Resizes a band of the result's rows at a time, so that what lies between the two passes stays in
//! the processor's cache.
//!
//! Summing whole rows suits vector code, and summing along a row does not. So a band is scaled down
//! its columns, transposed, scaled down its columns again, and transposed back.

use std::thread;

use super::kernels::{self, Rows};
use super::weights::Weights;

/// The rows in a band.
pub const HEIGHT: usize = 32;

/// The bytes of each row that are summed and transposed together.
const STRIP: usize = 512;

/// A source, and how to scale it along each axis.
pub struct Resampling<'a> {
    pub source: Rows<&'a [u8]>,
    pub channels: usize,
    pub across: Weights,
    pub down: Weights,
}

impl Resampling<'_> {
    /// Fills `result`, whose rows have no padding. The number of threads makes no difference to it.
    pub fn run(&self, result: &mut [u8], threads: usize) {
        let band = HEIGHT * self.stride();
        let bands = result.len().div_ceil(band);
        let (share, threads) = (bands.div_ceil(threads), threads.min(bands));
        let shares = parking_lot::Mutex::new(result.chunks_mut(share * band).enumerate());
        let work = || {
            while let Some((index, rows)) = { shares.lock().next() } {
                self.fill(index * share * HEIGHT, rows);
            }
        };
        thread::scope(|scope| {
            // The share of a thread that cannot be started is left to the others.
            (1..threads).for_each(|_| drop(thread::Builder::new().spawn_scoped(scope, work)));
            work();
        });
    }

    /// Returns the bytes in a row of the result.
    fn stride(&self) -> usize {
        self.across.windows().len() * self.channels
    }

    /// Makes the rows from `top` on, as many as `result` holds.
    fn fill(&self, top: usize, result: &mut [u8]) {
        let Self { source, channels, across, down } = self;
        let corner = down.start() * source.stride + across.start() * channels;
        let from = |left: usize| Rows { bytes: &source.bytes[corner + left..], ..*source };
        let (stride, length) = (self.stride(), across.reach() * channels);
        if across.is_copy() {
            let rows = top..top + result.len() / stride;
            return kernels::convolve(from(0), down, rows, Rows { bytes: result, stride }, stride);
        }
        // A transposed band has a row for each column of pixels, with one channel after another.
        let column = HEIGHT * channels;
        let (mut strip, mut columns) = (vec![0; HEIGHT * STRIP], vec![0; HEIGHT * length]);
        for (band, top) in result.chunks_mut(HEIGHT * stride).zip((top..).step_by(HEIGHT)) {
            let rows = band.len() / stride;
            for left in (0..length).step_by(STRIP) {
                let length = STRIP.min(length - left);
                let summed = Rows { bytes: &mut strip[..], stride: STRIP };
                kernels::convolve(from(left), down, top..top + rows, summed, length);
                let turned = Rows { bytes: &mut columns[left * HEIGHT..], stride: HEIGHT };
                kernels::transpose(Rows { bytes: &strip, stride: STRIP }, rows, length, turned);
            }
            let (width, at_once) = (across.windows().len(), STRIP / channels);
            for left in (0..width).step_by(at_once) {
                let pixels = left..width.min(left + at_once);
                let samples = pixels.len() * channels;
                let summed = Rows { bytes: &mut strip[..], stride: column };
                let all = Rows { bytes: &columns[..], stride: column };
                kernels::convolve(all, across, pixels, summed, column);
                let upright = Rows { bytes: &mut band[left * channels..], stride };
                kernels::transpose(Rows { bytes: &strip, stride: HEIGHT }, samples, rows, upright);
            }
        }
    }
}
