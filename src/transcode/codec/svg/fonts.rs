//! The machine's fonts, for the text in an SVG.
//!
//! Font files are mapped, and not read. So a process pays only for the pages that it uses, shares
//! those with every other, and keeps them once it can no longer open a file. They are parsed when
//! text first needs one.

#![allow(unsafe_code)]

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use memmap2::Mmap;
use resvg::usvg::FontdbResolver;
use resvg::usvg::fontdb::{Database, FaceInfo, Language, Source};

/// The operator's own fonts are in the first, and are taken before all others.
const FOLDERS: [&str; 4] =
    ["/usr/local/share/fonts", "/usr/share/fonts", "/System/Library/Fonts", "/Library/Fonts"];

/// How the names of the files start that are taken next: the common families, and those that cover
/// the most scripts.
const PREFERRED: [&str; 9] = [
    "Liberation",
    "DejaVu",
    "Arial",
    "Times",
    "Courier",
    "NotoSans-",
    "NotoSerif-",
    "NotoSansCJK-Regular",
    "NotoColorEmoji",
];

const MOST_DEPTH: u32 = 4;
const MOST_ENTRIES: usize = 10_000;
const MOST_FILES: usize = 128;
const MOST_BYTES: u64 = 128 << 20;

/// The families that can stand for each generic one, best first. Liberation's have the same widths
/// as Arial, Times and Courier. Any that the machine lacks becomes a name for the first that it has.
const SANS: [&str; 9] = [
    "Arial",
    "Helvetica",
    "Liberation Sans",
    "DejaVu Sans",
    "Noto Sans",
    "Verdana",
    "Helvetica Neue",
    "Segoe UI",
    "system-ui",
];
const SERIF: [&str; 5] =
    ["Times New Roman", "Times", "Liberation Serif", "DejaVu Serif", "Noto Serif"];
const MONOSPACE: [&str; 5] =
    ["Courier New", "Courier", "Liberation Mono", "DejaVu Sans Mono", "Noto Sans Mono"];

pub static FILES: LazyLock<Vec<Arc<Mmap>>> = LazyLock::new(map_files);

pub fn resolver() -> &'static FontdbResolver {
    static RESOLVER: LazyLock<FontdbResolver> = LazyLock::new(|| FontdbResolver::new(database));
    &RESOLVER
}

fn map_files() -> Vec<Arc<Mmap>> {
    let (mut paths, mut entries) = (Vec::new(), MOST_ENTRIES);
    for folder in FOLDERS {
        list(Path::new(folder), MOST_DEPTH, &mut entries, &mut paths);
    }
    paths.sort_by_cached_key(|path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let rank = PREFERRED.iter().take_while(|start| !name.starts_with(**start)).count();
        (!path.starts_with(FOLDERS[0]), rank, path.clone())
    });
    let mut room = MOST_BYTES;
    let files = paths.iter().filter_map(|path| {
        let file = File::open(path).ok()?;
        room = room.checked_sub(file.metadata().ok()?.len())?;
        // SAFETY: the bytes must not change while they are mapped. A package manager replaces a
        // font's file, and does not write into it.
        unsafe { Mmap::map(&file) }.ok().map(Arc::new)
    });
    files.take(MOST_FILES).collect()
}

/// Adds the fonts in and under a folder to `paths`, looking at no more than `entries`.
fn list(folder: &Path, depth: u32, entries: &mut usize, paths: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let Some(left) = entries.checked_sub(1) else { return };
        *entries = left;
        let path = entry.path();
        let extension = path.extension().unwrap_or_default();
        if ["ttf", "otf", "ttc", "otc"].iter().any(|known| extension.eq_ignore_ascii_case(known)) {
            paths.push(path);
        } else if depth > 0 && entry.file_type().is_ok_and(|kind| !kind.is_file()) {
            list(&path, depth - 1, entries, paths);
        }
    }
}

fn database() -> Database {
    let mut database = Database::new();
    for file in FILES.iter() {
        database.load_font_source(Source::Binary(file.clone()));
    }
    for families in [&SANS[..], &SERIF, &MONOSPACE] {
        fill_in(&mut database, families);
    }
    database.set_sans_serif_family(SANS[0]);
    database.set_serif_family(SERIF[0]);
    database.set_monospace_family(MONOSPACE[0]);
    database
}

/// Gives each of `families` that is missing the faces of the first that is there, or of any font.
fn fill_in(database: &mut Database, families: &[&str]) {
    let faces_of = |family: &str| -> Vec<FaceInfo> {
        let is_of_it = |face: &&FaceInfo| face.families.iter().any(|(name, _)| name == family);
        database.faces().filter(is_of_it).cloned().collect()
    };
    let missing: Vec<_> = (families.iter())
        .filter(|family| faces_of(family).is_empty())
        .map(|&family| (family.to_owned(), Language::English_UnitedStates))
        .collect();
    let any = database.faces().flat_map(|face| face.families.first()).map(|(name, _)| &name[..]);
    let present = families.iter().copied().chain(any).map(faces_of).find(|faces| !faces.is_empty());
    for face in present.into_iter().flatten().filter(|_| !missing.is_empty()) {
        database.push_face_info(FaceInfo { families: missing.clone(), ..face });
    }
}
