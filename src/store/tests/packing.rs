//! A packed object behaves as an expanded one does, with a disk and without.

use std::path::Path;

use super::*;
use crate::model::{OutputFormat, Recipe, Size};
use crate::semantics::{Freshness, Selector, fields};
use crate::store::purge::Sweep;
use crate::store::settings::DiskSettings;

const THUMBNAIL: Version = Version::Made(Recipe::whole(Size::new(9, 9), OutputFormat::Jpeg, 80));

fn open_on(folder: &Path) -> Arc<Store> {
    let disk = Some(DiskSettings { path: folder.to_owned(), size: ByteSize(10_000_000) });
    let placement = PlacementSettings::default();
    let placer = |capacity| Placer::new(NodeId(1), capacity, &placement, Default::default(), true);
    let settings = CacheSettings { disk, ..CacheSettings::default() };
    let store = Store::open(&settings, 64 << 20, 16, placer, Coordinator::new(&placement)).unwrap();
    store.flush();
    store
}

fn with_both_tiers(test: impl Fn(Arc<Store>)) {
    let folder = tempfile::tempdir().unwrap();
    test(open(10_000_000));
    test(open_on(folder.path()));
}

/// An object for requests in one language, whose head has `lines` and came at `received`.
fn page(url: &str, language: &str, lines: &str, received: i64) -> Arc<Object> {
    let selector = Selector::of(
        vec![http::header::ACCEPT_LANGUAGE, http::header::HOST],
        "",
        &speaking(language),
    );
    let (key, at) = (Key { url: url.into(), secure: false, selector }, Moment(received));
    let freshness = Freshness { received: at, born: at, lifetime: 60, ..Freshness::default() };
    let fields = Fields::of(&fields::parse(lines));
    Arc::new(Object { id: key.id(), key, fields, freshness, ..(*object(0)).clone() })
}

fn speaking(language: &str) -> HeaderMap {
    fields::parse(&format!("accept-language: {language}"))
}

fn keep(store: &Store, object: &Arc<Object>, version: Version, body: &'static str) -> bool {
    let held = store.hold(object, Content { version, ..Content::original(body.into()) });
    store.keep(store.purge_epoch(), object, &held, Neighbours::default())
}

/// The second round packs it if the first had to save its head.
fn pack_fully(store: &Store, id: ObjectId) {
    for _ in 0..2 {
        store.flush();
        pack(store, id);
    }
    assert!(store.contents.shards.lock(id.url_hash()).packed(id).is_some());
}

fn keep_packed(store: &Store, object: &Arc<Object>, body: &'static str) {
    assert!(keep(store, object, Version::Original, body));
    pack_fully(store, object.id);
}

fn read(store: &Store, target: &str, language: &str) -> Option<Bytes> {
    tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(async {
        store.recall("", target).await;
        let stored = store.find("", target, false, &speaking(language), |it| Some(it.clone()))?;
        store.body(&stored.object, stored.get(&Version::Original)?).await
    })
}

#[test]
fn an_object_comes_back_with_its_versions_its_newest_head_and_what_is_heavy() {
    with_both_tiers(|store| {
        let (first, renewed) =
            (page("/a", "en", "etag: 1", 1000), page("/a", "en", "etag: 2", 2000));
        assert!(
            keep(&store, &first, Version::Original, "whole")
                && keep(&store, &first, THUMBNAIL, "s")
        );
        store.mark_heavy(&first, Version::Stripped);
        store.renew(store.purge_epoch(), &renewed);
        let describe = |stored: StoredObject| {
            let held: Vec<_> = stored.held.iter().map(|held| (held.meta(), held.weight)).collect();
            format!("{:?}", (stored.object, held, stored.heavy))
        };
        let before = describe(store.get(first.id).unwrap());
        pack_fully(&store, first.id);
        assert_eq!(describe(store.get_blocking(first.id).unwrap()), before);
        assert_eq!(read(&store, "/a", "en").unwrap(), "whole");
    });
}

#[test]
fn a_fill_joins_a_packed_object_or_ends_it_if_the_original_has_changed() {
    with_both_tiers(|store| {
        let first = page("/a", "en", "", 1000);
        keep_packed(&store, &first, "old");
        assert!(keep(&store, &page("/a", "en", "", 2000), THUMBNAIL, "s"));
        assert_eq!(store.usage().versions, 2);
        pack_fully(&store, first.id);
        let changed =
            |at| Arc::new(Object { digest: Digest(2), ..(*page("/a", "en", "", at)).clone() });
        assert!(!keep(&store, &changed(1500), Version::Original, "late"));
        pack_fully(&store, first.id);
        keep_packed(&store, &changed(3000), "new");
        assert_eq!((read(&store, "/a", "en").unwrap(), store.usage().versions), ("new".into(), 1));
    });
}

