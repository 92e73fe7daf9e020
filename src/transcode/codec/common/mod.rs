//! What the formats' modules share.
//!
//! `interface` says what a format has to provide. For reading, `reader` takes fields from bytes,
//! `header` holds what they say, and `compositor` builds whole frames from the partial ones in an
//! animation. For writing, `options` holds an encoder's arguments, and `screen` does the opposite
//! of the compositor: it finds the part of each frame that has to be stored.

mod compositor;
mod header;
mod interface;
mod options;
mod reader;
mod screen;

pub use self::compositor::{Compositor, Disposal, Subframe, Subframes};
pub use self::header::{Decoded, ImageHeader, WRONG_SIZE};
pub use self::interface::{Codec, Encoding, Sniff, describe_simd};
pub use self::options::{
    AnimationOptions, AnimationSpec, EncodeOptions, Fidelity, Frame, FrameSource, Frames,
};
pub use self::reader::ByteReader;
pub use self::screen::{Grain, Patch, Screen};
