//! The store's locking. Each test stops one piece of work at a known point and does another there,
//! so a lock that is wrongly held shows as work that never ends, and not as work that is slow.
//! `packing` has the tests of objects that are not in use.

mod packing;

use std::sync::{Arc, mpsc};
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};

use super::*;
use crate::model::Kind;
use crate::model::units::ByteSize;
use crate::placement::{CostSample, NodeId, PlacementSettings, PlacerLock};

/// A small object, and about what it takes of the capacity.
const SMALL: usize = 1000;
const WEIGHT: u64 = 1410;

fn open(capacity: u64) -> Arc<Store> {
    let (settings, placement) = (
        CacheSettings { memory: ByteSize(capacity), ..CacheSettings::default() },
        PlacementSettings::default(),
    );
    let placer = |capacity| Placer::new(NodeId(1), capacity, &placement, Default::default(), true);
    Store::open(&settings, 1 << 20, 0, placer, Coordinator::new(&placement)).unwrap()
}

fn target(number: u32) -> String {
    format!("/{number:09}")
}

fn object(number: u32) -> Arc<Object> {
    let key =
        Key { url: Url::new("", &target(number)), secure: false, selector: Default::default() };
    let (status, fields, freshness) =
        (StatusCode::OK, Fields::of(&HeaderMap::new()), Default::default());
    Arc::new(Object {
        id: key.id(),
        key,
        status,
        fields,
        freshness,
        kind: Kind::Plain,
        digest: Digest(1),
    })
}

/// Offers a body for an object that has had so many `requests`, and returns whether it was kept.
fn fill(store: &Store, number: u32, requests: u32, body: Bytes) -> bool {
    let object = object(number);
    store
        .placer
        .handle()
        .with(|placer, now| placer.count(object.id, Version::Original, requests, None, now));
    store.keep(
        store.purge_epoch(),
        &object,
        &store.hold(&object, Content::original(body)),
        Neighbours::default(),
    )
}

fn body(length: usize) -> Bytes {
    vec![0; length].into()
}

fn is_hit(store: &Store, number: u32) -> bool {
    let send = |stored: &StoredObject| {
        store.count_hit(stored.object.id, Version::Original);
        store.lend(&stored.object, stored.get(&Version::Original)?)
    };
    store.find("", &target(number), false, &HeaderMap::new(), send).is_some()
}

fn pack(store: &Store, id: ObjectId) {
    let mut shard = store.contents.shards.lock(id.url_hash());
    if let Some(stored) = shard.expanded(id).cloned() {
        idle::pack(&mut shard, stored);
    }
}

/// Does `work` on another thread while this one stands still. The timeout only ends a deadlock.
fn meanwhile<T: Send + 'static>(
    store: &Arc<Store>,
    work: impl FnOnce(&Store) -> T + Send + 'static,
) -> Option<T> {
    let (store, (done, result)) = (store.clone(), mpsc::channel());
    std::thread::spawn(move || done.send(work(&store)).ok());
    result.recv_timeout(Duration::from_secs(30)).ok()
}

/// Checks that the index, the room taken and the placer all describe the same versions.
fn assert_in_step(store: &Store) {
    let mut ids = Vec::new();
    for shard in store.contents.shards.each() {
        ids.extend(shard.all_expanded().map(|stored| stored.object.id));
        ids.extend(shard.all_packed().map(|(id, _)| id));
    }
    let weight = |&id: &ObjectId| {
        store.get_blocking(id).unwrap().held.iter().map(|held| held.weight).sum::<u64>()
    };
    let indexed: u64 = ids.iter().map(weight).sum();
    assert_eq!((store.usage().memory, store.usage().versions), (indexed, ids.len() as u64));
    store.placer.inspect(|placer| {
        assert_eq!(placer.status().used, indexed);
        assert!(ids.iter().all(|&id| placer.holds(id, &Version::Original)));
    });
}

/// A body that calls a function at the moment when it is freed.
struct Watched(Vec<u8>, Box<dyn Fn() + Send>);

impl AsRef<[u8]> for Watched {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.1();
    }
}

/// Fills a store with 100 small objects, and has a large one evict 70 of them. `work` runs while
/// the body of the first victim, object 0, is being freed.
fn during_an_eviction<T: Send + 'static>(work: fn(&Store) -> T) -> (Arc<Store>, T) {
    let (store, (done, result)) = (open(100 * WEIGHT), mpsc::channel());
    let shared = store.clone();
    let watched =
        Watched(vec![0; SMALL], Box::new(move || drop(done.send(meanwhile(&shared, work)))));
    assert!(fill(&store, 0, 1, Bytes::from_owner(watched)));
    (1..100).for_each(|number| assert!(fill(&store, number, 2, body(SMALL))));
    fill(&store, 1000, 100_000, body(69 * WEIGHT as usize));
    let result =
        result.try_recv().expect("the victim's body was not freed").expect("the work was blocked");
    assert_in_step(&store);
    (store, result)
}

