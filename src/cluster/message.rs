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
}

pub fn nested(message: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(message).unwrap_or_default()
}
