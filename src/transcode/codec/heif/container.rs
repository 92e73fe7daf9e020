//! Works out which items of a file make its picture, and how.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::items::Heif;
use super::{metadata, properties};
use crate::model::{Format, Size};
use crate::transcode::codec::common::{ByteReader, ImageHeader, Sniff};
use crate::transcode::error::{Result, TranscodeError};

const BAD_GRID: TranscodeError = TranscodeError::Malformed("its tiles do not fit its grid");

/// The coded parts of a still picture, or of one frame.
pub struct CodedPicture<'a> {
    pub colour: TileGrid<'a>,
    pub alpha: Option<TileGrid<'a>>,
    pub premultiplied: bool,
    /// The matrix and whether the range is full, where the container overrules the stream.
    pub coding: Option<(u8, bool)>,
}

/// Streams of one size that cover the picture, row by row. Most pictures have only one.
pub struct TileGrid<'a> {
    pub size: Size,
    pub tile: Size,
    pub columns: u32,
    /// There is at least one.
    pub tiles: Vec<Tile<'a>>,
}

pub struct Tile<'a> {
    pub stream: Cow<'a, [u8]>,
    /// The body of its `av1C` or `hvcC` property.
    pub configuration: &'a [u8],
}

/// Looks for one of a format's brands in the `ftyp` box, which videos start with too.
pub fn sniff(prefix: &[u8], wanted: &[&[u8; 4]], format: Format) -> Sniff {
    let sniffed = Sniff::by_signature(prefix, &[b"\0\0??ftyp"], format);
    let Sniff::Picture(_) = sniffed else { return sniffed };
    if brands(prefix).iter().any(|brand| wanted.contains(&brand)) {
        sniffed
    } else if prefix.len() < brands_end(prefix) {
        Sniff::NeedMore
    } else {
        Sniff::Other
    }
}

/// Lists the brands in the first 256 bytes, the major one first.
pub fn brands(prefix: &[u8]) -> &[[u8; 4]] {
    prefix.get(8..brands_end(prefix).min(prefix.len())).unwrap_or_default().as_chunks().0
}

fn brands_end(prefix: &[u8]) -> usize {
    ByteReader::new(prefix, 0).be(4).map_or(0, |length| length.min(256) as usize)
}

/// Reads the primary item's size and properties, and checks that all its parts are in the file and
/// of the `kind` that the format has. A gain map, a depth map or a thumbnail is no part of it.
pub fn read_header<'a>(
    bytes: &'a [u8],
    kind: &[u8; 4],
    header: &mut ImageHeader,
) -> Result<CodedPicture<'a>> {
    let heif = Heif::parse(bytes)?;
    header.coded = size_of_item(&heif, heif.primary)?;
    properties::read_geometry(heif.properties(heif.primary), header)?;
    header.space = properties::colour_space(&colour_properties(&heif));
    metadata::read(bytes, header)?;
    let coded = tiles_of(&heif, heif.primary).next().unwrap_or(heif.primary);
    let is_grid = heif.item(heif.primary)?.kind == *b"grid";
    if heif.item(if is_grid { coded } else { heif.primary })?.kind != *kind {
        return Err(TranscodeError::Unsupported("a picture that is neither one stream nor a grid"));
    }
    let picture = CodedPicture::of(&heif)?;
    header.alpha = picture.alpha.is_some();
    Ok(picture)
}

impl<'a> CodedPicture<'a> {
    /// Collects the streams of the primary item's colour and alpha.
    pub fn of(heif: &Heif<'a>) -> Result<Self> {
        let colour = TileGrid::of(heif, heif.primary)?;
        let alphas = alpha_items(heif);
        // libavif before 1.0 gave each tile an alpha item of its own, and the grid none. Its reader
        // still takes those as a grid of the same shape, provided that no tile lacks one.
        let tile_alphas: Option<Vec<u32>> = tiles_of(heif, heif.primary)
            .take(colour.tiles.len())
            .map(|id| alphas.get(&id).copied())
            .collect();
        let tile_alphas = tile_alphas.filter(|ids| ids.len() == colour.tiles.len());
        let alpha = match (alphas.get(&heif.primary), tile_alphas) {
            (Some(&id), _) => Some(TileGrid::of(heif, id)?),
            (None, Some(ids)) => Some(TileGrid { tiles: tiles(heif, &ids)?, ..colour }),
            (None, None) => None,
        };
        if alpha.as_ref().is_some_and(|alpha| alpha.size != colour.size) {
            return Err(TranscodeError::Malformed("its alpha is not the size of its colour"));
        }
        let premultiplied = heif.references(b"prem").any(|(from, _)| from == heif.primary);
        let coding = properties::coding(&colour_properties(heif));
        Ok(Self { colour, alpha, premultiplied, coding })
    }
}

