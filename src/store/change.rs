//! The changes that can be made to one object under its shard's lock, whichever form it is in.
//!
//! A change and the matching call to the placer are both made under that lock, which is what keeps
//! the two in step. None of them reads a file.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::index::MAX_VARIANTS;
use super::memory::INDEXED_VERSION_BYTES;
use super::object::{Object, StoredObject};
use super::packed::{HeadSummary, PackedHead, PackedObject};
use super::room::RoomClaim;
use super::shard::Shard;
use super::version::StoredVersion;
use crate::model::{ObjectId, Version};
use crate::placement::PlacerLock;

impl Shard<'_> {
    /// Whether this very body is stored, and not just another of the same version.
    pub fn contains(&self, id: ObjectId, held: &Arc<StoredVersion>) -> bool {
        let is_it = |other| Arc::ptr_eq(other, held);
        self.expanded(id).is_some_and(|stored| stored.held.iter().any(is_it))
    }

    /// Joins an object's head to the versions that still stand under it. The newer head wins, and
    /// ends the versions of another original. Returns `None` if `object` is of an original that has
    /// since been replaced, or if a newer head is only on disk.
    pub fn merge_head(&mut self, object: &Arc<Object>) -> Option<StoredObject> {
        match self.packed(object.id).map(|packed| packed.head) {
            Some(PackedHead::Whole(head)) => drop(self.expand(head)),
            Some(PackedHead::OnDisk(summary)) if object.freshness.received < summary.received => {
                return None;
            }
            Some(PackedHead::OnDisk(summary)) if summary.has_same_original(object) => {
                return self.expand(object.clone());
            }
            Some(PackedHead::OnDisk(_)) => self.remove_object(object.id),
            None => {}
        }
        if let Some(stored) = self.expanded(object.id).cloned() {
            let is_older = object.freshness.received < stored.object.freshness.received;
            // An id has another URL once the node starts or stops keeping objects by host.
            let is_same =
                stored.object.has_same_original(object) && stored.object.key.url == object.key.url;
            match (is_same, is_older) {
                (true, true) => return Some(stored),
                (true, false) => return Some(StoredObject { object: object.clone(), ..stored }),
                (false, true) => return None,
                (false, false) => self.remove_object(object.id),
            }
        }
        self.introduce(object);
        Some(StoredObject::new(object.clone()))
    }

    /// Indexes a version that the placer has admitted. It must then [`Self::claim_room`].
    pub fn add(&mut self, mut stored: StoredObject, held: &Arc<StoredVersion>) {
        if stored.held.is_empty() {
            self.limit_variants(&stored.object);
        }
        if let Some(replaced) = stored.add(held.clone()) {
            self.release(stored.object.id, replaced);
        }
        self.all.ledger.index.fetch_add(INDEXED_VERSION_BYTES, Relaxed);
        self.unclaimed().push(held.clone());
        self.put(stored);
    }

    /// Returns `None` if the version has been removed since it was added.
    pub fn claim_room(&mut self, held: &Arc<StoredVersion>) -> Option<RoomClaim> {
        let place = self.unclaimed().iter().position(|other| Arc::ptr_eq(other, held))?;
        let claim = self.all.room.claim(held.weight);
        if matches!(claim, RoomClaim::Granted) {
            self.unclaimed().swap_remove(place);
        }
        Some(claim)
    }

    /// Takes in a version that was found on disk, as part of a packed object unless a request has
    /// expanded that. Returns false if its file should go.
    pub fn restore(&mut self, object: &Arc<Object>, held: &Arc<StoredVersion>) -> bool {
        if self.expanded(object.id).is_some() {
            let Some(mut stored) = self.merge_head(object) else { return false };
            let is_kept = self.admit_found(object, &mut stored.held, held);
            self.put(stored);
            return is_kept;
        }
        let head = || PackedHead::OnDisk(HeadSummary::of(object));
        let mut packed = PackedObject::new(object, head());
        if let Some(PackedHead::OnDisk(known)) = self.packed(object.id).map(|known| known.head) {
            let is_older = object.freshness.received < known.received;
            match (known.has_same_original(object), is_older) {
                (true, _) => packed = self.take_packed(object.id).unwrap_or(packed),
                (false, true) => return false,
                (false, false) => self.remove_object(object.id),
            }
            if !is_older {
                packed.head = head();
            }
        }
        if packed.held.is_empty() {
            self.introduce(object);
            self.limit_variants(object);
        }
        let is_kept = self.admit_found(object, &mut packed.held, held);
        self.put_packed(&packed);
        self.all.index.set_partial(object.key.url.as_str(), true);
        is_kept
    }

    /// Removes a victim, unless the placer has admitted that version again since it chose it.
    /// Returns whether anything was removed, so it is safe to do twice.
    pub fn evict(&mut self, id: ObjectId, version: &Version) -> bool {
        let is_wanted =
            self.all.placer.handle().with(|placer, now| placer.inspect(now).holds(id, version));
        !is_wanted && self.unindex(id, Some(version))
    }

    /// Removes a version, and tells the placer. The placer hears last, here and in
    /// [`Self::remove_object`], so that it never gives away room that is still taken.
    pub fn remove_version(&mut self, id: ObjectId, version: &Version) {
        self.unindex(id, Some(version));
        self.all.placer.handle().with(|placer, _| placer.dropped(id, Some(*version)));
    }

    pub fn remove_object(&mut self, id: ObjectId) {
        if self.unindex(id, None) {
            self.all.placer.handle().with(|placer, _| placer.dropped(id, None));
        }
    }

    /// Tells the placer of an object that has no versions here.
    fn introduce(&self, object: &Object) {
        let (original, locator) = (object.kind.original(), object.key.locator());
        self.all
            .placer
            .handle()
            .with(|placer, now| placer.describe(object.id, original, locator.as_ref(), now));
    }

    /// Makes room at its URL for an object that is not stored yet.
    fn limit_variants(&mut self, object: &Object) {
        let url = object.key.url.as_str();
        let expanded = self.all.index.variants(url);
        let packed = || self.packed_at(url, object.id.url_hash());
        if expanded.len() + packed().count() < MAX_VARIANTS {
            return;
        }
        let packed = packed().filter_map(|id| Some((self.packed(id)?.head.received(), id)));
        let expanded = expanded.iter().rev().map(|it| (it.object.freshness.received, it.object.id));
        if let Some((_, oldest)) = packed.chain(expanded).min_by_key(|&(received, _)| received) {
            self.remove_object(oldest);
        }
    }

    /// Adds a version that was found on disk to its object's `others`, if there is room for it.
    fn admit_found(
        &self,
        object: &Object,
        others: &mut Vec<Arc<StoredVersion>>,
        held: &Arc<StoredVersion>,
    ) -> bool {
        let (id, mut placer) = (object.id, self.all.placer.handle());
        if others.iter().any(|other| other.version == held.version)
            || !placer.with(|placer, now| placer.restore(id, held.replica(), now))
        {
            return false;
        }
        if !matches!(self.all.room.claim(held.weight), RoomClaim::Granted) {
            placer.with(|placer, _| placer.dropped(id, Some(held.version)));
            return false;
        }
        self.all.disk.iter().for_each(|disk| disk.count_found(held));
        self.all.ledger.index.fetch_add(INDEXED_VERSION_BYTES, Relaxed);
        others.push(held.clone());
        true
    }

    /// Removes one version, or all. Returns whether there was any.
    fn unindex(&mut self, id: ObjectId, version: Option<&Version>) -> bool {
        if let Some(mut packed) = self.take_packed(id) {
            let had_any = self.release_from(id, &mut packed.held, version);
            self.put_packed(&packed);
            return had_any;
        }
        let Some(mut stored) = self.expanded(id).cloned() else { return false };
        let had_any = self.release_from(id, &mut stored.held, version);
        if had_any {
            self.put(stored);
        }
        had_any
    }

    fn release_from(
        &mut self,
        id: ObjectId,
        held: &mut Vec<Arc<StoredVersion>>,
        version: Option<&Version>,
    ) -> bool {
        let before = held.len();
        let going = held.extract_if(.., |held| version.is_none_or(|it| held.version == *it));
        going.for_each(|held| self.release(id, held));
        held.len() < before
    }

    fn release(&mut self, id: ObjectId, held: Arc<StoredVersion>) {
        // The file's deletion is queued first, and so ahead of the write that takes its room.
        if let Some(disk) = &self.all.disk {
            disk.delete(id, &held);
        }
        match self.unclaimed().iter().position(|other| Arc::ptr_eq(other, &held)) {
            Some(place) => drop(self.unclaimed().swap_remove(place)),
            None => self.all.room.release(held.weight),
        }
        self.all.ledger.index.fetch_sub(INDEXED_VERSION_BYTES, Relaxed);
        self.released.push(held);
    }
}
