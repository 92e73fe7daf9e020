//! Tests that drive the real binary.

mod caching;
mod defaults;
mod demo;
mod deploy;
mod devices;
mod dialects;
mod disk;
mod fast_path;
mod faults;
mod guards;
mod imports;
mod layout;
mod listening;
mod operating;
mod parents;
mod passing;
mod pictures;
mod plan;
mod planning;
mod purge;
mod quick;
mod s3;
mod schema;
mod score;
mod simulate;
mod status;
mod support;
mod tls;
mod trust;
mod warming;
#[cfg(target_os = "linux")]
mod workers;
