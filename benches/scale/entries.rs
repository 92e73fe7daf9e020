//! What each entry costs: on disk at a million entries, and against `cache.memory` in a full cache.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use ring::digest::{SHA256, digest};
use rustix::process::Signal;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::support::*;

/// The bytes of a cache file before its record, of which the last eight are the record's checksum.
const PREAMBLE: usize = 20;

/// The node's own memory, without the pages of the program's file.
fn anonymous(node: &Node) -> f64 {
    let status =
        fs::read_to_string(format!("/proc/{}/status", node.pid().as_raw_nonzero())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
    line.trim().trim_end_matches(" kB").parse::<f64>().unwrap() * 1024.0
}

/// The metric has only whole seconds.
fn cpu_seconds(node: &Node) -> f64 {
    let stat = fs::read_to_string(format!("/proc/{}/stat", node.pid().as_raw_nonzero())).unwrap();
    stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}

fn path_of(number: usize) -> String {
    format!("/media/catalogue/products/{number:07}/front-view.jpg")
}

/// The subfolder and the start of the file name of an object at the tests' usual host, over HTTP.
fn place_of(path: &str) -> String {
    let hash = xxh3_64(path.as_bytes()) as u32;
    let rest = digest(&SHA256, format!("{path} site.test\n\0").as_bytes());
    let id = hash.to_le_bytes().into_iter().chain(rest.as_ref()[..8].iter().copied());
    format!("{:02x}/{}", hash % 64, id.map(|byte| format!("{byte:02x}")).collect::<String>())
}

/// A file that a node wrote, to be copied for other URLs. That is far quicker than filling a cache.
struct Template {
    bytes: Vec<u8>,
    version_key: String,
}

impl Template {
    /// Takes the smaller of the files of the first picture, and deletes both.
    fn take(cache: &Path) -> Self {
        let place = cache.join(place_of(&path_of(0)));
        let files = fs::read_dir(place.parent().unwrap()).unwrap().map(|file| {
            let path = file.unwrap().path();
            let version_key = path.to_str().unwrap().strip_prefix(place.to_str().unwrap()).unwrap();
            let template =
                Self { bytes: fs::read(&path).unwrap(), version_key: version_key.into() };
            fs::remove_file(path).unwrap();
            template
        });
        files.min_by_key(|template| template.bytes.len()).unwrap()
    }

    fn write(&self, cache: &Path, number: usize) {
        let (mut bytes, path) = (self.bytes.clone(), path_of(number));
        let at = memchr::memmem::find(&bytes, path_of(0).as_bytes()).unwrap();
        bytes[at..at + path.len()].copy_from_slice(path.as_bytes());
        let [format, length] =
            [4, 8].map(|at| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap()));
        let checksum =
            xxh3_64_with_seed(&bytes[PREAMBLE..][..length as usize], u64::from(format) - 1);
        bytes[PREAMBLE - 8..PREAMBLE].copy_from_slice(&checksum.to_le_bytes());
        fs::write(cache.join(place_of(&path) + &self.version_key), bytes).unwrap();
    }
}

/// Restarts a node on each count of entries in turn. Each is the only version of its picture, and a
/// resized one, which is the dearest kind.
pub fn on_disk(counts: &[usize]) {
    let picture = photo(640, 480, 1);
    let origin = Origin::start(move |_| {
        Reply::lasting(picture.clone()).with("etag: \"0123456789\"").with("cache-tag: all,products")
    });
    let mut node = Node::before_with(&origin, "cache: { disk: { path: cache, size: 8GiB } }");
    let (empty, cache) = (anonymous(&node), node.folder.path().join("cache"));
    let ask = |node: &Node, number| node.get(&format!("{}?w=32", path_of(number)), &[]).served();
    ask(&node, 0);
    node.stop(Signal::TERM);
    let (template, mut stored) = (Template::take(&cache), 0);
    (0..64).for_each(|number| fs::create_dir_all(cache.join(format!("{number:02x}"))).unwrap());

    println!(
        "\nentries  ready ms  first hit ms  loaded s  CPU µs each  bytes each  counted  purge ms"
    );
    for &count in counts {
        (stored..count).for_each(|number| template.write(&cache, number));
        stored = count;
        let started = Instant::now();
        node.start_again();
        let ready = started.elapsed();
        assert_eq!(ask(&node, 7), "hit");
        let first_hit = started.elapsed();
        while !node.log().contains("loaded the disk cache") {
            assert!(started.elapsed() < 10 * PATIENCE);
            std::thread::sleep(Duration::from_millis(20));
        }
        let (loaded, cpu) = (started.elapsed().as_secs_f64(), cpu_seconds(&node));
        assert_eq!(node.metric("cache_versions") as usize, count);
        let [cpu, each, counted] =
            [cpu * 1e6, anonymous(&node) - empty, node.metric("cache_bytes{tier=\"memory\"}")]
                .map(|total| total / count as f64);

        let purging = Instant::now();
        assert_eq!(
            node.purge("prefix=/media/catalogue/products/00012")["reached"][0]["objects"],
            100
        );
        let [ready, first_hit, purged] =
            [ready, first_hit, purging.elapsed()].map(|it| it.as_millis());
        println!(
            "{count:7} {ready:9} {first_hit:13} {loaded:9.2} {cpu:12.0} {each:11.0} {counted:8.0} {purged:9}"
        );
        node.stop(Signal::TERM);
        (1200..1300).for_each(|number| template.write(&cache, number));
    }
}

/// Fills a cache several times over with bodies of mixed sizes, and sets the growth of the node's
/// memory beside `cache.memory`.
pub fn in_a_full_cache() {
    const MEMORY: usize = 64 << 20;
    println!("\n  bodies  disk  versions  resident, against 64 MiB of cache.memory");
    for (largest, has_disk) in [(2_000, false), (60_000, false), (60_000, true)] {
        let origin = Origin::start(move |request| {
            let number = request.target()[1..].parse().unwrap();
            Reply::lasting(noise(fastrand::Rng::with_seed(number).usize(1..largest), number))
        });
        let disk = if has_disk { "{ path: cache, size: 1GiB }" } else { "null" };
        let node =
            Node::before_with(&origin, &format!("cache: {{ memory: {MEMORY}B, disk: {disk} }}"));
        let (empty, objects) = (anonymous(&node), 2 * MEMORY / (largest / 2 + 500));
        together(4, |lane| {
            let mut client = node.connect();
            for number in (lane..objects).step_by(4) {
                // Later objects are asked for more often, so that they push out earlier ones.
                for _ in 0..1 + 3 * number / objects {
                    client.exchange("GET", &format!("/{number}"), &[], b"").unwrap();
                }
            }
        });
        let (versions, share) =
            (node.metric("cache_versions"), (anonymous(&node) - empty) / MEMORY as f64);
        println!("{largest:8} {has_disk:5} {versions:9} {share:9.2}");
    }
}
