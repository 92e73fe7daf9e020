//! Reads a JPEG XL codestream, with the `jxl` crate, which also composes an animation's frames.

use jxl::api::{
    AlphaMode, Endianness, Event, ExtraChannel, JxlBasicInfo, JxlColorEncoding, JxlColorProfile,
    JxlColorType, JxlDataFormat, JxlDecoder, JxlDecoderOptions, JxlOutputBuffer, JxlPixelFormat,
    JxlPrimaries, JxlTransferFunction, JxlWhitePoint, ProfileLevel,
};

use crate::model::Size;
use crate::transcode::codec::common::{Decoded, ImageHeader, Subframe, Subframes, WRONG_SIZE};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::metadata::colour_space::{ColourSpace, Gamut};
use crate::transcode::metadata::orientation::Orientation;
use crate::transcode::ops::colour;
use crate::transcode::raster::{Channels, Raster};

/// This bounds the crate's list of frames, whatever the limit is set to.
const MOST_FRAMES: u32 = 1 << 14;

/// The brightness that a file states for its white unless it is HDR.
const USUAL_NITS: f32 = 255.0;

/// A decoder that has read the file's header, and the bytes that it has yet to read.
struct Reader<'a> {
    decoder: JxlDecoder,
    rest: &'a [u8],
    info: JxlBasicInfo,
    profile: JxlColorProfile,
}

/// Reads the header of the file and of each frame, and checks that the frames are all there.
pub fn read_header(bytes: &[u8], header: &mut ImageHeader) -> Result<()> {
    let mut reader = Reader::open(bytes, None)?;
    let Reader { info, profile, .. } = &reader;
    let has = |kind| info.extra_channels.iter().any(|channel| channel.ec_type == kind);
    header.coded = reader.size();
    header.orientation = Orientation::from_exif(info.orientation as u32);
    header.alpha = has(ExtraChannel::Alpha);
    header.channels = match profile.channels() {
        1 => Channels::Grey,
        _ if profile.is_cmyk() && has(ExtraChannel::Black) => Channels::Cmyk,
        _ => Channels::Rgb,
    };
    header.space = colour_space(profile);
    if reader.gives_linear_light() {
        let is_wide = colour::is_wide(&header.space, header.channels);
        header.space = if is_wide { Gamut::DisplayP3 } else { Gamut::Srgb }.space();
    }
    header.deep = info.bit_depth.bits_per_sample() > 8
        || matches!(header.space, ColourSpace::Cicp { transfer: 8 | 16 | 18, .. });
    // A lossy encoder has a colour space of its own.
    header.lossless = info.uses_original_profile;
    header.plays = info.animation.as_ref().map_or(1, |animation| animation.num_loops);
    // The crate holds each channel as floats, and keeps up to four earlier frames of an animation.
    let copies = if info.animation.is_some() { 6 } else { 2 };
    let output = if reader.gives_linear_light() { 16 } else { 8 * u64::from(header.deep) };
    header.bytes_per_pixel = copies * 4 * (3 + info.extra_channels.len() as u64) + output;
    header.nanos_per_pixel = if header.lossless { 100 } else { 30 };

    while reader.next_event(None)? != (Event::FrameComplete { has_more_frames: false }) {
        header.frames = reader.decoder.scanned_frames().len().max(1) as u32;
        if header.frames > MOST_FRAMES {
            return Err(TranscodeError::Unsupported("an animation of so many frames"));
        }
    }
    header.frames = reader.decoder.scanned_frames().len() as u32;
    header.animated = header.frames > 1;
    if header.channels == Channels::Cmyk && (header.alpha || header.animated) {
        return Err(TranscodeError::Unsupported("a CMYK JPEG XL with alpha or frames"));
    }
    Ok(())
}

/// Decodes a still picture. Deep samples are converted here, before they are narrowed.
pub fn still(bytes: &[u8], header: &ImageHeader, _shrink: u32) -> Result<Decoded> {
    let mut reader = Reader::open(bytes, Some(header.coded))?;
    let channels = if header.alpha { Channels::Rgba } else { header.channels };
    if header.deep && channels != Channels::Cmyk && !reader.gives_linear_light() {
        let format = JxlDataFormat::U16 { endianness: Endianness::native(), bit_depth: 16 };
        let (samples, _) = reader.next_samples::<u16>(channels, format)?;
        drop(reader);
        return Ok(Decoded::from_deep(header.coded, channels, &samples, &header.space));
    }
    Ok(Decoded::new(reader.next_frame(channels, header)?.0, header))
}

/// Decodes an animation's frames in turn.
pub fn subframes<'a>(bytes: &'a [u8], header: &'a ImageHeader) -> Result<Subframes<'a>> {
    let mut reader = Reader::open(bytes, Some(header.coded))?;
    Ok(Box::new(std::iter::repeat_with(move || {
        let (raster, delay) = reader.next_frame(Channels::Rgba, header)?;
        Ok(Subframe::whole(raster, delay))
    })))
}

impl<'a> Reader<'a> {
    /// Reads the file's header. Without the `size` of the pixels to decode, frames are skipped.
    fn open(mut rest: &'a [u8], size: Option<Size>) -> Result<Self> {
        let mut options = JxlDecoderOptions::default();
        // Only the result is turned upright, which is cheaper.
        options.adjust_orientation = false;
        options.alpha_mode = AlphaMode::Unpremultiplied;
        options.max_profile_level = ProfileLevel::Main10;
        options.scan_frames_only = size.is_none();
        // A frame may be larger than the picture by which the limits were judged, but not by much.
        options.sample_limit =
            size.map(|size| (size.pixels() as usize).saturating_mul(16).max(1 << 24));
        let mut decoder = JxlDecoder::new(options);
        decoder.process(&mut rest, None, None).map_err(TranscodeError::decoder("jxl"))?;
        let (Some(info), Some(profile)) =
            (decoder.basic_info().cloned(), decoder.embedded_color_profile().cloned())
        else {
            return Err(TranscodeError::Truncated);
        };
        let reader = Self { decoder, rest, info, profile };
        if size.is_some_and(|size| size != reader.size()) { Err(WRONG_SIZE) } else { Ok(reader) }
    }

