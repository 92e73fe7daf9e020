//! Remembers the files that have cost a worker its life, so that they are not tried again and again.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::transcode::error::Failure;
use crate::transcode::job::Urgency;

/// Past this many, the oldest is forgotten.
const MOST_FILES: usize = 1024;

pub struct Quarantine {
    entries: Mutex<VecDeque<Entry>>,
    /// It is secret, so that nobody can make a bad file that passes for another's good one.
    seed: u64,
}

/// Which of a file's jobs are refused, with what and for how long.
pub struct Ban {
    pub failure: Failure,
    /// Jobs that are expected to take less than this are still tried. A picture that is too slow at
    /// full size may well have thumbnails.
    pub from_time: Duration,
    /// What went wrong in the background does not count against a visitor's job.
    pub urgency: Urgency,
    pub lasts: Duration,
}

struct Entry {
    length: usize,
    hash: u64,
    until: Instant,
    ban: Ban,
}

impl Default for Quarantine {
    fn default() -> Self {
        Self { entries: Mutex::default(), seed: fastrand::u64(..) }
    }
}

impl Quarantine {
    pub fn add(&self, file: &[u8], ban: Ban) {
        let (hash, now) = (xxh3_64_with_seed(file, self.seed), Instant::now());
        let mut entries = self.entries.lock();
        entries.retain(|entry| entry.until > now);
        if entries.len() == MOST_FILES {
            entries.pop_front();
        }
        entries.push_back(Entry { length: file.len(), hash, until: now + ban.lasts, ban });
    }

    /// Refuses a job on `file` that is expected to take `time`, if one like it has failed.
    pub fn admit(&self, file: &[u8], time: Duration, urgency: Urgency) -> Result<(), Failure> {
        let applies = |entry: &&Entry| {
            entry.length == file.len()
                && time >= entry.ban.from_time
                && (entry.ban.urgency == Urgency::Visitor || urgency == Urgency::Background)
                && entry.until > Instant::now()
        };
        // The length nearly always settles it, so that the file need not be hashed.
        if !self.entries.lock().iter().any(|entry| applies(&entry)) {
            return Ok(());
        }
        let hash = xxh3_64_with_seed(file, self.seed);
        let entries = self.entries.lock();
        let found = entries.iter().filter(applies).find(|entry| entry.hash == hash);
        found.map_or(Ok(()), |entry| Err(entry.ban.failure.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn ban(urgency: Urgency, lasts: Duration) -> Ban {
        Ban { failure: Failure::Busy, from_time: SECOND, urgency, lasts }
    }

    #[test]
    fn a_ban_spares_other_files_lighter_jobs_and_more_urgent_ones() {
        let quarantine = Quarantine::default();
        quarantine.add(b"slow", ban(Urgency::Visitor, 1000 * SECOND));
        quarantine.add(b"idle", ban(Urgency::Background, 1000 * SECOND));
        quarantine.add(b"past", ban(Urgency::Visitor, Duration::ZERO));
        let admits = |file: &[u8], time, urgency| quarantine.admit(file, time, urgency).is_ok();
        assert!(!admits(b"slow", SECOND, Urgency::Visitor));
        assert!(!admits(b"idle", SECOND, Urgency::Background));
        assert!(admits(b"slow", SECOND / 2, Urgency::Visitor));
        for file in [b"good", b"idle", b"past"] {
            assert!(admits(file, SECOND, Urgency::Visitor));
        }
    }

    #[test]
    fn the_oldest_file_makes_room() {
        let quarantine = Quarantine::default();
        for number in 0..=MOST_FILES {
            quarantine.add(&number.to_le_bytes(), ban(Urgency::Visitor, 1000 * SECOND));
        }
        let admits = |number: usize| {
            quarantine.admit(&number.to_le_bytes(), SECOND, Urgency::Visitor).is_ok()
        };
        assert_eq!([admits(0), admits(1), admits(MOST_FILES)], [true, false, false]);
    }
}
