//! Every byte that is stored on disk or sent between nodes. `docs/formats.md` describes them.
//!
//! No live type is serialised as it stands, so the rest of the program may change freely. The
//! values in `types` are translated to and from the types of a format version: `v1`, which is
//! frozen, and `v2`, which is tagged. The other files choose the version, and add what surrounds a
//! payload.
//!
//! | File | Bytes |
//! |---|---|
//! | `file` | Cache entries and their names, and the state files beside them |
//! | `headers` | The `rendition-*` fields of a child's request and its parent's answer |
//! | `planning` | The asks and advice in those fields |
//! | `source` | The fields of a child's request for what a dialect's URL names |
//! | `session` | The handshake and frames of the stream between a child and a parent |
//! | `stream` | The messages in those frames |
//! | `survey`, `json` | The questions and answers behind the status page and `explain` |
//! | `portable` | The model's values within the messages to and from a worker |
//! | `key` | Proofs of `cluster.secret` |
//!
//! Nothing here waits or touches a socket. Whatever is read may be damaged, forged or from a later
//! release, so a reader returns only values that are safe to act on.

pub mod file;
mod headers;
mod json;
mod key;
pub mod planning;
pub mod portable;
pub mod session;
pub mod source;
pub mod stream;
pub mod survey;
#[cfg(test)]
mod tests;
mod types;
mod v1;
mod v2;

pub use headers::{
    NAME, ParentHeaders, REQUEST, read_request, strip, take_meta, write_meta, write_request,
};
pub use key::ClusterKey;
pub use types::capabilities::{Capabilities, FormatVersion};
pub use types::disk::{BodyMeta, EntryHead, PendingPurges, SavedDemand, Unreadable};
pub use types::peer::{ChildRequest, Mode, ParentRequest, Role, VersionMeta};
pub use types::stream::{Hello, PurgeLog, PurgeReceipt, PurgeRecord, StreamMessage};
