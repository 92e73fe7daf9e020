//! Finds a file's Exif and XMP, and blanks them. They are items, of the file or of its tracks.

use super::items::{Heif, boxes, child};
use crate::transcode::codec::common::{ByteReader, ImageHeader};
use crate::transcode::error::Result;
use crate::transcode::metadata::exif;
use crate::transcode::metadata::orientation::Orientation;

/// The most tracks that are looked at, and the most items of the file and of each.
const MOST_METADATA: usize = 16;

/// Takes the copyright, and notes where the metadata lies.
pub fn read(bytes: &[u8], header: &mut ImageHeader) -> Result<()> {
    for heif in item_lists(bytes) {
        for id in metadata_items(&heif) {
            header.metadata.extend(heif.item(id)?.extents.iter().cloned());
            // An Exif item starts with the length of a prefix.
            let data = heif.data(id)?;
            let mut exif = ByteReader::new(&data, 0);
            if exif.be(4).and_then(|skip| exif.take(skip as usize)).is_ok() {
                header.read_exif(exif.rest());
            }
            header.copyright.add_xmp(&data);
        }
    }
    Ok(())
}

/// Overwrites Exif and XMP where they lie and gives them a kind that readers skip, since every
/// other offset in the file depends on their length. The copyright goes in the first Exif with room
/// for it.
pub fn strip(bytes: &[u8], header: &ImageHeader) -> Vec<u8> {
    let exif = exif::write(Orientation::default(), &header.copyright);
    let (mut file, mut exif) = (bytes.to_vec(), exif.as_deref());
    // A track's items may share their bytes with the file's, so all are blanked before any is
    // written.
    for extent in &header.metadata {
        file.get_mut(extent.clone()).unwrap_or_default().fill(0);
    }
    for heif in item_lists(bytes) {
        for item in metadata_items(&heif).filter_map(|id| heif.items.get(&id)) {
            let place = item
                .extents
                .first()
                .and_then(|extent| file.get_mut(extent.clone())?.get_mut(4..4 + exif?.len()));
            match place.filter(|_| item.kind == *b"Exif") {
                Some(place) => place.copy_from_slice(exif.take().unwrap_or_default()),
                None => file[item.kind_at..item.kind_at + 4].copy_from_slice(b"free"),
            }
        }
    }
    file
}

/// Reads the file's own `meta` box, and then each track's.
fn item_lists(bytes: &[u8]) -> impl Iterator<Item = Heif<'_>> {
    let file = ByteReader::new(bytes, 0);
    let tracks = child(file, b"moov").into_iter().flat_map(boxes);
    let tracks = tracks.filter(|(kind, _)| *kind == b"trak").map(|(_, body)| body);
    let owners = [file].into_iter().chain(tracks.take(MOST_METADATA));
    owners.filter_map(|owner| Heif::of(bytes, child(owner, b"meta")?).ok())
}

/// Lists the items that are Exif or XMP, which is stored under a MIME type.
fn metadata_items(heif: &Heif) -> impl Iterator<Item = u32> {
    let items = heif.items.iter().filter(|(_, item)| matches!(&item.kind, b"Exif" | b"mime"));
    items.map(|(&id, _)| id).take(MOST_METADATA)
}
