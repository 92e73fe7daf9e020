//! The URLs of thumbor and imagor. `make test-dialects` compares many more with a real thumbor.

use image::{ImageFormat, RgbaImage};

use super::assert_refused;
use crate::pictures::fixtures::*;
use crate::pictures::{assert_close, quarters};
use crate::support::*;

const BOTH: &str = "dialects: [{ kind: thumbor, unsigned: true, ignore: [noise] }, { kind: imagor, prefix: /i, unsigned: true }]";

fn site() -> Origin {
    Origin::start(|request| match request.target() {
        "/logo.png" => Reply::lasting(saved(flat(50, 50, [WHITE; 4]), ImageFormat::Png)),
        _ => Reply::lasting(saved(flat(200, 100, CARD), ImageFormat::Png)),
    })
}

fn look(node: &Node, path: &str) -> RgbaImage {
    let answer = node.get(&format!("{path}/a.png"), &[]);
    image::load_from_memory(&answer.body)
        .unwrap_or_else(|_| panic!("{path}: {answer:?}"))
        .into_rgba8()
}

#[test]
fn each_part_of_a_path_has_thumbors_meaning() {
    let origin = site();
    let node = Node::before_with(&origin, BOTH);
    for (options, size, colours) in [
        ("400x400", (400, 400), CARD),
        ("85x0", (85, 42), CARD),
        ("-origx-0", (200, 100), [YELLOW, BLUE, GREEN, RED]),
        ("-20x50/left", (20, 50), [RED, RED, BLUE, BLUE]),
        ("20x50/right/filters:rotate(90)", (50, 20), [GREEN, YELLOW, GREEN, YELLOW]),
        ("20x50/filters:focal(150x0:170x20)", (20, 50), [GREEN, GREEN, YELLOW, YELLOW]),
        ("0x0:120x100/20x50/left/filters:focal(150x0:170x20)", (20, 50), [RED, RED, BLUE, BLUE]),
        ("100x0:900x50", (100, 50), [GREEN; 4]),
        ("300x0:400x50", (200, 100), CARD),
        ("400x50/filters:no_upscale():stretch()", (200, 50), CARD),
        ("fit-in/400x400", (200, 100), CARD),
        ("fit-in/301x400/filters:upscale()", (301, 150), CARD),
        ("full-fit-in/50x50", (100, 50), CARD),
        ("adaptive-fit-in/40x100", (80, 40), CARD),
        ("fit-in/500x100/filters:fill(white):noise(9)", (500, 100), [WHITE; 4]),
        ("100x0/filters:proportion(0.5):rgb(100,100,100)", (50, 25), [WHITE; 4]),
        ("filters:watermark(logo.png,-20,0,0)", (200, 100), [RED, WHITE, BLUE, YELLOW]),
    ] {
        let picture = look(&node, &format!("/unsafe/{options}"));
        assert_eq!(picture.dimensions(), size, "{options}");
        assert_close(quarters(&picture), colours, options);
    }
}

#[test]
fn imagors_parts_work_under_either_kind_and_the_kind_decides_where_they_differ() {
    let origin = site();
    let node = Node::before_with(&origin, BOTH);
    for prefix in ["", "/i"] {
        for (options, size) in [
            ("0.5x0:1x0.5", (100, 50)),
            ("stretch/30x60", (30, 60)),
            ("fit-in/50x50/1x2:3x4/filters:fill(none)", (54, 56)),
            ("20x0/filters:padding(red,5,1):round_corner(4):orient(90)", (30, 42)),
        ] {
            assert_eq!(
                look(&node, &format!("{prefix}/unsafe/{options}")).dimensions(),
                size,
                "{options}"
            );
        }
        assert_eq!(node.get(&format!("{prefix}/unsafe/20x0/b64:Yi5wbmc"), &[]).picture().1, 20);
        assert_eq!(origin.last().target(), "/b.png");
    }
    let corner =
        |prefix| look(&node, &format!("{prefix}/unsafe/filters:saturation(0)")).get_pixel(0, 0).0;
    assert_close([corner(""), corner("/i")], [[88, 88, 88, 255], RED], "saturation");
    node.get("/unsafe/20x0/64x48/c.png", &[]);
    assert_eq!(origin.last().target(), "/64x48/c.png");
}

