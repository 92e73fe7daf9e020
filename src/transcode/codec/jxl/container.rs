//! Finds the metadata among a JPEG XL file's boxes (ISO/IEC 18181-2), and drops it.

use std::io::Read;

use crate::transcode::codec::common::{ByteReader, ImageHeader};
use crate::transcode::codec::heif::items::boxes;
use crate::transcode::metadata::exif;
use crate::transcode::metadata::orientation::Orientation;

pub const SIGNATURE: &[u8] = b"\0\0\0\x0cJXL \r\n\x87\n";

/// The most compressed boxes that are looked into, and the most bytes that each may expand to.
const MOST_COMPRESSED: usize = 4;
const LARGEST_EXPANDED: u64 = 256 << 10;

/// Marks as metadata every box that is not needed to show the picture, and takes the copyright.
pub fn read_header(bytes: &[u8], header: &mut ImageHeader) {
    if !bytes.starts_with(SIGNATURE) {
        return;
    }
    let (mut start, mut compressed) = (0, 0);
    for (kind, body) in boxes(ByteReader::new(bytes, 0)) {
        let end = body.at + body.rest().len();
        match (kind, body.rest().split_first_chunk()) {
            (b"JXL " | b"ftyp" | b"jxll" | b"jxlc" | b"jxlp" | b"jxli" | b"jhgm", _) => {
                start = end;
                continue;
            }
            // It restores the JPEG that the file was made from, which was a lossy photo.
            (b"jbrd", _) => header.lossless = false,
            (b"brob", Some((kind, brotli))) if compressed < MOST_COMPRESSED => {
                compressed += 1;
                let mut expanded = Vec::new();
                // What came before any damage is still of use.
                _ = brotli_decompressor::Decompressor::new(brotli, 4096)
                    .take(LARGEST_EXPANDED)
                    .read_to_end(&mut expanded);
                read_copyright(kind, &expanded, header);
            }
            _ => read_copyright(kind, body.rest(), header),
        }
        header.add_metadata(start..end);
        start = end;
    }
    header.add_metadata(start..bytes.len());
}

/// Drops the metadata, and writes the copyright where the first of it was.
pub fn strip(bytes: &[u8], header: &ImageHeader) -> Vec<u8> {
    let mut file = header.without_metadata(bytes);
    let exif = exif::write(Orientation::default(), &header.copyright);
    if let Some((exif, first)) = exif.zip(header.metadata.first()) {
        let length = (12 + exif.len() as u32).to_be_bytes();
        file.splice(first.start..first.start, [&length[..], b"Exif\0\0\0\0", &exif].concat());
    }
    file
}

/// The codestream has the orientation, so that of the Exif is not read.
fn read_copyright(kind: &[u8; 4], body: &[u8], header: &mut ImageHeader) {
    let mut exif = ByteReader::new(body, 0);
    match kind {
        // It starts with the length of a prefix.
        b"Exif" if exif.be(4).and_then(|skip| exif.take(skip as usize)).is_ok() => {
            header.read_exif(exif.rest());
        }
        b"xml " => header.copyright.add_xmp(body),
        _ => {}
    }
}
