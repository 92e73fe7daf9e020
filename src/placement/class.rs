//! Classes of version, which let demand for one object say something about another.

use crate::model::{Bounds, Original, OutputFormat, ReachScore, Recipe, Version};

/// A kind of version that many objects have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VersionClass {
    Original,
    Stripped,
    /// An uncropped resize, by width, format, quality and any score. A width of `None` is the
    /// original's own.
    Whole(Option<u32>, OutputFormat, u8, Option<ReachScore>),
}

impl VersionClass {
    /// Returns `None` for a version that is particular to its object, such as a crop.
    pub fn of(version: &Version, original: &Original) -> Option<Self> {
        match version {
            Version::Original => Some(Self::Original),
            Version::Stripped => Some(Self::Stripped),
            Version::Made(recipe) if is_common(recipe, original) => {
                let width =
                    Some(recipe.layout.canvas.width).filter(|&width| width != original.size.width);
                Some(Self::Whole(width, recipe.format, recipe.quality, recipe.score()))
            }
            Version::Made(_) => None,
        }
    }

    /// The class that a request for this one gets of `original`, which is never enlarged.
    pub fn within(self, original: &Original) -> Self {
        match self {
            Self::Whole(width, format, quality, score) => Self::Whole(
                width.filter(|&width| width < original.size.width),
                format,
                quality,
                score,
            ),
            _ => self,
        }
    }

    /// The version of `original` that belongs to this class.
    pub fn version(self, original: &Original) -> Version {
        match self {
            Self::Original => Version::Original,
            Self::Stripped => Version::Stripped,
            Self::Whole(width, format, quality, score) => {
                let size = Bounds { width, ..Bounds::default() }.layout(original.size).canvas;
                let recipe = Recipe::whole(size, format, quality).keeping_gamut(original);
                Version::Made(score.map_or(recipe, |score| recipe.reaching(score)))
            }
        }
    }
}

/// Whether a recipe only resizes, but for what the settings add to every picture's.
fn is_common(recipe: &Recipe, original: &Original) -> bool {
    let usual = || {
        let plain = Recipe::whole(recipe.layout.canvas, recipe.format, recipe.quality);
        let plain = plain.keeping_gamut(original);
        recipe.score().map_or(plain, |score| plain.reaching(score))
    };
    recipe.is_plain_resize() || *recipe == usual()
}
