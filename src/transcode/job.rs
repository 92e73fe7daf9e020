//! What the transcoder is asked to make, and what it gives back.
//!
//! These types cross to and from a worker process, so a field has to be one that serde can carry.
//! A file's bytes go as an `attachment`, and a value of the model in its `portable` form.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::worker::attachment;
use crate::model::{Operation, Original, Version};
use crate::wire::portable;

/// A request to make one version of a picture from another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    #[serde(with = "attachment")]
    pub source: Bytes,
    #[serde(with = "portable::original")]
    pub original: Original,
    /// The version that `source` is.
    #[serde(with = "portable::version")]
    pub from: Version,
    #[serde(with = "portable::version")]
    pub to: Version,
    pub effort: Effort,
    pub urgency: Urgency,
    /// The quality that should reach the recipe's score, if a search has shown a better one than the
    /// recipe names.
    pub quality: Option<u8>,
    /// The threads that it may use. The queue raises this for a large job when workers are idle.
    pub threads: usize,
    pub attachments: Attachments,
}

/// What an abridged recipe lacks. Only the request for it has these.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Attachments {
    /// Every operation, the resize among them.
    #[serde(with = "portable::operations")]
    pub operations: Vec<Operation>,
    /// The watermark's file.
    #[serde(with = "attachment")]
    pub watermark: Option<Bytes>,
}

/// How much CPU an encoder may spend.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Effort {
    Fast,
    /// Gives fewer bytes for the same picture, at several times the CPU.
    Tight,
}

/// Who waits for a job, which decides its queue and its worker's priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Urgency {
    Visitor,
    Background,
}

/// Tells whether anyone still waits for a job. By default, whoever holds the job's future does.
#[derive(Clone, Default)]
pub struct Interest(Option<Arc<dyn Fn() -> bool + Send + Sync>>);

/// What a job will take.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Estimate {
    /// The bytes that it holds at its peak.
    pub memory: u64,
    /// Its time on a typical core. The queue learns how this machine compares.
    pub time: Duration,
}

/// The result of a [`Job`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Transcoded {
    /// The file. It has no spare capacity, so its length is what it costs a cache.
    #[serde(with = "attachment")]
    pub bytes: Bytes,
    /// The worker's CPU time, without queueing.
    pub busy: Duration,
    /// After a search for a score, the points by which the picture leads a typical photo.
    pub lead: Option<i8>,
}

impl Job {
    /// Returns a visitor's job at the usual effort.
    pub fn new(source: Bytes, original: Original, from: Version, to: Version) -> Self {
        Self {
            source,
            original,
            from,
            to,
            effort: Effort::Fast,
            urgency: Urgency::Visitor,
            quality: None,
            threads: 1,
            attachments: Attachments::default(),
        }
    }
}

impl Interest {
    /// `remains` is called often and under a lock, so it must be quick.
    pub fn new(remains: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(remains)))
    }

    pub(super) fn remains(&self) -> bool {
        self.0.as_ref().is_none_or(|remains| remains())
    }
}

impl Urgency {
    /// Returns how long a job may wait to start.
    pub(super) fn queue_timeout(self) -> Duration {
        match self {
            Self::Visitor => Duration::from_secs(15),
            Self::Background => Duration::from_secs(60),
        }
    }
}
