//! Workers that are killed, crash, hang, or work for nobody.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use super::*;

/// This takes several seconds on any machine.
const SLOW: &str = "?w=5000&h=5000&fit=contain&format=avif&q=90";
const ONE_WORKER: &str = "limits: { transcode_threads: 1, in_flight: 8GiB }";

#[test]
fn two_hundred_signals_under_load_fail_no_request_and_send_no_wrong_picture() {
    let photos: Vec<_> = (0..4).map(|seed| photo(240, 160, seed)).collect();
    let served = photos.clone();
    let origin = Origin::start(move |request| {
        Reply::lasting(served[usize::from(request.target().as_bytes()[1] - b'0')].clone())
    });
    let node =
        Node::before_with(&origin, "limits: { transcode_threads: 2 }\nimages: { refine: false }");
    let get =
        |photo: usize, round: usize| node.get(&format!("/{photo}/{round}.jpg?w=100"), &[CURL]);
    let right: Vec<_> = (0..photos.len()).map(|photo| get(photo, 0).body).collect();
    let (answers, stand_ins) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let is_over = AtomicBool::new(false);
    together(photos.len() + 1, |photo| {
        if photo < photos.len() {
            for round in (1..100_000).take_while(|_| !is_over.load(SeqCst)) {
                let reply = get(photo, round);
                assert_eq!(reply.status(), 200);
                if reply.body != right[photo] {
                    assert!(
                        reply.body == photos[photo] && reply.header("cache-control") == "no-store"
                    );
                    stand_ins.fetch_add(1, SeqCst);
                }
                answers.fetch_add(1, SeqCst);
            }
            return;
        }
        for &sent in [Signal::SEGV, Signal::KILL, Signal::STOP].iter().cycle().take(200) {
            let before = answers.load(SeqCst);
            eventually("a worker is signalled", || {
                let target = busy_worker(&node).filter(|_| fastrand::bool());
                target
                    .or_else(|| fastrand::choice(workers(&node)))
                    .is_some_and(|it| signal(it, sent))
            });
            eventually("a request is answered", || answers.load(SeqCst) > before);
        }
        is_over.store(true, SeqCst);
    });
    assert!(stand_ins.into_inner() * 20 <= answers.into_inner());
    assert!(restarts(&node, "killed") > 20 && restarts(&node, "stopped") > 10);
    // No file has been blamed.
    assert!((0..photos.len()).all(|photo| get(photo, 100_000).body == right[photo]));
}

#[test]
fn a_job_past_its_time_gives_the_original_and_only_lighter_ones_are_tried_again() {
    let original = photo(200, 200, 1);
    let origin = Origin::of(original.clone());
    let node = Node::before_with(&origin, &format!("{ONE_WORKER}\nimages: {{ max_time: 500ms }}"));
    for target in ["/a.jpg", "/a.jpg", "/same-bytes.jpg"] {
        let reply = node.get(&format!("{target}{SLOW}"), &[CHROME]);
        assert!(reply.status() == 200 && reply.body == original, "{reply:?}");
        // On a busy machine the file is not blamed, and the original is a stand-in.
        let why = reply.header("cache-status");
        assert!(why.contains("too-slow") || reply.header("cache-control") == "no-store", "{why}");
    }
    assert_eq!(restarts(&node, "timeout"), 1);
    assert_eq!(node.get("/a.jpg?w=20", &[CURL]).picture(), ("image/jpeg", 20, 20));
}

#[test]
fn a_file_that_crashes_a_new_worker_too_is_passed_on_and_not_tried_again() {
    let original = photo(200, 200, 1);
    let (bad, good) = (original.clone(), photo(200, 200, 2));
    let origin = Origin::start(move |request| {
        Reply::lasting(if request.target() == "/good.jpg" { good.clone() } else { bad.clone() })
    });
    let node = Node::before_with(&origin, &format!("{ONE_WORKER}\nimages: {{ max_time: 1m }}"));
    assert_eq!(node.get("/good.jpg?w=20", &[CURL]).picture(), ("image/jpeg", 20, 20));
    let reply = thread::scope(|scope| {
        let reply = scope.spawn(|| node.get(&format!("/a.jpg{SLOW}"), &[CHROME]));
        for crashes in 1..=2 {
            // The node cannot tell who sent this signal, so it takes it for the worker's own trap.
            eventually("it works", || {
                busy_worker(&node).is_some_and(|it| signal(it, Signal::TRAP))
            });
            eventually("it has crashed", || restarts(&node, "crash") == crashes);
        }
        reply.join().unwrap()
    });
    for reply in [reply, node.get("/same-bytes.jpg?w=20", &[CURL])] {
        assert!(reply.body == original && reply.header("cache-status").contains("undecodable"));
    }
    assert_eq!(node.get("/good.jpg?w=30", &[CURL]).picture(), ("image/jpeg", 30, 30));
    assert_eq!(restarts(&node, "crash"), 2);
}

#[test]
fn a_job_whose_visitor_has_left_yields_to_one_that_has_not() {
    let origin = Origin::of(photo(200, 200, 1));
    let node = Node::before_with(&origin, &format!("{ONE_WORKER}\nimages: {{ max_time: 1m }}"));
    let leavers = ["/running.jpg", "/queued.jpg"].map(|path| {
        let mut client = node.connect();
        client.send("GET", &format!("{path}{SLOW}"), &[CHROME], b"").unwrap();
        client
    });
    eventually("one runs and one waits", || {
        node.metric("transcode_queue") == 1.0 && busy_worker(&node).is_some()
    });
    drop(leavers);
    assert_eq!(node.get("/waiting.jpg?w=20", &[CURL]).picture(), ("image/jpeg", 20, 20));
    assert!(restarts(&node, "abandoned") > 0);
    assert_eq!(node.metric("transcode_duration_seconds_count{format=\"avif\"}"), 0.0);
}
