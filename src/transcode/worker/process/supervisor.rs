//! Gives one worker process its tasks, watches it, and replaces it when it fails.
//!
//! What becomes of the task depends on whether its file can be to blame:
//!
//! | The worker | The task |
//! |---|---|
//! | Was killed or stopped from outside | Is tried again |
//! | Crashed, or outgrew its memory | Is tried again on a new worker, since an earlier file may have left the damage. If that fails too, the file is quarantined |
//! | Ran out of time | Fails, and the file is quarantined |
//! | Worked for nobody while others waited | Is dropped |

use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;

use super::channel::{Order, Ready, Setup};
use super::handle::{self, Fault, WorkerProcess};
use super::stopwatch::Stopwatch;
use crate::transcode::error::{Failure, TranscodeError};
use crate::transcode::job::Urgency;
use crate::transcode::scratch;
use crate::transcode::worker::check;
use crate::transcode::worker::message::Reply;
use crate::transcode::worker::quarantine::Ban;
use crate::transcode::worker::queue::{Queued, Taken, TaskQueue, Turn};
use crate::transcode::worker::shared::{Role, Shared};
use crate::transcode::worker::status::{RestartReason, Status};
use crate::transcode::worker::task::Batch;

/// How often a worker is looked at while it works, and while it is idle.
const BUSY_TICK: Duration = Duration::from_millis(50);
const IDLE_TICK: Duration = Duration::from_secs(1);
/// The most workers that one batch may use up.
const MOST_ATTEMPTS: u32 = 8;
/// A job that nobody waits for is left to finish for this long, since a new worker has a cost too.
const GRACE: Duration = Duration::from_millis(250);
const MINUTE: Duration = Duration::from_secs(60);

pub struct Supervisor<'a> {
    shared: &'a Shared,
    role: Role,
    process: Option<WorkerProcess<'a>>,
    /// The process has answered a request, so it may be in any state.
    is_used: bool,
    /// The last attempt to start one failed, and that has been logged.
    cannot_start: bool,
}

impl<'a> Supervisor<'a> {
    /// Returns `None` if workers cannot be processes here.
    pub fn start(shared: &'a Shared, role: Role) -> Option<Self> {
        let mut own = Self { shared, role, process: None, is_used: false, cannot_start: false };
        // A unit test's binary has no `worker` command.
        let has_processes = *shared.has_processes.get_or_init(|| !cfg!(test) && own.start_first());
        if has_processes && role.is_eager {
            own.ensure_process();
        }
        has_processes.then_some(own)
    }

    /// Has `run` do each batch of tasks, until the queue is closed.
    pub fn serve<'q, T: Queued>(
        mut self,
        queue: &'q TaskQueue<T>,
        run: impl Fn(&mut Self, Vec<T>, Turn<'q, T>),
    ) {
        let mut rest_at = None;
        loop {
            match queue.take(self.role.urgency, IDLE_TICK) {
                Taken::Tasks(tasks, turn) => {
                    run(&mut self, tasks, turn);
                    rest_at = Some(Instant::now() + scratch::LIFETIME);
                }
                Taken::Nothing => {
                    handle::resume_spawning();
                    if rest_at.take_if(|at| *at <= Instant::now()).is_some() {
                        self.rest();
                    }
                }
                Taken::Closed => return,
            }
            if self.role.is_eager || self.process.is_some() {
                self.ensure_process();
            }
        }
    }

    pub fn status(&self) -> &Status {
        &self.shared.status
    }

    /// Has the worker free what memory it can.
    pub fn rest(&mut self) {
        if let Some(Err(fault)) = self.process.as_mut().map(WorkerProcess::rest) {
            self.retire(&fault);
        }
    }

