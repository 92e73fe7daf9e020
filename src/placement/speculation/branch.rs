//! The nodes that copies are chosen for, which are this node and its children: how busy each is,
//! how its copies have turned out, and how much more it may be offered.

use std::collections::BTreeMap;

use crate::placement::messages::{NodeTag, SpeculativeCopy};
use crate::placement::tree::{BELOW, BUSY_TRAFFIC, HERE, NodeSet, NodeTree, TreeNode, each};

/// Copies may take this many bytes between nodes for each byte that visitors are served.
const BYTES_PER_BYTE_SERVED: f64 = 0.8;
/// A newcomer is filled for this many intervals, whatever has been served.
const FILL_INTERVALS: u8 = 20;
/// A child is a newcomer if it has had less than this part of an equal share of the traffic.
const NEWCOMER_SHARE: f32 = 0.25;
/// Shares of traffic are taken over about this many requests, and unspent allowance and the
/// outcomes of copies over this many. Counting in requests lets a quiet site keep what it knows.
const SHARE_MEMORY: f32 = 500.0;
const OUTCOME_MEMORY: f32 = 10_000.0;
/// Requests take time to come, so copies are trusted while one comes for each `PATIENCE` that were
/// expected, and until `GRACE` have been expected.
const PATIENCE: f32 = 4.0;
const GRACE: f32 = 30.0;

#[derive(Default)]
pub struct Branch {
    tag: NodeTag,
    /// The bytes of copies that it can still take.
    room: u64,
    /// Its counters in the tree, as they stood at the last interval.
    requests: u64,
    foreseen: u64,
    /// The decayed count of its latest requests.
    recent: f32,
    /// Its traffic so far, and the traffic to expect of it, where the average child's is 1.
    weight: f32,
    pub busyness: f32,
    /// A child's share of the latest requests at and below this node.
    pub share: f32,
    pub joined_late: bool,
    /// It has had visitors while the tree was busy, so it cannot become a newcomer again.
    is_established: bool,
    was_filled: bool,
    fill_intervals: u8,
    /// The decayed sum of the chances of its copies, and the count of those that were asked for.
    expected: f32,
    came: f32,
}

impl Branch {
    pub fn is_filling(&self) -> bool {
        self.fill_intervals > 0
    }

    /// Scales predictions down once those that were acted on have stopped coming true.
    pub fn trust(&self) -> f32 {
        ((self.came * PATIENCE + GRACE) / (self.expected + GRACE)).min(1.0)
    }

    /// A child with next to no traffic in a busy tree is filled. If it is still idle after that, it
    /// is filled once more when its visitors start to come.
    fn judge_newcomer(&mut self, node: &TreeNode, equal_share: f32) {
        let is_new =
            node.traffic < NEWCOMER_SHARE * equal_share || !self.is_established && self.was_filled;
        let has_visitors = node.requests > 0;
        if is_new && !self.is_established && (has_visitors || !self.was_filled) {
            (self.fill_intervals, self.was_filled) = (FILL_INTERVALS, true);
        }
        self.is_established |= has_visitors;
    }
}

#[derive(Default)]
pub struct Branches {
    /// By index in the tree.
    all: BTreeMap<usize, Branch>,
    /// The room that children have reported since the last interval.
    reported: BTreeMap<[u8; 4], u64>,
    /// The indices that have been given to another node.
    changed: NodeSet,
    /// The bytes that may yet be copied to children.
    allowance: f64,
}

impl Branches {
    pub fn set_room(&mut self, child: NodeTag, room: u64) {
        self.reported.insert(child.0, room);
    }

