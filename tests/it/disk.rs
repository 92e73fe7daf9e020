//! The disk tier: what it keeps over a crash, its cap, and what damage does.

use std::fs;
use std::io::Read;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::*;

const DISK: &str = "cache: { memory: 200KB, disk: { path: cache, size: 10MB } }";

/// `/N` is 50 KB that depend on N.
fn numbered() -> Origin {
    Origin::start(|request| Reply::lasting(body(request.target()[1..].parse().unwrap())))
}

fn body(number: u64) -> Vec<u8> {
    noise(50_000, number)
}

fn walk(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.flat_map(|path| walk(&path).into_iter().chain([path])).collect()
}

fn entries(node: &Node) -> Vec<PathBuf> {
    walk(&node.folder.path().join("cache"))
        .into_iter()
        .filter(|path| path.file_name().unwrap().len() == 40)
        .collect()
}

#[test]
fn versions_outlive_a_crash_and_can_still_be_derived_from() {
    let origin = Origin::of(photo(800, 400, 1));
    let mut node = Node::before_with(&origin, DISK);
    let first = node.get("/a.jpg?w=400", &[WEBP_ONLY]);
    eventually("both are written", || entries(&node).len() == 2);
    node.stop(Signal::KILL);
    node.start_again();
    let again = node.get("/a.jpg?w=400", &[WEBP_ONLY]);
    assert_eq!(
        (again.served(), again.header("etag"), again.body),
        ("hit", first.header("etag"), first.body)
    );
    assert_eq!((node.get("/a.jpg?w=200", &[]).served(), origin.fetches()), ("derived", 1));
}

#[test]
fn the_cap_holds_through_ten_times_its_size_and_restarts() {
    let origin = numbered();
    let mut node = Node::before_with(&origin, DISK);
    for round in 0..4 {
        let mut client = node.connect();
        for number in round * 500..round * 500 + 500 {
            // Asked for again and again, each is worth a place.
            for _ in 0..2 + round {
                assert!(
                    client.exchange("GET", &format!("/{number}"), &[], b"").unwrap().body
                        == body(number)
                );
            }
            if number % 50 == 0 {
                node.signal(Signal::STOP);
                let used: u64 = walk(&node.folder.path().join("cache"))
                    .iter()
                    .filter_map(|path| fs::metadata(path).ok())
                    .map(|file| file.blocks() * 512)
                    .sum();
                node.signal(Signal::CONT);
                assert!(
                    used <= 10_000_000 && node.metric("cache_bytes{tier=\"memory\"}") <= 200_000.0,
                    "{used}"
                );
            }
        }
        assert!(
            node.metric("cache_bytes{tier=\"disk\"}") > 8e6
                && node.metric("cache_evictions_total") > 0.0
        );
        node.stop(if round % 2 == 0 { Signal::KILL } else { Signal::TERM });
        node.start_again();
    }
}

#[test]
fn a_damaged_file_is_a_miss_and_the_rest_stay_hits() {
    let origin = numbered();
    let mut node = Node::before_with(&origin, DISK);
    (0..40).for_each(|number| drop(node.get(&format!("/{number}"), &[])));
    node.stop(Signal::TERM);
    let mut random = fastrand::Rng::with_seed(1);
    for (number, path) in entries(&node).iter().take(20).enumerate() {
        let mut bytes = fs::read(path).unwrap();
        let place = random.usize(..if number % 4 < 2 { 120 } else { bytes.len() });
        if number % 2 == 0 {
            bytes.truncate(place)
        } else {
            bytes[place] ^= 1 << random.u8(..8)
        }
        fs::write(path, bytes).unwrap();
    }
    node.start_again();
    (0..40).for_each(|number| assert!(node.get(&format!("/{number}"), &[]).body == body(number)));
    assert_eq!((node.answered("hit"), node.metric("disk_errors_total")), (20, 20.0));
}

/// The entries' files that the node has open, deleted or not.
#[cfg(target_os = "linux")]
fn open_entries(node: &Node) -> usize {
    let descriptors = fs::read_dir(format!("/proc/{}/fd", node.pid().as_raw_nonzero())).unwrap();
    let paths = descriptors.flatten().filter_map(|link| fs::read_link(link.path()).ok());
    paths.filter(|path| path.file_name().is_some_and(|name| name.len() >= 40)).count()
}

