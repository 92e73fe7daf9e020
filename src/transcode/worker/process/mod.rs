//! Workers as confined processes, on Linux.
//!
//! In the node, a `supervisor` gives a worker its tasks, watches it and replaces it, through a
//! `handle`. In the worker, `child` sets the process up, has `confine` take its rights away, and
//! then answers requests. `channel` carries the messages between the two.

pub mod channel;
pub mod child;
mod confine;
mod handle;
pub mod supervisor;
