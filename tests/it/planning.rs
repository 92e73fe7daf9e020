//! What live nodes keep, alone and together.

use rustix::process::Signal;

use crate::support::*;

const MEMORY: &str = "cache_bytes{tier=\"memory\"}";

/// Asks for each page in turn, and returns the share that the edge answered itself.
fn hit_ratio(node: &Node, pages: impl Iterator<Item = u64>) -> f64 {
    let mut client = node.connect();
    let served: Vec<_> =
        pages.map(|page| client.exchange("GET", &format!("/{page}"), &[], b"").unwrap().served()).collect();
    served.iter().filter(|&&served| served == "hit").count() as f64 / served.len() as f64
}

#[test]
fn a_full_cache_stays_within_its_capacity_and_follows_a_shift_in_demand() {
    let origin = Origin::of(noise(20_000, 1));
    let node = Node::before_with(&origin, "cache: { memory: 230KB }\nplacement: { interval: 200ms }");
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
    let node = Node::before_with(&origin, "cache: { memory: 60KB }\nplacement: { interval: 200ms }");
    hit_ratio(&node, (0..200).map(|request| request % 20));
    hit_ratio(&node, 1000..4000);
    assert_eq!(hit_ratio(&node, 0..20), 1.0);
}

#[test]
fn the_planner_makes_a_better_version_that_demand_pays_for() {
    let origin = Origin::of(photo(800, 600, 3));
    let node = Node::before_with(&origin, "placement: { interval: 200ms }");
    node.get("/a.jpg?w=640", &[WEBP_ONLY]);
    eventually("Chrome gets AVIF", || node.get("/a.jpg?w=640", &[CHROME]).picture().0 == "image/avif");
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
fn nodes_with_another_secret_chain_but_do_not_cooperate() {
    let origin = Origin::of(photo(200, 100, 5));
    let shield = Node::before_with(&origin, "cluster: { secret: one-secret }");
    let edge = Node::below(&shield, "cluster: { secret: two-secret }\nplacement: { interval: 200ms }");
    edge.await_log("another `cluster.secret`");
    assert_eq!(edge.get("/a.jpg?w=50", &[WEBP_ONLY]).picture(), ("image/webp", 50, 25));
    eventually("it plans alone", || edge.metric("plan_runs_total") > 0.0);
    let stream =
        shield.get("/.rendition/stream", &["connection: upgrade", "upgrade: rendition/1", "rendition-hello: AAAA"]);
    assert_eq!(
        (stream.status(), shield.metric("peers{role=\"child\",state=\"connected\"}"), origin.fetches()),
        (404, 0.0, 1)
    );
}

#[test]
fn the_secret_never_crosses_the_wire() {
    let parent = Origin::start(|_| Reply::new(404, ""));
    let edge = Node::start(&format!("parents: [\"{}\"]\ncluster: {{ secret: plain-secret }}", parent.url()));
    edge.get("/a.jpg", &[CHROME]);
    eventually("it has tried the stream too", || parent.fetches() >= 2);
    let heard = format!("{:?}", parent.seen()) + &edge.log();
    assert!(
        heard.contains("rendition-ask")
            && heard.contains("rendition-hello")
            && !heard.contains("plain-secret")
            && !heard.contains("cGxhaW4tc2VjcmV0")
    );
}

#[test]
fn the_edge_serves_on_and_cooperation_resumes_whatever_befalls_the_middle_node() {
    let origin = Origin::of(photo(200, 100, 6));
    let mut chain = Chain::cooperating(&origin.url(), "placement: { interval: 200ms }");
    let picture = chain.edge.get("/a.jpg?w=100", &[]).picture();
    for signal in [Signal::KILL, Signal::STOP] {
        let alone = chain.edge.metric("plan_runs_total");
        chain.regional.signal(signal);
        eventually("the edge plans alone", || {
            let answer = chain.edge.get("/a.jpg?w=100", &[]);
            assert_eq!((answer.picture(), answer.served()), (picture, "hit"));
            chain.edge.metric("plan_runs_total") > alone + 1.0
        });
        if signal == Signal::STOP {
            chain.regional.signal(Signal::CONT);
        } else {
            chain.regional.await_exit();
            chain.regional.start_again();
        }
        chain.await_streams();
        eventually("the shield plans for it again", || {
            let (own, above) = (chain.edge.metric("plan_runs_total"), chain.shield.metric("plan_runs_total"));
            eventually("time passes", || chain.shield.metric("plan_runs_total") > above + 2.0);
            chain.edge.metric("plan_runs_total") == own
        });
    }
}
