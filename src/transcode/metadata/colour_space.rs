//! The ways in which a file can say what colours its samples stand for.

use super::icc;

/// The colour space that a file declares.
///
/// One that is broken, or made for other channels, counts as sRGB, as it does in browsers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum ColourSpace {
    #[default]
    Srgb,
    /// An ICC profile.
    Icc(Vec<u8>),
    /// An ICC profile as PNG stores it. It is inflated on a worker, and only if it is needed.
    DeflatedIcc(Vec<u8>),
    /// Code points of ITU-T H.273.
    Cicp {
        primaries: u8,
        transfer: u8,
    },
    Gamma(Gamma),
}

/// PNG's `gAMA` and `cHRM` chunks, in hundred-thousandths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gamma {
    pub exponent: u32,
    /// The x and y of white, red, green and blue.
    pub chromaticities: Option<[u32; 8]>,
}

/// The colour spaces that a result may be in. They differ only in their primaries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gamut {
    Srgb,
    DisplayP3,
}

impl ColourSpace {
    /// Returns whether its code points say PQ or HLG.
    pub fn is_hdr(&self) -> bool {
        matches!(self, Self::Cicp { transfer: 16 | 18, .. })
    }
}

impl Gamut {
    pub fn space(self) -> ColourSpace {
        match self {
            Self::Srgb => ColourSpace::Srgb,
            Self::DisplayP3 => ColourSpace::Cicp { primaries: 12, transfer: 13 },
        }
    }

    /// Returns the ICC profile that a file needs. Every client assumes sRGB, so that has none.
    pub fn profile(self) -> Option<&'static [u8]> {
        (self == Self::DisplayP3).then(|| &icc::DISPLAY_P3[..])
    }
}
