//! The transcoding graph: which versions can be made from which without visible loss.

use super::format::OutputFormat::{Avif, Gif, Jpeg, Png, Webp};
use super::object::Original;
use super::score::{QualityCurve, SAVING_POINTS, USUAL_SCORE};
use super::version::{Recipe, Version};
use super::wanted::Qualities;

/// What a version has lost by not being made straight from the original, in hundredths of an
/// SSIMULACRA2 point. It adds up over generations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Loss(pub u16);

impl Loss {
    pub const NONE: Self = Self(0);
    pub const LIMIT: Self = Self(200);
}

/// A copy of a version, as a node holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Replica {
    pub version: Version,
    pub bytes: u64,
    pub loss: Loss,
}

/// The loss that `to` has when made from `from`, which has lost `loss` so far. `None` where the
/// graph has no such edge: the source lacks something that the result needs, or the loss would pass
/// the limit.
pub fn derivation(original: &Original, from: &Version, loss: Loss, to: &Version) -> Option<Loss> {
    match (from, to) {
        (Version::Original, Version::Stripped | Version::Made(_))
        | (Version::Stripped, Version::Made(_)) => Some(Loss::NONE),
        (Version::Made(source), Version::Made(result))
            if has_everything(original, source, result) =>
        {
            let (from, to) = (source.layout.scaled, result.whole_size(original));
            // The longer side suffers least from rounding.
            let ratio = f64::from(from.width.max(from.height)) / f64::from(to.width.max(to.height));
            let GraphEdge { least_ratio, loss: own } = edge(source, result)?;
            if ratio < least_ratio * ROUNDING || to.width > from.width || to.height > from.height {
                return None;
            }
            // Reducing averages a source's errors away, and those of its own source more slowly.
            let ratio = ratio.max(least_ratio);
            let total = (own * (least_ratio / ratio).powi(2)
                + f64::from(loss.0) * (1.5 / ratio).min(1.0))
            .ceil();
            (total <= f64::from(Loss::LIMIT.0)).then_some(Loss(total as u16))
        }
        _ => None,
    }
}

/// A ratio may fall this far short, since sides are rounded to whole pixels.
const ROUNDING: f64 = 0.985;

/// How much larger than the result a source must be, and the mean loss measured at that ratio.
struct GraphEdge {
    least_ratio: f64,
    loss: f64,
}

/// A graphic's versions may have been cut to a palette, and an animation's are too dear to be worth
/// the loss.
fn has_everything(original: &Original, source: &Recipe, result: &Recipe) -> bool {
    source.allows_deriving(original)
        && result.works_on_reduced_source()
        && (source.format.has_alpha() || !original.alpha)
        && (!result.keeps_gamut() || source.keeps_gamut())
        && original.frames <= 1
        && !original.graphic
        && has_quality(source, result)
}

/// Formats' scales of quality are comparable only at the usual and the saving tier.
fn has_quality(source: &Recipe, result: &Recipe) -> bool {
    let spans = |tier: Qualities| {
        source.quality >= tier.of(source.format) && result.quality <= tier.of(result.format)
    };
    match (source.format, result.format) {
        (Png, _) => true,
        (_, Png | Gif) => false,
        _ if result.score().is_some() => {
            let least = expected_score(result).max((USUAL_SCORE - SAVING_POINTS).into());
            expected_score(source) + ABOUT_EQUAL >= least
        }
        // Its real quality may be any, and a fixed one is to be exact.
        _ if source.score().is_some() => false,
        (from, to) if from == to => {
            source.quality >= result.quality.max(Qualities::SAVING.of(from))
        }
        _ => spans(Qualities::USUAL) || spans(Qualities::SAVING),
    }
}

/// Expected scores that differ by no more than this count as the same.
const ABOUT_EQUAL: f32 = 1.0;

/// Its score if it has one, and what a typical photo gets at its quality if that is fixed or a cap.
fn expected_score(recipe: &Recipe) -> f32 {
    let typical = QualityCurve::of(recipe.format).map_or(0.0, |curve| curve.score(recipe.quality));
    match recipe.score() {
        Some(target) if target.is_capped => typical.min(target.score.into()),
        Some(target) => target.score.into(),
        None => typical,
    }
}

