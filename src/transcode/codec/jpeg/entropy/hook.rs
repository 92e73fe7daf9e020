//! The functions that `scans.c` calls. None of them calls libjpeg, so no error jumps over them.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::slice;

use super::block::Block;
use super::huffman::Definition;
use super::scan::{ScanDecoder, ScanHeader};

/// The first two fields of libjpeg's source manager: the bytes that it has at hand.
#[repr(C)]
struct Source {
    next: *const u8,
    length: usize,
}

/// How an MCU went. `scans.c` has the same list.
#[repr(C)]
enum Outcome {
    Decoded,
    /// The source is used up, and nothing has been decoded.
    NeedsInput,
    BadCode,
    EndsEarly,
}

#[unsafe(no_mangle)]
extern "C" fn rendition_scan_start(decoder: &mut ScanDecoder, header: &ScanHeader) {
    decoder.start(*header);
}

#[unsafe(no_mangle)]
extern "C" fn rendition_scan_define(
    decoder: &mut ScanDecoder,
    is_ac: bool,
    number: u8,
    counts: &[u8; 16],
    symbols: &[u8; 256],
) {
    decoder.define(is_ac, number, Definition { counts, symbols });
}

#[unsafe(no_mangle)]
extern "C" fn rendition_scan_restart(decoder: &mut ScanDecoder) {
    decoder.restart();
}

/// Decodes an MCU. A marker that it takes from the source is left in `marker`.
///
/// # Safety
///
/// `source` must describe readable bytes, and `blocks` must point at `count` different blocks.
#[unsafe(no_mangle)]
unsafe extern "C" fn rendition_scan_decode(
    decoder: &mut ScanDecoder,
    source: &mut Source,
    marker: &mut c_int,
    blocks: *mut &mut Block,
    count: usize,
) -> Outcome {
    if !decoder.data.is_ready() {
        if source.length > 0 {
            // SAFETY: the caller vouches for these bytes.
            let mut input = unsafe { slice::from_raw_parts(source.next, source.length) };
            decoder.data.fill(&mut input);
            *source = Source { next: input.as_ptr(), length: input.len() };
            *marker = decoder.data.marker().unwrap_or(0).into();
        }
        if !decoder.data.is_ready() {
            return Outcome::NeedsInput;
        }
    }
    // SAFETY: the caller vouches for the blocks.
    match decode(decoder, unsafe { slice::from_raw_parts_mut(blocks, count) }) {
        _ if decoder.data.is_overrun() => Outcome::EndsEarly,
        None => Outcome::BadCode,
        Some(()) => Outcome::Decoded,
    }
}

/// Uses the instructions for shifting and counting bits that x86 has had since 2013, if it can.
fn decode(decoder: &mut ScanDecoder, blocks: &mut [&mut Block]) -> Option<()> {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "bmi1,bmi2,popcnt")]
        fn with_bmi(decoder: &mut ScanDecoder, blocks: &mut [&mut Block]) -> Option<()> {
            decoder.decode(blocks)
        }
        if is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt")
        {
            // SAFETY: the processor has just been found to have them.
            return unsafe { with_bmi(decoder, blocks) };
        }
    }
    decoder.decode(blocks)
}
