//! Pictures as cameras, editors and object stores deliver them. Other encoders make the fixtures
//! and other decoders judge the results, except for AV1.

mod animation;
#[cfg(feature = "avif")]
mod avif;
mod bmp;
mod colour;
mod damage;
mod edits;
pub mod fixtures;
mod gamut;
mod geometry;
mod graphics;
mod irregular;
mod metadata;
mod modern;
mod sources;
mod svg;
mod watermarks;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use image::{ImageDecoder, RgbaImage};
use moxcms::{ColorProfile, Layout};

use crate::support::{Message, Node, Origin, Reply};

/// An origin behind a chain of three nodes, of which the tests ask the top and the edge.
struct Site {
    files: Arc<Mutex<HashMap<String, Vec<u8>>>>,
    top: Node,
    edge: Node,
    _middle: Node,
    _origin: Origin,
}

impl Site {
    fn start() -> Self {
        Self::with("")
    }

    /// The origin labels nothing rightly, so the bytes have to decide.
    fn with(settings: &str) -> Self {
        let files = Arc::<Mutex<HashMap<String, Vec<u8>>>>::default();
        let served = files.clone();
        let origin = Origin::start(move |request| {
            Reply::lasting(served.lock().unwrap()[request.target()].clone())
                .with("content-type: binary/octet-stream")
        });
        let top = Node::before_with(&origin, settings);
        let middle = Node::below(&top, settings);
        // So far from its parent that it derives whatever it can.
        let edge =
            Node::below(&middle, &format!("link: {{ rtt: 2s, bandwidth: 1Mbit }}\n{settings}"));
        Self { files, top, edge, _middle: middle, _origin: origin }
    }

    /// The path of a new object with these bytes.
    fn publish(&self, file: &[u8]) -> String {
        let mut files = self.files.lock().unwrap();
        let path = format!("/{}.JPG", files.len());
        files.insert(path.clone(), file.to_vec());
        path
    }

    /// The answers to one request, cold, cached and after another version, on one node and through
    /// the chain.
    fn every_way(&self, file: &[u8], query: &str, fields: &[&str]) -> Vec<Message> {
        let mut answers = Vec::new();
        for node in [&self.top, &self.edge] {
            let (cold, warm) = (self.publish(file), self.publish(file));
            node.get(&format!("{warm}?format=png"), &[]);
            for path in [&cold, &cold, &warm] {
                let answer = node.get(format!("{path}?{query}").trim_end_matches('?'), fields);
                assert_eq!(answer.status(), 200, "{answer:?}");
                answers.push(answer);
            }
        }
        assert_ne!(answers[2].served(), "forwarded");
        answers
    }

    /// What each answer looks like, having checked its size.
    #[track_caller]
    fn pictures(&self, file: &[u8], query: &str, size: (u32, u32)) -> Vec<RgbaImage> {
        let answers = self.every_way(file, query, &[]);
        let pictures: Vec<RgbaImage> = answers.iter().map(|answer| self.look(answer)).collect();
        for (picture, answer) in pictures.iter().zip(&answers) {
            assert_eq!(picture.dimensions(), size, "{query}: {answer:?}");
        }
        pictures
    }

    /// Checks that the four quarters have these colours, however the answer came about.
    #[track_caller]
    fn shows(&self, file: &[u8], query: &str, size: (u32, u32), colours: [[u8; 4]; 4]) {
        for picture in self.pictures(file, query, size) {
            assert_close(quarters(&picture), colours, query);
        }
    }

    /// The pixels as sRGB, with no regard for any orientation.
    fn look(&self, answer: &Message) -> RgbaImage {
        if answer.header("content-type") == "image/avif" {
            return self
                .look(&self.top.get(&format!("{}?format=png", self.publish(&answer.body)), &[]));
        }
        let mut picture = stored_pixels(answer);
        if let Some(profile) = profile_of(&answer.body) {
            let (from, to) =
                (ColorProfile::new_from_slice(&profile).unwrap(), ColorProfile::new_srgb());
            let convert =
                from.create_transform_8bit(Layout::Rgba, &to, Layout::Rgba, <_>::default());
            convert.unwrap().transform(&picture.clone(), &mut picture).unwrap();
        }
        picture
    }

    #[track_caller]
    fn passes_on(&self, file: &[u8], reason: &str) {
        for answer in self.every_way(file, "w=20", &[crate::support::CHROME]) {
            assert!(
                answer.body == file && answer.header("cache-status").contains(reason),
                "{answer:?}"
            );
        }
    }
}

fn stored_pixels(answer: &Message) -> RgbaImage {
    let picture = image::load_from_memory(&answer.body);
    picture.unwrap_or_else(|error| panic!("{error}: {answer:?}")).into_rgba8()
}

fn profile_of(file: &[u8]) -> Option<Vec<u8>> {
    let reader = image::ImageReader::new(std::io::Cursor::new(file)).with_guessed_format().unwrap();
    reader.into_decoder().unwrap().icc_profile().unwrap()
}

/// The middle of each quarter, row by row.
pub fn quarters(picture: &RgbaImage) -> [[u8; 4]; 4] {
    [(1, 1), (3, 1), (1, 3), (3, 3)]
        .map(|(x, y)| picture.get_pixel(picture.width() * x / 4, picture.height() * y / 4).0)
}

/// Allows for two lossy codings. The colour of a clear pixel does not count.
#[track_caller]
pub fn assert_close<const N: usize>(found: [[u8; 4]; N], wanted: [[u8; 4]; N], case: &str) {
    let close = |(found, wanted): (&[u8; 4], &[u8; 4])| {
        (if wanted[3] == 0 { 3..4 } else { 0..4 }).all(|at| found[at].abs_diff(wanted[at]) <= 12)
    };
    assert!(found.iter().zip(&wanted).all(close), "{case}: {found:?} is not {wanted:?}");
}

fn contains(bytes: &[u8], text: &[u8]) -> bool {
    memchr::memmem::find(bytes, text).is_some()
}

/// The formats that this build writes and that keep soft alpha.
const WITH_ALPHA: &[&str] =
    if cfg!(feature = "avif") { &["png", "webp", "avif"] } else { &["png", "webp"] };
