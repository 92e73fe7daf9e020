//! Looks after a worker that decodes JPEGs while they download.
//!
//! It is a worker beside the others, so no transcode ever waits for one that waits for an origin.
//! When anything goes wrong here, the job simply goes through the queue.

use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use super::channel::Order;
use super::handle::{Fault, WorkerProcess};
use super::supervisor::Supervisor;
use crate::transcode::job::Job;
use crate::transcode::worker::early::{EarlyTask, Event};
use crate::transcode::worker::queue::TaskQueue;
use crate::transcode::worker::task::{Batch, Task};

/// Against a longer download, decoding is too small a share to hold a worker and memory for.
const LONGEST_DOWNLOAD: Duration = Duration::from_secs(2);
/// The socket holds this many messages unread, so a slow worker never blocks its supervisor. They
/// come to about 20 MB.
const MOST_PIECES: usize = 128;
/// How long the pixels are kept for their job.
const OFFER_TIME: Duration = Duration::from_millis(250);

/// Decodes one download, and does its job if that comes. `pixels` is the transcodes' queue.
pub fn run(supervisor: &mut Supervisor, task: EarlyTask, pixels: &TaskQueue<Task>) {
    let EarlyTask { job, estimate, events, offer } = task;
    let Some(mut turn) = pixels.lend(estimate) else { return };
    let (start, mut has_ended) = (job.source.clone(), false);
    let is_decoded = supervisor.exchange(&start, estimate.time, |process| {
        has_ended = feed(process, job, &events)?;
        Ok(())
    });
    let claim = (is_decoded == Some(true) && has_ended && offer.is_whole())
        .then(|| events.recv_timeout(OFFER_TIME));
    // A claim that has been sent but not taken is dropped here, which sends its job to the queue.
    drop((offer, events));
    if let Some(Ok(Event::Claim(task))) = claim {
        supervisor.status().count_early_decode(true);
        turn.begin();
        supervisor.run(Batch::new(vec![*task], turn));
    } else {
        supervisor.rest();
        supervisor.status().count_early_decode(false);
    }
}

/// Passes the pieces on as they come. Returns whether the fetch ended them, and not a limit.
fn feed(process: &mut WorkerProcess, job: Job, events: &Receiver<Event>) -> Result<bool, Fault> {
    let (deadline, mut has_ended) = (Instant::now() + LONGEST_DOWNLOAD, false);
    process.order(&Order::DecodeEarly(job))?;
    for _ in 0..MOST_PIECES {
        match events.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Ok(Event::Piece(piece)) => process.add(&Order::Piece(piece))?,
            other => {
                has_ended = matches!(other, Ok(Event::End));
                break;
            }
        }
    }
    process.add(&Order::End)?;
    Ok(has_ended)
}
