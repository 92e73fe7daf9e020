//! What visitors and origins send: URLs in every dialect, device headers and HTTP's own fields.

use std::sync::{Arc, LazyLock};

use http::{HeaderMap, HeaderName, HeaderValue, Request, StatusCode, Uri, header};

use crate::config::YamlFile;
use crate::model::fixtures::ORIGINAL;
use crate::model::{Original, Size, Wanted};
use crate::proxy::ProxySettings;
use crate::proxy::testing::parse_with;
use crate::semantics::disposition::{self, Disposition};
use crate::semantics::range::Part;
use crate::semantics::{
    Exchange, Freshness, Moment, RequestDirectives, Selector, conditional, fields,
};
use crate::server::Settings;
use crate::upstream::coding;
use crate::upstream::rewrite::{Mount, Rewriter};
use crate::{Target, files};

pub const TARGETS: &[Target] = &[
    Target { name: "urls", run: url, seeds: url_seeds },
    Target { name: "request-fields", run: request_fields, seeds: field_seeds },
    Target { name: "response-fields", run: response_fields, seeds: field_seeds },
];

/// Each is a node's config, less what they all have.
const CONFIGS: &[&str] = &[
    "images: { edits: true, presets: { small: w=10 }, watermarks: { logo: /logo.png } }
devices: [{ user_agent: Mobile, width: 640 }]
rules: [{ paths: /a/, ignore_parameters: [utm_*] }]",
    "images: { signing: { keys: [a-long-enough-key] }, allow: { widths: [10, 640] } }",
    "dialects: [{ kind: next }, { kind: cloudflare }]",
    "dialects: [{ kind: imgix }]",
    "dialects: [{ kind: imgproxy, unsigned: true, presets: { square: 'rs:fill:9:9' } }]",
    "dialects: [{ kind: thumbor, unsigned: true }]",
    "dialects: [{ kind: imagor, unsigned: true }]",
    "dialects: [{ kind: imgproxy, prefix: /img, key: ab, salt: cd }, { kind: thumbor, prefix: /t, key: k }]",
];