/// `docs/pictures.md` has the measurements.
fn edge(source: &Recipe, result: &Recipe) -> Option<GraphEdge> {
    // A search may have settled on a lower quality than the one that the source names.
    let (quality, is_coarse) = match source.score() {
        Some(_) => (0, expected_score(source) + ABOUT_EQUAL < USUAL_SCORE.into()),
        None => (source.quality, source.quality < Qualities::USUAL.of(source.format)),
    };
    let (least_ratio, loss) = match (source.format, quality, result.quality) {
        (Png, ..) => (1.25, 20.0),
        // From quality 90, JPEG keeps all of its chroma.
        (Jpeg, 90.., ..=80) => (1.25, 40.0),
        (Jpeg, 90.., _) => (1.5, 40.0),
        (Jpeg, ..) => (2.0, 110.0),
        (Avif, ..) | (Webp, 90.., ..=90) => (2.0, 170.0),
        (Webp, ..) => (4.0, 125.0),
        _ => return None,
    };
    Some(GraphEdge { least_ratio: if is_coarse { 1.5 * least_ratio } else { least_ratio }, loss })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::operation::Blur;
    use crate::model::{
        Bounds, Colour, Digest, Edits, Fit, Format, OperationList, OutputFormat, Size,
    };

    const PHOTO: Original = Original {
        digest: Digest(1),
        bytes: 900_000,
        format: Format::Jpeg,
        size: Size::new(2731, 4097),
        frames: 1,
        alpha: false,
        graphic: false,
        ordinary: true,
        metadata: false,
        wide: false,
    };

    fn usual(format: OutputFormat, width: u32) -> Recipe {
        let layout = Bounds { width: Some(width), ..Bounds::default() }.layout(PHOTO.size);
        Recipe::whole(layout.canvas, format, Qualities::USUAL.of(format))
    }

    fn chain(original: &Original, recipes: &[Recipe]) -> Option<Loss> {
        let step = |loss, pair: &[Recipe]| {
            derivation(original, &Version::Made(pair[0]), loss, &Version::Made(pair[1]))
        };
        recipes.windows(2).try_fold(Loss::NONE, step)
    }

    fn allows(recipes: &[Recipe]) -> bool {
        chain(&PHOTO, recipes).is_some()
    }

    #[test]
    fn each_format_derives_from_its_least_ratio_even_a_pixel_short() {
        for (format, width) in [(Png, 1536), (Jpeg, 960), (Avif, 960), (Webp, 480)] {
            for result in [Jpeg, Webp, Avif] {
                let derives = |width| allows(&[usual(format, 1920), usual(result, width)]);
                assert!(
                    derives(320) && derives(width) && derives(width + 1),
                    "{format} to {result}"
                );
                assert!(!derives(width + width / 20), "{format} to {result}");
            }
        }
    }

    #[test]
    fn generations_add_up_to_the_limit_and_fade_with_size() {
        assert!(!allows(&[usual(Avif, 1920), usual(Avif, 960), usual(Avif, 480)]));
        assert!(allows(&[usual(Avif, 1920), usual(Avif, 960), usual(Avif, 240)]));
        assert!(allows(&[usual(Jpeg, 1920), usual(Jpeg, 960), usual(Jpeg, 480)]));
        assert!(!allows(&[
            usual(Jpeg, 1920),
            usual(Jpeg, 960),
            usual(Jpeg, 480),
            usual(Jpeg, 240)
        ]));
    }

    #[test]
    fn nothing_is_derived_from_a_source_that_lacks_part_of_it() {
        let (large, small) = (usual(Avif, 1920), usual(Avif, 160));
        let square =
            Bounds { width: Some(1920), height: Some(1920), fit: Fit::Cover, ..Bounds::default() };
        for source in [
            Recipe { layout: square.layout(PHOTO.size), ..large },
            Recipe {
                edits: OperationList::EMPTY
                    .with_frame_and_background(None, Some(Colour::WHITE))
                    .unwrap(),
                ..large
            },
            Recipe {
                edits: OperationList::of(&Edits { blur: Blur::new(1.0), ..Edits::default() })
                    .unwrap(),
                ..large
            },
            Recipe { quality: 50, ..large },
            Recipe::whole(Size::new(5462, 8194), Png, 100),
            usual(Gif, 1920),
        ] {
            assert!(!allows(&[source, small]), "{source:?}");
        }
        assert!(
            !allows(&[large, usual(Png, 160)])
                && !allows(&[large, Recipe { quality: 95, ..usual(Jpeg, 160) }])
        );
        for original in [Original { graphic: true, ..PHOTO }, Original { frames: 2, ..PHOTO }] {
            assert_eq!(chain(&original, &[usual(Png, 1920), small]), None);
        }
        assert_eq!(chain(&Original { alpha: true, ..PHOTO }, &[usual(Jpeg, 1920), small]), None);
    }

    #[test]
    fn a_wide_result_needs_a_source_that_was_not_clipped() {
        let original = Original { wide: true, ..PHOTO };
        let [large, small] = [usual(Jpeg, 1920), usual(Avif, 160)];
        let [wide_large, wide_small] = [large, small].map(|it| it.keeping_gamut(&original));
        assert_eq!(chain(&original, &[large, wide_small]), None);
        assert!(chain(&original, &[wide_large, wide_small]).is_some());
        assert!(chain(&original, &[wide_large, small]).is_some());
    }

    #[test]
    fn a_scored_version_comes_only_from_one_as_good_and_gives_none_of_a_fixed_quality() {
        let scored = |format, width, score| {
            let recipe =
                Recipe { quality: Qualities::typical(score).of(format), ..usual(format, width) };
            recipe.reaching(crate::model::ReachScore { score, is_capped: false })
        };
        for (source, result, is_allowed) in [
            (scored(Avif, 1920, 75), scored(Jpeg, 960, 75), true),
            (scored(Avif, 1920, 75), scored(Avif, 320, 80), false),
            (scored(Jpeg, 1920, 70), scored(Jpeg, 960, 70), false),
            (scored(Jpeg, 1920, 70), scored(Jpeg, 640, 70), true),
            (scored(Jpeg, 1920, 50), scored(Jpeg, 320, 50), false),
            (scored(Jpeg, 1920, 90), scored(Jpeg, 1280, 75), false),
            (scored(Jpeg, 1920, 90), usual(Jpeg, 320), false),
            (usual(Jpeg, 1920), scored(Avif, 960, 75), true),
            (usual(Jpeg, 1920), scored(Avif, 320, 85), false),
            (usual(Png, 1920), scored(Avif, 960, 95), true),
        ] {
            assert_eq!(allows(&[source, result]), is_allowed, "{source:?} to {result:?}");
        }
    }

    #[test]
    fn a_coarse_source_serves_results_as_coarse_from_further_up() {
        let saving = |format, width| Recipe {
            quality: Qualities::SAVING.of(format),
            ..usual(format, width)
        };
        assert!(allows(&[saving(Avif, 1920), saving(Jpeg, 640)]));
        assert!(!allows(&[saving(Avif, 1920), saving(Jpeg, 960)]));
    }
}
