//! The transcoding graph: which versions can be made from which without visible loss.

use serde::{Deserialize, Serialize};

use super::{Colour, Format, Original, Qualities, Recipe, Version};

/// What a version has lost by not being made straight from the original, in hundredths of an
/// SSIMULACRA2 point. It adds up over generations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Loss(pub u16);

impl Loss {
    pub const NONE: Self = Self(0);
    pub const LIMIT: Self = Self(200);
}

/// A copy of a version, as a node holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Replica {
    pub version: Version,
    pub bytes: u64,
    pub loss: Loss,
}

/// The loss that `to` has when made from `from`, which has lost `loss` so far. `None` where the graph has
/// no such edge: the source lacks something that the result needs, or the loss would pass the limit.
pub fn derivation(original: &Original, from: &Version, loss: Loss, to: &Version) -> Option<Loss> {
    match (from, to) {
        (Version::Original, Version::Stripped | Version::Made(_)) | (Version::Stripped, Version::Made(_)) => {
            Some(Loss::NONE)
        }
        (Version::Made(source), Version::Made(result)) if has_everything(original, source, result) => {
            let ratio = f64::from(source.layout.scaled.width) / f64::from(result.layout.scaled.width);
            let share = least_ratio(source, result)? / ratio;
            let total = f64::from(loss.0) + f64::from(Loss::LIMIT.0) * share * share;
            (total <= f64::from(Loss::LIMIT.0)).then_some(Loss(total as u16))
        }
        _ => None,
    }
}

fn has_everything(original: &Original, source: &Recipe, result: &Recipe) -> bool {
    source.layout.is_whole()
        && source.layout.scaled.width <= original.size.width
        && source.background == Colour::CLEAR
        && original.frames <= 1
        && !original.graphic
        && result.layout.scaled.height <= source.layout.scaled.height
}

/// How much wider than the result a source must be for the mean loss to stay under the limit.
fn least_ratio(source: &Recipe, result: &Recipe) -> Option<f64> {
    let above_usual = |recipe: &Recipe| i32::from(recipe.quality) - i32::from(Qualities::USUAL.of(recipe.format));
    let lossless_result = matches!(result.format, Format::Png | Format::Gif);
    if source.format != Format::Png && (lossless_result || above_usual(source) < above_usual(result).max(0)) {
        return None;
    }
    match (source.format, source.quality) {
        (Format::Png, _) => Some(1.25),
        (Format::Jpeg, 90..) => Some(1.5),
        (Format::Jpeg | Format::Avif, _) | (Format::Webp, 90..) => Some(2.0),
        (Format::Webp, _) => Some(4.0),
        _ => None,
    }
}
