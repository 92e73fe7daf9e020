//! Picks another version than the one wanted, for when no worker is free to make that.

use std::sync::Arc;

use crate::placement::swaps;
use crate::proxy::request::RequestContext;
use crate::store::{StoredObject, StoredVersion};
use crate::wire::{Mode, Role};

/// The same picture in another acceptable format if there is one. Else the whole picture at the
/// nearest width, larger for choice, unless the site `hides_originals` or the request conceals some
/// of it. Only a format that is as
/// good as the best makes a proper answer, which caches below may keep.
pub fn nearest<'a>(
    request: &RequestContext,
    stored: &'a StoredObject,
    hides_originals: bool,
) -> Option<(&'a Arc<StoredVersion>, Role)> {
    let original = stored.object.kind.original().filter(|_| request.cache.mode != Mode::Refine)?;
    let wanted = request.wanted_of(&stored.object);
    let acceptable = wanted.acceptable(original);
    let width = acceptable.first()?.size(original).width;
    let can_stand_in = |held: &&Arc<StoredVersion>| {
        let is_whole = held.version.can_stand_in() && !wanted.takes_no_other();
        let is_allowed = !hides_originals || held.version.size(original).width <= width;
        acceptable.contains(&held.version)
            || is_whole
                && is_allowed
                && request.sender.understands(held.version)
                && wanted.accepts(held.version.format(original))
    };
    let held = stored.held.iter().filter(can_stand_in).min_by_key(|held| {
        let own = held.version.size(original).width;
        (!acceptable.contains(&held.version), own < width, own.abs_diff(width), held.length)
    })?;
    let is_proper = held.version == acceptable[0]
        || acceptable.contains(&held.version) && swaps(&acceptable[0], &held.version);
    Some((held, if is_proper { Role::Answer } else { Role::StandIn }))
}
