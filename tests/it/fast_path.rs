//! Hits on HTTP/1.1 are written without hyper. They must be the answers that hyper would
//! give.

use crate::support::*;

#[test]
fn a_hit_on_the_fast_path_has_the_fields_and_bytes_of_an_ordinary_one() {
    let origin = Origin::start(|request| {
        let body =
            if request.target().contains(".jpg") { photo(400, 200, 1) } else { noise(3000, 1) };
        let reply = Reply::lasting(body)
            .with("etag: \"o\"")
            .with("link: <a>")
            .with("link: <b>")
            .with("content-type: a/b");
        if request.target().starts_with("/rich") {
            reply
                .with("vary: Origin, accept")
                .with("via: 1.1 far")
                .with("content-md5: x")
                .with("accept-ranges: none")
        } else {
            reply
        }
    });
    let node = Node::before(&origin);
    for target in [
        "/a.jpg",
        "/a.jpg?w=90",
        "/a.jpg?w=90&format=png",
        "/rich.jpg?w=90",
        "/rich.jpg",
        "/page",
        "/rich",
    ] {
        for accept in [CURL, WEBP_ONLY] {
            node.get(target, &[accept]);
            let [fast, ordinary] =
                ["connection: keep-alive", "connection: close"].map(|connection| {
                    let before = node.metric("fast_path_hits_total");
                    let mut answer = node.get(target, &[accept, connection]);
                    let was_fast = node.metric("fast_path_hits_total") > before;
                    assert_eq!(was_fast, connection == "connection: keep-alive", "{target}");
                    answer.fields.retain(|(name, _)| name != "connection" && name != "age");
                    answer.fields.sort();
                    (answer.served(), answer.fields, answer.body)
                });
            assert!(
                fast == ordinary && fast.0 == "hit",
                "{target}\n{:?}\n{:?}",
                fast.1,
                ordinary.1
            );
        }
    }
}

#[test]
fn the_fast_path_also_answers_conditions_and_ranges_and_writes_the_access_log() {
    let origin = Origin::start(|request| match request.target() {
        "/moved" => Reply::new(301, "").with("cache-control: max-age=600").with("location: /"),
        _ => Reply::lasting("0123456789").with("etag: \"a\""),
    });
    let node = Node::before_with(&origin, "\nlog: { format: json, access: true }");
    let mut client = node.connect();
    let mut get = |target, fields: &[&str]| {
        let answer = client.exchange("GET", target, fields, b"").unwrap();
        (answer.status(), answer.text())
    };
    assert_eq!([get("/", &[]).0, get("/moved", &[]).0], [200, 301]);
    assert_eq!(get("/", &["if-none-match: \"a\""]), (304, String::new()));
    assert_eq!(get("/", &["if-match: \"b\""]), (412, String::new()));
    assert_eq!(get("/moved", &[]), (301, String::new()));
    assert_eq!(get("/", &["range: bytes=2-4"]), (206, "234".to_owned()));
    assert_eq!(node.metric("fast_path_hits_total"), 4.0);
    let line = node.await_log("\"status\":206");
    assert_eq!((&line["result"], &line["bytes"]), (&"hit".into(), &3.into()));
}

#[test]
fn pipelined_hits_misses_and_uploads_are_answered_in_order() {
    let body = |target: &str| noise(target[1..].parse().unwrap(), 2);
    let origin = Origin::start(move |request| Reply::lasting(body(request.target())));
    let node = Node::before(&origin);
    // More bytes than a socket holds.
    let reads =
        ["/10", "/3000000", "/20000"].repeat(8).into_iter().map(|target| ("GET", target, &b""[..]));
    let requests: Vec<_> = reads
        .chain([("POST", "/30", &b"GET /10 HTTP/1.1\r\n\r\n"[..]), ("GET", "/20000", b"")])
        .collect();
    let mut client = node.connect();
    for (method, target, upload) in &requests {
        client.send(method, target, &[], upload).unwrap();
    }
    for (_, target, _) in &requests {
        assert!(client.read().unwrap().body == body(target), "{target}");
    }
    assert_eq!((origin.fetches(), node.answered("hit")), (4, 22));
}

#[test]
fn each_request_on_a_connection_is_read_by_its_own_fields() {
    let origin = Origin::of(photo(400, 200, 3));
    let node = Node::before(&origin);
    let mut client = node.connect();
    let visits =
        [(WEBP_ONLY, 50), (WEBP_ONLY, 60), (OLD_SAFARI, 60), (OLD_SAFARI, 50), (WEBP_ONLY, 50)];
    for (accept, width) in visits.repeat(2) {
        let answer = client.exchange("GET", &format!("/a.jpg?w={width}"), &[accept], b"").unwrap();
        assert_eq!(
            answer.picture(),
            (if accept == WEBP_ONLY { "image/webp" } else { "image/jpeg" }, width, width / 2)
        );
    }
    assert!(client.exchange("HEAD", "/a.jpg?w=50", &[WEBP_ONLY], b"").unwrap().body.is_empty());
    assert_eq!(client.exchange("GET", "/a.jpg?w=50", &[WEBP_ONLY], b"").unwrap().picture().1, 50);
    assert_eq!(client.exchange("GET", "/a.jpg?w=50 x", &[WEBP_ONLY], b"").unwrap().status(), 400);
}
