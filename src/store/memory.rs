//! What entries take of memory, and how `cache.memory` is shared among their parts.
//!
//! Without a disk, a version's weight covers all its parts, and the placer holds the sum of the
//! weights to the capacity. With a disk, the index of all entries comes first, and expanded objects
//! and bodies share the rest. The sizes here are checked by `make bench-scale`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::object::{Object, StoredObject};

/// All the bookkeeping of a packed version in memory, with its object's and the placer's.
const ENTRY_BYTES: u64 = 400;
/// An object's places in the catalogue and in the placer, without its packed form.
pub const INDEXED_OBJECT_BYTES: u64 = 140;
/// A version's part of the placer's record.
pub const INDEXED_VERSION_BYTES: u64 = 25;
/// What an expanded object takes beyond its key and fields, and what each of its versions does.
const EXPANDED_OBJECT_BYTES: u64 = 400;
const EXPANDED_VERSION_BYTES: u64 = 280;

/// However small the cache, expanded objects may take this much, which counts as the program's own.
/// It is more with a disk, where expanding an object means reading a file.
const ALLOWANCE: u64 = 4 << 20;
const ALLOWANCE_WITH_DISK: u64 = 12 << 20;
/// Without a disk, they may also take one byte for every so many that are stored.
const STORED_PER_EXPANDED: u64 = 64;
/// In a smaller cache than this, that share and the allocator's rounding come to a few MiB at most.
/// They count as the program's own too, and do not cost the cache any of its few entries.
const SMALL_CACHE: u64 = 16 << 20;

/// What the allocator sets aside for a body: one of four sizes in each doubling, or whole pages.
pub fn allocated(length: u64) -> u64 {
    length.next_multiple_of((length.next_power_of_two() / 8).clamp(16, 4096))
}

pub fn expanded_bytes(stored: &StoredObject) -> u64 {
    let versions = stored.held.len() as u64 * EXPANDED_VERSION_BYTES;
    EXPANDED_OBJECT_BYTES
        + stored.object.head_bytes()
        + versions
        + size_of_val(&*stored.heavy) as u64
}

/// The bytes that each part takes now.
pub struct MemoryLedger {
    capacity: u64,
    pub index: AtomicU64,
    pub expanded: AtomicU64,
    /// With a disk, the bodies that also stay in memory.
    pub bodies: AtomicU64,
}

impl MemoryLedger {
    pub fn new(capacity: u64) -> Self {
        let [index, expanded, bodies] = [0; 3].map(AtomicU64::new);
        Self { capacity, index, expanded, bodies }
    }

    /// What a version takes of a cache that has no disk.
    pub fn weight(&self, object: &Object, length: u64) -> u64 {
        let overhead = object.head_bytes() + ENTRY_BYTES;
        if self.capacity < SMALL_CACHE {
            return length + overhead;
        }
        let bytes = allocated(length) + overhead;
        bytes + bytes / STORED_PER_EXPANDED
    }

    /// What a cache with a disk takes of `cache.memory`.
    pub fn used(&self) -> u64 {
        self.index.load(Relaxed) + self.expanded_past_allowance() + self.bodies.load(Relaxed)
    }

    /// Whether the index is so large that [`Self::used`] may pass the capacity.
    pub fn is_outgrown(&self) -> bool {
        self.index.load(Relaxed) + self.spare() > self.capacity
    }

    pub fn body_limit(&self) -> u64 {
        let spare = self.spare();
        spare - self.expanded_past_allowance().min(spare / 8)
    }

    /// Whether expanded objects take more than their share of a cache that has no disk, and holds
    /// `stored` bytes.
    pub fn has_too_much_expanded(&self, stored: u64) -> bool {
        self.expanded.load(Relaxed) > ALLOWANCE + stored / (STORED_PER_EXPANDED + 1)
    }

    /// With a disk their share is an eighth of what the index leaves, or all that bodies do not use.
    pub fn has_too_much_expanded_with_disk(&self) -> bool {
        let spare = self.spare();
        self.expanded_past_allowance()
            > spare.saturating_sub(self.bodies.load(Relaxed)).max(spare / 8)
    }

    /// What the index leaves. It is never under a quarter, so that a node whose disk has failed can
    /// still cache something.
    fn spare(&self) -> u64 {
        self.capacity.saturating_sub(self.index.load(Relaxed)).max(self.capacity / 4)
    }

    fn expanded_past_allowance(&self) -> u64 {
        self.expanded.load(Relaxed).saturating_sub(ALLOWANCE_WITH_DISK)
    }
}
