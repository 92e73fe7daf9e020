//! The AC scans of a progressive file (T.81, G.1.2.2 and G.1.2.3).
//!
//! A refining scan treats a coefficient by whether it is zero so far. Each block has a word with a
//! bit for that, in the zigzag order, so a run is passed by counting bits and not by testing each
//! coefficient.

use super::bits::BitReader;
use super::block::{Block, coefficient};
use super::huffman::HuffmanTable;

/// The coefficients that a scan holds, and how far it has got.
#[derive(Clone, Copy, Default)]
pub struct Band {
    /// Its first and last places in the zigzag order, from 1 to 63.
    pub first: u8,
    pub last: u8,
    /// The lowest bit of each coefficient that it gives, from 0 to 13.
    pub bit: u8,
    /// The coming blocks in which no further coefficient becomes other than zero.
    pub ended_blocks: u32,
}

impl Band {
    /// Reads a block's share of the band's first scan. Returns `None` at a code that `table` lacks.
    #[inline(always)]
    pub fn read_first(
        &mut self,
        table: &HuffmanTable,
        bits: &mut BitReader,
        block: &mut Block,
        nonzero: &mut u64,
    ) -> Option<()> {
        if self.ended_blocks > 0 {
            self.ended_blocks -= 1;
            return Some(());
        }
        let mut place = self.first;
        while place <= self.last {
            let (code, value) = table.read(bits)?;
            place += code.run;
            if code.size != 0 {
                *coefficient(block, place.into()) = (value << self.bit) as i16;
                *nonzero |= 1 << place.min(63);
            } else if code.is_end() {
                self.ended_blocks = read_ended_blocks(bits, code.run) - 1;
                break;
            }
            place += 1;
        }
        Some(())
    }

    /// Reads one more bit of each coefficient. Returns `None` at a code that cannot be there.
    #[inline(always)]
    pub fn read_refinement(
        &mut self,
        table: &HuffmanTable,
        bits: &mut BitReader,
        block: &mut Block,
        nonzero: &mut u64,
    ) -> Option<()> {
        let band = (u64::MAX << self.first) & (u64::MAX >> (63 - self.last));
        let known = *nonzero & band;
        // These two lose their bits as the scan passes them.
        let (mut zeros, mut uncorrected) = (band & !known, known);
        let mut corrections = 0;
        while self.ended_blocks == 0 && zeros | uncorrected != 0 {
            let (code, sign) = table.read(bits)?;
            if code.is_end() {
                self.ended_blocks = read_ended_blocks(bits, code.run);
                break;
            }
            zeros = without_lowest(zeros, code.run);
            let before = zeros.wrapping_sub(1) & !zeros;
            read_corrections(bits, (uncorrected & before).count_ones(), &mut corrections);
            uncorrected &= !before;
            if code.size == 1 && zeros != 0 {
                *coefficient(block, zeros.trailing_zeros() as usize) = (sign << self.bit) as i16;
                *nonzero |= before + 1;
            } else if code.size != 0 {
                return None;
            }
            zeros &= zeros.wrapping_sub(1);
        }
        if self.ended_blocks > 0 {
            self.ended_blocks -= 1;
            bits.refill();
            read_corrections(bits, uncorrected.count_ones(), &mut corrections);
        }
        self.correct(block, known, corrections);
        Some(())
    }

    /// Moves each coefficient away from zero if its correction is set. The last one's is the lowest
    /// bit of `corrections`.
    #[inline(always)]
    fn correct(&self, block: &mut Block, mut places: u64, corrections: u64) {
        let mut corrections = corrections << 1 << (63 - places.count_ones());
        while corrections != 0 {
            let value = coefficient(block, places.trailing_zeros() as usize);
            let step = ((corrections >> 63) as i16) << self.bit & !*value;
            *value = value.wrapping_add(if *value < 0 { -step } else { step });
            (places, corrections) = (places & places.wrapping_sub(1), corrections << 1);
        }
    }
}

/// Reads the length of a run of ended blocks, this one included.
#[inline(always)]
fn read_ended_blocks(bits: &mut BitReader, size: u8) -> u32 {
    (1 << size) + bits.take(size.into()) as u32
}

/// Appends `count` bits to `corrections`. The reader must have 25 available.
#[inline(always)]
fn read_corrections(bits: &mut BitReader, mut count: u32, corrections: &mut u64) {
    while count > 24 {
        *corrections = *corrections << 24 | bits.take(24);
        bits.refill();
        count -= 24;
    }
    *corrections = *corrections << count | bits.take(count);
}

/// Clears the lowest `count` bits that are set. Most runs are short and none can be predicted, so
/// the first few take no branch.
#[inline(always)]
fn without_lowest(mut word: u64, count: u8) -> u64 {
    for step in 0..4 {
        word &= word.wrapping_sub((count > step).into());
    }
    for _ in 4..count {
        word &= word.wrapping_sub(1);
    }
    word
}
