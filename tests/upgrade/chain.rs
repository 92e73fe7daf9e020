//! The last release and this one chain in every order.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::SeqCst};

use serde_json::{Value, json};

use crate::releases::Release::{self, New, Old};
use crate::releases::SECRET;
use crate::support::*;

/// The releases of the edge, the regional and the shield.
const MIXES: [[Release; 3]; 6] = [
    [Old, New, New],
    [New, Old, New],
    [New, New, Old],
    [New, Old, Old],
    [Old, New, Old],
    [Old, Old, New],
];
const NAMES: [&str; 3] = ["edge", "regional", "shield"];

fn chain([edge, regional, shield]: [Release; 3], origin: &Origin, settings: &str) -> Chain {
    let shield = shield.start(&format!("name: shield\norigin: {}\n{settings}", origin.url()));
    let regional =
        regional.start(&format!("name: regional\nparents: [\"{}\"]\n{settings}", shield.url()));
    let edge = edge.start(&format!("name: edge\nparents: [\"{}\"]\n{settings}", regional.url()));
    let chain = Chain { edge, regional, shield };
    if settings.contains(SECRET) {
        chain.await_streams();
    }
    chain
}

fn json_of(node: &Node, route: &str) -> Value {
    serde_json::from_slice(&node.admin("GET", route, &["host: localhost"]).body).unwrap()
}

/// The sorted values that the members of an array have under `key`.
fn each(array: &Value, key: &str) -> Vec<String> {
    let mut values: Vec<_> =
        array.as_array().unwrap().iter().map(|it| it[key].as_str().unwrap().to_owned()).collect();
    values.sort();
    values
}

#[test]
fn pictures_and_pages_pass_through_and_are_cached_with_or_without_a_secret() {
    for (mix, secret) in MIXES.into_iter().flat_map(|mix| [(mix, ""), (mix, SECRET)]) {
        let origin = Origin::start(|request| match request.target() {
            "/page" => {
                Reply::lasting(request.header("accept-language")).with("vary: Accept-Language")
            }
            _ => Reply::lasting(photo(400, 200, 1)),
        });
        let chain = chain(mix, &origin, &format!("{secret}\nimages: {{ refine: false }}"));
        // The second of these is the first that a child sends with knowledge of its parent.
        let pictures = [
            ("/a.jpg?w=100", WEBP_ONLY, ("image/webp", 100, 50)),
            (
                "/a.jpg?w=300&h=300&fit=pad&background=ff8800&format=png",
                CURL,
                ("image/png", 300, 300),
            ),
            ("/b.jpg?w=80&h=80&fit=cover", CHROME, ("image/avif", 80, 80)),
            ("/b.jpg", CURL, ("image/jpeg", 400, 200)),
        ];
        for (target, accept, expected) in pictures {
            let first = chain.edge.get(target, &[accept]);
            assert_eq!(first.picture(), expected, "{mix:?} {secret}");
            assert!(
                first.header("cache-control").contains("max-age=3600"),
                "{mix:?} {secret} {first:?}"
            );
            eventually("the edge keeps it", || chain.edge.get(target, &[accept]).served() == "hit");
        }
        for language in ["en", "de", "en", "de"] {
            assert_eq!(
                chain.edge.get("/page", &[&format!("accept-language: {language}")]).text(),
                language
            );
        }
        assert_eq!(origin.fetches(), 4, "{mix:?} {secret}");
        if secret.is_empty() {
            // Had a parent not understood a request, it would have sent the original for the edge
            // to derive from.
            let formats = ["webp", "png", "avif"];
            let made = formats.map(|it| {
                chain.edge.metric(&format!("transcode_duration_seconds_count{{format=\"{it}\"}}"))
            });
            assert_eq!(made, [0.0; 3], "{mix:?}");
        }
    }
}