    /// Has `send` give the worker orders about `file`, which should take `time`, and returns the
    /// reply. Unlike a batch, they are not sent again if the worker fails.
    pub fn exchange<T: DeserializeOwned>(
        &mut self,
        file: &[u8],
        time: Duration,
        send: impl FnOnce(&mut WorkerProcess) -> Result<(), Fault>,
    ) -> Option<T> {
        self.shared.quarantine.admit(file, time, self.role.urgency).ok()?;
        self.ensure_process();
        let sent = send(self.process.as_mut()?);
        let mut stopwatch = Stopwatch::start();
        let reply = sent.and_then(|()| self.await_reply(0, &mut stopwatch, || false));
        let reply = reply.map_err(|fault| self.fail(&fault, Some((file, time)), &stopwatch)).ok();
        self.is_used = true;
        reply
    }

    /// Starts the pool's first process, and reports how far it is confined.
    fn start_first(&mut self) -> bool {
        match self.launch().or_else(|_| self.launch()) {
            Ok(Ready { landlock, seccomp }) => {
                self.shared.status.set_confinement(landlock.is_ok(), seccomp.is_ok());
                for (layer, outcome) in [("Landlock", landlock), ("seccomp", seccomp)] {
                    if let Err(cause) = outcome {
                        tracing::warn!(cause, "workers run without {layer}");
                    }
                }
                true
            }
            Err(cause) => {
                tracing::error!(cause, "no worker starts, so codecs run unconfined in the node");
                false
            }
        }
    }

    fn launch(&mut self) -> Result<Ready, String> {
        let setup = Setup { settings: self.shared.settings, niceness: self.role.niceness };
        let tick = (setup.settings.max_time / 4).clamp(Duration::from_millis(1), BUSY_TICK);
        let mut process = WorkerProcess::spawn(&setup, tick, &self.shared.status)
            .map_err(|error| error.to_string())?;
        let ready = process.ready().map_err(|fault| {
            self.shared.status.count_restart(fault.reason);
            fault.detail
        })?;
        (self.process, self.is_used) = (Some(process), false);
        Ok(ready)
    }

    /// Replaces the process if it has ended or is stopped.
    fn ensure_process(&mut self) {
        if let Some(Err(fault)) = self.process.as_ref().map(WorkerProcess::check) {
            self.retire(&fault);
        }
        if self.process.is_none() {
            let failure = self.launch().err();
            if let Some(cause) = failure.as_ref().filter(|_| !self.cannot_start) {
                tracing::warn!(cause, "a worker did not start");
            }
            self.cannot_start = failure.is_some();
        }
    }

    fn retire(&mut self, fault: &Fault) {
        let Some(process) = self.process.take() else { return };
        self.shared.status.count_restart(fault.reason);
        let (pid, reason, cause) = (process.id(), fault.reason.name(), &fault.detail);
        if fault.reason == RestartReason::Abandoned {
            tracing::debug!(pid, reason, cause, "a worker is replaced");
        } else {
            tracing::warn!(pid, reason, cause, "a worker is replaced");
        }
    }

    /// Answers the tasks, with as many workers as that takes. Those that it leaves are `Busy`.
    pub fn run(&mut self, mut batch: Batch) {
        let (quarantine, urgency) = (&self.shared.quarantine, self.role.urgency);
        let deadline = Instant::now() + self.shared.settings.max_time;
        for _ in 0..MOST_ATTEMPTS {
            // The file may have been quarantined while these waited.
            batch.refuse(|source, time| quarantine.admit(source, time, urgency));
            if batch.first().is_none() {
                return;
            }
            self.ensure_process();
            let mut stopwatch = Stopwatch::start();
            let fault = self.attempt(&mut batch, &mut stopwatch).err();
            if let Some(fault) = &fault {
                let job = batch.first().map(|(request, time)| (&request.source()[..], time));
                self.fail(fault, job, &stopwatch);
            }
            match fault.map(|fault| fault.reason) {
                // The next round either finds the file in quarantine or settles whether it goes there.
                Some(RestartReason::Crash | RestartReason::Memory | RestartReason::Timeout) => {}
                Some(RestartReason::Abandoned) => return,
                _ if Instant::now() > deadline => return,
                _ => {}
            }
        }
    }

