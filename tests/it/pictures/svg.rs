//! An SVG is drawn for a URL that names a raster format, and is a plain file to every other.

use std::io::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use image::ImageFormat;

use super::fixtures::*;
use super::*;
use crate::support::{CHROME, together};

const HALVES: [[u8; 4]; 4] = [RED, CLEAR, RED, CLEAR];
const LEFT_HALF: &str = "<rect width='12' height='16' fill='#c82828'/>";

fn svg(body: &str) -> Vec<u8> {
    let root = "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 24 16'>";
    format!("<?xml version='1.0'?>\n<!-- A licence. -->\n{root}{body}</svg>\n").into_bytes()
}

fn picture_at(href: &str) -> String {
    format!("<image width='24' height='16' href='{href}'/>")
}

fn data_url(bytes: &[u8]) -> String {
    format!("data:image/png;base64,{}", STANDARD.encode(bytes))
}

#[test]
fn it_is_drawn_sharp_at_the_size_in_the_url() {
    let (site, file) = (Site::start(), svg(LEFT_HALF));
    site.shows(&file, "format=png", (24, 16), HALVES);
    site.shows(&file, "w=48&format=jpeg", (48, 32), [RED, WHITE, RED, WHITE]);
    site.shows(&file, "w=30&h=40&fit=cover&gravity=left&format=webp", (30, 40), [RED; 4]);
    for picture in site.pictures(&file, "w=600&format=png", (600, 400)) {
        assert_eq!([picture[(299, 200)].0, [0, 0, 0, picture[(300, 200)][3]]], [RED, CLEAR]);
    }
    let vast =
        b"<svg xmlns='http://www.w3.org/2000/svg' width='3e6' height='2e6' viewBox='0 0 24 16'>";
    let vast = [&vast[..], LEFT_HALF.as_bytes(), b"</svg>"].concat();
    site.shows(&vast, "w=48&format=png", (48, 32), HALVES);
    let whole = site.edge.get(&format!("{}?format=png", site.publish(&vast)), &[]);
    assert!(whole.body == vast && whole.header("cache-status").contains("output-too-large"));
}

#[test]
fn every_other_request_gets_the_origins_own_answer_whatever_came_first() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    gzip.write_all(&svg(LEFT_HALF)).unwrap();
    let compressed = gzip.finish().unwrap();
    let origin = Origin::start({
        let compressed = compressed.clone();
        move |_| {
            let reply = Reply::lasting(compressed.clone()).with("content-encoding: gzip");
            reply.with("content-type: image/svg+xml").with("vary: Accept-Encoding")
        }
    });
    let top = Node::before(&origin);
    let (edge, fields) = (Node::below(&top, ""), [CHROME, "accept-encoding: gzip"]);
    let ask = |node: &Node, path: &str, draws: bool| {
        if draws {
            let answer = node.get(&format!("{path}?w=48&format=png"), &fields);
            assert_eq!(answer.picture(), ("image/png", 48, 32));
            return answer;
        }
        let answer = node.get(path, &fields);
        assert!(
            answer.body == compressed && answer.header("vary") == "Accept-Encoding",
            "{answer:?}"
        );
        answer
    };
    for (node, name) in [(&top, "top"), (&edge, "edge")] {
        for draws_first in [true, false] {
            let (path, before) = (format!("/{name}-{draws_first}.svg"), origin.fetches());
            for served in ["forwarded", "hit"] {
                for draws in [draws_first, !draws_first] {
                    assert_eq!(ask(node, &path, draws).served(), served);
                }
            }
            assert_eq!(origin.fetches(), before + 2);
        }
        together(8, |client| ask(node, &format!("/{name}-at-once.svg"), client % 2 == 0));
    }
    // Without a format, the query is the origin's.
    assert_eq!(edge.get("/a.svg?w=48&format=auto", &fields).body, compressed);
    assert_eq!(origin.last().target(), "/a.svg?w=48&format=auto");
    top.purge("url=/top-true.svg");
    assert_eq!(ask(&top, "/top-true.svg", true).served(), "forwarded");
}

#[test]
fn it_draws_the_pictures_that_it_holds_and_loads_none() {
    let (site, png) = (Site::start(), saved(flat(96, 64, CARD), ImageFormat::Png));
    site.shows(&svg(&picture_at(&data_url(&png))), "w=96&format=png", (96, 64), CARD);

    let (folder, server) = (tempfile::tempdir().unwrap(), Origin::of(png.clone()));
    let path = folder.path().join("card.png");
    std::fs::write(&path, &png).unwrap();
    let (path, url) = (path.to_str().unwrap(), format!("{}/card.png", server.url()));
    for href in [path, &format!("file://{path}"), &url] {
        let nested = data_url(&svg(&[&picture_at(href), LEFT_HALF].concat()));
        for body in [[&picture_at(href), LEFT_HALF].concat(), picture_at(&nested)] {
            let file = svg(&format!("<style>@import '{url}';</style>{body}"));
            site.shows(&file, "w=48&format=png", (48, 32), HALVES);
        }
    }
    assert_eq!(server.fetches(), 0);
}

#[test]
fn text_is_drawn_in_the_machines_fonts() {
    let site = Site::start();
    let ink = |family: &str| {
        let file = svg(&format!("<text y='12' font-size='10' font-family='{family}'>illi</text>"));
        let picture = site.pictures(&file, "w=96&format=png", (96, 64)).remove(0);
        picture
            .enumerate_pixels()
            .filter(|(.., pixel)| pixel[3] > 128)
            .map(|(x, ..)| x)
            .max()
            .unwrap()
    };
    assert!(ink("monospace") > ink("sans-serif") && ink("Arial") == ink("sans-serif"));
    assert_eq!(ink("No Such Family"), ink("serif"));
}

#[test]
fn one_that_cannot_be_drawn_passes_under_the_origins_own_type() {
    let site = Site::start();
    let mut bomb = saved(flat(8, 8, CARD), ImageFormat::Gif);
    bomb[6..10].copy_from_slice(&[0xff; 4]);
    let whole = svg(LEFT_HALF);
    for (file, query, reason) in [
        (whole[..whole.len() - 9].to_vec(), "w=20", "undecodable"),
        (svg(&["<g>".repeat(50_000), "</g>".repeat(50_000)].concat()), "w=20", "unsupported"),
        (svg(&picture_at(&data_url(&bomb))), "w=20", "too-many-pixels"),
        (whole.clone(), "w=60000", "output-too-large"),
    ] {
        for answer in site.every_way(&file, &format!("{query}&format=png"), &[]) {
            assert!(
                answer.body == file && answer.header("cache-status").contains(reason),
                "{answer:?}"
            );
            assert_eq!(answer.header("content-type"), "binary/octet-stream");
        }
    }
}
