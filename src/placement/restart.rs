//! Saves demand and learned costs, and loads them again after a restart.

use std::time::Duration;

use super::link::LinkMeter;
use super::lock::PlacerLock;
use super::numbers::sanitize;
use super::placer::Placer;
use super::prior::SitePrior;
use super::record::MOST_VERSIONS;
use super::saved::{SavedObject, SavedState};
use super::table::WorkQueue;
use super::tree::HERE;
use crate::model::cost::{Codecs, Graph};

/// The most wanted objects, and the most wanted versions of each, come to some megabytes.
const MOST_OBJECTS: usize = 100_000;
const VERSIONS_EACH: usize = 8;

pub fn save(lock: &mut impl PlacerLock) -> SavedState {
    let (mut saved, records) = lock.with(|placer, now| {
        let codecs = match &placer.costs.graph {
            Graph::Pictures(codecs) => codecs.by_format().collect(),
            Graph::Abstract(_) => Vec::new(),
        };
        let (link, prior) = (placer.costs.meter.saved(), placer.demand.prior.saved());
        let seconds = placer.demand.clock.window(now) as f32;
        (
            SavedState { codecs, link, prior, seconds, objects: Vec::new() },
            placer.inventory.table.len(),
        )
    });
    // The list is cut back between batches, so a huge table needs no copy of its own size.
    let mut objects: Vec<(f32, SavedObject)> = Vec::with_capacity(records.min(2 * MOST_OBJECTS));
    for start in (0..records).step_by(MOST_OBJECTS) {
        let batch = start..records.min(start + MOST_OBJECTS);
        lock.in_slices(batch, |placer, at, _| objects.extend(save_object(placer, at)));
        if objects.len() > MOST_OBJECTS {
            objects.select_nth_unstable_by(MOST_OBJECTS, |a, b| b.0.total_cmp(&a.0));
            objects.truncate(MOST_OBJECTS);
        }
    }
    saved.objects = objects.into_iter().map(|(_, object)| object).collect();
    saved
}

/// `elapsed` is the time since it was saved. Replicas may be restored before this or after.
pub fn load(lock: &mut impl PlacerLock, saved: &SavedState, elapsed: Duration) {
    let fade = lock.with(|placer, now| {
        let Placer { costs, demand, inventory, .. } = placer;
        if let Some(codecs) = Codecs::restored(&saved.codecs) {
            costs.graph = Graph::Pictures(codecs);
        }
        costs.meter = LinkMeter::restored(saved.link).unwrap_or(costs.meter);
        if let Some(prior) = SitePrior::restored(saved.prior.clone()) {
            demand.prior = prior;
        }
        costs.apply_to(&mut inventory.tree);
        // However long ago it was, old demand still orders what is on disk better than none.
        let fade = (-elapsed.div_duration_f32(demand.half_life).min(16.0)).exp2();
        demand.clock.resume(f64::from(sanitize(saved.seconds) * fade), now);
        fade
    });
    lock.in_slices(saved.objects.iter().take(MOST_OBJECTS), |placer, object, _| {
        load_object(placer, object, fade)
    });
}

/// Returns an object's count and saved form, if it was asked for twice, or once and is held.
fn save_object(placer: &Placer, at: usize) -> Option<(f32, SavedObject)> {
    let (record, age) = (&placer.inventory.table[at], placer.demand.age());
    let is_asked_for = record.seen > 0 || record.count() > 0.0;
    (record.seen > 1 || record.rank.is_some() && is_asked_for).then(|| {
        let scale = record.decay_at(age);
        let counts = record
            .most_wanted(VERSIONS_EACH)
            .map(|(version, count)| (version, count * scale))
            .collect();
        (
            record.count_at(age),
            SavedObject { object: record.id, original: record.original, seen: record.seen, counts },
        )
    })
}

fn load_object(placer: &mut Placer, saved: &SavedObject, fade: f32) {
    // Its replicas may not have been found on disk yet, so the bound on ghosts does not apply.
    let most_ghosts = std::mem::replace(&mut placer.inventory.table.most_ghosts, usize::MAX);
    let at = placer.open(saved.object);
    placer.inventory.table.most_ghosts = most_ghosts;

    let (record, tree) = (&mut placer.inventory.table[at], &mut placer.inventory.tree);
    record.original =
        record.original.or(saved.original.filter(|original| original.size.pixels() > 0));
    record.seen = record.seen.saturating_add(saved.seen);
    for &(name, count) in saved.counts.iter().take(MOST_VERSIONS) {
        if let Some(slot) = record.checked_slot(name) {
            let count = sanitize(count) * fade;
            record.slots[slot].count += count;
            tree.traffic += count;
            tree.nodes[HERE].traffic += count;
        }
    }
    placer.valuer().rerank(at);
    placer.inventory.table.push(WorkQueue::Requested, at);
}
