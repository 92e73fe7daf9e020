//! Sources that a URL names. Every server here is one that the test has started on loopback; the
//! rules for other addresses are tested as functions, beside their code.

use super::{NEXT, SCRIPTED_SVG, assert_refused, encoded, next_url};
use crate::support::*;

fn allowing(entries: &str) -> String {
    format!("{NEXT}\nsources: {{ allow: [{entries}] }}")
}

fn all_of(server: &Origin) -> String {
    allowing(&format!("\"{}/\"", server.url()))
}

/// The URL of a picture on `server`, as a visitor asks for it.
fn url_on(server: &Origin, path: &str) -> String {
    next_url(&format!("{}{path}", server.url()))
}

#[test]
fn only_what_is_listed_is_fetched() {
    let (site, listed, other) =
        (Origin::of(Vec::new()), Origin::of(photo(300, 200, 1)), Origin::of(Vec::new()));
    let node = Node::before_with(&site, &allowing(&format!("\"{}/media/\"", listed.url())));
    let (at, elsewhere) = (listed.address, other.address);
    for source in [
        format!("http://{elsewhere}/media/a.jpg"),
        format!("https://{at}/media/a.jpg"),
        format!("http://{at}/a.jpg"),
        format!("http://{at}/media2/a.jpg"),
        format!("http://{at}/media/../a.jpg"),
        format!("http://{at}/media/%2e%2e%2fa.jpg"),
        format!("http://{at}@{elsewhere}/media/a.jpg"),
        format!("http://{elsewhere}#@{at}/media/a.jpg"),
        format!("/.rendition/source/http/{at}/media/a.jpg"),
    ] {
        assert_eq!(node.get(&next_url(&source), &[]).status(), 403, "{source}");
    }
    for fields in [&[][..], &["rendition-order: 1.AA"]] {
        let path = format!("/.rendition/source/http/{at}/media/a.jpg");
        assert_refused(&node.get(&path, fields), 403, "only nodes");
    }
    assert_eq!([&site, &listed, &other].map(Origin::connections), [0; 3]);
    assert_eq!(node.get(&url_on(&listed, "/media/a.jpg?v=1&w=2"), &[CURL]).picture().1, 64);
    assert_eq!(listed.last().target(), "/media/a.jpg?v=1&w=2");
}

#[test]
fn a_source_and_a_visitor_hear_nothing_of_each_other() {
    let source = Origin::start(|_| {
        let theirs = ["set-cookie: a=1", "clear-site-data: \"*\"", "link: </x.js>; rel=preload"];
        let reply = Reply::new(200, photo(300, 200, 1)).with("cache-control: no-transform");
        theirs.into_iter().fold(reply, Reply::with)
    });
    let site = Origin::of(Vec::new());
    let origin = format!("{{ url: \"{}\", headers: {{ x-api-key: hush }} }}", site.url());
    let chain = Chain::start(&origin, &all_of(&source));
    let mine =
        ["cookie: hush", "authorization: hush", "referer: hush", "user-agent: hush", "x-any: hush"];
    for (node, path) in [(&chain.edge, "/a"), (&chain.shield, "/b")] {
        for served in ["forwarded", "hit"] {
            let answer = node.get(&url_on(&source, path), &mine);
            assert_eq!((answer.picture().1, answer.served()), (64, served));
            assert_eq!(
                ["set-cookie", "clear-site-data", "link"].map(|it| answer.header(it)),
                [""; 3]
            );
        }
        let mut names: Vec<String> =
            source.last().fields.into_iter().map(|(name, _)| name).collect();
        names.sort();
        assert_eq!(names, ["accept", "cdn-loop", "host", "user-agent"]);
        assert!(!format!("{:?}", source.last()).contains("hush"));
    }
}

#[test]
fn each_redirect_is_checked_again_and_they_come_to_an_end() {
    let (site, other) = (Origin::of(Vec::new()), Origin::of(photo(300, 200, 1)));
    let unlisted = format!("location: {}/media/a.jpg", other.url());
    let source = Origin::start(move |request| match request.target() {
        "/media/moved" => Reply::new(301, "").with("location: a.jpg"),
        "/media/up" => Reply::new(302, "").with("location: ../a.jpg"),
        "/media/away" => Reply::new(307, "").with(&unlisted),
        "/media/round" => Reply::new(302, "").with("location: round"),
        _ => Reply::lasting(photo(300, 200, 1)),
    });
    let node = Node::before_with(&site, &allowing(&format!("\"{}/media\"", source.url())));
    let get = |name: &str| node.get(&url_on(&source, &format!("/media/{name}")), &[CURL]);
    assert_refused(&get("round"), 502, "redirects too often");
    assert_eq!(source.fetches(), 6);
    assert_refused(&get("up"), 403, "`sources.allow`");
    assert_refused(&get("away"), 403, "`sources.allow`");
    assert_eq!((source.fetches(), other.connections()), (8, 0));
    assert_eq!(get("moved").picture().1, 64);
}

