//! One object's expected demand, and what each of its replicas saves.
//!
//! A request takes its one cheapest source, so a replica is worth what it saves over the next best.
//! One pass finds that for every replica at once, which a miss cannot afford to ask of the solvers'
//! evaluator.

use smallvec::SmallVec;

use super::class::VersionClass;
use super::costs::time_from_original;
use super::prior::SitePrior;
use super::record::ObjectRecord;
use super::tree::{ABOVE, BELOW, HERE, NodeSet, NodeTree, each};
use crate::model::cost::Graph;
use crate::model::{Loss, Original, Version};

/// How many of an object's own requests the branches' shares of all traffic weigh as.
const POOLING: f32 = 30.0;

/// All that a forecast rests on besides the object's own record.
#[derive(Clone, Copy)]
pub struct Forecaster<'a> {
    pub graph: &'a Graph,
    pub tree: &'a NodeTree,
    pub prior: &'a SitePrior,
}

pub struct Forecast<'a> {
    pub model: Forecaster<'a>,
    pub original: Option<&'a Original>,
    /// The record's slots, in order, and then a version for each common width that the object has
    /// yet to be asked for.
    pub rows: SmallVec<[ForecastRow; 20]>,
    /// The nodes at which requests enter the tree, each with its share.
    pub entrances: SmallVec<[(usize, f32); 8]>,
}

#[derive(Clone, Copy)]
pub struct ForecastRow {
    pub version: Version,
    pub bytes: f32,
    pub loss: Loss,
    /// The requests to expect.
    pub count: f32,
    /// What a request costs with nothing cached, besides sending this version from the origin.
    pub miss: f32,
}

/// What a set of replicas does for the requests that reach this node.
pub struct Valuation {
    /// For each replica, the cost that it saves given the others.
    pub gains: SmallVec<[f32; 16]>,
    pub requests: f32,
    pub cost: f32,
}

impl<'a> Forecaster<'a> {
    /// Blends an object's own counts with the site's prior.
    pub fn forecast(self, record: &'a ObjectRecord) -> Forecast<'a> {
        let (original, ratio) = (record.original.as_ref(), self.size_ratio(record));
        let mut rows: SmallVec<[ForecastRow; 20]> = SmallVec::new();
        for slot in &record.slots {
            let bytes = if slot.bytes > 0 {
                slot.bytes as f32
            } else {
                self.estimate(record, &slot.version, ratio)
            };
            rows.push(ForecastRow {
                version: slot.version,
                bytes,
                loss: slot.loss,
                count: slot.count,
                miss: 0.0,
            });
        }
        if let Some(original) = original {
            let classes: SmallVec<[_; 20]> =
                rows.iter().map(|row| VersionClass::of(&row.version, original)).collect();
            let mut unasked: SmallVec<[(VersionClass, f32); 12]> = SmallVec::new();
            for (class, share) in self.prior.mix() {
                let (class, count) = (class.within(original), share * self.prior.mix_weight());
                if let Some(at) = classes.iter().position(|&known| known == Some(class)) {
                    rows[at].count += count;
                } else if let Some((_, sum)) =
                    unasked.iter_mut().find(|(known, _)| same_width(*known, class))
                {
                    *sum += count;
                } else {
                    unasked.push((class, count));
                }
            }
            rows.extend(unasked.into_iter().map(|(class, count)| {
                let version = class.version(original, record.slots.iter().map(|slot| slot.version));
                let bytes = self.estimate(record, &version, ratio);
                ForecastRow { version, bytes, loss: Loss::NONE, count, miss: 0.0 }
            }));
        }
        // The prior only spreads the object's demand over versions, and adds nothing to its total.
        let count = record.count();
        let prior = if original.is_some() { self.prior.mix_weight() } else { 1e-30 };
        let scale = count * self.prior.recurrence(record.seen) / (count + prior);
        for row in &mut rows {
            row.count *= scale;
            row.miss = self.miss(original, &row.version, row.bytes);
        }
        Forecast { model: self, original, rows, entrances: self.entrances(record) }
    }

    /// The bytes of a version, as known or else as estimated.
    pub fn bytes(self, record: &ObjectRecord, version: &Version) -> f32 {
        match record.find(version).map(|at| record.slots[at].bytes) {
            Some(bytes @ 1..) => bytes as f32,
            _ => self.estimate(record, version, self.size_ratio(record)),
        }
    }

    /// See [`ForecastRow::miss`].
    pub fn miss(self, original: Option<&Original>, version: &Version, bytes: f32) -> f32 {
        let Some(made) = original.filter(|_| !self.graph.origin_has(version)) else {
            return self.tree.origin_charge() + self.tree.beyond.map_or(0.0, |beyond| beyond.fixed);
        };
        let making = time_from_original(self.graph, original, version);
        self.tree.origin_charge()
            + match self.tree.beyond {
                Some(beyond) => beyond.fixed + beyond.making * making,
                // The top link carries the whole original, and not just this version's bytes.
                None => making + self.tree.top.per_byte * (made.bytes as f32 - bytes),
            }
    }

    /// A branch's share of an object's requests: its own, drawn toward its share of all traffic.
    pub fn branch_share(self, record: &ObjectRecord, branch: usize) -> f32 {
        let own = record
            .branches
            .iter()
            .find(|(known, _)| usize::from(*known) == branch)
            .map_or(0.0, |(_, own)| *own);
        let all: f32 = record.branches.iter().map(|(_, count)| count).sum();
        let usual = if self.tree.traffic > 0.0 {
            self.tree.nodes[branch].traffic / self.tree.traffic
        } else {
            0.0
        };
        (own + POOLING * usual) / (all + POOLING)
    }

    fn entrances(self, record: &ObjectRecord) -> SmallVec<[(usize, f32); 8]> {
        if self.tree.known & BELOW == 0 {
            return smallvec::smallvec![(HERE, 1.0)];
        }
        let nodes = each(self.tree.known & !ABOVE).map(|index| (index, &self.tree.nodes[index]));
        let shares = nodes
            .filter(|(_, node)| node.entering > 0.0)
            .map(|(index, node)| (index, node.entering * self.branch_share(record, node.branch)));
        shares.filter(|&(_, share)| share > 1e-3).collect()
    }

    /// How much larger than estimated this picture's versions have turned out.
    fn size_ratio(self, record: &ObjectRecord) -> f32 {
        let made = record
            .slots
            .iter()
            .filter(|slot| slot.bytes > 0 && matches!(slot.version, Version::Made(_)));
        match (made.max_by_key(|slot| slot.bytes), &record.original) {
            (Some(slot), Some(original)) => {
                slot.bytes as f32 / self.graph.bytes(original, &slot.version).max(1.0)
            }
            _ => 1.0,
        }
    }

    fn estimate(self, record: &ObjectRecord, version: &Version, size_ratio: f32) -> f32 {
        let ratio = if matches!(version, Version::Made(_)) { size_ratio } else { 1.0 };
        record
            .original
            .as_ref()
            .map_or(1.0, |original| (self.graph.bytes(original, version) * ratio).max(1.0))
    }
}

impl Forecast<'_> {
    /// The time to answer with row `to`, given row `from`.
    pub fn making(&self, from: usize, to: usize) -> Option<f32> {
        if from == to {
            return Some(0.0);
        }
        let (from, to) = (&self.rows[from], &self.rows[to]);
        let Some(original) = self.original else {
            return (from.version == Version::Original).then_some(0.0);
        };
        self.model
            .graph
            .transcode(original, &from.version, from.loss, &to.version)
            .map(|(time, _)| time)
    }

