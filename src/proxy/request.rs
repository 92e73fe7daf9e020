//! A request, read once into all that the steps ask of it. Nothing changes it after `parse`.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};

use super::settings::ProxySettings;
use crate::device::Query;
use crate::model::{Format, Kind, ObjectId, Version, Wanted};
use crate::placement::{Advice, Ask};
use crate::semantics::disposition::Disposition;
use crate::semantics::{Lifetimes, Moment, RequestDirectives, Unstorable, authority, fields};
use crate::store::{Key, Neighbours, Object, Store, StoredObject, Url};
use crate::upstream::Interim;
use crate::url::{Translation, is_source_path};
use crate::wire::{ChildRequest, Mode};

/// The other end of a connection.
#[derive(Clone)]
pub struct Downstream {
    pub address: IpAddr,
    pub tls: bool,
    /// How to send it a 1xx response, if its protocol allows that.
    pub interim: Option<Interim>,
}

pub struct RequestContext {
    pub method: Method,
    pub headers: HeaderMap,
    pub url: ObjectUrl,
    pub sender: Requester,
    pub picture: PictureRequest,
    pub cache: CachePolicy,
    pub started: Instant,
    /// The time of day at `started`.
    pub now: Moment,
    /// A request may go through a step several times, but is demand only once.
    pub(super) is_counted: AtomicBool,
}

/// The URL of the object, which is the request's less the image parameters.
pub struct ObjectUrl {
    /// In lower case, without a default port.
    pub host: String,
    /// The path and query.
    pub target: String,
    pub secure: bool,
}

/// Who sent the request. A request of the node's own has none of these.
#[derive(Default)]
pub struct Requester {
    pub address: Option<IpAddr>,
    /// Its word on who came before it is believed.
    pub is_trusted: bool,
    /// What it asked, if it is a node below this one.
    pub child: Option<Box<ChildRequest>>,
    pub interim: Option<Interim>,
    /// It is the node's own request for a speculative copy, which only a parent's cache may answer.
    pub is_speculating: bool,
}

/// What the request wants, should the object be a picture.
pub struct PictureRequest {
    pub wanted: Wanted,
    /// The request fields that could change this URL's answer.
    pub vary: Option<HeaderValue>,
    /// A shared cache below must not store the answer.
    pub private: bool,
    /// No rule has turned transforms off.
    pub adapts: bool,
    /// The path is one where pictures are.
    pub is_expected: bool,
    pub query: Query,
    /// The URL as it came, kept while the origin may yet turn out to need all of its query.
    pub typed: Option<Uri>,
    /// What the URL stands for, if it is a dialect's.
    pub dialect: Option<Arc<Translation>>,
    /// The file of the watermark that `wanted` names, once that has been found.
    pub watermark: Option<Bytes>,
}

/// What the request's directives and the operator's rules allow the cache to do.
pub struct CachePolicy {
    pub directives: RequestDirectives,
    pub lifetimes: Lifetimes,
    /// Why the request may neither use the cache nor fill it.
    pub bypass: Option<Unstorable>,
    pub mode: Mode,
}

impl RequestContext {
    /// A request of the node's own, for which no visitor waits.
    pub fn internal(
        key: &Key,
        headers: HeaderMap,
        wanted: Wanted,
        mode: Mode,
        settings: &ProxySettings,
    ) -> Self {
        let (host, target) = (key.host(), key.url.target());
        let rules = settings.rules_for(host, target);
        Self {
            method: Method::GET,
            headers,
            url: ObjectUrl { host: host.to_owned(), target: target.to_owned(), secure: key.secure },
            sender: Requester::default(),
            picture: PictureRequest {
                wanted,
                vary: None,
                private: false,
                adapts: rules.transform,
                is_expected: rules.transform && settings.expects_picture(target),
                query: Query::Settled,
                typed: None,
                dialect: None,
                watermark: None,
            },
            cache: CachePolicy {
                directives: RequestDirectives::default(),
                lifetimes: rules.lifetimes,
                bypass: None,
                mode,
            },
            started: Instant::now(),
            now: now(),
            is_counted: AtomicBool::new(true),
        }
    }

    /// Reads the stored object that answers this request, with no lock.
    pub fn find<T>(
        &self,
        store: &Store,
        read: impl FnOnce(&StoredObject) -> Option<T>,
    ) -> Option<T> {
        let (ObjectUrl { host, target, secure }, mut read) = (&self.url, Some(read));
        let usual = store.find(host, target, *secure, &self.headers, |stored| {
            if self.passes_over(&stored.object) { None } else { Some(read.take()?(stored)) }
        });
        usual.unwrap_or_else(|| {
            (self.draws_svg() || self.picture.is_expected).then_some(())?;
            let variants = store.variants(&Url::new(store.site(host), target));
            let is_it =
                |it: &&StoredObject| it.object.key.secure == *secure && self.selects(&it.object);
            read?(variants.iter().find(is_it)?)
        })
    }

    /// Whether an object at this request's URL is the one for its fields and for what it wants.
    pub fn selects(&self, object: &Object) -> bool {
        let (selector, host) = (&object.key.selector, &self.url.host);
        if selector.matches(host, &self.headers) {
            return !self.passes_over(object);
        }
        // Where pictures are, most of what is fetched for drawing turns out to be something else.
        // It serves every request, unless it may have lost its compression.
        let is_as_it_came = || object.fields.iter().all(|(name, _)| name != "vary");
        selector.matches_for_drawing(host, &self.headers)
            && (self.draws_svg() || self.picture.is_expected && is_as_it_came())
    }

