//! imgproxy's URLs. `make test-dialects` tries those of its own client too.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use image::{ImageFormat, RgbaImage};

use super::assert_refused;
use crate::pictures::fixtures::*;
use crate::pictures::{assert_close, quarters};
use crate::support::*;

const UNSIGNED: &str = "dialects: [{ kind: imgproxy, unsigned: true }]";

fn get(node: &Node, options: &str) -> Message {
    node.get(&format!("/insecure/{options}/plain/local:///a.png"), &[])
}

fn look(answer: &Message) -> RgbaImage {
    image::load_from_memory(&answer.body).unwrap_or_else(|_| panic!("{answer:?}")).into_rgba8()
}

fn origin_of(picture: RgbaImage) -> Origin {
    Origin::of(saved(picture, ImageFormat::Png))
}

#[test]
fn every_size_is_the_one_that_imgproxy_gives() {
    let origin = origin_of(flat(200, 100, CARD));
    let node = Node::before_with(&origin, UNSIGNED);
    // These follow from its source, and the file has those of its tests.
    let more = "100x100 rs:force:100:0, 50x100 rs:force:50:300:1/zoom:1:0.3333, 50x25 rs:auto:50:60, 60x50 rs:auto:60:50, \
        100x50 w:50/dpr:2, 200x100 w:150/dpr:2, 300x150 w:150/dpr:2/el:1, 208x108 w:150/dpr:2/pd:3, 75x38 w:50/z:1.5, \
        50x40 w:50/mh:40, 400x200 mw:400, 100x30 c:0.5:30, 30x100 c:30:0.5/rot:-90, 16x8 rs:fit:8:4/s::/rs::16:8";
    let listed = include_str!("imgproxy-sizes.txt").lines().skip(1).chain(more.split(", "));
    for (size, options) in listed.map(|line| line.split_once(' ').unwrap()) {
        let (_, width, height) = get(&node, options).picture();
        assert_eq!(format!("{width}x{height}"), size, "{options}");
    }
}

#[test]
fn gravities_and_offsets_are_measured_on_the_turned_picture() {
    let origin = origin_of(flat(200, 100, CARD));
    let node = Node::before_with(&origin, UNSIGNED);
    for (options, colours) in [
        ("rs:fill:40:100/g:ea", [GREEN, GREEN, YELLOW, YELLOW]),
        ("rs:fill:40:100/g:ea:80:0", CARD),
        ("rs:fill:40:100/g:fp:0.2:0", [RED, RED, BLUE, BLUE]),
        ("c:40:40:soea", [YELLOW; 4]),
        ("c:40:40/g:nowe:0.6:0", [GREEN; 4]),
        ("c:40:40:nowe/rot:90", [BLUE; 4]),
        ("c:0:40:no/fl:t:t", [YELLOW, BLUE, YELLOW, BLUE]),
        ("rs:fit:400:100:0:1:we/bg:255:255:255", [GREEN, WHITE, YELLOW, WHITE]),
        ("pd:100:0:0:0", [CLEAR, CLEAR, BLUE, YELLOW]),
        ("pix:200", [[128, 118, 90, 255]; 4]),
    ] {
        assert_close(quarters(&look(&get(&node, options))), colours, options);
    }
}

#[test]
fn a_trim_has_its_own_colour_and_can_be_even() {
    let mut sheet = flat(100, 60, [WHITE; 4]);
    image::imageops::replace(&mut sheet, &flat(30, 20, CARD), 10, 5);
    let origin = origin_of(sheet);
    let node = Node::before_with(&origin, UNSIGNED);
    for (options, size) in [
        ("t:5", (30, 20)),
        ("t:5:000000", (100, 60)),
        ("t:5:fff:1", (80, 20)),
        ("t:5:::1/w:15", (15, 25)),
    ] {
        assert_eq!(look(&get(&node, options)).dimensions(), size, "{options}");
    }
}

#[test]
fn the_files_orientation_and_its_frames_can_be_left_out() {
    let origin = Origin::start(|request| match request.target() {
        "/a.gif" => Reply::lasting(gif_of(20, 3)),
        _ => Reply::lasting(jpeg_with(&card(120, 80), |jpeg| {
            jpeg.add_exif_metadata(&exif(6)).unwrap()
        })),
    });
    let node = Node::before_with(&origin, UNSIGNED);
    assert_eq!(look(&get(&node, "w:60")).dimensions(), (60, 90));
    let stored = look(&get(&node, "w:60/ar:0"));
    assert_eq!(stored.dimensions(), (60, 40));
    assert_close(quarters(&stored), CARD, "as stored");
    for most in [1, 2, 3, 9] {
        let answer = node.get(&format!("/insecure/maf:{most}/plain/a.gif"), &[]);
        let frames = gif::Decoder::new(&answer.body[..]).unwrap().into_iter().count();
        assert_eq!(frames, most.min(3));
    }
}

