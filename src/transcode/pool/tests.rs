use std::sync::mpsc::{self, Receiver, Sender};

use super::*;

/// Tells the test that it has started and how many came with it, then waits to be let go.
struct Errand {
    name: &'static str,
    started: Sender<(&'static str, usize)>,
    gate: Receiver<()>,
}

fn work(errands: Vec<Errand>, _: &mut dyn FnMut()) {
    for errand in &errands {
        assert_ne!(errand.name, "panics");
        errand.started.send((errand.name, errands.len())).unwrap();
        errand.gate.recv().ok();
    }
}

struct Scene {
    pool: Pool<Errand>,
    started: Sender<(&'static str, usize)>,
    starts: Receiver<(&'static str, usize)>,
}

impl Scene {
    /// With room for three to wait, and 100 bytes of memory.
    fn new(threads: usize) -> Self {
        let (started, starts) = mpsc::channel();
        Self { pool: Pool::new(threads, 3, 100, work).unwrap(), started, starts }
    }

    /// Dropping what it returns ends the errand. Those whose names begin alike have one source.
    fn send(&self, name: &'static str, urgency: Urgency, memory: u64) -> Option<(Sender<()>, Ticket<'_, Errand>)> {
        let (opener, gate) = mpsc::channel();
        let needs = Needs { memory, time: Duration::from_secs(1000), source: (name.as_bytes()[0].into(), 0) };
        Some((opener, self.pool.submit(Errand { name, started: self.started.clone(), gate }, urgency, needs)?))
    }

    fn visit(&self, name: &'static str, memory: u64) -> Option<(Sender<()>, Ticket<'_, Errand>)> {
        self.send(name, Urgency::Visitor, memory)
    }

    fn next(&self) -> (&'static str, usize) {
        self.starts.recv_timeout(Duration::from_secs(60)).unwrap()
    }
}

#[test]
fn background_work_never_delays_a_visitor() {
    let scene = Scene::new(1);
    let refining = scene.send("refining", Urgency::Background, 50);
    assert_eq!(scene.next().0, "refining");
    assert!(scene.pool.is_idle() && scene.pool.backlog().is_zero());
    let first = scene.visit("first", 50);
    assert_eq!(scene.next().0, "first");
    let (_later, second) = (scene.send("later", Urgency::Background, 1), scene.visit("second", 1));
    drop((refining, first));
    assert_eq!(scene.next().0, "second");
    drop(second);
    assert_eq!(scene.next().0, "later");
    assert!(scene.send("huge", Urgency::Background, 51).is_none());
}

#[test]
fn a_task_waits_for_its_memory_and_is_not_overtaken() {
    let scene = Scene::new(2);
    let first = scene.visit("a", 60);
    assert_eq!(scene.next().0, "a");
    let (large, _small) = (scene.visit("b", 100), scene.visit("c", 1));
    assert_eq!(scene.pool.queued(), 2);
    drop(first);
    assert_eq!((scene.next().0, scene.pool.queued()), ("b", 1));
    drop(large);
    assert_eq!(scene.next().0, "c");
}

#[test]
fn a_full_queue_refuses_until_a_task_is_withdrawn() {
    let scene = Scene::new(1);
    let _running = scene.visit("a", 1);
    scene.next();
    let mut waiting = vec![scene.visit("b", 1), scene.visit("c", 1), scene.visit("d", 1)];
    assert!(waiting.iter().all(Option::is_some) && scene.visit("e", 1).is_none());
    assert_eq!(scene.pool.backlog().as_secs().div_ceil(1000), 4);
    waiting.pop();
    assert!(scene.visit("e", 1).is_some());
}

#[test]
fn waiting_tasks_of_one_source_go_together() {
    let scene = Scene::new(1);
    let running = scene.visit("a", 1);
    scene.next();
    let [small, _other, large] = ["photo small", "other", "photo large"].map(|name| scene.visit(name, 1));
    drop(running);
    assert_eq!(scene.next(), ("photo small", 2));
    drop((small, large));
    assert_eq!([scene.next(), scene.next()], [("photo large", 2), ("other", 1)]);
}

#[test]
fn a_panic_costs_neither_the_worker_nor_its_memory() {
    let scene = Scene::new(1);
    let _tasks = (scene.visit("panics", 100), scene.visit("next", 100));
    assert_eq!(scene.next().0, "next");
}

#[test]
fn workers_end_with_the_pool() {
    let Scene { pool, .. } = Scene::new(2);
    let (shared, deadline) = (Arc::downgrade(&pool.shared), Instant::now() + Duration::from_secs(60));
    drop(pool);
    while shared.strong_count() > 0 {
        assert!(Instant::now() < deadline);
        thread::yield_now();
    }
}
