//! Watermarks, and the rule that nothing shows what they, a crop or a blur would hide.

use image::ImageFormat;

use super::fixtures::*;
use super::*;
use crate::support::{eventually, photo, together};

const MARKED: &str = "edits: true, watermarks: { logo: /logo.png }";
const BLACK: [u8; 4] = [0, 0, 0, 255];

fn logo(colour: [u8; 4]) -> Vec<u8> {
    saved(flat(20, 10, [colour; 4]), ImageFormat::Png)
}

#[test]
fn a_watermark_has_its_place_opacity_and_scale_and_is_drawn_last() {
    let site = Site::with(&format!("images: {{ {MARKED} }}"));
    site.files.lock().unwrap().insert("/logo.png".to_owned(), logo(RED));
    let file = jpeg(&grainy(400, 200, [BLACK; 4]));
    for (query, size, [left, top, right, bottom], colour) in [
        ("logo", (100, 50), [40, 20, 59, 29], RED),
        ("logo,northwest&blur=9&greyscale=true", (100, 50), [0, 0, 19, 9], RED),
        ("logo,southeast,0.5,0.4", (100, 50), [60, 30, 99, 49], [100, 20, 20, 255]),
        ("logo,south&padding=10&background=000", (120, 70), [50, 60, 69, 69], RED),
    ] {
        for picture in site.pictures(&file, &format!("w=100&format=png&watermark={query}"), size) {
            for (x, y, pixel) in picture.enumerate_pixels() {
                let is_marked = (left..=right).contains(&x) && (top..=bottom).contains(&y);
                assert_close([pixel.0], [if is_marked { colour } else { BLACK }], query);
            }
        }
    }
    let moving = site.every_way(&gif_of(20, 3), "watermark=logo,north&format=gif", &[]).remove(0);
    let last = site.top.get(&format!("{}?frame=3&format=png", site.publish(&moving.body)), &[]);
    assert_close(quarters(&site.look(&last)), [RED, RED, BLUE, BLUE], "the last frame");
}

#[test]
fn a_replaced_watermark_shows_once_it_expires_or_is_purged() {
    for lifetime in ["max-age=1", "max-age=3600"] {
        let colour = Arc::new(Mutex::new(RED));
        let current = colour.clone();
        let origin = Origin::start(move |request| match request.target() {
            "/logo.png" => Reply::new(200, logo(*current.lock().unwrap()))
                .with(&format!("cache-control: {lifetime}")),
            _ => Reply::lasting(photo(20, 10, 1))
                .with("last-modified: Sun, 06 Nov 1994 08:49:37 GMT"),
        });
        let node = Node::before_with(&origin, &format!("images: {{ {MARKED} }}"));
        let get = || node.get("/a.jpg?watermark=logo&format=png", &[]);
        let shown = || image::load_from_memory(&get().body).unwrap().into_rgba8().get_pixel(5, 5).0;
        assert_eq!(
            (shown(), get().served(), get().header("last-modified")),
            (RED, "hit", String::new())
        );
        *colour.lock().unwrap() = BLUE;
        if lifetime == "max-age=3600" {
            assert_eq!((shown(), origin.fetches()), (RED, 2));
            node.purge("url=/logo.png");
        }
        eventually("the new one shows", || shown() == BLUE);
        assert_eq!(origin.seen().iter().filter(|it| it.target() == "/a.jpg").count(), 1);
    }
}

#[test]
fn a_parent_draws_only_the_very_watermark_that_its_child_means() {
    let origin = Origin::start(|request| {
        Reply::lasting(match request.target() {
            "/logo.png" => logo(RED),
            "/other.png" => logo(BLUE),
            _ => photo(20, 10, 1),
        })
    });
    for (settings, made_above) in
        [(MARKED, 1.0), ("watermarks: { logo: /other.png }", 0.0), ("", 0.0)]
    {
        let parent = Node::before_with(&origin, &format!("images: {{ {settings} }}"));
        let child = Node::below(&parent, &format!("images: {{ {MARKED} }}"));
        let answer = child.get("/a.jpg?watermark=logo&format=png", &[]);
        assert_eq!(
            image::load_from_memory(&answer.body).unwrap().into_rgba8().get_pixel(5, 5).0,
            RED
        );
        assert_eq!(parent.metric("transcode_duration_seconds_count{format=\"png\"}"), made_above);
    }
}

