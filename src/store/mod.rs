//! Holds the versions that the placer chooses, in memory or on disk. It has no policy of its own.
//!
//! [`Store`] is the way in. An `object` that is in use is expanded: a hit finds it in the `index`
//! with no lock, and is counted in its thread's `tally`. Any other is `packed` into a few bytes.
//!
//! | Job | Files |
//! |---|---|
//! | What is held | `object`, its `fields`, and each `version` |
//! | Where | A `shard` locks some URLs, whose objects are in the `index` or in its `catalogue` |
//! | Between the two forms | `idle` packs objects, and `recall` brings them back |
//! | Fills and evictions | `contents` makes them out of each `change`; `room` holds the capacity |
//! | Purges | `sweep` carries one out, `sketch` spares it most files, and `purge` keeps the record |
//! | Memory | `memory` counts it, `budget` bounds what is in flight, `allocator` returns it |
//! | The `disk` | `hot` chooses the bodies that also stay in memory |
//! | The placer | `shared_placer` puts it behind its own locks |
//!
//! Locks are taken in this order: a shard or the coordinator, then the placer, then any other. No
//! thread holds two shards. A fill needs only its own shard and the placer, and neither is held
//! for a pass over all objects or while a body is freed.

pub mod allocator;
mod budget;
mod catalogue;
mod change;
mod contents;
mod disk;
mod fields;
mod hot;
mod idle;
mod index;
mod memory;
mod object;
mod packed;
mod purge;
mod recall;
mod room;
mod settings;
mod shard;
mod shared_placer;
mod sketch;
mod striped;
mod sweep;
mod tally;
#[cfg(test)]
mod tests;
mod usage;
mod version;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use bytes::Bytes;
use http::HeaderMap;

pub use budget::{Budget, Reserved};
pub use contents::Neighbours;
pub use fields::{Fields, OF_THE_ORIGINALS_BYTES};
pub use object::{Key, Object, StoredObject, Url};
pub use purge::PurgeEpoch;
pub use settings::CacheSettings;
pub use shared_placer::SharedPlacer;
pub use striped::Striped;
pub use usage::Usage;
pub use version::StoredVersion;

pub use crate::model::Purge;

use self::contents::Contents;
use self::disk::{Disk, Waiting};
use self::memory::MemoryLedger;
use self::recall::{Purpose, WouldWait};
use self::shard::Shards;
use crate::model::{Digest, Loss, ObjectId, UrlHash, Version};
use crate::placement::{Coordinator, Move, Placer};
use crate::semantics::Moment;
use crate::upstream::Body;
use crate::wire::BodyMeta;
use crate::wire::file::StateFile;

/// The most objects that a fill looks at to pack them, and that the periodic task does.
const PACKING_STEPS: usize = 16;
const PERIODIC_PACKING_STEPS: usize = 2048;

pub struct Store {
    contents: Arc<Contents>,
    pub placer: Arc<SharedPlacer>,
    disk: Option<Arc<Disk>>,
    /// The disk that the settings name could not be opened.
    disk_failed: bool,
    pub buffers: Budget,
    memory: u64,
    capacity: u64,
    has_warned_of_index: AtomicBool,
    /// Objects are keyed by host as well as by path.
    by_host: AtomicBool,
}

/// A version's bytes, fresh from upstream or the transcoder.
pub struct Content {
    pub version: Version,
    pub loss: Loss,
    pub refined: bool,
    pub bytes: Bytes,
}

impl Content {
    pub fn original(bytes: Bytes) -> Self {
        Self { version: Version::Original, loss: Loss::NONE, refined: false, bytes }
    }
}

impl Store {
    /// `buffers` bounds the bytes in flight, and `descriptors` the files that are kept open.
    /// `placer` makes the node's placer for a capacity. A disk's index loads in the background.
    pub fn open(
        settings: &CacheSettings,
        buffers: u64,
        descriptors: usize,
        placer: impl FnOnce(u64) -> Placer,
        coordinator: Coordinator,
    ) -> anyhow::Result<Arc<Self>> {
        let ledger = Arc::new(MemoryLedger::new(settings.memory.0));
        let disk = match &settings.disk {
            Some(disk) => Disk::open(disk, &ledger, buffers / 4, descriptors)?,
            None => None,
        };
        let capacity = disk.as_ref().map_or(settings.memory.0, |disk| disk.room());
        let placer = Arc::new(SharedPlacer::new(placer(capacity), coordinator));
        let shards = Shards::new(capacity, ledger, disk.clone(), placer.clone());
        let store = Arc::new(Self {
            contents: Arc::new(Contents::new(shards)),
            placer,
            disk_failed: settings.disk.is_some() && disk.is_none(),
            buffers: Budget::new(if disk.is_some() { buffers - buffers / 4 } else { buffers }),
            disk,
            memory: settings.memory.0,
            capacity,
            has_warned_of_index: AtomicBool::new(false),
            by_host: AtomicBool::new(false),
        });
        if let Some(disk) = &store.disk {
            let weak = Arc::downgrade(&store);
            disk.start(move |entry| weak.upgrade().is_some_and(|store| store.restore(entry)))?;
        }
        Ok(store)
    }

