//! Starts the workers, and takes requests to them.
//!
//! There are three queues. Headers are read by workers of their own, in a fraction of a millisecond,
//! so that a fetch or a refusal never waits behind a transcode. Downloads too have their own.

use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{io, thread};

use rustix::time::ClockId;
use tokio::sync::oneshot;

use super::early::{EarlyDecode, EarlyTask, Event, Offers};
use super::message::{Answer, Request};
#[cfg(target_os = "linux")]
use super::process::{early, supervisor::Supervisor};
use super::queue::{Taken, TaskQueue};
use super::service::{STACK, Service};
use super::shared::{Role, Shared};
use super::status::WorkerReport;
use super::task::{Batch, Task};
use crate::transcode::error::{Failure, TranscodeError};
use crate::transcode::job::{Estimate, Interest, Job, Urgency};
use crate::transcode::scratch;
use crate::transcode::settings::TranscodeSettings;

/// The headers that may wait. It is as many as the fetches that may be under way.
const MOST_HEADERS: usize = 4096;

/// Its workers end when it is dropped.
pub struct WorkerPool {
    shared: Arc<Shared>,
    headers: Arc<TaskQueue<Task>>,
    pub pixels: Arc<TaskQueue<Task>>,
    /// It has no room to wait in, since a decode that starts late gains nothing.
    downloads: Arc<TaskQueue<EarlyTask>>,
    offers: Offers,
}

impl WorkerPool {
    /// Returns once the workers are ready.
    pub fn start(settings: TranscodeSettings) -> io::Result<Self> {
        let workers = settings.threads.max(1);
        // With two, one file that hangs its reader holds up no other.
        let readers = (workers / 8).max(2);
        let pool = Self {
            headers: Arc::new(TaskQueue::new(readers, MOST_HEADERS, 0)),
            pixels: Arc::new(TaskQueue::new(workers, settings.queue, settings.memory)),
            downloads: Arc::new(TaskQueue::new(workers, 0, 0)),
            offers: Offers::default(),
            shared: Arc::new(Shared::new(settings)),
        };
        let (starting, all_started) = mpsc::channel::<()>();
        for (count, queue, role) in [
            (readers, &pool.headers, Role::HEADERS),
            (workers, &pool.pixels, Role::VISITORS),
            (1, &pool.pixels, Role::BACKGROUND),
        ] {
            for _ in 0..count {
                let (shared, queue, starting) =
                    (pool.shared.clone(), queue.clone(), starting.clone());
                let thread = thread::Builder::new().name("transcode".into()).stack_size(STACK);
                thread.spawn(move || work(&shared, &queue, role, starting))?;
            }
        }
        drop(starting);
        // Nothing is ever sent, so this returns when the last thread has dropped its sender.
        all_started.recv().ok();
        #[cfg(target_os = "linux")]
        for _ in (0..workers).filter(|_| pool.has_processes()) {
            let (shared, pixels) = (pool.shared.clone(), pool.pixels.clone());
            let downloads = pool.downloads.clone();
            thread::Builder::new().name("transcode".into()).spawn(move || {
                let Some(supervisor) = Supervisor::start(&shared, Role::EARLY) else { return };
                supervisor.serve(&downloads, |supervisor, tasks, _turn| {
                    tasks.into_iter().for_each(|task| early::run(supervisor, task, &pixels));
                });
            })?;
        }
        Ok(pool)
    }

    /// Has a worker answer a request that reads no pixel.
    pub async fn read(&self, request: Request) -> Result<Answer, Failure> {
        let free = Estimate { memory: 0, time: Duration::ZERO };
        self.ask(&self.headers, request, free, Urgency::Visitor, Interest::default()).await
    }

    /// Has a worker answer a request that decodes, once its memory is free.
    pub async fn run(
        &self,
        request: Request,
        estimate: Estimate,
        urgency: Urgency,
        interest: Interest,
    ) -> Result<Answer, Failure> {
        let offer = (urgency == Urgency::Visitor).then(|| self.offers.claim(&request, estimate));
        if let Some(offer) = offer.flatten() {
            let (sender, receiver) = oneshot::channel();
            let task =
                Task { request: request.clone(), estimate, interest: interest.clone(), sender };
            offer.send(Event::Claim(Box::new(task))).ok();
            if let Ok(result) = receiver.await {
                return result;
            }
        }
        self.ask(&self.pixels, request, estimate, urgency, interest).await
    }

    /// Returns whether a download could be decoded now, without delaying any transcode.
    pub fn can_decode_early(&self) -> bool {
        self.has_processes()
            && self.downloads.waiting_visitors(1) == 0
            && self.pixels.waiting_visitors(0) == 0
    }

    /// Starts to decode the source of a job that is foreseen, if a worker is free for that.
    pub fn decode_early(&self, job: Job, estimate: Estimate) -> Option<EarlyDecode> {
        let (decode, task) = self.offers.open(job, estimate);
        self.downloads.submit(task, Urgency::Visitor)?.leave();
        Some(decode)
    }

    pub fn report(&self) -> WorkerReport {
        self.shared.status.report()
    }

    fn has_processes(&self) -> bool {
        self.shared.has_processes.get() == Some(&true)
    }

    async fn ask(
        &self,
        queue: &TaskQueue<Task>,
        request: Request,
        estimate: Estimate,
        urgency: Urgency,
        interest: Interest,
    ) -> Result<Answer, Failure> {
        self.shared.quarantine.admit(request.source(), estimate.time, urgency)?;
        let (sender, mut receiver) = oneshot::channel();
        let task = Task { request, estimate, interest, sender };
        let slot = queue.submit(task, urgency).ok_or(Failure::Busy)?;
        let result = match tokio::time::timeout(urgency.queue_timeout(), &mut receiver).await {
            Ok(result) => result,
            Err(_) if slot.withdraw() => return Err(Failure::Busy),
            Err(_) => receiver.await,
        };
        // A task is dropped unanswered when it has to make way for another.
        result.unwrap_or(Err(Failure::Busy))
    }
}

impl Drop for WorkerPool {
    fn drop(&mut self) {
        self.headers.close();
        self.pixels.close();
        self.downloads.close();
    }
}

/// Is the whole life of one of the pool's threads. It drops `starting` once it is ready.
fn work(shared: &Shared, queue: &TaskQueue<Task>, role: Role, starting: mpsc::Sender<()>) {
    #[cfg(target_os = "linux")]
    if let Some(supervisor) = Supervisor::start(shared, role) {
        drop(starting);
        return supervisor.serve(queue, |own, tasks, turn| own.run(Batch::new(tasks, turn)));
    }
    drop(starting);
    // Only on Linux is niceness a thread's own; elsewhere it would slow the whole process.
    if cfg!(target_os = "linux") {
        rustix::process::nice(role.niceness).ok();
    }
    let service = Service { settings: shared.settings, clock: ClockId::ThreadCPUTime };
    loop {
        match queue.take(role.urgency, scratch::LIFETIME) {
            Taken::Tasks(tasks, turn) => {
                let mut batch = Batch::new(tasks, turn);
                service.answer(&batch.requests(), None, |reply| {
                    batch.answer(reply.map_err(|refusal| TranscodeError::from(refusal).into()));
                });
            }
            Taken::Nothing => scratch::release(),
            Taken::Closed => return,
        }
    }
}
