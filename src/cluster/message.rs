//! What peers say on their stream. A reader skips a message that it does not know, and ignores what follows
//! the fields that it does, so a later release may append variants and fields.

use serde::{Deserialize, Serialize};

use super::log::{Log, Record};
use super::purging::Reach;
use crate::placement::NodeId;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message {
    /// The first each way.
    Hello {
        name: String,
        id: NodeId,
        planning_version: u32,
    },
    /// Sent when there has been nothing else to say for a while.
    Beat,
    /// Nested, so that a peer with another planning version can still read the rest.
    Report(Vec<u8>),
    Plan(Vec<u8>),
    /// Every purge that the sender remembers, for a peer that may have been away.
    Log(Log),
    /// To be answered with `Purged` within `millis`.
    Purge {
        number: u64,
        record: Record,
        millis: u32,
    },
    Purged {
        number: u64,
        reach: Reach,
    },
    /// To be answered with `Surveyed` within `millis`.
    Survey {
        id: u64,
        question: Vec<u8>,
        millis: u32,
    },
    Surveyed {
        id: u64,
        answers: Vec<Vec<u8>>,
    },
}

pub fn nested(message: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(message).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::fixtures;
    use crate::semantics::Moment;
    use crate::store::Purge;

    fn record() -> Record {
        Record { id: 5, at: Moment(1), purge: Purge::Url { host: Some("h".to_owned()), target: "/a".to_owned() } }
    }

    /// Nodes of different releases share a chain, so these bytes must read the same for ever.
    #[test]
    fn a_hello_and_a_purge_keep_their_bytes() {
        assert_eq!(
            nested(&Message::Hello { name: "e".to_owned(), id: NodeId(2), planning_version: 1 }),
            b"\x00\x01e\x02\x01"
        );
        assert_eq!(
            nested(&Message::Purge { number: 7, record: record(), millis: 9 }),
            b"\x05\x07\x05\x02\x00\x01\x01h\x02/a\x09"
        );
    }

    #[test]
    fn a_damaged_log_leaves_ours_within_its_bounds() {
        let (mut theirs, mut random) = (Log::default(), fastrand::Rng::with_seed(9));
        (0..5).for_each(|id| assert!(theirs.add(&Record { id, ..record() })));
        let bytes = nested(&Message::Log(theirs));
        for _ in 0..20_000 {
            if let Ok(Message::Log(theirs)) = postcard::from_bytes(&fixtures::damaged(&bytes, &mut random)) {
                let mut ours = Log::default();
                for record in ours.compare(theirs).0 {
                    ours.add(&record);
                    assert!(ours.knows(&record));
                }
                ours.shrink_to(150);
                assert!(nested(&ours).len() <= 150);
            }
        }
    }
}
