//! The order in which the queue gives out tasks.

use std::cell::Cell;
use std::rc::Rc;

use super::*;

/// Those whose names begin alike have one source.
struct Named {
    name: &'static str,
    memory: u64,
    has_left: Rc<Cell<bool>>,
}

impl Queued for Named {
    fn estimate(&self) -> Estimate {
        Estimate { memory: self.memory, time: Duration::from_secs(1000) }
    }

    fn shares_source_with(&self, other: &Self) -> bool {
        self.name[..1] == other.name[..1]
    }

    fn is_awaited(&self) -> bool {
        !self.has_left.get()
    }
}

/// With room for three to wait, and 100 bytes of memory.
fn queue(workers: usize) -> TaskQueue<Named> {
    TaskQueue::new(workers, 3, 100)
}

fn task(name: &'static str, memory: u64) -> Named {
    Named { name, memory, has_left: Rc::default() }
}

fn visit<'a>(
    queue: &'a TaskQueue<Named>,
    name: &'static str,
    memory: u64,
) -> Option<QueueSlot<'a, Named>> {
    queue.submit(task(name, memory), Urgency::Visitor)
}

/// Returns the names in the next batch, and the turn that keeps it running.
fn take(queue: &TaskQueue<Named>, urgency: Urgency) -> (String, Option<Turn<'_, Named>>) {
    match queue.take(urgency, Duration::ZERO) {
        Taken::Tasks(tasks, turn) => {
            (tasks.iter().map(|task| task.name).collect::<Vec<_>>().join(", "), Some(turn))
        }
        Taken::Nothing | Taken::Closed => (String::new(), None),
    }
}

#[test]
fn background_work_never_delays_a_visitor() {
    let queue = queue(1);
    let _slot = queue.submit(task("refining", 50), Urgency::Background);
    let refining = take(&queue, Urgency::Background);
    assert!(refining.0 == "refining" && queue.is_idle() && queue.backlog().is_zero());
    let _slot = visit(&queue, "first", 50);
    let first = take(&queue, Urgency::Visitor);
    assert_eq!(first.0, "first");
    let _slots = (queue.submit(task("later", 1), Urgency::Background), visit(&queue, "second", 1));
    drop((refining, first));
    assert_eq!(take(&queue, Urgency::Background).0, "");
    assert_eq!(take(&queue, Urgency::Visitor).0, "second");
    assert_eq!(take(&queue, Urgency::Background).0, "later");
    assert!(queue.submit(task("huge", 51), Urgency::Background).is_none());
}

#[test]
fn only_a_visitors_task_with_none_behind_it_may_use_idle_workers() {
    let queue = queue(3);
    let _slots = (queue.submit(task("refining", 1), Urgency::Background), visit(&queue, "a", 60));
    let first = take(&queue, Urgency::Visitor).1.unwrap();
    assert_eq!(take(&queue, Urgency::Background).1.unwrap().idle_workers(), 0);
    assert_eq!(first.idle_workers(), 2);
    let _waiting = visit(&queue, "b", 60);
    assert_eq!(first.idle_workers(), 0);
}

#[test]
fn a_task_waits_for_its_memory_and_is_not_overtaken() {
    let queue = queue(2);
    let _slots = [visit(&queue, "a", 60), visit(&queue, "b", 100), visit(&queue, "c", 1)];
    let first = take(&queue, Urgency::Visitor);
    assert_eq!((take(&queue, Urgency::Visitor).0.as_str(), queue.queued()), ("", 2));
    drop(first);
    assert_eq!(take(&queue, Urgency::Visitor).0, "b");
    assert_eq!(take(&queue, Urgency::Visitor).0, "c");
}

#[test]
fn a_full_queue_refuses_until_a_task_is_withdrawn() {
    let queue = queue(1);
    let _running = (visit(&queue, "a", 1), take(&queue, Urgency::Visitor));
    let mut waiting = vec![visit(&queue, "b", 1), visit(&queue, "c", 1), visit(&queue, "d", 1)];
    assert!(waiting.iter().all(Option::is_some) && visit(&queue, "e", 1).is_none());
    assert_eq!(queue.backlog().as_secs().div_ceil(1000), 4);
    waiting.pop();
    assert!(visit(&queue, "e", 1).is_some());
}

#[test]
fn waiting_tasks_of_one_source_go_together() {
    let queue = queue(1);
    let _slots = ["photo small", "other", "photo large"].map(|name| visit(&queue, name, 1));
    assert_eq!(take(&queue, Urgency::Visitor).0, "photo small, photo large");
    assert_eq!(take(&queue, Urgency::Visitor).0, "other");
}

#[test]
fn a_task_whose_visitors_have_left_goes_last_and_gives_up_its_place() {
    let (queue, has_left) = (queue(1), Rc::new(Cell::new(false)));
    let running = (visit(&queue, "a", 1), take(&queue, Urgency::Visitor).1.unwrap());
    let _left = ["b", "c"].map(|name| {
        queue.submit(Named { has_left: has_left.clone(), ..task(name, 1) }, Urgency::Visitor)
    });
    assert!(running.1.is_wanted());
    has_left.set(true);
    assert!(!running.1.is_wanted());
    let _slots = ["d", "e"].map(|name| visit(&queue, name, 1).unwrap());
    drop(running);
    assert_eq!([(); 4].map(|()| take(&queue, Urgency::Visitor).0), ["d", "e", "c", ""]);
}

#[test]
fn only_spare_memory_is_lent_and_a_loan_holds_no_worker_until_it_begins() {
    let queue = queue(1);
    let lend = |memory| queue.lend(Estimate { memory, time: Duration::ZERO });
    let mut loan = lend(50).unwrap();
    assert!(lend(1).is_none() && queue.is_idle());
    let _slots = [visit(&queue, "a", 1), visit(&queue, "b", 1)];
    assert_eq!(take(&queue, Urgency::Visitor).0, "a");
    loan.begin();
    assert_eq!(take(&queue, Urgency::Visitor).0, "");
    drop(loan);
    assert_eq!(take(&queue, Urgency::Visitor).0, "b");
}

#[test]
fn a_closed_queue_sends_its_workers_home() {
    let queue = queue(1);
    queue.close();
    assert!(matches!(queue.take(Urgency::Visitor, Duration::from_secs(60)), Taken::Closed));
}
