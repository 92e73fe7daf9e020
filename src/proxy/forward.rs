//! Sends a request upstream, with only the fields that upstream may see. `fetch` and `pass` use it.

use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue, Request, Response, Uri, header};

use super::identity::Identity;
use super::request::RequestContext;
use super::settings::ProxySettings;
use crate::device;
use crate::model::Wanted;
use crate::placement::{Advice, Ask};
use crate::semantics::fields;
use crate::store::Store;
use crate::upstream::{Body, Outbound, Upstream, UpstreamError};
use crate::wire::{self, ParentRequest, VersionMeta};

/// Frameworks read these as the request's real host, path or sender, and say nothing of it in
/// `Vary`.
const FORWARDING: [&str; 7] = [
    "forwarded",
    "x-host",
    "x-original-host",
    "x-original-url",
    "x-rewrite-url",
    "x-real-ip",
    "x-url-scheme",
];
const METHOD_OVERRIDES: [&str; 3] =
    ["x-http-method-override", "x-http-method", "x-method-override"];
/// All that a parent hears of a request for a source elsewhere.
const FOR_SOURCES: [&str; 5] =
    ["cache-control", "cdn-loop", "if-modified-since", "if-none-match", "priority"];

#[derive(Clone)]
pub struct Forwarder {
    pub upstream: Arc<Upstream>,
    settings: Arc<ProxySettings>,
    store: Arc<Store>,
    identity: Arc<Identity>,
}

/// Upstream's answer.
pub struct Forwarded {
    pub response: Response<Body>,
    /// From a parent. Without it, the body is an original.
    pub meta: Option<VersionMeta>,
    pub advice: Option<Advice>,
    /// Every object is kept by host.
    pub by_host: bool,
    /// This one answer is for the visitor's host only.
    pub varies_by_host: bool,
}

impl Forwarder {
    pub fn new(
        settings: &Arc<ProxySettings>,
        upstream: &Arc<Upstream>,
        store: &Arc<Store>,
        identity: &Arc<Identity>,
    ) -> Self {
        let forwarder = Self {
            upstream: upstream.clone(),
            settings: settings.clone(),
            store: store.clone(),
            identity: identity.clone(),
        };
        // The top node's settings are all there is to know. A child keeps what it has learned.
        forwarder.learn_by_host(upstream.parents().is_none().then_some(false));
        forwarder
    }

    /// The visitor's fields as upstream may see them.
    pub fn headers(&self, request: &RequestContext, may_be_shared: bool) -> HeaderMap {
        let mut headers =
            outbound_headers(request, may_be_shared, self.settings.cache.request_directives);
        if request.sender.is_speculating {
            headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("only-if-cached"));
        }
        if request.url.is_source() {
            let kept = headers.iter().filter(|(name, _)| FOR_SOURCES.contains(&name.as_str()));
            headers = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
        }
        if self.upstream.parents().is_some() {
            let keys = self.settings.dialects.signing_keys();
            wire::source::prove_keys(&mut headers, &request.url.target, keys);
        }
        self.identity.mark(&mut headers);
        headers
    }

    /// `outbound` has the method, the headers and the body. `wanted` and `ask` are for a parent.
    pub async fn send(
        &self,
        request: &RequestContext,
        outbound: Request<Body>,
        wanted: Wanted,
        ask: Option<&Ask>,
    ) -> Result<Forwarded, UpstreamError> {
        let (mut head, body) = outbound.into_parts();
        head.uri = Uri::try_from(&request.url.target).map_err(|_| UpstreamError::Target)?;
        let (node, secure, mode) =
            (self.identity.name.clone(), request.url.secure, request.cache.mode);
        let outbound = Outbound {
            head,
            body,
            host: &request.url.host,
            tells_host: request.tells_host(),
            may_reach_origin: !request.cache.is_background(),
            interim: request.sender.interim.clone(),
            request: ParentRequest { node, secure, wanted, mode },
            ask: ask.map(|ask| (self.identity.id, ask)),
        };
        let reply = self.upstream.send(outbound).await?;
        Ok(Forwarded {
            by_host: self.learn_by_host(reply.by_host),
            response: reply.response,
            meta: reply.meta,
            advice: reply.advice,
            varies_by_host: reply.varies_by_host,
        })
    }

    /// Whether objects are kept by host, given what upstream has just `told` of that.
    fn learn_by_host(&self, told: Option<bool>) -> bool {
        let is_own = self.upstream.depends_on_host() || self.settings.splits_hosts();
        let by_host = is_own || told.unwrap_or_else(|| self.store.is_by_host());
        self.store.set_by_host(by_host);
        by_host
    }
}

