//! imgix's URLs. The signed ones are written by imgix's own client.

use super::{assert_refused, colour_at, quarters};
use crate::support::*;

const HOST: &str = "host: img.example.test";
const SIGNED: &str = "dialects: [{ kind: imgix, hosts: img.example.test, key: hush-token }]";

/// The path and query that the client gives each source and its parameters, which are Python's.
fn signed<const N: usize>(pictures: [(&str, &str); N]) -> [String; N] {
    let start = "import imgix\nb = imgix.UrlBuilder('img.example.test', sign_key='hush-token')";
    let calls = pictures.map(|(source, it)| format!("print(b.create_url('{source}', dict({it})))"));
    let printed =
        output_of(python_tool("python").args(["-c", &format!("{start}\n{}", calls.join("\n"))]));
    let urls = printed.lines().map(|url| url.replace("https://img.example.test", ""));
    urls.collect::<Vec<_>>().try_into().unwrap()
}

#[test]
fn the_clients_urls_work_and_any_changed_character_is_refused() {
    let (site, source) = (Origin::of(photo(300, 200, 1)), Origin::of(photo(200, 200, 2)));
    let sources = format!("sources: {{ allow: [\"{}\"] }}", source.url());
    let node = Node::before_with(&site, &format!("{SIGNED}\n{sources}"));
    let [sized, bare, proxied, saved, expired] = signed([
        ("/é, 1+1.jpg", "w=60, h=60, fit='crop', auto='format,compress'"),
        ("/a.jpg", ""),
        (&format!("{}/a b.jpg?v=1", source.url()), "w=50"),
        ("/a.jpg", "w=30, dl64='my lake.png', expires=99999999999"),
        ("/a.jpg", "w=30, expires=1"),
    ]);
    let get = |url: &str| node.get(url, &[HOST, WEBP_ONLY]);
    assert_eq!(get(&sized).picture(), ("image/webp", 60, 60));
    assert_eq!(get(&bare).body, photo(300, 200, 1));
    assert_eq!(get(&proxied).picture(), ("image/jpeg", 50, 50));
    assert_eq!(source.last().target(), "/a%20b.jpg?v=1");
    assert_eq!(get(&saved).header("content-disposition"), "attachment; filename=\"my lake.jpg\"");
    assert_refused(&get(&expired), 404, "expired");

    for at in 1..sized.len() {
        let other = if &sized[at..=at] == "0" { "1" } else { "0" };
        let changed = format!("{}{other}{}", &sized[..at], &sized[at + 1..]);
        assert_refused(&get(&changed), 403, "signature");
    }
    for url in [&format!("{sized}&w=61"), &sized[..sized.len() - 1], "/a.jpg?w=60", "/a.jpg", "/a"]
    {
        assert_refused(&get(url), 403, "signature");
    }
    assert_eq!(node.send("POST", "/a.jpg", &[HOST], b"").status(), 405);
    assert_eq!(node.get("/a.jpg?w=60", &[CURL]).picture().1, 60);
    let status = node.admin("GET", "/status.json", &[]).text();
    assert!(!status.contains("hush") && !node.log().contains("hush"));
}

#[test]
fn a_child_with_the_key_is_believed_and_a_stranger_who_poses_as_one_is_not() {
    let (site, source) = (Origin::of(photo(300, 200, 1)), Origin::of(photo(200, 200, 2)));
    let sources = format!("sources: {{ allow: [\"{}\"] }}", source.url());
    let chain = Chain::start(&site.url(), &format!("{SIGNED}\n{sources}"));
    for url in signed([("/a.jpg", "w=60"), (&format!("{}/a.jpg", source.url()), "w=60")]) {
        let answer = chain.edge.get(&url, &[HOST]);
        assert_eq!(answer.picture().1, 60);
        assert!(answer.header("cache-status").starts_with("shield;"), "{answer:?}");
    }
    assert!(!format!("{:?}", site.last()).contains("rendition-signer"));
    let posing = [
        HOST,
        "rendition-order: 1.AA",
        "rendition-source: 2",
        "rendition-signer: AAAAAAAAAAAAAAAAAAAAAA",
    ];
    for path in ["/a.jpg", &format!("/.rendition/source/http/{}/a.jpg", source.address)] {
        chain.nodes().iter().for_each(|node| assert_eq!(node.get(path, &posing).status(), 403));
    }
    chain.edge.purge("url=http://img.example.test/a.jpg");
    assert_eq!(chain.edge.get(&signed([("/a.jpg", "w=60")])[0], &[HOST]).served(), "forwarded");
}

#[test]
fn under_overload_a_signed_url_never_gets_a_larger_picture_than_it_names() {
    let origin = Origin::of(photo(1600, 1200, 3));
    let limits = "limits: { transcode_threads: 1, transcode_queue: 1 }";
    let node = Node::before_with(&origin, &format!("{SIGNED}\n{limits}"));
    let widths: [String; 16] =
        std::array::from_fn(|number| format!("w={}, fm='avif'", 900 + number));
    let urls = signed(widths.each_ref().map(|it| ("/a.jpg", it.as_str())));
    node.get(&signed([("/a.jpg", "")])[0], &[HOST]);
    let answers = together(urls.len(), |number| node.get(&urls[number], &[HOST]));
    let width = |answer: &Message| (answer.status() != 503).then(|| answer.picture().1);
    assert!((900..).zip(&answers).any(|(asked, answer)| width(answer) != Some(asked)));
    assert!((900..).zip(&answers).all(|(asked, answer)| width(answer) <= Some(asked)));
}

