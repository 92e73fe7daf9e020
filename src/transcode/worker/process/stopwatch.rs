//! Times a worker's job against `images.max_time`.

use std::time::{Duration, Instant};

use crate::transcode::job::Urgency;

const LONGEST_TICK: Duration = Duration::from_secs(1);
/// Background work gets only idle CPU, so `images.max_time` counts its CPU time, and it may take
/// this many times as long by the clock.
const BACKGROUND_PATIENCE: u32 = 10;

/// The time that a worker has spent on one request.
pub struct Stopwatch {
    last: Instant,
    pub elapsed: Duration,
    /// The elapsed time and the worker's CPU time at the first tick. Most requests end before it.
    first: Option<(Duration, Duration)>,
    /// The CPU time since then.
    cpu: Duration,
}

impl Stopwatch {
    pub fn start() -> Self {
        Self { last: Instant::now(), elapsed: Duration::ZERO, first: None, cpu: Duration::ZERO }
    }

    /// A long gap between ticks means that the whole node was frozen, so it does not count.
    pub fn tick(&mut self, cpu: Duration) {
        self.elapsed += self.last.elapsed().min(LONGEST_TICK);
        self.last = Instant::now();
        self.cpu = cpu.saturating_sub(self.first.get_or_insert((self.elapsed, cpu)).1);
    }

    pub fn has_passed(&self, limit: Duration, urgency: Urgency) -> bool {
        match urgency {
            Urgency::Visitor => self.elapsed >= limit,
            Urgency::Background => self.cpu >= limit || self.elapsed >= limit * BACKGROUND_PATIENCE,
        }
    }

    /// Returns whether the worker had a core for less than half of the time. The kernel counts CPU
    /// time in steps of 10 ms.
    pub fn was_starved(&self) -> bool {
        let watched = self.elapsed - self.first.map_or(self.elapsed, |(elapsed, _)| elapsed);
        2 * (self.cpu + Duration::from_millis(20)) < watched
    }
}
