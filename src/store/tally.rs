//! Counts hits without the placer's lock, to be drained in batches, and notices which versions are popular.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::Striped;
use crate::model::{ObjectId, Version};

/// Versions in one thread's tally. Hits on further ones go uncounted until it is drained.
const MAX_VERSIONS: usize = 16_384;
/// Hits that make a version popular.
const POPULAR: u32 = 16;
const MAX_POPULAR: usize = 1024;

type Name = (ObjectId, Version);

pub struct Tally(Striped<HashMap<Name, u32>>);

impl Tally {
    pub fn new() -> Self {
        Self(Striped::new(HashMap::default))
    }

    pub fn count(&self, object: ObjectId, version: Version) {
        let mut counts = self.0.own();
        if let Some(count) = counts.get_mut(&(object, version)) {
            *count = count.saturating_add(1);
        } else if counts.len() < MAX_VERSIONS {
            counts.insert((object, version), 1);
        }
    }

    pub fn drain(&self) -> impl Iterator<Item = (Name, u32)> {
        self.0.each().flat_map(|mut counts| std::mem::take(&mut *counts))
    }
}

/// Versions of ours that have had many hits lately.
#[derive(Default)]
pub struct Popularity {
    hits: HashMap<Name, u32>,
    popular: VecDeque<Name>,
}

impl Popularity {
    pub fn count(&mut self, name: Name, hits: u32) {
        if !matches!(name.1, Version::Made(_)) {
            return;
        }
        while self.hits.len() >= MAX_VERSIONS {
            self.hits.retain(|_, hits| {
                *hits /= 2;
                *hits > 0
            });
        }
        let total = self.hits.entry(name).or_default();
        *total = total.saturating_add(hits);
        if *total >= POPULAR && self.popular.len() < MAX_POPULAR {
            self.hits.remove(&name);
            self.popular.push_back(name);
        }
    }

    pub fn next(&mut self) -> Option<Name> {
        self.popular.pop_front()
    }
}
