//! Which items of an AVIF file make its picture, and how.

use std::borrow::Cow;

use super::heif::Heif;
use super::reader::Reader;
use super::{Directory, Format, Header, Size, Sniff, Space};

/// The coded parts of a still picture.
#[cfg_attr(not(feature = "avif"), expect(dead_code, reason = "only the decoder reads the parts"))]
pub struct Picture<'a> {
    pub colour: Grid<'a>,
    pub alpha: Option<Grid<'a>>,
    pub premultiplied: bool,
    /// The matrix and whether the range is full, where the container overrules the AV1 stream.
    pub coding: Option<(u8, bool)>,
}

/// AV1 streams of one size that cover the picture, row by row. Most pictures have only one.
#[cfg_attr(not(feature = "avif"), expect(dead_code, reason = "only the decoder reads the parts"))]
pub struct Grid<'a> {
    pub size: Size,
    pub tile: Size,
    pub columns: u32,
    pub tiles: Vec<Cow<'a, [u8]>>,
}

impl<'a> Picture<'a> {
    pub fn parse(file: &'a [u8]) -> Option<Self> {
        let heif = Heif::parse(file)?;
        let colour = Grid::of(&heif, heif.primary, file.len())?;
        let alpha = match alpha_item(&heif) {
            Some(id) => Some(Grid::of(&heif, id, file.len()).filter(|alpha| alpha.size == colour.size)?),
            None => None,
        };
        let premultiplied = heif.references(b"prem").any(|(from, _)| from == heif.primary);
        let coding = colour_box(&heif, &[b"nclx"]).and_then(|mut body| {
            body.take(4)?;
            Some((body.be(2)? as u8, body.byte()? & 0x80 != 0))
        });
        Some(Self { colour, alpha, premultiplied, coding })
    }
}

pub(super) fn sniff(prefix: &[u8]) -> Sniff {
    let length = Reader::new(prefix, 0).be(4).map_or(0, |length| length.min(256) as usize);
    let brands = prefix.get(8..length.min(prefix.len())).unwrap_or_default().as_chunks::<4>().0;
    if brands.iter().any(|brand| matches!(brand, b"avif" | b"avis")) {
        Sniff::Picture(Format::Avif)
    } else if prefix.len() < length {
        Sniff::NeedMore
    } else {
        Sniff::Other
    }
}

pub(super) fn scan(bytes: &[u8], header: &mut Header) -> Option<()> {
    let brands = bytes.get(..Reader::new(bytes, 0).be(4)? as usize)?.as_chunks::<4>().0;
    if brands.contains(b"avis") {
        return header.unsupported();
    }
    let heif = Heif::parse(bytes)?;
    header.coded = size_of_item(&heif, heif.primary)?;
    header.alpha = alpha_item(&heif).is_some();
    for (kind, mut body) in heif.properties(heif.primary) {
        match kind {
            b"clap" => header.crop = clean_aperture(body, header.coded),
            b"irot" => (0..body.byte()? & 3).for_each(|_| header.orientation = header.orientation.turned_left()),
            b"imir" if body.byte()? & 1 == 0 => header.orientation.flip_y ^= true,
            b"imir" => header.orientation.flip_x ^= true,
            _ => {}
        }
    }
    if let Some(mut body) = colour_box(&heif, &[b"nclx"]) {
        header.space = Space::Cicp { primaries: body.be(2)? as u8, transfer: body.be(2)? as u8 };
    }
    if let Some(body) = colour_box(&heif, &[b"prof", b"rICC"]).filter(|_| !header.space.is_high_range()) {
        header.space = Space::Icc(body.rest().to_vec());
    }
    for (&id, item) in heif.items.iter().filter(|(_, item)| is_metadata(&item.kind)).take(16) {
        header.metadata.extend(item.extents.iter().cloned());
        // Its orientation only repeats `irot` and `imir`. The first field is the length of a prefix.
        let data = heif.data(id)?;
        let mut exif = Reader::new(&data, 0);
        if let Some(directory) = exif.be(4).and_then(|skip| exif.take(skip as usize)).and(Directory::first(exif.rest()))
        {
            directory.credit(&mut header.credit);
        }
        header.credit.add_xmp(&data);
    }
    if !matches!(&heif.items.get(&heif.primary)?.kind, b"av01" | b"grid") {
        return header.unsupported();
    }
    let configuration = heif.property(first_tile(&heif).unwrap_or(heif.primary), b"av1C");
    header.deep = configuration.and_then(|body| body.rest().get(2)).is_some_and(|flags| flags & 0x40 != 0);
    // The stream may be deeper than its container says, so the worst is allowed for.
    header.overhead = if header.deep { 22 } else { 14 };
    Picture::parse(bytes).map(drop)
}

