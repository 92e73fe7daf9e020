//! Decodes a JPEG's Huffman coding, in place of libjpeg's own code and to the same coefficients.
//!
//! Every bit of a source has to be read however small the result is, so this is most of the work of
//! a thumbnail. libjpeg still reads and checks the headers, and does all that follows.
//!
//! `hook` is what libjpeg calls, and has the only unsafe code. It drives the [`ScanDecoder`] of
//! `scan`, which reads `bits` by the tables of `huffman` into each `block`. The AC coefficients are
//! left to `sequential` or `progressive`.

mod bits;
mod block;
mod hook;
mod huffman;
mod progressive;
mod scan;
mod sequential;
#[cfg(test)]
mod tests;

pub use self::scan::ScanDecoder;
