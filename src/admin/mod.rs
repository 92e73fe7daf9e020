//! The admin listener's routes: metrics, health and purge. None of them is on the public listener.

mod purge;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arc_swap::{ArcSwap, ArcSwapOption};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode, header, request};
use ring::digest::{SHA256, digest};

use crate::cluster::Cluster;
use crate::model::units::Secret;
use crate::proxy::Proxy;
use crate::telemetry::Telemetry;
use crate::upstream::Body;

pub struct Admin {
    pub proxy: Arc<ArcSwap<Proxy>>,
    pub cluster: Arc<Cluster>,
    pub telemetry: Arc<Telemetry>,
    pub token: ArcSwapOption<Secret>,
    /// Off until the node serves, and again once it is told to stop.
    pub ready: AtomicBool,
}

impl Admin {
    pub async fn handle(&self, request: request::Parts) -> Response<Body> {
        let is_read = request.method == Method::GET || request.method == Method::HEAD;
        match (request.uri.path(), is_read) {
            ("/", true) => {
                text(StatusCode::OK, "Rendition's admin listener: GET /metrics, /healthz and /readyz; POST /purge")
            }
            ("/metrics", true) => self.metrics(),
            ("/healthz", true) => text(StatusCode::OK, "ok"),
            ("/readyz", true) if self.ready.load(Relaxed) => text(StatusCode::OK, "ready"),
            ("/readyz", true) => text(StatusCode::SERVICE_UNAVAILABLE, "not ready"),
            ("/purge", _) if request.method == Method::POST => match self.refuse(&request.headers) {
                Some(refusal) => refusal,
                None => self.purge(request.uri.query().unwrap_or_default()).await,
            },
            ("/purge", _) => wrong_method("POST"),
            ("/" | "/metrics" | "/healthz" | "/readyz", false) => wrong_method("GET, HEAD"),
            _ => text(StatusCode::NOT_FOUND, "there is no such route"),
        }
    }

    fn metrics(&self) -> Response<Body> {
        match self.telemetry.scrape(&self.proxy.load().shared, &self.cluster) {
            Ok(metrics) => typed(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", metrics),
            Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
        }
    }

    /// The refusal for a request that lacks the token.
    fn refuse(&self, headers: &HeaderMap) -> Option<Response<Body>> {
        let Some(token) = self.token.load_full() else {
            return Some(text(StatusCode::FORBIDDEN, "this needs a token, and `admin.token` is not set"));
        };
        let given = headers.get(header::AUTHORIZATION).and_then(|value| value.as_bytes().split_at_checked(7));
        let given =
            given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer ")).map(|(_, given)| given.trim_ascii());
        // Comparing digests takes a time that says nothing of the token.
        if given.is_some_and(|given| {
            digest(&SHA256, given).as_ref() == digest(&SHA256, token.reveal().trim().as_bytes()).as_ref()
        }) {
            return None;
        }
        let mut refusal = text(StatusCode::UNAUTHORIZED, "send `Authorization: Bearer` and the value of `admin.token`");
        refusal.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        Some(refusal)
    }
}

fn wrong_method(allowed: &'static str) -> Response<Body> {
    let mut response = text(StatusCode::METHOD_NOT_ALLOWED, &format!("use {allowed}"));
    response.headers_mut().insert(header::ALLOW, HeaderValue::from_static(allowed));
    response
}

fn text(status: StatusCode, line: &str) -> Response<Body> {
    typed(status, "text/plain; charset=utf-8", format!("{line}\n"))
}

fn typed(status: StatusCode, media_type: &'static str, body: impl Into<Bytes>) -> Response<Body> {
    let mut response = Response::new(Body::Whole(body.into()));
    *response.status_mut() = status;
    let fixed = [
        (header::CONTENT_TYPE, media_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    response.headers_mut().extend(fixed.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
