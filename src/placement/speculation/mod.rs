//! Speculative copies: versions that are put in a node's idle room before its visitors ask for
//! them.
//!
//! Every interval, a node looks at the objects that were just asked for and at a sample of the
//! rest. `evidence` says what is known that bears on each version, and `predictor` learns from the
//! sample how often such evidence has been followed by a request. `speculator` then picks the best
//! copies for each child, from what this node can send without going upstream, and the best
//! versions to make for the node itself. `branch` limits what each is offered. The node that is to
//! hold the copies works through them in its `queue`, and `first_use` notices when one answers a
//! request. A node with children passes on what it has fetched, so copies come down a tier in each
//! interval.
//!
//! Until it is used, a copy is left out of every valuation and message, and its room counts as
//! free. All other decisions are therefore what they would have been without it.

mod branch;
mod evidence;
mod first_use;
mod predictor;
mod queue;
mod speculator;

pub use first_use::note_request;
pub use queue::{CONCURRENT_FETCHES, CopyQueue};
pub use speculator::Speculator;