#[test]
fn each_fit_has_imgixs_own_meaning() {
    let origin = Origin::of(quarters(300, 200));
    let node = Node::before_with(&origin, "dialects: [{ kind: imgix }]");
    let get = |query: &str| node.get(&format!("/a.png?{query}"), &[CURL]);
    for (query, size) in [
        ("w=100&h=100", (100, 67)),
        ("w=600", (600, 400)),
        ("w=600&fit=max", (300, 200)),
        ("w=0.5&v=12&ixlib=js-3", (150, 100)),
        ("width=30&dpr=2&h=", (60, 40)),
        ("w=400&h=100&fit=crop", (400, 100)),
        ("w=500&h=200&fit=min", (300, 120)),
        ("w=500&h=100&fit=fill", (500, 100)),
        ("w=400&h=400&fit=fillmax", (400, 400)),
        ("w=500&h=100&fit=scale", (500, 100)),
        ("w=280&ar=2:1&fit=crop", (280, 140)),
        ("ar=3%3A1&fit=crop", (300, 100)),
        ("w=150&ar=1:1", (150, 100)),
        ("rect=10,20,100,50&w=50", (50, 25)),
        ("orient=90", (200, 300)),
        ("w=100&h=100&fit=crop&pad=10", (100, 100)),
        ("pad=5&pad-left=0", (305, 210)),
    ] {
        let (_, width, height) = get(query).picture();
        assert_eq!((width, height), size, "{query}");
    }
    for (query, (x, y), colour) in [
        ("w=50&h=200&fit=crop&crop=bottom,right", (2, 198), "yellow"),
        ("w=50&h=200&fit=crop&crop=focalpoint&fp-x=0.45", (42, 2), "green"),
        ("w=50&h=50&fit=crop&crop=focalpoint&fp-x=0.2&fp-y=0.8&fp-z=4", (48, 1), "blue"),
        ("rect=right,top,100,50", (2, 48), "green"),
        ("w=400&h=400&fit=fillmax&fill=solid&fill-color=f000", (40, 150), "black"),
        ("w=400&h=400&fit=fill&bg=black", (40, 150), "red"),
        ("flip=v", (2, 2), "blue"),
        ("orient=6", (2, 2), "blue"),
        ("invert=true", (2, 198), "yellow"),
    ] {
        assert_eq!(colour_at(&get(query), x, y), colour, "{query}");
    }
    assert_eq!(origin.fetches(), 1);
}

#[test]
fn auto_format_comes_before_fm_where_the_client_takes_a_newer_one() {
    let origin = Origin::of(photo(300, 200, 1));
    let node = Node::before_with(&origin, "dialects: [{ kind: imgix, prefix: /i }]");
    for (query, accept, format) in [
        ("w=30", CHROME, "image/jpeg"),
        ("w=30&fm=png", CHROME, "image/png"),
        ("w=30&fm=png&auto=compress&auto=format", CHROME, "image/avif"),
        ("w=30&fm=png&auto=format", OLD_SAFARI, "image/png"),
    ] {
        assert_eq!(
            node.get(&format!("/i/a.jpg?{query}"), &[accept]).picture().0,
            format,
            "{query}"
        );
    }
    let weigh = |query: &str| node.get(&format!("/i/a.jpg?{query}"), &[CURL]).body.len();
    assert!(weigh("q=20") < weigh("auto=compress") && weigh("auto=compress") < weigh("q=90"));
}

#[test]
fn what_we_lack_is_refused_by_name_unless_it_is_ignored() {
    let origin = Origin::start(|request| match request.target() {
        "/about?w=1" => Reply::lasting("A page"),
        _ => Reply::lasting(photo(300, 200, 1)),
    });
    let node = Node::before_with(&origin, "dialects: [{ kind: imgix, ignore: [sepia, 'txt*'] }]");
    for (query, text) in [
        ("mark64=L2EucG5n&hue=20", "`mark64`, `hue`"),
        ("auto=format,enhance", "`auto=enhance`"),
        ("w=9&h=9&fit=crop&crop=faces", "`crop=faces`"),
        ("fm=jxr", "`fm=jxr`"),
        ("rot=45", "`rot`"),
        ("w=-1", "`w`"),
        ("fit=cover", "`fit`"),
    ] {
        assert_refused(&node.get(&format!("/a.jpg?{query}"), &[]), 400, text);
    }
    assert_eq!(node.get("/a.jpg?w=30&sepia=80&txt=a&txt-size=9&hue=0", &[]).picture().1, 30);
    assert_eq!(node.get("/about?w=1", &[]).text(), "A page");
}