#[test]
fn variants_are_told_apart_and_bounded_whichever_of_them_are_packed() {
    with_both_tiers(|store| {
        keep_packed(&store, &page("/a", "en", "", 1), "english");
        assert!(keep(&store, &page("/a", "de", "", 2), Version::Original, "german"));
        assert_eq!(["en", "de"].map(|it| read(&store, "/a", it).unwrap()), ["english", "german"]);
        for number in 0..63 {
            keep_packed(&store, &page("/a", &format!("x{number}"), "", 10 + number), "other");
        }
        assert_eq!(
            ["en", "de", "x0"].map(|it| read(&store, "/a", it).is_some()),
            [false, true, true]
        );
    });
}

#[test]
fn each_kind_of_purge_removes_just_its_packed_objects() {
    let prefix = |host: Option<&str>, prefix: &str| Purge::Prefix {
        host: host.map(str::to_owned),
        prefix: prefix.to_owned(),
    };
    let url =
        |host: Option<&str>| Purge::Url { host: host.map(str::to_owned), target: "/a/1".into() };
    let pages = [
        page("x.test/a/1", "en", "surrogate-key: all one", 1000),
        page("x.test/a/12", "en", "cache-tag: all, big sale", 1000),
        page("y.test/a/1", "en", "", 1000),
        page("y.test/b", "en", "cache-tag: all", 9000),
    ];
    for (purge, until, removed) in [
        (url(Some("x.test")), None, [true, false, false, false]),
        (url(None), None, [true, false, true, false]),
        (prefix(None, "/a/1"), None, [true, true, true, false]),
        (prefix(Some("y.test"), "/"), None, [false, false, true, true]),
        (Purge::everything(), Some(Moment(5000)), [true, true, true, false]),
        (Purge::Tag("all".into()), None, [true, true, false, true]),
        (Purge::Tag("big sale".into()), None, [false, true, false, false]),
        (Purge::Tag("al".into()), None, [false; 4]),
    ] {
        with_both_tiers(|store| {
            pages.iter().for_each(|page| keep_packed(&store, page, "page"));
            let count = sweep::purge(&store.contents, purge.clone(), until, true);
            let gone = pages.each_ref().map(|page| store.get_blocking(page.id).is_none());
            assert_eq!(
                (gone, count),
                (removed, removed.iter().filter(|&&it| it).count()),
                "{purge:?}"
            );
        });
    }
}

#[test]
fn a_purge_holds_before_it_has_read_the_files_and_over_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let store = open_on(folder.path());
    for (url, lines) in [("/1", "cache-tag: old"), ("/2", "cache-tag: old"), ("/3", "")] {
        keep_packed(&store, &page(url, "en", lines, 1000), "page");
    }
    // This is as far as a purge has come when it answers with all its suspects unread.
    let sweep = Sweep { purge: Purge::Tag("old".into()), until: None };
    store.contents.change_purges(|purges| purges.begin(&sweep));
    store.disk.as_ref().unwrap().begin_sweep((sweep.purge, Moment(2000)));
    assert_eq!((read(&store, "/1", "en"), store.usage().versions), (None, 2));

    let copy = tempfile::tempdir().unwrap();
    store.flush();
    let mut copying = std::process::Command::new("cp");
    assert!(
        copying.arg("-R").arg(folder.path().join(".")).arg(copy.path()).status().unwrap().success()
    );
    let restarted = open_on(copy.path());
    assert_eq!(["/2", "/3"].map(|url| read(&restarted, url, "en").is_some()), [false, true]);
}

#[test]
fn a_purge_that_runs_out_of_time_finishes_behind_and_then_leaves_no_record() {
    let folder = tempfile::tempdir().unwrap();
    let store = open_on(folder.path());
    for url in ["/a/1", "/a/2", "/b/1"] {
        keep_packed(&store, &page(url, "en", "", 1000), "page");
    }
    let sweep = Sweep { purge: Purge::Prefix { host: None, prefix: "/a/".into() }, until: None };
    assert!(sweep::purge_within(&store.contents, sweep, false, Duration::ZERO) >= 2);
    let started = std::time::Instant::now();
    while folder.path().join("purging").exists() {
        assert!(started.elapsed() < Duration::from_secs(30));
        store.flush();
    }
    assert_eq!(store.usage().versions, 1);
    keep_packed(&store, &page("/a/1", "en", "", 3000), "again");
    assert_eq!(read(&store, "/a/1", "en").unwrap(), "again");
}

#[test]
fn nothing_stays_counted_once_everything_has_gone() {
    let folder = tempfile::tempdir().unwrap();
    let store = open_on(folder.path());
    (0..1200).for_each(|number| assert!(fill(&store, number, 1, body(100))));
    store.flush();
    store.catch_up();
    let shards = &store.contents.shards;
    assert_eq!(shards.expanded.load(Ordering::Relaxed), 1024);
    assert_eq!(sweep::purge(&store.contents, Purge::everything(), None, false), 1200);
    store.flush();
    let (usage, expanded) = (store.usage(), shards.ledger.expanded.load(Ordering::Relaxed));
    assert_eq!((usage.memory, usage.disk, usage.versions, expanded), (0, 0, 0, 0));
}
