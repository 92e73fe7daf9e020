//! The pass step, for requests that the cache has no part in: writes, uploads and WebSockets.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method, Request, StatusCode, Uri, header};
use http_body::Body as _;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::Notify;

use super::error::ProxyError;
use super::forward::{Forwarded, Forwarder};
use super::outcome::{Outcome, UpstreamResult, Verdict};
use super::reply::{Reply, StreamHead, Streamed};
use super::request::RequestContext;
use super::settings::ProxySettings;
use super::typed_url::normal_host;
use crate::model::Wanted;
use crate::semantics::{Unstorable, fields};
use crate::store::Store;
use crate::upstream::{Body, Progress, UpstreamError};
use crate::wire::VersionMeta;

pub struct Passer {
    settings: Arc<ProxySettings>,
    forwarder: Forwarder,
    store: Arc<Store>,
}

/// Whether a request must pass. A GET for a picture never does, whatever comes with it, since
/// passing would get it the original past any restriction.
pub fn is_needed(request: &RequestContext, body: &Body) -> bool {
    let is_bare = body.is_end_stream() && !is_websocket(&request.headers);
    !(matches!(request.method, Method::GET | Method::HEAD)
        && (is_bare || request.picture.is_expected || request.picture.dialect.is_some()))
}

impl Passer {
    pub fn new(settings: &Arc<ProxySettings>, forwarder: &Forwarder, store: &Arc<Store>) -> Self {
        Self { settings: settings.clone(), forwarder: forwarder.clone(), store: store.clone() }
    }

    pub async fn pass(
        &self,
        request: &RequestContext,
        body: Body,
        upgrade: Option<OnUpgrade>,
    ) -> Result<(Reply, Outcome), ProxyError> {
        let mut headers = self.forwarder.headers(request, false);
        let upgrade = upgrade.filter(|_| is_websocket(&request.headers));
        if upgrade.is_some() {
            headers.insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
            headers.insert(header::UPGRADE, HeaderValue::from_static("websocket"));
        }
        if !body.is_end_stream() && !headers.contains_key(header::CONTENT_LENGTH) {
            headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        let progress = Progress::default();
        let mut outbound = Request::new(progress.watch(body));
        (*outbound.method_mut(), *outbound.headers_mut()) = (request.method.clone(), headers);
        outbound.extensions_mut().insert(progress);
        let Forwarded { mut response, meta, by_host, varies_by_host, .. } =
            self.forwarder.send(request, outbound, Wanted::ORIGINAL, None).await?;

        let status = response.status();
        if status == StatusCode::SWITCHING_PROTOCOLS {
            let visitor = upgrade
                .ok_or_else(|| UpstreamError::Broken("it switched protocols unasked".to_owned()))?;
            tokio::spawn(tunnel(
                visitor,
                hyper::upgrade::on(&mut response),
                self.forwarder.upstream.stream_timeout(),
            ));
            response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
        } else if !request.method.is_safe() && (status.is_success() || status.is_redirection()) {
            for target in changed_targets(request, response.headers()) {
                let host = &request.url.host;
                self.store.invalidate(host, &self.settings.object_target(host, &target)).await;
            }
        }

        let (mut head, body) = response.into_parts();
        let upstream = UpstreamResult::new(status, &head.headers, Some(Unstorable::Method));
        head.headers.remove(fields::CACHE_STATUS);
        let outcome = Outcome {
            forwarded: Some("method"),
            upstream: Some(upstream.clone()),
            ..Outcome::of(Verdict::Pass)
        };
        let meta = VersionMeta {
            role: meta.unwrap_or(VersionMeta::PLAIN).role,
            by_host,
            varies_by_host,
            ..VersionMeta::PLAIN
        };
        let head = StreamHead { headers: head.headers, meta, untransformed: None, upstream };
        Ok((Reply::Passed(Box::new(Streamed { head, body, advice: None })), outcome))
    }
}

fn is_websocket(headers: &HeaderMap) -> bool {
    fields::has_token(headers, header::UPGRADE, "websocket")
        && fields::has_token(headers, header::CONNECTION, "upgrade")
}

/// What a successful write invalidates (RFC 9111 section 4.4): its own URL, and those on its host
/// that the answer names.
fn changed_targets(request: &RequestContext, response: &HeaderMap) -> Vec<String> {
    let url = &request.url;
    let is_on_host = |uri: &Uri| {
        uri.authority().is_none_or(|host| normal_host(host.as_str(), url.secure) == url.host)
    };
    [header::LOCATION, header::CONTENT_LOCATION]
        .into_iter()
        .filter_map(|name| Uri::try_from(response.get(name)?.as_bytes()).ok())
        .filter(is_on_host)
        .filter_map(|uri| Some(uri.path_and_query()?.to_string()))
        .chain([url.target.clone()])
        .collect()
}

/// Copies both ways until both ends have closed, or nothing has moved for `patience`.
async fn tunnel(visitor: OnUpgrade, origin: OnUpgrade, patience: Duration) {
    let Ok((visitor, origin)) = tokio::try_join!(visitor, origin) else { return };
    let (from_visitor, to_visitor) = tokio::io::split(TokioIo::new(visitor));
    let (from_origin, to_origin) = tokio::io::split(TokioIo::new(origin));
    let moved = Notify::new();
    tokio::select! {
        _ = async { tokio::try_join!(copy(from_visitor, to_origin, &moved), copy(from_origin, to_visitor, &moved)) } => {}
        () = async { while tokio::time::timeout(patience, moved.notified()).await.is_ok() {} } => {}
    }
}

async fn copy(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    moved: &Notify,
) -> std::io::Result<()> {
    let mut buffer = vec![0; 16 << 10];
    while let read @ 1.. = from.read(&mut buffer).await? {
        to.write_all(&buffer[..read]).await?;
        to.flush().await?;
        moved.notify_one();
    }
    to.shutdown().await
}

#[cfg(test)]
mod tests {
    use super::super::testing::request;
    use super::*;

    #[test]
    fn a_write_invalidates_only_urls_on_its_own_host() {
        let response = fields::parse(
            "location: http://A.test:80/new?x\ncontent-location: http://b.test/other",
        );
        assert_eq!(
            changed_targets(&request("/form", "host: a.test"), &response),
            ["/new?x", "/form"]
        );
    }

    #[test]
    fn a_body_makes_a_get_pass_unless_it_is_for_a_picture() {
        let passes = |target| is_needed(&request(target, ""), &Body::Whole("body".into()));
        assert!(passes("/search") && !passes("/a.jpg"));
    }
}
