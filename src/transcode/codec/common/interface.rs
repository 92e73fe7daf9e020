//! What a format has to provide: one row of the table of codecs.

use super::compositor::Subframes;
use super::header::{Decoded, ImageHeader};
use super::options::{AnimationOptions, EncodeOptions, FrameSource};
use crate::model::Format;
use crate::transcode::error::Result;
use crate::transcode::palette::Indexed;
use crate::transcode::raster::Raster;

/// The functions that read and write one format.
pub struct Codec {
    pub format: Format,
    /// Returns its line of `rendition --version`.
    pub describe: fn() -> String,
    /// Tells whether a file that starts with these bytes is in this format.
    pub sniff: fn(&[u8]) -> Sniff,
    /// Fills in a header. Fetches wait for it and it runs on any bytes, so it must be quick, and it
    /// must set the size and the frames as soon as it knows them.
    pub read_header: fn(&[u8], &mut ImageHeader) -> Result<()>,
    /// It is `None` for a format whose stills are animations of one frame.
    pub decode: Option<DecodeStill>,
    /// It is `None` for a format whose animations we do not read.
    pub subframes: Option<DecodeAnimation>,
    /// Returns the file without the metadata that its header found.
    pub strip: fn(&[u8], &ImageHeader) -> Vec<u8>,
    /// It is `None` for a format that we only read.
    pub encoding: Option<Encoding>,
}

/// The functions that write one format. Each also writes what it can of its options' metadata.
pub struct Encoding {
    pub still: Encode<Raster>,
    /// It is `None` where `still` does as well with a picture of few colours.
    pub indexed: Option<Encode<Indexed>>,
    pub animation: Option<EncodeAnimation>,
    /// Returns the peak bytes and the nanoseconds for each pixel of a picture with or without
    /// alpha. The bytes are measured peaks, rounded up.
    pub cost: fn(&EncodeOptions, bool) -> (u64, u64),
}

/// Decodes a file, reduced by a factor if its header says that it `shrinks`. A decoder must refuse
/// a picture of another size than the header's, by which the limits were judged.
type DecodeStill = fn(&[u8], &ImageHeader, u32) -> Result<Decoded>;

type DecodeAnimation = for<'a> fn(&'a [u8], &'a ImageHeader) -> Result<Subframes<'a>>;

type Encode<T> = fn(&T, &EncodeOptions) -> Result<Vec<u8>>;

/// It may give up and return `None` once the file is past its budget.
type EncodeAnimation = fn(&FrameSource, &AnimationOptions) -> Result<Option<Vec<u8>>>;

/// What the first bytes of a body say that it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sniff {
    Picture(Format),
    /// They could be the start of a picture, but there are too few to tell.
    NeedMore,
    Other,
}

impl Sniff {
    /// Compares `prefix` with each of a format's signatures, in which `?` stands for any byte.
    pub(in crate::transcode) fn by_signature(
        prefix: &[u8],
        signatures: &[&[u8]],
        format: Format,
    ) -> Self {
        let fits = |signature: &[u8]| {
            signature.iter().zip(prefix).all(|(wanted, byte)| [*byte, b'?'].contains(wanted))
        };
        match signatures.iter().find(|signature| fits(signature)) {
            None => Self::Other,
            Some(signature) if prefix.len() < signature.len() => Self::NeedMore,
            Some(_) => Self::Picture(format),
        }
    }
}

/// Says whether a library has its vector code, for [`Codec::describe`].
pub fn describe_simd(built_in: bool) -> &'static str {
    if built_in { "SIMD built in" } else { "no SIMD" }
}
