//! Next.js's URLs. `make test-sites ONLY=next` has the real site in a browser.

use super::{NEXT, assert_refused};
use crate::support::*;

#[test]
fn it_scales_down_to_the_width_and_picks_the_format_by_accept() {
    let origin = Origin::of(photo(300, 200, 1));
    let node = Node::before_with(&origin, NEXT);
    for (url, accept, expected) in [
        ("?url=%2Fa.jpg&w=150&q=75", OLD_SAFARI, ("image/jpeg", 150, 100)),
        ("/?q=75&w=150&url=/a.jpg&dpl=dpl_1", WEBP_ONLY, ("image/webp", 150, 100)),
        ("?url=%2Fa.jpg&w=3840&q=75", CHROME, ("image/avif", 300, 200)),
    ] {
        let answer = node.get(&format!("/_next/image{url}"), &[accept, "sec-ch-width: 20"]);
        assert_eq!(
            (answer.picture(), answer.header("vary").as_str()),
            (expected, "Accept"),
            "{url}"
        );
    }
    // Next.js turns its 75 into 47 on AVIF's scale.
    assert_eq!(node.get("/a.jpg?w=300&q=47", &[CHROME]).served(), "hit");
    assert_eq!(origin.fetches(), 1);
}

#[test]
fn a_bad_url_never_reaches_the_sites_own_optimiser() {
    let origin = Origin::of(photo(300, 200, 1));
    let node = Node::before_with(&origin, NEXT);
    for (query, status, text) in [
        ("w=64&q=75", 400, "`url`"),
        ("url=%2Fa.jpg&q=75", 400, "`w`"),
        ("url=%2Fa.jpg&w=0&q=75", 400, "`w`"),
        ("url=%2Fa.jpg&w=64&w=65&q=75", 400, "`w`"),
        ("url=%2Fa.jpg&w=64&q=101", 400, "`q`"),
        ("url=%2F_next%2Fimage%3Furl%3D%2Fa.jpg&w=64&q=75", 400, "`url`"),
        ("url=%2F%2Fother.test%2Fa.jpg&w=64&q=75", 403, "scheme"),
    ] {
        assert_refused(&node.get(&format!("/_next/image?{query}"), &[]), status, text);
    }
    assert_eq!(origin.fetches(), 0);
    assert_eq!(node.get("/_next/images/a.jpg", &[CURL]).status(), 200);
}
