//! Reads an `hvcC` box (ISO/IEC 14496-15, 8.3.3), and the sequence parameter set in it (ITU-T H.265,
//! 7.3.2.2).
//!
//! That set has the size that the decoder will allocate, and near its end the stream's colours. No
//! field can be found without reading all those before it.

#![cfg_attr(not(feature = "heic"), allow(dead_code, reason = "only the decoder reads it all"))]

use crate::model::Size;
use crate::transcode::codec::common::ByteReader;
use crate::transcode::error::{Result, TranscodeError};

const SEQUENCE_PARAMETER_SET: u8 = 33;
const MOST_SETS: usize = 128;

const BAD_SET: TranscodeError = TranscodeError::Malformed("its HEVC parameters are not valid");

/// What a decoder needs beside a picture's own units.
pub struct Configuration<'a> {
    /// The bytes of the length that comes before each unit.
    pub length_width: usize,
    /// The parameter sets, of which one is a sequence's.
    pub sets: Vec<&'a [u8]>,
    pub stream: StreamDescription,
}

/// What a stream says of itself. The code points are those of ITU-T H.273.
#[derive(Clone, Copy)]
pub struct StreamDescription {
    /// As coded, before the stream's own crop.
    pub size: Size,
    pub depth: u32,
    pub primaries: u8,
    pub transfer: u8,
    pub matrix: u8,
    pub full_range: bool,
}

impl<'a> Configuration<'a> {
    pub fn read(body: &'a [u8]) -> Result<Self> {
        let mut reader = ByteReader::new(body, 21);
        let length_width = usize::from(reader.byte()? & 3) + 1;
        let (mut sets, mut stream) = (Vec::new(), None);
        for _ in 0..reader.byte()? {
            reader.byte()?;
            for _ in 0..reader.be(2)? {
                let length = reader.be(2)?;
                let set = reader.take(length as usize)?;
                let [first, second, payload @ ..] = set else { return Err(BAD_SET) };
                let (kind, layer) = (first >> 1 & 63, (first & 1) << 5 | second >> 3);
                if sets.len() == MOST_SETS {
                    return Err(BAD_SET);
                }
                if kind == SEQUENCE_PARAMETER_SET && layer == 0 {
                    // The decoder is given only the one that has been judged.
                    if stream.is_some() {
                        continue;
                    }
                    stream = Some(describe(&mut Bits::new(payload))?);
                }
                sets.push(set);
            }
        }
        Ok(Self { length_width, sets, stream: stream.ok_or(BAD_SET)? })
    }
}

fn describe(bits: &mut Bits) -> Result<StreamDescription> {
    bits.skip(4);
    let sub_layers = bits.number(3)?;
    bits.skip(1);
    skip_profiles(bits, sub_layers)?;
    bits.skip_codes(1)?;
    let chroma_format = bits.code()?;
    // heic-rs 0.1.4 loses its place in most such streams, and gets some wrong without an error.
    if chroma_format > 1 {
        return Err(TranscodeError::Unsupported("HEVC in 4:2:2 or 4:4:4"));
    }
    let size = Size::new(bits.code()?, bits.code()?);
    // The conformance window.
    if bits.flag()? {
        bits.skip_codes(4)?;
    }
    let (depth, chroma_depth) = (bits.code_up_to(8)? + 8, bits.code_up_to(8)? + 8);
    if chroma_format != 0 && chroma_depth != depth {
        return Err(TranscodeError::Unsupported("HEVC whose luma and chroma differ in depth"));
    }
    let order_bits = bits.code_up_to(12)? + 4;
    // The sizes of the picture buffer, and then those of the blocks.
    let buffers = if bits.flag()? { sub_layers + 1 } else { 1 };
    bits.skip_codes(3 * buffers + 6)?;
    if bits.flag()? && bits.flag()? {
        skip_scaling_lists(bits)?;
    }
    bits.skip(2);
    // Samples that are stored without coding.
    if bits.flag()? {
        bits.skip(8);
        bits.skip_codes(2)?;
        bits.skip(1);
    }
    skip_reference_sets(bits)?;
    // Long-term reference pictures.
    if bits.flag()? {
        let count = bits.code_up_to(32)?;
        bits.skip(count * (order_bits + 1));
    }
    bits.skip(2);
    let mut stream =
        StreamDescription { size, depth, primaries: 2, transfer: 2, matrix: 2, full_range: false };
    if bits.flag()? {
        read_video_usability(bits, &mut stream)?;
    }
    Ok(stream)
}

