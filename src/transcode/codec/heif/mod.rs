//! HEIF (ISO/IEC 23008-12), the container that AVIF and HEIC share.
//!
//! `items` lists a file's items, and `container` works out which of them make its picture, with
//! what `properties` and `metadata` read of them. `compose` puts that picture together from the
//! `planes` that the format's own decoder gives for each tile.

#![cfg_attr(
    not(all(feature = "avif", feature = "heic")),
    allow(dead_code, reason = "a build without a decoder reads only headers")
)]

pub mod compose;
pub mod container;
pub mod items;
pub mod metadata;
pub mod planes;
pub mod properties;
