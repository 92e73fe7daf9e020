//! Wraps rav1d, the Rust port of dav1d, which has only that library's C interface.

#![allow(unsafe_code)]

use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::{io, slice};

use rav1d::Dav1dResult;
use rav1d::include::dav1d::data::Dav1dData;
use rav1d::include::dav1d::dav1d::{DAV1D_INLOOPFILTER_DEBLOCK, Dav1dContext, Dav1dSettings};
use rav1d::include::dav1d::headers::{
    DAV1D_PIXEL_LAYOUT_I400, DAV1D_PIXEL_LAYOUT_I420, DAV1D_PIXEL_LAYOUT_I444,
};
use rav1d::include::dav1d::picture::Dav1dPicture;
use rav1d::src::lib as sys;

use crate::model::Size;
use crate::transcode::codec::common::WRONG_SIZE;
use crate::transcode::codec::heif::planes::{Plane, Planes};
use crate::transcode::cores;
use crate::transcode::error::{Result, TranscodeError};

const NO_PICTURE: TranscodeError = TranscodeError::Malformed("an AV1 stream holds no picture");

/// Decodes AV1 pictures of one size, one after the other.
pub struct Decoder {
    context: Option<Dav1dContext>,
    size: Size,
}

impl Decoder {
    /// With one frame in flight, rav1d 1.1 aborts the process at a damaged tile. With two it
    /// returns an error, but needs two threads and up to half as much CPU again.
    pub fn new(size: Size) -> Result<Self> {
        Self::open(size, |settings| {
            (settings.n_threads, settings.max_frame_delay) = (settings.n_threads.max(2), 2);
        })
    }

    /// Takes the quick way, for a version that a node has made and that is about to be reduced.
    /// Only deblocking is applied, since reducing hides the ringing that the other filters remove.
    pub fn for_reducing_version(size: Size) -> Result<Self> {
        Self::open(size, |settings| {
            settings.max_frame_delay = 1;
            settings.inloop_filters = DAV1D_INLOOPFILTER_DEBLOCK;
        })
    }

    fn open(size: Size, configure: impl FnOnce(&mut Dav1dSettings)) -> Result<Self> {
        let mut settings = MaybeUninit::<Dav1dSettings>::uninit();
        // SAFETY: the call writes every field.
        let mut settings = unsafe {
            sys::dav1d_default_settings(NonNull::from(&mut settings).cast());
            settings.assume_init()
        };
        (settings.n_threads, settings.all_layers) = (cores::threads_for(size) as i32, 0);
        configure(&mut settings);
        settings.frame_size_limit = size.pixels().try_into().map_err(|_| WRONG_SIZE)?;
        // SAFETY: a logger of zeros has no callback, and so prints nothing.
        settings.logger = unsafe { std::mem::zeroed() };
        let mut context = None;
        // SAFETY: both pointers come from references.
        check(unsafe { sys::dav1d_open(pointer(&mut context), pointer(&mut settings)) })?;
        Ok(Self { context, size })
    }

    /// Decodes one temporal unit, and lends its planes to `take`.
    pub fn decode(&mut self, unit: &[u8], take: impl FnOnce(&Planes) -> Result<()>) -> Result<()> {
        let (mut input, mut picture) = (Input::copy_of(unit)?, Picture::default());
        // SAFETY: the context is open, and both pointers come from references.
        unsafe {
            check(sys::dav1d_send_data(self.context, pointer(&mut input.0)))?;
            let mut get = || sys::dav1d_get_picture(self.context, pointer(&mut picture.0));
            // Only a second call waits for a frame that is in flight.
            let first = get();
            check(if first.0 == -libc::EAGAIN { get() } else { first })?;
        }
        take(&picture.planes(self.size)?)
    }
}

impl Drop for Decoder {
    fn drop(&mut self) {
        // SAFETY: the context is open, and is not used again.
        unsafe { sys::dav1d_close(pointer(&mut self.context)) };
    }
}

/// Coded bytes, in a buffer that the decoder may hold on to.
struct Input(Dav1dData);

impl Input {
    fn copy_of(bytes: &[u8]) -> Result<Self> {
        let mut input = Self(Dav1dData::default());
        // SAFETY: the pointer comes from a reference.
        let buffer = unsafe { sys::dav1d_data_create(pointer(&mut input.0), bytes.len()) };
        if buffer.is_null() || bytes.is_empty() {
            return Err(NO_PICTURE);
        }
        // SAFETY: the buffer was just made with this length.
        unsafe { buffer.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        Ok(input)
    }
}

impl Drop for Input {
    fn drop(&mut self) {
        // SAFETY: it releases whatever the decoder has not taken.
        unsafe { sys::dav1d_data_unref(pointer(&mut self.0)) };
    }
}

#[derive(Default)]
struct Picture(Dav1dPicture);

impl Picture {
    /// Returns the planes of a picture, which must be of `size`.
    fn planes(&self, size: Size) -> Result<Planes<'_>> {
        let Self(picture) = self;
        if Size::new(picture.p.w as u32, picture.p.h as u32) != size {
            return Err(WRONG_SIZE);
        }
        // SAFETY: the picture holds a reference to its sequence header.
        let sequence = unsafe { picture.seq_hdr.ok_or(NO_PICTURE)?.as_ref() };
        let (layout, wide) = (picture.p.layout, picture.p.bpc > 8);
        let step = (
            if layout == DAV1D_PIXEL_LAYOUT_I444 { 1 } else { 2 },
            if layout == DAV1D_PIXEL_LAYOUT_I420 { 2 } else { 1 },
        );
        let plane = |index: usize, (x_step, y_step): (u32, u32)| {
            let width = size.width.div_ceil(x_step) as usize;
            let height = size.height.div_ceil(y_step) as usize;
            let stride = usize::try_from(picture.stride[index.min(1)]).map_err(|_| NO_PICTURE)?;
            let start = picture.data[index].ok_or(NO_PICTURE)?.as_ptr().cast();
            let length = (height - 1) * stride + (width << u8::from(wide));
            // SAFETY: the plane has `height` rows of `width` samples, `stride` bytes apart.
            let bytes = unsafe { slice::from_raw_parts(start, length) };
            Result::<_>::Ok(Plane { bytes, stride, width, height, wide })
        };
        Ok(Planes {
            luma: plane(0, (1, 1))?,
            chroma: match layout {
                DAV1D_PIXEL_LAYOUT_I400 => None,
                _ => Some([plane(1, step)?, plane(2, step)?]),
            },
            depth: picture.p.bpc as u32,
            primaries: sequence.pri as u8,
            transfer: sequence.trc as u8,
            matrix: sequence.mtrx as u8,
            full_range: sequence.color_range != 0,
        })
    }
}

impl Drop for Picture {
    fn drop(&mut self) {
        // SAFETY: it does nothing to a picture that was never filled.
        unsafe { sys::dav1d_picture_unref(pointer(&mut self.0)) };
    }
}

fn pointer<T>(value: &mut T) -> Option<NonNull<T>> {
    Some(NonNull::from(value))
}

/// A failure is an `errno` value, negated.
fn check(Dav1dResult(code): Dav1dResult) -> Result<()> {
    match code {
        0 => Ok(()),
        _ => Err(TranscodeError::decoder("rav1d")(io::Error::from_raw_os_error(-code))),
    }
}
