//! Tests that drive the real binary.

mod caching;
mod devices;
mod disk;
mod faults;
mod operating;
mod passing;
mod plan;
mod planning;
mod purge;
mod simulate;
mod support;
