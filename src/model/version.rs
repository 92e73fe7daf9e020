//! One size, crop, format and quality of an object.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Format, Layout, Original, Size};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Version {
    /// The origin's bytes. An object that is not a picture has only this version.
    Original,
    /// The original without its metadata, not encoded again.
    Stripped,
    Made(Recipe),
}

impl Version {
    pub fn format(&self, original: &Original) -> Format {
        match self {
            Self::Made(recipe) => recipe.format,
            Self::Original | Self::Stripped => original.format,
        }
    }

    pub fn size(&self, original: &Original) -> Size {
        match self {
            Self::Made(recipe) => recipe.layout.canvas,
            Self::Original | Self::Stripped => original.size,
        }
    }

    /// Whether it can be made at all. A version from a peer or a file may be anything.
    pub fn is_sound(&self) -> bool {
        match self {
            Self::Made(recipe) => recipe.layout.is_sound() && (1..=100).contains(&recipe.quality),
            Self::Original | Self::Stripped => true,
        }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Original => f.write_str("original"),
            Self::Stripped => f.write_str("stripped"),
            Self::Made(recipe) => write!(f, "{}-{}-q{}", recipe.format, recipe.layout.canvas, recipe.quality),
        }
    }
}

/// All that the transcoder needs to know. Fields that cannot affect the result are normalised, so that
/// equal results have equal recipes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Recipe {
    pub layout: Layout,
    pub format: Format,
    /// 1 to 100 on the format's own scale. Always 100 for PNG and GIF.
    pub quality: u8,
    /// What lies behind the picture and in its padding. Opaque wherever it shows in a JPEG.
    pub background: Colour,
    /// One frame of an animation, counted from 0. `None` keeps every frame.
    pub frame: Option<u32>,
}

impl Recipe {
    /// The whole picture at `size`, with every frame and nothing behind it.
    pub const fn whole(size: Size, format: Format, quality: u8) -> Self {
        Self { layout: Layout::whole(size), format, quality, background: Colour::CLEAR, frame: None }
    }
}

/// sRGB red, green, blue and straight alpha.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Colour(pub [u8; 4]);

impl Colour {
    pub const CLEAR: Self = Self([0; 4]);

    pub fn is_opaque(self) -> bool {
        self.0[3] == u8::MAX
    }

    pub fn on_white(self) -> Self {
        let [red, green, blue, alpha] = self.0;
        let blend = |channel: u8| 255 - ((u16::from(255 - channel) * u16::from(alpha) + 127) / 255) as u8;
        Self([blend(red), blend(green), blend(blue), u8::MAX])
    }
}
