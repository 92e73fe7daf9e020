//! The last step, and the only place where a response is built.
//!
//! `version` writes the fields of a stored version, and `select` applies the request's conditions
//! and range. This file takes each kind of [`Reply`], and each error, through those, and adds what
//! every response gets: `Via`, `Cache-Status`, and for a child a description of the body.
//! `dialect` has what more holds for a URL that names its own source, and `withhold` refuses a
//! reply that would show what a URL hides.

mod dialect;
mod select;
mod version;
mod withhold;

use std::sync::Arc;

use http::{HeaderName, HeaderValue, Method, StatusCode, header};

use super::error::ProxyError;
use super::identity::Identity;
use super::outcome::{Outcome, Verdict};
use super::reply::{Reply, Selected, Streamed};
use super::request::{RequestContext, now};
use super::response::{ProxyResponse, ResponseHead};
use super::settings::ProxySettings;
use crate::device::{self, Query};
use crate::model::{Format, Kind, Version, Wanted};
use crate::placement::Advice;
use crate::semantics::disposition::Disposition;
use crate::semantics::{Moment, fields};
use crate::store::{Object, StoredVersion};
use crate::upstream::{Body, UpstreamError};
use crate::wire::{self, ClusterKey, Role, VersionMeta};

pub struct Deliverer {
    settings: Arc<ProxySettings>,
    identity: Arc<Identity>,
    key: Option<ClusterKey>,
}

impl Deliverer {
    pub fn new(
        settings: &Arc<ProxySettings>,
        identity: &Arc<Identity>,
        key: Option<&ClusterKey>,
    ) -> Self {
        Self { settings: settings.clone(), identity: identity.clone(), key: key.cloned() }
    }

    pub fn deliver(
        &self,
        request: &RequestContext,
        result: Result<(Reply, Outcome), ProxyError>,
    ) -> ProxyResponse {
        let result = result.and_then(|it| dialect::admit(request, &it.0).map(|()| it));
        let result = result.and_then(|(reply, outcome)| match withhold::check(request, &reply) {
            Err(ProxyError::Withheld(Some(unfit))) if self.settings.refuses(unfit) => {
                Err(ProxyError::Oversize(unfit))
            }
            checked => checked.map(|()| (reply, outcome)),
        });
        let built = result.and_then(|(reply, outcome)| match reply {
            Reply::Version(selected) => self.selected(request, selected, outcome),
            Reply::Stream(stream) => self.streamed(request, *stream, outcome),
            Reply::Passed(stream) => {
                let (meta, response) = (stream.head.meta, relay(*stream, outcome));
                Ok(self.finish(request, response, Some((meta, None))))
            }
        });
        built.unwrap_or_else(|error| {
            log(request, &error);
            without_body_for_head(request, self.error(&error, request.sender.child.is_some()))
        })
    }

    /// Answers a visitor with a fresh stored version. It borrows all that it needs, since cores
    /// would contend on the reference counts of a popular object.
    pub fn hit(
        &self,
        request: &RequestContext,
        object: &Object,
        version: &StoredVersion,
        body: Body,
    ) -> ProxyResponse {
        let response =
            whole(request, object, version, body, Outcome::of(Verdict::Hit), request.now);
        self.finish(request, response, None)
    }

    /// The one place where an error becomes a response.
    pub fn error(&self, error: &ProxyError, for_child: bool) -> ProxyResponse {
        let (status, detail) = error.status();
        let mut head = ResponseHead::default();
        head.push("content-type", b"text/plain; charset=utf-8");
        head.push("x-content-type-options", b"nosniff");
        head.push("cache-control", b"no-store");
        if matches!(error, ProxyError::Busy) {
            head.push("retry-after", b"1");
        }
        if matches!(error, ProxyError::OnlyReads) {
            head.push("allow", b"GET, HEAD");
        }
        if for_child {
            head.edit(|headers| {
                wire::write_meta(
                    headers,
                    &VersionMeta { role: Role::Failure, ..VersionMeta::PLAIN },
                    None,
                    None,
                )
            });
        }
        let verdict =
            if matches!(error, ProxyError::NotCached) { Verdict::Miss } else { Verdict::Error };
        let untransformed =
            if let ProxyError::Oversize(unfit) = error { Some((*unfit).into()) } else { None };
        let outcome = Outcome { detail: Some(detail), untransformed, ..Outcome::of(verdict) };
        let body = Body::Whole(format!("{status}: {error}\n").into());
        self.stamp(ProxyResponse { status, head, length: None, body, outcome })
    }

