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

    /// The version of `original` that belongs to this class. It keeps a wide gamut unless the
    /// versions that are `known` of the object show that its visitors get sRGB.
    pub fn version(self, original: &Original, known: impl Iterator<Item = Version>) -> Version {
        match self {
            Self::Original => Version::Original,
            Self::Stripped => Version::Stripped,
            Self::Whole(width, format, quality, score) => {
                let size = Bounds { width, ..Bounds::default() }.layout(original.size).canvas;
                let plain = Recipe::whole(size, format, quality);
                let kept = known.filter_map(|version| match version {
                    Version::Made(recipe) if recipe.format.has_colour_space() => {
                        Some(recipe.keeps_gamut())
                    }
                    _ => None,
                });
                let keeps = original.wide && kept.max().unwrap_or(true);
                let recipe = if keeps { plain.keeping_gamut(original) } else { plain };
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::fixtures::ORIGINAL;

    #[test]
    fn a_wide_pictures_versions_have_the_usual_classes_under_either_colour_setting() {
        let original = Original { wide: true, ..ORIGINAL };
        let class = VersionClass::Whole(Some(64), OutputFormat::Jpeg, 80, None);
        let [kept, clipped] = [original, ORIGINAL].map(|it| class.version(&it, [].into_iter()));
        assert_ne!(kept, clipped);
        for version in [kept, clipped] {
            assert_eq!(VersionClass::of(&version, &original), Some(class));
            assert_eq!(class.version(&original, [Version::Original, version].into_iter()), version);
        }
    }
}
