//! The state of a scan, and the decoding of one MCU of it.

use super::bits::CodedData;
use super::block::Block;
use super::huffman::{Definition, HuffmanTable};
use super::progressive::Band;
use super::sequential::StepTable;

/// What a scan's header says (T.81, B.2.3), as libjpeg has checked it. `scans.c` fills it in.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct ScanHeader {
    pub is_progressive: bool,
    /// It adds a bit to coefficients that an earlier scan began.
    pub is_refinement: bool,
    pub first: u8,
    pub last: u8,
    pub bit: u8,
    /// The frame's component that each block of an MCU belongs to, and the numbers of its tables.
    pub components: [u8; 10],
    pub dc_tables: [u8; 10],
    pub ac_tables: [u8; 10],
    pub mcus: u32,
}

/// Decodes the scans of one file, in turn.
pub struct ScanDecoder {
    pub(super) data: CodedData,
    header: ScanHeader,
    dc_tables: [HuffmanTable; 4],
    ac_tables: [HuffmanTable; 4],
    steps: [StepTable; 4],
    /// The last DC coefficient of each component.
    predictions: [i32; 4],
    band: Band,
    /// For each block of each component of a progressive file, the coefficients that are not zero.
    nonzero: [Vec<u64>; 4],
    next_mcu: usize,
}

impl ScanDecoder {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            data: CodedData::new(),
            header: ScanHeader::default(),
            dc_tables: [HuffmanTable::EMPTY; 4],
            ac_tables: [HuffmanTable::EMPTY; 4],
            steps: [StepTable::EMPTY; 4],
            predictions: [0; 4],
            band: Band::default(),
            nonzero: Default::default(),
            next_mcu: 0,
        })
    }

    /// Starts a scan, whose tables are to be defined next.
    pub(super) fn start(&mut self, header: ScanHeader) {
        let (first, last, bit) = (header.first.clamp(1, 63), header.last % 64, header.bit.min(13));
        (self.header, self.next_mcu) = (ScanHeader { bit, ..header }, 0);
        self.band = Band { first, last, bit, ended_blocks: 0 };
        if header.is_progressive && header.first > 0 {
            // An AC scan has one component, and an MCU for each of its blocks.
            self.nonzero[slot(header.components[0])].resize(header.mcus as usize, 0);
        }
        self.restart();
    }

    pub(super) fn define(&mut self, is_ac: bool, number: u8, definition: Definition) {
        let tables = if is_ac { &mut self.ac_tables } else { &mut self.dc_tables };
        tables[slot(number)].define(definition);
        if is_ac && !self.header.is_progressive {
            self.steps[slot(number)].define(&tables[slot(number)]);
        }
    }

    /// Starts again after a restart marker.
    pub(super) fn restart(&mut self) {
        self.data.clear();
        (self.predictions, self.band.ended_blocks) = ([0; 4], 0);
    }

    /// Reads the next MCU from data that is ready. Returns `None` at a code that cannot be there.
    #[inline(always)]
    pub(super) fn decode(&mut self, blocks: &mut [&mut Block]) -> Option<()> {
        match self.header {
            ScanHeader { is_progressive: false, .. } => self.decode_sequential(blocks),
            ScanHeader { first: 0, .. } => self.decode_dc(blocks),
            _ => self.decode_ac(blocks.first_mut()?),
        }
    }

    #[inline(always)]
    fn decode_sequential(&mut self, blocks: &mut [&mut Block]) -> Option<()> {
        let Self { data, header, dc_tables, ac_tables, steps, predictions, .. } = self;
        let mut bits = data.reader();
        for (block, index) in blocks.iter_mut().zip(0..10) {
            let (_, change) = dc_tables[slot(header.dc_tables[index])].read(&mut bits)?;
            let prediction = &mut predictions[slot(header.components[index])];
            *prediction = prediction.wrapping_add(change);
            block[0] = *prediction as i16;
            let table = slot(header.ac_tables[index]);
            steps[table].read(&ac_tables[table], &mut bits, block)?;
        }
        Some(())
    }

    /// Reads the DC coefficients of a progressive file, or one more bit of them (T.81, G.1.2.1).
    #[inline(always)]
    fn decode_dc(&mut self, blocks: &mut [&mut Block]) -> Option<()> {
        let Self { data, header, dc_tables, predictions, .. } = self;
        let mut bits = data.reader();
        for (block, index) in blocks.iter_mut().zip(0..10) {
            if header.is_refinement {
                block[0] |= (bits.take(1) as i16) << header.bit;
            } else {
                let (_, change) = dc_tables[slot(header.dc_tables[index])].read(&mut bits)?;
                let prediction = &mut predictions[slot(header.components[index])];
                *prediction = prediction.wrapping_add(change);
                block[0] = (*prediction << header.bit) as i16;
            }
        }
        Some(())
    }

    #[inline(always)]
    fn decode_ac(&mut self, block: &mut Block) -> Option<()> {
        let Self { data, header, ac_tables, band, nonzero, next_mcu, .. } = self;
        let nonzero = nonzero[slot(header.components[0])].get_mut(*next_mcu)?;
        *next_mcu += 1;
        let (table, mut bits) = (&ac_tables[slot(header.ac_tables[0])], data.reader());
        if header.is_refinement {
            band.read_refinement(table, &mut bits, block, nonzero)
        } else {
            band.read_first(table, &mut bits, block, nonzero)
        }
    }
}

/// A file has at most four components, and four tables of each kind.
#[inline(always)]
fn slot(number: u8) -> usize {
    usize::from(number) % 4
}
