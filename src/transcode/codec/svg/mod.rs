//! SVG, which the `resvg` crate draws for a URL that names a raster format.
//!
//! `document` parses a file, within bounds and without loading anything that it names, and `fonts`
//! has the fonts for its text. A header's size is the one that the file asks for. The pipeline
//! replaces it with the size that it wants drawn.

mod document;
pub mod fonts;

use resvg::tiny_skia::{Pixmap, Transform};

use self::document::Document;
use super::common::{Codec, Decoded, ImageHeader, Sniff};
use crate::model::{Format, Size};
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::raster::{Channels, Raster};

pub const CODEC: Codec = Codec {
    format: Format::Svg,
    describe: || format!("SVG: resvg {}, read only", env!("RESVG_VERSION")),
    sniff,
    read_header,
    decode: Some(decode),
    subframes: None,
    // It is only ever sent as the origin's bytes, or drawn.
    strip: |bytes, _| bytes.to_vec(),
    encoding: None,
};

/// The root element must start within this many bytes, after any licence and document type.
const LONGEST_PROLOGUE: usize = 16 << 10;

/// A size with fractions is rounded, and a side shorter than this would then change the shape.
const LEAST_ROUNDED_SIDE: f32 = 32.0;

/// Skips declarations and comments, and looks at the name of the first element.
fn sniff(prefix: &[u8]) -> Sniff {
    let unfinished = if prefix.len() < LONGEST_PROLOGUE { Sniff::NeedMore } else { Sniff::Other };
    let mut rest = &prefix[..prefix.len().min(LONGEST_PROLOGUE)];
    loop {
        // The bytes of a byte order mark, and the end of a document type's own declarations.
        let is_filler = |byte: &&u8| byte.is_ascii_whitespace() || b"\xef\xbb\xbf]>".contains(byte);
        rest = &rest[rest.iter().take_while(is_filler).count()..];
        let end = match rest {
            [] | [b'<'] => None,
            [b'<', b'!', b'-', b'-', ..] => memchr::memmem::find(rest, b"-->"),
            [b'<', b'!' | b'?', ..] => end_of_declaration(rest),
            [b'<', tag @ ..] => {
                let is_end = |byte: &u8| byte.is_ascii_whitespace() || b"/>".contains(byte);
                return match tag.iter().position(is_end).map(|length| &tag[..length]) {
                    None => unfinished,
                    Some(b"svg" | [.., b':', b's', b'v', b'g']) => Sniff::Picture(Format::Svg),
                    Some(_) => Sniff::Other,
                };
            }
            _ => return Sniff::Other,
        };
        let Some(end) = end else { return unfinished };
        rest = &rest[end + if rest.starts_with(b"<!--") { 3 } else { 1 }..];
    }
}

/// Finds the `>` that ends a declaration, or the `[` after which a document type has others.
fn end_of_declaration(text: &[u8]) -> Option<usize> {
    let mut quote = None;
    text.iter().position(|&byte| {
        match (quote, byte) {
            (None, b'>' | b'[') => return true,
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
        false
    })
}

fn read_header(bytes: &[u8], header: &mut ImageHeader) -> Result<()> {
    let Document { tree, memory } = Document::parse(bytes)?;
    let (width, height) = (tree.size().width(), tree.size().height());
    let is_whole = width.fract() == 0.0 && height.fract() == 0.0;
    let scale = if is_whole { 1.0 } else { (LEAST_ROUNDED_SIDE / width.min(height)).ceil() };
    let side = |side: f32| ((side * scale).round() as u32).clamp(1, i32::MAX as u32);
    (header.coded, header.alpha) = (Size::new(side(width), side(height)), true);
    // Each mask, filter and group with opacity takes a layer, and a few may be open at once.
    (header.bytes_per_pixel, header.fixed_bytes, header.nanos_per_pixel) = (28, memory, 20);
    Ok(())
}

/// Draws the picture at the header's size.
fn decode(bytes: &[u8], header: &ImageHeader, _shrink: u32) -> Result<Decoded> {
    let (Document { tree, .. }, Size { width, height }) = (Document::parse(bytes)?, header.coded);
    let mut pixmap = Pixmap::new(width, height)
        .ok_or(TranscodeError::OutputSides { size: header.coded, format: Format::Svg })?;
    let scale = Transform::from_scale(
        width as f32 / tree.size().width(),
        height as f32 / tree.size().height(),
    );
    resvg::render(&tree, scale, &mut pixmap.as_mut());
    Ok(Decoded::new(Raster::new(header.coded, Channels::Rgba, pixmap.take_demultiplied()), header))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_svg_is_told_by_its_first_element_and_never_too_soon() {
        let prologue = "\u{feff}<?xml version='1.0'?>\n<!-- <html> it's -->\n\
            <!DOCTYPE svg [ <!ENTITY a \"<b>\"> ]>\n";
        for (root, wanted) in [
            ("<svg>", Sniff::Picture(Format::Svg)),
            ("<s:svg\n", Sniff::Picture(Format::Svg)),
            ("<svgx>", Sniff::Other),
            ("<html>", Sniff::Other),
        ] {
            let file = [prologue, root].concat().into_bytes();
            assert_eq!(sniff(&file), wanted, "{root}");
            assert!((0..file.len()).all(|end| sniff(&file[..end]) == Sniff::NeedMore), "{root}");
        }
        assert_eq!(sniff(&[b' '; LONGEST_PROLOGUE]), Sniff::Other);
    }
}
