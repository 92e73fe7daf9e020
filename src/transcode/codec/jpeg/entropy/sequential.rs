//! The AC coefficients of a sequential scan (T.81, F.2.2.2), which are nearly all of most files.
//!
//! Each look-up has to wait for the length that the last one gave, so the time goes with their
//! number. One look-up here yields up to two coefficients, with their values worked out.

use super::bits::BitReader;
use super::block::{Block, coefficient};
use super::huffman::HuffmanTable;

/// The bits of an index. A wider table no longer fits the processor's first cache.
const WIDTH: u32 = 11;

/// Testing for the end of more steps than this costs more than the refills that it saves.
const STEPS_PER_REFILL: u32 = 2;

/// What each string of [`WIDTH`] bits does to a block.
pub struct StepTable([Step; 1 << WIDTH]);

/// One or two symbols. A step always stores two values, so that it needs no branch: a single one is
/// stored twice, and the end of a block stores a zero over a zero.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
struct Step {
    bits: u8,
    /// How far it moves in the zigzag order. The end of a block moves past any place.
    advance: u8,
    /// Where the values go, counted from the place at which the step starts.
    offsets: [u8; 2],
    values: [i16; 2],
}

impl Step {
    /// The first symbol does not fit in an index. The offset makes it look like a block's last.
    const TOO_LONG: Self = Self { bits: 0, advance: 0, offsets: [64; 2], values: [0; 2] };

    /// Returns the step for the one symbol with which `window` starts.
    #[inline(always)]
    fn single(table: &HuffmanTable, window: u64) -> Option<Self> {
        let code = table.find(window)?;
        let (offset, advance) = if code.is_end() { (0, 64) } else { (code.run, code.run + 1) };
        let values = [code.value(window) as i16; 2];
        Some(Self { bits: code.total, advance, offsets: [offset; 2], values })
    }

    fn followed_by(self, next: Self) -> Self {
        Self {
            bits: self.bits + next.bits,
            advance: self.advance + next.advance,
            offsets: [self.offsets[0], self.advance + next.offsets[0]],
            values: [self.values[0], next.values[0]],
        }
    }

    /// Returns the place at which the next step starts.
    #[inline(always)]
    fn apply(&self, bits: &mut BitReader, block: &mut Block, place: usize) -> usize {
        bits.skip(self.bits.into());
        *coefficient(block, place + usize::from(self.offsets[0])) = self.values[0];
        *coefficient(block, place + usize::from(self.offsets[1])) = self.values[1];
        place + usize::from(self.advance)
    }
}

impl StepTable {
    pub const EMPTY: Self = Self([Step::TOO_LONG; _]);

    pub fn define(&mut self, table: &HuffmanTable) {
        let fits = |step: &Step| u32::from(step.bits) <= WIDTH;
        for (step, index) in self.0.iter_mut().zip(0_u64..) {
            let window = index << (64 - WIDTH);
            *step = Step::single(table, window).filter(fits).map_or(Step::TOO_LONG, |first| {
                let next = Step::single(table, window << first.bits).filter(|_| first.advance < 64);
                next.map(|next| first.followed_by(next)).filter(fits).unwrap_or(first)
            });
        }
    }

    /// Reads the AC coefficients into a block of zeros, with `table` as this was defined from.
    /// Returns `None` at a code that it lacks.
    #[inline(always)]
    pub fn read(
        &self,
        table: &HuffmanTable,
        bits: &mut BitReader,
        block: &mut Block,
    ) -> Option<()> {
        let mut place = 1;
        bits.refill();
        loop {
            for _ in 0..STEPS_PER_REFILL {
                let step = &self.0[(bits.window() >> (64 - WIDTH)) as usize];
                // Nothing follows the last coefficient, so a second symbol is the next block's.
                if place + usize::from(step.offsets[0]) >= 63 {
                    bits.refill();
                    place = Step::single(table, bits.window())?.apply(bits, block, place);
                    bits.refill();
                } else {
                    place = step.apply(bits, block, place);
                }
                if place > 63 {
                    return Some(());
                }
            }
            bits.refill();
        }
    }
}
