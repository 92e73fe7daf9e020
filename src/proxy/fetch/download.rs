//! A picture's body as it arrives, and what a worker can tell from the part that has.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, timeout_at};

use crate::model::Unfit;
use crate::store::Reserved;
use crate::transcode::{Judgement, Transcoder};
use crate::upstream::Body;

/// A body that is whole within this time is not judged on the way, since that would save nothing.
/// Each later pause is twice as long, up to the second figure.
const FIRST_PAUSE: Duration = Duration::from_millis(4);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// The most bytes that the first judgement looks at. Nearly every header lies within them.
const FIRST_LOOK: usize = 128 << 10;
/// Past this length, a body is judged again only when it has grown by a quarter.
const ALWAYS_JUDGED: usize = 1 << 20;

pub struct Download<'a> {
    bytes: Vec<u8>,
    rest: Body,
    /// It is `None` once there is nothing more to judge.
    judge: Option<&'a Transcoder>,
    /// The length of the part that was last judged.
    judged: usize,
    pause: Duration,
    due: Instant,
}

pub enum Progress {
    More,
    Unfit(Unfit),
    Ended,
}

impl<'a> Download<'a> {
    /// `start` has already been read from `rest`. With a `judge`, the limits apply.
    pub fn new(start: Vec<u8>, rest: Body, judge: Option<&'a Transcoder>) -> Self {
        let due = Instant::now() + FIRST_PAUSE;
        Self { bytes: start, rest, judge, judged: 0, pause: FIRST_PAUSE, due }
    }

    pub fn length(&self) -> u64 {
        self.bytes.len() as u64
    }

    /// Makes room for a body of this length.
    pub fn expect(&mut self, length: u64) {
        self.bytes.reserve_exact((length as usize).saturating_sub(self.bytes.len()));
    }

    /// Reads the next piece, or judges what has come if that is due.
    pub async fn advance(&mut self) -> io::Result<Progress> {
        let (length, judged) = (self.bytes.len(), self.judged);
        let has_news = length > if length < ALWAYS_JUDGED { judged } else { judged + judged / 4 };
        let chunk = if self.judge.is_some() && has_news {
            match timeout_at(self.due, self.rest.chunk()).await {
                Ok(chunk) => chunk,
                Err(_) => return Ok(self.judge().await.map_or(Progress::More, Progress::Unfit)),
            }
        } else {
            self.rest.chunk().await
        };
        let Some(chunk) = chunk? else { return Ok(Progress::Ended) };
        self.bytes.extend_from_slice(&chunk);
        Ok(Progress::More)
    }

    /// Returns the limit that the picture is past, if what has come shows that.
    pub async fn judge(&mut self) -> Option<Unfit> {
        let transcoder = self.judge?;
        self.judged = self.bytes.len().min(FIRST_LOOK.max(8 * self.judged));
        let judgement = transcoder.judge(Bytes::copy_from_slice(&self.bytes[..self.judged])).await;
        self.pause = (2 * self.pause).min(LONGEST_PAUSE);
        self.due = Instant::now() + self.pause;
        match judgement {
            Judgement::Unfit(unfit) => return Some(unfit),
            Judgement::Open => {}
            Judgement::Closed => self.judge = None,
        }
        None
    }

    /// Returns a body that has ended.
    pub fn into_bytes(self) -> Bytes {
        self.bytes.into_boxed_slice().into()
    }

    /// Returns the body whole again, to stream on. What has been read holds `reserved`.
    pub fn into_body(self, reserved: Option<Reserved>) -> Body {
        let start = Bytes::from(self.bytes);
        self.rest.after(match reserved {
            Some(reserved) => reserved.tie_to(start),
            None => start,
        })
    }
}
