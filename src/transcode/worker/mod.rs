//! The workers, in which everything that parses a picture runs. `docs/security.md` says why.
//!
//! On Linux a worker is a confined process, and a thread of the node looks after it. Elsewhere that
//! thread does the work itself.
//!
//! | File | Job |
//! |---|---|
//! | `pool`, `shared` | The way in, its threads, and what they have in common |
//! | `queue` | Orders tasks and reserves their memory, and knows nothing of pictures |
//! | `task` | A request with the channel for its answer |
//! | `message`, `attachment` | What a worker is asked and what it answers |
//! | `service` | What a worker does to answer |
//! | `check` | Whether the node can believe an answer |
//! | `early` | Decoding a JPEG while it downloads |
//! | `quarantine` | The files that have cost a worker its life |
//! | `status` | The workers' figures, for the metrics |
//! | `process` | All that makes a worker a process |

#![cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "only processes need some of it"))]

pub mod attachment;
pub mod check;
pub mod early;
pub mod message;
pub mod pool;
#[cfg(target_os = "linux")]
pub mod process;
mod quarantine;
pub mod queue;
pub mod service;
mod shared;
pub mod status;
pub mod task;
