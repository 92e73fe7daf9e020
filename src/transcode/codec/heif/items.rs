//! Lists the items of a HEIF file (ISO/IEC 23008-12).
//!
//! The `meta` box spreads what it knows of each item over several tables: `iinf` has its type,
//! `iloc` the places of its bytes, `iprp` its properties, and `iref` its links to others. They are
//! joined here.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use crate::transcode::codec::common::ByteReader;
use crate::transcode::error::{Result, TranscodeError};

/// A file's items, and the links between them.
pub struct Heif<'a> {
    file: &'a [u8],
    /// The item that is the picture.
    pub primary: u32,
    pub items: BTreeMap<u32, HeifItem>,
    properties: Vec<(&'a [u8; 4], ByteReader<'a>)>,
    /// Each has its kind, the item that it is from, and the one that it is to.
    references: Vec<(&'a [u8; 4], u32, u32)>,
}

/// A coded picture, a grid of them, or a piece of metadata.
#[derive(Default)]
pub struct HeifItem {
    pub kind: [u8; 4],
    /// Where in the file its kind is written.
    pub kind_at: usize,
    pub extents: Vec<Range<usize>>,
    /// Indices into the file's properties, counted from 1.
    properties: Vec<usize>,
}

impl<'a> Heif<'a> {
    /// Reads the `meta` box. The items' own bytes need not have arrived.
    pub fn parse(file: &'a [u8]) -> Result<Self> {
        Self::of(file, child(ByteReader::new(file, 0), b"meta").ok_or(TranscodeError::Truncated)?)
    }

    /// Reads a `meta` box that may be the file's own or a track's.
    pub fn of(file: &'a [u8], mut meta: ByteReader<'a>) -> Result<Self> {
        version(&mut meta)?;
        let mut heif = Self {
            file,
            primary: 0,
            items: BTreeMap::new(),
            properties: Vec::new(),
            references: Vec::new(),
        };
        let inline_data = child(meta, b"idat").map(|body| body.at);
        let mut budget = MOST_ENTRIES;
        for (kind, mut body) in boxes(meta) {
            match kind {
                b"pitm" => {
                    heif.primary =
                        version(&mut body).and_then(|version| body.be(id_width(version, 1)))?
                }
                b"iinf" => heif.read_kinds(body, &mut budget)?,
                b"iloc" => heif.read_extents(body, inline_data, &mut budget)?,
                b"iref" => heif.read_references(body, &mut budget)?,
                b"iprp" => heif.read_properties(body, &mut budget)?,
                _ => {}
            }
        }
        Ok(heif)
    }

    /// Lists an item's properties, in the order in which they apply.
    pub fn properties(&self, id: u32) -> impl Iterator<Item = (&'a [u8; 4], ByteReader<'a>)> {
        let indices = self.items.get(&id).into_iter().flat_map(|item| &item.properties);
        indices.filter_map(|index| self.properties.get(index.checked_sub(1)?).copied())
    }

