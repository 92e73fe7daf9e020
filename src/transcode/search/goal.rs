//! What a search is for, and what it may take.

use std::time::Duration;

use super::judge::Judge;
use crate::model::{QualityCurve, Size, Version};
use crate::transcode::job::{Effort, Estimate, Job};
use crate::transcode::settings::TranscodeSettings;

#[derive(Clone, Copy)]
pub struct Goal {
    pub score: u8,
    pub curve: QualityCurve,
    pub most_quality: u8,
    /// The CPU time. The first trial is made whatever it takes.
    pub time: Duration,
    /// The bytes for scoring.
    pub memory: u64,
}

impl Goal {
    /// Returns `None` unless the job refines a version that has a score.
    pub fn of(job: &Job, settings: &TranscodeSettings) -> Option<Self> {
        let (Version::Made(recipe), Effort::Tight) = (job.to, job.effort) else { return None };
        let target = recipe.score()?;
        Some(Self {
            score: target.score,
            curve: QualityCurve::of(recipe.format)?,
            most_quality: if target.is_capped { recipe.quality } else { 100 },
            // The rest is for decoding, and for a trial that takes longer than expected.
            time: settings.max_time.mul_f32(0.8),
            // Background work may have half of all the memory.
            memory: settings.memory / 3,
        })
    }

    /// Returns what a search takes, given what one tight encoding of a picture of this size does.
    pub fn estimate(&self, once: Estimate, size: Size, alpha: bool) -> Estimate {
        Estimate {
            memory: once.memory + Judge::memory(size, alpha, self.memory),
            time: (4 * once.time).min(self.time),
        }
    }
}
