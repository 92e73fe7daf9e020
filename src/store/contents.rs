//! Fills and evictions, each as a series of short holds of one shard's lock.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use parking_lot::{RwLock, RwLockReadGuard};

use super::object::{Object, StoredObject};
use super::purge::{PurgeEpoch, RecentPurges};
use super::room::{RoomClaim, Victims};
use super::shard::{Shard, Shards};
use super::version::StoredVersion;
use crate::model::{ObjectId, Version};
use crate::placement::{Advice, Ask, Move, PlacerLock, refresh_victims};

/// What the nodes above and below said about a version on its way through this one.
#[derive(Clone, Copy, Default)]
pub struct Neighbours<'a> {
    pub above: Option<&'a Advice>,
    pub below: Option<&'a Ask>,
}

pub struct Contents {
    pub shards: Shards,
    recent_purges: RwLock<RecentPurges>,
    /// The number of purges that have finished, which can be read without a lock.
    purges: AtomicU64,
    evictions: AtomicU64,
}

impl Contents {
    pub fn new(shards: Shards) -> Self {
        Self {
            shards,
            recent_purges: RwLock::default(),
            purges: AtomicU64::new(0),
            evictions: AtomicU64::new(0),
        }
    }

    pub fn evictions(&self) -> u64 {
        self.evictions.load(Ordering::Relaxed)
    }

    pub fn purge_epoch(&self) -> PurgeEpoch {
        PurgeEpoch(self.purges.load(Ordering::SeqCst))
    }

    pub fn is_purged(&self, epoch: PurgeEpoch, object: &Object) -> bool {
        epoch != self.purge_epoch() && self.recent_purges.read().covers(epoch, object)
    }

    pub fn renew(&self, epoch: PurgeEpoch, object: &Arc<Object>) -> Option<StoredObject> {
        let mut shard = self.shards.lock(object.id.url_hash());
        self.admit_head(&mut shard, epoch, object).inspect(|stored| shard.put(stored.clone()))
    }

    /// A fill has three steps, with no lock held between them. The placer decides and the version
    /// enters the index; the victims are removed; and the version claims its room and goes to disk.
    pub fn keep(
        &self,
        epoch: PurgeEpoch,
        object: &Arc<Object>,
        held: &Arc<StoredVersion>,
        neighbours: Neighbours<'_>,
    ) -> bool {
        self.shards.placer.catch_up();
        refresh_victims(&mut self.shards.placer.handle(), held.weight);
        let mut shard = self.shards.lock(object.id.url_hash());
        let Some(stored) = self.admit_head(&mut shard, epoch, object) else { return false };
        let old = stored.get(&held.version);
        // A tight encoding is never replaced by a quick one, nor any body by the same bytes.
        if old.is_some_and(|old| {
            if old.refined == held.refined { old.digest == held.digest } else { old.refined }
        }) {
            shard.put(stored);
            return true;
        }
        let (is_admitted, victims) = self.shards.placer.handle().with(|placer, now| {
            let mut decision =
                placer.offer(object.id, held.replica(), neighbours.above, neighbours.below, now);
            // A body that is replaced holds its room for a moment longer, just as a victim does.
            decision
                .evict
                .extend(old.filter(|_| decision.keep).map(|old| (object.id, old.version)));
            (decision.keep, self.shards.room.begin_eviction(decision.evict))
        });
        if is_admitted {
            shard.add(stored, held);
        } else {
            shard.put(stored);
        }
        drop(shard);

        self.evict_all(victims);
        let write = |object: &Arc<Object>| {
            self.shards.disk.as_ref().is_none_or(|disk| disk.write(object, held))
        };
        is_admitted && self.claim_room(object.id, held, write)
    }

    pub fn mark_heavy(&self, object: &Object, version: Version) {
        let mut shard = self.shards.lock(object.id.url_hash());
        let is_same = |stored: &&StoredObject| stored.object.has_same_original(object);
        if let Some(mut stored) = shard.expanded(object.id).filter(is_same).cloned() {
            stored.mark_heavy(version);
            shard.put(stored);
        }
    }

    /// Returns whether that very body was still stored.
    pub fn lose(&self, id: ObjectId, held: &Arc<StoredVersion>) -> bool {
        let mut shard = self.shards.lock(id.url_hash());
        shard.contains(id, held).then(|| shard.remove_version(id, &held.version)).is_some()
    }

    /// Offers a body that was read from disk to memory. This is on a hit's path, so it gives up
    /// rather than wait for a lock, and a later hit tries again.
    pub fn warm(&self, id: ObjectId, held: &Arc<StoredVersion>, body: &Bytes) -> bool {
        let (Some(disk), Some(shard)) = (&self.shards.disk, self.shards.try_lock(id.url_hash()))
        else {
            return false;
        };
        // The shard stays locked, so that a version which is dropped meanwhile is not counted as
        // hot.
        let cooled =
            shard.contains(id, held).then(|| disk.hot.try_enter(held, body.clone())).flatten();
        drop(shard);
        cooled.is_some()
    }

    pub fn next_move(&self) -> Option<Move> {
        self.shards.placer.catch_up();
        let (next, victims) = self.shards.placer.handle().with(|placer, now| {
            let next = placer.next_move(now);
            let Some(Move::Drop { object, version }) = next else { return (next, None) };
            (next, self.shards.room.begin_eviction(vec![(object, version)]))
        });
        self.evict_all(victims);
        next
    }

    pub fn purges(&self) -> RwLockReadGuard<'_, RecentPurges> {
        self.recent_purges.read()
    }

    pub fn change_purges<T>(&self, change: impl FnOnce(&mut RecentPurges) -> T) -> T {
        let mut recent = self.recent_purges.write();
        let result = change(&mut recent);
        self.purges.store(recent.epoch().0, Ordering::SeqCst);
        result
    }

    /// Refuses an object that has been purged since its `epoch` was taken.
    fn admit_head(
        &self,
        shard: &mut Shard<'_>,
        epoch: PurgeEpoch,
        object: &Arc<Object>,
    ) -> Option<StoredObject> {
        let is_purged = self.recent_purges.read().covers(epoch, object);
        if is_purged { None } else { shard.merge_head(object) }
    }

    /// Claims an indexed version's room, and then calls `write` under the shard's lock. While the
    /// room is taken by other threads' victims, it removes as many of them as it needs.
    fn claim_room(
        &self,
        id: ObjectId,
        held: &Arc<StoredVersion>,
        write: impl Fn(&Arc<Object>) -> bool,
    ) -> bool {
        loop {
            let mut shard = self.shards.lock(id.url_hash());
            match shard.claim_room(held) {
                None => return false,
                Some(RoomClaim::Granted)
                    if shard.expanded(id).is_some_and(|stored| write(&stored.object)) =>
                {
                    return true;
                }
                Some(RoomClaim::Granted | RoomClaim::Refused) => {
                    shard.remove_version(id, &held.version);
                    return false;
                }
                Some(RoomClaim::Blocked(victims)) => {
                    drop(shard);
                    self.evict_next(&victims);
                }
            }
        }
    }

    fn evict_all(&self, victims: Option<Arc<Victims>>) {
        while victims.as_ref().is_some_and(|victims| self.evict_next(victims)) {}
    }

    /// Removes one victim, and returns false if there was none left.
    fn evict_next(&self, victims: &Victims) -> bool {
        let Some((position, (id, version))) = victims.next() else { return false };
        let mut shard = self.shards.lock(id.url_hash());
        self.evictions.fetch_add(shard.evict(id, &version).into(), Ordering::Relaxed);
        victims.mark_removed(position);
        true
    }
}
