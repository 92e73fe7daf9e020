//! What live nodes keep, alone and together.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use rustix::process::Signal;

use crate::support::*;

const MEMORY: &str = "cache_bytes{tier=\"memory\"}";

/// Asks for each page in turn, and returns the share that the edge answered itself.
fn hit_ratio(node: &Node, pages: impl Iterator<Item = u64>) -> f64 {
    let mut client = node.connect();
    let served: Vec<_> = pages
        .map(|page| client.exchange("GET", &format!("/{page}"), &[], b"").unwrap().served())
        .collect();
    served.iter().filter(|&&served| served == "hit").count() as f64 / served.len() as f64
}

#[test]
fn a_full_cache_stays_within_its_capacity_and_follows_a_shift_in_demand() {
    let origin = Origin::of(noise(20_000, 1));
    let node =
        Node::before_with(&origin, "cache: { memory: 230KB }\nplacement: { interval: 200ms }");
    for popular in [0..10, 100..110] {
        eventually("the popular pages are held", || {
            hit_ratio(&node, (0..5).map(|_| fastrand::u64(1000..)));
            assert!(node.metric(MEMORY) <= 230_000.0);
            hit_ratio(&node, popular.clone()) == 1.0
        });
    }
}

#[test]
fn a_crawl_does_not_flush_the_popular_pages() {
    let origin = Origin::of(noise(2000, 2));
    let node =
        Node::before_with(&origin, "cache: { memory: 60KB }\nplacement: { interval: 200ms }");
    hit_ratio(&node, (0..200).map(|request| request % 20));
    hit_ratio(&node, 1000..4000);
    assert_eq!(hit_ratio(&node, 0..20), 1.0);
}

#[test]
fn the_planner_makes_a_better_version_that_demand_pays_for() {
    let origin = Origin::of(photo(800, 600, 3));
    let node = Node::before_with(&origin, "placement: { interval: 200ms }");
    node.get("/a.jpg?w=640", &[WEBP_ONLY]);
    eventually("Chrome gets AVIF", || {
        let answer = node.get("/a.jpg?w=640", &[CHROME]);
        assert_eq!(answer.served(), "hit", "no visitor should wait for it to be made");
        answer.picture().0 == "image/avif"
    });
    eventually("the move is counted", || node.metric("plan_moves_total{kind=\"derive\"}") > 0.0);
    assert_eq!(origin.fetches(), 1);
}

/// The control for the test above: nothing but a move brings the better version.
#[test]
fn with_no_move_budget_the_same_demand_never_gets_the_better_version() {
    let origin = Origin::of(photo(800, 600, 3));
    let node = Node::before_with(&origin, "placement: { interval: 200ms, move_budget: 0 }");
    node.get("/a.jpg?w=640", &[WEBP_ONLY]);
    let runs = node.metric("plan_runs_total");
    eventually("the node has planned five times", || {
        assert_eq!(node.get("/a.jpg?w=640", &[CHROME]).picture().0, "image/webp");
        node.metric("plan_runs_total") >= runs + 5.0
    });
    assert_eq!(node.metric("plan_moves_total{kind=\"derive\"}"), 0.0);
}

#[test]
fn a_planned_move_that_only_the_origin_could_supply_is_refused() {
    let origin = Origin::of(photo(800, 600, 3));
    let shield = Node::before(&origin);
    let edge = Node::below(&shield, "placement: { interval: 200ms }");
    edge.get("/a.jpg?w=640", &[WEBP_ONLY]);
    shield.purge("url=/a.jpg");
    eventually("the edge has tried for AVIF", || {
        assert_eq!(edge.get("/a.jpg?w=640", &[CHROME]).picture().0, "image/webp");
        edge.metric("plan_moves_total{kind=\"failed\"}") > 0.0
    });
    assert_eq!(origin.fetches(), 1);
}

#[test]
fn a_cooperating_chain_holds_what_no_single_node_could() {
    let origin = Origin::of(noise(20_000, 4));
    let chain = Chain::cooperating(
        &origin.url(),
        "cache: { memory: 230KB }\nplacement: { interval: 200ms }\nlink: { rtt: 20ms }",
    );
    eventually("the origin is left alone", || {
        let before = origin.fetches();
        hit_ratio(&chain.edge, (0..54).map(|request| request % 27));
        origin.fetches() == before
    });
    assert!(chain.nodes().iter().all(|node| node.metric(MEMORY) <= 230_000.0));
    assert!(chain.shield.metric("plan_runs_total") > 0.0);
}