#[test]
fn fills_go_through_in_the_middle_of_an_eviction_and_the_capacity_holds() {
    let (store, (kept, usage)) = during_an_eviction(|store| {
        // The first is at the victim's own URL, and the second needs room that is not yet free.
        let kept = [fill(store, 0, 5000, body(SMALL)), fill(store, 2000, 50_000, body(3 * SMALL))];
        (kept, store.usage())
    });
    assert_eq!(kept, [true, true]);
    assert!(usage.evictions < 10, "the fills did the eviction's work: {usage:?}");
    assert!(usage.memory <= 100 * WEIGHT, "{usage:?}");
    assert!([0, 1000, 2000].iter().all(|&number| is_hit(&store, number)));
    assert!(store.usage().evictions >= 70);
}

#[test]
fn a_victim_that_is_admitted_again_before_its_turn_stays() {
    let (store, (number, was_kept)) = during_an_eviction(|store| {
        let is_victim = |&number: &u32| {
            !store.placer.inspect(|placer| placer.holds(object(number).id, &Version::Original))
        };
        let number = (1..100).find(is_victim).unwrap();
        (number, is_hit(store, number) && fill(store, number, 5000, body(SMALL - 1)))
    });
    assert!(was_kept && is_hit(&store, number));
}

#[test]
fn a_purge_in_the_middle_of_a_fill_is_not_undone() {
    let (store, count) = during_an_eviction(|store| {
        sweep::purge(&store.contents, Purge::Url { host: None, target: target(1000) }, None, false)
    });
    assert_eq!(count, 1);
    assert!(!is_hit(&store, 1000));
}

/// The placer's lock as periodic work takes it, with a fill on another thread after every hold.
struct Interleaved<'a, L>(&'a mut L, &'a Arc<Store>, u32);

impl<L: PlacerLock> PlacerLock for Interleaved<'_, L> {
    fn with<T>(&mut self, work: impl FnOnce(&mut Placer, Duration) -> T) -> T {
        let (result, number) = (self.0.with(work), self.2);
        assert_eq!(
            meanwhile(self.1, move |store| fill(store, number, 50, body(SMALL))),
            Some(true)
        );
        self.2 += 1;
        result
    }
}

#[test]
fn fills_go_through_in_the_middle_of_a_plan_and_a_report() {
    let store = open(1000 * WEIGHT);
    (0..1000).for_each(|number| assert!(fill(&store, number, 2, body(SMALL))));
    let fills = store.placer.coordinate(|coordinator, lock| {
        let lock = &mut Interleaved(lock, &store, 1000);
        let plan = coordinator.snapshot(lock).unwrap().solve().plan;
        coordinator.adopt(lock, &plan);
        assert!(coordinator.report(lock).objects.len() >= 1000);
        lock.2 - 1000
    });
    assert!(fills > 45, "{fills}");
    assert_in_step(&store);
}

#[test]
fn a_hit_and_a_measurement_need_neither_the_placer_nor_a_shard() {
    let store = open(10 * WEIGHT);
    assert!(fill(&store, 1, 1, body(SMALL)));
    let shard = store.contents.shards.lock(object(1).id.url_hash());
    let was_hit = store.placer.handle().with(|_, _| {
        meanwhile(&store, |store| {
            store
                .placer
                .learn(CostSample::Served { requests: 1, waited: Duration::from_millis(8) });
            is_hit(store, 1)
        })
    });
    drop(shard);
    assert_eq!(was_hit, Some(true));
    // The measured request and the hit, which waited for nothing, both count.
    assert_eq!(store.placer.inspect(|placer| placer.status()).achieved_cost, 4.0);
}

#[test]
fn threads_that_fill_pack_and_purge_at_random_leave_the_index_and_the_placer_in_step() {
    let store = open(20 * WEIGHT);
    let work = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..2000 {
            let number = random.u32(..40);
            let purge = match random.u8(..40) {
                0 => Purge::Prefix { host: None, prefix: target(number)[..9].to_owned() },
                1 => Purge::Url { host: None, target: target(number) },
                2..8 => {
                    pack(&store, object(number).id);
                    continue;
                }
                8..12 => {
                    is_hit(&store, number);
                    continue;
                }
                _ => {
                    fill(&store, number, random.u32(1..50), body(random.usize(1..8 * SMALL)));
                    assert!(store.usage().memory <= 20 * WEIGHT);
                    continue;
                }
            };
            sweep::purge(&store.contents, purge, None, false);
        }
    };
    std::thread::scope(|scope| (0..4).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    assert!(store.usage().evictions > 100);
    assert_in_step(&store);
}
