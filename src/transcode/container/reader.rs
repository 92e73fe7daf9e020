//! Reads fields in order. Each is `None` when the bytes run out.

#[derive(Clone, Copy)]
pub struct Reader<'a> {
    bytes: &'a [u8],
    pub at: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8], at: usize) -> Self {
        Self { bytes, at }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.at..).unwrap_or_default()
    }

    pub fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        let taken = self.rest().get(..count)?;
        self.at += count;
        Some(taken)
    }

    /// The next `count` bytes, as a reader that keeps their positions.
    pub fn part(&mut self, count: usize) -> Option<Self> {
        let at = self.at;
        self.take(count)?;
        Some(Self::new(self.bytes.get(..self.at)?, at))
    }

    pub fn tag(&mut self) -> Option<&'a [u8; 4]> {
        self.take(4)?.try_into().ok()
    }

    pub fn byte(&mut self) -> Option<u8> {
        Some(self.take(1)?[0])
    }

    /// A big-endian number. One wider than 32 bits saturates.
    pub fn be(&mut self, width: usize) -> Option<u32> {
        Some(self.take(width)?.iter().fold(0u32, |value, &byte| value.saturating_mul(256) | u32::from(byte)))
    }

    /// A little-endian number of at most four bytes.
    pub fn le(&mut self, width: usize) -> Option<u32> {
        Some(self.take(width)?.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte)))
    }
}