    fn selected(
        &self,
        request: &RequestContext,
        selected: Selected,
        mut outcome: Outcome,
    ) -> Result<ProxyResponse, ProxyError> {
        let Selected {
            object,
            version,
            body,
            role,
            is_derived,
            untransformed,
            by_host,
            advice,
            lead,
        } = selected;
        match outcome.verdict {
            Verdict::Hit if is_derived => outcome.verdict = Verdict::Derived,
            Verdict::Stale => outcome.ttl = Some(object.freshness.ttl(now())),
            _ => {}
        }
        (outcome.untransformed, outcome.stand_in) = (untransformed, role == Role::StandIn);
        let is_acceptable =
            |original| request.picture.wanted.acceptable(original).contains(&version.version);
        outcome.quick = outcome.stand_in && object.kind.original().is_some_and(is_acceptable);
        let at = if outcome.forwarded.is_some() { now() } else { request.now };
        let response = whole(request, &object, &version, Body::Whole(body), outcome, at);
        self.check_limits(request, &response.outcome, object.fields.disposition)?;
        // A rule here, or a request that could not be read, may be why the original is all that was
        // wanted.
        let is_source = role == Role::Answer && request.wanted_of(&object) == Wanted::ORIGINAL;
        let meta = VersionMeta {
            kind: object.kind,
            version: version.version,
            loss: version.loss,
            refined: version.refined,
            lead,
            role: if is_source { Role::Source } else { role },
            unfit: response.outcome.unfit(),
            by_host,
            varies_by_host: object.key.selector.host().is_some(),
            ..VersionMeta::PLAIN
        };
        Ok(self.finish(request, response, Some((meta, advice))))
    }

    fn streamed(
        &self,
        request: &RequestContext,
        mut stream: Streamed,
        mut outcome: Outcome,
    ) -> Result<ProxyResponse, ProxyError> {
        let (meta, advice, disposition) =
            (stream.head.meta, stream.advice.take(), Disposition::of(&stream.head.headers));
        (outcome.untransformed, outcome.stand_in) =
            (stream.head.untransformed.take(), meta.role == Role::StandIn);
        self.check_limits(request, &outcome, disposition)?;
        if outcome.stand_in
            && !request.downloads(disposition)
            && !self.may_stand_in(request, &stream.head.headers)
        {
            return Err(ProxyError::Busy);
        }
        let mut response = relay(stream, outcome);
        select::apply(request, &mut response, select::Ranges::OfTheOrigins);
        Ok(self.finish(request, response, Some((meta, advice))))
    }

    /// Fails if the picture is past a limit, and the operator would have it refused for that.
    fn check_limits(
        &self,
        request: &RequestContext,
        outcome: &Outcome,
        disposition: Disposition,
    ) -> Result<(), ProxyError> {
        match outcome.unfit() {
            Some(unfit)
                if self.settings.refuses(unfit)
                    && request.picture.adapts
                    && !request.downloads(disposition) =>
            {
                Err(ProxyError::Oversize(unfit))
            }
            _ => Ok(()),
        }
    }

    /// Whether a stream of unknown size may go out in place of the version that was wanted.
    fn may_stand_in(&self, request: &RequestContext, headers: &http::HeaderMap) -> bool {
        let wanted = &request.picture.wanted;
        let format =
            Format::ALL.into_iter().find(|format| fields::is_type(headers, format.media_type()));
        request.sender.child.is_some()
            || *wanted == Wanted::ORIGINAL
            || format.is_none_or(|format| {
                wanted.accepts(format) && !request.hides_original(&self.settings)
            })
    }

    fn finish(
        &self,
        request: &RequestContext,
        mut response: ProxyResponse,
        for_child: Option<(VersionMeta, Option<Advice>)>,
    ) -> ProxyResponse {
        if let Some((child, (meta, advice))) = request.sender.child.as_ref().zip(for_child) {
            let spent = request.started.elapsed().as_millis().min(u32::MAX.into()) as u32;
            let advice = advice.as_ref().zip(self.key.as_ref());
            response.head.edit(|headers| {
                wire::write_meta(headers, &VersionMeta { spent, ..meta }, Some(child), advice)
            });
        }
        if let Some(translation) = &request.picture.dialect {
            dialect::finish(request, translation, &mut response);
        }
        response.outcome.foreign_query = request.picture.query == Query::Foreign;
        without_body_for_head(request, self.stamp(response))
    }

    /// Adds the length, and this node's members of `Via` and `Cache-Status`.
    fn stamp(&self, mut response: ProxyResponse) -> ProxyResponse {
        let (head, outcome) = (&mut response.head, &response.outcome);
        let is_page = || {
            head.get("content-type").is_some_and(|value| fields::starts_with(value, "text/html"))
        };
        if self.settings.reader.settings.accept_ch && is_page() {
            let (name, hints) =
                (HeaderName::from_static("accept-ch"), HeaderValue::from_static(device::OPT_IN));
            head.edit(|headers| fields::merge(headers, name, &hints));
        }
        head.append("via", self.identity.via.as_bytes());
        let above = outcome
            .upstream
            .iter()
            .flat_map(|it| &it.cache_status)
            .flat_map(|it| [it.as_bytes(), b", "]);
        let parameters = outcome.cache_status_parameters();
        head.push_parts(
            "cache-status",
            above.chain([self.identity.cache_status.as_bytes(), parameters.as_bytes()]),
        );
        if let Some(length) = response.length {
            head.push("content-length", itoa::Buffer::new().format(length).as_bytes());
        }
        response
    }
}

