//! Asks the placer for the cheapest way to a version that is not in hand, and checks its answer.

use crate::model::{Choice, Replica};
use crate::placement::MissRoute;
use crate::proxy::candidates::{Candidates, Provenance, Sharing};
use crate::proxy::request::RequestContext;
use crate::store::{Store, StoredObject};
use crate::wire::Mode;

/// The placer's way, if it can really be taken, and else the smallest source. Its view may be a
/// moment old, and it knows nothing of an answer that is private.
pub fn pick(
    store: &Store,
    request: &RequestContext,
    candidates: &Candidates,
    stored: &StoredObject,
    choice: &Choice,
) -> MissRoute {
    let Some(original) = stored.object.kind.original() else { return MissRoute::Upstream(None) };
    let mut acceptable = request.wanted_of(&stored.object).acceptable(original);
    if acceptable.first() != Some(&choice.version) {
        acceptable = vec![choice.version];
    }
    let replicas: Vec<Replica> = stored.held.iter().map(|held| held.replica()).collect();
    // A child could not keep a source that is for one visitor, so it is sent the answer itself.
    let may_send_source =
        request.cache.mode == Mode::Visitor && candidates.sharing == Sharing::Shared;
    let child_reads = request.sender.child.iter().all(|it| it.capabilities.can_read(original));
    let below = request.sender.ask().filter(|_| may_send_source && child_reads);
    let may_fetch =
        matches!(candidates.provenance, Provenance::Cached) && request.cache.mode != Mode::Refine;
    // A build that lacks the original's decoder leaves the work to a parent that has it.
    if may_fetch && !original.format.is_readable() {
        return MissRoute::Upstream(None);
    }
    let is_source =
        |version| stored.sources(&choice.version).any(|(held, _)| held.version == version);
    let advised = (candidates.sharing != Sharing::Private)
        .then(|| store.placer.route(stored.object.id, &acceptable, &replicas, below));
    match advised {
        Some(route @ MissRoute::Cached(version)) if stored.get(&version).is_some() => route,
        Some(route @ MissRoute::Derive { from }) if is_source(from) => route,
        Some(route @ MissRoute::Source(version))
            if is_source(version) && request.sender.understands(version) =>
        {
            route
        }
        Some(route @ MissRoute::Upstream(None)) if may_fetch => route,
        // Only the top node asks for a source, and a planned move may not go to the origin.
        Some(route @ MissRoute::Upstream(_)) if may_fetch && !request.cache.is_background() => {
            route
        }
        _ => {
            let smallest = stored
                .sources(&choice.version)
                .min_by_key(|(held, _)| held.version.size(original).pixels());
            smallest.map_or(MissRoute::Upstream(None), |(held, _)| MissRoute::Derive {
                from: held.version,
            })
        }
    }
}
