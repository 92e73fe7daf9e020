//! Objects, versions, costs and the transcoding graph: the words that every other module uses.
//!
//! | File | Job |
//! |---|---|
//! | `object` | An object's identity, and what is known of its original picture |
//! | `version` | One form of an object: the original, or the result of a recipe |
//! | `operation` | The steps of a recipe, a file each, and the table that orders them |
//! | `format` | The tables of input formats and output formats |
//! | `geometry`, `position`, `colour` | The values that operations take |
//! | `framing`, `outline` | What a request's operations come to for a picture of a known size |
//! | `wanted` | What a request asks for, and which version of a given original that is |
//! | `graph` | Which versions can be derived from which |
//! | `cost` | What links and transcodes cost |
//! | `purge` | Which objects a purge names |
//! | `packing`, `packed_list` | The compact form that idle records have in memory |
//! | `units` | Sizes, times and rates as people type them in a file |
//!
//! These types are never stored or sent as they stand, so they may change freely. The `wire` module
//! translates them. It relies only on the numbers in the tables of formats and operations, and on
//! each operation's arguments.

mod colour;
pub mod cost;
#[cfg(test)]
pub mod fixtures;
mod format;
pub mod framing;
mod geometry;
mod graph;
mod object;
pub mod operation;
mod outline;
mod packed_list;
pub mod packing;
mod position;
mod purge;
mod score;
pub mod units;
mod version;
mod wanted;

pub use colour::{Colour, luma};
pub use format::{Format, Formats, OutputFormat};
pub use geometry::{Area, Bounds, Fit, Focus, Layout, Size};
pub use graph::{Loss, Replica, derivation};
pub use object::{Digest, Kind, ObjectId, Original, Unfit, UrlHash};
pub use operation::{Edits, Operation, OperationList, ReachScore, RequestedOperations};
pub use packed_list::PackedList;
pub use position::{Factor, Length, Position};
pub use purge::Purge;
pub use score::{Lead, QualityCurve, SAVING_POINTS, SCORES};
pub use version::{Recipe, Version};
pub use wanted::{Choice, Needs, Qualities, QualityMode, Wanted};
