//! Writes an original's facts and its ThumbHash as JSON.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::error::{Result, TranscodeError};
use super::raster::Raster;
use crate::model::Original;

/// `thumbnail` is the upright picture in sRGB. Sites read these fields, so none may change.
pub fn write(original: &Original, thumbnail: Raster) -> Result<Vec<u8>> {
    let [width, height] = thumbnail.size().sides().map(|side| side as usize);
    if width.max(height) > 100 {
        return Err(TranscodeError::Unsupported("a ThumbHash of more than 100 pixels a side"));
    }
    let hash = thumbhash::rgba_to_thumb_hash(width, height, thumbnail.into_rgba().samples());
    let facts = serde_json::json!({
        "width": original.size.width,
        "height": original.size.height,
        "format": original.format.name(),
        "frames": original.frames,
        "alpha": original.alpha,
        "bytes": original.bytes,
        "thumbhash": STANDARD.encode(hash),
    });
    Ok(facts.to_string().into_bytes())
}
