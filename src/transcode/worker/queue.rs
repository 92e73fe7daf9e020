//! The tasks that wait for a worker, and the memory that running ones may use.
//!
//! Visitors' tasks run first come, first served, and each waits until its memory is free. One whose
//! visitors have all left lets the others pass. Background tasks have one worker of their own and
//! at most half of the memory, so a long one never holds a visitor's worker.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::transcode::job::{Estimate, Urgency};

/// The most tasks that a worker takes at once, which bounds how far they can jump the queue.
const BATCH: usize = 4;

/// What the queue needs to know of a task.
pub trait Queued {
    fn estimate(&self) -> Estimate;
    /// Queued tasks with the same source go to one worker together.
    fn shares_source_with(&self, other: &Self) -> bool;
    fn is_awaited(&self) -> bool;
}

pub struct TaskQueue<T> {
    state: Mutex<QueueState<T>>,
    /// Each is signalled whenever a worker of its urgency might be able to start.
    visitors_ready: Condvar,
    background_ready: Condvar,
    /// The workers that take visitors' tasks.
    workers: usize,
    /// The tasks of each urgency that may wait.
    room: usize,
    memory: u64,
}

/// A task's place in the queue. Dropping it withdraws the task.
pub struct QueueSlot<'a, T: Queued> {
    queue: &'a TaskQueue<T>,
    id: u64,
}

/// What a worker gets when it asks for work.
pub enum Taken<'a, T: Queued> {
    Tasks(Vec<T>, Turn<'a, T>),
    Nothing,
    Closed,
}

/// A batch's hold on its worker and its memory. Dropping it gives them back.
pub struct Turn<'a, T: Queued> {
    queue: &'a TaskQueue<T>,
    running: RunningBatch,
}

/// Each queue is in the order of its ids, which is that of arrival.
struct QueueState<T> {
    visitors: VecDeque<WaitingTask<T>>,
    background: VecDeque<WaitingTask<T>>,
    /// The batches of visitors' tasks. Background work is not listed.
    running: Vec<RunningBatch>,
    free_memory: u64,
    next_id: u64,
    /// The time really taken over the time expected, as a moving average.
    slowness: f64,
    closed: bool,
}

struct WaitingTask<T> {
    id: u64,
    task: T,
}

/// The tasks that one worker has taken, with their estimates added up. Its id is its first task's.
#[derive(Clone, Copy)]
struct RunningBatch {
    id: u64,
    start: Instant,
    time: Duration,
    memory: u64,
}

impl<T: Queued> TaskQueue<T> {
    pub fn new(workers: usize, room: usize, memory: u64) -> Self {
        let state = QueueState {
            visitors: VecDeque::new(),
            background: VecDeque::new(),
            running: Vec::new(),
            free_memory: memory,
            next_id: 0,
            slowness: 1.0,
            closed: false,
        };
        Self {
            state: Mutex::new(state),
            visitors_ready: Condvar::new(),
            background_ready: Condvar::new(),
            workers,
            room,
            memory,
        }
    }

