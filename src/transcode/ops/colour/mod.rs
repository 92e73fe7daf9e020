//! Turns any source's colours into sRGB, which every client assumes of a picture without a profile,
//! or into Display P3 for a picture that uses colours outside sRGB.
//!
//! `profile` reads what a source's samples stand for, and `moxcms` converts from that. `hdr` takes
//! its place for PQ and HLG. `light` has the curve and the matrices of the two spaces that results
//! are in. Nothing here fails: samples whose profile cannot be used are taken as sRGB, as browsers
//! take them.

mod hdr;
mod light;
mod profile;

use moxcms::{ColorProfile, DataColorSpace, Layout, TransformOptions};

use self::light::{CURVE, SRGB_TO_P3};
use self::profile::{Source, standard};
use crate::model::{Colour, Size};
use crate::transcode::metadata::colour_space::{ColourSpace, Gamut};
use crate::transcode::raster::{Channels, Raster, narrow};

/// A picture is judged by this many of its pixels.
const SAMPLED_PIXELS: usize = 1 << 15;

/// A pixel is outside sRGB if clipping moves a sample by more than this. Rounding and the noise of
/// a lossy source move the saturated colours of an sRGB picture by less.
const VISIBLE_CLIPPING: u8 = 5;

/// A picture uses a wide gamut if one in this many of its pixels does.
const RAREST_WIDE: usize = 1000;

/// Converts `raster` from `space` to `gamut`, and clips what that lacks. The result is never CMYK.
pub fn apply(raster: Raster, space: &ColourSpace, gamut: Gamut) -> Raster {
    let source = Source::of(space, raster.channels());
    convert(raster, &source, gamut)
}

/// Converts 16-bit samples to 8 bits, in the narrower gamut that holds them.
///
/// Decoders do this themselves, because narrowing first would band the shadows of a linear, very
/// wide or HDR space.
pub fn apply_deep(
    size: Size,
    channels: Channels,
    samples: &[u16],
    space: &ColourSpace,
) -> (Raster, Gamut) {
    let (source, count) = (Source::of(space, channels), channels.count());
    let narrowed = |size, samples: &[u16]| {
        Raster::new(size, channels, samples.iter().map(|&it| narrow(it)).collect())
    };
    let (few_size, few) = sampled(samples, count);
    if let Source::Hdr(hdr) = &source {
        let peak = hdr.peak(few.chunks_exact(count).map(rgba));
        let pixels = samples.chunks_exact(count).map(rgba);
        return (hdr.map(size, channels, pixels, peak), Gamut::DisplayP3);
    }
    let gamut = needed_by(narrowed(few_size, &few), &source);
    let deep = |from: &ColorProfile| transform_deep(size, channels, samples, from, gamut);
    let converted = match &source {
        Source::Profile(profile) if profile.color_space == DataColorSpace::Rgb => deep(profile),
        Source::Standard(own) if *own != gamut => deep(&standard(*own)),
        _ => None,
    };
    (converted.unwrap_or_else(|| convert(narrowed(size, samples), &source, gamut)), gamut)
}

/// Returns whether a space has room for colours, or for a brightness, that sRGB lacks.
pub fn is_wide(space: &ColourSpace, channels: Channels) -> bool {
    Source::of(space, channels).is_wide()
}

/// Returns the narrower gamut that holds the colours which a picture really has.
pub fn gamut_needed(raster: &Raster, space: &ColourSpace) -> Gamut {
    let (size, few) = sampled(raster.samples(), raster.channels().count());
    needed_by(Raster::new(size, raster.channels(), few), &Source::of(space, raster.channels()))
}

/// Returns the samples that show a colour, which a request names in sRGB, on a canvas in `gamut`.
pub fn from_srgb(colour: Colour, gamut: Gamut) -> Colour {
    let Colour([red, green, blue, alpha]) = colour;
    if gamut == Gamut::Srgb {
        return colour;
    }
    let [red, green, blue] =
        light::mix(&SRGB_TO_P3, CURVE.light([red, green, blue])).map(light::sample);
    Colour([red, green, blue, alpha])
}

/// Converts light in sRGB's primaries, which is negative for a colour outside them, to samples in
/// `gamut`. A light of 1 is `nits`, and is tone-mapped if that is brighter than white.
pub fn from_linear(light: [f32; 3], nits: Option<f32>, gamut: Gamut) -> [u8; 3] {
    let light = if gamut == Gamut::Srgb { light } else { light::mix(&SRGB_TO_P3, light) };
    CURVE.samples(match nits.map(|nits| nits / hdr::WHITE_NITS).filter(|&peak| peak > 1.0) {
        Some(peak) => hdr::compress(light.map(|light| light * peak), peak),
        None => light,
    })
}