#[test]
fn a_url_of_thumbors_and_one_of_ours_are_the_same_entry() {
    let origin = Origin::of(photo(301, 200, 1));
    let node = Node::before_with(&origin, &format!("{BOTH}\nimages: {{ edits: true }}"));
    for (theirs, ours) in [
        ("60x50", "w=60&h=50&fit=cover"),
        ("70x0/filters:quality(50):format(webp)", "w=70&q=50&format=webp"),
        (
            "10x20:110x90/fit-in/-50x50/filters:grayscale()",
            "crop=10,20,100,70&w=50&h=50&flip=h&greyscale=true",
        ),
        ("fit-in/80x80/filters:fill(f80)", "w=80&h=80&fit=pad&background=ff8800"),
        ("40x30/smart/filters:rotate(90)", "w=30&h=40&fit=cover&gravity=auto&rotate=270"),
    ] {
        assert_ne!(node.get(&format!("/unsafe/{theirs}/a.jpg"), &[]).served(), "hit");
        assert_eq!(node.get(&format!("/a.jpg?{ours}"), &[]).served(), "hit", "{theirs}");
    }
    assert_eq!(origin.fetches(), 1);
}

#[test]
fn a_source_or_a_watermark_elsewhere_must_be_allowed_and_needs_no_scheme() {
    let (origin, elsewhere) = (site(), site());
    let node = Node::before_with(
        &origin,
        &format!("{BOTH}\nsources: {{ allow: ['{}/'] }}", elsewhere.url()),
    );
    for source in [elsewhere.url(), elsewhere.address.to_string(), super::encoded(&elsewhere.url())]
    {
        let picture =
            look(&node, &format!("/unsafe/filters:watermark({source}/logo.png,25,0,0)/{source}"));
        assert_close(quarters(&picture), [WHITE, GREEN, BLUE, YELLOW], &source);
    }
    assert_eq!((origin.fetches(), elsewhere.fetches()), (0, 2));
    let unlisted = format!("/unsafe/filters:watermark({}/logo.png,0,0,0)/a.png", origin.url());
    assert_refused(&node.get(&unlisted, &[]), 403, "sources.allow");
}

/// Python's `hmac` made these signatures.
#[test]
fn a_signature_covers_every_character() {
    let origin = Origin::of(photo(300, 200, 1));
    let settings = "dialects: [{ kind: thumbor, prefix: /t, key: secret }, { kind: imagor, prefix: /i, key: secret, signature_size: 40 }]";
    let node = Node::before_with(&origin, settings);
    for (prefix, signature) in
        [("/t", "_QJVVUWxbMOyH0e-8jfJc25gs1E="), ("/i", "5XhfxNzhutGINXvYepRe4IaIYGmRCyvUMGGSqVeO")]
    {
        let url = format!("/{signature}/fit-in/60x60/a.jpg");
        for url in [&url, &url.replace('=', "%3D")] {
            assert_eq!(node.get(&format!("{prefix}{url}"), &[]).picture(), ("image/jpeg", 60, 40));
        }
        for at in 1..url.len() {
            let changed = format!(
                "{prefix}{}{}{}",
                &url[..at],
                if &url[at..=at] == "z" { "y" } else { "z" },
                &url[at + 1..]
            );
            assert_refused(&node.get(&changed, &[]), 403, "signature");
        }
        assert_refused(
            &node.get(&format!("{prefix}/unsafe/fit-in/60x60/a.jpg"), &[]),
            403,
            "signature",
        );
    }
}

#[test]
fn what_we_lack_or_cannot_read_is_refused_by_name() {
    let origin = site();
    let node = Node::before_with(&origin, BOTH);
    for (options, name) in [
        ("meta/10x10", "meta"),
        ("70000x0", "size"),
        ("filters:equalize()", "equalize"),
        ("filters:format(tiff)", "format"),
        ("filters:blur(x)", "blur"),
        ("filters:blur(1", "filters"),
        ("fit-in/9x9/filters:fill(auto)", "fill"),
        ("filters:watermark(logo.png,0,0,0):rotate(90)", "rotate after watermark"),
    ] {
        assert_refused(
            &node.get(&format!("/unsafe/{options}/a.png"), &[]),
            400,
            &format!("`{name}"),
        );
    }
    assert_eq!(origin.fetches(), 0);
}
