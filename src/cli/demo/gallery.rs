//! The demo's page. This file lists the pictures in `gallery.html`, and `gallery.js` then fetches
//! each of them as several devices would.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::{fs, io};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use crate::model::Format;

const MAX_PICTURES: usize = 24;
/// Bounds the search for pictures, since the folder may be a whole home directory.
const MAX_FILES_SEEN: usize = 10_000;
/// Everything else in a file's name is percent-encoded, which also keeps it from being read as
/// markup.
const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

/// Writes the gallery's files into `folder`.
pub fn write(folder: &Path, paths: &[String], status_page: SocketAddr) -> io::Result<()> {
    let section = |path: &String| {
        format!(
            "<section data-path=\"{path}\"><noscript><img src=\"{path}?w=480\" alt=\"\"></noscript></section>\n"
        )
    };
    let page = include_str!("gallery.html")
        .replace("status-page", &format!("http://{status_page}/"))
        .replace("<!-- pictures -->", &paths.iter().map(section).collect::<String>());
    fs::write(folder.join("gallery.js"), include_str!("gallery.js"))?;
    fs::write(folder.join("index.html"), page)
}

/// Returns the URL paths and sizes of the first pictures in a folder, searching breadth first.
pub fn pictures(root: &Path) -> Vec<(String, u64)> {
    let (mut found, mut folders, mut seen) =
        (Vec::new(), VecDeque::from([(root.to_owned(), String::new())]), 0);
    while let Some((folder, prefix)) = folders.pop_front().filter(|_| found.len() < MAX_PICTURES) {
        let mut files: Vec<_> =
            folder.read_dir().into_iter().flatten().flatten().take(MAX_FILES_SEEN - seen).collect();
        seen += files.len();
        files.sort_by_key(fs::DirEntry::file_name);
        for file in files.iter().filter(|file| !file.file_name().as_bytes().starts_with(b".")) {
            let path = format!("{prefix}/{}", percent_encode(file.file_name().as_bytes(), ENCODED));
            if file.file_type().is_ok_and(|kind| kind.is_dir()) {
                folders.push_back((file.path(), path));
            } else if path
                .rsplit_once('.')
                .is_some_and(|(_, extension)| Format::is_raster_extension(extension))
            {
                found.push((path, file.path().metadata().map_or(0, |file| file.len())));
            }
        }
    }
    found.truncate(MAX_PICTURES);
    found
}
