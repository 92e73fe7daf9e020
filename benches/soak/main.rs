//! `make soak`: mixed traffic, purges and faults through a chain of three, for a bounded time. It
//! fails on a wrong answer, a panic, memory that keeps growing, or descriptors that are not given
//! back.

#[allow(unused)]
#[path = "../../tests/it/support/mod.rs"]
mod support;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use support::*;

const CLIENTS: usize = 6;
const PERIODS: usize = 8;
const SETTINGS: &str = "
cache: { memory: 8MiB, disk: { path: cache, size: 32MiB }, max_object: 1MiB }
limits: { in_flight: 128MiB }
upstream: { response_timeout: 3s, idle_timeout: 1s }
placement: { interval: 1s }";

fn main() {
    let seconds: f64 = std::env::var("SOAK_SECONDS")
        .ok()
        .and_then(|seconds| seconds.parse().ok())
        .unwrap_or(240.0);
    let origin = unreliable_origin();
    let mut chain = Chain::cooperating(&origin.url(), SETTINGS);
    let at_rest = [&chain.edge, &chain.shield].map(descriptors);
    let (edge, done, answers, failures) =
        (chain.edge.address, AtomicBool::new(false), AtomicU64::new(0), AtomicU64::new(0));
    let mut resident = Vec::new();

    std::thread::scope(|scope| {
        let deadline = Instant::now() + Duration::from_secs_f64(seconds) + PATIENCE;
        for seed in 0..CLIENTS {
            let (done, answers, failures) = (&done, &answers, &failures);
            scope.spawn(move || {
                let mut random = fastrand::Rng::with_seed(seed as u64);
                while !done.load(Relaxed) && Instant::now() < deadline {
                    if visit(edge, &mut random).is_some() { answers } else { failures }
                        .fetch_add(1, Relaxed);
                    std::thread::sleep(Duration::from_millis(2));
                }
            });
        }
        println!("period  answers  failed  edge MB  shield MB");
        for period in 0..PERIODS {
            disturb(&mut chain, period, Duration::from_secs_f64(seconds / PERIODS as f64));
            let [edge, shield] = [&chain.edge, &chain.shield].map(|node| {
                (node.metric("process_resident_memory_bytes")
                    + node.metric("worker_resident_bytes"))
                    / 1e6
            });
            println!(
                "{period:6} {:8} {:7} {edge:8.0} {shield:10.0}",
                answers.load(Relaxed),
                failures.load(Relaxed)
            );
            resident.push([edge, shield]);
        }
        done.store(true, Relaxed);
    });

    assert!(answers.load(Relaxed) > failures.load(Relaxed), "most requests failed");
    // Cached bodies may each hold a descriptor.
    chain.edge.purge("prefix=/");
    for (place, node) in [&chain.edge, &chain.shield].into_iter().enumerate() {
        let peak =
            |periods: &[[f64; 2]]| periods.iter().map(|sizes| sizes[place]).fold(0.0, f64::max);
        let (early, late) = (peak(&resident[..PERIODS / 2]), peak(&resident[PERIODS / 2..]));
        assert!(late <= early * 1.2 + 10.0, "memory grew from {early} to {late} MB");
        eventually("its descriptors are closed", || descriptors(node) <= at_rest[place] + 2.0);
        eventually("its buffers are free", || node.metric("buffered_bytes") == 0.0);
    }
    println!("Memory is level, descriptors and buffers are back, and no answer was wrong.");
}

fn descriptors(node: &Node) -> f64 {
    node.metric("process_open_fds")
}

/// Picture `N` is 800 wide and `picture_height(N)` high.
fn picture_height(number: u64) -> usize {
    400 + 100 * (number % 4) as usize
}

fn page(number: u64) -> Vec<u8> {
    noise(1 + (200 << (number % 14)), number)
}