/// The response that a stored version gives, with the request's conditions and range applied.
fn whole(
    request: &RequestContext,
    object: &Object,
    version: &StoredVersion,
    body: Body,
    mut outcome: Outcome,
    at: Moment,
) -> ProxyResponse {
    match object.kind {
        Kind::Picture(original) => outcome.picture = Some((original, version.version)),
        Kind::Unfit(unfit) if outcome.untransformed.is_none() => {
            outcome.untransformed = Some(unfit.into())
        }
        Kind::Unfit(_) | Kind::Plain => {}
    }
    let ranges = match version.version {
        // A child needs a version whole, whatever its visitor asked.
        _ if request.sender.child.is_some() && outcome.picture.is_some() => select::Ranges::None,
        Version::Original => select::Ranges::OfTheOrigins,
        _ => select::Ranges::OfOurs,
    };
    let length = http_body::Body::size_hint(&body).lower();
    let mut response = ProxyResponse {
        status: object.status,
        head: version::head(request, object, version, at),
        length: (object.status == StatusCode::OK || length > 0).then_some(length),
        body,
        outcome,
    };
    select::apply(request, &mut response, ranges);
    response
}

fn relay(Streamed { mut head, body, .. }: Streamed, outcome: Outcome) -> ProxyResponse {
    let length = fields::content_length(&head.headers);
    head.headers.remove(header::CONTENT_LENGTH);
    ProxyResponse {
        status: head.upstream.status,
        head: ResponseHead::from_map(&head.headers),
        length,
        body,
        outcome,
    }
}

fn without_body_for_head(request: &RequestContext, mut response: ProxyResponse) -> ProxyResponse {
    if request.method == Method::HEAD {
        response.body = Body::empty();
    }
    response
}

/// Logs the causes that the visitor is not told.
fn log(request: &RequestContext, error: &ProxyError) {
    let target = &request.url.target;
    match error {
        ProxyError::Upstream(cause) if cause.is_upstreams() => {
            tracing::warn!(?target, %cause, "upstream failed")
        }
        ProxyError::Upstream(cause @ UpstreamError::ConnectionLogin) => {
            tracing::warn!(?target, %cause, "a login is refused")
        }
        ProxyError::Upstream(cause @ (UpstreamError::Forbidden(_) | UpstreamError::Redirects)) => {
            tracing::info!(%cause, "a source is not fetched here")
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{identity, request, settings, store_with_page};
    use super::*;

    /// The HTTP/1.1 head of a hit on a page with these fields.
    fn head_of_hit(stored: &str, asked: &str) -> String {
        let (store, request, mut head) = (store_with_page(stored), request("/", asked), Vec::new());
        let deliverer = Deliverer::new(&settings(), &identity(), None);
        let hit = request.find(&store, |it| {
            Some(deliverer.hit(&request, &it.object, &it.held[0], Body::Whole("page".into())))
        });
        hit.unwrap().write_http1_head(&mut head);
        String::from_utf8(head).unwrap().replace("\r\n", "|")
    }

    #[test]
    fn a_hit_has_the_stored_fields_and_this_nodes_own() {
        assert_eq!(
            head_of_hit("via: 1.1 far\ncache-control: max-age=9\nage: 3", ""),
            "HTTP/1.1 200 OK|cache-control: max-age=9|via: 1.1 far, 1.1 edge|age: 3|cache-status: edge; hit|content-length: 4||"
        );
    }

    #[test]
    fn conditions_and_ranges_change_the_status_and_the_length() {
        let head =
            |asked| head_of_hit("cache-control: max-age=9\netag: \"a\"\ncontent-type: a/b", asked);
        let unchanged = head("if-none-match: \"a\"");
        assert!(
            unchanged.starts_with("HTTP/1.1 304") && !unchanged.contains("content-"),
            "{unchanged}"
        );
        let part = head("range: bytes=1-2");
        assert!(
            part.contains("content-range: bytes 1-2/4|") && part.ends_with("content-length: 2||"),
            "{part}"
        );
        let failed = head("if-match: \"b\"");
        assert!(
            failed.starts_with("HTTP/1.1 412")
                && failed.contains("no-store")
                && failed.ends_with("length: 0||")
        );
    }
}