static NODES: LazyLock<Vec<Arc<ProxySettings>>> = LazyLock::new(|| {
    let common = "origin: http://origin.test\ntrusted_proxies: [192.0.2.0/24]
sources: { allow: [\"https://*.example.com/\"] }";
    let load = |config: &&str| {
        let settings: Settings =
            YamlFile::new("fuzz", &format!("{common}\n{config}")).parse().unwrap();
        settings.check().map_err(|fault| fault.problem).unwrap();
        Arc::new(settings.for_proxy())
    };
    CONFIGS.iter().map(load).collect()
});

/// Whatever a request is read to want must be something that can be made, of any original.
fn read(settings: &Arc<ProxySettings>, target: Uri, headers: HeaderMap) -> Option<Wanted> {
    let (mut head, ()) = Request::new(()).into_parts();
    (head.uri, head.headers) = (target, headers);
    let wanted = parse_with(settings, head).ok()?.picture.wanted;
    assert!(wanted.is_sound(), "{wanted:?}");
    let thin = Original { size: Size::new(1, 60_000), frames: 3, alpha: true, ..ORIGINAL };
    for original in [ORIGINAL, thin] {
        assert!(wanted.acceptable(&original).iter().all(|it| it.is_sound()), "{wanted:?}");
    }
    Some(wanted)
}

/// Returns what each node that takes this URL reads it to want.
pub fn wanted_by(url: &[u8], accept: &str) -> Vec<Wanted> {
    let Ok(target) = Uri::try_from(url) else { return Vec::new() };
    let headers = fields::parse(&format!("host: site.test\n{accept}"));
    let mut wanted: Vec<_> =
        NODES.iter().filter_map(|node| read(node, target.clone(), headers.clone())).collect();
    wanted.dedup();
    wanted
}

fn url(input: &[u8]) {
    wanted_by(input, "accept: image/avif,image/webp");
}

/// Reads the lines that are fields, as hyper would accept them.
fn headers_of(input: &[u8]) -> HeaderMap {
    let field = |line: &[u8]| {
        let (name, value) = line.split_at(line.iter().position(|&byte| byte == b':')?);
        Some((
            HeaderName::from_bytes(name).ok()?,
            HeaderValue::from_bytes(value[1..].trim_ascii()).ok()?,
        ))
    };
    input.split(|&byte| byte == b'\n').filter_map(field).take(200).collect()
}

fn request_fields(input: &[u8]) {
    let headers = headers_of(input);
    NODES[0].visitor([192, 0, 2, 1].into(), &headers);
    for length in [0, 1, 1000, u64::MAX] {
        let part = Part::of(&headers, length);
        assert!(!matches!(&part, Part::Bytes(range) if range.is_empty() || range.end > length));
        part.to_field(length);
    }
    for target in ["/a.jpg", "/a.jpg?w=100", "/page"] {
        read(&NODES[0], Uri::from_static(target), headers.clone());
    }
}

/// The fields serve as both a request and its response, so that each is set against the other.
fn response_fields(input: &[u8]) {
    let (mut headers, now) = (headers_of(input), Moment(1_800_000_000_000));
    let exchange = Exchange {
        status: StatusCode::OK,
        headers: &headers,
        requested: now,
        received: now,
        is_picture: true,
        had_cookie: false,
    };
    if let Ok(freshness) = Freshness::of(&exchange, Default::default()) {
        freshness.reuse(&RequestDirectives::read(&headers), now);
        freshness.ttl(now);
    }
    conditional::evaluate(&headers, &headers);
    conditional::range_applies(&headers, &headers, true);
    conditional::refresh(&mut conditional::validators(&headers, false), &headers);
    Selector::of(Selector::names(&headers), "site.test", &headers).matches("site.test", &headers);
    Disposition::of(&headers).is_download(&headers);
    for value in headers.get_all(header::CONTENT_DISPOSITION) {
        disposition::with_extension(value.as_bytes(), "avif");
    }
    coding::is_accepted(&headers, &headers);
    coding::could_be_lighter(&headers, &headers);
    let mount = Mount::new(&"http://origin.test:8000/base".parse().unwrap(), None, "/blog");
    let (mounts, host) = (vec![Arc::new(mount)], "site.test".to_owned());
    Rewriter { mounts, host, secure: true, repeats_prefix: false }.rewrite(&mut headers);
    fields::remove_hop_by_hop(&mut headers);
}

/// Returns what the tests and the docs have between quotes, of which `keep` picks some.
fn quoted(keep: fn(&str) -> bool) -> Vec<String> {
    let texts =
        [files("tests/it", &["rs"]), files("src", &["rs"]), files("docs", &["md"])].concat();
    let text =
        String::from_utf8(texts.concat()).unwrap().replace("\\\"", "\0").replace("\\n", "\n");
    let parts = text.split(['"', '`', '\n']).filter(|part| part.len() < 300 && keep(part));
    let mut found: Vec<String> = parts.map(|part| part.replace('\0', "\"")).collect();
    found.sort();
    found.dedup();
    found
}

pub fn url_seeds() -> Vec<Vec<u8>> {
    let paths = quoted(|part| part.starts_with('/') && part.contains(['?', ':', '=', '(', 'x']));
    let options = quoted(|part| {
        !part.starts_with('/')
            && part.contains([':', '=', '('])
            && !part.contains([' ', ';'])
            && !part.contains("::")
    });
    let places = |option: &String| match option.contains('=') {
        true => [format!("/a.jpg?{option}"), format!("/cdn-cgi/image/{option}/a.jpg")],
        false => {
            [format!("/_/{option}/plain/a.jpg"), format!("/unsafe/9x9/filters:{option}/a.jpg")]
        }
    };
    let urls = paths.into_iter().chain(options.iter().flat_map(places));
    urls.filter(|url| url.parse::<Uri>().is_ok()).map(String::into_bytes).collect()
}

fn field_seeds() -> Vec<Vec<u8>> {
    let is_name = |name: &str| name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'-'));
    let lines = quoted(|part| part.contains(": ") && !part.starts_with(' '));
    let fields: Vec<_> =
        lines.into_iter().filter(|line| line.split(": ").take(1).all(is_name)).collect();
    let own = "location: http://origin.test:8000/base/a?b\nset-cookie: a=1; Domain=origin.test; Path=/base
link: <http://origin.test:8000/base/a>; rel=next\nrefresh: 1; url=/base/a";
    let seeds = fields.into_iter().chain([own.to_owned()]);
    seeds.map(|line| format!("host: site.test\n{line}").into_bytes()).collect()
}
