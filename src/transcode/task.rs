//! What the pool's workers do.

use std::time::Duration;

use bytes::Bytes;
use tokio::sync::oneshot;

use super::Made;
use super::container::Header;
use super::content::{self, Content};
use super::pipeline::{Decodes, Order};
use crate::model::Unfit;

pub type Reply<T> = oneshot::Sender<Result<T, Unfit>>;

pub enum Task {
    Survey { source: Bytes, header: Header, reply: Reply<Content> },
    Make { order: Order, reply: Reply<Made> },
}

/// Runs tasks that have one source. `finish` is called before the last reply, so that whoever gets that
/// reply finds the worker free.
pub fn run(tasks: Vec<Task>, finish: &mut dyn FnMut()) {
    let mut decodes = Decodes::shared_by(tasks.iter().filter_map(|task| match task {
        Task::Make { order, .. } => Some(order),
        Task::Survey { .. } => None,
    }));
    let mut tasks = tasks.into_iter().peekable();
    while let Some(task) = tasks.next() {
        let mut done = || {
            if tasks.peek().is_none() {
                finish();
            }
        };
        // A send fails only when nobody waits for it any more.
        match task {
            Task::Survey { source, header, reply } => {
                let content = content::survey(&source, &header);
                done();
                let _ = reply.send(content);
            }
            Task::Make { order, reply } => {
                let start = cpu_time();
                let bytes = order.make(&mut decodes);
                let busy = cpu_time().saturating_sub(start);
                done();
                let _ = reply.send(bytes.map(|bytes| Made { bytes, busy }));
            }
        }
    }
}

fn cpu_time() -> Duration {
    rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}