#[test]
fn the_watermark_is_the_sites_only_one_and_can_be_tiled() {
    let origin = Origin::start(|request| {
        let (side, colour) = if request.target() == "/logo.png" { (10, RED) } else { (100, BLUE) };
        Reply::lasting(saved(flat(side, side, [colour; 4]), ImageFormat::Png))
    });
    let node = Node::before_with(
        &origin,
        &format!("{UNSIGNED}\nimages: {{ edits: true, watermarks: {{ logo: /logo.png }} }}"),
    );
    let marked = |options| {
        look(&get(&node, options))
            .enumerate_pixels()
            .filter(|it| it.2.0 == RED)
            .map(|it| (it.0, it.1))
            .collect::<Vec<_>>()
    };
    let corner = marked("wm:1:soea:5:0.1:0.2");
    assert_eq!((corner.len(), corner[0]), (400, (75, 70)));
    assert_eq!(marked("wm:1:re:10:10").len(), 2500);
    assert_eq!(marked("wm:1:nowe").len(), 100);
    assert_eq!(node.get("/a.png?watermark=logo,northwest", &[]).served(), "hit");
    assert_refused(&get(&Node::before_with(&origin, UNSIGNED), "wm:1"), 400, "`watermark`");
}

#[test]
fn each_spelling_of_a_source_and_of_a_picture_is_the_same_entry() {
    let origin = Origin::of(photo(300, 200, 1));
    let settings = "images: { edits: true, presets: { ours: w=60&h=60&fit=cover&rotate=90 } }\n\
        dialects: [{ kind: imgproxy, unsigned: true, presets: { default: 'q:70', square: 'rs:fill:60:60', turned: 'pr:square:turned/rot:90' } }]";
    let node = Node::before_with(&origin, settings);
    let first = node.get("/a%20b.jpg?w=60&h=60&fit=cover&rotate=90&q=70&format=webp", &[]);
    let encoded = URL_SAFE_NO_PAD.encode("local:///a b.jpg");
    for url in [
        "/insecure/rs:fill:60:60/rot:90/plain/local:///a%20b.jpg@webp".to_owned(),
        "/_/resizing_type:fill/width:30/height:30/dpr:2/rotate:450/format:webp/cb:1/plain/a%20b.jpg".to_owned(),
        format!("/insecure/pr:turned/{}/{}.webp", &encoded[..7], &encoded[7..]),
        format!("/insecure/square:turned/{encoded}.webp"),
        format!("/insecure/pr:ours/{encoded}.webp?ignored"),
    ] {
        let answer = node.get(&url, &[]);
        assert!(answer.served() == "hit" && answer.body == first.body, "{url}: {answer:?}");
    }
    assert_eq!(origin.fetches(), 1);
    assert_eq!(node.get("/_/static/a.jpg", &[]).picture().1, 300);
    assert_eq!(origin.last().target(), "/_/static/a.jpg");
}

#[test]
fn even_a_url_with_no_options_gets_no_metadata_and_a_photo_stays_a_png() {
    let origin = Origin::start(|request| match request.target() {
        "/a.png" => Reply::lasting(saved(card(120, 80), ImageFormat::Png)),
        _ => Reply::lasting(jpeg_with(&card(120, 80), |jpeg| {
            jpeg.add_exif_metadata(&exif(1)).unwrap()
        })),
    });
    let node = Node::before_with(&origin, UNSIGNED);
    let bare = node.get("/insecure/plain/local:///a.jpg", &[]);
    assert!(bare.picture().1 == 120 && !bare.text().contains("Serial"));
    assert_eq!(get(&node, "w:60").picture(), ("image/png", 60, 40));
}

#[test]
fn a_blur_is_withheld_where_a_rule_forbids_transforms_and_follows_a_redirect() {
    let origin = Origin::start(|request| match request.target() {
        "/moved.jpg" => Reply::new(302, "").with("location: /a.jpg"),
        "/logo.png" => Reply::lasting(saved(flat(60, 40, [RED; 4]), ImageFormat::Png)),
        _ => Reply::lasting(photo(60, 40, 1)),
    });
    let settings =
        "rules: [{ paths: /kept/, transform: false }]\nimages: { watermarks: { logo: /logo.png } }";
    let node = Node::before_with(&origin, &format!("{UNSIGNED}\n{settings}"));
    assert_eq!(node.get("/insecure/bl:5/plain/kept/a.jpg", &[]).status(), 503);
    let moved = node.get("/insecure/bl:5/wm:1/plain/moved.jpg", &[]);
    assert_close(quarters(&look(&moved)), [RED; 4], "marked");
}

