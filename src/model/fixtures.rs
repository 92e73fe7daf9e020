//! Values for the tests of formats that must stay the same from release to release.

use super::colour::Colour;
use super::format::{Format, Formats, OutputFormat};
use super::geometry::{Bounds, Fit, Focus, Size};
use super::object::{Digest, Original};
use super::operation::OperationList;
use super::wanted::{Needs, Qualities, QualityMode, Wanted};

pub const ORIGINAL: Original = Original {
    digest: Digest(0x0123_4567_89ab_cdef),
    bytes: 500_000,
    format: Format::Jpeg,
    size: Size::new(2048, 1365),
    frames: 1,
    alpha: false,
    graphic: false,
    ordinary: true,
    metadata: true,
    wide: false,
};

pub fn wanted() -> Wanted {
    Wanted::Fitting(Needs {
        bounds: Bounds {
            width: Some(640),
            height: Some(480),
            fit: Fit::Cover,
            focus: Focus { x: 2500, y: 0 },
        },
        exact: true,
        format: None,
        accepts: Formats::UNIVERSAL.with(Format::Webp),
        prefers: [Some(OutputFormat::Webp), Some(OutputFormat::Jpeg), None],
        qualities: Qualities { jpeg: 81, webp: 79, avif: 58 },
        mode: QualityMode::Saving,
        keeps_gamut: false,
        score: None,
        operations: OperationList::EMPTY
            .with_frame_and_background(Some(2), Some(Colour([1, 2, 3, 4])))
            .unwrap(),
    })
}

/// A copy with a few bytes changed, added or cut.
pub fn damaged(bytes: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..random.usize(1..4) {
        let (place, byte) =
            (random.usize(..bytes.len()), [0, 1, 0x7f, 0xff, random.u8(..)][random.usize(..5)]);
        match random.u8(..8) {
            0 => bytes.truncate(place + 1),
            1 => bytes.insert(place, byte),
            _ => bytes[place] = byte,
        }
    }
    bytes
}