    fn size(&self) -> Size {
        let side = |side: usize| side.try_into().unwrap_or(u32::MAX);
        Size::new(side(self.info.size.0), side(self.info.size.1))
    }

    /// Returns whether the crate cannot convert a lossy picture back to its profile. It then gives
    /// light in sRGB's primaries, and only floats keep the colours that lie outside them.
    fn gives_linear_light(&self) -> bool {
        !self.info.uses_original_profile && !self.profile.can_output_to()
    }

    fn next_event(&mut self, buffers: Option<&mut [JxlOutputBuffer]>) -> Result<Event> {
        match self.decoder.process(&mut self.rest, buffers, None) {
            Ok(Event::NeedMoreInput { .. } | Event::Complete) => Err(TranscodeError::Truncated),
            event => event.map_err(TranscodeError::decoder("jxl")),
        }
    }

    /// Returns the next frame in the header's colour space, and its delay in milliseconds.
    fn next_frame(&mut self, channels: Channels, header: &ImageHeader) -> Result<(Raster, u32)> {
        if !self.gives_linear_light() {
            let (mut samples, delay) =
                self.next_samples::<u8>(channels, JxlDataFormat::U8 { bit_depth: 8 })?;
            if channels == Channels::Cmyk {
                // The file has zero for full ink.
                samples.iter_mut().for_each(|sample| *sample = !*sample);
            }
            return Ok((Raster::new(header.coded, channels, samples), delay));
        }
        let (lights, delay) = self.next_samples::<f32>(Channels::Rgba, JxlDataFormat::f32())?;
        let nits = Some(self.info.tone_mapping.intensity_target).filter(|&nits| nits > USUAL_NITS);
        let gamut = if header.space == ColourSpace::Srgb { Gamut::Srgb } else { Gamut::DisplayP3 };
        let mut raster = Raster::blank(
            header.coded,
            if channels == Channels::Cmyk { Channels::Rgb } else { channels },
        );
        let count = raster.channels().count();
        let pixels = raster.samples_mut().chunks_exact_mut(count);
        for (pixel, &[red, green, blue, alpha]) in pixels.zip(lights.as_chunks().0) {
            let [red, green, blue] = colour::from_linear([red, green, blue], nits, gamut);
            pixel.copy_from_slice(&[red, green, blue, (alpha * 255.0 + 0.5) as u8][..count]);
        }
        Ok((raster, delay))
    }

    /// Decodes the next frame to samples of `format`, which must be that of `T`.
    fn next_samples<T: bytemuck::Pod>(
        &mut self,
        channels: Channels,
        format: JxlDataFormat,
    ) -> Result<(Vec<T>, u32)> {
        let pixel_format = JxlPixelFormat {
            color_type: match channels {
                Channels::Grey => JxlColorType::Grayscale,
                Channels::Rgb => JxlColorType::Rgb,
                Channels::Rgba => JxlColorType::Rgba,
                Channels::Cmyk => JxlColorType::Cmyk,
            },
            color_data_format: Some(format),
            extra_channel_format: vec![None; self.info.extra_channels.len()],
        };
        self.decoder.set_pixel_format(pixel_format).map_err(TranscodeError::decoder("jxl"))?;
        while self.next_event(None)? != Event::FrameHeader {}
        let millis = self.decoder.frame_header().and_then(|frame| frame.duration);
        let (width, height) = self.info.size;
        let mut samples = vec![T::zeroed(); width * height * channels.count()];
        let row = width * channels.count() * size_of::<T>();
        let buffer = JxlOutputBuffer::new(bytemuck::cast_slice_mut(&mut samples), height, row);
        self.next_event(Some(&mut [buffer]))?;
        Ok((samples, millis.unwrap_or(0.0).round() as u32))
    }
}

/// Gives code points for the spaces that have them, and else the profile that the crate has or
/// writes.
fn colour_space(profile: &JxlColorProfile) -> ColourSpace {
    let primaries = match profile {
        JxlColorProfile::Simple(JxlColorEncoding::RgbColorSpace {
            white_point: JxlWhitePoint::D65,
            primaries,
            ..
        }) => match primaries {
            JxlPrimaries::SRGB => Some(1),
            JxlPrimaries::BT2100 => Some(9),
            JxlPrimaries::P3 => Some(12),
            JxlPrimaries::Chromaticities { .. } => None,
        },
        JxlColorProfile::Simple(JxlColorEncoding::GrayscaleColorSpace { .. }) => Some(1),
        _ => None,
    };
    let transfer = match profile.transfer_function() {
        Some(JxlTransferFunction::Linear) => Some(8),
        Some(JxlTransferFunction::SRGB) => Some(13),
        Some(JxlTransferFunction::PQ) => Some(16),
        Some(JxlTransferFunction::HLG) => Some(18),
        _ => None,
    };
    match primaries.zip(transfer) {
        Some((primaries, transfer)) => ColourSpace::Cicp { primaries, transfer },
        None => {
            profile.try_as_icc().map_or(ColourSpace::Srgb, |it| ColourSpace::Icc(it.into_owned()))
        }
    }
}