    /// What one request for row `to` saves by the replica of row `from` at `node`, wherever below
    /// that node it enters.
    pub fn saving(&self, (node, from): (usize, usize), to: usize) -> f32 {
        let row = &self.rows[to];
        self.making(from, to).map_or(0.0, |time| {
            row.miss + self.model.tree.nodes[node].to_origin.cost(row.bytes) - time
        })
    }

    /// Values `replicas`, which are pairs of a node and a row.
    pub fn value(&self, replicas: &[(usize, usize)]) -> Valuation {
        let nodes = &self.model.tree.nodes;
        let mut valuation =
            Valuation { gains: smallvec::smallvec![0.0; replicas.len()], requests: 0.0, cost: 0.0 };
        let mut savings: SmallVec<[(usize, NodeSet, f32); 16]> = SmallVec::new();
        for (to, row) in self.rows.iter().enumerate().filter(|(_, row)| row.count > 0.0) {
            savings.clear();
            let all = replicas
                .iter()
                .enumerate()
                .map(|(at, &replica)| (at, 1 << replica.0, self.saving(replica, to)));
            savings.extend(all.filter(|&(_, _, saving)| saving > 0.0));
            for &(entrance, share) in &self.entrances {
                // Find the best source on the way up from this entrance, and the next best.
                let (mut best, mut most, mut next) = (None, 0.0, 0.0_f32);
                for &(at, holder, saving) in
                    savings.iter().filter(|(_, holder, _)| nodes[entrance].path & holder != 0)
                {
                    next = next.max(saving.min(most));
                    if saving > most {
                        (best, most) = (Some((at, holder)), saving);
                    }
                }
                let count = row.count * share;
                if let Some((at, _)) = best {
                    valuation.gains[at] += count * (most - next);
                }
                // A request that is answered below never reaches this node.
                if best.is_none_or(|(_, holder)| holder & BELOW == 0) {
                    valuation.requests += count;
                    let untimed =
                        if best.is_some() { most } else { self.model.tree.origin_charge() };
                    valuation.cost += count
                        * (row.miss + nodes[HERE].to_origin.cost(row.bytes) - untimed).max(0.0);
                }
            }
        }
        valuation
    }
}

/// Versions that nobody holds can only be derived, and what that saves depends little on their
/// format, so one row stands for all formats of a width.
fn same_width(a: VersionClass, b: VersionClass) -> bool {
    matches!((a, b), (VersionClass::Whole(a, ..), VersionClass::Whole(b, ..)) if a == b) || a == b
}
