//! The operations that `images.edits` lets a URL name, judged by their pixels.

use std::io::Cursor;

use base64::Engine;
use image::codecs::gif::GifDecoder;
use image::metadata::Orientation;
use image::{AnimationDecoder, DynamicImage, ImageFormat, Rgba, imageops};

use super::fixtures::*;
use super::*;
use crate::support::{CHROME, photo};

const EDITS: &str = "images: { edits: true }";

fn png(picture: RgbaImage) -> Vec<u8> {
    saved(picture, ImageFormat::Png)
}

/// `picture` with its corner at (30, 10) of a white sheet.
fn framed(picture: &RgbaImage) -> RgbaImage {
    let mut sheet = RgbaImage::from_pixel(picture.width() + 50, picture.height() + 70, Rgba(WHITE));
    imageops::replace(&mut sheet, picture, 30, 10);
    sheet
}

#[test]
fn crop_rotate_and_flip_follow_the_files_own_orientation_in_a_fixed_order() {
    let site = Site::with(EDITS);
    for tag in 1..=8 {
        let file = jpeg_with(&card(120, 120), |jpeg| jpeg.add_exif_metadata(&exif(tag)).unwrap());
        let mut upright = DynamicImage::from(flat(120, 120, CARD));
        upright.apply_orientation(Orientation::from_exif(tag as u8).unwrap());
        let cropped = upright.crop_imm(20, 0, 80, 60);
        for (query, wanted, size) in [
            ("w=30&flip=h&rotate=90&crop=20,0,80,60", cropped.rotate90().fliph(), (30, 40)),
            ("rotate=270&crop=20,0,80,60&flip=v", cropped.rotate270().flipv(), (60, 80)),
            ("crop=60,60,500,500&rotate=180", upright.crop_imm(60, 60, 60, 60), (60, 60)),
        ] {
            site.shows(&file, query, size, quarters(&wanted.into_rgba8()));
        }
    }
}

#[test]
fn nothing_outside_a_crop_tints_its_edges_and_one_outside_the_picture_is_refused() {
    let (site, file) = (Site::with(EDITS), png(flat(40, 40, CARD)));
    for picture in site.pictures(&file, "crop=20,0,20,20&w=100&fit=contain", (100, 100)) {
        assert!(picture.pixels().all(|pixel| pixel.0 == GREEN));
    }
    let outside = format!("{}?crop=40,0,5,5", site.publish(&file));
    for answer in [&site.top, &site.top, &site.edge, &site.edge].map(|it| it.get(&outside, &[])) {
        assert!(answer.status() == 400 && answer.text().contains("`crop`"), "{answer:?}");
    }
}

#[test]
fn a_trim_comes_before_the_crop_and_the_size() {
    let (site, sheet) = (Site::with(EDITS), framed(&flat(80, 40, CARD)));
    let file = png(sheet.clone());
    site.shows(&file, "trim=0", (80, 40), CARD);
    site.shows(&file, "w=40&trim=10", (40, 20), CARD);
    site.shows(&file, "crop=40,0,40,40&trim=0&rotate=90", (40, 40), [YELLOW, GREEN, YELLOW, GREEN]);
    site.pictures(&file, "trim=0&w=50&h=50&fit=pad&padding=5", (60, 60));
    site.pictures(&file, "trim=255", (130, 110));
    let sideways = png_with(file, b"eXIf", &exif(6));
    site.shows(&sideways, "trim=0", (40, 80), [BLUE, RED, YELLOW, GREEN]);
    for answer in site.every_way(&jpeg(&sheet), "trim=60&format=png", &[]) {
        assert_eq!(answer.picture(), ("image/png", 80, 40));
    }
}

#[test]
fn filters_are_measured_in_the_results_pixels() {
    let site = Site::with(EDITS);
    let [dark, light] = [60, 200].map(|grey| [grey, grey, grey, 255]);
    let step = png(flat(400, 80, [dark, light, dark, light]));
    let row = |query: &str| {
        let picture = site.pictures(&step, &format!("w=100&{query}"), (100, 20)).remove(0);
        (0..100).map(|x| picture.get_pixel(x, 10)[0]).collect::<Vec<u8>>()
    };
    // A sigma from the edge, a Gaussian has passed 84% of the step.
    let blurred = row("blur=5.5");
    assert!(blurred[55].abs_diff(178) <= 4 && blurred[44].abs_diff(82) <= 4, "{blurred:?}");
    let sharpened = row("sharpen=2");
    assert!(sharpened[48] < 40 && sharpened[51] > 220 && sharpened[10] == 60, "{sharpened:?}");
    let greys = [88, 113, 70, 199].map(|grey| [grey, grey, grey, 255]);
    for query in ["greyscale=true", "grayscale=true&format=webp", "greyscale=true&format=gif"] {
        site.shows(&jpeg(&card(80, 80)), query, (80, 80), greys);
    }
}

