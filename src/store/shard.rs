//! The locks on the store's contents, and where an object is kept under one.
//!
//! An object's shard follows from its path and query alone, so all the objects at one URL share a
//! lock. Each object is in one of two forms: expanded, in the index, or packed, in its shard's
//! catalogue. This file moves objects between the two, and counts the memory that they take.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use foldhash::HashMap;
use parking_lot::{Mutex, MutexGuard};

use super::catalogue::Catalogue;
use super::disk::Disk;
use super::index::{Index, IndexPin};
use super::memory::{self, INDEXED_OBJECT_BYTES, MemoryLedger};
use super::object::{Object, StoredObject, Url};
use super::packed::{PackedHead, PackedObject, UrlPrint};
use super::room::Room;
use super::shared_placer::SharedPlacer;
use super::version::StoredVersion;
use crate::model::{ObjectId, UrlHash};

const SHARDS: u32 = 256;
/// A packed object's bodies are freed at once when it goes, if they have more bytes than this.
const FREED_LAZILY: u64 = 16 << 10;

pub struct Shards {
    pub index: Index,
    pub room: Room,
    pub ledger: Arc<MemoryLedger>,
    pub disk: Option<Arc<Disk>>,
    pub placer: Arc<SharedPlacer>,
    /// The expanded objects that a fill brought, oldest first, and all the others.
    pub newcomers: Mutex<VecDeque<Ticket>>,
    pub regulars: Mutex<VecDeque<Ticket>>,
    pub expanded: AtomicUsize,
    locks: Box<[Mutex<ShardState>]>,
}

/// An expanded object's place in a queue. It is void once the object has been packed or removed,
/// even if the object has come back since.
#[derive(Clone, Copy)]
pub struct Ticket {
    pub id: ObjectId,
    number: u32,
}

#[derive(Default)]
struct ShardState {
    expanded: HashMap<ObjectId, Expanded>,
    catalogue: Catalogue,
    last_ticket: u32,
    /// Versions that have been admitted and can be served, but have yet to claim their room. Each
    /// belongs to a fill that is under way, and its body is still that fill's buffer.
    unclaimed: Vec<Arc<StoredVersion>>,
}

struct Expanded {
    /// Where it is in the index.
    url: Url,
    bytes: u32,
    ticket: u32,
}

/// A shard, locked.
pub struct Shard<'a> {
    state: MutexGuard<'a, ShardState>,
    /// Fields drop in order, so whatever left the index or the catalogue is freed after the lock is
    /// released.
    pin: IndexPin<'a>,
    pub released: Vec<Arc<StoredVersion>>,
    pub all: &'a Shards,
}

impl Shards {
    pub fn new(
        capacity: u64,
        ledger: Arc<MemoryLedger>,
        disk: Option<Arc<Disk>>,
        placer: Arc<SharedPlacer>,
    ) -> Self {
        Self {
            index: Index::default(),
            room: Room::new(capacity),
            ledger,
            disk,
            placer,
            newcomers: Mutex::default(),
            regulars: Mutex::default(),
            expanded: AtomicUsize::new(0),
            locks: (0..SHARDS).map(|_| Mutex::default()).collect(),
        }
    }

    pub fn lock(&self, hash: UrlHash) -> Shard<'_> {
        self.locked(self.locks[(hash.0 % SHARDS) as usize].lock())
    }

    pub fn try_lock(&self, hash: UrlHash) -> Option<Shard<'_>> {
        Some(self.locked(self.locks[(hash.0 % SHARDS) as usize].try_lock()?))
    }

    /// Locks the shards one after another. Drop each before taking the next.
    pub fn each(&self) -> impl Iterator<Item = Shard<'_>> {
        (0..SHARDS).map(|number| self.lock(UrlHash(number)))
    }

    pub fn has_too_much_expanded(&self) -> bool {
        match self.disk {
            Some(_) => self.ledger.has_too_much_expanded_with_disk(),
            None => self.ledger.has_too_much_expanded(self.room.used()),
        }
    }

    fn locked<'a>(&'a self, state: MutexGuard<'a, ShardState>) -> Shard<'a> {
        Shard { state, pin: self.index.pin(), released: Vec::new(), all: self }
    }
}

