//! What a URL says, whoever sends it. Pure.
//!
//! `native` reads our own parameters out of a query, and `signature` checks that the site wrote
//! them. Either may give a `refusal`. `patterns` are the lists of paths, hosts and names by which
//! settings pick URLs. `name`, `edits` and `values` hold what `native` knows of each parameter.
//! `dialect` reads other products' URLs, which name a `source`. `device` adds what the request's
//! headers say.

mod dialect;
mod edits;
mod name;
mod native;
mod patterns;
mod refusal;
pub mod signature;
mod source;
mod values;

pub use dialect::{DialectKind, DialectSettings, DialectUrl, Dialects, Restrictions, Translation};
pub use native::{Allow, ParameterRules, Parameters, Preset};
pub use patterns::{Hosts, Patterns, normalised_path};
pub use refusal::Refusal;
pub use source::{Source, SourcePattern, SourceScheme, SourceUrl, is_source_path, may_connect};
