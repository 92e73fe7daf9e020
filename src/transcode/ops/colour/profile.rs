//! Reads every kind of colour space as a `moxcms` profile, and tells the profiles apart.

use std::io::Read;

use moxcms::{
    Chromaticity, CicpProfile, ColorPrimaries, ColorProfile, DataColorSpace, MatrixCoefficients,
    TransferCharacteristics, XyY,
};

use super::hdr::Hdr;
use super::light::{self, Matrix};
use crate::transcode::metadata::colour_space::{ColourSpace, Gamut};
use crate::transcode::raster::Channels;

/// The most bytes that a compressed profile may inflate to.
const LARGEST_PROFILE: u64 = 8 << 20;

/// What a picture's samples stand for.
pub enum Source {
    /// They are in a space that results are written in. Most profiles are one of the many spellings
    /// of those two, and converting from them would only add rounding.
    Standard(Gamut),
    Profile(Box<ColorProfile>),
    Hdr(Hdr),
}

impl Source {
    /// A space that is broken, or made for other channels, counts as sRGB.
    pub fn of(space: &ColourSpace, channels: Channels) -> Self {
        read(space).and_then(|it| Self::by(it, channels)).unwrap_or(Self::Standard(Gamut::Srgb))
    }

    /// Returns whether it has room for colours that sRGB lacks. A press's inks are not counted.
    pub fn is_wide(&self) -> bool {
        match self {
            Self::Standard(gamut) => *gamut != Gamut::Srgb,
            Self::Hdr(_) => true,
            Self::Profile(profile) if profile.color_space != DataColorSpace::Rgb => false,
            // A profile of tables has no primaries to judge by.
            Self::Profile(profile) => {
                !profile.is_matrix_shaper()
                    || matrix(profile, Gamut::Srgb).as_flattened().iter().any(|&it| it < -0.02)
            }
        }
    }

    fn by(profile: ColorProfile, channels: Channels) -> Option<Self> {
        // A profile can only approximate HDR, so it names the real thing in its `cicp` tag.
        if let Some(CicpProfile { color_primaries, transfer_characteristics, .. }) = profile.cicp
            && let transfer @ (16 | 18) = transfer_characteristics as u8
            && channels != Channels::Cmyk
        {
            let to_p3 = matrix(&from_cicp(color_primaries as u8, transfer)?, Gamut::DisplayP3);
            return Some(Self::Hdr(Hdr { is_hlg: transfer == 18, to_p3 }));
        }
        let profile = match (profile.color_space, channels) {
            (DataColorSpace::Rgb, Channels::Rgb | Channels::Rgba) => {
                let same = [Gamut::Srgb, Gamut::DisplayP3].into_iter().find(|&it| is(&profile, it));
                return Some(same.map_or_else(|| Self::Profile(profile.into()), Self::Standard));
            }
            (DataColorSpace::Rgb, Channels::Grey) => {
                let mut grey = ColorProfile::new_gray_with_gamma(1.0);
                grey.gray_trc = Some(profile.green_trc?);
                grey
            }
            // Grey with alpha is held as RGBA.
            (DataColorSpace::Gray, Channels::Grey | Channels::Rgba)
            | (DataColorSpace::Cmyk, Channels::Cmyk) => profile,
            _ => return None,
        };
        Some(Self::Profile(profile.into()))
    }
}

pub fn standard(gamut: Gamut) -> ColorProfile {
    match gamut {
        Gamut::Srgb => ColorProfile::new_srgb(),
        Gamut::DisplayP3 => ColorProfile::new_display_p3(),
    }
}

fn read(space: &ColourSpace) -> Option<ColorProfile> {
    match space {
        ColourSpace::Srgb => None,
        ColourSpace::Icc(bytes) => ColorProfile::new_from_slice(bytes).ok(),
        ColourSpace::DeflatedIcc(deflated) => {
            let mut bytes = Vec::new();
            flate2::read::ZlibDecoder::new(&deflated[..])
                .take(LARGEST_PROFILE)
                .read_to_end(&mut bytes)
                .ok()?;
            ColorProfile::new_from_slice(&bytes).ok()
        }
        ColourSpace::Cicp { primaries, transfer } => from_cicp(*primaries, *transfer),
        ColourSpace::Gamma(gamma) => from_gamma(gamma.exponent, gamma.chromaticities),
    }
}

fn matrix(profile: &ColorProfile, to: Gamut) -> Matrix {
    profile.transform_matrix(&standard(to)).v.map(|row| row.map(|weight| weight as f32))
}

/// Builds a profile from code points, or returns `None` if they mean sRGB or are unknown.
fn from_cicp(primaries: u8, transfer: u8) -> Option<ColorProfile> {
    // Unspecified means sRGB, and browsers show the camera curves of BT.709 and its kin as sRGB
    // too.
    let primaries = if matches!(primaries, 0 | 2) { 1 } else { primaries };
    let transfer = if matches!(transfer, 0..=2 | 6 | 14 | 15) { 13 } else { transfer };
    if (primaries, transfer) == (1, 13) {
        return None;
    }
    let mut profile = ColorProfile::new_srgb();
    profile.update_rgb_colorimetry_from_cicp(CicpProfile {
        color_primaries: primaries.try_into().ok()?,
        transfer_characteristics: TransferCharacteristics::try_from(transfer).ok()?,
        matrix_coefficients: MatrixCoefficients::Identity,
        full_range: true,
    });
    Some(profile)
}

/// Builds a profile from PNG's `gAMA` and `cHRM`.
fn from_gamma(gamma: u32, chromaticities: Option<[u32; 8]>) -> Option<ColorProfile> {
    let mut profile = ColorProfile::new_srgb();
    profile.cicp = None;
    if let Some(points) =
        chromaticities.filter(|points| points.iter().all(|point| (1..100_000).contains(point)))
    {
        let point =
            |at: usize| Chromaticity { x: points[at] as f32 / 1e5, y: points[at + 1] as f32 / 1e5 };
        let white = XyY { x: point(0).x.into(), y: point(0).y.into(), yb: 1.0 };
        profile.update_rgb_colorimetry(
            white,
            ColorPrimaries { red: point(2), green: point(4), blue: point(6) },
        );
    }
    // Editors write 1/2.2 when they mean sRGB.
    if !(43_000..=48_000).contains(&gamma) {
        let curve = (gamma >= 1000).then(|| moxcms::curve_from_gamma(1e5 / gamma as f32))?;
        [profile.red_trc, profile.green_trc, profile.blue_trc] =
            [0; 3].map(|_| Some(curve.clone()));
    }
    Some(profile)
}

/// Returns whether a profile has the primaries and the curve of `gamut`.
fn is(profile: &ColorProfile, gamut: Gamut) -> bool {
    let (ours, theirs) = (standard(gamut).colorant_matrix().v, profile.colorant_matrix().v);
    let same_primaries =
        ours.as_flattened().iter().zip(theirs.as_flattened()).all(|(a, b)| (a - b).abs() < 0.002);
    let same_curve = |curve: &Option<moxcms::ToneReprCurve>| {
        let curve = curve.as_ref().and_then(|curve| curve.make_linear_evaluator().ok());
        curve.is_some_and(|curve| {
            (0..=255)
                .step_by(15)
                .all(|at| light::sample(curve.evaluate_value(f32::from(at) / 255.0)) == at)
        })
    };
    same_primaries
        && [&profile.red_trc, &profile.green_trc, &profile.blue_trc].into_iter().all(same_curve)
}