    /// Takes in an interval, in which `served` bytes went to visitors at and below this node.
    pub fn update(&mut self, tree: &NodeTree, own_room: u64, served: u64) {
        let children =
            each(tree.known & BELOW).filter(|&index| tree.nodes[index].parent == Some(HERE));
        let known = children.fold(1 << HERE, |set: NodeSet, index| set | 1 << index);
        self.all.retain(|&index, branch| {
            known & 1 << index != 0 && branch.tag == tree.nodes[index].tag
        });
        for (index, node) in each(known).map(|index| (index, &tree.nodes[index])) {
            self.all.entry(index).or_insert_with(|| {
                self.changed |= 1 << index;
                Branch { tag: node.tag, joined_late: node.joined_late, ..Branch::default() }
            });
        }

        let arrived = |index: usize, branch: &Branch| {
            tree.nodes[index].requests.saturating_sub(branch.requests) as f32
        };
        let requests: f32 = self.all.iter().map(|(&index, branch)| arrived(index, branch)).sum();
        let [shares_kept, outcomes_kept] =
            [SHARE_MEMORY, OUTCOME_MEMORY].map(|memory| memory / (memory + requests));
        self.allowance =
            self.allowance * f64::from(outcomes_kept) + served as f64 * BYTES_PER_BYTE_SERVED;
        let equal_share = tree.traffic / (self.all.len() - 1).max(1) as f32;
        for (&index, branch) in &mut self.all {
            let node = &tree.nodes[index];
            branch.recent = branch.recent * shares_kept + arrived(index, branch);
            branch.came =
                branch.came * outcomes_kept + node.foreseen.saturating_sub(branch.foreseen) as f32;
            branch.expected *= outcomes_kept;
            (branch.requests, branch.foreseen) = (node.requests, node.foreseen);
            branch.room = if index == HERE {
                own_room
            } else {
                self.reported.remove(&node.tag.0).unwrap_or(branch.room)
            };
            branch.fill_intervals = branch.fill_intervals.saturating_sub(1);
            if index != HERE && tree.traffic >= BUSY_TRAFFIC {
                branch.judge_newcomer(node, equal_share);
            }
        }
        self.reported.clear();
        self.compare_children(tree);
    }

    fn compare_children(&mut self, tree: &NodeTree) {
        let (mut active, mut traffic, mut recent) = (0.0, 1e-9, 1e-9);
        for (&index, branch) in self.all.range(HERE + 1..).filter(|(_, branch)| branch.recent > 0.0)
        {
            (active, traffic, recent) =
                (active + 1.0, traffic + tree.nodes[index].traffic, recent + branch.recent);
        }
        let own = self.all.get(&HERE).map_or(0.0, |here| here.recent);
        for (&index, branch) in self.all.range_mut(HERE + 1..) {
            branch.share = branch.recent / (recent + own);
            branch.weight = tree.nodes[index].traffic * active / traffic;
            branch.busyness = (branch.recent * active / recent).max(f32::from(branch.is_filling()));
        }
    }

    pub fn take_changed(&mut self) -> impl Iterator<Item = usize> + use<> {
        each(std::mem::take(&mut self.changed))
    }

    pub fn with_room(&self) -> impl Iterator<Item = (usize, &Branch)> {
        self.all
            .iter()
            .filter(|(_, branch)| branch.room > 0)
            .map(|(&index, branch)| (index, branch))
    }

    pub fn is_filling(&self) -> bool {
        self.with_room().any(|(_, branch)| branch.is_filling())
    }

    /// The nodes whose requests can be learned from, each with the trials that one version counts
    /// as.
    pub fn witnesses(&self) -> Vec<(usize, f32)> {
        let children = self.all.range(HERE + 1..).map(|(&index, branch)| (index, branch.weight));
        children.filter(|&(_, weight)| weight > 0.0).chain([(HERE, 1.0)]).collect()
    }

    /// Takes a copy out of a node's room and the allowance. Returns false if either is too small.
    pub fn charge(&mut self, node: usize, copy: &SpeculativeCopy) -> bool {
        let Some(branch) = self.all.get_mut(&node) else { return false };
        let sent = if node == HERE || branch.is_filling() { 0.0 } else { copy.bytes as f64 };
        if copy.bytes > branch.room || sent > self.allowance {
            return false;
        }
        branch.room -= copy.bytes;
        self.allowance -= sent;
        branch.expected += if branch.is_filling() { 0.0 } else { copy.chance };
        true
    }
}