impl<'a> TileGrid<'a> {
    /// A picture that is one stream.
    pub fn single(size: Size, tile: Tile<'a>) -> Self {
        Self { size, tile: size, columns: 1, tiles: vec![tile] }
    }

    /// Reads an item that is a grid or a single picture.
    fn of(heif: &Heif<'a>, id: u32) -> Result<Self> {
        let size = size_of_item(heif, id)?;
        if heif.item(id)?.kind != *b"grid" {
            return Ok(Self::single(size, tile(heif, id)?));
        }
        let data = heif.data(id)?;
        let mut shape = ByteReader::new(&data, 2);
        let (rows, columns) = (shape.be(1)? + 1, shape.be(1)? + 1);
        let ids: Vec<u32> = tiles_of(heif, id).collect();
        let tile = size_of_item(heif, *ids.first().ok_or(BAD_GRID)?)?;
        // Every tile must show, and little may overhang, or a small grid could hide any amount of
        // decoding.
        let covers = |side: u32, tile: u32, count: u32| {
            side.div_ceil(tile) == count && tile <= side.saturating_add(64).max(1024)
        };
        if !covers(size.width, tile.width, columns)
            || !covers(size.height, tile.height, rows)
            || ids.len() != (rows * columns) as usize
        {
            return Err(BAD_GRID);
        }
        Ok(Self { size, tile, columns, tiles: tiles(heif, &ids)? })
    }
}

fn tile<'a>(heif: &Heif<'a>, id: u32) -> Result<Tile<'a>> {
    let configuration = heif.properties(id).find(|(kind, _)| matches!(*kind, b"av1C" | b"hvcC"));
    let configuration = configuration.map(|(_, body)| body.rest()).unwrap_or_default();
    Ok(Tile { stream: heif.data(id)?, configuration })
}

/// Reads each item. Items may share bytes, so the copies are bounded by the file.
fn tiles<'a>(heif: &Heif<'a>, ids: &[u32]) -> Result<Vec<Tile<'a>>> {
    let mut copied = 0;
    let tiles = ids.iter().map(|&id| {
        let tile = tile(heif, id)?;
        copied += if matches!(tile.stream, Cow::Owned(_)) { tile.stream.len() } else { 0 };
        if copied <= heif.file_length() { Ok(tile) } else { Err(BAD_GRID) }
    });
    tiles.collect()
}

/// Reads an item's `ispe` property, which every picture must have.
fn size_of_item(heif: &Heif, id: u32) -> Result<Size> {
    const NO_SIZE: TranscodeError = TranscodeError::Malformed("an item has no size");
    let mut body = heif.property(id, b"ispe").ok_or(NO_SIZE)?;
    body.take(4)?;
    Some(Size::new(body.be(4)?, body.be(4)?)).filter(|size| size.pixels() > 0).ok_or(NO_SIZE)
}

/// Maps each item that has alpha to the first auxiliary item that holds it.
fn alpha_items(heif: &Heif) -> BTreeMap<u32, u32> {
    let is_alpha = |id: u32| heif.property(id, b"auxC").is_some_and(properties::names_alpha);
    // Each item's properties are searched once, however many references it has.
    let (mut judged, mut alphas) = (BTreeMap::new(), BTreeMap::new());
    for (from, to) in heif.references(b"auxl") {
        if *judged.entry(from).or_insert_with(|| is_alpha(from)) {
            alphas.entry(to).or_insert(from);
        }
    }
    alphas
}

/// Lists a grid's tiles, row by row.
fn tiles_of(heif: &Heif, grid: u32) -> impl Iterator<Item = u32> {
    heif.references(b"dimg").filter(move |(from, _)| *from == grid).map(|(_, to)| to)
}

/// Lists the primary item's properties. A grid that has no colour space takes its first tile's.
fn colour_properties<'a>(heif: &Heif<'a>) -> Vec<properties::Property<'a>> {
    let ids = [heif.primary].into_iter().chain(tiles_of(heif, heif.primary).next());
    ids.flat_map(|id| heif.properties(id)).collect()
}
