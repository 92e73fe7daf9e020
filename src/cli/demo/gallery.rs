//! The demo's page.

use std::collections::VecDeque;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use crate::model::Format;
use crate::server::Node;
use crate::upstream::Location;

const MAX_PICTURES: usize = 24;
const MAX_FILES_SEEN: usize = 10_000;
/// Whatever else is in a name is encoded, which also keeps it from being markup.
const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

pub fn page(origin: &Location, nodes: &[Node]) -> String {
    let paths = match origin {
        Location::Folder(folder) => pictures(folder),
        _ => Vec::new(),
    };
    let figure = |path: &String| {
        format!("<section data-path=\"{path}\"><noscript><img src=\"{path}?w=480\" alt=\"\"></noscript></section>\n")
    };
    let link = |node: &Node| node.admin_address.map(|admin| format!("<a href=\"http://{admin}/\">{}</a>", node.name));
    include_str!("gallery.html")
        .replace("<!-- nodes -->", &nodes.iter().filter_map(link).collect::<Vec<_>>().join(" → "))
        .replace("<!-- pictures -->", &paths.iter().map(figure).collect::<String>())
}

/// The URL paths of the first pictures in a folder, the shallowest first.
fn pictures(root: &Path) -> Vec<String> {
    let (mut found, mut folders, mut seen) = (Vec::new(), VecDeque::from([(root.to_owned(), String::new())]), 0);
    while let Some((folder, prefix)) = folders.pop_front().filter(|_| found.len() < MAX_PICTURES) {
        let mut files: Vec<_> = folder.read_dir().into_iter().flatten().flatten().take(MAX_FILES_SEEN - seen).collect();
        seen += files.len();
        files.sort_by_key(std::fs::DirEntry::file_name);
        for file in files.iter().filter(|file| !file.file_name().as_bytes().starts_with(b".")) {
            let path = format!("{prefix}/{}", percent_encode(file.file_name().as_bytes(), ENCODED));
            if file.file_type().is_ok_and(|kind| kind.is_dir()) {
                folders.push_back((file.path(), path));
            } else if path.rsplit_once('.').is_some_and(|(_, extension)| Format::named(extension).is_some()) {
                found.push(path);
            }
        }
    }
    found.truncate(MAX_PICTURES);
    found
}
