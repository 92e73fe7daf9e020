//! The first step: reads a request's head into a [`RequestContext`], or refuses it.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use http::request::Parts;
use http::uri::Authority;
use http::{HeaderMap, HeaderName, HeaderValue, Method, header};

use super::error::ProxyError;
use super::identity::Identity;
use super::request::{
    self, CachePolicy, Downstream, ObjectUrl, PictureRequest, RequestContext, Requester,
};
use super::response::ProxyResponse;
use super::settings::ProxySettings;
use super::translate::Translator;
use super::typed_url::normal_host;
use crate::device::{Query, ReadOptions, Reading};
use crate::model::Wanted;
use crate::semantics::{RequestDirectives, Unstorable, fields};
use crate::upstream::{MAX_REDIRECTS, UpstreamError};
use crate::url::{Translation, is_source_path};
use crate::wire::{self, ClusterKey, Mode};

static FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
/// The longest DNS name, a colon and a port.
const MAX_HOST: usize = 261;

#[derive(Clone)]
pub struct Parser {
    settings: Arc<ProxySettings>,
    identity: Arc<Identity>,
    key: Option<ClusterKey>,
    translator: Translator,
}

impl Parser {
    pub fn new(
        settings: &Arc<ProxySettings>,
        identity: &Arc<Identity>,
        key: Option<&ClusterKey>,
    ) -> Self {
        let translator = Translator::new(settings, key.is_some());
        Self {
            settings: settings.clone(),
            identity: identity.clone(),
            key: key.cloned(),
            translator,
        }
    }

    /// Takes the headers out of `head`, unless the request is refused.
    pub fn parse(
        &self,
        head: &mut Parts,
        downstream: &Downstream,
    ) -> Result<RequestContext, ProxyError> {
        self.read(head, downstream, false, None)
    }

    /// The same request with all of its query left to the origin, if we took parameters out of it.
    pub fn with_whole_query(
        &self,
        request: &RequestContext,
        downstream: &Downstream,
    ) -> Option<RequestContext> {
        let (mut head, ()) = http::Request::new(()).into_parts();
        head.uri = request.picture.typed.clone()?;
        (head.method, head.headers) = (request.method.clone(), request.headers.clone());
        let mut whole = self.read(&mut head, downstream, true, None).ok()?;
        (whole.started, whole.sender.interim) = (request.started, request.sender.interim.clone());
        Some(whole)
    }

    /// The same request for the next path, if it is a dialect's and the site has redirected its
    /// source. A visitor who followed that redirect would get the picture untransformed.
    pub fn redirected(
        &self,
        request: &RequestContext,
        response: &ProxyResponse,
        redirects: usize,
        downstream: &Downstream,
    ) -> Option<Result<RequestContext, ProxyError>> {
        let translation =
            request.picture.dialect.as_ref().filter(|_| response.status.is_redirection())?;
        let location = fields::redirect(response.status, &response.head.to_map())?;
        let follow = || {
            if redirects == MAX_REDIRECTS {
                return Err(UpstreamError::Redirects.into());
            }
            let next = self.translator.redirected(request, translation, &location)?;
            let (mut head, ()) = http::Request::new(()).into_parts();
            (head.method, head.headers) = (request.method.clone(), request.headers.clone());
            head.headers.insert(header::HOST, fields::text(request.url.host.clone()));
            Ok(RequestContext {
                started: request.started,
                ..self.read(&mut head, downstream, false, Some(next))?
            })
        };
        Some(follow())
    }

