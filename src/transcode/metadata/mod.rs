//! What a file says about its pixels, in terms that are the same for every format.
//!
//! `orientation` and `colour_space` change how a picture looks, so operations apply them.
//! `copyright` is the only other metadata that may outlive a transcode. `exif` reads and writes the
//! orientation and the copyright, and `icc` writes the one profile that a result may carry. Finding
//! these in a file is the job of each format in `codec`.

pub mod colour_space;
pub mod copyright;
pub mod exif;
mod icc;
pub mod orientation;
