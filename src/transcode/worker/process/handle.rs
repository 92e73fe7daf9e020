//! The node's hold on one worker process.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustix::process::{Pid, WaitId, WaitIdOptions, WaitIdStatus, waitid};
use serde::de::DeserializeOwned;

use super::channel::{self, Channel, Order, Ready, Setup};
use super::child::SIGNALLED;
use crate::transcode::worker::message::tidy;
use crate::transcode::worker::status::{RestartReason, Status, Usage};

/// How long a worker may take to start, on a machine that is very busy.
const START_TIMEOUT: Duration = Duration::from_secs(20);
/// Memory files that have grown past this are emptied as soon as their job is done.
const MOST_KEPT: u64 = 8 << 20;

/// The threads that are waiting for a new process to load its program.
static SPAWNING: AtomicUsize = AtomicUsize::new(0);

/// Why a worker is of no more use.
#[derive(Debug)]
pub struct Fault {
    pub reason: RestartReason,
    /// A clause for the log.
    pub detail: String,
}

impl Fault {
    pub fn new(reason: RestartReason, detail: impl Into<String>) -> Self {
        Self { reason, detail: detail.into() }
    }
}

/// Dropping it ends the process.
pub struct WorkerProcess<'a> {
    child: Child,
    channel: Channel,
    status: &'a Status,
    /// The bytes that have been attached, in either direction, since the last order.
    attached: u64,
}

impl<'a> WorkerProcess<'a> {
    /// Starts a worker, whose [`Self::ready`] must be awaited next. It is killed when the calling
    /// thread ends. `tick` is the longest that any later call waits.
    pub fn spawn(setup: &Setup, tick: Duration, status: &'a Status) -> io::Result<Self> {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_read_timeout(Some(tick))?;
        ours.set_write_timeout(Some(tick))?;
        let channel = Channel::offer(ours)?;
        channel.send(setup, 0)?;
        SPAWNING.fetch_add(1, Relaxed);
        // This path is the running program even after an upgrade has replaced its file. A worker
        // gets no log to write to, since it could forge lines there.
        let child = Command::new("/proc/self/exe")
            .arg0("rendition")
            .arg("worker")
            .env_clear()
            .current_dir("/")
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn();
        SPAWNING.fetch_sub(1, Relaxed);
        let child = child?;
        status.add(child.id());
        Ok(Self { child, channel, status, attached: 0 })
    }

    /// Waits until the worker has confined itself.
    pub fn ready(&mut self) -> Result<Ready, Fault> {
        let deadline = Instant::now() + START_TIMEOUT;
        while Instant::now() < deadline {
            if let Some(ready) = self.receive(0)? {
                return Ok(ready);
            }
        }
        Err(Fault::new(RestartReason::Timeout, "it did not start in time"))
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn usage(&self) -> Usage {
        Usage::of(self.id())
    }

    /// Sends an order, once the worker has no more use for the last one's attachments.
    pub fn order(&mut self, order: &Order) -> Result<(), Fault> {
        self.attached = 0;
        self.add(order)
    }

    /// Sends an order that continues the last one.
    pub fn add(&mut self, order: &Order) -> Result<(), Fault> {
        let sent = self.channel.send(order, self.attached);
        self.attached = sent.map_err(|error| self.explain(&error))?;
        Ok(())
    }

    /// Returns the next message, with at most `most` bytes attached, or `None` after a tick.
    pub fn receive<T: DeserializeOwned>(&mut self, most: u64) -> Result<Option<T>, Fault> {
        let Some(frame) = self.channel.receive().map_err(|error| self.explain(&error))? else {
            return self.check().map(|()| None);
        };
        let message = channel::decode(&frame, most, |start, length| {
            self.attached += length as u64;
            self.channel.copy(start, length)
        });
        message.map(Some).map_err(|error| self.explain(&error))
    }

    /// Frees the memory files after a large job. Small ones are cheaper to write over.
    pub fn finish(&mut self) {
        if self.attached > MOST_KEPT {
            self.empty_files();
        }
    }

    /// Has an idle worker free what memory it can.
    pub fn rest(&mut self) -> Result<(), Fault> {
        self.empty_files();
        self.order(&Order::Rest)
    }

    /// Says why the process is not running, if it is not.
    pub fn check(&self) -> Result<(), Fault> {
        self.wait(WaitIdOptions::STOPPED | WaitIdOptions::NOHANG)
            .map_or(Ok(()), |status| Err(fault_of(&status)))
    }

    fn kill(&mut self) {
        self.child.kill().ok();
    }

    fn empty_files(&self) {
        for file in [&self.channel.incoming, &self.channel.outgoing] {
            file.set_len(0).ok();
        }
    }

    /// Ends the process, and finds what lies behind an error on its channel.
    fn explain(&mut self, error: &io::Error) -> Fault {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, InvalidData, UnexpectedEof};
        // A process that has begun to exit keeps its own status in spite of this.
        self.kill();
        match error.kind() {
            InvalidData => {
                let detail = format!("its answer cannot be read: {}", tidy(&error.to_string()));
                Fault::new(RestartReason::Crash, detail)
            }
            UnexpectedEof | BrokenPipe | ConnectionReset => self
                .wait(WaitIdOptions::empty())
                .map_or(Fault::new(RestartReason::Killed, "it has gone"), |end| fault_of(&end)),
            _ => Fault::new(RestartReason::Killed, format!("it cannot be reached: {error}")),
        }
    }

    /// Leaves the process to be reaped later, so that its id stays its own.
    fn wait(&self, options: WaitIdOptions) -> Option<WaitIdStatus> {
        let options = options | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        let pid = Pid::from_child(&self.child);
        rustix::io::retry_on_intr(|| waitid(WaitId::Pid(pid), options)).ok()?
    }
}

impl Drop for WorkerProcess<'_> {
    fn drop(&mut self) {
        self.kill();
        self.status.remove(self.id());
        self.child.wait().ok();
    }
}

/// Continues a child that was stopped before it had loaded its program. The thread that spawned it
/// would wait for that for ever, without even knowing its id, so the others call this now and then.
pub fn resume_spawning() {
    if SPAWNING.load(Relaxed) == 0 {
        return;
    }
    // SAFETY: all zeros is a valid `siginfo_t`. Its id stays zero unless a child is stopped.
    unsafe {
        let mut info: libc::siginfo_t = std::mem::zeroed();
        libc::waitid(libc::P_ALL, 0, &mut info, libc::WSTOPPED | libc::WNOHANG | libc::WNOWAIT);
        if info.si_pid() > 0 {
            libc::kill(info.si_pid(), libc::SIGCONT);
        }
    }
}

/// Tells what a worker did to itself from what was done to it.
fn fault_of(status: &WaitIdStatus) -> Fault {
    use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP, SIGXFSZ};
    match (status.exit_status(), status.terminating_signal()) {
        (Some(SIGNALLED), _) => Fault::new(RestartReason::Killed, "another process signalled it"),
        (Some(code), _) => Fault::new(RestartReason::Crash, format!("it exited with {code}")),
        (_, Some(signal)) => {
            let faults = [SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT, SIGTRAP, SIGSYS, SIGXFSZ];
            let reason =
                if faults.contains(&signal) { RestartReason::Crash } else { RestartReason::Killed };
            Fault::new(reason, format!("it ended with signal {signal}"))
        }
        (None, None) => Fault::new(RestartReason::Stopped, "another process stopped it"),
    }
}