/// Reads the start of `vui_parameters` (E.2.1).
fn read_video_usability(bits: &mut Bits, stream: &mut StreamDescription) -> Result<()> {
    // The pixels' aspect ratio, and overscan.
    if bits.flag()? && bits.number(8)? == 255 {
        bits.skip(32);
    }
    if bits.flag()? {
        bits.skip(1);
    }
    if bits.flag()? {
        bits.skip(3);
        stream.full_range = bits.flag()?;
        if bits.flag()? {
            [_, stream.primaries, stream.transfer, stream.matrix] = bits.number(24)?.to_be_bytes();
        }
    }
    Ok(())
}

/// Skips `profile_tier_level` (7.3.3), in which a profile takes 88 bits and a level 8.
fn skip_profiles(bits: &mut Bits, sub_layers: u32) -> Result<()> {
    bits.skip(96);
    let mut length = if sub_layers > 0 { 2 * (8 - sub_layers) } else { 0 };
    for _ in 0..sub_layers {
        length += 88 * bits.number(1)? + 8 * bits.number(1)?;
    }
    bits.skip(length);
    Ok(())
}

/// Skips `scaling_list_data` (7.3.4). A list names an earlier one, or has its own coefficients.
fn skip_scaling_lists(bits: &mut Bits) -> Result<()> {
    for (lists, coefficients) in [(6, 16), (6, 64), (6, 65), (2, 65)] {
        for _ in 0..lists {
            let codes = if bits.flag()? { coefficients } else { 1 };
            bits.skip_codes(codes)?;
        }
    }
    Ok(())
}

/// Skips each `st_ref_pic_set` (7.3.7). One may be predicted from the set before it.
fn skip_reference_sets(bits: &mut Bits) -> Result<()> {
    let mut pictures = 0;
    for index in 0..bits.code_up_to(64)? {
        if index > 0 && bits.flag()? {
            bits.skip(1);
            bits.skip_codes(1)?;
            for _ in 0..=std::mem::take(&mut pictures) {
                pictures += u32::from(bits.flag()? || bits.flag()?);
            }
        } else {
            pictures = bits.code_up_to(16)? + bits.code_up_to(16)?;
            for _ in 0..pictures {
                bits.skip_codes(1)?;
                bits.skip(1);
            }
        }
    }
    Ok(())
}

/// A position in the bits of a unit's payload.
struct Bits {
    bytes: Vec<u8>,
    at: usize,
}

impl Bits {
    /// Drops each 3 that follows two zeros, which is there only so that no start code appears.
    fn new(payload: &[u8]) -> Self {
        let is_data = |at: usize| !payload[..=at].ends_with(&[0, 0, 3]);
        let bytes = (0..payload.len()).filter(|&at| is_data(at)).map(|at| payload[at]).collect();
        Self { bytes, at: 0 }
    }

    fn skip(&mut self, count: u32) {
        self.at += count as usize;
    }

    fn flag(&mut self) -> Result<bool> {
        let bit = self.bytes.get(self.at / 8).ok_or(BAD_SET)? << (self.at % 8) & 0x80;
        self.at += 1;
        Ok(bit != 0)
    }

    fn number(&mut self, width: u32) -> Result<u32> {
        (0..width).try_fold(0, |value, _| Ok(value << 1 | u32::from(self.flag()?)))
    }

    /// Reads an exponential Golomb code (9.2).
    fn code(&mut self) -> Result<u32> {
        for zeros in 0..32 {
            if self.flag()? {
                return Ok((1 << zeros) - 1 + self.number(zeros)?);
            }
        }
        Err(BAD_SET)
    }

    fn code_up_to(&mut self, most: u32) -> Result<u32> {
        Some(self.code()?).filter(|&value| value <= most).ok_or(BAD_SET)
    }

    fn skip_codes(&mut self, count: u32) -> Result<()> {
        (0..count).try_for_each(|_| self.code().map(drop))
    }
}
