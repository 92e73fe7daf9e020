//! Wraps libaom, to encode one AV1 picture at a time. It catches its own errors, and reports them
//! as codes.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::{mem, ptr, slice};

use libaom_sys as sys;

use super::yuv::{Chroma, YuvBuffer};
use crate::model::Size;
use crate::transcode::cores;
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::job::Effort;
use crate::transcode::metadata::colour_space::Gamut;

pub fn version() -> String {
    // SAFETY: it returns a string literal.
    unsafe { CStr::from_ptr(sys::aom_codec_version_str()) }
        .to_string_lossy()
        .trim_start_matches('v')
        .to_owned()
}

/// Writes full-range colour with the BT.601 matrix, or alpha if there is no `gamut`. `quantiser`
/// runs from 0, the finest, to 63.
pub fn encode(
    input: &mut YuvBuffer,
    quantiser: u32,
    effort: Effort,
    gamut: Option<Gamut>,
) -> Result<Vec<u8>> {
    const NOT_ENCODED: TranscodeError = TranscodeError::Unsupported("an AV1 picture of this size");
    assert_eq!(input.samples.len(), input.length());
    let Size { width, height } = input.size;
    let format =
        if input.chroma == Chroma::Full { sys::AOM_IMG_FMT_I444 } else { sys::AOM_IMG_FMT_I420 };
    let mut options = vec![
        (c"cpu-used", if effort == Effort::Tight { "6" } else { "9" }.to_owned()),
        (c"tune", if gamut.is_none() { "psnr" } else { "iq" }.to_owned()),
        (c"cq-level", quantiser.to_string()),
    ];
    if let Some(gamut) = gamut {
        let colour = [
            (c"color-primaries", if gamut == Gamut::DisplayP3 { "smpte432" } else { "bt709" }),
            (c"transfer-characteristics", "srgb"),
            (c"matrix-coefficients", "bt601"),
        ];
        options.extend(colour.map(|(name, value)| (name, value.to_owned())));
    }
    let mut codec = AomContext::new();
    let context = &raw mut *codec.0;
    // SAFETY: zero is valid for both C structs. The context is used only once it is initialised,
    // the control takes an int, and the wrapped buffer has the length that libaom works out for
    // this size and format.
    unsafe {
        let check = |code| check(context, code).map_err(TranscodeError::refused("libaom"));
        let mut config: sys::aom_codec_enc_cfg = mem::zeroed();
        check(sys::aom_codec_enc_config_default(
            sys::aom_codec_av1_cx(),
            &mut config,
            sys::AOM_USAGE_ALL_INTRA,
        ))?;
        (config.g_w, config.g_h, config.g_limit) = (width, height, 1);
        // Threads share the rows. Only at the quick speed does that leave the bytes as they are,
        // and tiles would add to them.
        if effort == Effort::Fast {
            config.g_threads = cores::threads_for(input.size) as u32;
        }
        config.g_profile = (input.chroma == Chroma::Full).into();
        config.monochrome = (input.chroma == Chroma::None).into();
        config.rc_end_usage = sys::AOM_Q;
        let abi = sys::AOM_ENCODER_ABI_VERSION as i32;
        check(sys::aom_codec_enc_init_ver(context, sys::aom_codec_av1_cx(), &config, 0, abi))?;
        check(sys::aom_codec_control(context, sys::AV1E_SET_COLOR_RANGE as i32, 1))?;
        for (name, value) in options {
            let value = CString::new(value).map_err(TranscodeError::refused("libaom"))?;
            check(sys::aom_codec_set_option(context, name.as_ptr(), value.as_ptr()))?;
        }
        let mut picture: sys::aom_image = mem::zeroed();
        sys::aom_img_wrap(&mut picture, format, width, height, 1, input.samples.as_mut_ptr())
            .as_ref()
            .ok_or(NOT_ENCODED)?;
        (picture.range, picture.monochrome) = (sys::AOM_CR_FULL_RANGE, config.monochrome as i32);
        check(sys::aom_codec_encode(context, &picture, 0, 1, 0))?;
    }
    // With no frames of lag, the packet is ready at once.
    Some(codec.packets()).filter(|stream| !stream.is_empty()).ok_or(NOT_ENCODED)
}

/// An encoder. It is boxed, so that it stays where libaom initialised it.
struct AomContext(Box<sys::aom_codec_ctx>);

impl AomContext {
    fn new() -> Self {
        // SAFETY: all zeros is libaom's own mark for a context that is not initialised.
        Self(Box::new(unsafe { mem::zeroed() }))
    }

    /// Collects what an encoder has written.
    fn packets(&mut self) -> Vec<u8> {
        let (mut stream, mut cursor) = (Vec::new(), ptr::null());
        while let Some(packet) =
            // SAFETY: a packet stays valid until the next call on the context.
            unsafe { sys::aom_codec_get_cx_data(&mut *self.0, &mut cursor).as_ref() }
        {
            if packet.kind == sys::AOM_CODEC_CX_FRAME_PKT {
                // SAFETY: its kind says that the union holds a frame.
                stream.extend(unsafe {
                    slice::from_raw_parts(packet.data.frame.buf.cast::<u8>(), packet.data.frame.sz)
                });
            }
        }
        stream
    }
}

impl Drop for AomContext {
    fn drop(&mut self) {
        // SAFETY: it does nothing to a context that is not initialised.
        unsafe { sys::aom_codec_destroy(&mut *self.0) };
    }
}

/// Turns a failed call's code into libaom's words for it, with any detail that the context holds.
///
/// # Safety
///
/// `context` must point at a context, which need not be initialised.
unsafe fn check(
    context: *const sys::aom_codec_ctx,
    code: sys::aom_codec_err_t,
) -> Result<(), String> {
    if code == sys::AOM_CODEC_OK {
        return Ok(());
    }
    // SAFETY: each call returns null or a string that lasts until the next call on the context.
    let parts = unsafe {
        [sys::aom_codec_err_to_string(code), sys::aom_codec_error_detail(context)]
            .map(|text| (!text.is_null()).then(|| CStr::from_ptr(text).to_string_lossy()))
    };
    Err(parts.into_iter().flatten().collect::<Vec<_>>().join(": "))
}
