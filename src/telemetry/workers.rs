//! The metrics of the worker processes, which the node's own `process_*` metrics leave out.

use prometheus::{Counter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry};

use super::register::register;
use crate::transcode::{RestartReason, WorkerReport};

pub struct WorkerMetrics {
    restarts: IntCounterVec,
    early_decodes: IntCounterVec,
    confined: IntGaugeVec,
    cpu: Counter,
    memory: IntGauge,
}

impl WorkerMetrics {
    pub fn register(registry: &Registry) -> prometheus::Result<Self> {
        let restarts = Opts::new("rendition_worker_restarts_total", "Workers that were replaced.");
        let confined =
            Opts::new("rendition_workers_confined", "1 if the workers are confined by this means.");
        let early = Opts::new("rendition_early_decodes_total", "JPEGs decoded while they arrived.");
        let cpu = Counter::new("rendition_worker_cpu_seconds_total", "CPU time of all workers.");
        let memory = IntGauge::new(
            "rendition_worker_resident_bytes",
            "Resident memory of all workers, without what they share with the node.",
        );
        Ok(Self {
            restarts: register(registry, IntCounterVec::new(restarts, &["reason"]))?,
            early_decodes: register(registry, IntCounterVec::new(early, &["outcome"]))?,
            confined: register(registry, IntGaugeVec::new(confined, &["by"]))?,
            cpu: register(registry, cpu)?,
            memory: register(registry, memory)?,
        })
    }

    /// Brings the metrics level with a report. Two calls must not overlap.
    pub fn sample(&self, report: &WorkerReport) {
        let level = |counters: &IntCounterVec, label: &str, total: u64| {
            let counter = counters.with_label_values(&[label]);
            counter.inc_by(total.saturating_sub(counter.get()));
        };
        for (reason, total) in RestartReason::ALL.into_iter().zip(report.restarts) {
            level(&self.restarts, reason.name(), total);
        }
        for (outcome, total) in ["wasted", "used"].into_iter().zip(report.early_decodes) {
            level(&self.early_decodes, outcome, total);
        }
        self.confined.with_label_values(&["landlock"]).set(report.landlock.into());
        self.confined.with_label_values(&["seccomp"]).set(report.seccomp.into());
        self.cpu.inc_by((report.usage.cpu.as_secs_f64() - self.cpu.get()).max(0.0));
        self.memory.set(report.usage.memory as i64);
    }
}