#[test]
fn a_name_leads_to_a_private_address_only_where_its_entry_says_so() {
    let (site, source) = (Origin::of(Vec::new()), Origin::of(photo(300, 200, 1)));
    let port = source.address.port();
    let by_name = next_url(&format!("http://localhost:{port}/a.jpg"));
    let node = Node::before_with(
        &site,
        &allowing(&format!("\"http://localhost:{port}/\", \"http://*:{port}/\"")),
    );
    assert_refused(&node.get(&by_name, &[]), 403, "`sources.allow`");
    node.await_log("private address");
    for host in ["127.0.0.1", "[::ffff:127.0.0.1]", "2130706433", "127.1"] {
        let url = next_url(&format!("http://{host}:{port}/a.jpg"));
        assert_eq!(node.get(&url, &[]).status(), 403, "{host}");
    }
    let secure = Node::before_with(&site, &allowing(&format!("\"https://localhost:{port}/\"")));
    assert_eq!(
        secure.get(&next_url(&format!("https://localhost:{port}/a.jpg")), &[]).status(),
        403
    );
    assert_eq!(source.connections(), 0);

    let entry = format!("{{ url: \"http://localhost:{port}/\", networks: [127.0.0.1] }}");
    assert_eq!(Node::before_with(&site, &allowing(&entry)).get(&by_name, &[CURL]).picture().1, 64);
}

#[test]
fn nothing_but_a_picture_comes_from_a_source_and_no_script_runs() {
    let source = Origin::start(|request| match request.target() {
        "/page" => Reply::lasting("<p>hush").with("content-type: text/html"),
        "/false.png" => Reply::lasting("<p>hush").with("content-type: image/png"),
        "/both.gif" => Reply::lasting("GIF89a<script>window.ran = true</script>")
            .with("content-type: text/html"),
        "/a.svg" => Reply::lasting(SCRIPTED_SVG).with("content-type: image/svg+xml"),
        "/login" => Reply::new(401, "hush").with("www-authenticate: Basic"),
        "/broken" => Reply::new(500, "hush"),
        _ => Reply::new(404, "hush"),
    });
    let site = Origin::start(|_| Reply::lasting("<p>A page").with("content-type: text/html"));
    let chain = Chain::start(&site.url(), &all_of(&source));
    for node in [&chain.edge, &chain.shield] {
        for (path, status) in
            [("/page", 422), ("/false.png", 422), ("/login", 403), ("/broken", 502), ("/gone", 404)]
        {
            let answer = node.get(&url_on(&source, path), &[]);
            assert_refused(&answer, status, "the source");
            assert!(
                !format!("{answer:?}").contains("hush")
                    && answer.header("www-authenticate").is_empty()
            );
        }
        assert_ne!(
            node.get(&url_on(&source, "/both.gif"), &[]).header("content-type"),
            "text/html"
        );
    }

    let (mut browser, svg) = (Browser::start(&[]), url_on(&source, "/a.svg"));
    browser.open(&chain.edge.url());
    let shown =
        format!("const i = new Image(); i.src = '{svg}'; i.decode().then(() => i.naturalWidth)");
    assert_eq!(browser.run(&shown), 9);
    let policy = chain.edge.get(&svg, &[CURL]);
    assert!(policy.header("content-security-policy").starts_with("sandbox;"), "{policy:?}");
    assert_eq!(policy.header("content-disposition"), "attachment");
}

#[test]
fn a_source_travels_through_the_chain_and_is_purged_from_all_of_it() {
    let (site, source) = (Origin::of(Vec::new()), Origin::of(photo(300, 200, 1)));
    let (chain, url) =
        (Chain::cooperating(&site.url(), &all_of(&source)), url_on(&source, "/p/a.jpg"));
    let own = format!("{}/p/", source.url());
    let purges = [("url", url.clone()), ("url", format!("{own}a.jpg")), ("prefix", own)];
    for (fetches, (name, value)) in (1..).zip(purges) {
        let answer = chain.edge.get(&url, &[CURL]);
        assert!(answer.header("cache-status").starts_with("shield; fwd=uri-miss"), "{answer:?}");
        assert_eq!(chain.edge.get(&url.replace("w=64", "w=32"), &[CURL]).picture().1, 32);
        assert_eq!(source.fetches(), fetches);
        chain.regional.purge(&format!("{name}={}", encoded(&value)));
    }
    assert_eq!(
        (chain.edge.get(&url, &[CURL]).served(), source.fetches(), site.fetches()),
        ("forwarded", 4, 0)
    );
}

