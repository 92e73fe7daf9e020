//! Reads an animated AVIF, which is laid out as a video is (ISO/IEC 14496-12, section 8).
//!
//! One track has the colour, and another may have the alpha. A track's samples are its frames.

#![cfg_attr(not(feature = "avif"), allow(dead_code, reason = "only the decoder reads the frames"))]

use std::borrow::Cow;

use crate::model::Size;
use crate::transcode::codec::common::{ByteReader, ImageHeader};
use crate::transcode::codec::heif::container::{self, CodedPicture, Tile, TileGrid};
use crate::transcode::codec::heif::items::{boxes, child, version};
use crate::transcode::codec::heif::metadata;
use crate::transcode::codec::heif::properties::{self, Property};
use crate::transcode::error::{Result, TranscodeError};

/// These bound the tables, whatever the limits are set to.
const MOST_TRACKS: usize = 16;
const MOST_PROPERTIES: usize = 64;
const MOST_FRAMES: u32 = 1 << 16;

const INCOMPLETE: TranscodeError = TranscodeError::Malformed("a track lacks one of its tables");

/// An animation's frames, still coded.
pub struct Sequence<'a> {
    track: Track<'a>,
    colours: Vec<&'a [u8]>,
    /// It is empty, or as long as `colours`.
    alphas: Vec<&'a [u8]>,
    /// How long each frame shows, in milliseconds.
    delays: Vec<u32>,
}

/// A track of AV1 pictures.
struct Track<'a> {
    id: u32,
    /// The bodies of its `trak` and `stbl` boxes.
    body: ByteReader<'a>,
    tables: ByteReader<'a>,
    size: Size,
    properties: Vec<Property<'a>>,
}

/// Returns whether browsers play a file's tracks. If its major brand is that of a still picture,
/// they show the primary item.
pub fn is_sequence(bytes: &[u8]) -> bool {
    let brands = container::brands(bytes);
    brands.contains(b"avis") && !brands.starts_with(&[*b"avif"])
}

/// Checks that every frame is in the file, and returns the body of the `av1C` box.
pub fn read_header<'a>(bytes: &'a [u8], header: &mut ImageHeader) -> Result<&'a [u8]> {
    let (track, alpha) = tracks(bytes)?;
    (header.animated, header.coded, header.alpha) = (true, track.size, alpha.is_some());
    header.frames = track.sample_sizes()?.0;
    header.plays = track.plays().unwrap_or(0);
    header.space = properties::colour_space(&track.properties);
    properties::read_geometry(track.properties.iter().copied(), header)?;
    metadata::read(bytes, header)?;
    Sequence::parse(bytes)?;
    Ok(track.property(b"av1C").map(|body| body.rest()).unwrap_or_default())
}

impl<'a> Sequence<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let (track, alpha) = tracks(bytes)?;
        let colours = track.samples(bytes)?;
        let alphas = alpha.as_ref().map(|alpha| alpha.samples(bytes)).transpose()?;
        if alpha.is_some_and(|alpha| alpha.size != track.size)
            || alphas.as_ref().is_some_and(|alphas| alphas.len() != colours.len())
        {
            return Err(TranscodeError::Malformed("its alpha does not match its colour"));
        }
        let delays = track.delays(colours.len())?;
        Ok(Self { track, colours, alphas: alphas.unwrap_or_default(), delays })
    }

    /// Lists each frame with its delay.
    pub fn into_frames(self) -> impl Iterator<Item = (CodedPicture<'a>, u32)> {
        let Self { track, colours, alphas, delays } = self;
        let (size, coding) = (track.size, properties::coding(&track.properties));
        let premultiplied = track.reference(b"prem").is_some();
        let grid = move |stream| {
            TileGrid::single(size, Tile { stream: Cow::Borrowed(stream), configuration: &[] })
        };
        let mut alphas = alphas.into_iter();
        colours.into_iter().zip(delays).map(move |(colour, delay)| {
            let (colour, alpha) = (grid(colour), alphas.next().map(grid));
            (CodedPicture { colour, alpha, premultiplied, coding }, delay)
        })
    }
}

/// Finds the track of the colour, and that of its alpha.
fn tracks(bytes: &[u8]) -> Result<(Track<'_>, Option<Track<'_>>)> {
    let movie = child(ByteReader::new(bytes, 0), b"moov").ok_or(TranscodeError::Truncated)?;
    let tracks = boxes(movie).filter(|(kind, _)| *kind == b"trak").take(MOST_TRACKS);
    let (auxiliary, main): (Vec<_>, Vec<_>) = tracks
        .filter_map(|(_, body)| Track::read(body))
        .partition(|track| track.reference(b"auxl").is_some());
    let colour = main.into_iter().next().ok_or(TranscodeError::Malformed("it has no AV1 track"))?;
    // Early encoders did not say what an auxiliary track is, and only wrote alpha.
    let alpha = auxiliary.into_iter().find(|track| {
        track.reference(b"auxl") == Some(colour.id)
            && track.property(b"auxi").is_none_or(properties::names_alpha)
    });
    Ok((colour, alpha))
}