#[test]
fn the_format_is_kept_unless_the_url_or_the_settings_say() {
    let file = photo(300, 200, 1);
    let origin = Origin::of(file.clone());
    let settings = "dialects:\n- { kind: imgproxy, prefix: /plain, unsigned: true }\n\
        - { kind: imgproxy, prefix: /auto, unsigned: true, auto_format: true, includes_filename: true }";
    let node = Node::before_with(&origin, settings);
    let get = |options: &str| node.get(&format!("/plain/_/{options}/plain/a.jpg"), &[WEBP_ONLY]);
    assert_eq!(
        (get("w:99").picture().0, get("w:99").header("vary")),
        ("image/jpeg", String::new())
    );
    let named = format!("/auto/_/w:99/{}/lake.jpg", URL_SAFE_NO_PAD.encode("a.jpg"));
    assert_eq!(node.get(&named, &[WEBP_ONLY]).picture(), ("image/webp", 99, 66));
    assert!(get("w:99/raw:1").body == file && get("w:99/skp:png:jpg").body == file);
    assert_eq!(get("w:99/skp:jpg/f:png").picture(), ("image/png", 99, 66));
    assert_eq!(get("fq:webp:9:jpeg:30").body, get("fq:jpeg:90/q:30").body);
    assert!(
        get("q:90").body.len() > 8000 && (4000..=6000).contains(&get("q:90/mb:6000").body.len())
    );
    assert_eq!(
        get("w:99/att:1/fn:bGFrZQ:1").header("content-disposition"),
        "attachment; filename=\"lake.jpg\""
    );
    assert_eq!((get("exp:4102444800").status(), get("exp:1").status() / 100), (200, 4));
}

/// Python's `hmac` made these signatures.
#[test]
fn a_signature_covers_every_character_and_may_be_cut_short() {
    let (origin, path) = (Origin::of(photo(300, 200, 1)), "/rs:fit:60:60/plain/local:///a.jpg@png");
    let keys = "key: 'aa,736563726574', salt: 'bb,68656C6C6F'";
    let settings = format!(
        "dialects:\n- {{ kind: imgproxy, prefix: /img, {keys} }}\n- {{ kind: imgproxy, prefix: /cut, {keys}, signature_size: 8 }}"
    );
    let node = Node::before_with(&origin, &settings);
    for (prefix, signature, other) in [
        ("/img", "8iTf-LDKgYL_xi17tMJFnyXsAcyLqmcgNQhOPvhIlUk", "8iTf-LDKgYI"),
        ("/cut", "8iTf-LDKgYI", "insecure"),
    ] {
        let url = format!("/{signature}{path}");
        assert_eq!(node.get(&format!("{prefix}{url}"), &[]).picture(), ("image/png", 60, 40));
        for at in 1..url.len() {
            let changed = format!(
                "{prefix}{}{}{}",
                &url[..at],
                if &url[at..=at] == "z" { "y" } else { "z" },
                &url[at + 1..]
            );
            assert_refused(&node.get(&changed, &[]), 403, "signature");
        }
        assert_refused(&node.get(&format!("{prefix}/{other}{path}"), &[]), 403, "signature");
    }
}

#[test]
fn what_we_lack_or_cannot_read_is_refused_by_name_unless_it_is_ignored() {
    let origin = Origin::of(photo(300, 200, 1));
    let settings =
        "dialects: [{ kind: imgproxy, prefix: /img, unsigned: true, ignore: [saturation] }]";
    let node = Node::before_with(&origin, settings);
    let get = |options: &str| node.get(&format!("/img/_/{options}/plain/a.jpg"), &[]);
    let refused = "br:10 nonsense:1 g:obj:face f:tiff w:x w:70000 w:1:2 rs:squash:1:1 rot:45 q:101 bl:NaN dpr:0 bg:red \
        c:1:1:up z:-1 pr:none fq:jpeg pd:-1 wm:2 t:x";
    for option in refused.split(' ') {
        let name = match option.split(':').next().unwrap() {
            "g" => "gravity",
            "f" => "format",
            "pr" => "preset",
            name => name,
        };
        assert_refused(&get(option), 400, &format!("`{name}"));
    }
    assert_eq!(get("sa:2/w:30").picture().1, 30);
    assert_refused(&node.get("/img/_/w:1/enc/abcd", &[]), 400, "`enc`");
    assert_refused(
        &node.get("/img/_/w:1/plain/http://127.0.0.1:9/a.jpg", &[]),
        403,
        "sources.allow",
    );
}