#[test]
fn padding_surrounds_the_sized_picture_and_is_not_filtered() {
    let (site, file) = (Site::with(EDITS), jpeg(&card(200, 100)));
    for (padding, size) in
        [("5", (50, 30)), ("5,10", (60, 30)), ("1,2,3", (44, 24)), ("5&dpr=2", (100, 60))]
    {
        site.pictures(&file, &format!("w=40&padding={padding}"), size);
    }
    let query = "w=40&h=40&fit=cover&padding=1,2,3,4&background=f00&greyscale=true&format=png";
    for picture in site.pictures(&file, query, (46, 44)) {
        let is_red = |x, y| picture.get_pixel(x, y).0 == [255, 0, 0, 255];
        assert!(is_red(3, 20) && is_red(44, 20) && is_red(20, 0) && is_red(20, 41));
        assert!(!is_red(4, 1) && !is_red(43, 40));
    }
    // The original is lighter than this, and still no answer.
    site.pictures(&photo(64, 64, 1), "padding=200", (464, 464));
}

#[test]
fn an_automatic_gravity_keeps_the_subject_in_view() {
    let site = Site::with(EDITS);
    for (x, turn) in [(20, ""), (500, ""), (500, "&rotate=90"), (130, "&flip=h")] {
        let mut scene = grainy(600, 150, [[150, 180, 210, 255]; 4]);
        imageops::replace(&mut scene, &card(80, 80), x, 30);
        let query = format!("w=75&h=75&fit=cover&gravity=auto&format=png{turn}");
        for picture in site.pictures(&jpeg(&scene), &query, (75, 75)) {
            let subject = picture
                .pixels()
                .filter(|pixel| pixel[2].abs_diff(210) + pixel[0].abs_diff(150) / 2 > 40);
            assert!(subject.count() > 1500, "{x} {turn}");
        }
    }
}

#[test]
fn every_frame_of_an_animation_is_edited_alike() {
    let site = Site::with(EDITS);
    let mut file = Vec::new();
    let mut encoder = image::codecs::gif::GifEncoder::new(&mut file);
    for (x, colour) in [(10, RED), (30, BLUE)] {
        let mut frame = RgbaImage::from_pixel(80, 60, Rgba(WHITE));
        imageops::replace(&mut frame, &flat(20, 10, [colour; 4]), x, 20);
        encoder.encode_frame(image::Frame::new(frame)).unwrap();
    }
    drop(encoder);
    for answer in site.every_way(&file, "trim=5&rotate=90&format=gif", &[]) {
        assert_eq!(answer.picture(), ("image/gif", 10, 40));
        let frames = GifDecoder::new(Cursor::new(&answer.body)).unwrap().into_frames();
        let frames: Vec<_> = frames.map(|frame| quarters(frame.unwrap().buffer())).collect();
        assert_eq!(frames, [[RED, RED, WHITE, WHITE], [WHITE, WHITE, BLUE, BLUE]]);
    }
    for format in ["gif", "webp", "png"] {
        let query = format!("blur=2&greyscale=true&padding=2&crop=5,5,50,40&format={format}");
        site.pictures(&file, &query, (54, 44));
    }
}

#[test]
fn json_describes_the_upright_source() {
    let site = Site::with(EDITS);
    let file = jpeg_with(&card(300, 200), |jpeg| jpeg.add_exif_metadata(&exif(6)).unwrap());
    for answer in site.every_way(&file, "format=json&w=10", &[CHROME]) {
        assert_eq!(
            [answer.header("content-type"), answer.header("vary")],
            ["application/json", ""]
        );
        let facts: serde_json::Value = serde_json::from_slice(&answer.body).unwrap();
        assert_eq!([&facts["width"], &facts["height"], &facts["frames"]], [200, 300, 1]);
        assert_eq!(facts["format"], "jpeg");
        let hash =
            base64::engine::general_purpose::STANDARD.decode(facts["thumbhash"].as_str().unwrap());
        let (width, height, pixels) = thumbhash::thumb_hash_to_rgba(&hash.unwrap()).unwrap();
        let [blue, red, ..] =
            quarters(&RgbaImage::from_raw(width as u32, height as u32, pixels).unwrap());
        assert!(
            width < height && blue[2] > blue[0] + 60 && red[0] > red[2] + 60,
            "{blue:?} {red:?}"
        );
    }
    let moving = site.top.get(&format!("{}?format=json", site.publish(&gif_of(20, 3))), &[]);
    assert!(moving.text().contains("\"frames\":3"), "{moving:?}");
    let text = site.top.get(&format!("{}?format=json", site.publish(b"no picture")), &[]);
    assert_eq!(text.status(), 422);
}