    fn read(
        &self,
        head: &mut Parts,
        downstream: &Downstream,
        keeps_query: bool,
        mut dialect: Option<Arc<Translation>>,
    ) -> Result<RequestContext, ProxyError> {
        // Upstream never sees these, so they must not select what is stored.
        fields::remove_listed(&mut head.headers);
        let typed = head.uri.path_and_query().map_or("", |target| target.as_str());
        if !typed.starts_with('/') {
            return Err(ProxyError::Malformed("the request's target must be a path"));
        }
        if self.identity.has_seen(&head.headers) {
            return Err(ProxyError::Loop);
        }
        let sender = self.requester(&head.headers, typed, downstream)?;
        let secure = is_secure(&head.headers, &sender, downstream);
        let host =
            host(head.uri.authority().filter(|_| sender.child.is_none()), &head.headers, secure)?;
        // The field stays only where a trusted proxy says that the visitor asked for another host.
        let is_host =
            |told: &HeaderValue| told.to_str().is_ok_and(|told| normal_host(told, secure) == host);
        if head
            .headers
            .get(fields::FORWARDED_HOST)
            .is_some_and(|told| !sender.is_trusted || is_host(told))
        {
            head.headers.remove(fields::FORWARDED_HOST);
        }

        if dialect.is_none() {
            dialect = self.translator.translate(
                &head.method,
                &host,
                typed,
                &mut head.headers,
                &sender,
            )?;
        }
        let typed = dialect.as_ref().map_or(typed, |translation| &translation.target);

        let (reader, rules, now) =
            (&self.settings.reader, self.settings.rules_for(&host, typed), request::now());
        let conceals = |it: &Arc<Translation>| it.asked.parameters.operations().conceals();
        if !rules.transform && dialect.as_ref().is_some_and(conceals) {
            return Err(ProxyError::Withheld(None));
        }
        let directives = RequestDirectives::read(&head.headers);
        let is_read = head.method == Method::GET || head.method == Method::HEAD;
        // Some servers answer a POST to a file with the file, which would get an original past
        // signing.
        let is_examined = rules.transform && (is_read || reader.settings.hides_originals());
        let as_typed = |wanted| Reading {
            target: Cow::Borrowed(&rules.target),
            wanted,
            vary: None,
            private: false,
            query: Query::Settled,
        };
        let reading = match (&sender.child, &dialect) {
            _ if !is_examined => as_typed(Wanted::ORIGINAL),
            (Some(child), _) => as_typed(child.request.wanted),
            (None, Some(it)) => reader.read_translated(it, &head.headers, rules.quality),
            (None, None) => {
                let context = ReadOptions {
                    quality: rules.quality,
                    no_transform: directives.no_transform,
                    keeps_query,
                    now,
                };
                reader.read(&rules.target, &head.headers, &context)?
            }
        };

        let asked_mode = sender.child.as_ref().map_or(Mode::Visitor, |child| child.request.mode);
        let bypass = if head.headers.contains_key(header::AUTHORIZATION) && !is_source_path(typed) {
            Some(Unstorable::Authorization)
        } else {
            (!rules.cache || asked_mode == Mode::Bypass).then_some(Unstorable::Rule)
        };
        Ok(RequestContext {
            method: head.method.clone(),
            picture: PictureRequest {
                wanted: reading.wanted,
                vary: reading.vary,
                private: reading.private,
                adapts: rules.transform,
                is_expected: rules.transform && is_read && self.settings.expects_picture(typed),
                query: reading.query,
                typed: (reading.query == Query::Taken).then(|| head.uri.clone()),
                dialect: dialect.clone(),
                watermark: None,
            },
            url: ObjectUrl {
                host,
                target: if is_read { reading.target.into_owned() } else { typed.to_owned() },
                secure,
            },
            sender,
            cache: CachePolicy {
                directives: self.obeyed(directives),
                lifetimes: rules.lifetimes,
                bypass,
                mode: if bypass == Some(Unstorable::Rule) { Mode::Bypass } else { asked_mode },
            },
            started: Instant::now(),
            now,
            is_counted: AtomicBool::new(asked_mode != Mode::Visitor),
            headers: std::mem::take(&mut head.headers),
        })
    }

    fn requester(
        &self,
        headers: &HeaderMap,
        target: &str,
        downstream: &Downstream,
    ) -> Result<Requester, ProxyError> {
        let child = wire::read_request(headers, target, self.key.as_ref()).map(Box::new);
        let mut sender =
            Requester { address: Some(downstream.address), child, ..Requester::default() };
        // A child names versions freely, so anyone who posed as one would get past the
        // restrictions.
        if sender.child.is_some()
            && !sender.is_peer()
            && self.settings.reader.settings.is_restricted()
        {
            return Err(ProxyError::Unproven);
        }
        sender.is_trusted = sender.is_peer() || self.settings.trusts(downstream.address);
        Ok(sender)
    }

