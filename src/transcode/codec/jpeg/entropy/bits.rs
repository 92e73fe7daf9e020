//! A scan's coded data, without its stuffed bytes, and a reader of its bits.
//!
//! Taking the stuffing out beforehand (T.81, F.1.2.3) lets the reader load eight bytes at a time
//! with no branch. The reader never asks where the data ends: past the end it reads stale bytes of
//! the same buffer, and [`CodedData::is_overrun`] says so afterwards.

/// A power of two, so that masking an index keeps it within the buffer.
const CAPACITY: usize = 16 << 10;

/// More than any MCU can take: ten blocks of 64 coefficients, at 31 bits each.
const LOOKAHEAD: usize = 2560;

/// The next few kilobytes of a scan, up to its next marker.
pub struct CodedData {
    bytes: [u8; CAPACITY + 8],
    filled: usize,
    /// In bits from the start of `bytes`.
    position: usize,
    /// The input ended with 0xff, whose meaning depends on the next byte.
    is_escaped: bool,
    marker: Option<u8>,
}

/// Reads bits, the most significant first.
pub struct BitReader<'a> {
    bytes: &'a [u8; CAPACITY + 8],
    position: &'a mut usize,
    next_byte: usize,
    /// The next bits, at the top. `count` of them are valid.
    window: u64,
    count: u32,
}

impl CodedData {
    pub fn new() -> Self {
        Self { bytes: [0; _], filled: 0, position: 0, is_escaped: false, marker: None }
    }

    /// Forgets what is left, as at the start of a scan and after a restart marker.
    pub fn clear(&mut self) {
        (self.filled, self.position, self.is_escaped, self.marker) = (0, 0, false, None);
    }

    /// Returns the marker that ends the data, once it has been taken from the input.
    pub fn marker(&self) -> Option<u8> {
        self.marker
    }

    /// Returns whether it holds all that the next MCU can need, or all that there is.
    pub fn is_ready(&self) -> bool {
        self.marker.is_some() || self.position / 8 + LOOKAHEAD <= self.filled
    }

    /// Returns whether more bits have been read than there were.
    pub fn is_overrun(&self) -> bool {
        self.position > 8 * self.filled
    }

    /// Takes bytes from the start of `input`. Afterwards either it is ready, or `input` is empty.
    pub fn fill(&mut self, input: &mut &[u8]) {
        let read = (self.position / 8).min(self.filled);
        self.bytes.copy_within(read..self.filled, 0);
        (self.filled, self.position) = (self.filled - read, self.position - 8 * read);
        while self.marker.is_none()
            && self.filled < CAPACITY
            && let [first, rest @ ..] = *input
        {
            if self.is_escaped {
                (*input, self.is_escaped) = (rest, *first == 0xff);
                match *first {
                    0 => self.append(&[0xff]),
                    // Any number of these may come before a marker.
                    0xff => {}
                    marker => self.marker = Some(marker),
                }
            } else if *first != 0xff {
                let most = &input[..input.len().min(CAPACITY - self.filled)];
                let (plain, rest) =
                    input.split_at(memchr::memchr(0xff, most).unwrap_or(most.len()));
                self.append(plain);
                *input = rest;
            } else if self.is_ready() && matches!(rest, [] | [0xff, ..]) {
                // The scan may need no more, and then libjpeg must find the whole of the marker.
                break;
            } else {
                (*input, self.is_escaped) = (rest, true);
            }
        }
    }

    /// Returns a reader. Dropping it moves past what it has taken.
    #[inline(always)]
    pub fn reader(&mut self) -> BitReader<'_> {
        let Self { bytes, position, .. } = self;
        let (next_byte, taken) = (*position / 8, *position as u32 % 8);
        let mut bits = BitReader { bytes, position, next_byte, window: 0, count: 0 };
        bits.refill();
        bits.skip(taken);
        bits
    }

    fn append(&mut self, bytes: &[u8]) {
        self.bytes[self.filled..][..bytes.len()].copy_from_slice(bytes);
        self.filled += bytes.len();
    }
}

impl BitReader<'_> {
    /// Makes at least 56 bits available. No more may be skipped before the next call.
    #[inline(always)]
    pub fn refill(&mut self) {
        let next = self.bytes[self.next_byte % CAPACITY..].first_chunk().unwrap_or(&[0; 8]);
        self.window |= u64::from_be_bytes(*next) >> self.count;
        self.next_byte += (self.count as usize ^ 63) / 8;
        self.count |= 56;
    }

    /// Returns the next bits, at the top of a word.
    #[inline(always)]
    pub fn window(&self) -> u64 {
        self.window
    }

    #[inline(always)]
    pub fn skip(&mut self, count: u32) {
        self.window <<= count;
        self.count -= count;
    }

    /// Reads `count` bits, which may be none.
    #[inline(always)]
    pub fn take(&mut self, count: u32) -> u64 {
        let bits = top(self.window, count);
        self.skip(count);
        bits
    }
}

impl Drop for BitReader<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        *self.position = 8 * self.next_byte - self.count as usize;
    }
}

/// Returns the first `count` bits of a word, from 0 to 63 of them.
#[inline(always)]
pub fn top(window: u64, count: u32) -> u64 {
    window >> 1 >> (63 - count)
}