    /// Reads the object that answers a request, with no lock if it is in use. This never waits for
    /// the disk, so only after [`Self::recall`] is it sure to find an object that is stored.
    pub fn find<T>(
        &self,
        host: &str,
        target: &str,
        secure: bool,
        request: &HeaderMap,
        read: impl FnOnce(&StoredObject) -> Option<T>,
    ) -> Option<T> {
        let (index, url) = (&self.contents.shards.index, self.url(host, target));
        if let Some(variants) = index.complete(&url, &index.pin()) {
            return read(index::choose(variants, host, secure, request)?);
        }
        let hash = UrlHash::of(target);
        let variants =
            recall::url(&self.contents, &url, hash, Purpose::Hit, Waiting::Never).ok()?;
        read(index::choose(&variants, host, secure, request)?)
    }

    /// Expands whatever is stored at a URL, and waits for the disk if need be.
    pub async fn recall(&self, host: &str, target: &str) {
        self.loaded(target).await;
        let (index, url) = (&self.contents.shards.index, self.url(host, target));
        if index.complete(&url, &index.pin()).is_some() {
            return;
        }
        let (url, hash) = (url.into_owned(), UrlHash::of(target));
        self.waiting(move |contents, waiting| {
            recall::url(contents, &url, hash, Purpose::Use, waiting)
        })
        .await;
    }

    /// Every object at a URL, the newest first. Like [`Self::find`], it never waits for the disk.
    pub fn variants(&self, url: &Url) -> Vec<StoredObject> {
        self.recall_variants(url, Waiting::Never)
    }

    /// The same for a thread that may wait for the disk.
    pub fn variants_blocking(&self, url: &Url) -> Vec<StoredObject> {
        self.recall_variants(url, Waiting::Allowed)
    }

