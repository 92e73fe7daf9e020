//! The little of Exif that outlives a transcode. Exif is laid out as a TIFF file, so this reads both.

use super::credit::Credit;
use super::orientation::Orientation;

/// The first directory of a TIFF file.
pub struct Directory<'a> {
    file: &'a [u8],
    big_endian: bool,
    entries: &'a [[u8; 12]],
}

impl<'a> Directory<'a> {
    pub fn first(file: &'a [u8]) -> Option<Self> {
        let file = file.strip_prefix(b"Exif\0\0").unwrap_or(file);
        let big_endian = file.starts_with(b"MM");
        let mut directory = Self { file, big_endian, entries: &[] };
        let start = directory.integer(file.get(4..8)?) as usize;
        let (count, rest) = file.get(start..)?.split_at_checked(2)?;
        directory.entries = rest.get(..directory.integer(count) as usize * 12)?.as_chunks().0;
        Some(directory)
    }

    /// A tag's first value, if it is a short or a long.
    pub fn number(&self, tag: u16) -> Option<u32> {
        let (width, values) = self.values(tag)?;
        Some(self.integer(values.get(..width)?))
    }

    pub fn bytes(&self, tag: u16) -> &'a [u8] {
        self.values(tag).map_or(&[], |(_, values)| values)
    }

    pub fn orientation(&self) -> Orientation {
        Orientation::from_exif(self.number(ORIENTATION).unwrap_or(1))
    }

    pub fn credit(&self, credit: &mut Credit) {
        credit.add(self.bytes(ARTIST), self.bytes(COPYRIGHT));
    }

    fn values(&self, tag: u16) -> Option<(usize, &'a [u8])> {
        let entry = self.entries.iter().find(|entry| self.integer(&entry[..2]) == u32::from(tag))?;
        let width = match self.integer(&entry[2..4]) {
            3 => 2,
            4 => 4,
            _ => 1,
        };
        let length = (self.integer(&entry[4..8]) as usize).checked_mul(width)?;
        let values = if length <= 4 { &entry[8..] } else { self.file.get(self.integer(&entry[8..]) as usize..)? };
        Some((width, values.get(..length)?))
    }

    fn integer(&self, bytes: &[u8]) -> u32 {
        let push = |value: u32, byte: &u8| value << 8 | u32::from(*byte);
        if self.big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) }
    }
}

/// Exif that says only this much, or `None` if there is nothing to say.
pub fn write(orientation: Orientation, credit: &Credit) -> Option<Vec<u8>> {
    let text = |text: &[u8]| (!text.is_empty()).then(|| (ASCII, text.len() + 1, [text, &[0]].concat()));
    let turn = (!orientation.is_upright()).then(|| (SHORT, 1, vec![0, orientation.exif() as u8]));
    let fields = [(ORIENTATION, turn), (ARTIST, text(&credit.artist)), (COPYRIGHT, text(&credit.copyright))];
    let fields: Vec<_> = fields.into_iter().filter_map(|(tag, field)| Some((tag, field?))).collect();

    let mut file = [b"MM\0\x2a\0\0\0\x08\0".as_slice(), &[fields.len() as u8]].concat();
    let mut long_values = vec![0; 4];
    let end_of_entries = file.len() + 12 * fields.len();
    for (tag, (kind, count, value)) in &fields {
        file.extend([tag.to_be_bytes(), kind.to_be_bytes()].as_flattened());
        file.extend((*count as u32).to_be_bytes());
        if value.len() <= 4 {
            file.extend(value.iter().chain(&[0; 4]).take(4));
        } else {
            file.extend(((end_of_entries + long_values.len()) as u32).to_be_bytes());
            long_values.extend(value);
            long_values.resize(long_values.len().next_multiple_of(2), 0);
        }
    }
    (!fields.is_empty()).then(|| [file, long_values].concat())
}

const ORIENTATION: u16 = 274;
const ARTIST: u16 = 315;
const COPYRIGHT: u16 = 33_432;
const ASCII: u16 = 2;
const SHORT: u16 = 3;
