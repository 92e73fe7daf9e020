//! Wraps mozjpeg, through the calls in `libjpeg.c`.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::{iter, ptr};

use bytes::Bytes;
// Links the library that the C file calls.
use mozjpeg_sys as _;

use super::entropy::ScanDecoder;
use crate::transcode::codec::common::{Decoded, EncodeOptions, ImageHeader};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::job::Effort;
use crate::transcode::raster::{Channels, Raster};
use crate::transcode::scratch;

/// Where the C side writes why a call failed. The length is its `MESSAGE_LENGTH`.
type MessageBuffer = [u8; 200];

/// Decodes at one `shrink`th of the size, by dropping the higher frequencies of each block.
pub fn decode(bytes: &[u8], header: &ImageHeader, shrink: u32) -> Result<Decoded> {
    decode_arriving(bytes, &mut iter::empty(), header, shrink)
}

/// The rest of a file that is still arriving, and the piece that libjpeg is reading.
struct Arrival<'a> {
    rest: &'a mut dyn Iterator<Item = Bytes>,
    piece: Bytes,
}

/// Waits for the next piece, points `start` at it and returns its length, or zero at the end.
extern "C" fn next_piece(arrival: *mut c_void, start: &mut *const u8) -> usize {
    // SAFETY: the C side passes back the pointer that it was given, during the same call.
    let Arrival { rest, piece } = unsafe { &mut *arrival.cast::<Arrival>() };
    *piece = rest.find(|piece| !piece.is_empty()).unwrap_or_default();
    *start = piece.as_ptr();
    piece.len()
}

/// Decodes a file that starts with `bytes`, and takes the pieces of the `rest` as it needs them.
pub fn decode_arriving(
    bytes: &[u8],
    rest: &mut dyn Iterator<Item = Bytes>,
    header: &ImageHeader,
    shrink: u32,
) -> Result<Decoded> {
    decode_with(bytes, rest, header, shrink, Some(&mut ScanDecoder::new()))
}

/// Without `scans`, libjpeg decodes the Huffman coding itself, which is what ours is tested by.
pub(super) fn decode_with(
    bytes: &[u8],
    rest: &mut dyn Iterator<Item = Bytes>,
    header: &ImageHeader,
    shrink: u32,
    scans: Option<&mut ScanDecoder>,
) -> Result<Decoded> {
    let mut arrival = Arrival { rest, piece: Bytes::new() };
    let (shrunk, mut message) = (header.shrunk_size(shrink), [0; _]);
    // The C side succeeds only once it has written every row.
    let samples = scratch::dirty_buffer(shrunk.pixels() as usize * header.channels.count());
    let mut raster = Raster::new(shrunk, header.channels, samples);
    assert!(header.shrinks);
    let (size, channels) = (header.coded, header.channels.count() as c_int);
    // SAFETY: the C side writes only after checking that its output has the size and channels of
    // `raster`.
    let decoded = unsafe {
        let pixels = raster.samples_mut().as_mut_ptr();
        rendition_jpeg_decode(
            bytes.as_ptr(),
            bytes.len(),
            next_piece,
            (&raw mut arrival).cast(),
            size.width,
            size.height,
            shrink,
            channels,
            scans.map_or(ptr::null_mut(), ptr::from_mut).cast(),
            pixels,
            &mut message,
        )
    };
    if decoded == 0 {
        return Err(TranscodeError::Decoder { library: "libjpeg", message: text(&message) });
    }
    if header.channels == Channels::Cmyk {
        // Photoshop stores the inks inverted, and every browser reads them so.
        raster.samples_mut().iter_mut().for_each(|ink| *ink = !*ink);
    }
    Ok(Decoded { shrink, ..Decoded::new(raster, header) })
}

/// Writes a grey or RGB picture, with no metadata.
pub fn encode(raster: &Raster, options: &EncodeOptions) -> Result<Vec<u8>> {
    let size = raster.size();
    let (channels, mut message) = (raster.channels().count(), [0; _]);
    if channels > 3 {
        return Err(TranscodeError::Unsupported("a JPEG with alpha"));
    }
    // Noise at quality 100 stays under four bytes a sample with any codes. Pages that are not
    // written cost nothing.
    let room = 4 * channels * (size.width as usize + 15) * (size.height as usize + 15) + 4096;
    let mut file = Vec::with_capacity(room);
    let full_chroma = options.has_full_chroma();
    let tight = options.effort == Effort::Tight;
    // The tight profile's trellis drops about as much detail as two steps of quality.
    let quality = if tight && !full_chroma { options.quality + 2 } else { options.quality };
    // SAFETY: a raster holds all of its rows. The C side writes at most `room` bytes and returns
    // their number.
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
            &mut message,
        );
        file.set_len(length);
    }
    if file.is_empty() {
        Err(TranscodeError::Refused { library: "libjpeg", message: text(&message) })
    } else {
        Ok(file)
    }
}

pub fn version() -> String {
    // SAFETY: it returns a string literal.
    unsafe { CStr::from_ptr(rendition_jpeg_version()) }.to_string_lossy().into_owned()
}

pub fn has_simd() -> bool {
    rendition_jpeg_has_simd() != 0
}

/// Reads the message that the C side left.
fn text(message: &MessageBuffer) -> String {
    CStr::from_bytes_until_nul(message).unwrap_or_default().to_string_lossy().into_owned()
}

unsafe extern "C" {
    safe fn rendition_jpeg_version() -> *const c_char;
    safe fn rendition_jpeg_has_simd() -> c_int;
    /// Returns zero on failure, and then fills `message`.
    fn rendition_jpeg_decode(
        file: *const u8,
        length: usize,
        next: extern "C" fn(*mut c_void, &mut *const u8) -> usize,
        state: *mut c_void,
        width: u32,
        height: u32,
        shrink: u32,
        channels: c_int,
        scans: *mut c_void,
        pixels: *mut u8,
        message: &mut MessageBuffer,
    ) -> c_int;
    /// Returns the file's length, or zero on failure, and then fills `message`.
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
        message: &mut MessageBuffer,
    ) -> usize;
}
