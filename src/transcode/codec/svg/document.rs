//! Parses an SVG into the shapes to draw.
//!
//! Nothing that the file names is loaded, be it a path, a URL, a stylesheet or an external entity.
//! Pictures that it holds as `data:` URLs are drawn, and count toward its limits.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use quick_xml::events::Event;
use resvg::usvg::{self, ImageHrefResolver, ImageKind, Options, Resolvers, Tree, roxmltree};

use super::fonts;
use crate::transcode::codec::common::{ImageHeader, Sniff};
use crate::transcode::codec::{gif, jpeg, png, webp};
use crate::transcode::error::{Result, TranscodeError};

/// Parsing and drawing both recurse, so this bounds the stack.
const MOST_DEPTH: u32 = 128;
const MOST_NODES: u32 = 500_000;
/// The pixels of all the pictures in a file, each counted as often as it is used.
const MOST_EMBEDDED_PIXELS: u64 = 64_000_000;
/// What an SVG within an SVG counts as, for each of its bytes.
const PIXELS_PER_NESTED_BYTE: u64 = 16;

pub struct Document {
    pub tree: Tree,
    /// About the most bytes that it and its decoded pictures hold.
    pub memory: u64,
}

impl Document {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        // This spares the parser the first part of a file that is still arriving.
        if !bytes.trim_ascii_end().ends_with(b">") {
            return Err(TranscodeError::Truncated);
        }
        let embedded = AtomicU64::new(0);
        let (tree, nodes) = parse(bytes, &embedded, true)?;
        match embedded.into_inner() {
            found @ ..=MOST_EMBEDDED_PIXELS => {
                Ok(Self { tree, memory: 8 * (found + bytes.len() as u64) + 1024 * nodes })
            }
            found => Err(TranscodeError::TooManyPixels { found, limit: MOST_EMBEDDED_PIXELS }),
        }
    }
}

/// Returns the shapes and the number of XML nodes, and adds to the `embedded` pixels. Only the
/// outermost document may hold other SVGs.
fn parse(bytes: &[u8], embedded: &AtomicU64, is_outermost: bool) -> Result<(Tree, u64)> {
    check_depth(bytes)?;
    // A file in Latin-1 has nothing but ASCII outside its comments and its text.
    let text = String::from_utf8_lossy(bytes);
    let bounds = roxmltree::ParsingOptions {
        allow_dtd: true,
        nodes_limit: MOST_NODES,
        entity_resolver: None,
    };
    let xml =
        roxmltree::Document::parse_with_options(&text, bounds).map_err(|error| match error {
            roxmltree::Error::NodesLimitReached => TranscodeError::refused("resvg")(error),
            _ => TranscodeError::decoder("resvg")(error),
        })?;
    // The sizes are those that browsers assume.
    let mut options = Options { font_size: 16.0, max_depth: MOST_DEPTH, ..Options::default() };
    options.default_size = usvg::Size::from_wh(300.0, 150.0).unwrap_or(options.default_size);
    let image_href = ImageHrefResolver {
        resolve_data: Box::new(|_, data, _, _| picture(data, embedded, is_outermost)),
        resolve_string: Box::new(|_, _, _| None),
    };
    let tree =
        Tree::from_xmltree(&xml, &options, &Resolvers { image_href, font: fonts::resolver() });
    Ok((tree.map_err(TranscodeError::decoder("resvg"))?, xml.descendants().count() as u64))
}

/// Takes a picture from a `data:` URL, by its bytes and not its label. One that cannot be read is
/// left out, as it is by browsers.
fn picture(data: Arc<Vec<u8>>, embedded: &AtomicU64, may_be_svg: bool) -> Option<ImageKind> {
    let admit = |pixels: u64| {
        let pixels = pixels.min(1 << 40);
        embedded.fetch_add(pixels, Relaxed) + pixels <= MOST_EMBEDDED_PIXELS
    };
    let kinds: [(_, fn(_) -> _); 4] = [
        (jpeg::CODEC, ImageKind::JPEG),
        (png::CODEC, ImageKind::PNG),
        (gif::CODEC, ImageKind::GIF),
        (webp::CODEC, ImageKind::WEBP),
    ];
    match kinds.into_iter().find(|(codec, _)| matches!((codec.sniff)(&data), Sniff::Picture(_))) {
        Some((codec, kind)) => {
            let mut header = ImageHeader::new(codec.format);
            (codec.read_header)(&data, &mut header).ok()?;
            admit(header.coded.pixels()).then(|| kind(data))
        }
        None if may_be_svg && admit(PIXELS_PER_NESTED_BYTE * data.len() as u64) => {
            Some(ImageKind::SVG(parse(&data, embedded, false).ok()?.0))
        }
        None => None,
    }
}

/// Refuses deep nesting before the parser that recurses sees it. Other faults are left to that one.
fn check_depth(bytes: &[u8]) -> Result<()> {
    let (mut reader, mut depth) = (quick_xml::Reader::from_reader(bytes), 0u32);
    loop {
        match reader.read_event() {
            Ok(Event::Start(_)) if depth == MOST_DEPTH => {
                return Err(TranscodeError::Unsupported("an SVG that is nested so deeply"));
            }
            Ok(Event::Start(_)) => depth += 1,
            Ok(Event::End(_)) => depth = depth.saturating_sub(1),
            Ok(Event::Eof) | Err(_) => return Ok(()),
            Ok(_) => {}
        }
    }
}