#[test]
fn every_solver_on_the_top_node_has_its_child_fetch_a_better_version() {
    let solvers = [
        "k-versions",
        "path",
        "en-route",
        "cooperative",
        "plain",
        "greedy",
        "priced",
        "exhaustive",
    ];
    for (solver, replacement) in
        solvers.into_iter().zip(["cooperative", "en-route"].into_iter().cycle())
    {
        let origin = Origin::of(photo(400, 300, 7));
        let placement = format!(
            "placement: {{ interval: 100ms, solver: {solver}, replacement: {replacement} }}"
        );
        let shield = Node::before_with(
            &origin,
            &format!("cluster: {{ secret: chain-secret-1 }}\n{placement}"),
        );
        let edge = Node::below(
            &shield,
            "cluster: { secret: chain-secret-1 }\nplacement: { interval: 100ms }",
        );
        await_cover(&edge, &shield);
        edge.get("/a.jpg?w=320", &[WEBP_ONLY]);
        eventually(solver, || {
            edge.get("/a.jpg?w=320", &[CHROME]).picture() == ("image/avif", 320, 240)
        });
        eventually("the move is counted", || edge.metric("plan_moves_total{kind=\"fetch\"}") > 0.0);
        assert_eq!(origin.fetches(), 1, "{solver}");
    }
}

/// Waits until `top` has planned three times while `node` has not.
fn await_cover(node: &Node, top: &Node) {
    eventually("the top node plans for it", || {
        let (own, above) = (node.metric("plan_runs_total"), top.metric("plan_runs_total"));
        eventually("time passes", || top.metric("plan_runs_total") > above + 2.0);
        node.metric("plan_runs_total") == own
    });
}

/// A picture's height follows from its number, so that one cannot pass for another.
fn height_of(number: usize) -> usize {
    40 + 4 * (number % 32)
}

/// Asks for new pictures until `is_over`, and counts those that come. An answer is the right
/// picture or an error.
fn ask_for_new_pictures(
    edge: SocketAddr,
    next: &AtomicUsize,
    answered: &AtomicUsize,
    is_over: impl Fn() -> bool,
) {
    while !is_over() {
        let number = next.fetch_add(1, SeqCst);
        let mut client = Connection::to(edge).unwrap();
        let answer =
            client.exchange("GET", &format!("/{number}.jpg?w=100"), &[WEBP_ONLY], b"").unwrap();
        if answer.status() == 200 {
            assert_eq!(answer.picture(), ("image/webp", 100, height_of(number) / 2));
            answered.fetch_add(1, SeqCst);
        } else {
            assert!(matches!(answer.status(), 502..=504), "{answer:?}");
        }
    }
}

#[test]
fn under_load_the_edge_hits_on_and_cooperation_resumes_whatever_befalls_the_middle_node() {
    let photos: Vec<_> = (0..32).map(|number| photo(200, height_of(number) as u16, 6)).collect();
    let origin = Origin::start(move |request| {
        let number: usize =
            request.target().trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap();
        Reply::lasting(photos[number % 32].clone())
    });
    let settings =
        "cache: { memory: 100KB }\nimages: { refine: false }\nplacement: { interval: 200ms }";
    let Chain { edge, mut regional, shield } = Chain::cooperating(&origin.url(), settings);
    let popular = edge.get("/0.jpg?w=100", &[WEBP_ONLY]).body;
    let hit = || {
        let answer = edge.get("/0.jpg?w=100", &[WEBP_ONLY]);
        assert!(answer.served() == "hit" && answer.body == popular, "{answer:?}");
    };
    (0..50).for_each(|_| hit());

    let (next, answered) = (AtomicUsize::new(1), AtomicUsize::new(0));
    let await_misses = || {
        let before = answered.load(SeqCst);
        eventually("misses are answered", || answered.load(SeqCst) > before + 20);
    };
    let mut mishaps = || {
        for signal in [Signal::KILL, Signal::STOP, Signal::TERM] {
            await_misses();
            let alone = edge.metric("plan_runs_total");
            regional.signal(signal);
            eventually("the edge plans alone", || edge.metric("plan_runs_total") > alone + 1.0);
            if signal == Signal::STOP {
                regional.signal(Signal::CONT);
            } else {
                regional.await_exit();
                regional.start_again();
            }
            edge.await_peers("parent", 1);
            await_cover(&regional, &shield);
            await_cover(&edge, &shield);
        }
        await_misses();
    };
    std::thread::scope(|scope| {
        let mishaps = Arc::new(scope.spawn(&mut mishaps));
        for mishaps in [mishaps.clone(), mishaps.clone()] {
            scope.spawn(|| {
                ask_for_new_pictures(edge.address, &next, &answered, move || mishaps.is_finished())
            });
        }
        while !mishaps.is_finished() {
            hit();
        }
    });
}

const SIBLING: &str = "cluster: { secret: chain-secret-1 }\nplacement: { interval: 100ms }";

fn copies(node: &Node, outcome: &str) -> f64 {
    node.metric(&format!("planned_copies_total{{outcome=\"{outcome}\"}}"))
}

