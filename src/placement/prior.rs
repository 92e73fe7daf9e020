//! What the site as a whole says about an object of which little has been seen: which versions it
//! will be asked for, and whether it will be asked for again at all.

use super::class::VersionClass;
use super::saved::SavedPrior;

const MOST_CLASSES: usize = 32;
/// The counts of classes halve when their total passes this, so the mix follows a redesign.
const MOST_COUNTED: f32 = 4096.0;

/// The prior for an object's demand, which its own requests gradually outweigh.
#[derive(Clone, Debug)]
pub struct SitePrior(SavedPrior);

impl Default for SitePrior {
    fn default() -> Self {
        Self(SavedPrior {
            classes: Vec::new(),
            total: 0.0,
            mix_weight: 4.0,
            first_requests: 8.0,
            second_requests: 2.0,
        })
    }
}

impl SitePrior {
    /// Returns `None` unless counting could have led to these figures.
    pub fn restored(saved: SavedPrior) -> Option<Self> {
        let is_sound = |class| {
            !matches!(
                class,
                VersionClass::Whole(Some(0), ..) | VersionClass::Whole(_, _, 0 | 101.., _)
            )
        };
        let could_be = saved.classes.len() <= MOST_CLASSES
            && saved
                .classes
                .iter()
                .all(|&(class, count)| is_sound(class) && (0.0..=saved.total).contains(&count))
            && (0.0..=MOST_COUNTED).contains(&saved.total)
            && (0.05..=50.0).contains(&saved.mix_weight)
            && (1.0..=101.0).contains(&saved.first_requests)
            && (0.0..=101.0).contains(&saved.second_requests);
        could_be.then_some(Self(saved))
    }

    pub fn saved(&self) -> SavedPrior {
        self.0.clone()
    }

    /// Each class that is common enough to matter, with its share of requests.
    pub fn mix(&self) -> impl Iterator<Item = (VersionClass, f32)> {
        let scale = 1.0 / (self.0.total + 4.0);
        self.0
            .classes
            .iter()
            .map(move |&(class, count)| (class, count * scale))
            .take_while(|&(_, share)| share > 0.004)
    }

    /// How many of an object's own requests the mix weighs as.
    pub fn mix_weight(&self) -> f32 {
        self.0.mix_weight
    }

    /// The part of an object's count that foretells more requests, when it has had `seen` in all.
    ///
    /// A first request counts for as much as first requests have lately been followed by second
    /// ones (the Good-Turing estimate). In a crawl that is next to nothing.
    pub fn recurrence(&self, seen: u8) -> f32 {
        let first = (self.0.second_requests / self.0.first_requests).clamp(1e-4, 0.5);
        let seen = f32::from(seen.max(1));
        (seen - 1.0 + first) / seen
    }

    /// Notes that some object was asked for in a version that is new to it.
    pub fn saw_version(&mut self, class: Option<VersionClass>) {
        let SavedPrior { classes, total, .. } = &mut self.0;
        *total += 1.0;
        if let Some(class) = class {
            let mut at =
                classes.iter().position(|&(known, _)| known == class).unwrap_or_else(|| {
                    classes.truncate(MOST_CLASSES - 1);
                    classes.push((class, 0.0));
                    classes.len() - 1
                });
            classes[at].1 += 1.0;
            while at > 0 && classes[at].1 > classes[at - 1].1 {
                classes.swap(at, at - 1);
                at -= 1;
            }
        }
        if *total > MOST_COUNTED {
            *total /= 2.0;
            classes.iter_mut().for_each(|(_, count)| *count /= 2.0);
        }
    }

    /// Fits the mix's weight to how often an object with `count` requests, and `unseen` of the mix
    /// still unasked, is next asked for something `new`.
    pub fn saw_repeat(&mut self, count: f32, unseen: f32, new: bool) {
        let weight = &mut self.0.mix_weight;
        let expected = unseen * *weight / (*weight + count);
        *weight = (*weight * (1.0 + 0.02 * (f32::from(new) - expected))).clamp(0.05, 50.0);
    }

    /// Notes that an object's requests went from `before` to `after`.
    pub fn saw_object(&mut self, before: u8, after: u8) {
        let SavedPrior { first_requests, second_requests, .. } = &mut self.0;
        if before == 0 {
            *first_requests = *first_requests * 0.99 + 1.0;
            *second_requests *= 0.99;
        }
        if before < 2 && after >= 2 {
            *second_requests = (*second_requests + 1.0).min(*first_requests);
        }
    }
}