    /// Whether an object may be an SVG that this request would draw, though it is stored as none.
    fn passes_over(&self, object: &Object) -> bool {
        let media_type = || object.fields.iter().find(|(name, _)| *name == "content-type");
        object.kind == Kind::Plain
            && self.draws_svg()
            && object.status == StatusCode::OK
            && fields::may_be_svg(media_type().map(|(_, value)| value))
    }

    /// Whether an SVG is a picture to this request. To any other it is a file like a stylesheet.
    pub fn draws_svg(&self) -> bool {
        self.picture.wanted.names_format() && self.sender.knows(Format::Svg)
    }

    /// The same, of an answer whose fields leave room for an SVG.
    pub fn may_draw(&self, status: StatusCode, headers: &HeaderMap) -> bool {
        self.draws_svg()
            && status == StatusCode::OK
            && fields::may_be_svg(headers.get(header::CONTENT_TYPE).map(HeaderValue::as_bytes))
    }

    /// Counts this request as demand for a version, unless it has been counted or is no visitor's.
    pub fn count_demand(&self, store: &Store, object: ObjectId, version: Version) {
        if !self.is_counted.swap(true, Relaxed) {
            let child = self.sender.child.as_ref().and_then(|child| child.ask.as_ref());
            store.placer.count_miss(object, version, child.map(|(node, _)| *node));
        }
    }

    /// Whether the answer is a download, which keeps the origin's bytes and type unless the URL
    /// asks.
    pub fn downloads(&self, disposition: Disposition) -> bool {
        disposition.is_download(&self.headers)
            && self.picture.wanted.is_negotiated()
            && self.picture.dialect.is_none()
    }

    /// Whether only the origin's bytes will do, whatever the request wanted of a picture.
    pub fn needs_original(&self, object: &Object) -> bool {
        self.downloads(object.fields.disposition)
            || object.kind.original().is_some_and(|original| match original.format {
                Format::Svg => !self.draws_svg(),
                format => !self.sender.knows(format),
            })
    }

    /// What the request wants, now that the origin has said what the object is.
    pub fn wanted_of(&self, object: &Object) -> Wanted {
        // A child would take a refusal for the origin's, so it is left to refuse for itself.
        if self.needs_original(object) || self.sender.child.is_some() && self.misses(object) {
            Wanted::ORIGINAL
        } else {
            self.picture.wanted
        }
    }

    /// Whether it asks for a crop that lies wholly outside the object's picture.
    pub fn misses(&self, object: &Object) -> bool {
        object.kind.original().is_some_and(|original| self.picture.wanted.misses(original))
    }

    /// Whether a larger picture than the one wanted is one that the visitor has no right to.
    pub fn hides_original(&self, settings: &ProxySettings) -> bool {
        settings.reader.settings.hides_originals()
            || self.picture.dialect.as_ref().is_some_and(|it| it.hides_original)
    }

    /// Whether an HTTP origin is told the host. A picture asked for by a node's own address names
    /// no site, so the origin is told nothing, and its answer can serve every host.
    pub fn tells_host(&self) -> bool {
        !self.picture.is_expected
            || !authority::is_address(&self.url.host)
            || self.headers.contains_key(fields::FORWARDED_HOST)
    }
}

impl ObjectUrl {
    /// Whether the object is from elsewhere than the site.
    pub fn is_source(&self) -> bool {
        is_source_path(&self.target)
    }
}

impl Requester {
    /// Whether it is a child that proved the cluster's secret.
    pub fn is_peer(&self) -> bool {
        self.child.as_ref().is_some_and(|child| child.proof.is_some())
    }

    /// Whether it can be told of a picture in this format, as all but an older child can.
    fn knows(&self, format: Format) -> bool {
        self.child.as_ref().is_none_or(|child| child.capabilities.knows(format))
    }

    /// Whether it can be told which version a body is. An older child lacks some operations.
    pub fn understands(&self, version: Version) -> bool {
        self.child.iter().all(|child| child.capabilities.can_give(&Wanted::Exactly(version)))
    }

    /// What such a child and those below it hold, want and charge.
    pub fn ask(&self) -> Option<&Ask> {
        self.child.as_ref()?.ask.as_ref().map(|(_, ask)| ask)
    }

    /// What the placer should know of the nodes around this one, given what came from `above`.
    pub fn neighbours<'a>(&'a self, above: Option<&'a Advice>) -> Neighbours<'a> {
        Neighbours { above, below: self.ask() }
    }
}

impl CachePolicy {
    /// Why the answer to this request may not be stored, whatever the answer is.
    pub fn forbids_storing(&self) -> Option<Unstorable> {
        self.bypass.or(self.directives.no_store.then_some(Unstorable::NoStore))
    }

    /// Whether the work yields to that for which visitors wait.
    pub fn is_background(&self) -> bool {
        matches!(self.mode, Mode::Move | Mode::Refine)
    }
}

pub fn now() -> Moment {
    std::time::SystemTime::now().into()
}
