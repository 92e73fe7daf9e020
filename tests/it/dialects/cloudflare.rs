//! Cloudflare's URLs. The sizes are those of the examples in its reference, at a tenth.

use super::{assert_refused, colour_at, quarters};
use crate::support::*;

const CLOUDFLARE: &str = "dialects: [{ kind: cloudflare, ignore: [gamma, gravity=face] }]";

fn get(node: &Node, options: &str, accept: &str) -> Message {
    node.get(&format!("/cdn-cgi/image/{options}/a.png"), &[accept])
}

#[test]
fn each_fit_has_cloudflares_own_meaning() {
    let origin = Origin::of(quarters(108, 72));
    let node = Node::before_with(&origin, CLOUDFLARE);
    for (options, size) in [
        ("width=50,height=50", (50, 33)),
        ("w=200,h=200", (108, 72)),
        ("w=27,dpr=2", (54, 36)),
        ("w=216,fit=contain", (216, 144)),
        ("w=200,h=200,fit=cover", (200, 200)),
        ("w=50,h=50,fit=crop", (50, 50)),
        ("w=130,h=130,fit=crop", (108, 72)),
        ("w=130,h=130,fit=aspect-crop", (72, 72)),
        ("w=200,h=200,fit=pad", (200, 200)),
        ("w=108%2Ch=54%2Cfit=(mode=squeeze)", (108, 54)),
        ("rotate=90,w=36", (36, 54)),
        ("trim=2;3;4;5", (100, 66)),
        ("trim.left=8,trim.width=30,trim.height=20", (30, 20)),
        ("trim=(mode=area,top=25p,right=0.5)", (54, 54)),
        ("w=54,border=(color=rgb(0,0,0),width=2,top=5)", (58, 43)),
        ("w=54,metadata=none,onerror=redirect,gamma=2,gravity=face", (54, 36)),
    ] {
        let (_, width, height) = get(&node, options, CURL).picture();
        assert_eq!((width, height), size, "{options}");
    }
    assert_eq!(origin.fetches(), 1);
}

#[test]
fn the_right_part_is_shown_the_right_way_up() {
    let origin = Origin::of(quarters(108, 72));
    let node = Node::before_with(&origin, CLOUDFLARE);
    for (options, (x, y), colour) in [
        // `pad` does not enlarge, and is white.
        ("w=200,h=200,fit=pad", (40, 80), "white"),
        ("w=200,h=200,fit=pad", (50, 80), "red"),
        ("w=200,h=200,fit=pad,background=%23000", (40, 80), "black"),
        ("w=20,h=72,fit=cover,g=right", (2, 2), "green"),
        // The window starts at 0.4 of the 88 spare pixels, so the middle is 19 pixels into it.
        ("w=20,h=72,fit=cover,gravity=0.4x0.5", (19, 2), "green"),
        ("w=20,h=72,fit=crop,gravity=(x=0.4,y=0.5)", (17, 2), "red"),
        // The flip comes first, whatever the order.
        ("rotate=90,flip=h", (2, 2), "yellow"),
        ("brightness=0.01", (2, 2), "black"),
    ] {
        assert_eq!(colour_at(&get(&node, options, CURL), x, y), colour, "{options}");
    }
}

#[test]
fn the_format_is_negotiated_only_on_request() {
    let origin = Origin::of(photo(300, 200, 1));
    let node = Node::before_with(&origin, CLOUDFLARE);
    let get =
        |options: &str| node.get(&format!("/cdn-cgi/image/{options}/a.jpg?v=1"), &[WEBP_ONLY]);
    for (options, format, vary, ours) in [
        ("w=64", "image/jpeg", "", "w=64&format=jpeg"),
        ("w=64,f=auto", "image/webp", "Accept", "w=64"),
        ("w=64,format=avif,q=80", "image/avif", "", "w=64&format=avif"),
        ("quality=low", "image/jpeg", "", "q=50&format=jpeg"),
    ] {
        let answer = get(options);
        assert_eq!(
            (answer.picture().0, answer.header("vary").as_str()),
            (format, vary),
            "{options}"
        );
        let same = node.get(&format!("/a.jpg?v=1&{ours}"), &[WEBP_ONLY]);
        assert_eq!((same.served(), same.body), ("hit", answer.body), "{options}");
    }
    assert_eq!((origin.fetches(), origin.last().target()), (1, "/a.jpg?v=1"));
}

#[test]
fn images_allow_binds_its_urls_as_it_does_ours() {
    let origin = Origin::of(quarters(108, 72));
    let allow = "images: { allow: { widths: [40], heights: [30], qualities: [75] } }";
    let node = Node::before_with(&origin, &format!("{CLOUDFLARE}\n{allow}"));
    for options in ["w=40,dpr=2,q=75", "w=40,h=30,fit=pad", "w=40,h=30,fit=crop,g=left"] {
        assert_eq!(get(&node, options, CURL).status(), 200, "{options}");
    }
    for options in ["w=41", "w=40,h=31,fit=crop", "q=74", "blur=3", "w=40,h=30,fit=crop,g=0.3x0"] {
        assert_refused(&get(&node, options, CURL), 400, "this site allows only");
    }
}

#[test]
fn what_we_lack_or_cannot_read_is_refused_by_name() {
    let origin = Origin::of(quarters(108, 72));
    let node = Node::before_with(&origin, "dialects: [{ kind: cloudflare }]");
    for (options, text) in [
        ("w=9,gamma=2,segment=foreground", "`gamma`, `segment`"),
        ("draw=((url=/logo.png,bottom=5))", "`draw`"),
        ("g=face", "`gravity=face`"),
        ("format=json", "`format=json`"),
        ("trim=(mode=color,keep=5)", "`trim.keep`"),
        ("w=wide", "`w`"),
        ("fit=fill", "`fit`"),
        ("w=60000,dpr=2", "65535"),
        ("uploads", "`options`"),
    ] {
        assert_refused(&get(&node, options, CURL), 400, text);
    }
    let elsewhere = format!("/cdn-cgi/image/w=9/{}/a.png", origin.url());
    assert_refused(&node.get(&elsewhere, &[]), 403, "`sources.allow`");
    assert_eq!(origin.fetches(), 0);
}
