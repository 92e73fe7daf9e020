//! Tests that drive the real binary.

mod caching;
mod demo;
mod deploy;
mod devices;
mod disk;
mod faults;
mod layout;
mod operating;
mod passing;
mod pictures;
mod plan;
mod planning;
mod purge;
mod s3;
mod schema;
mod simulate;
mod support;
mod trust;
mod status;
mod lane;
mod guards;
mod warming;
