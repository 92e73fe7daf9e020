//! Other products' URLs. This file has what holds for all of them, and the others a dialect each,
//! the sources that their URLs name, and `check`.

mod check;
mod cloudflare;
mod imgix;
mod imgproxy;
mod next;
mod sources;
mod thumbor;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rustix::process::Signal;

use crate::support::*;

const NEXT: &str = "dialects: [{ kind: next }]";
const SCRIPTED_SVG: &str = r#"<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><script>window.ran = true</script></svg>"#;

fn encoded(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// The URL that Next.js would give a source at a width of 64.
fn next_url(source: &str) -> String {
    format!("/_next/image?url={}&w=64&q=75", encoded(source))
}

/// A PNG whose quarters are red and green above blue and yellow.
fn quarters(width: u32, height: u32) -> Vec<u8> {
    let colours = [[255, 0, 0], [0, 255, 0], [0, 0, 255], [255, 255, 0_u8]];
    let colour =
        |x, y| image::Rgb(colours[usize::from(x >= width / 2) + 2 * usize::from(y >= height / 2)]);
    let mut png = std::io::Cursor::new(Vec::new());
    image::RgbImage::from_fn(width, height, colour)
        .write_to(&mut png, image::ImageFormat::Png)
        .unwrap();
    png.into_inner()
}

/// The name of the colour nearest to a pixel's.
#[track_caller]
fn colour_at(answer: &Message, x: u32, y: u32) -> &'static str {
    assert_eq!(answer.status(), 200, "{answer:?}");
    let pixels = image::load_from_memory(&answer.body).unwrap().to_rgba8();
    let [red, green, blue, alpha] = pixels.get_pixel(x, y).0.map(|it| usize::from(it > 127));
    let names = ["black", "red", "green", "yellow", "blue", "magenta", "cyan", "white"];
    if alpha == 0 { "clear" } else { names[red + 2 * green + 4 * blue] }
}

#[track_caller]
fn assert_refused(answer: &Message, status: u16, text: &str) {
    assert!(answer.status() == status && answer.text().contains(text), "{answer:?}");
    assert!(answer.header("content-type").starts_with("text/plain"), "{answer:?}");
}

#[test]
fn a_dialects_url_and_ours_share_a_fetch_an_entry_and_a_purge() {
    let origin = Origin::of(photo(300, 200, 1));
    let node = Node::before_with(&origin, NEXT);
    let (theirs, ours) = (next_url("/a b.jpg"), "/a%20b.jpg?w=64&q=75");
    let first = node.get(&theirs, &[WEBP_ONLY]);
    assert_eq!(first.picture(), ("image/webp", 64, 43));
    for url in [ours, &theirs] {
        let again = node.get(url, &[WEBP_ONLY]);
        assert_eq!((again.served(), &again.body), ("hit", &first.body), "{url}");
    }
    assert_eq!((origin.fetches(), origin.last().target()), (1, "/a%20b.jpg"));

    let token = format!("authorization: Bearer {TOKEN}");
    let explained = node.admin(
        "GET",
        &format!("/explain.json?url={}", encoded(&format!("http://site.test{theirs}"))),
        &[&token],
    );
    assert!(explained.text().contains("\"http://site.test/a%20b.jpg\""), "{explained:?}");
    for (purged, asked) in [(theirs.as_str(), ours), ("/a%20b.jpg", &theirs)] {
        node.purge(&format!("url={}", encoded(purged)));
        assert_eq!(node.get(asked, &[WEBP_ONLY]).served(), "forwarded", "{purged}");
    }
}

#[test]
fn it_works_whether_only_the_edge_has_the_dialect_or_every_node() {
    let origin = Origin::of(photo(300, 200, 1));
    let (every, shield) = (Chain::start(&origin.url(), NEXT), Node::before(&origin));
    let edge = Node::below(&shield, NEXT);
    for (edge, shield) in [(&every.edge, &every.shield), (&edge, &shield)] {
        assert_eq!(edge.get(&next_url("/a.jpg"), &[CURL]).picture(), ("image/jpeg", 64, 43));
        assert_eq!(shield.get("/a.jpg?w=64&q=75", &[CURL]).served(), "hit");
    }
    assert_eq!(origin.fetches(), 2);
}

