//! Tests that drive the real binary.

mod plan;
mod simulate;