impl<'a> Track<'a> {
    /// Returns `None` for a track of anything else, such as sound.
    fn read(body: ByteReader<'a>) -> Option<Self> {
        let tables = child(child(child(body, b"mdia")?, b"minf")?, b"stbl")?;
        let mut entries = child(tables, b"stsd")?;
        entries.take(8).ok()?;
        // A visual sample entry has its size 24 bytes in, and its boxes after 78.
        let mut entry = child(entries, b"av01")?;
        entry.take(24).ok()?;
        let size = Size::new(entry.be(2).ok()?, entry.be(2).ok()?);
        entry.take(50).ok()?;
        let id = past_dates(child(body, b"tkhd")?).and_then(|(mut rest, _)| rest.be(4)).ok()?;
        Some(Self {
            id,
            body,
            tables,
            size,
            properties: boxes(entry).take(MOST_PROPERTIES).collect(),
        })
    }

    fn property(&self, wanted: &[u8; 4]) -> Option<ByteReader<'a>> {
        self.properties.iter().find(|(kind, _)| *kind == wanted).map(|(_, body)| *body)
    }

    /// Returns the first track that this one refers to in this way.
    fn reference(&self, kind: &[u8; 4]) -> Option<u32> {
        child(child(self.body, b"tref")?, kind)?.be(4).ok()
    }

    /// Returns a table of the samples, past its version.
    fn table(&self, kind: &[u8; 4]) -> Result<ByteReader<'a>> {
        let mut table = child(self.tables, kind).ok_or(INCOMPLETE)?;
        version(&mut table)?;
        Ok(table)
    }

    /// Returns the number of samples, and the length of each in turn.
    fn sample_sizes(&self) -> Result<(u32, impl FnMut() -> Result<u32> + use<'a>)> {
        let mut table = self.table(b"stsz")?;
        let (common, count) = (table.be(4)?, table.be(4)?);
        Ok((count, move || if common > 0 { Ok(common) } else { table.be(4) }))
    }

    /// Finds each sample's bytes. Samples lie one after another in chunks, and `stsc` gives the
    /// number in a chunk wherever that changes.
    fn samples(&self, file: &'a [u8]) -> Result<Vec<&'a [u8]>> {
        let (count, mut next_size) = self.sample_sizes()?;
        if count > MOST_FRAMES {
            return Err(TranscodeError::Unsupported("an animation of so many frames"));
        }
        let (mut offsets, width) = (self.table(b"stco").map(|table| (table, 4)))
            .or_else(|_| self.table(b"co64").map(|table| (table, 8)))?;
        let mut changes = self.table(b"stsc")?;
        changes.take(4)?;
        let (mut samples, mut in_chunk) = (Vec::new(), 0);
        for chunk in 1..=offsets.be(4)? {
            let mut change = changes;
            if change.be(4) == Ok(chunk) {
                in_chunk = change.be(4)?;
                changes.take(12)?;
            }
            let mut data = ByteReader::new(file, offsets.be(width)? as usize);
            for _ in 0..in_chunk.min(count - samples.len() as u32) {
                samples.push(data.take(next_size()? as usize)?);
            }
        }
        if samples.len() == count as usize { Ok(samples) } else { Err(INCOMPLETE) }
    }

    /// Returns each frame's delay. Times are rounded, and not delays, so that no error adds up.
    fn delays(&self, frames: usize) -> Result<Vec<u32>> {
        let media = child(self.body, b"mdia").and_then(|media| child(media, b"mdhd"));
        let per_second = u64::from(past_dates(media.ok_or(INCOMPLETE)?)?.0.be(4)?.max(1));
        let millis = |ticks: u64| (ticks * 1000 + per_second / 2) / per_second;
        let (mut runs, mut delays, mut now) = (self.table(b"stts")?, Vec::new(), 0);
        for _ in 0..runs.be(4)? {
            let (length, ticks) = (runs.be(4)? as usize, u64::from(runs.be(4)?));
            for _ in 0..length.min(frames - delays.len()) {
                delays.push(u32::try_from(millis(now + ticks) - millis(now)).unwrap_or(u32::MAX));
                now += ticks;
            }
        }
        delays.resize(frames, delays.last().copied().unwrap_or(0));
        Ok(delays)
    }

    /// Returns how often it plays, or `None` for ever, which is also what browsers make of a track
    /// with no edit list. An edit that repeats does so until the track's duration is filled.
    fn plays(&self) -> Option<u32> {
        let mut edits = child(child(self.body, b"edts")?, b"elst")?;
        let [version, _, _, flags] = *edits.tag().ok()?;
        if flags & 1 == 0 {
            return Some(1);
        }
        edits.take(4).ok()?;
        let once = duration(edits, if version == 1 { 8 } else { 4 })?;
        let (mut fields, width) = past_dates(child(self.body, b"tkhd")?).ok()?;
        fields.take(8).ok()?;
        duration(fields, width)?.div_ceil(once).try_into().ok()
    }
}

/// Skips the version and the two dates that start `tkhd` and `mdhd`. It also returns the width of a
/// time in that version.
fn past_dates(mut body: ByteReader<'_>) -> Result<(ByteReader<'_>, usize)> {
    let width = if version(&mut body)? == 1 { 8 } else { 4 };
    body.take(2 * width)?;
    Ok((body, width))
}

/// Returns `None` for a duration that is zero, or all ones, which means that it has no end.
fn duration(mut reader: ByteReader, width: usize) -> Option<u64> {
    let bytes = reader.take(width).ok().filter(|bytes| bytes.iter().any(|&byte| byte != 0xff))?;
    Some(bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))).filter(|&it| it > 0)
}