#[test]
fn a_new_edge_makes_every_edit_whatever_is_above_it() {
    let edits = [
        "trim=40",
        "crop=10,20,100,50",
        "rotate=90",
        "flip=hv",
        "w=50&h=50&fit=cover&gravity=auto",
        "blur=3",
        "sharpen=1",
        "greyscale=true",
        "padding=1,2,3,4",
        "watermark=logo,southeast,0.5,0.2",
        "format=json",
        "trim=1&crop=10,20,300,150&rotate=270&w=60&h=60&fit=cover&blur=1&padding=9&watermark=logo",
    ];
    let images = "images: { edits: true, refine: false, watermarks: { logo: /logo.jpg } }";
    let origin =
        Origin::start(|request| Reply::lasting(photo(400, 200, request.target().len() as u64)));
    let alone = New.start(&format!("origin: {}\n{images}", origin.url()));
    for ([regional, shield], secret) in
        [([Old, Old], ""), ([Old, Old], SECRET), ([Old, New], SECRET), ([New, Old], SECRET)]
    {
        let shield = shield.start(&format!("origin: {}\n{secret}", origin.url()));
        let regional = regional.start(&format!("parents: [\"{}\"]\n{secret}", shield.url()));
        let edge = New.start(&format!("parents: [\"{}\"]\n{secret}\n{images}", regional.url()));
        for (number, edit) in edits.iter().enumerate() {
            let target = format!("/{number}.jpg?{edit}");
            let (wanted, first) =
                (alone.get(&target, &[WEBP_ONLY]), edge.get(&target, &[WEBP_ONLY]));
            assert!(first.status() == 200 && first.body == wanted.body, "{edit}: {first:?}");
            eventually("the edge keeps it", || edge.get(&target, &[WEBP_ONLY]).served() == "hit");
            let original = regional.get(&format!("/{number}.jpg"), &[CURL]);
            assert!(original.body == alone.get(&format!("/{number}.jpg"), &[CURL]).body, "{edit}");
        }
    }
}

#[test]
fn a_purge_at_any_node_reaches_the_others() {
    for mix in MIXES {
        let height = Arc::new(AtomicU16::new(100));
        let current = height.clone();
        let origin = Origin::start(move |_| {
            Reply::lasting(photo(200, current.load(SeqCst), 1)).with("surrogate-key: a")
        });
        let chain = chain(mix, &origin, SECRET);
        let heights =
            || chain.nodes().map(|node| node.get("/a/1.jpg?w=100", &[]).picture().2 as u16 * 2);
        for (node, purge) in chain.nodes().into_iter().zip(["url=/a/1.jpg", "prefix=/a/", "tag=a"])
        {
            let before = height.load(SeqCst);
            assert_eq!(heights(), [before; 3], "{mix:?}");
            height.store(before + 20, SeqCst);
            assert_eq!(heights(), [before; 3], "{mix:?}");
            let receipt = node.purge(purge);
            assert_eq!(
                (each(&receipt["reached"], "node"), &receipt["unreached"]),
                (NAMES.map(String::from).into(), &json!([]))
            );
            assert_eq!(heights(), [before + 20; 3], "{mix:?} {purge}");
        }
    }
}

#[test]
fn the_top_node_plans_for_the_others_and_its_plan_is_carried_out() {
    for mix in MIXES {
        let origin = Origin::of(photo(400, 300, 7));
        let Chain { edge, regional, shield } =
            chain(mix, &origin, &format!("{SECRET}\nplacement: {{ interval: 100ms }}"));
        let runs = || [&edge, &regional].map(|node| node.metric("plan_runs_total"));
        eventually("only the shield plans", || {
            let (below, above) = (runs(), shield.metric("plan_runs_total"));
            eventually("time passes", || shield.metric("plan_runs_total") > above + 2.0);
            runs() == below
        });
        // The edge goes on serving the WebP, so only its reports and the shield's plan can bring
        // the AVIF.
        edge.get("/a.jpg?w=320", &[WEBP_ONLY]);
        eventually(&format!("{mix:?} plans"), || {
            edge.get("/a.jpg?w=320", &[CHROME]).picture().0 == "image/avif"
        });
        eventually("the move is counted", || edge.metric("plan_moves_total{kind=\"fetch\"}") > 0.0);
        assert_eq!(origin.fetches(), 1, "{mix:?}");
    }
}

