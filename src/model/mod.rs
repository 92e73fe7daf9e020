//! Objects, versions, costs and the transcoding graph: the words that every other module uses.
//!
//! The serialised form of these types is on users' disks and on the wire between nodes of different
//! releases. Add enum variants at the end, and never reorder or retype a field.

pub mod cost;
#[cfg(test)]
pub mod fixtures;
mod format;
mod geometry;
mod graph;
mod object;
pub mod units;
mod version;
mod wanted;

pub use format::{Format, Formats};
pub use geometry::{Bounds, Fit, Focus, Layout, Size};
pub use graph::{Loss, Replica, derivation};
pub use object::{Digest, Kind, ObjectId, Original, Share, Unfit};
pub use version::{Colour, Recipe, Version};
pub use wanted::{Choice, Needs, Qualities, QualityMode, Wanted};
