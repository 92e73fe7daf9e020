//! Remembers what the searches for `images.score` found out about each picture, so that its other
//! versions start at about the right quality.
//!
//! It is advice, and is forgotten at a restart. A picture is known by its original's digest, so a
//! changed one starts afresh.

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::model::{Digest, Lead, OutputFormat, QualityCurve, Version};

/// The pictures in each of the two generations, which take about 1.5 MB together.
const GENERATION: usize = 28_000;

/// When the newer generation is full, the older is dropped.
#[derive(Default)]
pub struct Leads(Mutex<[HashMap<Digest, ByFormat>; 2]>);

type ByFormat = [Option<Lead>; OutputFormat::ALL.len()];

impl Leads {
    /// Notes the lead that a version had, unless an edit such as a blur may be the reason for it.
    pub fn learn(&self, original: Digest, version: &Version, lead: Lead) {
        let Version::Made(recipe) = version else { return };
        if !recipe.edits.iter().all(|edit| edit.allows_standing_in()) {
            return;
        }
        let [newer, older] = &mut *self.0.lock();
        let mut leads = newer.remove(&original).or(older.remove(&original)).unwrap_or_default();
        leads[recipe.format as usize] = Some(lead);
        if newer.len() >= GENERATION {
            *older = std::mem::take(newer);
        }
        newer.insert(original, leads);
    }

    /// Returns the lead that was found in the format of a version that has a score.
    pub fn found(&self, original: Digest, version: &Version) -> Option<Lead> {
        let Version::Made(recipe) = version else { return None };
        recipe.score()?;
        self.of(original)?[recipe.format as usize]
    }

    /// Returns the quality that should reach a version's score, if anything is known of its picture.
    pub fn quality(&self, original: Digest, version: &Version) -> Option<u8> {
        let Version::Made(recipe) = version else { return None };
        let (target, curve) = (recipe.score()?, QualityCurve::of(recipe.format)?);
        let leads = self.of(original)?;
        let points = |lead: &Lead| f32::from(lead.points());
        let lead = leads[recipe.format as usize].as_ref().map_or_else(
            // What is hard for one codec is only partly so for another.
            || {
                let others = leads.iter().flatten().map(points);
                0.5 * others.clone().sum::<f32>() / others.count().max(1) as f32
            },
            points,
        );
        let quality = curve.quality(f32::from(target.score) - lead);
        Some(if target.is_capped { quality.min(recipe.quality) } else { quality })
    }

    fn of(&self, original: Digest) -> Option<ByFormat> {
        self.0.lock().iter().find_map(|generation| generation.get(&original)).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{ReachScore, Recipe, Size};

    fn version(format: OutputFormat, quality: u8, is_capped: bool) -> Version {
        let recipe = Recipe::whole(Size::new(64, 64), format, quality);
        Version::Made(recipe.reaching(ReachScore { score: 75, is_capped }))
    }

    #[test]
    fn a_lead_steers_its_own_format_most_and_never_past_a_cap() {
        let (leads, picture) = (Leads::default(), Digest(1));
        let [jpeg, webp] =
            [OutputFormat::Jpeg, OutputFormat::Webp].map(|it| version(it, 70, false));
        assert_eq!(leads.quality(picture, &jpeg), None);
        leads.learn(picture, &jpeg, Lead::new(-6));
        let typical = |format, score| Some(QualityCurve::of(format).unwrap().quality(score));
        assert_eq!(leads.quality(picture, &jpeg), typical(OutputFormat::Jpeg, 81.0));
        assert_eq!(leads.quality(picture, &webp), typical(OutputFormat::Webp, 78.0));
        assert_eq!(leads.quality(picture, &version(OutputFormat::Jpeg, 70, true)), Some(70));
        let exact = Version::Made(Recipe::whole(Size::new(64, 64), OutputFormat::Jpeg, 70));
        assert_eq!(leads.quality(picture, &exact), None);
    }

    #[test]
    fn only_the_latest_pictures_are_remembered() {
        let (leads, jpeg) = (Leads::default(), version(OutputFormat::Jpeg, 70, false));
        let last = 2 * GENERATION as u64;
        (0..=last).for_each(|picture| leads.learn(Digest(picture), &jpeg, Lead::new(1)));
        let is_known = |picture| leads.found(Digest(picture), &jpeg).is_some();
        assert_eq!([0, last / 2, last].map(is_known), [false, true, true]);
    }
}
