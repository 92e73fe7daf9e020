//! What the steps' own tests start from: default settings, a parsed request, and a store in memory.

use std::sync::Arc;

use bytes::Bytes;
use http::StatusCode;

use super::derive::{Deriver, Transcodes};
use super::error::ProxyError;
use super::identity::Identity;
use super::parse::Parser;
use super::request::{Downstream, RequestContext, now};
use super::settings::ProxySettings;
use crate::device::DeviceReader;
use crate::model::{Digest, Format, Kind, Original, Size};
use crate::placement::{Coordinator, NodeId, PlacementSettings, Placer};
use crate::semantics::{Exchange, Freshness, Lifetimes, Selector, fields};
use crate::store::{Content, Fields, Key, Neighbours, Object, Store};
use crate::transcode::Transcoder;

pub fn settings() -> Arc<ProxySettings> {
    let reader = DeviceReader::new(Default::default(), Vec::new());
    Arc::new(ProxySettings {
        reader,
        dialects: Default::default(),
        cache: Default::default(),
        rules: Vec::new(),
        trusted_proxies: Vec::new(),
        loaded: now(),
    })
}

pub fn identity() -> Arc<Identity> {
    Arc::new(Identity::new("edge", NodeId(1)))
}

/// A GET from a stranger, with these `name: value` lines.
pub fn parse(target: &str, lines: &str) -> Result<RequestContext, ProxyError> {
    let (mut head, ()) = http::Request::get(target).body(()).unwrap().into_parts();
    head.headers = fields::parse(lines);
    parse_with(&settings(), head)
}

pub fn parse_with(
    settings: &Arc<ProxySettings>,
    mut head: http::request::Parts,
) -> Result<RequestContext, ProxyError> {
    let downstream = Downstream { address: [192, 0, 2, 1].into(), tls: false, interim: None };
    Parser::new(settings, &identity(), None).parse(&mut head, &downstream)
}

pub fn request(target: &str, lines: &str) -> RequestContext {
    parse(target, lines).unwrap()
}

/// A store that holds `/`, whose body is `page` and whose fields are these lines.
pub fn store_with_page(lines: &str) -> Arc<Store> {
    store_with("/", lines, Kind::Plain, "page".into())
}

/// A store that holds a fresh 40 by 20 picture at `/a.png`.
pub fn store_with_picture() -> Arc<Store> {
    let mut png = std::io::Cursor::new(Vec::new());
    image::RgbImage::from_fn(40, 20, |x, y| [x as u8, y as u8, 9].into())
        .write_to(&mut png, image::ImageFormat::Png)
        .unwrap();
    let png = Bytes::from(png.into_inner());
    let original = Original {
        digest: Digest::of(&png),
        bytes: png.len() as u64,
        format: Format::Png,
        size: Size::new(40, 20),
        metadata: false,
        ..crate::model::fixtures::ORIGINAL
    };
    store_with("/a.png", "cache-control: max-age=60", Kind::Picture(original), png)
}

pub fn deriver(store: &Arc<Store>) -> Deriver {
    let transcoder = Arc::new(Transcoder::new(crate::transcode::tests::SETTINGS).unwrap());
    Deriver::new(
        &settings(),
        store,
        &transcoder,
        &Arc::new(Transcodes::register(&prometheus::Registry::new()).unwrap()),
    )
}

fn store_with(target: &str, lines: &str, kind: Kind, body: Bytes) -> Arc<Store> {
    let placement = PlacementSettings::default();
    let placer = |capacity| Placer::new(NodeId(1), capacity, &placement, Default::default(), true);
    let store =
        Store::open(&Default::default(), 1 << 20, 0, placer, Coordinator::new(&placement)).unwrap();
    let (headers, status, at) = (&fields::parse(lines), StatusCode::OK, now());
    let exchange = Exchange {
        status,
        headers,
        requested: at,
        received: at,
        is_picture: false,
        had_cookie: false,
    };
    let key = Key { url: target.into(), secure: false, selector: Selector::default() };
    let freshness = Freshness::of(&exchange, Lifetimes::default()).unwrap();
    let (id, fields, digest) = (key.id(), Fields::of(headers), Digest::of(&body));
    let object = Arc::new(Object { id, key, status, fields, freshness, kind, digest });
    let held = store.hold(&object, Content::original(body));
    assert!(store.keep(store.purge_epoch(), &object, &held, Neighbours::default()));
    store
}