/// A node with no memory for bodies, which has verified the file of `/1` and keeps it open.
#[cfg(target_os = "linux")]
fn with_open_file(origin: &Origin) -> (Node, PathBuf) {
    let node = Node::before_with(origin, "cache: { memory: 0, disk: { path: cache, size: 50MB } }");
    eventually("the file is kept open", || {
        node.get("/1", &[]).served() == "hit"
            && entries(&node).len() == 1
            && open_entries(&node) == 1
    });
    let path = entries(&node).remove(0);
    (node, path)
}

fn writable(path: &Path) -> fs::File {
    fs::File::options().write(true).open(path).unwrap()
}

#[cfg(target_os = "linux")]
#[test]
fn an_open_file_answers_ranges_and_head_and_is_closed_by_a_purge() {
    let origin = numbered();
    let (node, _) = with_open_file(&origin);
    for connection in ["connection: keep-alive", "connection: close"] {
        assert!(node.get("/1", &[connection]).body == body(1));
        let part = node.get("/1", &[connection, "range: bytes=100-40099"]);
        assert!(part.status() == 206 && part.body == body(1)[100..40_100]);
        assert_eq!(node.send("HEAD", "/1", &[connection], b"").header("content-length"), "50000");
    }
    assert_eq!(origin.fetches(), 1);
    node.purge("url=/1");
    eventually("it is closed", || open_entries(&node) == 0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_that_changes_after_it_was_verified_is_a_miss() {
    let changes: [fn(&Path); 6] = [
        |path| writable(path).set_len(10_000).unwrap(),
        |path| writable(path).set_len(90_000).unwrap(),
        |path| writable(path).write_all_at(b"damage", 30_000).unwrap(),
        |path| {
            let (file, modified) = (writable(path), path.metadata().unwrap().modified().unwrap());
            file.write_all_at(b"damage", 30_000).and_then(|()| file.set_modified(modified)).unwrap()
        },
        |path| {
            let other = path.with_file_name("other");
            fs::write(&other, noise(path.metadata().unwrap().len() as usize, 9)).unwrap();
            fs::rename(other, path).unwrap();
        },
        |path| fs::remove_file(path).unwrap(),
    ];
    for (number, change) in changes.into_iter().enumerate() {
        let origin = numbered();
        let (node, path) = with_open_file(&origin);
        change(&path);
        assert!(node.get("/1", &[]).body == body(1), "{number}");
        assert_eq!((origin.fetches(), node.metric("disk_errors_total")), (2, 1.0), "{number}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn an_answer_under_way_is_cut_short_by_damage_but_not_by_a_purge() {
    // This is more than the sockets' buffers hold.
    let large = noise(15 << 20, 1);
    for (connection, is_damaged) in [("keep-alive", true), ("close", true), ("keep-alive", false)] {
        let sent = large.clone();
        let origin = Origin::start(move |_| Reply::lasting(sent.clone()));
        let (node, path) = with_open_file(&origin);
        let (mut client, mut received) = (node.connect(), Vec::new());
        client.send("GET", "/1", &[&format!("connection: {connection}")], b"").unwrap();
        assert_eq!(client.read_head().unwrap().status(), 200);
        if is_damaged {
            writable(&path).write_all_at(b"damage", 14 << 20).unwrap();
        } else {
            node.purge("url=/1");
            eventually("it is deleted", || !path.exists());
        }
        client.0.by_ref().take(large.len() as u64).read_to_end(&mut received).ok();
        assert!(large.starts_with(&received));
        assert_eq!(received.len() < large.len(), is_damaged);
        assert!(node.get("/1", &[]).body == large);
    }
}

#[test]
fn no_wrong_byte_follows_a_kill_under_load() {
    let origin = numbered();
    let mut node = Node::before_with(&origin, DISK);
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..5 {
        let (kill_at, killed) = (origin.fetches() + random.usize(5..80), AtomicBool::new(false));
        together(4, |client| {
            let mut random = fastrand::Rng::with_seed((kill_at * 4 + client) as u64);
            while !killed.load(SeqCst) {
                let number = random.u64(..400);
                let answer = Connection::to(node.address)
                    .and_then(|mut client| client.exchange("GET", &format!("/{number}"), &[], b""));
                assert!(answer.map_or(killed.load(SeqCst), |answer| answer.body == body(number)));
                if origin.fetches() >= kill_at && !killed.swap(true, SeqCst) {
                    node.signal(Signal::KILL);
                }
            }
        });
        node.await_exit();
        node.start_again();
    }
    node.await_log("loaded the disk cache");
    assert_eq!(
        (node.metric("cache_versions") as usize, node.metric("disk_errors_total")),
        (entries(&node).len(), 0.0)
    );
}

/// Asks for enough other pages that the objects before them are no longer in use.
fn crowd_out(node: &Node) {
    let mut client = node.connect();
    for number in 0..1100 {
        client.exchange("GET", &format!("/other/{number}"), &[], b"").unwrap();
    }
}

#[test]
fn objects_that_are_not_in_use_are_still_hit_derived_from_explained_and_purged() {
    for cache in ["", "cache: { memory: 2MB, disk: { path: cache, size: 20MB } }"] {
        let picture = photo(400, 200, 1);
        let origin = Origin::start(move |request| match request.target().ends_with(".jpg") {
            true => Reply::lasting(picture.clone()),
            false if request.target().starts_with("/other/") => Reply::lasting("other"),
            false => Reply::lasting(request.header("accept-language"))
                .with("vary: accept-language")
                .with(&format!("cache-tag: {}", &request.target()[1..])),
        });
        let node = Node::before_with(&origin, cache);
        let page = |target, language| node.get(target, &[&format!("accept-language: {language}")]);
        for target in ["/a.jpg?w=200", "/b.jpg?w=200", "/c.jpg?w=200"] {
            node.get(target, &[]);
        }
        for (target, language) in
            [("/page", "en"), ("/page", "de"), ("/sale", "en"), ("/news/1", "en")]
        {
            page(target, language);
        }
        crowd_out(&node);

        let fetches = origin.fetches();
        let answers = ["/a.jpg?w=200", "/b.jpg?w=100"].map(|target| node.get(target, &[]).served());
        assert_eq!(answers, ["hit", "derived"]);
        assert_eq!(["de", "en"].map(|language| page("/page", language).text()), ["de", "en"]);
        let token = format!("authorization: Bearer {TOKEN}");
        let explained = node.admin("GET", "/explain.json?url=/c.jpg", &[&token]).text();
        assert!(explained.contains("jpeg-200x100"), "{explained}");
        assert_eq!(origin.fetches(), fetches);
        for (purge, objects) in [("tag=sale", 1), ("url=/other/0", 1), ("prefix=/news/", 1)] {
            assert_eq!(node.purge(purge)["reached"][0]["objects"], objects, "{purge}");
        }
        let again = ["/sale", "/other/0", "/news/1", "/other/1"].map(|it| page(it, "en").served());
        assert_eq!(again, ["forwarded", "forwarded", "forwarded", "hit"]);
    }
}

#[test]
fn a_revalidation_is_saved_when_its_object_goes_out_of_use() {
    let origin = Origin::start(|request| match request.header("if-none-match").is_empty() {
        true if request.target() == "/page" => Reply::new(200, "page")
            .with("cache-control: max-age=9")
            .with("age: 10")
            .with("etag: \"1\""),
        true => Reply::lasting("other"),
        false => Reply::new(304, "").with("cache-control: max-age=3600").with("x-round: 2"),
    });
    let mut node = Node::before_with(&origin, DISK);
    node.get("/page", &[]);
    eventually("it is written", || entries(&node).len() == 1);
    let path = entries(&node).remove(0);
    node.get("/page", &[]);
    crowd_out(&node);
    eventually("it is rewritten", || {
        fs::read(&path).unwrap().windows(7).any(|bytes| bytes == b"x-round")
    });
    node.stop(Signal::KILL);
    node.start_again();
    let page = node.get("/page", &[]);
    assert_eq!(
        (page.served(), page.header("x-round"), page.text()),
        ("hit", "2".into(), "page".into())
    );
}

#[test]
fn a_file_that_is_damaged_or_swapped_while_its_object_is_not_in_use_is_a_miss() {
    let origin = numbered();
    let mut node = Node::before_with(&origin, DISK);
    (0..4).for_each(|number| drop(node.get(&format!("/{number}"), &[])));
    node.stop(Signal::TERM);
    node.start_again();
    node.await_log("loaded the disk cache");
    let paths = entries(&node);
    writable(&paths[0]).write_all_at(b"damage", 30).unwrap();
    fs::copy(&paths[3], &paths[1]).unwrap();
    fs::remove_file(&paths[2]).unwrap();
    (0..4).for_each(|number| assert!(node.get(&format!("/{number}"), &[]).body == body(number)));
    assert_eq!((node.answered("hit"), node.metric("disk_errors_total")), (1, 3.0));
}

#[test]
fn demand_outlives_a_restart_so_newcomers_do_not_push_out_what_is_popular() {
    let origin = numbered();
    let mut node = Node::before_with(&origin, "cache: { disk: { path: cache, size: 1MB } }");
    let ask = |node: &Node, numbers: std::ops::Range<u64>, times| {
        numbers
            .flat_map(|number| vec![number; times])
            .map(|number| node.get(&format!("/{number}"), &[]).served())
            .collect::<Vec<_>>()
    };
    ask(&node, 0..10, 20);
    node.stop(Signal::TERM);
    node.start_again();
    node.await_log("loaded the disk cache");
    ask(&node, 100..130, 2);
    assert_eq!(ask(&node, 0..10, 1), ["hit"; 10]);
}

#[test]
fn a_second_process_cannot_share_the_folder() {
    let origin = numbered();
    let node = Node::before_with(&origin, DISK);
    let second = node.folder.path().join("second.yaml");
    fs::write(
        &second,
        format!("origin: {}\nlisten: 0\nadmin: {{ listen: 0 }}\n{DISK}", origin.url()),
    )
    .unwrap();
    let output = rendition().args(["serve", "--config"]).arg(second).output().unwrap();
    assert!(
        !output.status.success()
            && String::from_utf8_lossy(&output.stderr).contains("locked by another process")
    );
}

#[test]
fn a_disk_that_cannot_be_written_leaves_a_memory_cache() {
    let origin = numbered();
    let from_the_start =
        Node::before_with(&origin, "cache: { disk: { path: node.yaml/cache, size: 10MB } }");
    let later = Node::before_with(&origin, DISK);
    let cache = later.folder.path().join("cache");
    fs::remove_dir_all(&cache).and_then(|()| fs::write(&cache, "")).unwrap();
    for node in [&from_the_start, &later] {
        assert_eq!([(); 2].map(|()| node.get("/1", &[]).served()), ["forwarded", "hit"]);
        node.await_log("cannot write to the disk cache");
        assert_eq!(node.metric("disk_degraded"), 1.0);
        (0..20)
            .chain(0..20)
            .for_each(|number| assert!(node.get(&format!("/{number}"), &[]).body == body(number)));
    }
    fs::remove_file(&cache).unwrap();
    later.get("/99", &[]);
    eventually("it recovers", || later.metric("disk_degraded") == 0.0);
}

/// Returns a folder for a node, with a copy of a stored cache in it.
fn copy_fixture(name: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let (from, to) = (Path::new("tests/fixtures").join(name), folder.path().join("cache"));
    assert!(
        std::process::Command::new("cp").arg("-R").args([from, to]).status().unwrap().success()
    );
    folder
}

/// Starts a node on that folder, before an origin that has nothing.
fn serve_fixture(folder: TempDir) -> (Origin, Node) {
    let origin = Origin::start(|_| Reply::new(404, ""));
    let settings = format!(
        "origin: {}\n{DISK}\nimages: {{ quality: {{ jpeg: 80, webp: 80 }} }}\ncluster: {{ secret: s }}",
        origin.url()
    );
    let node = Node::start_in(folder, &settings);
    node.await_log("loaded the disk cache");
    (origin, node)
}

/// Never make this fixture again: it stands for what users have stored. A new format gets one
/// beside it.
#[test]
fn a_cache_in_format_1_still_opens_whole() {
    let (origin, node) = serve_fixture(copy_fixture("disk-v1"));
    let version = node.get("/a.jpg?w=64", &[WEBP_ONLY]);
    assert_eq!(
        (version.picture(), version.served(), version.header("etag").as_str()),
        (("image/webp", 64, 32), "hit", "\"r79c5dd2c0382fdff\"")
    );
    assert_eq!(node.get("/a.jpg?w=100", &[]).picture(), ("image/jpeg", 100, 50));
    assert_eq!(
        ["en", "de"].map(|language| node
            .get("/page?v=1", &[&format!("accept-language: {language}")])
            .text()),
        ["en", "de"]
    );
    assert_eq!((origin.fetches(), node.metric("disk_errors_total")), (0, 0.0));
    assert_eq!(node.purge("tag=pages")["reached"][0]["objects"], 2);
}

/// Like the first, this fixture is never made again.
#[test]
fn a_cache_in_format_2_still_opens_whole() {
    let (origin, node) = serve_fixture(copy_fixture("disk-v2"));
    let version = node.get("/a.jpg?w=64", &[WEBP_ONLY]);
    assert_eq!(
        (version.picture(), version.served(), version.header("etag").as_str()),
        (("image/webp", 64, 32), "hit", "\"r79c5dd2c0382fdff\"")
    );
    let padded = node.get("/a.jpg?w=40&h=40&fit=pad&background=ff8800&format=png", &[]);
    assert_eq!((padded.picture(), padded.served()), (("image/png", 40, 40), "hit"));
    assert_eq!(node.get("/a.jpg?w=100", &[]).picture(), ("image/jpeg", 100, 50));
    assert_eq!(
        ["en", "de"].map(|language| node
            .get("/page?v=1", &[&format!("accept-language: {language}")])
            .text()),
        ["en", "de"]
    );
    assert_eq!((origin.fetches(), node.metric("disk_errors_total")), (0, 0.0));
    assert_eq!(node.get("/page?v=1", &["accept-language: en", "host: other.test"]).status(), 404);
    assert_eq!(node.purge("tag=pages")["reached"][0]["objects"], 2);
}

#[test]
fn files_in_format_1_are_deleted_by_their_own_names() {
    let (_origin, node) = serve_fixture(copy_fixture("disk-v1"));
    node.get("/a.jpg?w=100", &[]);
    eventually("a new file lies beside the old four", || entries(&node).len() == 5);
    node.purge("prefix=/");
    eventually("all are deleted", || entries(&node).is_empty());
}

#[test]
fn a_later_releases_file_is_a_miss_but_no_damage_unless_it_only_has_new_fields() {
    // These are added to each record: field 99, and one more operation in field 14, which is the
    // version.
    let (new_field, new_operation) = (&b"\x9a\x06\x03new"[..], &b"\x72\x02\xf0\x07"[..]);
    for (format, added, kept) in [(2_u32, new_field, 5), (2, new_operation, 0), (3, &[], 0)] {
        let folder = copy_fixture("disk-v2");
        for path in walk(&folder.path().join("cache"))
            .iter()
            .filter(|path| path.file_name().unwrap().len() == 40)
        {
            let file = fs::read(path).unwrap();
            let (record, body) =
                file[20..].split_at(u32::from_le_bytes(file[8..12].try_into().unwrap()) as usize);
            let record = [record, added].concat();
            let checksum =
                xxhash_rust::xxh3::xxh3_64_with_seed(&record, u64::from(format) - 1).to_le_bytes();
            let length = (record.len() as u32).to_le_bytes();
            fs::write(
                path,
                [&file[..4], &format.to_le_bytes(), &length, &checksum, &record, body].concat(),
            )
            .unwrap();
        }
        let (_origin, node) = serve_fixture(folder);
        assert_eq!(
            (entries(&node).len(), node.metric("disk_errors_total")),
            (kept, 0.0),
            "{format} {added:?}"
        );
        assert_eq!(
            node.get("/a.jpg?w=64", &[WEBP_ONLY]).status(),
            if kept > 0 { 200 } else { 404 }
        );
    }
}
