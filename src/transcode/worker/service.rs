//! What a worker does to answer a request. Every parser of pictures is reached through this file.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use bytes::Bytes;
use rustix::time::{ClockId, clock_gettime};

use super::early::END_OF_IMAGE;
use super::message::{Answer, Reply, Request};
use crate::model::{Format, Lead, Original};
use crate::transcode::analysis::{self, Analysis};
use crate::transcode::codec;
use crate::transcode::codec::common::ImageHeader;
use crate::transcode::cores;
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::job::{Job, Transcoded};
use crate::transcode::pipeline::{DecodeCache, Pipeline};
use crate::transcode::settings::TranscodeSettings;

/// A worker's stack is this large because libaom keeps large arrays on it.
pub const STACK: usize = 8 << 20;

pub struct Service {
    pub settings: TranscodeSettings,
    /// The clock that counts this worker's CPU time and no other's.
    pub clock: ClockId,
}

/// A source that was decoded while it arrived, and the CPU time that this took.
pub struct EarlyPixels(DecodeCache, Duration);

impl Service {
    /// Answers requests that have one source, each as soon as it is done. `early` must be of that
    /// source.
    pub fn answer(
        &self,
        requests: &[Request],
        early: Option<EarlyPixels>,
        mut reply: impl FnMut(Reply),
    ) {
        let plan = |request: &Request| match request {
            Request::Plan(job) | Request::Make(job) => Some(guarded(|| self.plan(job))),
            Request::Judge(_) | Request::Describe(_) | Request::Analyse(_) => None,
        };
        let pipelines: Vec<_> = requests.iter().map(plan).collect();
        let mut cache = DecodeCache::shared_by(pipelines.iter().flatten().flatten());
        // The cost model is to learn what a transcode costs, whenever its parts are done.
        let mut spent = Duration::ZERO;
        if let Some(EarlyPixels(earlier, time)) = early {
            cache.inherit(earlier);
            spent = time;
        }
        for (request, pipeline) in requests.iter().zip(&pipelines) {
            let pipeline =
                || pipeline.as_ref().expect("it has a job").as_ref().map_err(Clone::clone);
            let answer = guarded(|| match request {
                Request::Judge(prefix) => self.judge(prefix),
                Request::Describe(source) => self.describe(source),
                Request::Plan(_) => Ok(Answer::Planned(pipeline()?.estimate())),
                Request::Analyse(source) => self.analyse(source),
                Request::Make(_) => self.make(pipeline()?, &mut cache, std::mem::take(&mut spent)),
            });
            reply(answer.map_err(Into::into));
        }
    }

    /// Decodes a JPEG whose first bytes are the job's source, and whose `rest` may keep it waiting.
    pub fn decode_early(
        &self,
        job: &Job,
        rest: &mut dyn Iterator<Item = Bytes>,
    ) -> Option<EarlyPixels> {
        let (began, start) = (self.cpu_time(), job.source.strip_suffix(END_OF_IMAGE)?);
        let cache = guarded(|| DecodeCache::while_arriving(&self.plan(job)?, start, rest)).ok()?;
        Some(EarlyPixels(cache, self.cpu_time().saturating_sub(began)))
    }

    fn judge(&self, prefix: &[u8]) -> Result<Answer> {
        let Some(header) = codec::read_header(prefix) else {
            return Ok(Answer::Judged { is_final: false });
        };
        self.settings.limits.admit_source(&header)?;
        // In the other formats, more frames may follow.
        Ok(Answer::Judged { is_final: header.format == Format::Jpeg && header.coded.pixels() > 0 })
    }

    fn describe(&self, source: &[u8]) -> Result<Answer> {
        let header = self.header(source)?;
        let original = header.to_original(source);
        if !original.is_sound() {
            return Err(TranscodeError::Unsupported("a side of this length"));
        }
        let estimate = analysis::is_needed(&header).then(|| analysis::estimate(&header));
        Ok(Answer::Described(original, estimate))
    }

    fn analyse(&self, source: &[u8]) -> Result<Answer> {
        let header = self.header(source)?;
        let Analysis { alpha, graphic } = analysis::analyse(source, &header)?;
        Ok(Answer::Analysed(Original { alpha, graphic, ..header.to_original(source) }))
    }

    /// Limits and buffer sizes come from the bytes alone, since `job.original` may be a peer's word.
    fn plan(&self, job: &Job) -> Result<Pipeline> {
        Pipeline::new(job.clone(), self.header(&job.source)?, &self.settings)
    }

    fn make(
        &self,
        pipeline: &Pipeline,
        cache: &mut DecodeCache,
        spent: Duration,
    ) -> Result<Answer> {
        let start = self.cpu_time().saturating_sub(spent);
        let (bytes, lead) = cores::grant(pipeline.threads(), || pipeline.run(cache))?;
        Ok(Answer::Made(Transcoded {
            bytes,
            lead: lead.map(Lead::points),
            busy: self.cpu_time().saturating_sub(start),
        }))
    }

    /// Reads the header of a file that we can and may decode.
    fn header(&self, bytes: &[u8]) -> Result<ImageHeader> {
        let mut header =
            codec::read_header(bytes).ok_or(TranscodeError::Unsupported("the file's format"))?;
        // A limit comes before damage, so that `judge` and `describe` give one reason for one file.
        self.settings.limits.admit_source(&header)?;
        header.error.take().map_or(Ok(header), Err)
    }

    fn cpu_time(&self) -> Duration {
        clock_gettime(self.clock).try_into().unwrap_or_default()
    }
}

/// Lets a panic cost only the request in which it happens.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
        Err(TranscodeError::Panicked(text.to_owned()))
    })
}
