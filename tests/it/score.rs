//! `images.score`: the quality follows from how a picture looks. The tests score what a node sends
//! with decoders and a resizer that it does not use.

use fast_ssim2::{PixelDescriptor, PixelSlice, compute_ssimulacra2};
use image::RgbImage;
use image::imageops::FilterType;
use rustix::process::Signal;

use crate::support::*;

const JPEG: &str = "/a.png?w=200&format=jpeg";

/// A PNG with shapes and grain. The more grain it has, the higher a quality it needs.
fn picture(grain: f32) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    let pixels = RgbImage::from_fn(480, 320, |x, y| {
        let (x, y, grain) = (x as f32, y as f32, random.f32() * grain);
        let wave = |phase: f32| 60.0 * (x / 23.0 + phase).sin() * (y / 17.0 + x / 90.0).cos();
        [0.0, 0.3, 0.6].map(|phase| (90.0 + wave(phase) + grain) as u8).into()
    });
    let mut file = std::io::Cursor::new(Vec::new());
    pixels.write_to(&mut file, image::ImageFormat::Png).unwrap();
    file.into_inner()
}

fn score(original: &[u8], file: &[u8]) -> f64 {
    fn view(pixels: &RgbImage) -> PixelSlice<'_> {
        let (width, height) = pixels.dimensions();
        PixelSlice::new(pixels, width, height, 3 * width as usize, PixelDescriptor::RGB8_SRGB)
            .unwrap()
    }
    let result = image::load_from_memory(file).unwrap().into_rgb8();
    let original = image::load_from_memory(original).unwrap();
    let wanted = original.resize_exact(result.width(), result.height(), FilterType::Lanczos3);
    compute_ssimulacra2(&view(&wanted.into_rgb8()), &view(&result)).unwrap()
}

/// Asks for a version until it has been refined, and returns that.
fn refined(node: &Node, target: &str, fields: &[&str]) -> Message {
    let before = node.metric("refined_total");
    (0..20).for_each(|_| drop(node.get(target, fields)));
    eventually("it is refined", || node.metric("refined_total") > before);
    node.get(target, fields)
}

#[track_caller]
fn assert_near(found: f64, wanted: f64) {
    assert!((found - wanted).abs() <= 2.0, "{found} is not near {wanted}");
}

#[test]
fn popular_versions_of_easy_and_hard_pictures_reach_the_score_in_every_format() {
    for grain in [8.0, 90.0] {
        let (original, origin) = (picture(grain), Origin::of(picture(grain)));
        let node = Node::before_with(&origin, "images: { score: 70 }");
        for format in ["jpeg", "webp"] {
            let answer = refined(&node, &format!("/a.png?w=200&format={format}"), &[]);
            assert_near(score(&original, &answer.body), 70.0);
        }
        if cfg!(feature = "avif") {
            let avif = Origin::of(refined(&node, "/a.png?w=200&format=avif", &[]).body);
            let png = Node::before(&avif).get("/a.avif?format=png", &[]);
            assert_near(score(&original, &png.body), 70.0);
        }
    }
}

#[test]
fn a_search_above_refines_the_edges_copy_and_steers_what_the_edge_makes_next() {
    let (original, origin) = (picture(90.0), Origin::of(picture(90.0)));
    let top = Node::before_with(&origin, "");
    // So far from its parent that it derives whatever it can.
    let edge = Node::below(&top, "link: { rtt: 2s, bandwidth: 1Mbit }\nimages: { score: 70 }");
    let (large, small) = ("/a.png?w=440&format=jpeg", "/a.png?w=140&format=jpeg");
    let first = edge.get(large, &[]);
    let better = refined(&edge, large, &[]);
    assert_near(score(&original, &better.body), 70.0);
    assert_ne!(better.header("etag"), first.header("etag"));
    let condition = |answer: &Message| format!("if-none-match: {}", answer.header("etag"));
    let statuses = [&first, &better].map(|it| edge.get(large, &[&condition(it)]).status());
    assert_eq!((statuses, origin.fetches()), ([200, 304], 1));

    // A quantisation table shows a JPEG's quality.
    let table = |answer: Message| {
        let at = memchr::memmem::find(&answer.body, &[0xff, 0xdb]).unwrap();
        answer.body[at + 5..][..64].iter().map(|&step| u32::from(step)).sum::<u32>()
    };
    let steered = edge.get(small, &[]);
    assert_eq!(steered.served(), "derived");
    let (was_hard, typical) = (score(&original, &first.body) < 70.0, table(first));
    let change = f64::from(table(steered)) / f64::from(typical);
    assert!(if was_hard { change < 0.9 } else { change > 1.1 }, "{was_hard} {change}");
}

#[test]
fn a_quality_in_the_url_or_in_a_rule_stays_exact() {
    let origin = Origin::of(picture(90.0));
    let rules = "rules: [{ paths: /fixed/, quality: { jpeg: 60 } }]";
    let plain = Node::before_with(&origin, rules);
    let scored = Node::before_with(&origin, &format!("{rules}\nimages: {{ score: 70 }}"));
    refined(&scored, "/a.png?w=440&format=jpeg", &[]);
    refined(&scored, JPEG, &[]);
    // The first of these is the quality at which a search for this score starts.
    for target in [&format!("{JPEG}&q=65"), &format!("/fixed{JPEG}")] {
        assert!(scored.get(target, &[]).body == plain.get(target, &[]).body, "{target}");
        assert!(refined(&scored, target, &[]).body == refined(&plain, target, &[]).body);
    }
}

#[test]
fn saving_data_is_lighter_than_the_scored_version_and_than_the_saving_quality() {
    let (origin, saving) = (Origin::of(picture(8.0)), ["save-data: on"]);
    let fixed = Node::before(&origin).get(JPEG, &saving).body.len();
    for score in [50, 90] {
        let node = Node::before_with(&origin, &format!("images: {{ score: {score} }}"));
        let [usual, saved] = [&[][..], &saving].map(|it| refined(&node, JPEG, it).body.len());
        assert!(saved < usual && saved <= fixed, "{score}: {saved} {usual} {fixed}");
    }
}

#[test]
fn a_changed_score_takes_effect_without_a_fetch() {
    let (original, origin) = (picture(40.0), Origin::of(picture(40.0)));
    let settings = |score| format!("origin: {}\nimages: {{ score: {score} }}", origin.url());
    let mut node = Node::start(&settings(60));
    let before = refined(&node, JPEG, &[]);
    node.configure(&settings(80));
    node.signal(Signal::HUP);
    eventually("it has reloaded", || node.get(JPEG, &[]).body != before.body);
    assert_near(score(&original, &before.body), 60.0);
    assert_near(score(&original, &refined(&node, JPEG, &[]).body), 80.0);
    assert_eq!(origin.fetches(), 1);
}

#[test]
fn what_is_not_a_lossy_photo_is_left_as_it_was() {
    let origin = Origin::of(photo(300, 200, 1));
    let (plain, scored) =
        (Node::before(&origin), Node::before_with(&origin, "images: { score: 50 }"));
    for (target, accept) in [("/a.jpg?w=100&format=png", CURL), ("/a.jpg", OLD_SAFARI)] {
        assert!(scored.get(target, &[accept]).body == plain.get(target, &[accept]).body);
    }
}