#[test]
fn only_pictures_come_back_under_a_dialects_url() {
    let origin = Origin::start(|request| match request.target() {
        "/page" => Reply::lasting("<p>hush").with("content-type: text/html"),
        "/two" => Reply::lasting("<p>hush").with("content-type: image/png, text/html"),
        "/logo.svg" => Reply::lasting(SCRIPTED_SVG).with("content-type: image/svg+xml"),
        "/mislabelled" => Reply::lasting(photo(300, 200, 1)).with("content-type: text/html"),
        _ => Reply::new(404, "<p>hush").with("content-type: text/html"),
    });
    let node = Node::before_with(&origin, NEXT);
    assert_eq!(node.get("/page", &[]).text(), "<p>hush");
    for fields in [&[][..], &["range: bytes=0-6"], &["range: bytes=0-6", "authorization: x"]] {
        for (source, status) in [("/page", 422), ("/two", 422), ("/gone.jpg", 404)] {
            let answer = node.get(&next_url(source), fields);
            assert_refused(&answer, status, "the source");
            assert!(!answer.text().contains("hush"));
        }
    }
    assert_eq!(node.send("GET", &next_url("/page"), &[], b"a body").status(), 422);
    assert_refused(&node.send("POST", &next_url("/page"), &[], b"a"), 405, "only be read");
    for _ in 0..2 {
        let svg = node.get(&next_url("/logo.svg"), &[CURL]);
        let is_confined = svg.header("content-security-policy").starts_with("sandbox;");
        assert!(is_confined || svg.header("content-type") == "image/png", "{svg:?}");
    }
    assert_eq!(node.get(&next_url("/mislabelled"), &["accept: text/html,*/*"]).picture().1, 64);
}

#[test]
fn what_the_site_guards_stays_guarded() {
    let origin = Origin::start(|request| match request.header("cookie").as_str() {
        "" if request.target().starts_with("/members/") => Reply::new(401, "log in"),
        _ => Reply::lasting(photo(300, 200, 1)),
    });
    let rule = "rules: [{ paths: /members/, cache: false }]";
    let mut node = Node::before_with(&origin, &format!("{NEXT}\n{rule}"));
    let guarded = next_url("/members/a.jpg");
    assert_eq!(node.get(&guarded, &["cookie: member"]).picture().1, 64);
    assert_eq!(node.get(&guarded, &[]).status(), 403);
    assert_refused(&node.get(&next_url("/open/../members/a.jpg"), &[]), 403, "`..`");

    // A reload also shows that no URL is remembered from the settings before.
    let open = next_url("/a.jpg");
    assert_eq!(node.get(&open, &[]).status(), 200);
    for (images, status, text) in [
        ("allow: { widths: [100], qualities: [75] }", 400, "allows only 100"),
        ("signing: { keys: [a-key] }", 403, "needs a signature"),
    ] {
        node.configure(&format!("origin: {}\n{NEXT}\nimages: {{ {images} }}", origin.url()));
        node.signal(Signal::HUP);
        eventually("it is refused", || node.get(&open, &[]).status() == status);
        assert_refused(&node.get(&open, &[]), status, text);
    }
}

#[test]
fn a_source_with_our_parameters_cannot_pass_for_their_result() {
    let origin = Origin::of(photo(300, 200, 1));
    let node = Node::before_with(&origin, NEXT);
    assert_eq!(node.get(&next_url("/a.jpg?v=1&w=30"), &[CURL]).picture().1, 64);
    assert_eq!(node.get("/a.jpg?v=1&w=30", &[CURL]).picture().1, 30);
    assert_eq!((origin.fetches(), origin.last().target()), (1, "/a.jpg?v=1"));
}

#[test]
fn the_sites_redirects_are_followed_and_checked() {
    let other = Origin::of(photo(200, 200, 2));
    let (listed, unlisted) =
        (format!("{}/open/b.jpg", other.url()), format!("{}/b.jpg", other.url()));
    let origin = Origin::start(move |request| {
        let to = |location: &str| Reply::new(302, "").with(&format!("location: {location}"));
        match request.target() {
            "/old/a" => to("../new/a"),
            "/new/a" => Reply::lasting(photo(300, 200, 1)),
            "/listed" => to(&listed),
            "/unlisted" => to(&unlisted),
            _ => to("/round"),
        }
    });
    let sources = format!("sources: {{ allow: [\"{}/open/\"] }}", other.url());
    let node = Node::before_with(&origin, &format!("{NEXT}\n{sources}"));
    let get = |source| node.get(&next_url(source), &[CURL, "cookie: mine"]);
    assert_eq!(get("/old/a").picture(), ("image/jpeg", 64, 43));
    assert_eq!(get("/listed").picture(), ("image/jpeg", 64, 64));
    assert_refused(&get("/unlisted"), 403, "`sources.allow`");
    assert_refused(&get("/round"), 502, "redirects too often");
    assert_eq!((other.fetches(), other.last().header("cookie").as_str()), (1, ""));
}

#[test]
fn warm_takes_a_dialects_urls_from_a_log() {
    let origin = Origin::of(photo(300, 200, 1));
    let node = Node::before_with(&origin, "dialects: [{ kind: next, prefix: /shop/pictures }]");
    let (log, url) = (node.folder.path().join("access.log"), "/shop/pictures?url=%2Fa&w=64&q=75");
    let line = |url| format!("::1 - - [10/Oct/2025:13:55:36 +0000] \"GET {url} HTTP/1.1\" 200 9\n");
    std::fs::write(&log, line(url) + &line("/unsubscribe")).unwrap();
    let flags = ["--device", "webp", "--site", "http://site.test", "--config"];
    output_of(rendition().arg("warm").arg(&log).args(flags).arg(node.config()));
    assert_eq!((node.get(url, &[WEBP_ONLY]).served(), origin.fetches()), ("hit", 1));
}