    /// Queues a task, or returns `None` if there is no room for it. In a full queue it takes the
    /// place of one that nobody waits for.
    pub fn submit(&self, task: T, urgency: Urgency) -> Option<QueueSlot<'_, T>> {
        let mut state = self.state.lock();
        let (room, memory) = match urgency {
            Urgency::Visitor => (self.room.saturating_add(self.free_workers(&state)), self.memory),
            Urgency::Background => (self.room.max(1), self.memory / 2),
        };
        if task.estimate().memory > memory {
            return None;
        }
        state.next_id += 1;
        let (id, queue) = (state.next_id, state.queue(urgency));
        if queue.len() >= room {
            let abandoned = queue.iter().position(|waiting| !waiting.task.is_awaited())?;
            queue.remove(abandoned);
        }
        queue.push_back(WaitingTask { id, task });
        self.wake(&state);
        Some(QueueSlot { queue: self, id })
    }

    /// Waits for a batch, for as long as `patience`.
    pub fn take(&self, urgency: Urgency, patience: Duration) -> Taken<'_, T> {
        let deadline = Instant::now() + patience;
        let ready = match urgency {
            Urgency::Visitor => &self.visitors_ready,
            Urgency::Background => &self.background_ready,
        };
        let mut state = self.state.lock();
        while !state.closed {
            let free_workers = self.free_workers(&state);
            if let Some((tasks, running)) = state.start(urgency, free_workers) {
                // The next in line, or the background worker, may have been waiting behind this one.
                self.wake(&state);
                return Taken::Tasks(tasks, Turn { queue: self, running });
            }
            if Instant::now() >= deadline {
                return Taken::Nothing;
            }
            ready.wait_until(&mut state, deadline);
        }
        Taken::Closed
    }

    /// Sets memory aside for work that is done outside the queue, if no task waits and half of all
    /// the memory stays free.
    pub fn lend(&self, Estimate { memory, time }: Estimate) -> Option<Turn<'_, T>> {
        let mut state = self.state.lock();
        let left = state.free_memory.checked_sub(memory)?;
        if left < self.memory / 2 || state.visitors.len() > self.free_workers(&state) {
            return None;
        }
        (state.free_memory, state.next_id) = (left, state.next_id + 1);
        let running = RunningBatch { id: state.next_id, start: Instant::now(), time, memory };
        Some(Turn { queue: self, running })
    }

    /// Tells every worker to end.
    pub fn close(&self) {
        self.state.lock().closed = true;
        self.visitors_ready.notify_all();
        self.background_ready.notify_all();
    }

    /// Returns the expected wait before a new visitor's task starts.
    pub fn backlog(&self) -> Duration {
        let state = self.state.lock();
        if state.awaited().count() < self.free_workers(&state) {
            return Duration::ZERO;
        }
        // A task that has overrun is not about to end: expect a share of what it has taken so far.
        let left = state.running.iter().map(|running| {
            let spent = running.start.elapsed();
            running.time.mul_f64(state.slowness).saturating_sub(spent).max(spent / 4)
        });
        let waiting = state.awaited().map(|task| task.estimate().time.mul_f64(state.slowness));
        left.chain(waiting).sum::<Duration>().div_f64(self.workers as f64)
    }

    /// Returns whether no visitor's task is queued or running.
    pub fn is_idle(&self) -> bool {
        let state = self.state.lock();
        state.visitors.is_empty() && state.running.is_empty()
    }

    /// Returns how many visitors' tasks will be waiting once `coming` more have been submitted.
    pub fn waiting_visitors(&self, coming: usize) -> usize {
        let state = self.state.lock();
        let waiting = state.awaited().count();
        (waiting + coming.saturating_sub(self.free_workers(&state))).min(self.room.max(waiting))
    }

    pub fn queued(&self) -> usize {
        let state = self.state.lock();
        state.visitors.len() + state.background.len()
    }

    fn free_workers(&self, state: &QueueState<T>) -> usize {
        self.workers.saturating_sub(state.running.len())
    }

    /// Wakes one worker for each queue that has tasks. One that starts wakes the next.
    fn wake(&self, state: &QueueState<T>) {
        if !state.visitors.is_empty() {
            self.visitors_ready.notify_one();
        } else if !state.background.is_empty() {
            self.background_ready.notify_one();
        }
    }
}

impl<T: Queued> QueueSlot<'_, T> {
    /// Leaves the task in the queue for good.
    pub fn leave(self) {
        std::mem::forget(self);
    }

    /// Takes the task out of the queue, and returns whether it was still waiting.
    pub fn withdraw(&self) -> bool {
        let state = &mut *self.queue.state.lock();
        let withdrawn =
            [&mut state.visitors, &mut state.background].into_iter().find_map(|queue| {
                queue.remove(queue.binary_search_by_key(&self.id, |waiting| waiting.id).ok()?)
            });
        if withdrawn.is_some() {
            self.queue.wake(state);
        }
        withdrawn.is_some()
    }
}

