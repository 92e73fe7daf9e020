//! Which objects a purge removes, and the record that keeps them from coming back, whether through
//! a fill under way or from a file that the purge has yet to read.

use std::collections::VecDeque;

use super::object::Object;
use super::packed::PackedHead;
use super::sketch::SketchedPurge;
use crate::model::Purge;
use crate::semantics::Moment;

/// This many purges are remembered. A fill that has lasted through more is not stored.
const MAX_RECENT: usize = 4096;

/// Whether the purge removes this object. Objects of the catch-all site match any host.
pub fn covers(purge: &Purge, object: &Object) -> bool {
    let url = &object.key.url;
    let on_site = |host: &Option<String>| {
        url.site().is_empty() || host.as_ref().is_none_or(|host| host == url.site())
    };
    match purge {
        Purge::Url { host, target } => url.target() == target && on_site(host),
        Purge::Prefix { host, prefix } => {
            url.target().starts_with(prefix.as_str()) && on_site(host)
        }
        Purge::Tag(tag) => object.tags().any(|each| each == tag.as_bytes()),
    }
}

pub fn covers_everything(purge: &Purge) -> bool {
    matches!(purge, Purge::Prefix { host: None, prefix } if prefix.is_empty() || prefix == "/")
}

/// A purge that spares what the origin gave after `until`.
#[derive(Clone, PartialEq, Eq)]
pub struct Sweep {
    pub purge: Purge,
    pub until: Option<Moment>,
}

impl Sweep {
    pub fn is_old(&self, born: Moment) -> bool {
        self.until.is_none_or(|until| born <= until)
    }

    pub fn removes(&self, object: &Object) -> bool {
        self.is_old(object.freshness.born) && covers(&self.purge, object)
    }
}

/// The count of purges before an object was read or fetched. It is shown when the object is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PurgeEpoch(pub(super) u64);

/// The latest purges, against which a fill's ticket is checked.
#[derive(Default)]
pub(super) struct RecentPurges {
    purges: VecDeque<Purge>,
    count: u64,
    /// These are still going through the shards. Until they end, a request can find what they
    /// cover.
    scanning: Vec<Purge>,
    /// These have yet to judge every object whose head is on disk.
    sweeps: Vec<Sweep>,
}

impl RecentPurges {
    pub fn epoch(&self) -> PurgeEpoch {
        PurgeEpoch(self.count)
    }

    pub fn begin(&mut self, sweep: &Sweep) {
        self.scanning.push(sweep.purge.clone());
        self.sweeps.push(sweep.clone());
    }

    /// Records that no request can find what a purge covers any more.
    pub fn record(&mut self, purge: Purge, was_scanning: bool) {
        if was_scanning {
            remove_one(&mut self.scanning, &purge);
        }
        if self.purges.len() == MAX_RECENT {
            self.purges.pop_front();
        }
        self.purges.push_back(purge);
        self.count += 1;
    }

    pub fn end(&mut self, sweep: &Sweep) {
        remove_one(&mut self.sweeps, sweep);
    }

    /// Whether any purge since the ticket was taken may have covered the object.
    pub fn covers(&self, epoch: PurgeEpoch, object: &Object) -> bool {
        let since = (self.count - epoch.0) as usize;
        since > self.purges.len()
            || self
                .purges
                .iter()
                .rev()
                .take(since)
                .chain(&self.scanning)
                .any(|purge| covers(purge, object))
    }

    /// Whether a sweep under way removes a packed object, whose head has been read as `object`.
    pub fn awaits(&self, packed: &PackedHead, object: &Object) -> bool {
        let PackedHead::OnDisk(summary) = packed else { return false };
        // If the file with the newest head has gone, only the sketch knows that head's tags.
        let is_outdated = object.freshness.received < summary.received;
        self.sweeps.iter().filter(|sweep| sweep.is_old(packed.born())).any(
            |Sweep { purge, .. }| {
                covers(purge, object)
                    || is_outdated
                        && matches!(purge, Purge::Tag(_))
                        && SketchedPurge::of(purge).may_cover(&summary.sketch)
            },
        )
    }
}

fn remove_one<T: PartialEq>(list: &mut Vec<T>, item: &T) {
    if let Some(place) = list.iter().position(|other| other == item) {
        list.swap_remove(place);
    }
}
