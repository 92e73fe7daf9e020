//! The purges that a node remembers, so that a peer that was away can catch up. Part of the disk format.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::semantics::Moment;
use crate::store::Purge;

pub const NOTE: &str = "purges";
const MAX_RECORDS: usize = 4096;
const MAX_BYTES: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub id: u64,
    /// By the clock of the node that it was sent to.
    pub at: Moment,
    pub purge: Purge,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Log {
    records: VecDeque<Record>,
    /// The time of the newest record that has been dropped.
    forgotten: Moment,
}

impl Log {
    /// Returns false if it was known.
    pub fn add(&mut self, record: &Record) -> bool {
        let is_new = !self.knows(record);
        if is_new {
            self.records.push_back(record.clone());
            self.shrink_to(MAX_BYTES);
        }
        is_new
    }

    /// The peer's records that are new here, and whether it has dropped others that never came here.
    pub fn compare(&mut self, peer: Log) -> (Vec<Record>, bool) {
        let has_gap = peer.forgotten > self.forgotten && !peer.records.iter().any(|record| self.knows(record));
        let news = peer
            .records
            .into_iter()
            .take(MAX_RECORDS)
            .filter(|record| record.at >= self.forgotten && !self.knows(record))
            .collect();
        self.forgotten = self.forgotten.max(peer.forgotten);
        (news, has_gap)
    }

    /// What makes a child find the gap that this node has just found, whatever records the two share.
    pub fn gap(&self) -> Self {
        Self { records: VecDeque::new(), forgotten: self.forgotten }
    }

    /// Drops the oldest records until the log, encoded, is within `bytes`.
    pub fn shrink_to(&mut self, bytes: u64) {
        let size = |record: &Record| {
            let text = match &record.purge {
                Purge::Url { host, target: text } | Purge::Prefix { host, prefix: text } => {
                    text.len() + host.as_ref().map_or(0, String::len)
                }
                Purge::Tag(tag) => tag.len(),
            };
            text as u64 + 32
        };
        let mut total = 64 + self.records.iter().map(size).sum::<u64>();
        while total > bytes || self.records.len() > MAX_RECORDS {
            let Some(oldest) = self.records.pop_front() else { break };
            total -= size(&oldest);
            self.forgotten = self.forgotten.max(oldest.at);
        }
    }

    pub fn knows(&self, record: &Record) -> bool {
        self.records.iter().rev().any(|known| known.id == record.id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log(ids: std::ops::Range<u64>) -> Log {
        let mut log = Log::default();
        log.records.extend(ids.map(|id| Record { id, at: Moment(id as i64), purge: Purge::Tag("t".to_owned()) }));
        log.shrink_to(MAX_BYTES);
        log
    }

    #[test]
    fn a_node_learns_just_the_purges_that_it_missed() {
        let (news, has_gap) = log(1..5000).compare(log(1..5003));
        assert_eq!((news.iter().map(|record| record.id).collect::<Vec<_>>(), has_gap), (vec![5000, 5001, 5002], false));
    }

    #[test]
    fn only_the_node_that_was_away_too_long_finds_a_gap() {
        assert!(log(1..5000).compare(log(1..20_000)).1);
        assert_eq!(log(1..20_000).compare(log(1..5000)), (Vec::new(), false));
    }

    #[test]
    fn a_gap_passes_on_to_a_child() {
        let mut parent = log(1..100);
        assert!(parent.compare(log(1..20_000)).1 && log(1..100).compare(parent.gap()).1);
    }
}
