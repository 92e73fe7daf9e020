//! libwebp, one still picture at a time.

#![allow(unsafe_code)]

use libwebp_sys as sys;

use super::stage::{Cel, Disposal, Stage};
use super::{Effort, Header, Raster, Size, Tuning};
use crate::transcode::container;
use crate::transcode::raster::Channels;

/// libwebp compiles its vector code wherever the target's baseline has it.
pub const HAS_SIMD: bool = cfg!(any(target_feature = "sse2", target_feature = "neon"));

pub fn version() -> String {
    // SAFETY: it has no arguments and returns a constant.
    let [_, major, minor, patch] = unsafe { sys::WebPGetEncoderVersion() }.to_be_bytes();
    format!("{major}.{minor}.{patch}")
}

/// Whether it is laid out as an animation, which may have a single frame.
pub fn moves(bytes: &[u8]) -> bool {
    container::webp::frames(bytes).next().is_some()
}

/// Takes a whole file, or the chunks of one frame.
pub fn decode(bytes: &[u8], size: Size, alpha: bool) -> Option<Raster> {
    let (mut width, mut height) = (0, 0);
    // SAFETY: the length is the slice's own.
    let known = unsafe { sys::WebPGetInfo(bytes.as_ptr(), bytes.len(), &mut width, &mut height) };
    if known == 0 || Size::new(width as u32, height as u32) != size {
        return None;
    }
    let mut raster = Raster::blank(size, if alpha { Channels::Rgba } else { Channels::Rgb });
    let stride = raster.stride() as i32;
    let decode_into = if alpha { sys::WebPDecodeRGBAInto } else { sys::WebPDecodeRGBInto };
    let pixels = raster.samples_mut();
    // SAFETY: both lengths are the slices' own, and libwebp checks that the picture fits.
    let decoded = unsafe { decode_into(bytes.as_ptr(), bytes.len(), pixels.as_mut_ptr(), pixels.len(), stride) };
    (!decoded.is_null()).then_some(raster)
}

pub fn play(bytes: &[u8], header: &Header, stage: &mut Stage) -> Option<()> {
    for frame in container::webp::frames(bytes) {
        if frame.left + frame.size.width > header.coded.width || frame.top + frame.size.height > header.coded.height {
            return None;
        }
        stage.show(&Cel {
            raster: decode(frame.chunks, frame.size, true)?,
            left: frame.left,
            top: frame.top,
            blend: frame.blend,
            disposal: if frame.clear { Disposal::Clear } else { Disposal::Keep },
            delay: frame.delay,
        })?;
    }
    Some(())
}

pub fn encode(raster: &Raster, tuning: &Tuning, lossless: bool) -> Option<Vec<u8>> {
    if raster.channels() == Channels::Grey {
        return encode(&raster.to_rgba(), tuning, lossless);
    }
    let tight = tuning.effort == Effort::Tight;
    let mut config = sys::WebPConfig::new().ok()?;
    if lossless {
        // Here the quality is how hard it searches.
        (config.lossless, config.method, config.quality) = if tight { (1, 5, 90.0) } else { (1, 1, 25.0) };
    } else {
        (config.method, config.quality) = (if tight { 6 } else { 2 }, tuning.quality.into());
        config.use_sharp_yuv = tight.into();
    }
    let mut file: Vec<u8> = Vec::new();
    let mut picture = sys::WebPPicture::new().ok()?;
    picture.use_argb = (lossless || tight).into();
    (picture.width, picture.height) = (raster.size().width.try_into().ok()?, raster.size().height.try_into().ok()?);
    picture.writer = Some(append);
    picture.custom_ptr = (&raw mut file).cast();
    let import =
        if raster.channels() == Channels::Rgb { sys::WebPPictureImportRGB } else { sys::WebPPictureImportRGBA };
    let stride = raster.stride().try_into().ok()?;
    // SAFETY: a raster holds all of its rows, `file` outlives the calls, and the picture is freed once.
    let encoded = unsafe {
        let encoded =
            import(&mut picture, raster.samples().as_ptr(), stride) != 0 && sys::WebPEncode(&config, &mut picture) != 0;
        sys::WebPPictureFree(&mut picture);
        encoded
    };
    encoded.then_some(file)
}

unsafe extern "C" fn append(bytes: *const u8, length: usize, picture: *const sys::WebPPicture) -> i32 {
    if length > 0 {
        // SAFETY: libwebp passes `length` readable bytes and the picture from `encode`, which points at its file.
        unsafe {
            (*(*picture).custom_ptr.cast::<Vec<u8>>()).extend_from_slice(std::slice::from_raw_parts(bytes, length))
        };
    }
    1
}
