//! A request on its way to a worker, with the channel for its answer.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::sync::oneshot;

use super::message::{Answer, Request};
use super::queue::{Queued, Turn};
use crate::transcode::cores;
use crate::transcode::error::Failure;
use crate::transcode::job::{Estimate, Interest, Job};

pub struct Task {
    pub request: Request,
    pub estimate: Estimate,
    pub interest: Interest,
    pub sender: oneshot::Sender<Result<Answer, Failure>>,
}

impl Queued for Task {
    fn estimate(&self) -> Estimate {
        self.estimate
    }

    /// Only decoding is worth sharing. Clones of one `Bytes` count as the same source.
    fn shares_source_with(&self, other: &Self) -> bool {
        matches!((&self.request, &other.request), (Request::Make(own), Request::Make(other))
            if std::ptr::eq(&*own.source, &*other.source))
    }

    fn is_awaited(&self) -> bool {
        !self.sender.is_closed() && self.interest.remains()
    }
}

/// The tasks that one worker has taken and not yet answered, in the order in which it does them.
pub struct Batch<'a> {
    tasks: VecDeque<Task>,
    turn: Option<Turn<'a, Task>>,
}

impl<'a> Batch<'a> {
    pub fn new(tasks: Vec<Task>, turn: Turn<'a, Task>) -> Self {
        Self { tasks: tasks.into(), turn: Some(turn) }
    }

    /// Returns what to ask of the worker. A large job may use the cores of those that are idle.
    pub fn requests(&self) -> Vec<Request> {
        let request = |task: &Task| match (&task.request, &self.turn) {
            (Request::Make(job), Some(turn)) if task.estimate.time >= cores::LARGE_JOB => {
                Request::Make(Job { threads: 1 + turn.idle_workers(), ..job.clone() })
            }
            (request, _) => request.clone(),
        };
        self.tasks.iter().map(request).collect()
    }

    /// Returns the request to be answered next, and the time that it should take.
    pub fn first(&self) -> Option<(&Request, Duration)> {
        self.tasks.front().map(|task| (&task.request, task.estimate.time))
    }

    /// Answers the first task. The turn ends before the last answer is sent, so that whoever gets
    /// it finds the worker free.
    pub fn answer(&mut self, result: Result<Answer, Failure>) {
        let Some(task) = self.tasks.pop_front() else { return };
        if self.tasks.is_empty() {
            self.turn = None;
        }
        // A send fails only when nobody waits for it any more.
        let _ = task.sender.send(result);
    }

    /// Answers each task that `admit`, given its file and its expected time, refuses.
    pub fn refuse(&mut self, admit: impl Fn(&[u8], Duration) -> Result<(), Failure>) {
        for task in std::mem::take(&mut self.tasks) {
            match admit(task.request.source(), task.estimate.time) {
                Ok(()) => self.tasks.push_back(task),
                Err(failure) => drop(task.sender.send(Err(failure))),
            }
        }
    }

    /// Returns whether nobody waits for these tasks, while somebody waits for one in the queue.
    pub fn is_in_the_way(&self) -> bool {
        !self.tasks.iter().any(Task::is_awaited) && self.turn.as_ref().is_some_and(Turn::is_wanted)
    }
}
