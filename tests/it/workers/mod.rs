//! The worker processes: what they cannot do, and what a visitor sees when they fail.

mod confinement;
mod downloads;
mod failures;

use std::fs;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::*;

/// Returns the node's children.
fn workers(node: &Node) -> Vec<Pid> {
    let threads = fs::read_dir(format!("/proc/{}/task", node.pid())).unwrap().flatten();
    let lists =
        threads.filter_map(|thread| fs::read_to_string(thread.path().join("children")).ok());
    let ids = |list: String| -> Vec<_> {
        list.split_whitespace().filter_map(|id| Pid::from_raw(id.parse().ok()?)).collect()
    };
    lists.flat_map(ids).collect()
}

/// Returns a field of proc_pid_status(5), or nothing if the process is gone.
fn status(pid: Pid, field: &str) -> String {
    let text = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    let value = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    value.unwrap_or_default().trim().to_owned()
}

/// Returns whether a thread of the worker is on a core or waiting for one, once it is confined.
fn is_working(pid: Pid) -> bool {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    let ids =
        threads.filter_map(|thread| Pid::from_raw(thread.file_name().to_str()?.parse().ok()?));
    ids.filter(|&id| id != pid).any(|id| status(id, "State").starts_with('R'))
}

/// Returns a worker at the visitors' priority that is in the middle of a job.
fn busy_worker(node: &Node) -> Option<Pid> {
    let niceness = |pid| rustix::process::getpriority_process(Some(pid)).ok();
    let own = niceness(node.pid());
    workers(node).into_iter().find(|&pid| is_working(pid) && niceness(pid) > own)
}

fn restarts(node: &Node, reason: &str) -> usize {
    node.metric(&format!("worker_restarts_total{{reason=\"{reason}\"}}")) as usize
}

fn signal(pid: Pid, signal: Signal) -> bool {
    kill_process(pid, signal).is_ok()
}
