//! Workers as confined processes, on Linux.
//!
//! In the node, a `supervisor` gives a worker its tasks, watches it with a `stopwatch` and replaces it, through a
//! `handle`. In the worker, `child` sets the process up, has `confine` take its rights away, and
//! then answers requests. `channel` carries the messages between the two. `early` feeds a worker a
//! file that is still arriving.

pub mod channel;
pub mod child;
mod confine;
pub mod early;
mod handle;
mod stopwatch;
pub mod supervisor;