    pub fn property(&self, id: u32, wanted: &[u8; 4]) -> Option<ByteReader<'a>> {
        self.properties(id).find(|(kind, _)| *kind == wanted).map(|(_, body)| body)
    }

    /// Lists each reference of a kind, as the items that it is from and to.
    pub fn references(&self, wanted: &[u8; 4]) -> impl Iterator<Item = (u32, u32)> {
        self.references
            .iter()
            .filter(move |(kind, ..)| *kind == wanted)
            .map(|&(_, from, to)| (from, to))
    }

    /// Returns an item's bytes, which are copied only if they lie in several extents.
    pub fn data(&self, id: u32) -> Result<Cow<'a, [u8]>> {
        let extents = self.item(id)?.extents.iter().map(|extent| self.file.get(extent.clone()));
        match extents.collect::<Option<Vec<_>>>().ok_or(TranscodeError::Truncated)?[..] {
            [whole] => Ok(Cow::Borrowed(whole)),
            // Extents may overlap, and so add up to far more than the file.
            ref parts if parts.iter().map(|part| part.len()).sum::<usize>() > self.file.len() => {
                Err(BAD_LOCATION)
            }
            ref parts => Ok(Cow::Owned(parts.concat())),
        }
    }

    pub fn file_length(&self) -> usize {
        self.file.len()
    }

    pub fn item(&self, id: u32) -> Result<&HeifItem> {
        self.items
            .get(&id)
            .ok_or(TranscodeError::Malformed("it refers to an item that it does not have"))
    }

    /// Reads `iinf`, which gives each item its type.
    fn read_kinds(&mut self, mut body: ByteReader<'a>, budget: &mut u32) -> Result<()> {
        version(&mut body).and_then(|version| body.be(id_width(version, 1)))?;
        for (_, mut entry) in boxes(body) {
            spend(budget, 1)?;
            let id = version(&mut entry).and_then(|version| entry.be(id_width(version, 3)))?;
            entry.take(2)?;
            let item = self.items.entry(id).or_default();
            (item.kind_at, item.kind) = (entry.at, *entry.tag()?);
        }
        Ok(())
    }

    /// Reads `iloc`. An offset counts from the start of the file, or from `inline_data`, where the
    /// `idat` box starts.
    fn read_extents(
        &mut self,
        mut body: ByteReader<'a>,
        inline_data: Option<usize>,
        budget: &mut u32,
    ) -> Result<()> {
        let (version, widths) = (version(&mut body)?, body.be(2)? as usize);
        let [offset_width, length_width, base_width, index_width] =
            [12, 8, 4, 0].map(|shift| widths >> shift & 15);
        for _ in 0..spend(budget, body.be(id_width(version, 2))?)? {
            let item = self.items.entry(body.be(id_width(version, 2))?).or_default();
            let origin = if version > 0 && body.be(2)? & 15 != 0 {
                inline_data.ok_or(BAD_LOCATION)?
            } else {
                0
            };
            body.take(2)?;
            let base = origin.checked_add(body.be(base_width)? as usize).ok_or(BAD_LOCATION)?;
            for _ in 0..spend(budget, body.be(2)?)? {
                body.take(if version > 0 { index_width } else { 0 })?;
                let start =
                    base.checked_add(body.be(offset_width)? as usize).ok_or(BAD_LOCATION)?;
                item.extents.push(match body.be(length_width)? {
                    0 => start..self.file.len(),
                    length => start..start.checked_add(length as usize).ok_or(BAD_LOCATION)?,
                });
            }
        }
        Ok(())
    }

    /// Reads `iref`, in which each box links one item to several others.
    fn read_references(&mut self, mut body: ByteReader<'a>, budget: &mut u32) -> Result<()> {
        let width = id_width(version(&mut body)?, 1);
        for (kind, mut entry) in boxes(body) {
            let from = entry.be(width)?;
            for _ in 0..spend(budget, entry.be(2)?)? {
                self.references.push((kind, from, entry.be(width)?));
            }
        }
        Ok(())
    }

    /// Reads `iprp`. Its `ipco` box lists the properties, and its `ipma` boxes say which items have
    /// them, by indices whose top bit marks the property as essential.
    fn read_properties(&mut self, body: ByteReader<'a>, budget: &mut u32) -> Result<()> {
        for (kind, mut body) in boxes(body) {
            if kind == b"ipco" {
                self.properties = boxes(body).take(1 << 15).collect();
            } else if kind == b"ipma" {
                let (version, flags) = (body.byte()?, body.be(3)?);
                let (width, mask) = if flags & 1 == 0 { (1, 0x7f) } else { (2, 0x7fff) };
                for _ in 0..spend(budget, body.be(4)?)? {
                    let item = self.items.entry(body.be(id_width(version, 1))?).or_default();
                    for _ in 0..spend(budget, body.be(1)?)? {
                        item.properties.push((body.be(width)? & mask) as usize);
                    }
                }
            }
        }
        Ok(())
    }
}

/// The most items, extents, references and associations in all. A grid of a thousand tiles with
/// alpha stays under it.
const MOST_ENTRIES: u32 = 20_000;

const BAD_LOCATION: TranscodeError = TranscodeError::Malformed("an item's location is not valid");

/// Takes a count from the file out of what is left of [`MOST_ENTRIES`], and returns it.
fn spend(budget: &mut u32, entries: u32) -> Result<u32> {
    *budget =
        budget.checked_sub(entries).ok_or(TranscodeError::Malformed("it has too many items"))?;
    Ok(entries)
}

/// Lists the kind and the body of each whole box. A length of 0 means the rest of the bytes, and 1
/// that a 64-bit length follows.
pub fn boxes(mut reader: ByteReader<'_>) -> impl Iterator<Item = (&[u8; 4], ByteReader<'_>)> {
    std::iter::from_fn(move || {
        let (length, kind) = (reader.be(4).ok()?, reader.tag().ok()?);
        let length = match length {
            0 => reader.rest().len(),
            1 => reader.be(8).ok()?.checked_sub(16)? as usize,
            _ => length.checked_sub(8)? as usize,
        };
        Some((kind, reader.part(length).ok()?))
    })
}

/// Returns the body of the first box of a kind.
pub fn child<'a>(parent: ByteReader<'a>, wanted: &[u8; 4]) -> Option<ByteReader<'a>> {
    boxes(parent).find(|(kind, _)| *kind == wanted).map(|(_, body)| body)
}

/// Reads the version and flags that start a full box.
pub fn version(body: &mut ByteReader) -> Result<u8> {
    Ok(body.tag()?[0])
}

/// Returns the bytes of an item number or count, which later versions of each box widen.
fn id_width(version: u8, first_wide_version: u8) -> usize {
    if version < first_wide_version { 2 } else { 4 }
}