/// Overwrites Exif and XMP where they lie and gives them a kind that readers skip, since every other offset in
/// the file depends on their length. `exif` takes the place of the first Exif that has room for it.
pub(super) fn blank_metadata(bytes: &[u8], mut exif: Option<&[u8]>) -> Vec<u8> {
    let mut file = bytes.to_vec();
    let items = Heif::parse(bytes).map(|heif| heif.items).unwrap_or_default();
    for item in items.values().filter(|item| is_metadata(&item.kind)).take(16) {
        for extent in &item.extents {
            file.get_mut(extent.clone()).unwrap_or_default().fill(0);
        }
        let place = item.extents.first().and_then(|extent| file.get_mut(extent.clone())?.get_mut(4..4 + exif?.len()));
        match place.filter(|_| item.kind == *b"Exif") {
            Some(place) => place.copy_from_slice(exif.take().unwrap_or_default()),
            None => file[item.kind_at..item.kind_at + 4].copy_from_slice(b"free"),
        }
    }
    file
}

impl<'a> Grid<'a> {
    fn of(heif: &Heif<'a>, id: u32, file_length: usize) -> Option<Self> {
        let size = size_of_item(heif, id)?;
        if heif.items.get(&id)?.kind != *b"grid" {
            return Some(Self { size, tile: size, columns: 1, tiles: vec![heif.data(id)?] });
        }
        let data = heif.data(id)?;
        let (rows, columns) = (u32::from(*data.get(2)?) + 1, u32::from(*data.get(3)?) + 1);
        let ids: Vec<u32> = heif.references(b"dimg").filter(|(from, _)| *from == id).map(|(_, to)| to).collect();
        let tile = size_of_item(heif, *ids.first()?)?;
        // Every tile must show, and little may overhang, or a small grid could hide any amount of decoding.
        let covers = |side: u32, tile: u32, count: u32| side.div_ceil(tile) == count && tile <= side.max(1024);
        if !covers(size.width, tile.width, columns)
            || !covers(size.height, tile.height, rows)
            || ids.len() != (rows * columns) as usize
        {
            return None;
        }
        let mut copied = 0;
        let tiles = ids.iter().map(|&id| {
            let data = heif.data(id)?;
            copied += if matches!(data, Cow::Owned(_)) { data.len() } else { 0 };
            (copied <= file_length).then_some(data)
        });
        Some(Self { size, tile, columns, tiles: tiles.collect::<Option<_>>()? })
    }
}

fn is_metadata(kind: &[u8; 4]) -> bool {
    matches!(kind, b"Exif" | b"mime")
}

fn size_of_item(heif: &Heif, id: u32) -> Option<Size> {
    let mut body = heif.property(id, b"ispe")?;
    body.take(4)?;
    Some(Size::new(body.be(4)?, body.be(4)?)).filter(|size| size.pixels() > 0)
}

fn alpha_item(heif: &Heif) -> Option<u32> {
    let is_alpha = |id: &u32| {
        let urn = heif.property(*id, b"auxC").and_then(|body| body.rest().get(4..));
        urn.is_some_and(|urn| urn.starts_with(b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha"))
    };
    heif.references(b"auxl").filter(|(_, to)| *to == heif.primary).map(|(from, _)| from).take(16).find(is_alpha)
}

fn first_tile(heif: &Heif) -> Option<u32> {
    heif.references(b"dimg").find(|(from, _)| *from == heif.primary).map(|(_, to)| to)
}

/// A grid without colour information of its own takes that of its first tile.
fn colour_box<'a>(heif: &Heif<'a>, kinds: &[&[u8; 4]]) -> Option<Reader<'a>> {
    let mut properties = [heif.primary].into_iter().chain(first_tile(heif)).flat_map(|id| heif.properties(id));
    properties.find_map(|(kind, mut body)| (kind == b"colr" && kinds.contains(&body.tag()?)).then_some(body))
}

/// A crop that is not whole pixels within the picture is ignored, as it is by browsers.
fn clean_aperture(mut body: Reader, coded: Size) -> Option<(u32, u32, Size)> {
    let mut fraction = || Some(f64::from(body.be(4)? as i32) / f64::from(body.be(4)?));
    let (width, height, across, down) = (fraction()?, fraction()?, fraction()?, fraction()?);
    let span = |length: f64, shift: f64, side: u32| {
        let start = (f64::from(side) - length) / 2.0 + shift;
        let whole = start.fract() == 0.0 && length.fract() == 0.0;
        (whole && start >= 0.0 && length >= 1.0 && start + length <= side.into())
            .then_some((start as u32, length as u32))
    };
    let ((left, width), (top, height)) = (span(width, across, coded.width)?, span(height, down, coded.height)?);
    Some((left, top, Size::new(width, height))).filter(|(_, _, size)| *size != coded)
}
