//! A Huffman table (T.81, annex C), arranged for decoding.

use super::bits::{BitReader, top};

/// Codes of up to this many bits, which are nearly all that occur, are found by one look-up.
const SHORT: u32 = 10;

/// A table as a file states it.
#[derive(Clone, Copy)]
pub struct Definition<'a> {
    /// The number of codes of each length, from 1 to 16 bits.
    pub counts: &'a [u8; 16],
    /// The symbols, in the order of their codes.
    pub symbols: &'a [u8; 256],
}

pub struct HuffmanTable {
    short: [Code; 1 << SHORT],
    /// For each length, the first code that is longer, padded with zeros to 16 bits.
    limits: [u32; 16],
    /// For each length, what turns a code into its index in `symbols`.
    offsets: [u32; 16],
    symbols: [u8; 256],
}

/// A symbol, with the length of its code. The default stands for no code.
#[derive(Clone, Copy, Default)]
#[repr(align(4))]
pub struct Code {
    /// The bits of the code and of the value that follows it.
    pub total: u8,
    length: u8,
    /// The zeros before the coefficient.
    pub run: u8,
    /// The bits of the value.
    pub size: u8,
}

impl HuffmanTable {
    pub const EMPTY: Self = Self {
        short: [Code { total: 0, length: 0, run: 0, size: 0 }; _],
        limits: [0; _],
        offsets: [0; _],
        symbols: [0; _],
    };

    /// Replaces the table. A definition with more codes than can exist gives wrong symbols, but
    /// libjpeg has refused those by now.
    pub fn define(&mut self, Definition { counts, symbols }: Definition) {
        (self.short, self.symbols) = (Self::EMPTY.short, *symbols);
        let (mut code, mut index) = (0_u32, 0_u32);
        for (length, &count) in (1..).zip(counts) {
            self.offsets[length as usize - 1] = index.wrapping_sub(code);
            for _ in 0..count {
                if let Some(spare) = SHORT.checked_sub(length) {
                    let found = Code::new(length, symbols[index as usize % 256]);
                    let places = (code as usize) << spare..(code as usize + 1) << spare;
                    self.short.get_mut(places).unwrap_or_default().fill(found);
                }
                (code, index) = (code + 1, index + 1);
            }
            self.limits[length as usize - 1] = code << (16 - length);
            code *= 2;
        }
    }

    /// Returns the code with which `window` starts, if any does.
    #[inline(always)]
    pub fn find(&self, window: u64) -> Option<Code> {
        let short = self.short[(window >> (64 - SHORT)) as usize];
        if short.total != 0 {
            return Some(short);
        }
        let bits = (window >> 48) as u32;
        let passed = self.limits[SHORT as usize..].iter().filter(|&&limit| limit <= bits).count();
        let length = SHORT + 1 + passed as u32;
        let index = self.offsets.get(length as usize - 1)?.wrapping_add(bits >> (16 - length));
        Some(Code::new(length, self.symbols[index as usize % 256]))
    }

    /// Reads a code and its value. At least 25 bits are left for the caller.
    #[inline(always)]
    pub fn read(&self, bits: &mut BitReader) -> Option<(Code, i32)> {
        bits.refill();
        let code = self.find(bits.window())?;
        let value = code.value(bits.window());
        bits.skip(code.total.into());
        Some((code, value))
    }
}

impl Code {
    #[inline(always)]
    fn new(length: u32, symbol: u8) -> Self {
        let (length, size) = (length as u8, symbol & 15);
        Self { total: length + size, length, run: symbol >> 4, size }
    }

    /// Returns whether it ends a block, or in a progressive scan a run of blocks.
    #[inline(always)]
    pub fn is_end(self) -> bool {
        self.size == 0 && self.run != 15
    }

    /// Returns the value after this code, with which `window` starts. One whose first bit is zero
    /// is negative (T.81, F.2.2.1).
    #[inline(always)]
    pub fn value(self, window: u64) -> i32 {
        let after = window << self.length;
        let negative = (!after as i64 >> 63) as u64;
        let magnitude = top(after ^ negative, self.size.into()) as i32;
        (magnitude ^ negative as i32) - negative as i32
    }
}
