//! The versions that a request could be answered from, as `lookup` and `fetch` hand them to
//! `derive`.

use std::sync::Arc;

use super::request::RequestContext;
use crate::model::{Choice, Lead, Unfit, Version};
use crate::placement::Advice;
use crate::store::{Object, PurgeEpoch, StoredObject, StoredVersion};
use crate::wire::Role;

#[derive(Clone)]
pub struct Candidates {
    /// With what was just fetched, whether or not the store kept it.
    pub stored: StoredObject,
    /// Taken before they were read or fetched, so that a purge since then is noticed.
    pub epoch: PurgeEpoch,
    pub sharing: Sharing,
    pub provenance: Provenance,
    /// What the parent said of who should keep the answer.
    pub advice: Option<Advice>,
}

/// Who else may have these versions and what is made of them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    Shared,
    /// Only requests to which the origin sends the same bytes.
    ByContent,
    Private,
}

#[derive(Clone)]
pub enum Provenance {
    /// They are in the cache, and upstream may be asked if that is cheaper than deriving.
    Cached,
    /// They are in the cache, and going upstream is not allowed or has just failed.
    OnlyCached,
    /// Upstream has just sent or confirmed them, to derive the answer from.
    Fetched,
    /// A parent has sent the very answer. `unfit` says why it is not what was asked, if it is not,
    /// and `lead` what a search for a score has found above.
    Answered { version: Arc<StoredVersion>, role: Role, unfit: Option<Unfit>, lead: Option<Lead> },
}

impl Candidates {
    pub fn cached(stored: StoredObject, epoch: PurgeEpoch, may_fetch: bool) -> Self {
        let provenance = if may_fetch { Provenance::Cached } else { Provenance::OnlyCached };
        Self { stored, epoch, sharing: Sharing::Shared, provenance, advice: None }
    }

    /// Whether what is made of them may be offered to the store.
    pub fn may_store(&self, request: &RequestContext) -> bool {
        self.sharing != Sharing::Private && request.cache.forbids_storing().is_none()
    }
}

/// The version that answers a request, given what is known of which ones come out heavy.
pub fn choose(request: &RequestContext, stored: &StoredObject) -> Choice {
    let Some(original) = stored.object.kind.original() else { return exactly(Version::Original) };
    match request.wanted_of(&stored.object).choose(original) {
        Choice { version, or_original: Some(lighter) } if stored.heavy.contains(&version) => {
            exactly(lighter)
        }
        choice => choice,
    }
}

pub fn exactly(version: Version) -> Choice {
    Choice { version, or_original: None }
}

/// Whether the original would do in place of the choice, and weighs no more than `length`.
pub fn is_heavy(choice: &Choice, object: &Object, length: u64) -> bool {
    choice.or_original.is_some()
        && object.kind.original().is_some_and(|original| length >= original.bytes)
}
