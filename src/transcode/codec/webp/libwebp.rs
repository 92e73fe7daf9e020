//! Wraps libwebp, for one still picture at a time.

#![allow(unsafe_code)]

use libwebp_sys as sys;

use crate::model::Size;
use crate::transcode::codec::common::WRONG_SIZE;
use crate::transcode::cores;
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::job::Effort;
use crate::transcode::raster::{Channels, Raster};

/// libwebp compiles its vector code wherever the target's baseline has it.
pub const HAS_SIMD: bool = cfg!(any(target_feature = "sse2", target_feature = "neon"));

/// The library refuses to set up its structs only if it is another version than its bindings.
const WRONG_VERSION: TranscodeError = TranscodeError::Unsupported("this version of libwebp");

/// Which of WebP's two codecs to use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    Lossless,
    /// It holds the quality, up to 100.
    Lossy(u8),
}

pub fn version() -> String {
    // SAFETY: it has no arguments and returns a constant.
    let [_, major, minor, patch] = unsafe { sys::WebPGetEncoderVersion() }.to_be_bytes();
    format!("{major}.{minor}.{patch}")
}

/// Decodes a whole file, or the chunks of one frame, whose picture must be of `size`.
pub fn decode(bytes: &[u8], size: Size, alpha: bool) -> Result<Raster> {
    let check = |status| match status {
        sys::VP8StatusCode::VP8_STATUS_OK => Ok(()),
        _ => Err(TranscodeError::Decoder { library: "libwebp", message: format!("{status:?}") }),
    };
    let mut config = sys::WebPDecoderConfig::new().map_err(|()| WRONG_VERSION)?;
    // SAFETY: the length is the slice's own.
    check(unsafe { sys::WebPGetFeatures(bytes.as_ptr(), bytes.len(), &mut config.input) })?;
    if Size::new(config.input.width as u32, config.input.height as u32) != size {
        return Err(WRONG_SIZE);
    }
    let mut raster = Raster::blank(size, if alpha { Channels::Rgba } else { Channels::Rgb });
    let (stride, pixels) = (raster.stride() as i32, raster.samples_mut());
    config.output.colorspace =
        if alpha { sys::WEBP_CSP_MODE::MODE_RGBA } else { sys::WEBP_CSP_MODE::MODE_RGB };
    config.output.is_external_memory = 1;
    config.output.u.RGBA =
        sys::WebPRGBABuffer { rgba: pixels.as_mut_ptr(), stride, size: pixels.len() };
    // SAFETY: both lengths are the slices' own, and libwebp checks that the picture fits. The
    // output is our memory, so there is nothing of the library's to free.
    check(unsafe { sys::WebPDecode(bytes.as_ptr(), bytes.len(), &mut config) })?;
    Ok(raster)
}

/// Returns a whole file with no metadata.
pub fn encode(raster: &Raster, compression: Compression, effort: Effort) -> Result<Vec<u8>> {
    if raster.channels() == Channels::Grey {
        return encode(&raster.to_rgba(), compression, effort);
    }
    let tight = effort == Effort::Tight;
    let mut config = sys::WebPConfig::new().map_err(|()| WRONG_VERSION)?;
    match compression {
        // Here the quality is how hard it searches.
        Compression::Lossless => {
            (config.lossless, config.method, config.quality) =
                if tight { (1, 5, 90.0) } else { (1, 1, 25.0) };
        }
        Compression::Lossy(quality) => {
            (config.method, config.quality) = (if tight { 6 } else { 2 }, quality.into());
            config.use_sharp_yuv = tight.into();
        }
    }
    // Its second thread shares the analysis, and encodes any alpha.
    config.thread_level =
        (compression != Compression::Lossless && cores::threads_for(raster.size()) > 1).into();
    let mut file: Vec<u8> = Vec::new();
    let mut picture = sys::WebPPicture::new().map_err(|()| WRONG_VERSION)?;
    // Without this, importing converts straight to YUV, which is faster but rules out sharp YUV.
    picture.use_argb = (compression == Compression::Lossless || tight).into();
    let refused = TranscodeError::refused("libwebp");
    picture.width = raster.size().width.try_into().map_err(&refused)?;
    picture.height = raster.size().height.try_into().map_err(&refused)?;
    picture.writer = Some(append);
    picture.custom_ptr = (&raw mut file).cast();
    let import = if raster.channels() == Channels::Rgb {
        sys::WebPPictureImportRGB
    } else {
        sys::WebPPictureImportRGBA
    };
    let stride = raster.stride().try_into().map_err(&refused)?;
    // SAFETY: a raster holds all of its rows, `file` outlives the calls, and the picture is freed
    // once.
    let encoded = unsafe {
        let encoded = import(&mut picture, raster.samples().as_ptr(), stride) != 0
            && sys::WebPEncode(&config, &mut picture) != 0;
        sys::WebPPictureFree(&mut picture);
        encoded
    };
    if encoded {
        Ok(file)
    } else {
        Err(TranscodeError::Refused {
            library: "libwebp",
            message: format!("{:?}", picture.error_code),
        })
    }
}

/// Takes each piece of the file as libwebp writes it.
unsafe extern "C" fn append(
    bytes: *const u8,
    length: usize,
    picture: *const sys::WebPPicture,
) -> i32 {
    if length > 0 {
        // SAFETY: libwebp passes `length` readable bytes and the picture from `encode`, which
        // points at its file.
        unsafe {
            (*(*picture).custom_ptr.cast::<Vec<u8>>())
                .extend_from_slice(std::slice::from_raw_parts(bytes, length))
        };
    }
    1
}
