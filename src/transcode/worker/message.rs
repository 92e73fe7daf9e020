//! What a worker is asked, and what it answers.
//!
//! Both ends are the same binary, so these types and those in them may change freely. A new field
//! in an [`Answer`] is a worker's word, and may need a line in `check`.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::attachment;
use crate::model::{Original, Unfit};
use crate::transcode::error::TranscodeError;
use crate::transcode::job::{Estimate, Job, Transcoded};
use crate::wire::portable;

/// The most characters of a worker's text that reach the log.
const MOST_TEXT: usize = 300;

/// The first three read no pixel, and so are quick.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Judge the first bytes of a file by the limits.
    Judge(#[serde(with = "attachment")] Bytes),
    /// Describe a whole file from its header.
    Describe(#[serde(with = "attachment")] Bytes),
    /// Say what a job will take.
    Plan(Job),
    /// Describe a whole file from its pixels.
    Analyse(#[serde(with = "attachment")] Bytes),
    Make(Job),
}

/// Each variant answers the request in the same place.
#[derive(Debug, Serialize, Deserialize)]
pub enum Answer {
    /// It is within the limits so far. With `is_final`, no later byte can change that.
    Judged {
        is_final: bool,
    },
    /// There is an estimate for the analysis if the header leaves something open.
    Described(#[serde(with = "portable::original")] Original, Option<Estimate>),
    Planned(Estimate),
    Analysed(#[serde(with = "portable::original")] Original),
    Made(Transcoded),
}

/// A [`TranscodeError`] as it leaves a worker.
#[derive(Debug, Serialize, Deserialize)]
pub struct Refusal {
    #[serde(with = "portable::unfit")]
    reason: Unfit,
    text: String,
}

pub type Reply = Result<Answer, Refusal>;

impl Request {
    /// Returns the file that it is about.
    pub fn source(&self) -> &Bytes {
        match self {
            Self::Judge(source) | Self::Describe(source) | Self::Analyse(source) => source,
            Self::Plan(job) | Self::Make(job) => &job.source,
        }
    }
}

impl From<TranscodeError> for Refusal {
    fn from(error: TranscodeError) -> Self {
        Self { reason: error.reason(), text: tidy(&error.to_string()) }
    }
}

impl From<Refusal> for TranscodeError {
    fn from(Refusal { reason, text }: Refusal) -> Self {
        Self::Reported { reason, text: tidy(&text) }
    }
}

/// Makes a worker's text fit for a log line or a terminal: short, and of printable ASCII.
pub fn tidy(text: &str) -> String {
    let printable = |letter: char| if matches!(letter, ' '..='~') { letter } else { '?' };
    text.chars().take(MOST_TEXT).map(printable).collect()
}