impl<T: Queued> Drop for QueueSlot<'_, T> {
    fn drop(&mut self) {
        self.withdraw();
    }
}

impl<T: Queued> Turn<'_, T> {
    /// Counts a turn that was lent as a running batch from now on, so that it takes a worker's share
    /// of the CPU and no more.
    pub fn begin(&mut self) {
        self.running.start = Instant::now();
        self.queue.state.lock().running.push(self.running);
    }

    /// Returns the workers that have nothing to do. Background work counts none, since it is to
    /// stay out of the way.
    pub fn idle_workers(&self) -> usize {
        let state = self.queue.state.lock();
        let is_visitors = state.running.iter().any(|running| running.id == self.running.id);
        if is_visitors && state.visitors.is_empty() { self.queue.free_workers(&state) } else { 0 }
    }

    /// Returns whether a visitor waits for a task that has not been able to start.
    pub fn is_wanted(&self) -> bool {
        self.queue.state.lock().awaited().next().is_some()
    }
}

impl<T: Queued> Drop for Turn<'_, T> {
    /// Gives back the batch's memory, and learns from how long it took.
    fn drop(&mut self) {
        let (mut state, running) = (self.queue.state.lock(), self.running);
        state.free_memory += running.memory;
        if let Some(index) = state.running.iter().position(|other| other.id == running.id) {
            state.running.swap_remove(index);
            let expected = running.time.max(Duration::from_millis(1));
            let slowness = running.start.elapsed().div_duration_f64(expected);
            state.slowness += (slowness.min(20.0) - state.slowness) / 8.0;
        }
        self.queue.wake(&state);
    }
}

impl<T: Queued> QueueState<T> {
    fn queue(&mut self, urgency: Urgency) -> &mut VecDeque<WaitingTask<T>> {
        match urgency {
            Urgency::Visitor => &mut self.visitors,
            Urgency::Background => &mut self.background,
        }
    }

    /// Lists the queued tasks for which a visitor waits.
    fn awaited(&self) -> impl Iterator<Item = &T> {
        self.visitors.iter().map(|waiting| &waiting.task).filter(|task| task.is_awaited())
    }

    /// Takes the next task if its memory is free, with those of the same source that no other
    /// worker is free to start.
    fn start(&mut self, urgency: Urgency, free_workers: usize) -> Option<(Vec<T>, RunningBatch)> {
        if free_workers == 0 || urgency == Urgency::Background && !self.visitors.is_empty() {
            return None;
        }
        let free_memory = self.free_memory;
        let queue = self.queue(urgency);
        let next = queue.iter().position(|waiting| waiting.task.is_awaited()).unwrap_or(0);
        queue.get(next).filter(|next| next.task.estimate().memory <= free_memory)?;
        let WaitingTask { id, task } = queue.remove(next)?;
        let Estimate { memory, time } = task.estimate();
        let mut running = RunningBatch { id, start: Instant::now(), time, memory };
        let mut tasks = vec![task];
        while urgency == Urgency::Visitor && tasks.len() < BATCH && queue.len() >= free_workers {
            let joins = |other: &WaitingTask<T>| {
                other.task.shares_source_with(&tasks[0])
                    && other.task.is_awaited()
                    && other.task.estimate().memory <= free_memory - running.memory
            };
            let Some(other) = queue.iter().position(joins).and_then(|index| queue.remove(index))
            else {
                break;
            };
            running.memory += other.task.estimate().memory;
            running.time += other.task.estimate().time;
            tasks.push(other.task);
        }
        self.free_memory -= running.memory;
        if urgency == Urgency::Visitor {
            self.running.push(running);
        }
        Some((tasks, running))
    }
}

#[cfg(test)]
mod tests;
