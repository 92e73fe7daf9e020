//! Wraps the loops in `kernels.c`, and checks every bound that they rely on.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::ops::Range;

use super::weights::{Weights, Window};

/// Bytes in rows, which start `stride` apart.
#[derive(Clone, Copy)]
pub struct Rows<B> {
    pub bytes: B,
    pub stride: usize,
}

impl<B: AsRef<[u8]>> Rows<B> {
    /// Returns whether it has `length` bytes in each of that many rows.
    fn holds(&self, rows: usize, length: usize) -> bool {
        let last = rows.saturating_sub(1).saturating_mul(self.stride);
        last.saturating_add(length) <= self.bytes.as_ref().len()
    }
}

/// Returns the name of the vector code that this processor gets.
pub fn instruction_set() -> &'static str {
    if has_avx2() { "AVX2" } else { "the compiler's" }
}

/// Makes `length` bytes of the result's `rows`, each a weighted sum of rows of `source`. The first
/// of them goes to the start of `result`.
pub fn convolve(
    source: Rows<&[u8]>,
    weights: &Weights,
    rows: Range<usize>,
    result: Rows<&mut [u8]>,
    length: usize,
) {
    let windows = &weights.windows()[rows];
    assert!(source.holds(weights.reach(), length) && result.holds(windows.len(), length));
    let kernel = match length {
        #[cfg(target_arch = "x86_64")]
        32.. if has_avx2() => rendition_convolve_avx2,
        _ => rendition_convolve_plainly,
    };
    // SAFETY: both buffers have just been checked, and so has the processor. `Weights` keeps each
    // window within its reach, and its values, with their padding, within the list.
    unsafe {
        kernel(
            source.bytes.as_ptr(),
            source.stride,
            windows.as_ptr(),
            windows.len(),
            weights.values().as_ptr(),
            weights.bits().into(),
            result.bytes.as_mut_ptr(),
            result.stride,
            length,
        );
    }
}

/// Writes each of the `length` columns of `source`, which has that many `rows`, as a row.
pub fn transpose(source: Rows<&[u8]>, rows: usize, length: usize, result: Rows<&mut [u8]>) {
    assert!(source.holds(rows, length) && result.holds(length, rows));
    let (from, to) = (source.bytes.as_ptr(), result.bytes.as_mut_ptr());
    // SAFETY: both buffers have just been checked.
    unsafe { rendition_transpose(from, source.stride, rows, length, to, result.stride) };
}

fn has_avx2() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

unsafe extern "C" {
    fn rendition_convolve_plainly(
        source: *const u8,
        source_stride: usize,
        windows: *const Window,
        rows: usize,
        weights: *const i16,
        bits: c_int,
        result: *mut u8,
        result_stride: usize,
        length: usize,
    );
    #[cfg(target_arch = "x86_64")]
    fn rendition_convolve_avx2(
        source: *const u8,
        source_stride: usize,
        windows: *const Window,
        rows: usize,
        weights: *const i16,
        bits: c_int,
        result: *mut u8,
        result_stride: usize,
        length: usize,
    );
    fn rendition_transpose(
        source: *const u8,
        source_stride: usize,
        rows: usize,
        length: usize,
        result: *mut u8,
        result_stride: usize,
    );
}