    /// The site that a host's objects belong to.
    pub fn site<'a>(&self, host: &'a str) -> &'a str {
        if self.is_by_host() { host } else { "" }
    }

    pub fn is_by_host(&self) -> bool {
        self.by_host.load(Ordering::Relaxed)
    }

    /// Only the top node's settings say whether answers depend on the host, so the others learn it.
    pub fn set_by_host(&self, by_host: bool) {
        if self.by_host.load(Ordering::Relaxed) != by_host {
            self.by_host.store(by_host, Ordering::Relaxed);
        }
    }

    /// An object, if it can be had without waiting for the disk.
    pub fn get(&self, id: ObjectId) -> Option<StoredObject> {
        recall::object(&self.contents, id, Purpose::Use, Waiting::Never).ok()?
    }

    pub async fn get_waiting(&self, id: ObjectId) -> Option<StoredObject> {
        self.waiting(move |contents, waiting| recall::object(contents, id, Purpose::Use, waiting))
            .await?
    }

    pub fn get_blocking(&self, id: ObjectId) -> Option<StoredObject> {
        recall::object(&self.contents, id, Purpose::Inspection, Waiting::Allowed).ok()?
    }

    /// Waits, just after a start, until whatever the disk holds for this path and query is in the
    /// index.
    pub async fn loaded(&self, target: &str) {
        if let Some(disk) = &self.disk {
            disk.loaded(UrlHash::of(target)).await;
        }
    }

    pub fn count_hit(&self, object: ObjectId, version: Version) {
        self.placer.count_hit(object, version);
    }

    /// Takes in an object's newest head, which refreshes its versions or, if the original has
    /// changed, ends them. Returns the object with the versions that stand.
    pub fn renew(&self, epoch: PurgeEpoch, object: &Arc<Object>) -> StoredObject {
        self.contents.renew(epoch, object).unwrap_or_else(|| StoredObject::new(object.clone()))
    }

    /// Offers a version to the placer, and evicts what it says. Returns whether the version was
    /// kept.
    pub fn keep(
        &self,
        epoch: PurgeEpoch,
        object: &Arc<Object>,
        held: &Arc<StoredVersion>,
        neighbours: Neighbours<'_>,
    ) -> bool {
        let is_kept = self.contents.keep(epoch, object, held, neighbours);
        idle::pack_idle(&self.contents.shards, PACKING_STEPS);
        is_kept
    }

    /// Does what requests have left undone. Call it a few times a second.
    pub fn catch_up(&self) {
        self.placer.catch_up();
        let (shards, memory) = (&self.contents.shards, self.memory);
        if let Some(disk) = &self.disk {
            disk.hot.shrink();
            if shards.ledger.is_outgrown()
                && !self.has_warned_of_index.swap(true, Ordering::Relaxed)
            {
                tracing::warn!(
                    memory,
                    "the disk cache's index needs more than `cache.memory` leaves it"
                );
            }
        }
        idle::pack_idle(shards, PERIODIC_PACKING_STEPS);
        allocator::release_old();
    }

    /// Records that a version came out no lighter than the original, so that it is not made again.
    pub fn mark_heavy(&self, object: &Object, version: Version) {
        self.contents.mark_heavy(object, version);
    }

    /// Drops every version of an object.
    pub fn forget(&self, id: ObjectId) {
        self.contents.shards.lock(id.url_hash()).remove_object(id);
    }

    /// Drops a version whose body turned out to be of no use.
    pub fn lose(&self, id: ObjectId, held: &Arc<StoredVersion>) {
        self.contents.lose(id, held);
    }

    /// The planner's next move. A drop is already done when it is returned.
    pub fn next_move(&self) -> Option<Move> {
        self.contents.next_move()
    }

    /// An encoded version that has had many hits lately.
    pub fn next_popular(&self) -> Option<(ObjectId, Arc<StoredVersion>)> {
        self.placer.catch_up();
        let mut popular = std::iter::from_fn(|| self.placer.next_popular());
        popular.find_map(|(id, version)| Some((id, self.get(id)?.get(&version)?.clone())))
    }

    /// The body, from memory or disk. One that is lost or damaged leaves the store.
    pub async fn body(&self, object: &Object, held: &Arc<StoredVersion>) -> Option<Bytes> {
        if let Some(body) = held.in_memory() {
            return Some(body);
        }
        let disk = self.disk.as_ref()?;
        let reserved = self.buffers.reserve(held.length).await?;
        let read = match disk.read_at_once(object.id, held) {
            Some(body) => Some(Ok(body)),
            None => disk.read(object.id, held).await,
        };
        let Some(Ok(body)) = read else {
            // A file that has been evicted or replaced meanwhile is no fault.
            if let (true, Some(Err(error))) = (self.contents.lose(object.id, held), read) {
                disk.report_damage(&error);
            }
            return None;
        };
        let is_hot = disk.hot.earns_place(held) && self.contents.warm(object.id, held, &body);
        Some(if is_hot { body } else { reserved.tie_to(body) })
    }

    /// The body, if it can be had without waiting: bytes in memory, or a range of a verified file
    /// that is believed to be in the page cache.
    pub fn lend(&self, object: &Object, held: &Arc<StoredVersion>) -> Option<Body> {
        held.note_hit();
        if let Some(body) = held.in_memory() {
            return Some(Body::Whole(body));
        }
        let disk = self.disk.as_ref()?;
        let earns_place = disk.hot.earns_place(held);
        let from_file = || disk::kept_range(held).map(Body::File);
        let read = || {
            let reserved = self.buffers.try_reserve(held.length)?;
            let body = disk.read_at_once(object.id, held)?;
            let is_hot = earns_place && self.contents.warm(object.id, held, &body);
            Some(Body::Whole(if is_hot { body } else { reserved.tie_to(body) }))
        };
        if earns_place { read().or_else(from_file) } else { from_file().or_else(read) }
    }

    /// Wraps a body, which serves the requests in hand whether or not it is then kept.
    pub fn hold(&self, object: &Object, content: Content) -> Arc<StoredVersion> {
        let Content { version, loss, refined, bytes } = content;
        let (length, digest) = (bytes.len() as u64, Digest::of(&bytes));
        let meta = BodyMeta { version, loss, refined, length, digest };
        StoredVersion::with_body(meta, self.weight(object, length), bytes)
    }

    /// What a version of `length` bytes takes of the capacity.
    pub fn weight(&self, object: &Object, length: u64) -> u64 {
        match self.disk {
            Some(_) => disk::weight(length + object.head_bytes() + disk::RECORD_BYTES),
            None => self.contents.shards.ledger.weight(object, length),
        }
    }

    /// Whether a body of this size could be stored at all.
    pub fn has_room_for(&self, length: u64) -> bool {
        length < self.capacity
    }

    /// Take one before an object is read or fetched, so that a purge in between is noticed.
    pub fn purge_epoch(&self) -> PurgeEpoch {
        self.contents.purge_epoch()
    }

    pub fn is_purged(&self, epoch: PurgeEpoch, object: &Object) -> bool {
        self.contents.is_purged(epoch, object)
    }

    /// Removes every version of the objects covered, but for those that the origin gave after
    /// `until`. Returns how many objects there were.
    pub async fn purge(self: &Arc<Self>, purge: Purge, until: Option<Moment>) -> usize {
        let store = self.clone();
        let purging = tokio::task::spawn_blocking(move || {
            store
                .disk
                .iter()
                .for_each(|disk| disk.purge_unloaded(&purge, SystemTime::now().into()));
            sweep::purge(&store.contents, purge, until, store.is_by_host())
        });
        purging.await.unwrap_or(0)
    }

    /// Waits a bounded time until the purges so far would outlast a power cut.
    pub async fn settle_purges(&self) {
        if let Some(disk) = self.disk.clone() {
            tokio::task::spawn_blocking(move || disk.is_loaded().then(|| disk.flush())).await.ok();
        }
    }

    /// After an unsafe method (RFC 9111 section 4.4). Unlike a purge, it does not wait for the
    /// disk.
    pub async fn invalidate(&self, host: &str, target: &str) {
        self.loaded(target).await;
        let purge = Purge::Url { host: Some(host.to_owned()), target: target.to_owned() };
        sweep::purge(&self.contents, purge, None, self.is_by_host());
    }

    pub fn usage(&self) -> Usage {
        let room = &self.contents.shards.room;
        let (versions, evictions) = (room.versions(), self.contents.evictions());
        let usage = Usage { memory_capacity: self.memory, versions, evictions, ..Usage::default() };
        match &self.disk {
            Some(disk) => disk.usage(Usage { memory: self.contents.shards.ledger.used(), ..usage }),
            None => Usage {
                memory: room.used(),
                disk_degraded: self.disk_failed,
                disk_errors: self.disk_failed.into(),
                ..usage
            },
        }
    }

    /// The most bytes that a state file beside the entries may have: none without a disk.
    pub fn state_room(&self) -> u64 {
        self.disk.as_ref().map_or(0, |disk| disk.state_room())
    }

    /// Keeps a small record, such as the node's demand, over a restart. Blocks.
    pub fn write_state(&self, state: &impl StateFile) -> bool {
        self.disk.as_ref().is_some_and(|disk| disk.write_state(state))
    }

    pub fn read_state<T: StateFile>(&self) -> Option<T> {
        self.disk.as_ref()?.read_state()
    }

    /// Waits a bounded time for queued entries to reach the disk. Blocks.
    pub fn flush(&self) {
        self.disk.iter().for_each(|disk| disk.flush());
    }

    /// Where a host's objects for a path and query are kept.
    fn url<'a>(&self, host: &str, target: &'a str) -> Cow<'a, str> {
        match self.site(host) {
            "" => target.into(),
            site => [site, target].concat().into(),
        }
    }

    fn recall_variants(&self, url: &Url, waiting: Waiting) -> Vec<StoredObject> {
        let hash = UrlHash::of(url.target());
        recall::url(&self.contents, url.as_str(), hash, Purpose::Use, waiting).unwrap_or_default()
    }

    /// Tries to `recall` something at once, and else on a thread that may wait for the disk.
    async fn waiting<T: Send + 'static>(
        &self,
        recall: impl Fn(&Contents, Waiting) -> Result<T, WouldWait> + Send + 'static,
    ) -> Option<T> {
        if let Ok(recalled) = recall(&self.contents, Waiting::Never) {
            return Some(recalled);
        }
        let contents = self.contents.clone();
        self.disk.as_ref()?.wait_for(move || recall(&contents, Waiting::Allowed).ok()).await?
    }

    /// Indexes an entry found on disk. Returns false if its file should go.
    fn restore(&self, disk::DiskEntry { object, body, format }: disk::DiskEntry) -> bool {
        let (weight, head) = (self.weight(&object, body.length), Some(object.freshness.received));
        let (held, object) = (StoredVersion::on_disk(body, weight, format, head), Arc::new(object));
        let is_kept = self.contents.shards.lock(object.id.url_hash()).restore(&object, &held);
        if is_kept && !object.key.url.site().is_empty() {
            self.set_by_host(true);
        }
        is_kept
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.disk.iter().for_each(|disk| disk.stop());
    }
}
