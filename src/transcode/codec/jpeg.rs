//! mozjpeg, through the calls in `jpeg.c`.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int};

// Links the library that the C file calls.
use mozjpeg_sys as _;

use super::{Effort, Header, Raster, Tuning, decoded_size};
use crate::transcode::raster::Channels;
use crate::transcode::scratch;

pub fn decode(bytes: &[u8], header: &Header, shrink: u32) -> Option<Raster> {
    let shrunk = decoded_size(header, shrink);
    // The C side succeeds only once it has written every row.
    let samples = scratch::dirty_buffer(shrunk.pixels() as usize * header.channels.count());
    let mut raster = Raster::new(shrunk, header.channels, samples);
    let (size, channels) = (header.coded, header.channels.count() as c_int);
    // SAFETY: the C side writes only after checking that its output has the size and channels of `raster`.
    let decoded = unsafe {
        let pixels = raster.samples_mut().as_mut_ptr();
        rendition_jpeg_decode(bytes.as_ptr(), bytes.len(), size.width, size.height, shrink, channels, pixels)
    };
    if header.channels == Channels::Cmyk {
        // Photoshop stores the inks inverted, and every browser reads them so.
        raster.samples_mut().iter_mut().for_each(|ink| *ink = !*ink);
    }
    (decoded != 0).then_some(raster)
}

/// Takes grey or RGB.
pub fn encode(raster: &Raster, tuning: &Tuning) -> Option<Vec<u8>> {
    let size = raster.size();
    let channels = Some(raster.channels().count()).filter(|&channels| channels <= 3)?;
    // Noise at quality 100 stays under four bytes a sample with any codes. Pages that are not written cost nothing.
    let room = 4 * channels * (size.width as usize + 15) * (size.height as usize + 15) + 4096;
    let mut file = Vec::with_capacity(room);
    let full_chroma = tuning.has_full_chroma();
    let tight = tuning.effort == Effort::Tight;
    // The tight profile's trellis drops about as much detail as two steps of quality.
    let quality = if tight && !full_chroma { tuning.quality + 2 } else { tuning.quality };
    // SAFETY: a raster holds all of its rows. The C side writes at most `room` bytes and returns their number.
    unsafe {
        let length = rendition_jpeg_encode(
            raster.samples().as_ptr(),
            size.width,
            size.height,
            channels as c_int,
            quality.into(),
            full_chroma.into(),
            tight.into(),
            file.as_mut_ptr(),
            room,
        );
        file.set_len(length);
    }
    (!file.is_empty()).then_some(file)
}

pub fn version() -> String {
    // SAFETY: it returns a string literal.
    unsafe { CStr::from_ptr(rendition_jpeg_version()) }.to_string_lossy().into_owned()
}

pub fn has_simd() -> bool {
    rendition_jpeg_has_simd() != 0
}

unsafe extern "C" {
    safe fn rendition_jpeg_version() -> *const c_char;
    safe fn rendition_jpeg_has_simd() -> c_int;
    fn rendition_jpeg_decode(
        file: *const u8,
        length: usize,
        width: u32,
        height: u32,
        shrink: u32,
        channels: c_int,
        pixels: *mut u8,
    ) -> c_int;
    fn rendition_jpeg_encode(
        pixels: *const u8,
        width: u32,
        height: u32,
        channels: c_int,
        quality: c_int,
        full_chroma: c_int,
        tight: c_int,
        file: *mut u8,
        room: usize,
    ) -> usize;
}
