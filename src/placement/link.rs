//! The cost of going upstream, fitted to real transfers wherever the settings do not give it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{LinkSettings, millis, sane};
use crate::model::cost::Link;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LinkMeter {
    rtt: Mean,
    body_time: Mean,
    body_bytes: Mean,
    /// What the parent says that it spent on an answer.
    spent: Mean,
    /// What making those answers from their originals would have taken.
    making: Mean,
}

impl LinkMeter {
    pub fn transferred(&mut self, bytes: u64, first_byte: Duration, total: Duration, spent: Duration) {
        // One stall says little about the next request.
        let limit = if self.rtt.samples < 4 { f32::MAX } else { self.rtt.value * 4.0 + 20.0 };
        self.rtt.add(millis(first_byte).min(limit));
        self.spent.add(millis(spent));
        // A small body arrives with its head, and so says nothing about bandwidth.
        if bytes >= 16_384 {
            self.body_time.add(millis(total.saturating_sub(first_byte).saturating_sub(spent)));
            self.body_bytes.add(bytes as f32);
        }
    }

    pub fn received(&mut self, making: f32) {
        self.making.add(making);
    }

    pub fn link(&self, settings: LinkSettings) -> Link {
        let rtt = if self.rtt.samples == 0 { 20.0 } else { self.rtt.value };
        let per_byte = if self.body_bytes.value < 1.0 { 4e-5 } else { self.body_time.value / self.body_bytes.value };
        Link {
            rtt: settings.rtt.map_or(rtt, |rtt| millis(rtt.0)).max(0.01),
            per_byte: settings.bandwidth.map_or(per_byte.max(1e-7), |bandwidth| sane((1e3 / bandwidth.0) as f32)),
        }
    }

    /// What a miss costs past a parent of which nothing else is known.
    pub fn beyond(&self) -> Beyond {
        if self.spent.samples == 0 || self.making.value <= 0.0 {
            return Beyond { fixed: self.spent.value, making: 1.0 };
        }
        let making = (self.spent.value / self.making.value).min(1.0);
        Beyond { fixed: (self.spent.value - making * self.making.value).max(0.0), making }
    }

    pub fn is_sound(&self) -> bool {
        [self.rtt, self.body_time, self.body_bytes, self.spent, self.making]
            .iter()
            .all(|mean| sane(mean.value) == mean.value)
    }
}

/// An unknown upstream takes a fixed time, plus a share of the time to make the version from the original.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Beyond {
    pub fixed: f32,
    pub making: f32,
}

/// The mean of the first samples, and then of roughly the last 64.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Mean {
    value: f32,
    samples: u8,
}

impl Mean {
    fn add(&mut self, sample: f32) {
        self.samples = self.samples.min(63) + 1;
        self.value += (sane(sample) - self.value) / f32::from(self.samples);
    }
}
