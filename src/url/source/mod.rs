//! Where a dialect's picture is: at a path on the site, or at a URL elsewhere.
//!
//! `location` parses a source, and gives one that is elsewhere a path of its own in the cache.
//! `pattern` matches it against an entry of `sources.allow`, and `address` says which IP addresses
//! such an entry may lead to. `upstream::source` does the fetching.

mod address;
mod location;
mod pattern;

pub use address::may_connect;
pub use location::{Source, SourceScheme, SourceUrl, is_source_path};
pub use pattern::SourcePattern;
