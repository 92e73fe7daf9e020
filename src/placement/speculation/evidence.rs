//! What is known that bears on whether a node's visitors will ask for a version.
//!
//! The evidence for one node and one version never includes that node's own requests for it. It can
//! therefore be worked out just as well after the request as before, and so every record is a test
//! of what would have been predicted.

use smallvec::SmallVec;

use crate::model::Version;
use crate::placement::class::VersionClass;
use crate::placement::prior::SitePrior;
use crate::placement::record::ObjectRecord;
use crate::placement::tree::{BELOW, HERE, NodeSet};

/// How many of the site's commonest classes of version are considered for objects that lack them.
const CLASSES: usize = 8;
/// Evidence tells apart one, two and more siblings, and this many doublings of their requests.
const SIBLING_LEVELS: usize = 3;
const REQUEST_LEVELS: usize = 6;
/// Each common class, or any other, followed by each common class.
const PAIRS: usize = (CLASSES + 1) * CLASSES;

/// The site's commonest classes. Each keeps its index for as long as it stays among them.
#[derive(Default)]
pub struct CommonClasses([Option<VersionClass>; CLASSES]);

impl CommonClasses {
    /// Follows the site's mix, and calls `replaced` with each index that now means another class.
    pub fn follow(&mut self, prior: &SitePrior, mut replaced: impl FnMut(usize)) {
        let common: SmallVec<[_; CLASSES]> =
            prior.mix().take(CLASSES).map(|(class, _)| Some(class)).collect();
        for class in &common {
            let spare = self.0.iter().position(|known| !common.contains(known));
            if let Some(index) = spare.filter(|_| !self.0.contains(class)) {
                self.0[index] = *class;
                replaced(index);
            }
        }
    }
}

/// A kind of evidence. Classes are indices of [`CommonClasses`], and `CLASSES` is any other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evidence {
    /// Siblings were asked for this very version. Both figures are levels, from 0.
    SameVersion { siblings: usize, requests: usize },
    /// Siblings were asked for the object in another class.
    SameObject { asked: usize, next: usize },
    /// This node itself was asked for the object in another class.
    OwnObject { asked: usize, next: usize },
}

impl Evidence {
    pub const KINDS: usize = 2 * PAIRS + SIBLING_LEVELS * REQUEST_LEVELS;

    /// A number below [`Self::KINDS`].
    pub fn index(self) -> usize {
        match self {
            Self::SameObject { asked, next } => asked * CLASSES + next,
            Self::OwnObject { asked, next } => PAIRS + asked * CLASSES + next,
            Self::SameVersion { siblings, requests } => {
                2 * PAIRS + siblings * REQUEST_LEVELS + requests
            }
        }
    }

    /// Every kind that names a class.
    pub fn about(class: usize) -> impl Iterator<Item = Self> {
        let pairs = (0..CLASSES)
            .map(move |next| (class, next))
            .chain((0..=CLASSES).map(move |asked| (asked, class)));
        pairs.flat_map(|(asked, next)| {
            [Self::SameObject { asked, next }, Self::OwnObject { asked, next }]
        })
    }
}

/// One object's versions: those that were asked for, the most wanted first, and then the common
/// ones.
pub struct ObjectEvidence<'a> {
    pub record: &'a ObjectRecord,
    pub versions: Vec<VersionEvidence>,
}

pub struct VersionEvidence {
    pub version: Version,
    pub count: f32,
    /// The branches whose visitors have asked for it.
    pub asked: NodeSet,
    /// The nodes that need no copy, since they have asked for it, hold it or were offered it.
    pub covered: NodeSet,
    class: Option<usize>,
}

impl<'a> ObjectEvidence<'a> {
    pub fn of(record: &'a ObjectRecord, classes: &CommonClasses) -> Self {
        let describe = |version: Version| {
            let slot = record.find(&version).map(|slot| &record.slots[slot]);
            let (count, asked) = slot.map_or((0.0, 0), |slot| (slot.count, slot.asked));
            let covered = slot.map_or(0, |slot| slot.asked | slot.holders | slot.offered);
            VersionEvidence { version, count, asked, covered, class: None }
        };
        let mut versions: Vec<_> =
            record.most_wanted(2 * CLASSES).map(|(version, _)| describe(version)).collect();
        if let Some(original) = record.original.as_ref().filter(|_| !versions.is_empty()) {
            for (index, class) in classes.0.iter().enumerate() {
                let known = record.slots.iter().map(|slot| slot.version);
                let Some(version) = class.map(|it| it.within(original).version(original, known))
                else {
                    continue;
                };
                match versions.iter_mut().find(|known| known.version == version) {
                    Some(known) => known.class = known.class.or(Some(index)),
                    None => {
                        versions.push(VersionEvidence { class: Some(index), ..describe(version) })
                    }
                }
            }
        }
        Self { record, versions }
    }

    /// Whether the version in `row` has been asked for at or below `node`.
    pub fn was_asked(&self, row: usize, node: usize) -> bool {
        self.versions[row].asked & if node == HERE { NodeSet::MAX } else { 1 << node } != 0
    }

    /// The best evidence for `row` at `node`, which is this node or a child, and the siblings that
    /// it comes from.
    pub fn evidence(&self, row: usize, node: usize) -> Option<(Evidence, NodeSet)> {
        let (version, others) =
            (&self.versions[row], if node == HERE { NodeSet::MAX } else { BELOW & !(1 << node) });
        if node != HERE && version.asked & others != 0 {
            return Some((self.same_version(node, version.asked & others), version.asked & others));
        }
        let next = version.class?;
        let (_, lead) = self
            .versions
            .iter()
            .enumerate()
            .find(|(at, lead)| *at != row && lead.asked & others != 0)?;
        let asked = lead.class.unwrap_or(CLASSES);
        Some(match node {
            HERE => (Evidence::OwnObject { asked, next }, 0),
            _ => (Evidence::SameObject { asked, next }, lead.asked & others),
        })
    }

    /// The evidence for `node` of a version that `siblings` were asked for.
    pub fn same_version(&self, node: usize, siblings: NodeSet) -> Evidence {
        let own = self.record.branches.iter().find(|(branch, _)| usize::from(*branch) == node);
        let requests =
            (self.record.count() - own.map_or(0.0, |(_, count)| *count)).round().max(1.0) as u32;
        Evidence::SameVersion {
            siblings: (siblings.count_ones() as usize).clamp(1, SIBLING_LEVELS) - 1,
            requests: (requests.ilog2() as usize).min(REQUEST_LEVELS - 1),
        }
    }
}