impl Shard<'_> {
    pub fn expanded(&self, id: ObjectId) -> Option<&StoredObject> {
        self.all.index.get(&self.state.expanded.get(&id)?.url, id, &self.pin)
    }

    pub fn redeem(&self, ticket: Ticket) -> Option<&StoredObject> {
        let is_valid = self.state.expanded.get(&ticket.id)?.ticket == ticket.number;
        self.expanded(ticket.id).filter(|_| is_valid)
    }

    pub fn all_expanded(&self) -> impl Iterator<Item = &StoredObject> {
        self.state.expanded.keys().filter_map(|&id| self.expanded(id))
    }

    /// A copy of a packed object.
    pub fn packed(&self, id: ObjectId) -> Option<PackedObject> {
        self.state.catalogue.get(id)
    }

    pub fn packed_at(&self, url: &str, hash: UrlHash) -> impl Iterator<Item = ObjectId> {
        self.state.catalogue.at_url(UrlPrint::of(url), hash)
    }

    pub fn all_packed(&self) -> impl Iterator<Item = (ObjectId, PackedHead)> {
        self.state.catalogue.heads()
    }

    pub fn unclaimed(&mut self) -> &mut Vec<Arc<StoredVersion>> {
        &mut self.state.unclaimed
    }

    /// Writes an object that is not packed to the index. One that holds no version leaves it.
    pub fn put(&mut self, stored: StoredObject) {
        let all = self.all;
        self.publish(stored, &all.newcomers);
        all.index.flush();
    }

    /// Adds an object that is in neither form to the catalogue, unless it holds no version.
    pub fn put_packed(&mut self, packed: &PackedObject) {
        if !packed.held.is_empty() {
            let length = self.state.catalogue.insert(packed);
            self.all.ledger.index.fetch_add(packed_bytes(length), Relaxed);
        }
    }

    pub fn take_packed(&mut self, id: ObjectId) -> Option<PackedObject> {
        let (packed, length) = self.state.catalogue.remove(id)?;
        self.all.ledger.index.fetch_sub(packed_bytes(length), Relaxed);
        Some(packed)
    }

    /// Moves a packed object to the index, under a head that its versions stand under.
    pub fn expand(&mut self, head: Arc<Object>) -> Option<StoredObject> {
        let (all, stored) = (self.all, self.take_packed(head.id)?.with_head(head));
        self.publish(stored.clone(), &all.regulars);
        Some(stored)
    }

    /// Moves an expanded object to the catalogue. Requests that already found it can still send it.
    pub fn pack(&mut self, stored: StoredObject, head: PackedHead) {
        let (all, StoredObject { object, held, heavy }) = (self.all, stored);
        let bytes: u64 = held.iter().map(|held| held.length).sum();
        self.put_packed(&PackedObject { held, heavy, ..PackedObject::new(&object, head) });
        self.publish(StoredObject::new(object), &all.regulars);
        if all.disk.is_none() && bytes > FREED_LAZILY {
            all.index.flush();
        }
    }

    /// An object that is new to the index joins `queue`.
    fn publish(&mut self, stored: StoredObject, queue: &Mutex<VecDeque<Ticket>>) {
        let (id, url, all) = (stored.object.id, &stored.object.key.url, self.all);
        let old = self.state.expanded.remove(&id);
        if let Some(old) = &old {
            all.ledger.index.fetch_sub(INDEXED_OBJECT_BYTES, Relaxed);
            all.ledger.expanded.fetch_sub(old.bytes.into(), Relaxed);
            all.expanded.fetch_sub(1, Relaxed);
        } else if stored.held.is_empty() {
            return;
        }
        if !stored.held.is_empty() {
            let ticket = old.map_or_else(|| self.enqueue(id, queue), |old| old.ticket);
            let bytes = memory::expanded_bytes(&stored) as u32;
            self.state.expanded.insert(id, Expanded { url: url.clone(), bytes, ticket });
            all.ledger.index.fetch_add(INDEXED_OBJECT_BYTES, Relaxed);
            all.ledger.expanded.fetch_add(bytes.into(), Relaxed);
            all.expanded.fetch_add(1, Relaxed);
        }
        let is_partial = self.packed_at(url.as_str(), id.url_hash()).next().is_some();
        all.index.put(stored, is_partial);
    }

    fn enqueue(&mut self, id: ObjectId, queue: &Mutex<VecDeque<Ticket>>) -> u32 {
        let number = self.state.last_ticket.wrapping_add(1);
        self.state.last_ticket = number;
        queue.lock().push_back(Ticket { id, number });
        number
    }
}

/// The allocator adds about a tenth to a packed form's length.
fn packed_bytes(length: usize) -> u64 {
    INDEXED_OBJECT_BYTES + (length + length / 10) as u64
}