/// One answer in fifty is an error, a reset, or a body that ends early.
fn unreliable_origin() -> Origin {
    let pictures: Vec<Vec<u8>> =
        (0..4).map(|number| photo(800, picture_height(number) as u16, number)).collect();
    Origin::start(move |request| {
        let number: u64 = request
            .target()
            .trim_matches(|letter: char| !letter.is_ascii_digit())
            .parse()
            .unwrap_or(0);
        let body = if request.target().ends_with(".jpg") {
            pictures[number as usize % 4].clone()
        } else {
            page(number)
        };
        match fastrand::u8(..150) {
            0 => Reply::new(500, ""),
            1 => Reply::raw(|_| Ok(())),
            2 => Reply::raw(move |connection| {
                let head = format!(
                    "HTTP/1.1 200 OK\r\ncache-control: max-age=60\r\ncontent-length: {}\r\n\r\n",
                    body.len()
                );
                connection.write([head.as_bytes(), &body[..body.len() / 2]].concat())
            }),
            _ if request.header("if-none-match") == "\"1\"" => Reply::new(304, ""),
            _ => {
                let lifetime = [
                    "max-age=3600",
                    "max-age=2",
                    "max-age=2, stale-while-revalidate=9",
                    "max-age=60",
                    "no-store",
                ][number as usize % 5];
                Reply::new(200, body)
                    .with(&format!("cache-control: {lifetime}"))
                    .with("etag: \"1\"")
                    .with(&format!("surrogate-key: t{}", number % 50))
            }
        }
    })
}

/// `None` for an error, which a fault may cause. A wrong answer panics.
fn visit(edge: std::net::SocketAddr, random: &mut fastrand::Rng) -> Option<()> {
    let mut client = Connection::to(edge).ok()?;
    let number = (20_000_f64.powf(random.f64())) as u64;
    let answered =
        |answer: std::io::Result<Message>| answer.ok().filter(|answer| answer.status() < 500);
    match random.u8(..20) {
        0 => client.send("GET", &format!("/{number}.jpg?w=333"), &[CHROME], b"").ok()?,
        1 => drop(answered(client.exchange("POST", &format!("/{number}"), &[], b"edit"))?),
        2 => assert!(
            answered(client.exchange("GET", &format!("/{number}"), &["range: bytes=50-149"], b""))?
                .body
                == page(number)[50..150]
        ),
        3..10 => assert!(
            answered(client.exchange("GET", &format!("/{number}"), &[], b""))?.body == page(number)
        ),
        _ => {
            let (width, device) = (
                (8 * random.usize(10..14)) << random.u8(..3),
                [CHROME, WEBP_ONLY, OLD_SAFARI][random.usize(..3)],
            );
            let answer = answered(client.exchange(
                "GET",
                &format!("/{number}.jpg?w={width}"),
                &[device],
                b"",
            ))?;
            let (_, got_width, got_height) = answer.picture();
            assert!(
                got_width == width || answer.header("cache-control") == "no-store",
                "{answer:?}"
            );
            assert_eq!(got_height, picture_height(number) * got_width / 800);
        }
    }
    Some(())
}

/// Purges and reloads all through a period, and ends it by harming the middle node.
fn disturb(chain: &mut Chain, period: usize, length: Duration) {
    let end = Instant::now() + length;
    while Instant::now() < end {
        let node = chain.nodes()[fastrand::usize(..3)];
        match fastrand::u8(..8) {
            0 => node.signal(Signal::HUP),
            1 => drop(node.purge(&format!("prefix=/{}", fastrand::u8(10..100)))),
            2 => drop(node.purge(&format!("tag=t{}", fastrand::u8(..50)))),
            _ => drop(node.purge(&format!("url=/{}.jpg", fastrand::u8(..)))),
        }
        std::thread::sleep(Duration::from_millis(200));
    }
    if period % 3 == 2 {
        chain.regional.signal(Signal::STOP);
        chain.edge.await_peers("parent", 0);
        chain.regional.signal(Signal::CONT);
    } else {
        chain.regional.stop(if period.is_multiple_of(3) { Signal::KILL } else { Signal::TERM });
        chain.regional.start_again();
    }
    chain.await_streams();
}
