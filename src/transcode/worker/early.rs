//! Decodes a JPEG while it downloads. This is the fetch's side, and `process::early` the worker's.
//!
//! A fetch feeds pieces to a worker that does nothing else. Once the file is whole, the worker offers
//! its pixels for a moment, and the job that was foreseen goes to it in place of the queue. That job
//! is planned and checked from the whole file like any other, so a body that is cut short, or a
//! guess that was wrong, costs only the decoding.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::message::Request;
use super::queue::Queued;
use super::task::Task;
use crate::model::Version;
use crate::transcode::job::{Estimate, Job};

/// The marker that ends a JPEG. With it, a file's first bytes read as a whole file.
pub const END_OF_IMAGE: &[u8] = b"\xff\xd9";
/// A piece has at least this many bytes, and this share of those before it. That keeps both the
/// messages and what is left to decode after the last byte few.
const LEAST_PIECE: usize = 32 << 10;
const PIECE_SHARE: usize = 32;

/// A decode that waits for a worker.
pub struct EarlyTask {
    /// The job that is foreseen. Its source is the file's first bytes and [`END_OF_IMAGE`].
    pub job: Job,
    pub estimate: Estimate,
    pub events: Receiver<Event>,
    /// The offer stands for as long as this is held.
    pub offer: Arc<Offer>,
}

pub enum Event {
    Piece(Bytes),
    /// No piece follows, whether or not the file is whole.
    End,
    Claim(Box<Task>),
}

/// Which job a worker has the pixels for.
pub struct Offer {
    to: Version,
    memory: u64,
    seed: u64,
    /// The length and the hash of the file, once it is whole.
    file: OnceLock<(usize, u64)>,
    events: Sender<Event>,
}

/// The fetch's end of a decode. Dropping it before [`Self::finish`] gives the decode up.
pub struct EarlyDecode {
    offer: Weak<Offer>,
    fed: usize,
}

/// The decodes that are under way.
#[derive(Default)]
pub struct Offers(Mutex<Vec<Weak<Offer>>>);

impl Offers {
    pub fn open(&self, job: Job, estimate: Estimate) -> (EarlyDecode, EarlyTask) {
        let (sender, events) = mpsc::channel();
        let offer = Arc::new(Offer {
            to: job.to,
            memory: estimate.memory,
            seed: fastrand::u64(..),
            file: OnceLock::new(),
            events: sender,
        });
        let mut offers = self.0.lock();
        offers.retain(|offer| offer.strong_count() > 0);
        offers.push(Arc::downgrade(&offer));
        let fed = job.source.len() - END_OF_IMAGE.len();
        (
            EarlyDecode { offer: Arc::downgrade(&offer), fed },
            EarlyTask { job, estimate, events, offer },
        )
    }

    /// Withdraws the offer that suits a request, and returns where to send its task.
    pub fn claim(&self, request: &Request, estimate: Estimate) -> Option<Sender<Event>> {
        let Request::Make(Job { source, to, .. }) = request else { return None };
        let suits = |offer: Arc<Offer>| {
            offer.to == *to
                && estimate.memory <= offer.memory
                && offer.file.get().is_some_and(|&(length, hash)| {
                    length == source.len() && hash == xxh3_64_with_seed(source, offer.seed)
                })
        };
        let mut offers = self.0.lock();
        let index = offers.iter().position(|offer| offer.upgrade().is_some_and(suits))?;
        Some(offers.swap_remove(index).upgrade()?.events.clone())
    }
}

impl Offer {
    pub fn is_whole(&self) -> bool {
        self.file.get().is_some()
    }
}

impl EarlyDecode {
    /// Passes on what is new in `body`, which is all that has come, if that is enough for a piece.
    pub fn feed(&mut self, body: &[u8]) {
        if body.len() - self.fed >= LEAST_PIECE.max(self.fed / PIECE_SHARE) {
            self.send_rest(body);
        }
    }

    /// Passes on the rest of a body that has ended as it should.
    pub fn finish(mut self, body: &[u8]) {
        self.send_rest(body);
        if let Some(offer) = self.offer.upgrade() {
            offer.file.get_or_init(|| (body.len(), xxh3_64_with_seed(body, offer.seed)));
        }
    }

    fn send_rest(&mut self, body: &[u8]) {
        if let Some(offer) = self.offer.upgrade().filter(|_| body.len() > self.fed) {
            offer.events.send(Event::Piece(Bytes::copy_from_slice(&body[self.fed..]))).ok();
        }
        self.fed = body.len();
    }
}

impl Drop for EarlyDecode {
    fn drop(&mut self) {
        if let Some(offer) = self.offer.upgrade() {
            offer.events.send(Event::End).ok();
        }
    }
}

/// Its own queue only counts workers. Its memory is borrowed from the transcodes' queue.
impl Queued for EarlyTask {
    fn estimate(&self) -> Estimate {
        Estimate { memory: 0, time: Duration::ZERO }
    }

    fn shares_source_with(&self, _: &Self) -> bool {
        false
    }

    fn is_awaited(&self) -> bool {
        true
    }
}
