//! Why a picture could not be read or written.
//!
//! [`TranscodeError`] is the precise cause, for the log and `rendition explain`. It may quote a
//! codec library, so visitors and other nodes are told only the [`Unfit`] that it belongs to.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use thiserror::Error;

use crate::model::units::Span;
use crate::model::{Format, Size, Unfit};

pub type Result<T, E = TranscodeError> = std::result::Result<T, E>;

/// How a job ends when it has no result. It is cheap to clone, since requests share jobs.
#[derive(Clone, Debug, Error, PartialEq, Eq)]
pub enum Failure {
    /// The queue is full, the job waited too long, or its worker was lost through no fault of the
    /// file's. The same job may succeed later.
    #[error("no transcoding worker is free")]
    Busy,
    /// The same job will always fail. `reason` is the class of `cause`.
    #[error("{reason}: {cause}")]
    Unfit { reason: Unfit, cause: Arc<TranscodeError> },
}

/// The cause of a failure. Its text is a clause that can follow the picture's name in a log line.
#[derive(Clone, Debug, Error, PartialEq, Eq)]
pub enum TranscodeError {
    #[error("the file, or a part of it, ends too soon")]
    Truncated,
    /// The file breaks a rule of its format. The text is a clause that says which.
    #[error("{0}")]
    Malformed(&'static str),
    /// The file or the job is valid, but we cannot do it. The text names the feature.
    #[error("{0} is not supported")]
    Unsupported(&'static str),
    #[error("{library} cannot decode it: {message}")]
    Decoder { library: &'static str, message: String },
    #[error("{library} does not support it: {message}")]
    Refused { library: &'static str, message: String },
    #[error("the codec panicked: {0}")]
    Panicked(String),
    #[error("its worker crashed: {0}")]
    Crashed(String),
    #[error("it takes longer than {}", Span(*.0))]
    TooSlow(Duration),
    #[error("its worker took more than {limit} bytes of memory")]
    WorkerMemory { limit: u64 },
    /// Any of the others, as the node hears of it from a worker.
    #[error("{text}")]
    Reported { reason: Unfit, text: String },
    #[error("it has {found} frames or more, and the limit is {limit}")]
    TooManyFrames { found: u32, limit: u32 },
    #[error("it has {found} pixels or more, and the limit is {limit}")]
    TooManyPixels { found: u64, limit: u64 },
    #[error("decoding it takes {needed} bytes of memory, and the limit is {limit}")]
    SourceMemory { needed: u64, limit: u64 },
    #[error("the result has {found} pixels, and the limit is {limit}")]
    OutputPixels { found: u64, limit: u64 },
    #[error("making the result takes {needed} bytes of memory, and the limit is {limit}")]
    OutputMemory { needed: u64, limit: u64 },
    #[error("{size} is too large for {format}")]
    OutputSides { size: Size, format: Format },
}

impl TranscodeError {
    /// Wraps the error of a library that found damage in a file. It is meant for `map_err`.
    pub(super) fn decoder<E: Display>(library: &'static str) -> impl Fn(E) -> Self {
        move |error| Self::Decoder { library, message: error.to_string() }
    }

    /// Wraps the error of a library that will not read a valid file, or write a picture.
    pub(super) fn refused<E: Display>(library: &'static str) -> impl Fn(E) -> Self {
        move |error| Self::Refused { library, message: error.to_string() }
    }

    /// The class of this error, which `Cache-Status`, the metrics and other nodes are told.
    pub fn reason(&self) -> Unfit {
        match self {
            Self::Truncated | Self::Malformed(_) | Self::Decoder { .. } => Unfit::Undecodable,
            Self::Panicked(_) | Self::Crashed(_) => Unfit::Undecodable,
            Self::TooSlow(_) => Unfit::Time,
            Self::WorkerMemory { .. } => Unfit::Pixels,
            Self::Reported { reason, .. } => *reason,
            Self::Unsupported(_) | Self::Refused { .. } => Unfit::Unsupported,
            Self::TooManyFrames { .. } => Unfit::Frames,
            Self::TooManyPixels { .. } | Self::SourceMemory { .. } => Unfit::Pixels,
            Self::OutputPixels { .. } | Self::OutputMemory { .. } | Self::OutputSides { .. } => {
                Unfit::OutputSize
            }
        }
    }
}

impl From<TranscodeError> for Failure {
    fn from(cause: TranscodeError) -> Self {
        Self::Unfit { reason: cause.reason(), cause: Arc::new(cause) }
    }
}
