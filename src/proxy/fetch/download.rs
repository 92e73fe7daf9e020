//! A picture's body as it arrives, and what a worker can tell from the part that has: whether it
//! is past a limit, and for a JPEG its pixels.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, timeout_at};

use crate::model::{Original, Unfit, Version};
use crate::store::Reserved;
use crate::transcode::{EarlyDecode, Judgement, Transcoder};
use crate::upstream::Body;

/// A body that is whole within this time is not judged on the way, since that would save nothing.
/// Each later pause is twice as long, up to the second figure.
const FIRST_PAUSE: Duration = Duration::from_millis(4);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// The most bytes that the first judgement looks at. Nearly every header lies within them.
const FIRST_LOOK: usize = 128 << 10;
/// Past this length, a body is judged again only when it has grown by a quarter.
const ALWAYS_JUDGED: usize = 1 << 20;
/// Decoding may start when this many bytes have come. The second chance is for a file with much
/// metadata. The lengths are fixed so that a file whose start crashes a worker is known again.
const DECODING_STARTS: [usize; 2] = [128 << 10, 512 << 10];
/// It starts only if the rest is expected to take this long, since it costs a little CPU.
const LEAST_WAIT: Duration = Duration::from_millis(10);

/// Picks the version that will be made of an original, if any.
pub type Foresight<'a> = &'a (dyn Fn(&Original) -> Option<Version> + Sync);

pub struct Download<'a> {
    bytes: Vec<u8>,
    rest: Body,
    /// It is `None` once there is nothing more to judge.
    judge: Option<&'a Transcoder>,
    /// The length of the part that was last judged.
    judged: usize,
    pause: Duration,
    due: Instant,
    began: Instant,
    /// Those of [`DECODING_STARTS`] that are still to be tried.
    starts: &'static [usize],
    decode: Option<EarlyDecode>,
}

pub enum Progress {
    More,
    Unfit(Unfit),
    Ended,
}

impl<'a> Download<'a> {
    /// `start` has already been read from `rest`. With a `judge`, the limits apply.
    pub fn new(start: Vec<u8>, rest: Body, judge: Option<&'a Transcoder>) -> Self {
        let began = Instant::now();
        Self {
            bytes: start,
            rest,
            judge,
            judged: 0,
            pause: FIRST_PAUSE,
            due: began + FIRST_PAUSE,
            began,
            starts: &DECODING_STARTS,
            decode: None,
        }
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

    /// Has a worker decode what has come of a JPEG of `length`, if its link is slow enough.
    pub async fn decode(
        &mut self,
        transcoder: &Transcoder,
        length: Option<u64>,
        foresee: Foresight<'_>,
    ) {
        let (received, elapsed) = (self.length(), self.began.elapsed());
        if let [start, later @ ..] = self.starts
            && let Some(start) = self.bytes.get(..*start)
        {
            // A body of unknown length is taken to be half done.
            let left = length.map_or(received, |length| length.saturating_sub(received));
            if elapsed >= FIRST_PAUSE
                && elapsed.mul_f64(left as f64 / received as f64) >= LEAST_WAIT
            {
                self.decode = transcoder.decode_early(start, foresee).await;
                self.starts = if self.decode.is_some() { &[] } else { later };
            }
        }
        if let Some(decode) = &mut self.decode {
            decode.feed(&self.bytes);
        }
    }

    /// Returns a body that has ended as it should.
    pub fn into_bytes(self) -> Bytes {
        if let Some(decode) = self.decode {
            decode.finish(&self.bytes);
        }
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
