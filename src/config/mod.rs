//! Reads and checks the files that users write.

pub mod problem;
pub mod text;
mod variables;
mod yaml;

pub use yaml::{Source, from_text, nearest, read};
