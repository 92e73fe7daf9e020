//! What the targets in `tests/fuzz` need of the transcoder's private modules.

#![allow(unused_imports, reason = "they are built without the unit tests")]

pub use super::codec::{decode, decode_arriving, read_header};
pub use super::worker::check::believe;
pub use super::worker::message::{Answer, Reply, Request};
#[cfg(target_os = "linux")]
pub use super::worker::process::channel;
pub use super::worker::service::Service;
