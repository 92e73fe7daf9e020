//! Finds the fewest bytes at which a picture reaches a score, for `images.score`.
//!
//! Each trial encodes the picture, and `judge` scores the result. A quick trial comes first, to
//! show how hard the picture is and how fast this machine. Tight ones follow, each at the quality
//! that `bracket` expects to be just enough, until one is or the `goal` has no time left.

mod bracket;
mod goal;
mod judge;

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use self::bracket::{Bracket, TOLERANCE};
pub use self::goal::Goal;
use self::judge::Judge;
use super::codec;
use super::codec::common::EncodeOptions;
use super::error::Result;
use super::job::Effort;
use super::raster::{Channels, Raster};
use crate::model::{Format, Lead};

/// The most trials in one search, and in each of its ways of encoding.
const MOST_TRIALS: usize = 9;
const MOST_IN_ONE_WAY: usize = 5;

/// One encoding of the picture.
struct Trial {
    file: Vec<u8>,
    score: f32,
    /// The points by which a quick encoding at its quality would lead a typical photo's.
    lead: f32,
}

struct Search<'a> {
    raster: &'a Raster,
    goal: Goal,
    judge: Judge,
    best: Option<Trial>,
    trials: usize,
    deadline: Duration,
    /// What the last trial took to encode, and to score.
    encoding: Duration,
    scoring: Duration,
}

/// Returns the lightest file that was found to reach the score, or else the nearest to it, with
/// what it shows of the picture. The search starts at the quality in `options`.
pub fn run(raster: &Raster, options: &EncodeOptions, goal: Goal) -> Result<(Vec<u8>, Lead)> {
    let deadline = cpu_time() + goal.time;
    let judge = Judge::new(raster, goal.memory)?;
    let (encoding, scoring) = Default::default();
    let mut search =
        Search { raster, goal, judge, best: None, trials: 0, deadline, encoding, scoring };
    // AV1 spends so little on colour that halving it saves nothing at an equal score.
    let full_chroma = options.full_chroma || options.format == Format::Avif;
    let quick = EncodeOptions { effort: Effort::Fast, full_chroma, ..*options };
    let score = search.attempt(&quick)?;

    let tight = EncodeOptions { effort: Effort::Tight, ..quick };
    let tight_encoding = search.encoding * slowness(options.format);
    if search.has_time_for(2 * (tight_encoding + search.scoring)) {
        search.encoding = tight_encoding;
        let gain = gain(&tight) - gain(&quick);
        search.narrow(&tight, Bracket::from_guess(&goal, quick.quality, score + gain))?;
        if search.may_lack_colour(&tight) {
            let quality = goal.curve.quality(goal.score.into());
            let bracket = Bracket::from_guess(&goal, quality, goal.score.into());
            search.narrow(&EncodeOptions { full_chroma: true, ..tight }, bracket)?;
        }
    } else {
        let mut bracket = Bracket::from_guess(&goal, quick.quality, score);
        bracket.add(quick.quality, score);
        search.narrow(&quick, bracket)?;
    }
    let best = search.best.expect("the first trial is the best until another is better");
    Ok((best.file, Lead::new(best.lead.round() as i32)))
}

impl Search<'_> {
    /// Tries qualities in one way of encoding.
    fn narrow(&mut self, options: &EncodeOptions, mut bracket: Bracket) -> Result<()> {
        for _ in 0..MOST_IN_ONE_WAY.min(MOST_TRIALS - self.trials) {
            let has_time = self.has_time_for(self.encoding + self.scoring);
            let Some(quality) = bracket.next().filter(|_| has_time) else { break };
            bracket.add(quality, self.attempt(&EncodeOptions { quality, ..*options })?);
        }
        Ok(())
    }

    /// Makes a trial, keeps it if it is the best so far, and returns its score.
    fn attempt(&mut self, options: &EncodeOptions) -> Result<f32> {
        let start = cpu_time();
        let file = codec::encode(self.raster, options)?;
        let encoded = cpu_time();
        let score = self.judge.score(&file)?;
        (self.encoding, self.scoring) = (encoded - start, cpu_time() - encoded);
        self.trials += 1;
        let lead = score - gain(options) - self.goal.curve.score(options.quality);
        let trial = Trial { file, score, lead };
        if self.best.as_ref().is_none_or(|best| trial.beats(best, self.goal.score.into())) {
            self.best = Some(trial);
        }
        Ok(score)
    }

    /// A trial at a higher quality takes somewhat longer than the last one did.
    fn has_time_for(&self, work: Duration) -> bool {
        cpu_time() + work.mul_f32(1.2) <= self.deadline
    }

    /// Returns whether a JPEG has been hard enough to suggest that halved chroma holds it back.
    /// For most pictures full chroma costs a sixth more, and for a few it saves a third.
    fn may_lack_colour(&self, options: &EncodeOptions) -> bool {
        let is_hard = |best: &Trial| best.lead < -3.0 || self.goal.score >= 80;
        options.format == Format::Jpeg
            && self.raster.channels() != Channels::Grey
            && self.best.as_ref().is_some_and(is_hard)
    }
}

impl Trial {
    /// Of two that reach the score, the lighter is better. So it is of two that miss it by about as
    /// much, since a score that a codec cannot reach is worth no further bytes.
    fn beats(&self, other: &Self, target: f32) -> bool {
        match (self.score >= target, other.score >= target) {
            (true, false) => true,
            (false, true) => false,
            (false, false) if (self.score - other.score).abs() > TOLERANCE => {
                self.score > other.score
            }
            _ => self.file.len() < other.file.len(),
        }
    }
}

/// Returns about how many times as long the tight encoder takes as the quick one.
fn slowness(format: Format) -> u32 {
    match format {
        Format::Jpeg => 30,
        Format::Avif => 12,
        _ => 7,
    }
}

/// Returns the points by which an encoding typically beats a first answer of the same quality.
fn gain(options: &EncodeOptions) -> f32 {
    let is_tight_avif = (options.format, options.effort) == (Format::Avif, Effort::Tight);
    let for_chroma = match options.format {
        _ if !options.full_chroma || options.quality >= EncodeOptions::FULL_CHROMA => 0.0,
        Format::Jpeg => 2.0,
        _ => 1.0,
    };
    for_chroma + if is_tight_avif { 2.0 } else { 0.0 }
}

/// Background work is timed by its CPU, since it runs only when nothing else wants to.
fn cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}