/// If the answer `may_be_shared`, nothing is left that could shape it without being in the key or
/// in the origin's `Vary`.
fn outbound_headers(
    request: &RequestContext,
    may_be_shared: bool,
    obeys_directives: bool,
) -> HeaderMap {
    let mut headers = request.headers.clone();
    fields::remove_hop_by_hop(&mut headers);
    wire::strip(&mut headers);
    let is_withheld = |name: &HeaderName| {
        let is_forwarding =
            name.as_str().starts_with("x-forwarded-") || FORWARDING.contains(&name.as_str());
        let is_believed =
            request.sender.is_trusted && (name == fields::FORWARDED_FOR || !may_be_shared);
        let could_shape = name == header::CONTENT_LENGTH
            || METHOD_OVERRIDES.contains(&name.as_str())
            || request.picture.is_expected && device::is_hint(name)
            || !obeys_directives && name == header::CACHE_CONTROL;
        [header::HOST, header::EXPECT].contains(name)
            || is_forwarding && !is_believed
            || may_be_shared && could_shape
    };
    // Servers that follow CGI read `_` as `-`.
    let as_read = |name: &HeaderName| {
        HeaderName::try_from(name.as_str().replace('_', "-")).ok().filter(|read| read != name)
    };
    let withheld: Vec<HeaderName> = headers
        .keys()
        // `parse` leaves this one only if it is believed, and then it is part of the key.
        .filter(|name| *name != fields::FORWARDED_HOST)
        .filter(|name| is_withheld(name) || as_read(name).is_some_and(|read| is_withheld(&read)))
        .cloned()
        .collect();
    withheld.into_iter().for_each(|name| drop(headers.remove(name)));

    // HTTP/2 sends each cookie on a line of its own, and HTTP/1.1 servers read only one.
    let cookies: Vec<&[u8]> =
        headers.get_all(header::COOKIE).iter().map(HeaderValue::as_bytes).collect();
    if let Some(Ok(joined)) =
        (cookies.len() > 1).then(|| HeaderValue::try_from(cookies.join(&b"; "[..])))
    {
        headers.insert(header::COOKIE, joined);
    }
    // Nodes of one cluster are one proxy to the origin.
    if let Some(address) = request.sender.address.filter(|_| !request.sender.is_peer()) {
        fields::append(&mut headers, fields::FORWARDED_FOR, fields::text(address.to_string()));
    }
    headers
}

#[cfg(test)]
mod tests {
    use super::super::testing::request;
    use super::*;

    #[test]
    fn a_request_that_may_fill_the_cache_loses_what_the_key_lacks() {
        let lines =
            "host: a\nwidth: 9\nx_original_url: /b\nx-http-method: PUT\ncookie: a=1\ncookie: b=2";
        let request = request("/a.jpg", lines);
        let common = "cookie: a=1; b=2\nx-forwarded-for: 192.0.2.1";
        assert_eq!(outbound_headers(&request, true, true), fields::parse(common));
        assert_eq!(
            outbound_headers(&request, false, true),
            fields::parse(&format!("{common}\nwidth: 9\nx-http-method: PUT"))
        );
    }
}
