//! Classes of version, which let demand for one object say something about another.

use crate::model::{Bounds, Original, OutputFormat, Recipe, Version};

/// A kind of version that many objects have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VersionClass {
    Original,
    Stripped,
    /// An uncropped resize, by width, format and quality. `None` is the original's own width.
    Whole(Option<u32>, OutputFormat, u8),
}

impl VersionClass {
    /// Returns `None` for a version that is particular to its object, such as a crop.
    pub fn of(version: &Version, original: &Original) -> Option<Self> {
        match version {
            Version::Original => Some(Self::Original),
            Version::Stripped => Some(Self::Stripped),
            Version::Made(recipe)
                if recipe.is_plain_resize()
                    || *recipe
                        == Recipe::whole(recipe.layout.canvas, recipe.format, recipe.quality)
                            .keeping_gamut(original) =>
            {
                let width =
                    Some(recipe.layout.canvas.width).filter(|&width| width != original.size.width);
                Some(Self::Whole(width, recipe.format, recipe.quality))
            }
            Version::Made(_) => None,
        }
    }

    /// The class that a request for this one gets of `original`, which is never enlarged.
    pub fn within(self, original: &Original) -> Self {
        match self {
            Self::Whole(width, format, quality) => {
                Self::Whole(width.filter(|&width| width < original.size.width), format, quality)
            }
            _ => self,
        }
    }

    /// The version of `original` that belongs to this class.
    pub fn version(self, original: &Original) -> Version {
        match self {
            Self::Original => Version::Original,
            Self::Stripped => Version::Stripped,
            Self::Whole(width, format, quality) => {
                let size = Bounds { width, ..Bounds::default() }.layout(original.size).canvas;
                Version::Made(Recipe::whole(size, format, quality).keeping_gamut(original))
            }
        }
    }
}
