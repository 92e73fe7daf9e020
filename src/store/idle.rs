//! Packs the objects that are not in use.
//!
//! Most objects are never asked for a second time, so a fill's object stays expanded only for the
//! next thousand fills, unless it has had a hit by then. The others, and any that a request has
//! expanded again, share a part of memory by the CLOCK algorithm.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::object::StoredObject;
use super::packed::{HeadSummary, PackedHead};
use super::shard::{Shard, Shards};
use super::version::{File, Recency, StoredVersion};
use crate::model::ObjectId;

const MAX_NEWCOMERS: usize = 1024;

/// Looks at up to `steps` objects of each queue. Call it with no lock held.
pub fn pack_idle(shards: &Shards, steps: usize) {
    for _ in 0..steps {
        if !review_newcomer(shards) {
            break;
        }
    }
    for step in 0..steps {
        // Hits may touch objects as fast as the hand clears them, so the last steps spare none.
        if !review_regular(shards, step < steps / 2) {
            break;
        }
    }
    shards.disk.iter().for_each(|disk| disk.hot.free_cooled());
}

/// Returns false if there is no more to do for now.
fn review_newcomer(shards: &Shards) -> bool {
    let mut queue = shards.newcomers.lock();
    let next = if queue.len() > MAX_NEWCOMERS { queue.pop_front() } else { None };
    drop(queue);
    let Some(ticket) = next else { return false };
    let mut shard = shards.lock(ticket.id.url_hash());
    let Some(stored) = shard.redeem(ticket) else { return true };
    let variants = shards.index.variants(stored.object.key.url.as_str());
    // A body that the disk did not take would be lost if its object were packed.
    let is_needed = |held: &Arc<StoredVersion>| {
        held.is_touched(Recency::Hit) || held.hot.load(Relaxed) && held.file.get() == File::Absent
    };
    if variants.iter().flat_map(|stored| &stored.held).any(is_needed) {
        shards.regulars.lock().push_back(ticket);
        return true;
    }
    let is_packed = pack_url(&mut shard, variants, ticket.id);
    if !is_packed {
        // The writer is behind, and so has not reached the later newcomers either.
        shards.newcomers.lock().push_back(ticket);
    }
    is_packed
}

/// Returns false if there is no more to do for now.
fn review_regular(shards: &Shards, spares_used: bool) -> bool {
    let is_over = shards.has_too_much_expanded();
    let mut queue = shards.regulars.lock();
    let is_mostly_void = queue.len() > 2 * shards.expanded.load(Relaxed) + 64;
    let next = if is_over || is_mostly_void { queue.pop_front() } else { None };
    drop(queue);
    let Some(ticket) = next else { return false };
    let mut shard = shards.lock(ticket.id.url_hash());
    let Some(stored) = shard.redeem(ticket) else { return true };
    let variants = shards.index.variants(stored.object.key.url.as_str());
    let is_used = |held: &Arc<StoredVersion>| held.is_touched(Recency::Expanded);
    let is_spared =
        !is_over || spares_used && variants.iter().flat_map(|stored| &stored.held).any(is_used);
    for held in stored.held.iter().filter(|_| is_over) {
        held.take_touch(Recency::Expanded);
    }
    if is_spared || !pack_url(&mut shard, variants, ticket.id) {
        shards.regulars.lock().push_back(ticket);
    }
    true
}

/// Packs a URL's objects together, since a request for any of them needs them all. Returns whether
/// the one named has left the index.
fn pack_url(shard: &mut Shard<'_>, variants: Vec<StoredObject>, id: ObjectId) -> bool {
    variants.into_iter().for_each(|stored| pack(shard, stored));
    shard.expanded(id).is_none()
}

/// Packs an object, unless a fill or the disk's writer is still at work on it.
pub fn pack(shard: &mut Shard<'_>, mut stored: StoredObject) {
    let is_busy = |held: &Arc<StoredVersion>| {
        held.file.get() == File::Queued
            || held.file.is_renewing.load(SeqCst)
            || shard.unclaimed().iter().any(|other| Arc::ptr_eq(other, held))
    };
    if stored.held.iter().any(is_busy) {
        return;
    }
    let (all, object) = (shard.all, stored.object.clone());
    let Some(disk) = &all.disk else { return shard.pack(stored, PackedHead::Whole(object)) };
    for unwritten in stored.held.extract_if(.., |held| held.file.get() == File::Absent) {
        shard.remove_version(object.id, &unwritten.version);
    }
    // After a 304 no file has the newest head. It is saved only now, so that an object which is
    // revalidated often is not rewritten as often.
    let has_head = |held: &Arc<StoredVersion>| held.file.head() == Some(object.freshness.received);
    let Some(smallest) = stored.held.iter().min_by_key(|held| held.length) else { return };
    if !stored.held.iter().any(has_head) && disk.renew(&object, smallest) {
        return;
    }
    for held in &stored.held {
        disk.hot.expel(held);
        held.close_file();
    }
    shard.pack(stored, PackedHead::OnDisk(HeadSummary::of(&object)));
}