#[test]
fn every_node_shows_and_explains_the_whole_chain() {
    for mix in MIXES {
        let origin = Origin::of(photo(400, 200, 1));
        let chain = chain(mix, &origin, SECRET);
        for node in chain.nodes() {
            (0..3).for_each(|_| drop(node.get("/a.jpg?w=90&h=90&fit=cover&format=png", &[])));
        }
        for node in chain.nodes() {
            let status = json_of(node, "/status.json");
            assert_eq!(each(&status["nodes"], "name"), NAMES, "{mix:?} {status}");
            assert_eq!(each(&status["nodes"], "health"), ["ok"; 3], "{mix:?} {status}");
            assert!(
                status["most_wanted"].to_string().contains("png-90x90-q100"),
                "{mix:?} {status}"
            );

            let url = "http://site.test/a.jpg%3Fw=90%26h=90%26fit=cover%26format=png";
            let told = json_of(node, &format!("/explain.json?url={url}"));
            assert_eq!(told["version"]["name"], "png-90x90-q100", "{mix:?} {told}");
            assert_eq!(each(&told["holders"], "node"), NAMES, "{mix:?} {told}");
        }
    }
}

#[test]
fn a_parent_can_be_rolled_back_and_forward_under_a_running_child() {
    for secret in ["", SECRET] {
        let origin = Origin::of(photo(400, 200, 1));
        let mut shield = New.start(&format!("origin: {}\n{secret}", origin.url()));
        let rules = "rules: [{ paths: /private/, cache: false }]\ntrusted_proxies: [127.0.0.0/8]";
        let edge = New.start(&format!("parents: [\"{}\"]\n{rules}\n{secret}", shield.url()));
        let get = |target: &str| {
            edge.get(&format!("{target}?w=100"), &[WEBP_ONLY, "x-forwarded-proto: https"]).picture()
        };
        let made_here = || edge.metric("transcode_duration_seconds_count{format=\"webp\"}");
        get("/first.jpg");
        for (round, release) in [Old, New, Old].into_iter().enumerate() {
            release.take_over(&mut shield);
            // The edge does not know of the change yet, and this request must not suffer from that.
            let fetches = origin.fetches();
            assert_eq!(get("/private/a.jpg"), ("image/webp", 100, 50));
            assert_eq!(origin.last().header("x-forwarded-proto"), "https", "{release:?}");
            assert_eq!(
                (origin.fetches(), shield.metric("cache_versions")),
                (fetches + 1, 0.0),
                "{release:?}"
            );

            // Now it knows, and asks for the version itself again.
            let before = made_here();
            assert_eq!(get(&format!("/private/{round}.jpg")), ("image/webp", 100, 50));
            assert_eq!(made_here(), before, "{release:?} {secret}");
            if !secret.is_empty() {
                shield.await_peers("child", 1);
                assert_eq!(shield.purge("tag=a")["reached"].as_array().unwrap().len(), 2);
            }
        }
    }
}

/// The edge keeps objects by host below the old regional, and selects them by host below the new.
#[test]
fn an_edge_follows_its_parent_through_an_upgrade_and_keeps_hosts_apart() {
    let origin = Origin::start(|request| {
        Reply::lasting(request.header("x-forwarded-host") + &request.header("host"))
    });
    let mut chain = chain([New, Old, New], &origin, SECRET);
    for (round, release) in [New, Old, New].into_iter().enumerate() {
        for (path, host) in [format!("/{round}"), "/page".to_owned()]
            .iter()
            .flat_map(|path| [(path, "a.test"), (path, "b.test")])
        {
            eventually("it is a hit", || {
                let answer = chain.edge.get(path, &[&format!("host: {host}")]);
                assert!(answer.text().contains(host), "{answer:?}");
                answer.served() == "hit"
            });
        }
        release.take_over(&mut chain.regional);
        chain.await_streams();
    }
    chain.edge.purge("prefix=/");
    assert_eq!(chain.edge.metric("cache_versions"), 0.0);
}

