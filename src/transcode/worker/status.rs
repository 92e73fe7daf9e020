//! The workers' figures: how they are confined, what they use, and why they were replaced.

use std::fs;
use std::time::Duration;

use parking_lot::Mutex;

/// Why a worker was replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RestartReason {
    /// It faulted, aborted or gave an answer that cannot be true.
    Crash,
    /// Another process, or the kernel for lack of memory, sent it a fatal signal.
    Killed,
    Stopped,
    Timeout,
    Memory,
    /// Its job's visitors had all left, and others were waiting.
    Abandoned,
}

impl RestartReason {
    pub const ALL: [Self; 6] =
        [Self::Crash, Self::Killed, Self::Stopped, Self::Timeout, Self::Memory, Self::Abandoned];

    /// The token for the log and metric labels.
    pub fn name(self) -> &'static str {
        match self {
            Self::Crash => "crash",
            Self::Killed => "killed",
            Self::Stopped => "stopped",
            Self::Timeout => "timeout",
            Self::Memory => "memory",
            Self::Abandoned => "abandoned",
        }
    }
}

/// The workers' figures at one moment. They are all zero where workers are threads.
#[derive(Clone, Debug, Default)]
pub struct WorkerReport {
    pub landlock: bool,
    pub seccomp: bool,
    /// In the order of [`RestartReason::ALL`].
    pub restarts: [u64; RestartReason::ALL.len()],
    /// The JPEGs decoded while they arrived whose pixels were wasted, and then those that were used.
    pub early_decodes: [u64; 2],
    /// What all workers have used, those that have ended included.
    pub usage: Usage,
}

/// What a process has used. It is the kernel's word, and not the worker's.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub cpu: Duration,
    /// The resident bytes that are its own, so not the program's code.
    pub memory: u64,
}

impl Usage {
    /// Reads the fields that proc_pid_stat(5) and proc_pid_statm(5) describe.
    pub fn of(pid: u32) -> Self {
        let read = |file| {
            let bytes = fs::read(format!("/proc/{pid}/{file}")).unwrap_or_default();
            String::from_utf8_lossy(&bytes).into_owned()
        };
        let field = |text: &str, index| {
            text.split_whitespace().nth(index).and_then(|it| it.parse().ok()).unwrap_or(0_u64)
        };
        let (stat, pages) = (read("stat"), read("statm"));
        // The name comes before this, and a worker may put anything in it.
        let stat = stat.rsplit(')').next().unwrap_or_default();
        let ticks = field(stat, 11) + field(stat, 12);
        Self {
            cpu: Duration::from_millis(ticks * 1000 / rustix::param::clock_ticks_per_second()),
            memory: field(&pages, 1).saturating_sub(field(&pages, 2))
                * rustix::param::page_size() as u64,
        }
    }
}

#[derive(Default)]
pub struct Status(Mutex<State>);

#[derive(Clone, Default)]
struct State {
    /// Its usage is that of the workers that have ended.
    report: WorkerReport,
    living: Vec<u32>,
}

impl Status {
    pub fn set_confinement(&self, landlock: bool, seccomp: bool) {
        let report = &mut self.0.lock().report;
        (report.landlock, report.seccomp) = (landlock, seccomp);
    }

    pub fn count_restart(&self, reason: RestartReason) {
        self.0.lock().report.restarts[reason as usize] += 1;
    }

    pub fn count_early_decode(&self, was_used: bool) {
        self.0.lock().report.early_decodes[usize::from(was_used)] += 1;
    }

    pub fn add(&self, pid: u32) {
        self.0.lock().living.push(pid);
    }

    /// Keeps the CPU time of a worker that has ended. It must not have been reaped yet.
    pub fn remove(&self, pid: u32) {
        let cpu = Usage::of(pid).cpu;
        let mut state = self.0.lock();
        state.living.retain(|&other| other != pid);
        state.report.usage.cpu += cpu;
    }

    pub fn report(&self) -> WorkerReport {
        let State { mut report, living } = self.0.lock().clone();
        for usage in living.into_iter().map(Usage::of) {
            report.usage.cpu += usage.cpu;
            report.usage.memory += usage.memory;
        }
        report
    }
}