fn convert(raster: Raster, source: &Source, gamut: Gamut) -> Raster {
    let (size, channels) = (raster.size(), raster.channels());
    let converted = match source {
        Source::Standard(own) if *own == gamut => None,
        // The two spaces have the same greys.
        Source::Standard(_) if matches!(channels, Channels::Grey | Channels::Cmyk) => None,
        Source::Standard(own) => transform(&raster, &standard(*own), gamut),
        Source::Profile(profile) => transform(&raster, profile, gamut),
        // The peak is fixed, so that the frames of an animation are all mapped alike.
        Source::Hdr(hdr) => {
            let pixels = raster.pixels().map(|pixel| pixel.map(|sample| u16::from(sample) * 257));
            let mapped = hdr.map(size, channels, pixels, hdr::USUAL_PEAK);
            Some(convert(mapped, &Source::Standard(Gamut::DisplayP3), gamut))
        }
    };
    match converted {
        Some(converted) => converted,
        None if channels == Channels::Cmyk => {
            convert(naive_cmyk_to_rgb(&raster), &Source::Standard(Gamut::Srgb), gamut)
        }
        None => raster,
    }
}

/// Judges by a few of a picture's pixels. Those that are clear do not count.
fn needed_by(few: Raster, source: &Source) -> Gamut {
    if !source.is_wide() {
        return Gamut::Srgb;
    }
    let (few, curve) = (convert(few, source, Gamut::DisplayP3), &*CURVE);
    let (mut seen, mut outside) = (0, 0);
    for [red, green, blue, _] in few.pixels().filter(|pixel| pixel[3] > 0) {
        seen += 1;
        outside += usize::from(curve.clipping_error([red, green, blue]) > VISIBLE_CLIPPING);
    }
    if outside * RAREST_WIDE > seen { Gamut::DisplayP3 } else { Gamut::Srgb }
}

/// Takes pixels of `count` samples from all over a picture, as one row.
fn sampled<T: Copy>(samples: &[T], count: usize) -> (Size, Vec<T>) {
    let step = (samples.len() / count).div_ceil(SAMPLED_PIXELS);
    // A fixed step would fall in with the columns of a regular pattern.
    let mut random = fastrand::Rng::with_seed(0);
    let mut few = Vec::with_capacity(SAMPLED_PIXELS * count);
    for run in samples.chunks(step * count) {
        few.extend_from_slice(&run[random.usize(..run.len() / count) * count..][..count]);
    }
    (Size::new((few.len() / count) as u32, 1), few)
}

fn rgba(pixel: &[u16]) -> [u16; 4] {
    match *pixel {
        [red, green, blue, alpha] => [red, green, blue, alpha],
        [red, green, blue] => [red, green, blue, u16::MAX],
        _ => [pixel[0], pixel[0], pixel[0], u16::MAX],
    }
}

fn transform(raster: &Raster, profile: &ColorProfile, gamut: Gamut) -> Option<Raster> {
    let from = raster.channels();
    let to = if from == Channels::Cmyk { Channels::Rgb } else { from };
    let mut result = Raster::blank(raster.size(), to);
    if profile.color_space == DataColorSpace::Gray {
        let curve = grey_curve(profile)?;
        let samples = result.samples_mut().iter_mut().zip(raster.samples()).enumerate();
        for (index, (result, &sample)) in samples {
            let is_alpha = from == Channels::Rgba && index % 4 == 3;
            *result = if is_alpha { sample } else { curve[usize::from(sample)] };
        }
    } else {
        let transform =
            profile.create_transform_8bit(layout(from), &standard(gamut), layout(to), options());
        transform.ok()?.transform(raster.samples(), result.samples_mut()).ok()?;
    }
    Some(result)
}

fn transform_deep(
    size: Size,
    channels: Channels,
    samples: &[u16],
    profile: &ColorProfile,
    gamut: Gamut,
) -> Option<Raster> {
    let layout = layout(channels);
    let transform =
        profile.create_transform_16bit(layout, &standard(gamut), layout, options()).ok()?;
    let mut result = Raster::blank(size, channels);
    let mut row = vec![0; result.stride()];
    for (source, result) in
        samples.chunks(row.len()).zip(result.samples_mut().chunks_mut(row.len()))
    {
        transform.transform(source, &mut row).ok()?;
        result.iter_mut().zip(&row).for_each(|(result, &sample)| *result = narrow(sample));
    }
    Some(result)
}

fn options() -> TransformOptions {
    TransformOptions { allow_use_cicp_transfer: false, ..TransformOptions::default() }
}

fn layout(channels: Channels) -> Layout {
    match channels {
        Channels::Grey => Layout::Gray,
        Channels::Rgb => Layout::Rgb,
        Channels::Rgba | Channels::Cmyk => Layout::Rgba,
    }
}

/// Returns the sRGB sample for each sample of a grey profile.
fn grey_curve(profile: &ColorProfile) -> Option<[u8; 256]> {
    let curve = profile.gray_trc.as_ref()?.make_linear_evaluator().ok()?;
    Some(std::array::from_fn(|sample| light::sample(curve.evaluate_value(sample as f32 / 255.0))))
}

/// Mixes the inks of CMYK that has no profile, as browsers do.
fn naive_cmyk_to_rgb(raster: &Raster) -> Raster {
    let pixels = raster.pixels().map(|[cyan, magenta, yellow, black]| {
        [cyan, magenta, yellow]
            .map(|ink| ((u32::from(255 - ink) * u32::from(255 - black) + 127) / 255) as u8)
    });
    Raster::new(raster.size(), Channels::Rgb, pixels.collect::<Vec<_>>().into_flattened())
}