#[test]
fn a_picture_that_cannot_be_edited_is_withheld_only_if_the_edit_hides_something() {
    let origin = Origin::start(|request| match request.target() {
        "/logo.png" => Reply::lasting(logo(RED)),
        "/large.jpg" => Reply::lasting(photo(400, 400, 1)),
        "/cut.jpg" => Reply::lasting(photo(100, 100, 1)[..1500].to_vec()),
        "/kept.jpg" => Reply::lasting(photo(100, 100, 1)).with("cache-control: no-transform"),
        "/other.jpg" => Reply::lasting("%PDF-1.7").with("content-type: application/pdf"),
        "/a.jpg" => Reply::lasting(photo(100, 100, 1)),
        _ => Reply::new(404, "gone"),
    });
    let settings = format!("images: {{ {MARKED}, max_pixels: 100000, max_output_pixels: 100000 }}");
    let top = Node::before_with(&origin, &settings);
    let edge = Node::below(&top, &settings);
    for node in [&edge, &edge, &top] {
        for target in
            ["/large.jpg?", "/cut.jpg?", "/kept.jpg?", "/other.jpg?", "/a.jpg?w=900&fit=contain&"]
        {
            for edit in ["blur=5", "crop=0,0,50,50", "watermark=logo"] {
                for fields in [&[][..], &["range: bytes=0-99"]] {
                    let answer = node.get(&format!("{target}{edit}"), fields);
                    assert_eq!(answer.status(), 503, "{target}{edit} {answer:?}");
                    assert_eq!(answer.header("cache-control"), "no-store");
                }
            }
            assert_eq!(node.get(&format!("{target}rotate=90"), &[]).status(), 200, "{target}");
        }
        assert_eq!(node.get("/missing.jpg?blur=5", &[]).status(), 404);
    }
}

#[test]
fn a_missing_or_damaged_watermark_withholds_the_picture_and_does_it_no_harm() {
    let origin = Origin::start(|request| match request.target() {
        "/gone.png" => Reply::new(404, logo(RED)),
        "/cut.jpg" => Reply::lasting(photo(100, 100, 1)[..1500].to_vec()),
        _ => Reply::lasting(photo(100, 100, 1)),
    });
    let settings = "images: { edits: true, watermarks: { gone: /gone.png, cut: /cut.jpg } }";
    let node = Node::before_with(&origin, settings);
    for name in ["gone", "cut", "gone", "cut"] {
        assert_eq!(node.get(&format!("/a.jpg?watermark={name}"), &[]).status(), 503, "{name}");
    }
    assert_eq!(node.get("/a.jpg?w=10", &[]).picture().1, 10);
}

#[test]
fn under_overload_nothing_stands_in_for_a_blur() {
    let file = photo(1200, 900, 1);
    let origin = Origin::of(file.clone());
    let settings = "images: { edits: true }\nlimits: { transcode_threads: 1, transcode_queue: 1 }";
    let top = Node::before_with(&origin, settings);
    let edge = Node::below(&top, settings);
    let (mut widths, mut seen) = (400.., [false; 2]);
    eventually("the queue has overflowed for both kinds of edit", || {
        let first = widths.nth(12).unwrap();
        let answers = together(12, |number| {
            let edit = ["blur=5", "flip=h"][number % 2];
            let node = [&top, &edge][number / 2 % 2];
            node.get(&format!("/{number}.jpg?w={}&{edit}", first + number), &[])
        });
        for (number, answer) in answers.iter().enumerate() {
            let is_made = answer.status() == 200 && answer.picture().1 == first + number;
            let instead =
                if number % 2 == 0 { answer.status() == 503 } else { answer.body == file };
            assert!(is_made || instead || number % 2 == 1 && answer.status() == 503, "{answer:?}");
            seen[number % 2] |= instead;
        }
        seen == [true; 2]
    });
}
