//! Puts a question to every node, for the status page and `explain`. Nothing travels while nobody
//! looks.
//!
//! The question floods as a purge does, and the answers gather on the way back. Both are opaque
//! here.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use foldhash::HashMap;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

use super::neighbours::Neighbourhood;
use super::peer::Peer;
use crate::placement::NodeId;
use crate::wire::StreamMessage;

/// How long a page waits for a node that is connected but does not answer. Each hop has a little
/// less.
const TIME: Duration = Duration::from_secs(2);
const PER_HOP: Duration = Duration::from_millis(200);
const MAX_AT_ONCE: usize = 64;
/// This many surveys are remembered, so that a node with several parents answers each once.
const MAX_SEEN: usize = 1024;
/// This bounds all the answers together. A node whose answer is left out shows as silent.
const MAX_BYTES: usize = 4 << 20;

type Answers = Vec<Vec<u8>>;
/// Gives this node's answer to a question, or `None` to one that it does not know.
pub type Respondent = Box<dyn Fn(&[u8]) -> Option<Vec<u8>> + Send + Sync>;

pub struct Surveyor {
    neighbours: Arc<Neighbourhood>,
    respondent: OnceLock<Respondent>,
    /// The ids of the latest surveys, newest first.
    seen: Mutex<VecDeque<u64>>,
    /// Who waits for which peer's answers to which survey.
    waiting: Mutex<HashMap<(u64, NodeId), oneshot::Sender<Answers>>>,
    /// It has a permit for each survey that may still start. One without gets no answers.
    running: Arc<Semaphore>,
}

impl Surveyor {
    pub fn new(neighbours: Arc<Neighbourhood>) -> Self {
        let running = Arc::new(Semaphore::new(MAX_AT_ONCE));
        Self {
            neighbours,
            respondent: OnceLock::new(),
            seen: Mutex::default(),
            waiting: Mutex::default(),
            running,
        }
    }

    pub fn set_respondent(&self, respondent: Respondent) {
        self.respondent.set(respondent).ok();
    }

    /// Returns this node's answer, and then those of the others that answered in time.
    pub async fn survey(self: &Arc<Self>, question: Vec<u8>) -> Answers {
        let (answer, answered) = oneshot::channel();
        self.gather(fastrand::u64(..), question, None, TIME, |answers| drop(answer.send(answers)));
        answered.await.unwrap_or_default()
    }

    /// Answers a peer for this node and for all that lie beyond it.
    pub fn received_question(
        self: &Arc<Self>,
        from: &Arc<Peer>,
        id: u64,
        question: Vec<u8>,
        time: Duration,
    ) {
        let asker = from.clone();
        let reply = move |answers| asker.send(&StreamMessage::Surveyed { id, answers });
        self.gather(id, question, Some(from.id), time.min(TIME), reply);
    }

    /// Answers that come too late are dropped.
    pub fn received_answers(&self, from: &Peer, id: u64, answers: Answers) {
        if let Some(waiting) = self.waiting.lock().remove(&(id, from.id)) {
            waiting.send(answers).ok();
        }
    }

    /// It runs as a task, so that it clears up after itself even if the asker hangs up.
    fn gather(
        self: &Arc<Self>,
        id: u64,
        question: Vec<u8>,
        from: Option<NodeId>,
        time: Duration,
        reply: impl FnOnce(Answers) + Send + 'static,
    ) {
        let Some(permit) =
            self.running.clone().try_acquire_owned().ok().filter(|_| self.is_new(id))
        else {
            return reply(Answers::new());
        };
        let (surveyor, time) = (self.clone(), time.saturating_sub(PER_HOP));
        tokio::spawn(async move {
            // An answer may need objects that are only on disk.
            let (answering, asked) = (surveyor.clone(), question.clone());
            let own = tokio::task::spawn_blocking(move || answering.respondent.get()?(&asked));
            let own = own.await.ok().flatten();
            let onward =
                surveyor.neighbours.connected(|peer| Some(peer.id) != from && !time.is_zero());
            let message = StreamMessage::Survey { id, question, millis: time.as_millis() as u32 };
            let theirs =
                join_all(onward.iter().map(|peer| surveyor.ask(peer, id, &message, time))).await;
            let mut bytes = 0;
            let fits = |answer: &Vec<u8>| {
                bytes += answer.len();
                bytes <= MAX_BYTES
            };
            reply(own.into_iter().chain(theirs.into_iter().flatten()).take_while(fits).collect());
            drop(permit);
        });
    }

    /// Also remembers the survey.
    fn is_new(&self, id: u64) -> bool {
        let mut seen = self.seen.lock();
        let is_new = !seen.contains(&id);
        seen.truncate(MAX_SEEN - 1);
        seen.push_front(id);
        is_new
    }

    /// Returns no answers if the peer gives none in time.
    async fn ask(&self, peer: &Peer, id: u64, message: &StreamMessage, time: Duration) -> Answers {
        let (answer, answered) = oneshot::channel();
        self.waiting.lock().insert((id, peer.id), answer);
        peer.send(message);
        let answers = tokio::time::timeout(time, answered).await;
        self.waiting.lock().remove(&(id, peer.id));
        answers.ok().and_then(Result::ok).unwrap_or_default()
    }
}
