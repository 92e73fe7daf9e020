//! How demand ages, and what the site as a whole says about an object of which little has been seen.
//!
//! Demand is a decayed count of requests. A count is also the number of requests to expect over the next
//! mean lifetime, so a count times a saving compares directly with the cost of a move.

use std::f64::consts::LN_2;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::{Bounds, Colour, Format, Original, Recipe, Version};

/// Time in half-lives. It advances with the clock and with traffic, so that a small, busy cache follows a
/// shift as fast as its visitors make one.
#[derive(Debug, Default)]
pub struct Clock {
    pub age: f64,
    /// The decayed count of seconds, which turns a count into a rate.
    seconds: f64,
    /// Requests for known objects that have yet to age anything. A crawl has none, and so ages nothing.
    repeats: f64,
    at: Option<Duration>,
}

impl Clock {
    pub fn resumed(age: f64, seconds: f64, now: Duration) -> Self {
        Self { age, seconds, at: Some(now), repeats: 0.0 }
    }

    pub fn count(&mut self, repeats: u32, now: Duration) {
        self.at.get_or_insert(now);
        self.repeats += f64::from(repeats);
    }

    /// Returns the factor by which counts have shrunk.
    pub fn advance(&mut self, now: Duration, half_life: Duration, half_life_requests: f64) -> f32 {
        let Some(at) = self.at else { return 1.0 };
        let elapsed = now.saturating_sub(at).as_secs_f64();
        // Hits come in batches, and a batch must not age itself away. This leaves the sum of all counts where
        // single requests would have left it.
        let by_traffic = (self.repeats * LN_2 / half_life_requests).ln_1p() / LN_2;
        let step = elapsed / half_life.as_secs_f64() + by_traffic;
        let factor = (-step).exp2();
        self.age += step;
        self.seconds = (self.seconds + elapsed) * factor;
        (self.repeats, self.at) = (0.0, Some(at.max(now)));
        factor as f32
    }

    /// The seconds over which the counts were gathered.
    pub fn window(&self, now: Duration) -> f64 {
        (self.seconds + now.saturating_sub(self.at.unwrap_or(now)).as_secs_f64()).max(1.0)
    }
}

/// A kind of version that many objects have: a width, a format and a quality.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Class {
    Original,
    Stripped,
    /// `None` is the original's own width.
    Whole(Option<u32>, Format, u8),
}

impl Class {
    /// `None` for a crop, and the like.
    pub fn of(version: &Version, original: &Original) -> Option<Self> {
        match version {
            Version::Original => Some(Self::Original),
            Version::Stripped => Some(Self::Stripped),
            Version::Made(Recipe { layout, format, quality, background: Colour::CLEAR, frame: None }) => {
                let width = Some(layout.canvas.width).filter(|&width| width != original.size.width);
                layout.is_whole().then_some(Self::Whole(width, *format, *quality))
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

    pub fn version(self, original: &Original) -> Version {
        match self {
            Self::Original => Version::Original,
            Self::Stripped => Version::Stripped,
            Self::Whole(width, format, quality) => {
                let size = Bounds { width, ..Bounds::default() }.layout(original.size).canvas;
                Version::Made(Recipe::whole(size, format, quality))
            }
        }
    }
}

/// The site's habits, which stand in for an object's own until it has some.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Habits {
    /// The commonest classes, commonest first, each with a count.
    classes: Vec<(Class, f32)>,
    total: f32,
    /// How many of an object's own requests the site's mix of classes weighs as.
    pub mix_weight: f32,
    /// Decayed counts of objects seen for the first time, and for the second.
    firsts: f32,
    seconds: f32,
}

impl Default for Habits {
    fn default() -> Self {
        Self { classes: Vec::new(), total: 0.0, mix_weight: 4.0, firsts: 8.0, seconds: 2.0 }
    }
}

impl Habits {
    const CLASSES: usize = 32;

    /// Each class that is common enough to matter, with its share of requests.
    pub fn mix(&self) -> impl Iterator<Item = (Class, f32)> {
        let scale = 1.0 / (self.total + 4.0);
        self.classes.iter().map(move |&(class, count)| (class, count * scale)).take_while(|&(_, share)| share > 0.004)
    }

    /// Notes that some object was asked for in a version that is new to it.
    pub fn saw_version(&mut self, class: Option<Class>) {
        self.total += 1.0;
        if let Some(class) = class {
            let mut at = self.classes.iter().position(|&(known, _)| known == class).unwrap_or_else(|| {
                self.classes.truncate(Self::CLASSES - 1);
                self.classes.push((class, 0.0));
                self.classes.len() - 1
            });
            self.classes[at].1 += 1.0;
            while at > 0 && self.classes[at].1 > self.classes[at - 1].1 {
                self.classes.swap(at, at - 1);
                at -= 1;
            }
        }
        if self.total > 4096.0 {
            self.total /= 2.0;
            self.classes.iter_mut().for_each(|(_, count)| *count /= 2.0);
        }
    }

    /// Fits the mix's weight to how often an object with `count` requests, and `unseen` of the mix still
    /// unasked, is next asked for something `new`.
    pub fn saw_repeat(&mut self, count: f32, unseen: f32, new: bool) {
        let expected = unseen * self.mix_weight / (self.mix_weight + count);
        self.mix_weight = (self.mix_weight * (1.0 + 0.02 * (f32::from(new) - expected))).clamp(0.05, 50.0);
    }

    /// Notes that an object's requests went from `before` to `after`.
    pub fn saw_object(&mut self, before: u8, after: u8) {
        if before == 0 {
            self.firsts = self.firsts * 0.99 + 1.0;
            self.seconds *= 0.99;
        }
        if before < 2 && after >= 2 {
            self.seconds = (self.seconds + 1.0).min(self.firsts);
        }
    }

    /// The part of an object's count that foretells more requests, when it has had `seen` in all.
    ///
    /// A first request counts for as much as first requests have lately been followed by second ones (the
    /// Good-Turing estimate). In a crawl that is next to nothing.
    pub fn credit(&self, seen: u8) -> f32 {
        let first = (self.seconds / self.firsts).clamp(1e-4, 0.5);
        let seen = f32::from(seen.max(1));
        (seen - 1.0 + first) / seen
    }

    /// Whether counting could have led here. Saved figures may be anything.
    pub fn is_sound(&self) -> bool {
        let sound_class = |class| !matches!(class, Class::Whole(Some(0), ..) | Class::Whole(_, _, 0 | 101..));
        self.classes.len() <= Self::CLASSES
            && self.classes.iter().all(|&(class, count)| sound_class(class) && (0.0..=self.total).contains(&count))
            && (0.0..=4096.0).contains(&self.total)
            && (0.05..=50.0).contains(&self.mix_weight)
            && (1.0..=101.0).contains(&self.firsts)
            && (0.0..=101.0).contains(&self.seconds)
    }
}
