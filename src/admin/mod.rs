//! The admin listener's routes: the status page, metrics, health and purge. None of them is on the public listener.

mod access;
mod explain;
mod page;
mod purge;
mod status;
mod survey;

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use arc_swap::{ArcSwap, ArcSwapOption};
use bytes::Bytes;
use http::{HeaderName, HeaderValue, Method, Response, StatusCode, header, request};
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use crate::cluster::Cluster;
use crate::model::Original;
use crate::model::units::Secret;
use crate::proxy::Proxy;
use crate::telemetry::{History, Telemetry};
use crate::upstream::Body;

pub struct Admin {
    pub proxy: Arc<ArcSwap<Proxy>>,
    pub cluster: Arc<Cluster>,
    pub telemetry: Arc<Telemetry>,
    pub token: ArcSwapOption<Secret>,
    /// Off until the node serves, and again once it is told to stop.
    pub ready: AtomicBool,
    is_on_loopback: bool,
    history: Mutex<History>,
}

impl Admin {
    /// A node with no listener, and so no `address`, still answers the other nodes' pages.
    pub fn start(
        proxy: Arc<ArcSwap<Proxy>>,
        cluster: Arc<Cluster>,
        telemetry: Arc<Telemetry>,
        token: Option<Secret>,
        address: Option<SocketAddr>,
    ) -> Arc<Self> {
        let admin = Arc::new(Self {
            proxy,
            cluster,
            telemetry,
            token: ArcSwapOption::from_pointee(token),
            ready: AtomicBool::new(false),
            is_on_loopback: address.is_some_and(|address| address.ip().to_canonical().is_loopback()),
            history: Mutex::default(),
        });
        let weak = Arc::downgrade(&admin);
        tokio::spawn(keep_history(weak.clone()));
        admin.cluster.answer_surveys(Box::new(move |question| weak.upgrade()?.answer(question)));
        admin
    }

    pub async fn handle(&self, request: request::Parts) -> Response<Body> {
        let is_read = request.method == Method::GET || request.method == Method::HEAD;
        let (path, query) = (request.uri.path(), request.uri.query().unwrap_or_default());
        let refusal = match path {
            "/purge" if request.method == Method::POST => self.refuse(&request.headers),
            "/" | "/status.json" | "/explain.json" if is_read => self.refuse_unless_local(&request.headers),
            _ => None,
        };
        match (path, page::file(path).filter(|_| is_read), refusal) {
            (_, Some(page), Some(refusal)) => page::under(&refusal, page),
            (_, Some(response), None) | (_, None, Some(response)) => response,
            ("/purge", ..) if request.method == Method::POST => self.purge(query).await,
            ("/purge", ..) => wrong_method("POST"),
            _ if !is_read => wrong_method("GET, HEAD"),
            ("/status.json", ..) => self.status(query).await,
            ("/explain.json", ..) => self.explain(query).await,
            ("/metrics", ..) => self.metrics(),
            ("/healthz", ..) => text(StatusCode::OK, "ok"),
            ("/readyz", ..) if self.ready.load(Relaxed) => text(StatusCode::OK, "ready"),
            ("/readyz", ..) => text(StatusCode::SERVICE_UNAVAILABLE, "not ready"),
            _ => text(StatusCode::NOT_FOUND, "there is no such route"),
        }
    }

    fn metrics(&self) -> Response<Body> {
        match self.telemetry.scrape(&self.proxy.load().shared, &self.cluster) {
            Ok(metrics) => typed(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", metrics),
            Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
        }
    }
}

async fn keep_history(admin: Weak<Admin>) {
    loop {
        tokio::time::sleep(History::STEP).await;
        let Some(admin) = admin.upgrade() else { return };
        let totals = admin.telemetry.totals(&admin.proxy.load().upstream);
        admin.history.lock().push(totals);
    }
}

/// A query's names and values. A `+` stays one, since URLs are full of them.
fn parameters(query: &str) -> Result<Vec<(String, String)>, String> {
    let parameter = |pair: &str| {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let value = percent_decode_str(value).decode_utf8().map_err(|_| format!("`{name}` is not UTF-8"))?;
        Ok((name.to_owned(), value.into_owned()))
    };
    query.split('&').filter(|pair| !pair.is_empty()).map(parameter).collect()
}

fn described(original: &Original) -> Value {
    let Original { format, size, bytes, .. } = original;
    json!({ "format": format.name(), "width": size.width, "height": size.height, "bytes": bytes })
}

fn busy() -> Response<Body> {
    text(StatusCode::SERVICE_UNAVAILABLE, "too many are asking at once; try again")
}

fn json_reply(value: &Value) -> Response<Body> {
    typed(StatusCode::OK, "application/json", format!("{value}\n"))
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
        (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    ];
    response.headers_mut().extend(fixed.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
