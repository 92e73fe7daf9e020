//! `make bench-scale`: the memory that a huge download and an over-limit picture take, what a crawl
//! does to a chain, and what `entries` cost. An argument names one part: `downloads`, `crawl`,
//! `disk` or `memory`. A second one after `disk` is the largest count of entries.

mod entries;
#[allow(unused)]
#[path = "../../tests/it/support/mod.rs"]
mod support;

use std::io::Read;
use std::time::Instant;

use support::*;

const MB: f64 = 1e6;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let is_wanted = |part: &str| arguments.first().is_none_or(|only| only == part);
    if is_wanted("downloads") {
        downloads();
        over_limit();
    }
    if is_wanted("crawl") {
        crawl(1_000_000);
    }
    if is_wanted("disk") {
        let most = arguments.get(1).map_or(1_000_000, |count| count.parse().unwrap());
        entries::on_disk(&[most / 10, most]);
    }
    if is_wanted("memory") {
        entries::in_a_full_cache();
    }
}

fn resident(node: &Node) -> f64 {
    node.metric("process_resident_memory_bytes") + node.metric("worker_resident_bytes")
}

/// Streams `megabytes` after `start`, with a length or in chunks.
fn stream(start: &'static [u8], megabytes: usize, sized: bool) -> Reply {
    Reply::raw(move |connection| {
        let mut piece = vec![b'#'; 1 << 20];
        piece[..start.len()].copy_from_slice(start);
        let framing = if sized {
            format!("content-length: {}", megabytes << 20)
        } else {
            "transfer-encoding: chunked".to_owned()
        };
        connection.write(format!(
            "HTTP/1.1 200 OK\r\ncache-control: max-age=60\r\nconnection: close\r\n{framing}\r\n\r\n"
        ))?;
        (0..megabytes).try_for_each(|_| {
            if sized { connection.write(&piece) } else { connection.write_chunk(&piece) }
        })?;
        if sized { Ok(()) } else { connection.write_chunk("") }
    })
}

/// Milliseconds to the head of the answer, and the most extra memory while its body passes.
fn download(origin: &Origin, target: &str, megabytes: u64) -> (f64, f64) {
    let node = Node::before(origin);
    let (before, mut client, started) = (resident(&node), node.connect(), Instant::now());
    client.send("GET", target, &["connection: close"], b"").unwrap();
    assert_eq!(client.read_head().unwrap().status(), 200);
    let (head, mut peak, mut received) = (started.elapsed(), before, 0);
    while let read @ 1.. =
        std::io::copy(&mut client.0.by_ref().take(8 << 20), &mut std::io::sink()).unwrap()
    {
        received += read;
        peak = peak.max(resident(&node));
    }
    assert!(received >= megabytes << 20);
    (head.as_secs_f64() * 1e3, (peak - before) / MB)
}

fn downloads() {
    for (sized, kind) in [(true, "with a length"), (false, "in chunks")] {
        let (_, extra) = download(&Origin::start(move |_| stream(b"", 2048, sized)), "/file", 2048);
        println!("2 GiB download, {kind}: {extra:.0} MB more");
    }
}

fn over_limit() {
    const HUGE: &[u8] =
        b"\x89PNG\r\n\x1a\n\0\0\0\x0dIHDR\0\x03\x6e\xe8\0\x03\x6e\xe8\x08\x02\0\0\0\0\0\0\0\0\x10\0\0IDAT";
    for (megabytes, sized, kind) in
        [(200, true, "too many bytes"), (200, false, "too many pixels, in chunks")]
    {
        let (head, extra) = download(
            &Origin::start(move |_| stream(HUGE, megabytes, sized)),
            "/a.png?w=100",
            megabytes as u64,
        );
        println!("{megabytes} MiB picture, {kind}: head after {head:.0} ms, {extra:.0} MB more");
    }
}

/// One-off URLs through a cooperating chain, while nobody asks for the popular ones that fill most
/// of its edge.
fn crawl(urls: usize) {
    const POPULAR: usize = 200;
    let site = tempfile::tempdir().unwrap();
    std::fs::write(site.path().join("popular"), noise(8000, 1)).unwrap();
    std::fs::write(site.path().join("rare"), noise(500, 2)).unwrap();
    let origin = format!("{{ url: {:?}, max_age: 1d }}", site.path());
    let chain = Chain::cooperating(&origin, "cache: { memory: 2MB }\nplacement: { interval: 1s }");
    let kept = || {
        let (mut client, before) = (chain.edge.connect(), chain.shield.answered("miss"));
        (0..POPULAR).for_each(|page| {
            drop(client.exchange("GET", &format!("/popular?{page}"), &[], b"").unwrap())
        });
        POPULAR - (chain.shield.answered("miss") - before)
    };
    assert_eq!((0..10).map(|_| kept()).max(), Some(POPULAR));
    println!("\n  crawled  MB at the edge, regional and shield");
    for part in 0..4 {
        let crawled = part * urls / 4..(part + 1) * urls / 4;
        together(8, |lane| {
            let mut client = chain.edge.connect();
            for page in crawled.clone().skip(lane).step_by(8) {
                assert_eq!(
                    client.exchange("GET", &format!("/rare?{page}"), &[], b"").unwrap().status(),
                    200
                );
            }
        });
        println!("{:9}  {:.1?}", crawled.end, chain.nodes().map(|node| resident(node) / MB));
    }
    println!("{} of {POPULAR} popular pages are still cached", kept());
}
