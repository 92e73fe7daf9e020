//! Picks the next quality to try, between the highest that failed and the lowest that passed.
//!
//! A picture's scores are close to a typical photo's, shifted and stretched. So this is the secant
//! method, with each quality measured by what the typical photo scores at it.

use super::goal::Goal;
use crate::model::QualityCurve;

/// A trial that is at most this many points above the score ends the search. A point is about 3% of
/// the bytes.
pub const TOLERANCE: f32 = 0.7;

pub struct Bracket {
    curve: QualityCurve,
    target: f32,
    /// The qualities that are left to try. There are none once the first is the greater.
    least: u8,
    most: u8,
    /// The last trial, or else a guess, as the typical score at its quality and its own.
    last: (f32, f32),
    is_guess: bool,
    /// The picture's points for each of the typical photo's.
    slope: f32,
}

impl Bracket {
    /// Starts from a guess at what one quality scores.
    pub fn from_guess(goal: &Goal, quality: u8, score: f32) -> Self {
        let Goal { curve, most_quality: most, .. } = *goal;
        let (target, last) = (goal.score.into(), (curve.score(quality), score));
        Self { curve, target, least: 1, most, last, is_guess: true, slope: 1.0 }
    }

    pub fn next(&self) -> Option<u8> {
        let lacking = self.target + TOLERANCE / 2.0 - self.last.1;
        let quality = self.curve.quality(self.last.0 + lacking / self.slope);
        (self.least <= self.most).then(|| quality.clamp(self.least, self.most))
    }

    pub fn add(&mut self, quality: u8, score: f32) {
        match score - self.target {
            ..0.0 => self.least = quality + 1,
            ..TOLERANCE => self.most = 0,
            _ => self.most = quality - 1,
        }
        let typical = self.curve.score(quality);
        if !self.is_guess {
            // Neighbouring qualities may give the same file, and so no slope at all.
            self.slope = ((score - self.last.1) / (typical - self.last.0)).clamp(0.3, 3.0);
        }
        (self.last, self.is_guess) = ((typical, score), false);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::model::OutputFormat;

    /// Returns the qualities that are tried for a score of 75.
    fn tried(most_quality: u8, score_at: impl Fn(u8) -> f32) -> Vec<u8> {
        let curve = QualityCurve::of(OutputFormat::Jpeg).unwrap();
        let goal = Goal { score: 75, curve, most_quality, time: Duration::ZERO, memory: 0 };
        let mut bracket = Bracket::from_guess(&goal, 74, 75.0);
        let step = || bracket.next().inspect(|&quality| bracket.add(quality, score_at(quality)));
        std::iter::from_fn(step).collect()
    }

    #[test]
    fn easy_and_hard_pictures_take_a_few_trials_to_come_just_above_the_score() {
        let typical = QualityCurve::of(OutputFormat::Jpeg).unwrap();
        for errors in [0.4, 0.7, 1.0, 1.3, 2.0] {
            let score_at = |quality| 100.0 - errors * (100.0 - typical.score(quality));
            let tried = tried(100, score_at);
            let least = tried.iter().copied().filter(|&it| score_at(it) >= 75.0).min().unwrap();
            let is_just_enough = score_at(least) < 75.0 + TOLERANCE || score_at(least - 1) < 75.0;
            assert!(tried.len() <= 5 && is_just_enough, "{errors}: {tried:?}");
        }
    }

    #[test]
    fn a_score_that_is_always_or_never_reached_ends_at_the_end_of_the_scale() {
        assert_eq!(tried(100, |_| 100.0).last(), Some(&1));
        assert_eq!(tried(100, |_| 60.0).last(), Some(&100));
        assert_eq!(tried(55, |_| 60.0), [55]);
    }
}