#[test]
fn the_highest_node_that_lists_a_source_fetches_it() {
    let (site, source) = (Origin::of(photo(99, 99, 2)), Origin::of(photo(300, 200, 1)));
    let list = format!("sources: {{ allow: [\"{}/above/\"] }}", source.url());
    let shield = Node::before_with(&site, &format!("name: shield\n{list}"));
    let regional = Node::below(&shield, "name: regional");
    let edge = Node::below(&regional, &format!("name: edge\n{}", all_of(&source)));
    for (path, highest) in [("/above/a.jpg", "shield;"), ("/a.jpg", "edge;")] {
        let answer = edge.get(&url_on(&source, path), &[CURL]);
        assert_eq!(answer.picture(), ("image/jpeg", 64, 43));
        assert!(answer.header("cache-status").starts_with(highest), "{answer:?}");
    }
    assert_eq!((source.fetches(), site.fetches()), (2, 0));

    // Some other proxy, which takes the path for one of the site's.
    let edge = Node::start(&format!("parents: [\"{}\"]\n{}", site.url(), all_of(&source)));
    assert_eq!(edge.get(&url_on(&source, "/a.jpg"), &[CURL]).picture(), ("image/jpeg", 64, 43));
    assert_eq!(site.last().header("cache-control"), "only-if-cached");
}

#[test]
fn a_parent_with_a_secret_fetches_for_no_child_that_lacks_it() {
    let (site, source) = (Origin::of(Vec::new()), Origin::of(photo(300, 200, 1)));
    let shield =
        Node::before_with(&site, &format!("cluster: {{ secret: hush-hush }}\n{}", all_of(&source)));
    let path = format!("/.rendition/source/http/{}/a.jpg", source.address);
    let posing = shield.get(&path, &["rendition-order: 1.AA", "rendition-source: 2"]);
    assert_refused(&posing, 403, "`cluster.secret`");
    assert_eq!(source.fetches(), 0);
}

#[test]
fn a_stale_source_is_revalidated_through_the_chain() {
    let source = Origin::start(|request| match request.header("if-none-match").as_str() {
        "\"1\"" => Reply::new(304, ""),
        _ => Reply::new(200, photo(300, 200, 1))
            .with("etag: \"1\"")
            .with("cache-control: max-age=60"),
    });
    let site = Origin::of(Vec::new());
    let (chain, url) = (Chain::start(&site.url(), &all_of(&source)), url_on(&source, "/a.jpg"));
    chain.edge.get(&url, &[CURL]);
    let again = chain.edge.get(&url, &[CURL, "cache-control: no-cache"]);
    assert_eq!((again.served(), again.picture().1), ("revalidated", 64));
    assert_eq!(source.last().header("if-none-match"), "\"1\"");
}

#[test]
fn a_source_that_leads_back_to_a_dialect_does_not_go_round() {
    let (site, source) = (Origin::of(Vec::new()), Origin::of(photo(300, 200, 1)));
    let inner = Node::before_with(&site, &all_of(&source));
    let outer = Node::before_with(&site, &allowing(&format!("\"{}\"", inner.url())));
    let nested = next_url(&format!("{}{}", inner.url(), url_on(&source, "/a.jpg")));
    assert_eq!((outer.get(&nested, &[]).status(), source.fetches()), (502, 0));
}

#[test]
fn a_source_on_the_visitors_own_host_is_the_sites_own_object() {
    let site = Origin::of(photo(300, 200, 1));
    let node = Node::before_with(&site, &allowing(&format!("\"{}\"", site.url())));
    let host = format!("host: {}", site.address);
    node.get("/a.jpg?w=64&q=75", &[CURL, &host]);
    assert_eq!(node.get(&url_on(&site, "/a.jpg"), &[CURL, &host]).served(), "hit");
}

#[test]
fn a_bucket_is_reached_by_its_entrys_own_keys() {
    let (site, store) = (Origin::of(Vec::new()), Origin::of(photo(300, 200, 1)));
    let keys = "access_key_id: an-id, secret_access_key: hush-hush";
    let entry =
        format!("{{ url: \"s3://photos/public/\", endpoint: \"{}\", {keys} }}", store.url());
    let node = Node::before_with(&site, &allowing(&entry));
    for source in ["s3://photos/private/a.jpg", "s3://others/public/a.jpg"] {
        assert_eq!(node.get(&next_url(source), &[]).status(), 403);
    }
    let answer = node.get(&next_url("s3://photos/public/a b.jpg"), &[CURL, "authorization: mine"]);
    assert_eq!((answer.picture().1, store.fetches()), (64, 1));
    assert_eq!(store.last().target(), "/photos/public/a%20b.jpg");
    assert!(store.last().header("authorization").contains("Credential=an-id/"));
}