    /// Has the process answer as many of the tasks as it can.
    fn attempt(&mut self, batch: &mut Batch, stopwatch: &mut Stopwatch) -> Result<(), Fault> {
        let (Some(process), settings) = (&mut self.process, &self.shared.settings) else {
            return Ok(());
        };
        process.order(&Order::Answer(batch.requests()))?;
        while let Some((request, _)) = batch.first() {
            let most = check::most_bytes(request, settings);
            let result =
                match self.await_reply::<Reply>(most, stopwatch, || batch.is_in_the_way())? {
                    Ok(answer) => Ok(check::believe(request, answer, settings)
                        .map_err(|lie| Fault::new(RestartReason::Crash, lie))?),
                    Err(refusal) => Err(TranscodeError::from(refusal).into()),
                };
            batch.answer(result);
            (self.is_used, *stopwatch) = (true, Stopwatch::start());
        }
        self.process.iter_mut().for_each(WorkerProcess::finish);
        Ok(())
    }

    /// Waits for a message with at most `most` bytes attached, and holds the worker to its limits.
    fn await_reply<T: DeserializeOwned>(
        &mut self,
        most: u64,
        stopwatch: &mut Stopwatch,
        is_in_the_way: impl Fn() -> bool,
    ) -> Result<T, Fault> {
        let (process, settings) = (self.process.as_mut(), &self.shared.settings);
        let process = process.ok_or_else(|| Fault::new(RestartReason::Killed, "it has gone"))?;
        loop {
            if let Some(reply) = process.receive(most)? {
                return Ok(reply);
            }
            let usage = process.usage();
            stopwatch.tick(usage.cpu);
            if usage.memory > settings.most_resident() {
                return Err(Fault::new(RestartReason::Memory, format!("{} bytes", usage.memory)));
            }
            if stopwatch.has_passed(settings.max_time, self.role.urgency) {
                return Err(Fault::new(RestartReason::Timeout, "a job passed `images.max_time`"));
            }
            let may_yield = self.role.urgency == Urgency::Visitor && stopwatch.elapsed > GRACE;
            if may_yield && is_in_the_way() {
                return Err(Fault::new(RestartReason::Abandoned, "its visitors have left"));
            }
        }
    }

    /// Ends the worker, and quarantines the file that it was working on if that is to blame.
    fn fail(&mut self, fault: &Fault, job: Option<(&[u8], Duration)>, stopwatch: &Stopwatch) {
        if let Some((file, time)) = job
            && let Some(ban) = self.blame(fault, time, stopwatch)
        {
            self.shared.quarantine.add(file, ban);
        }
        self.retire(fault);
    }

    /// Says what is to be refused from now on, if the fault is that of a job's file. `time` is what
    /// the job was expected to take.
    fn blame(&self, fault: &Fault, time: Duration, stopwatch: &Stopwatch) -> Option<Ban> {
        let settings = &self.shared.settings;
        let (failure, from_time, lasts) = match fault.reason {
            RestartReason::Crash if !self.is_used => {
                (TranscodeError::Crashed(fault.detail.clone()).into(), Duration::ZERO, 60 * MINUTE)
            }
            RestartReason::Memory if !self.is_used => {
                let limit = settings.most_resident();
                (TranscodeError::WorkerMemory { limit }.into(), time / 2, 10 * MINUTE)
            }
            // The machine is more likely at fault than the file, so nobody is to keep the answer.
            RestartReason::Timeout if stopwatch.was_starved() => (Failure::Busy, time / 2, MINUTE),
            RestartReason::Timeout => {
                (TranscodeError::TooSlow(settings.max_time).into(), time / 2, 10 * MINUTE)
            }
            _ => return None,
        };
        Some(Ban { failure, from_time, urgency: self.role.urgency, lasts })
    }
}