    fn obeyed(&self, asked: RequestDirectives) -> RequestDirectives {
        let harmless = RequestDirectives {
            only_if_cached: asked.only_if_cached,
            ..RequestDirectives::default()
        };
        if self.settings.cache.request_directives { asked } else { harmless }
    }
}

pub fn is_from_child(headers: &HeaderMap) -> bool {
    headers.contains_key(&wire::REQUEST)
}

/// Whether a response shows that the origin needs the parameters that we took out of the query. A
/// page has no use for them but its own, a refusal may be for a signature that covers them, and a
/// redirect to the same file elsewhere would lose its size.
pub fn needs_whole_query(request: &RequestContext, response: &ProxyResponse) -> bool {
    fn file_name(url: &str) -> Option<&str> {
        url.split(['?', '#']).next()?.rsplit('/').next()
    }
    let location = || str::from_utf8(response.head.get("location")?).ok();
    let is_the_origins = response.outcome.verdict != super::outcome::Verdict::Error;
    request.picture.query == Query::Taken
        && is_the_origins
        && match response.status.as_u16() {
            200 => {
                response.outcome.picture.is_none() && fields::is_document(&response.head.to_map())
            }
            300..=399 => location().and_then(file_name) == file_name(&request.url.target),
            400 | 422 => true,
            401 | 403 | 404 => request.url.target.contains('?'),
            _ => false,
        }
}

/// The visitor's scheme, as a child or a trusted proxy tells it, or else the connection's.
fn is_secure(headers: &HeaderMap, sender: &Requester, downstream: &Downstream) -> bool {
    if let Some(child) = &sender.child {
        return child.request.secure;
    }
    let told = sender.is_trusted.then(|| fields::list(headers, &FORWARDED_PROTO).next()).flatten();
    told.map_or(downstream.tls, |scheme| scheme.eq_ignore_ascii_case(b"https"))
}

fn host(
    authority: Option<&Authority>,
    headers: &HeaderMap,
    secure: bool,
) -> Result<String, ProxyError> {
    let mut lines = headers.get_all(header::HOST).iter();
    let in_field = lines.next().map(HeaderValue::as_bytes);
    let typed =
        authority.map(|authority| authority.as_str().as_bytes()).or(in_field).unwrap_or_default();
    let is_name = typed.len() <= MAX_HOST
        && typed.iter().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(byte));
    match str::from_utf8(typed) {
        Ok(typed) if is_name && lines.next().is_none() => Ok(normal_host(typed, secure)),
        _ => Err(ProxyError::Malformed("`Host` must be one host name")),
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{parse, request};
    use super::*;

    #[test]
    fn the_objects_url_has_neither_our_parameters_nor_a_default_port() {
        let request = request("/a.jpg?v=1&w=50", "host: Site.Test:80");
        assert_eq!(
            (request.url.host.as_str(), request.url.target.as_str()),
            ("site.test", "/a.jpg?v=1")
        );
        assert!(request.picture.is_expected && !request.picture.wanted.is_negotiated());
    }

    #[test]
    fn a_strangers_word_on_the_host_and_the_scheme_is_dropped() {
        let request = request("/", "x-forwarded-host: evil.test\nx-forwarded-proto: https");
        assert!(!request.url.secure && !request.headers.contains_key(fields::FORWARDED_HOST));
    }

    #[test]
    fn credentials_bypass_the_cache() {
        assert_eq!(
            request("/", "authorization: Basic x").cache.bypass,
            Some(Unstorable::Authorization)
        );
    }

    #[test]
    fn a_host_must_be_one_name() {
        for lines in ["host: a\nhost: b", "host: a/b", "host: a b"] {
            assert!(matches!(parse("/", lines), Err(ProxyError::Malformed(_))), "{lines}");
        }
    }
}
