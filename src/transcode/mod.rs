//! Reads, changes and writes pictures, in a bounded pool of confined workers.
//!
//! [`Transcoder`] is the way in. The node itself only sniffs a file's type. A `worker` reads the
//! header and judges it by the limits in `settings`. There too, `analysis` finds out what a new
//! original is like, and `pipeline` makes a version of it:
//!
//! 1. `codec` decodes the source. It has a module for each format, and one table of them.
//! 2. `ops` changes the pixels. It has a file for each operation, and one `match` over them.
//!    `steps` lists the ones that a recipe needs, and `framing` finds the part that it shows.
//! 3. `codec` encodes the result. For a `graphic` or an `animation` it may be asked several times,
//!    until the result is no heavier than the source, and `lighten` does so for a number of bytes.
//!    So does `search`, for a score. A `description` takes the place of this step.
//!
//! The other files hold what those share: `raster` and `palette` for pixels, `metadata` for what a
//! file says about them, `job` and `error` for what goes in and comes out, `scratch` for a reused
//! buffer and `cores` for a large job's threads. `samples` paints the demo's pictures.

mod analysis;
mod animation;
mod codec;
mod cores;
mod description;
mod error;
mod framing;
mod graphic;
mod job;
mod lighten;
mod metadata;
mod ops;
mod palette;
mod pipeline;
mod raster;
mod samples;
mod scratch;
mod search;
mod settings;
mod steps;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
pub mod tests;
mod worker;

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;

pub use self::codec::common::Sniff;
pub use self::codec::{codecs, sniff, sniff_with_svg};
pub use self::error::{Failure, TranscodeError};
pub use self::job::{Attachments, Effort, Interest, Job, Transcoded, Urgency};
pub use self::samples::samples;
pub use self::settings::{PictureLimits, TranscodeSettings};
use self::worker::early::END_OF_IMAGE;
pub use self::worker::early::EarlyDecode;
use self::worker::message::{Answer, Request};
use self::worker::pool::WorkerPool;
#[cfg(target_os = "linux")]
pub use self::worker::process::child::run as run_worker;
pub use self::worker::status::{RestartReason, WorkerReport};
use crate::model::{Original, Unfit, Version};

/// The pool of workers, which end when it is dropped.
///
/// Dropping the future of a job that has not started withdraws the job.
pub struct Transcoder {
    settings: TranscodeSettings,
    pool: WorkerPool,
    /// The visitors' jobs that are being planned, and so are about to be queued.
    planning: AtomicUsize,
}

/// What the first bytes of a file show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Judgement {
    Unfit(Unfit),
    /// It is within the limits so far.
    Open,
    /// Judging more of it would tell nothing new.
    Closed,
}

impl Transcoder {
    /// Starts the workers.
    pub fn new(settings: TranscodeSettings) -> io::Result<Self> {
        Ok(Self { settings, pool: WorkerPool::start(settings)?, planning: AtomicUsize::new(0) })
    }

    /// Finds the limit that a file is past, as soon as its first bytes show it.
    pub async fn judge(&self, prefix: Bytes) -> Judgement {
        match self.pool.read(Request::Judge(prefix)).await {
            Ok(Answer::Judged { is_final: false }) => Judgement::Open,
            Err(Failure::Unfit { reason: reason @ (Unfit::Pixels | Unfit::Frames), .. }) => {
                Judgement::Unfit(reason)
            }
            _ => Judgement::Closed,
        }
    }

    /// Describes a whole file. It is decoded only if its header leaves something open.
    pub async fn inspect(&self, bytes: Bytes) -> Result<Original, Failure> {
        let Answer::Described(original, analysis) =
            self.pool.read(Request::Describe(bytes.clone())).await?
        else {
            return Err(Failure::Busy);
        };
        let Some(estimate) = analysis else { return Ok(original) };
        self.settings.admit_decoding(estimate.memory)?;
        let request = Request::Analyse(bytes);
        match self.pool.run(request, estimate, Urgency::Visitor, Interest::default()).await? {
            Answer::Analysed(original) => Ok(original),
            _ => Err(Failure::Busy),
        }
    }

    /// Makes a version. The result is in the format of `job.to`, and exactly the size of its
    /// canvas. Once `interest` is gone, the job yields to any that somebody waits for.
    pub async fn make_while(&self, job: Job, interest: Interest) -> Result<Transcoded, Failure> {
        let urgency = job.urgency;
        let planning = (urgency == Urgency::Visitor).then(|| Counted::new(&self.planning));
        let Answer::Planned(estimate) = self.pool.read(Request::Plan(job.clone())).await? else {
            return Err(Failure::Busy);
        };
        self.settings.admit_job(estimate.memory)?;
        drop(planning);
        match self.pool.run(Request::Make(job), estimate, urgency, interest).await? {
            Answer::Made(made) => Ok(made),
            _ => Err(Failure::Busy),
        }
    }

    /// Starts to decode a JPEG of which only `start` has come, for the version that `foresee`
    /// picks, if there is time to spare for that. A later job for that version finds the pixels by
    /// itself.
    pub async fn decode_early(
        &self,
        start: &[u8],
        foresee: impl FnOnce(&Original) -> Option<Version>,
    ) -> Option<EarlyDecode> {
        self.pool.can_decode_early().then_some(())?;
        let source = Bytes::from([start, END_OF_IMAGE].concat());
        let Ok(Answer::Described(original, None)) =
            self.pool.read(Request::Describe(source.clone())).await
        else {
            return None;
        };
        let to = foresee(&original).filter(|to| matches!(to, Version::Made(_)))?;
        let job = Job::new(source, original, Version::Original, to);
        let Ok(Answer::Planned(estimate)) = self.pool.read(Request::Plan(job.clone())).await else {
            return None;
        };
        self.pool.decode_early(job, estimate)
    }

    /// Returns the expected wait before a new visitor's job starts.
    pub fn backlog(&self) -> Duration {
        self.pool.pixels.backlog()
    }

    /// Returns the visitors' jobs that wait for each worker, if several are waiting.
    pub fn crowd(&self) -> Option<f32> {
        let waiting = self.pool.pixels.waiting_visitors(self.planning.load(Relaxed));
        (waiting > 1).then(|| waiting as f32 / self.settings.threads.max(1) as f32)
    }

    /// Returns whether no visitor's job is queued or running.
    pub fn is_idle(&self) -> bool {
        self.planning.load(Relaxed) == 0 && self.pool.pixels.is_idle()
    }

    /// Returns the number of jobs that wait for a worker.
    pub fn queued(&self) -> usize {
        self.pool.pixels.queued()
    }

    pub fn workers(&self) -> WorkerReport {
        self.pool.report()
    }
}

/// Adds one to a count for as long as it lives.
struct Counted<'a>(&'a AtomicUsize);

impl<'a> Counted<'a> {
    fn new(count: &'a AtomicUsize) -> Self {
        count.fetch_add(1, Relaxed);
        Self(count)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}