#[test]
fn edits_are_derived_from_a_plain_copy_and_never_the_other_way() {
    let site = Site::with(EDITS);
    let served = |path: &str, query: &str| site.edge.get(&format!("{path}?{query}"), &[]).served();
    let path = site.publish(&jpeg(&card(1600, 1200)));
    for query in ["w=800&blur=200", "w=800&greyscale=true", "w=800&flip=h"] {
        assert_eq!(site.edge.get(&format!("{path}?{query}"), &[]).status(), 200);
    }
    assert_close(
        quarters(&site.look(&site.edge.get(&format!("{path}?w=100"), &[]))),
        CARD,
        "plain",
    );

    let path = site.publish(&jpeg(&card(1600, 1200)));
    assert_eq!(served(&path, "w=800"), "forwarded");
    let long = "crop=400,0,800,600&w=100&h=40&fit=cover&rotate=180&blur=0.5&sharpen=1&padding=1&background=123456";
    for query in ["crop=400,0,800,600&w=100&rotate=180", long] {
        let answer = site.edge.get(&format!("{path}?{query}"), &[]);
        assert_eq!(answer.served(), "derived", "{query}");
        assert_close(quarters(&site.look(&answer)), [GREEN, RED, GREEN, RED], query);
        assert_eq!(served(&path, query), "hit");
    }
    assert_eq!(served(&path, "format=json"), "derived");
    // The copy has too few pixels of so small a part.
    assert_eq!(served(&path, "crop=0,0,200,200&w=100"), "forwarded");
}

#[test]
fn two_spellings_are_one_version_and_a_purge_takes_it() {
    let origin = Origin::of(photo(200, 100, 1));
    let node = Node::before_with(&origin, EDITS);
    for (first, second) in [
        ("rotate=180", "flip=hv"),
        ("rotate=90&flip=h", "flip=v&rotate=270"),
        ("w=50", "w=50&crop=0,0,900,900&rotate=180&flip=hv&blur=0&gravity=auto"),
        ("w=100&h=100&fit=pad", "w=100&padding=25,0"),
    ] {
        assert_ne!(node.get(&format!("/a.jpg?{first}"), &[]).served(), "hit");
        assert_eq!(node.get(&format!("/a.jpg?{second}"), &[]).served(), "hit", "{second}");
    }
    assert_eq!(origin.fetches(), 1);
    node.purge("url=/a.jpg%3Fblur=4");
    assert_eq!(node.get("/a.jpg?rotate=180", &[]).served(), "forwarded");
}

#[test]
fn edited_versions_outlast_a_restart() {
    let origin = Origin::of(photo(200, 100, 1));
    let settings = "images: { edits: true, watermarks: { logo: /logo.jpg } }\ncache: { disk: { path: cache, size: 20MB } }";
    let mut node = Node::before_with(&origin, settings);
    let urls = ["crop=1,2,30,40&blur=1", "trim=9&w=20", "watermark=logo", "format=json"]
        .map(|query| format!("/a.jpg?{query}"));
    let before = urls.each_ref().map(|url| node.get(url, &[]));
    assert!(node.stop(rustix::process::Signal::TERM).success());
    node.start_again();
    for (url, before) in urls.iter().zip(before) {
        let after = node.get(url, &[]);
        assert!(after.served() == "hit" && after.body == before.body, "{url}: {after:?}");
        assert_eq!(after.header("content-type"), before.header("content-type"));
    }
    assert_eq!(origin.fetches(), 2);
}

#[test]
fn without_the_setting_the_words_are_the_sites_own_but_presets_still_edit() {
    let origin = Origin::of(photo(200, 100, 1));
    let node = Node::before_with(&origin, "images: { presets: { turned: rotate=90&blur=1 } }");
    assert_eq!(node.get("/a.jpg?rotate=90&w=50&crop=x&blur=9", &[]).picture().1, 50);
    assert_eq!(origin.last().target(), "/a.jpg?rotate=90&crop=x&blur=9");
    assert_eq!(node.get("/a.jpg?preset=turned", &[]).picture(), ("image/jpeg", 100, 200));
    for query in ["gravity=auto", "format=json"] {
        assert_eq!(node.get(&format!("/a.jpg?{query}"), &[]).status(), 400);
    }
}

#[test]
fn a_bad_or_forbidden_value_is_refused_by_name() {
    let origin = Origin::of(photo(200, 100, 1));
    let is_refused = |node: &Node, query: &str| {
        let (answer, name) = (node.get(&format!("/a.jpg?{query}"), &[]), query.split('=').next());
        answer.status() == 400 && answer.text().contains(&format!("`{}`", name.unwrap()))
    };
    let node = Node::before_with(&origin, EDITS);
    let bad = "trim=256 crop=1,2,3 crop=0,0,0,5 crop=-1,0,5,5 rotate=45 flip=x blur=-1 blur=NaN \
               blur=1001 sharpen=inf greyscale=maybe padding=1,2,3,4,5 padding=70000 watermark=none";
    for query in bad.split(' ') {
        assert!(is_refused(&node, query), "{query}");
    }
    let node = Node::before_with(&origin, "images: { edits: true, allow: { widths: [50] } }");
    for query in ["trim=1", "crop=0,0,5,5", "blur=1", "sharpen=1", "padding=1"] {
        assert!(is_refused(&node, query), "{query}");
    }
    assert_eq!(node.get("/a.jpg?w=50&rotate=90&greyscale=true", &[]).picture().2, 100);
}