#[test]
fn a_source_elsewhere_never_reaches_the_origin_of_an_old_parent() {
    for (regional, shield) in [(Old, Old), (Old, New), (New, Old)] {
        let (site, source) = (Origin::of(photo(99, 99, 2)), Origin::of(photo(400, 200, 1)));
        let list = format!("sources: {{ allow: [\"{}\"] }}", source.url());
        let start = |release: Release, upstream: String| {
            release.start(&format!(
                "{upstream}\n{SECRET}\n{}",
                if release == New { &list } else { "" }
            ))
        };
        let shield = start(shield, format!("origin: {}", site.url()));
        let regional = start(regional, format!("parents: [\"{}\"]", shield.url()));
        let edge =
            start(New, format!("parents: [\"{}\"]\ndialects: [{{ kind: next }}]", regional.url()));
        let url = format!("/_next/image?url={}/a.jpg&w=100&q=75", source.url());
        assert_eq!(edge.get(&url, &[CURL]).picture(), ("image/jpeg", 100, 50));
        assert_eq!((source.fetches(), site.fetches()), (1, 0));
    }
}

#[test]
fn a_format_that_only_the_new_release_reads_is_converted_by_a_new_edge_and_cached_by_any() {
    let svg = b"<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 3 2'/>";
    let heic = include_bytes!("../fixtures/pictures/phone.heic");
    let jxl = include_bytes!("../fixtures/pictures/bare.jxl");
    let files = [("/a.svg", &svg[..], 40), ("/a.heic", heic, 90), ("/a.jxl", jxl, 40)];
    for (mix, secret) in MIXES.into_iter().flat_map(|mix| [(mix, ""), (mix, SECRET)]) {
        let origin = Origin::start(move |request| {
            let file = files.iter().find(|(path, ..)| request.target().starts_with(path));
            Reply::lasting(file.unwrap().1)
        });
        let chain = chain(mix, &origin, &format!("{secret}\nimages: {{ refine: false }}"));
        for (path, file, height) in files {
            let target = format!("{path}?w=60&format=png");
            let [first, second] = [0; 2].map(|_| chain.edge.get(&target, &[CHROME]));
            match mix[0] {
                New => assert_eq!(first.picture(), ("image/png", 60, height), "{mix:?} {path}"),
                Old => assert!(first.body == file, "{mix:?} {first:?}"),
            }
            assert!(second.body == first.body && second.served() == "hit", "{mix:?} {second:?}");
            assert!(chain.edge.get(path, &[CURL]).body == file, "{mix:?} {path}");
        }
    }
}

#[test]
fn an_edge_with_a_score_refines_to_it_below_any_parents() {
    let mut refined = Vec::new();
    for [regional, shield] in [[Old, Old], [Old, New], [New, Old], [New, New]] {
        let origin = Origin::of(photo(400, 200, 1));
        let shield = shield.start(&format!("origin: {}", origin.url()));
        let regional = regional.start(&format!("parents: [\"{}\"]", shield.url()));
        let edge =
            New.start(&format!("parents: [\"{}\"]\nimages: {{ score: 60 }}", regional.url()));
        let get = || edge.get("/a.jpg?w=200&format=webp", &[]);
        eventually("it is refined", || {
            assert_eq!(get().picture(), ("image/webp", 200, 100));
            edge.metric("refined_total") > 0.0
        });
        assert_eq!((get().served(), origin.fetches()), ("hit", 1));
        refined.push(get().body);
    }
    assert!(refined.iter().all(|body| *body == refined[0]));
}

#[test]
fn an_old_child_gets_a_wide_picture_in_srgb_and_never_a_wide_source() {
    let mut file = Vec::new();
    let mut encoder = jpeg_encoder::Encoder::new(&mut file, 95);
    encoder.add_icc_profile(&moxcms::ColorProfile::new_display_p3().encode().unwrap()).unwrap();
    encoder.encode(&[255, 0, 0].repeat(800 * 400), 800, 400, jpeg_encoder::ColorType::Rgb).unwrap();
    let origin = Origin::of(file);
    let chain = chain([Old, New, New], &origin, SECRET);
    let is_wide = |answer: &Message| answer.body.windows(11).any(|it| it == b"ICC_PROFILE");
    assert!(is_wide(&chain.regional.get("/a.jpg?w=400", &[CURL])));
    for width in [100, 120, 140] {
        let answer = chain.edge.get(&format!("/a.jpg?w={width}"), &[CURL]);
        assert_eq!((answer.picture(), is_wide(&answer)), (("image/jpeg", width, width / 2), false));
    }
}