fn ask_for_pictures(edge: &Node, folder: &str, count: usize) -> Vec<&'static str> {
    (0..count)
        .map(|number| edge.get(&format!("/{folder}/{number}.jpg?w=40"), &[WEBP_ONLY]).served())
        .collect()
}

/// A shield and two edges that have been asked for the same pictures, under one host name.
fn like_siblings(origin: &Origin) -> [Node; 3] {
    let shield = Node::before_with(origin, SIBLING);
    let edges = [(); 2].map(|()| Node::below(&shield, SIBLING));
    edges.iter().for_each(|edge| await_cover(edge, &shield));
    assert_eq!(["made", "used", "wasted"].map(|outcome| copies(&edges[1], outcome)), [0.0; 3]);
    assert_eq!(edges[1].metric("planned_bytes_total"), 0.0);
    for number in 0..30 {
        edges
            .iter()
            .for_each(|edge| drop(edge.get(&format!("/both/{number}.jpg?w=40"), &[WEBP_ONLY])));
    }
    let [first, second] = edges;
    [shield, first, second]
}

fn explain(node: &Node, target: &str) -> String {
    let url = format!("http://site.test{target}");
    output_of(rendition().args(["explain", &url, "--config"]).arg(node.config()))
}

#[test]
fn what_one_edge_is_asked_for_is_at_a_like_one_before_its_visitors_ask() {
    let origin = Origin::of(photo(80, 60, 8));
    let [_shield, first, second] = like_siblings(&origin);
    let (made, used) = (copies(&second, "made"), copies(&second, "used"));
    ask_for_pictures(&first, "new", 6);
    eventually("they are copied", || copies(&second, "made") >= made + 6.0);
    assert!(explain(&second, "/new/0.jpg?w=40").contains("copied ahead of demand"));

    assert_eq!(ask_for_pictures(&second, "new", 5), ["hit"; 5]);
    second.purge("url=/new/5.jpg");
    assert_eq!((copies(&second, "used") - used, copies(&second, "wasted")), (5.0, 1.0));
    assert!(
        second.metric("planned_bytes_total") > 0.0
            && second.metric("planned_saved_seconds_total") > 0.0
    );
    assert!(explain(&second, "/new/0.jpg?w=40").contains("has since been used"));
    assert_eq!(origin.fetches(), 36);
}

#[test]
fn nothing_is_copied_that_the_origin_would_have_to_confirm() {
    let picture = photo(80, 60, 8);
    let origin = Origin::start(move |request| {
        let reply = Reply::new(200, picture.clone()).with("etag: \"a\"");
        match request.target().split('/').nth(1) {
            Some("each") => reply.with("cache-control: no-cache"),
            Some("stale") => {
                reply.with("cache-control: max-age=9, stale-while-revalidate=3600").with("age: 10")
            }
            _ => reply.with("cache-control: max-age=3600"),
        }
    });
    let [shield, first, second] = like_siblings(&origin);
    let made = copies(&second, "made");
    ["each", "stale", "new"]
        .into_iter()
        .for_each(|folder| drop(ask_for_pictures(&first, folder, 4)));
    eventually("the fresh ones are copied", || copies(&second, "made") >= made + 4.0);
    await_cover(&second, &shield);
    assert_eq!((copies(&second, "made") - made, origin.fetches()), (4.0, 42));
}

#[test]
fn edges_with_separate_catalogues_do_not_fill_each_other() {
    let origin = Origin::of(photo(80, 60, 8));
    let shield = Node::before_with(&origin, SIBLING);
    let edges = [(); 2].map(|()| Node::below(&shield, SIBLING));
    edges.iter().for_each(|edge| await_cover(edge, &shield));
    for _ in 0..3 {
        edges
            .iter()
            .zip(["a", "b"])
            .for_each(|(edge, folder)| drop(ask_for_pictures(edge, folder, 20)));
    }
    edges.iter().for_each(|edge| await_cover(edge, &shield));
    assert_eq!(edges.map(|edge| edge.metric("planned_bytes_total")), [0.0; 2]);
}

#[test]
fn an_edge_that_joins_or_restarts_empty_is_filled_from_its_parent() {
    let origin = Origin::of(photo(80, 60, 8));
    let shield = Node::before_with(&origin, SIBLING);
    let first = Node::below(&shield, SIBLING);
    await_cover(&first, &shield);
    (0..3).for_each(|_| drop(ask_for_pictures(&first, "popular", 20)));

    let mut late = Node::below(&shield, SIBLING);
    for is_last in [false, true] {
        eventually("it is filled", || copies(&late, "made") == 20.0);
        assert_eq!(ask_for_pictures(&late, "popular", 20), ["hit"; 20]);
        if !is_last {
            late.stop(Signal::KILL);
            late.start_again();
        }
    }
    assert_eq!(origin.fetches(), 20);
}
