//! Notices the first request that a speculative copy answers, and works out what the copy saved.

use crate::placement::record::{Reason, VersionSlot};
use crate::placement::route::MissRouter;
use crate::placement::settings::Routing;
use crate::placement::valuer::Valuer;

/// Notes a request for `slot` of the record `at`. If a copy is the best way to answer it, the copy
/// becomes an ordinary replica.
pub fn note_request(
    mut valuer: Valuer<'_>,
    at: usize,
    slot: usize,
    is_top: bool,
    routing: Routing,
) {
    let (record, model) = (&valuer.inventory.table[at], valuer.forecaster());
    let wanted = &record.slots[slot];
    if wanted.is_here() && !wanted.is_speculative()
        || !record.slots.iter().any(VersionSlot::is_speculative)
    {
        return;
    }
    let time_from = |source: &VersionSlot| match source.version == wanted.version {
        true => Some(0.0),
        false => Some(
            model
                .graph
                .transcode(
                    record.original.as_ref()?,
                    &source.version,
                    source.loss,
                    &wanted.version,
                )?
                .0,
        ),
    };
    let sources = record.slots.iter().enumerate().filter(|(_, source)| source.is_here());
    let best = sources
        .filter_map(|(at, source)| Some((at, time_from(source)?)))
        .min_by(|a, b| a.1.total_cmp(&b.1));
    let Some((copy, time)) = best.filter(|&(best, _)| record.slots[best].is_speculative()) else {
        return;
    };

    let others = record.slots.iter().filter(|source| source.is_here() && !source.is_speculative());
    let others: Vec<_> = others.map(VersionSlot::replica).collect();
    let bytes = model.bytes(record, &wanted.version);
    // A copy that was fetched came from the parent's cache, so a miss would have gone no further.
    let fetching = (record.slots[copy].reason == Reason::CopiedAhead)
        .then(|| model.tree.here().link.cost(bytes));
    let router = MissRouter { model, record, is_top, routing, may_reach_origin: true };
    let otherwise =
        router.cheapest(wanted.version, bytes, &others, None).1.min(fetching.unwrap_or(f32::MAX));
    valuer.inventory.copies.saved_ms += f64::from((otherwise - time).max(0.0));
    valuer.inventory.confirm(at, copy);
    valuer.value(at);
}
