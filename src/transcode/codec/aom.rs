//! libaom, one AV1 picture at a time. It catches its own errors, and reports them as return codes.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_uint};
use std::{mem, ptr, slice};

use libaom_sys as sys;

use super::yuv::{Plane, Planes};
use super::{Effort, Size};

/// Three 8-bit planes in one buffer, as `aom_img_wrap` lays them out.
pub struct Input {
    pub size: Size,
    pub chroma: Chroma,
    pub samples: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Chroma {
    None,
    Half,
    Full,
}

impl Input {
    pub fn blank(size: Size, chroma: Chroma) -> Self {
        let mut input = Self { size, chroma, samples: Vec::new() };
        input.samples = vec![128; input.length()];
        input
    }

    /// The size of the luma plane. It is rounded up to whole chroma samples.
    pub fn padded(&self) -> (usize, usize) {
        let unit = if self.chroma == Chroma::Full { 1 } else { 2 };
        ((self.size.width as usize).next_multiple_of(unit), (self.size.height as usize).next_multiple_of(unit))
    }

    fn length(&self) -> usize {
        let (width, height) = self.padded();
        width * height * if self.chroma == Chroma::Full { 6 } else { 3 } / 2
    }
}

pub fn version() -> String {
    // SAFETY: it returns a string literal.
    unsafe { CStr::from_ptr(sys::aom_codec_version_str()) }.to_string_lossy().trim_start_matches('v').to_owned()
}

/// Lends `take` the planes, unless the stream is damaged or its picture is not of this size.
pub fn decode<T>(stream: &[u8], size: Size, take: impl FnOnce(&Planes) -> T) -> Option<T> {
    let config = sys::aom_codec_dec_cfg { threads: 1, w: 0, h: 0, allow_lowbitdepth: 1 };
    let most_pixels = c_uint::try_from(size.pixels()).ok()?;
    let mut codec = Codec::new();
    // SAFETY: the context is used only once it is initialised, the control takes an unsigned int, and the
    // picture belongs to the context, which outlives this function's use of it.
    let picture = unsafe {
        let abi = sys::AOM_DECODER_ABI_VERSION as i32;
        check(sys::aom_codec_dec_init_ver(&mut *codec.0, sys::aom_codec_av1_dx(), &config, 0, abi))?;
        check(sys::aom_codec_control(&mut *codec.0, sys::AOMD_SET_FRAME_SIZE_LIMIT as i32, most_pixels))?;
        check(sys::aom_codec_decode(&mut *codec.0, stream.as_ptr(), stream.len(), ptr::null_mut()))?;
        sys::aom_codec_get_frame(&mut *codec.0, &mut ptr::null()).as_ref()?
    };
    if Size::new(picture.d_w, picture.d_h) != size {
        return None;
    }
    let wide = picture.fmt & sys::AOM_IMG_FMT_HIGHBITDEPTH != 0;
    let shift = (picture.x_chroma_shift, picture.y_chroma_shift);
    let plane = |index: usize, (x_shift, y_shift): (u32, u32)| {
        let (width, height) = (size.width.div_ceil(1 << x_shift) as usize, size.height.div_ceil(1 << y_shift) as usize);
        let stride = usize::try_from(picture.stride[index]).ok().filter(|_| !picture.planes[index].is_null())?;
        // SAFETY: the plane has `height` rows of `width` samples, `stride` bytes apart.
        let bytes =
            unsafe { slice::from_raw_parts(picture.planes[index], (height - 1) * stride + (width << u8::from(wide))) };
        Some(Plane { bytes, stride, width, height, wide })
    };
    Some(take(&Planes {
        luma: plane(0, (0, 0))?,
        chroma: if picture.monochrome == 0 { Some([plane(1, shift)?, plane(2, shift)?]) } else { None },
        depth: picture.bit_depth,
        primaries: picture.cp as u8,
        transfer: picture.tc as u8,
        matrix: picture.mc as u8,
        full_range: picture.range == sys::AOM_CR_FULL_RANGE,
    }))
}

/// Writes full-range sRGB with the BT.601 matrix. `quantiser` runs from 0, the finest, to 63.
pub fn encode(input: &mut Input, quantiser: u32, effort: Effort, is_alpha: bool) -> Option<Vec<u8>> {
    assert_eq!(input.samples.len(), input.length());
    let Size { width, height } = input.size;
    let format = if input.chroma == Chroma::Full { sys::AOM_IMG_FMT_I444 } else { sys::AOM_IMG_FMT_I420 };
    let mut options = vec![
        ("cpu-used", if effort == Effort::Tight { "6" } else { "9" }.to_owned()),
        ("tune", if is_alpha { "psnr" } else { "iq" }.to_owned()),
        ("cq-level", quantiser.to_string()),
    ];
    if !is_alpha {
        let colour =
            [("color-primaries", "bt709"), ("transfer-characteristics", "srgb"), ("matrix-coefficients", "bt601")];
        options.extend(colour.map(|(name, value)| (name, value.to_owned())));
    }
    let mut codec = Codec::new();
    // SAFETY: zero is valid for both C structs. The context is used only once it is initialised, the control
    // takes an int, and the wrapped buffer has the length that libaom works out for this size and format.
    unsafe {
        let mut config: sys::aom_codec_enc_cfg = mem::zeroed();
        check(sys::aom_codec_enc_config_default(sys::aom_codec_av1_cx(), &mut config, sys::AOM_USAGE_ALL_INTRA))?;
        (config.g_w, config.g_h, config.g_limit, config.g_threads) = (width, height, 1, 1);
        config.g_profile = (input.chroma == Chroma::Full).into();
        config.monochrome = (input.chroma == Chroma::None).into();
        config.rc_end_usage = sys::AOM_Q;
        let abi = sys::AOM_ENCODER_ABI_VERSION as i32;
        check(sys::aom_codec_enc_init_ver(&mut *codec.0, sys::aom_codec_av1_cx(), &config, 0, abi))?;
        check(sys::aom_codec_control(&mut *codec.0, sys::AV1E_SET_COLOR_RANGE as i32, 1))?;
        for (name, value) in options {
            let (name, value) = (CString::new(name).ok()?, CString::new(value).ok()?);
            check(sys::aom_codec_set_option(&mut *codec.0, name.as_ptr(), value.as_ptr()))?;
        }
        let mut picture: sys::aom_image = mem::zeroed();
        sys::aom_img_wrap(&mut picture, format, width, height, 1, input.samples.as_mut_ptr()).as_ref()?;
        (picture.range, picture.monochrome) = (sys::AOM_CR_FULL_RANGE, config.monochrome as i32);
        check(sys::aom_codec_encode(&mut *codec.0, &picture, 0, 1, 0))?;
    }
    // With no frames of lag, the packet is ready at once.
    Some(codec.packets()).filter(|stream| !stream.is_empty())
}

/// Boxed, so that it stays where libaom initialised it.
struct Codec(Box<sys::aom_codec_ctx>);

impl Codec {
    fn new() -> Self {
        // SAFETY: all zeros is libaom's own mark for a context that is not initialised.
        Self(Box::new(unsafe { mem::zeroed() }))
    }

    fn packets(&mut self) -> Vec<u8> {
        let (mut stream, mut cursor) = (Vec::new(), ptr::null());
        // SAFETY: a packet stays valid until the next call on the context.
        while let Some(packet) = unsafe { sys::aom_codec_get_cx_data(&mut *self.0, &mut cursor).as_ref() } {
            if packet.kind == sys::AOM_CODEC_CX_FRAME_PKT {
                // SAFETY: its kind says that the union holds a frame.
                stream
                    .extend(unsafe { slice::from_raw_parts(packet.data.frame.buf.cast::<u8>(), packet.data.frame.sz) });
            }
        }
        stream
    }
}

impl Drop for Codec {
    fn drop(&mut self) {
        // SAFETY: it does nothing to a context that is not initialised.
        unsafe { sys::aom_codec_destroy(&mut *self.0) };
    }
}

fn check(code: sys::aom_codec_err_t) -> Option<()> {
    (code == sys::AOM_CODEC_OK).then_some(())
}
