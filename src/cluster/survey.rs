//! Puts a question to every node, for the status page and `explain`. Nothing travels while nobody looks.
//!
//! The question floods as a purge does, and the answers gather on the way back. Both are opaque here.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use foldhash::HashMap;
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{Semaphore, oneshot};

use super::Cluster;
use super::message::Message;
use super::peer::Peer;
use crate::model::Share;
use crate::placement::NodeId;
use crate::upstream::Parent;

/// How long a page waits for a node that is connected but does not answer. Each hop has a little less.
const TIME: Duration = Duration::from_secs(2);
const PER_HOP: Duration = Duration::from_millis(200);
const MAX_AT_ONCE: usize = 64;
/// Surveys remembered, so that a node with several parents answers each once.
const MAX_SEEN: usize = 1024;
/// Of all the answers together. A node whose answer is left out shows as silent.
const MAX_BYTES: usize = 4 << 20;

pub type Answers = Vec<Vec<u8>>;
type Respondent = Box<dyn Fn(&[u8]) -> Option<Vec<u8>> + Send + Sync>;

pub struct Surveys {
    respondent: OnceLock<Respondent>,
    seen: Mutex<VecDeque<u64>>,
    waiting: Mutex<HashMap<(u64, NodeId), oneshot::Sender<Answers>>>,
    turns: Arc<Semaphore>,
}

impl Default for Surveys {
    fn default() -> Self {
        let turns = Arc::new(Semaphore::new(MAX_AT_ONCE));
        Self { respondent: OnceLock::new(), seen: Mutex::default(), waiting: Mutex::default(), turns }
    }
}

/// A node as it names itself, or as the one next to it knows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Member {
    /// `None` without a stream to it.
    pub id: Option<NodeId>,
    pub name: String,
    /// Requests to it fail.
    pub is_down: bool,
}

impl Cluster {
    pub fn answer_surveys(&self, respondent: Respondent) {
        self.surveys.respondent.set(respondent).ok();
    }

    /// This node's answer, and then those of the others that answered in time.
    pub async fn survey(self: &Arc<Self>, question: Vec<u8>) -> Answers {
        let (answer, answered) = oneshot::channel();
        self.gather(fastrand::u64(..), question, None, TIME, |answers| drop(answer.send(answers)));
        answered.await.unwrap_or_default()
    }

    pub fn itself(&self) -> Member {
        Member { id: Some(self.id), name: self.name.clone(), is_down: false }
    }

    /// With a `share`, the parent that takes it comes first.
    pub fn parent_members(&self, share: Option<Share>) -> Vec<Member> {
        let mut parents = self.parents.lock().clone();
        parents.sort_by_cached_key(|parent| std::cmp::Reverse(share.map(|share| parent.rank(share))));
        let member = |parent: &Arc<Parent>| match self
            .connected(|peer| peer.parent().is_some_and(|its| its.address == parent.address))
            .first()
        {
            Some(peer) => peer.member(),
            None => Member { id: None, name: self.roster.parent(&parent.address), is_down: !parent.is_up() },
        };
        parents.iter().map(member).collect()
    }

    pub fn child_members(&self) -> Vec<Member> {
        let absent = self.absent_children().into_iter().map(|name| Member { id: None, name, is_down: false });
        self.connected(|peer| peer.parent().is_none()).iter().map(|peer| peer.member()).chain(absent).collect()
    }

    pub(super) fn surveyed_by(self: &Arc<Self>, peer: &Arc<Peer>, id: u64, question: Vec<u8>, millis: u32) {
        let (asker, time) = (peer.clone(), Duration::from_millis(millis.into()).min(TIME));
        self.gather(id, question, Some(peer.id), time, move |answers| asker.send(&Message::Surveyed { id, answers }));
    }

    pub(super) fn answered_by(&self, peer: &Peer, id: u64, answers: Answers) {
        drop(self.surveys.waiting.lock().remove(&(id, peer.id)).map(|waiting| waiting.send(answers)));
    }

    /// As a task, so that it clears up after itself even if the asker hangs up.
    fn gather(
        self: &Arc<Self>,
        id: u64,
        question: Vec<u8>,
        from: Option<NodeId>,
        time: Duration,
        reply: impl FnOnce(Answers) + Send + 'static,
    ) {
        let Some(turn) = self.surveys.turns.clone().try_acquire_owned().ok().filter(|_| self.surveys.is_new(id)) else {
            return reply(Answers::new());
        };
        let (cluster, time) = (self.clone(), time.saturating_sub(PER_HOP));
        tokio::spawn(async move {
            let own = cluster.surveys.respondent.get().and_then(|respond| respond(&question));
            let onward = cluster.connected(|peer| Some(peer.id) != from && !time.is_zero());
            let message = Message::Survey { id, question, millis: time.as_millis() as u32 };
            let theirs = join_all(onward.iter().map(|peer| cluster.surveys.ask(peer, id, &message, time))).await;
            let mut bytes = 0;
            let fits = |answer: &Vec<u8>| {
                bytes += answer.len();
                bytes <= MAX_BYTES
            };
            reply(own.into_iter().chain(theirs.into_iter().flatten()).take_while(fits).collect());
            drop(turn);
        });
    }
}

impl Surveys {
    fn is_new(&self, id: u64) -> bool {
        let mut seen = self.seen.lock();
        let is_new = !seen.contains(&id);
        seen.truncate(MAX_SEEN - 1);
        seen.push_front(id);
        is_new
    }

    async fn ask(&self, peer: &Peer, id: u64, message: &Message, time: Duration) -> Answers {
        let (answer, answered) = oneshot::channel();
        self.waiting.lock().insert((id, peer.id), answer);
        peer.send(message);
        let answers = tokio::time::timeout(time, answered).await;
        self.waiting.lock().remove(&(id, peer.id));
        answers.ok().and_then(Result::ok).unwrap_or_default()
    }
}

impl Peer {
    fn member(&self) -> Member {
        Member { id: Some(self.id), name: self.name.clone(), is_down: false }
    }
}

#[cfg(test)]
mod tests {
    use super::super::message::nested;
    use super::*;

    #[test]
    fn a_survey_and_its_answers_keep_their_bytes() {
        assert_eq!(nested(&Message::Survey { id: 3, question: b"q".to_vec(), millis: 9 }), b"\x07\x03\x01q\x09");
        assert_eq!(nested(&Message::Surveyed { id: 3, answers: vec![b"a".to_vec()] }), b"\x08\x03\x01\x01a");
    }
}
