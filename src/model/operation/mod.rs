//! The steps that a recipe is made of.
//!
//! Each operation has a file, in which it implements the trait of `definition`. `table` gives each
//! one its number and its place in the canonical order. `list` packs a few of them into some bytes,
//! so that a version stays small and `Copy`. The pixels are changed elsewhere, in `transcode::ops`.
//!
//! A request names some operations in terms that depend on the picture: `region`, `sizing`,
//! `gravity` and `extend`. `model::framing` turns those into a `crop` and a layout, so that every
//! way to ask for one picture gives one recipe.

mod abridged;
mod as_stored;
mod background;
mod blur;
mod bounds;
mod corners;
mod crop;
mod definition;
mod describe;
mod extend;
mod first_frames;
mod frame;
mod gamut;
mod gravity;
mod greyscale;
mod list;
mod matte;
mod max_bytes;
mod orient;
mod padding;
mod pixelate;
mod region;
mod resize;
mod salient;
mod score;
mod sharpen;
mod sizing;
mod skip;
mod stretch;
mod table;
mod tone;
mod trim;
mod watermark;

pub use abridged::Abridged;
pub use as_stored::AsStored;
pub use background::FillBackground;
pub use blur::Blur;
pub use bounds::WithinBounds;
pub use corners::RoundCorners;
pub use crop::Crop;
pub use describe::Describe;
pub use extend::Extend;
pub use first_frames::FirstFrames;
pub use frame::SelectFrame;
pub use gamut::KeepGamut;
pub use gravity::Gravity;
pub use greyscale::Greyscale;
pub use list::{OperationList, RequestedOperations};
pub use matte::Matte;
pub use max_bytes::MaxBytes;
pub use orient::Orient;
pub use padding::Padding;
pub use pixelate::Pixelate;
pub use region::Region;
pub use resize::Resize;
pub use salient::Salient;
pub use score::ReachScore;
pub use sharpen::Sharpen;
pub use sizing::{Sizing, SizingMode};
pub use skip::Skip;
pub use stretch::Stretch;
pub use table::{Edits, Operation};
pub use tone::Tone;
pub use trim::{Border, Trim};
pub use watermark::{Placement, Watermark};
