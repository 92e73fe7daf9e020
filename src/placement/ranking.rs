//! Records in order of rank. It is a sorted list in short runs, which takes 14 bytes for each
//! record where a B-tree takes up to 40.

/// A longer run is split in two.
const RUN: usize = 256;
/// A run grows by this many places at a time.
const GROWTH: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C, packed(4))]
pub struct Ranked {
    pub rank: i64,
    /// The record's index in the table.
    pub at: u32,
}

#[derive(Default)]
pub struct Ranking {
    /// None is empty.
    runs: Vec<Vec<Ranked>>,
    /// For each run, an entry that is no lower than any of its own and lower than the next run's.
    bounds: Vec<Ranked>,
    len: usize,
}

impl Ranking {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The entries, lowest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Ranked> {
        self.runs.iter().flatten().copied()
    }

    /// The entries above `entry`, which need not be in the list.
    pub fn after(&self, entry: Ranked) -> impl Iterator<Item = Ranked> {
        let runs = self.runs[self.run_of(entry)..].iter();
        runs.flat_map(move |run| &run[run.partition_point(|&other| other <= entry)..]).copied()
    }

    /// The entry must not be in the list already.
    pub fn insert(&mut self, entry: Ranked) {
        if self.runs.is_empty() {
            self.runs.push(Vec::new());
            self.bounds.push(entry);
        }
        let number = self.run_of(entry).min(self.runs.len() - 1);
        self.bounds[number] = self.bounds[number].max(entry);
        let run = &mut self.runs[number];
        if run.len() == run.capacity() {
            run.reserve_exact(GROWTH);
        }
        run.insert(run.partition_point(|&other| other < entry), entry);
        self.len += 1;
        if run.len() >= RUN {
            let upper = run.split_off(RUN / 2);
            run.shrink_to_fit();
            self.bounds.insert(number, run[RUN / 2 - 1]);
            self.runs.insert(number + 1, upper);
        }
    }

    pub fn remove(&mut self, entry: Ranked) {
        let number = self.run_of(entry);
        let Some(run) = self.runs.get_mut(number) else { return };
        let Ok(place) = run.binary_search(&entry) else { return };
        run.remove(place);
        self.len -= 1;
        if run.capacity() > run.len() + 2 * GROWTH {
            run.shrink_to(run.len() + GROWTH);
        }
        // Short neighbours are joined, so that the number of runs follows the number of entries.
        let length = run.len();
        if length == 0 {
            self.runs.remove(number);
            self.bounds.remove(number);
        } else if number > 0 && self.runs[number - 1].len() + length <= RUN / 2 {
            let upper = self.runs.remove(number);
            self.runs[number - 1].reserve_exact(length);
            self.runs[number - 1].extend(upper);
            self.bounds.remove(number - 1);
        }
    }

    /// The run that would hold an entry, or the number of runs if it is above them all.
    fn run_of(&self, entry: Ranked) -> usize {
        self.bounds.partition_point(|&bound| bound < entry)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::ops::Bound::{Excluded, Unbounded};

    use super::*;

    #[test]
    fn it_keeps_the_order_of_a_b_tree_as_it_grows_and_empties() {
        let (mut ranking, mut model) = (Ranking::default(), BTreeSet::new());
        let mut random = fastrand::Rng::with_seed(1);
        for step in 0..40_000 {
            let entry = Ranked { rank: random.i64(-50..50), at: random.u32(..30) };
            if step % 20_000 < 4000 && model.insert(entry) {
                ranking.insert(entry);
            } else {
                model.remove(&entry);
                ranking.remove(entry);
            }
            let next = model.range((Excluded(entry), Unbounded)).next().copied();
            assert_eq!((ranking.len(), ranking.after(entry).next()), (model.len(), next));
            assert!(step % 100 != 0 || ranking.iter().eq(model.iter().copied()));
        }
    }
}
