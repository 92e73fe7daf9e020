//! HTTP and HTTPS toward an origin or a parent: pooled, with a limit on every wait.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use anyhow::Context;
use http::uri::Scheme;
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode, Uri, header, request};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_rustls::{FixedServerNameResolver, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::{self, connect::HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use tokio::sync::Semaphore;

use super::resolver::{PrivateAddress, Resolver};
use super::{Address, Body, UpstreamError, UpstreamSettings, login};
use crate::semantics::fields;
use crate::wire;

/// Under the 5 s after which Apache and Node.js close an idle connection.
const POOL_IDLE: Duration = Duration::from_secs(4);
const MAX_IDLE: usize = 256;
/// HTTP/2 has one connection to a server, on which requests past the server's limit would wait.
/// That is seldom under 100. Further requests go over HTTP/1.1.
const MAX_STREAMS: usize = 64;
const MAX_BUFFER: usize = 256 << 10;

#[derive(Clone)]
pub struct Client {
    /// Speaks HTTP/2 to a TLS server that offers it.
    any: Pool,
    /// For upgrades, and for a `Host` other than the server's name, which HTTP/2 forbids.
    http1: Pool,
    /// Keeps no connection, for requests that log theirs in.
    unpooled: Pool,
    streams: Arc<Semaphore>,
    tls: rustls::ClientConfig,
    settings: UpstreamSettings,
    received: prometheus::IntCounter,
}

type Pool = legacy::Client<HttpsConnector<HttpConnector<Resolver>>, Body>;

/// Sends a 1xx response ahead of the final one.
pub type Interim = Arc<dyn Fn(StatusCode, &HeaderMap) + Send + Sync>;

/// How a visitor's upload is going, so that its delays and failures are not blamed on upstream.
#[derive(Clone, Default)]
pub struct Progress(Arc<Upload>);

#[derive(Default)]
struct Upload {
    moved: AtomicBool,
    awaits_visitor: AtomicBool,
    failed: AtomicBool,
}

impl Progress {
    /// The same body, which now reports here.
    pub fn watch(&self, body: Body) -> Body {
        if http_body::Body::is_end_stream(&body) {
            body
        } else {
            Body::Stream(WatchedUpload(body, self.clone()).boxed_unsync())
        }
    }

    fn excuses_delay(&self) -> bool {
        self.0.moved.swap(false, Relaxed) || self.0.awaits_visitor.load(Relaxed)
    }
}

struct WatchedUpload(Body, Progress);

impl http_body::Body for WatchedUpload {
    type Data = bytes::Bytes;
    type Error = std::io::Error;

    fn poll_frame(
        mut self: std::pin::Pin<&mut Self>,
        context: &mut std::task::Context<'_>,
    ) -> Poll<Option<std::io::Result<http_body::Frame<bytes::Bytes>>>> {
        let polled = std::pin::Pin::new(&mut self.0).poll_frame(context);
        let upload = &self.1.0;
        upload.awaits_visitor.store(polled.is_pending(), Relaxed);
        upload.moved.fetch_or(polled.is_ready(), Relaxed);
        upload.failed.fetch_or(matches!(polled, Poll::Ready(Some(Err(_)))), Relaxed);
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }

    fn size_hint(&self) -> http_body::SizeHint {
        self.0.size_hint()
    }
}

/// Passes on each 1xx response to the request.
pub fn forward_interim(head: &mut request::Parts, interim: Interim) {
    let mut request = Request::new(());
    hyper::ext::on_informational(&mut request, move |response| {
        let mut headers = response.headers().clone();
        fields::remove_hop_by_hop(&mut headers);
        wire::strip(&mut headers);
        interim(response.status(), &headers);
    });
    head.extensions.extend(request.into_parts().0.extensions);
}

impl Client {
    pub fn new(
        settings: &UpstreamSettings,
        received: prometheus::IntCounter,
    ) -> anyhow::Result<Self> {
        let tls = rustls::ClientConfig::builder_with_provider(tls_provider().into())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots(settings.ca.as_deref())?)
            .with_no_client_auth();
        Ok(Self {
            any: pool(settings, &tls, None, Resolver::Any, true, MAX_IDLE),
            http1: pool(settings, &tls, None, Resolver::Any, false, MAX_IDLE),
            unpooled: pool(settings, &tls, None, Resolver::Any, false, 0),
            streams: Arc::new(Semaphore::new(MAX_STREAMS)),
            tls,
            settings: settings.clone(),
            received,
        })
    }

    /// A client with pools of its own, for a server that is reached by address but certified by
    /// `name`.
    pub fn certified_as(&self, name: &str) -> Self {
        self.with_own_pools(ServerName::try_from(name.to_owned()).ok(), Resolver::Any)
    }

    /// A client for servers that visitors name. It connects to a name's private addresses only if
    /// they are among `networks`.
    pub fn for_strangers(&self, networks: Arc<[ipnet::IpNet]>) -> Self {
        self.with_own_pools(None, Resolver::PublicOr(networks))
    }

    fn with_own_pools(&self, name: Option<ServerName<'static>>, resolver: Resolver) -> Self {
        let pool = |http2, idle| {
            pool(&self.settings, &self.tls, name.clone(), resolver.clone(), http2, idle)
        };
        Self {
            any: pool(true, MAX_IDLE),
            http1: pool(false, MAX_IDLE),
            unpooled: pool(false, 0),
            streams: Arc::new(Semaphore::new(MAX_STREAMS)),
            ..self.clone()
        }
    }

    pub fn settings(&self) -> &UpstreamSettings {
        &self.settings
    }

    /// `head.uri` is a path and query, which goes to the server byte for byte. `is_parent` says
    /// that the server is a node, which reads `Host` in any version of HTTP.
    pub async fn send(
        &self,
        server: &Address,
        mut head: request::Parts,
        body: Body,
        is_parent: bool,
    ) -> Result<Response<Body>, UpstreamError> {
        let target =
            [server.base.as_str(), head.uri.path_and_query().map_or("/", |target| target.as_str())]
                .concat();
        head.uri = Uri::builder()
            .scheme(server.scheme.clone())
            .authority(server.authority.clone())
            .path_and_query(target)
            .build()
            .map_err(|_| UpstreamError::Target)?;
        head.version = http::Version::HTTP_11;
        let logs_in = login::needs_own_connection(&head.headers)?;
        if logs_in {
            head.headers.entry(header::CONNECTION).or_insert(HeaderValue::from_static("close"));
        }
        let needs_http1 = logs_in
            || head.headers.contains_key(header::UPGRADE)
            || !is_parent && head.headers.contains_key(header::HOST);
        let stream = (!needs_http1 && server.scheme == Scheme::HTTPS)
            .then(|| self.streams.clone().try_acquire_owned().ok())
            .flatten();
        let pool = match &stream {
            _ if logs_in => &self.unpooled,
            Some(_) => &self.any,
            None => &self.http1,
        };
        // A parent whose own upstream times out still has a stale answer to give.
        let time = self.settings.response_timeout.0.mul_f32(if is_parent { 1.25 } else { 1.0 });

        let again = (head.method.is_idempotent() && http_body::Body::is_end_stream(&body))
            .then(|| head.clone());
        let response = match (attempt(pool, head, body, time).await, again) {
            // The server may have closed a pooled connection just as we used it.
            (Err(UpstreamError::Broken(_)), Some(head)) => {
                attempt(pool, head, Body::empty(), time).await
            }
            (outcome, _) => outcome,
        }?;
        if logs_in {
            login::check_finished(&response)?;
        }
        let is_events = fields::is_type(response.headers(), "text/event-stream");
        let patience =
            if is_events { self.settings.stream_timeout } else { self.settings.idle_timeout };
        let received = self.received.clone();
        let count = move |bytes| {
            let _until_the_body_ends = &stream;
            received.inc_by(bytes as u64);
        };
        Ok(response.map(|body| Body::paced(body, patience.0, count)))
    }
}

async fn attempt(
    pool: &Pool,
    head: request::Parts,
    body: Body,
    time: Duration,
) -> Result<Response<Incoming>, UpstreamError> {
    let progress = head.extensions.get::<Progress>().cloned();
    let mut response = pool.request(Request::from_parts(head, body));
    loop {
        match tokio::time::timeout(time, &mut response).await {
            Ok(Ok(response)) => return Ok(response),
            Ok(Err(_)) if progress.as_ref().is_some_and(|it| it.0.failed.load(Relaxed)) => {
                return Err(UpstreamError::Upload);
            }
            Ok(Err(error)) => return Err(classify(&error)),
            Err(_) if progress.as_ref().is_some_and(Progress::excuses_delay) => {}
            Err(_) => return Err(UpstreamError::TimedOut),
        }
    }
}

/// The cryptography behind every TLS connection, in either direction.
#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but is small and needs only a C compiler"
)]
pub fn tls_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn classify(error: &legacy::Error) -> UpstreamError {
    let causes =
        std::iter::successors(Some(error as &(dyn std::error::Error + 'static)), |&error| {
            error.source()
        });
    let last = causes.last();
    let cause = last.map_or_else(String::new, ToString::to_string);
    if last.is_some_and(|last| last.is::<PrivateAddress>()) {
        UpstreamError::Forbidden(cause)
    } else if error.is_connect() {
        UpstreamError::Unreachable(cause)
    } else {
        UpstreamError::Broken(cause)
    }
}

fn pool(
    settings: &UpstreamSettings,
    tls: &rustls::ClientConfig,
    name: Option<ServerName<'static>>,
    resolver: Resolver,
    http2: bool,
    idle: usize,
) -> Pool {
    let mut tcp = HttpConnector::new_with_resolver(resolver);
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(settings.connect_timeout.0));
    tcp.set_keepalive(Some(Duration::from_secs(60)));
    let mut connector = HttpsConnectorBuilder::new().with_tls_config(tls.clone()).https_or_http();
    if let Some(name) = name {
        connector = connector.with_server_name_resolver(FixedServerNameResolver::new(name));
    }
    let connector = connector.enable_http1();
    legacy::Client::builder(TokioExecutor::new())
        .timer(TokioTimer::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(POOL_IDLE)
        .pool_max_idle_per_host(idle)
        .http1_max_buf_size(MAX_BUFFER)
        .http1_max_headers(256)
        .http2_max_header_list_size(MAX_BUFFER as u32)
        // Streams share the connection's window, so it must outlast many that a slow visitor
        // stalls.
        .http2_initial_stream_window_size(512 << 10)
        .http2_initial_connection_window_size(256 << 20)
        .http2_keep_alive_interval(settings.idle_timeout.0)
        .build(if http2 {
            connector.enable_http2().wrap_connector(tcp)
        } else {
            connector.wrap_connector(tcp)
        })
}

/// The system's roots, or Mozilla's where it has none, and those in `ca`.
fn roots(ca: Option<&Path>) -> anyhow::Result<rustls::RootCertStore> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    if let Some(ca) = ca {
        let certificates =
            CertificateDer::pem_file_iter(ca).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let (added, _) = roots.add_parsable_certificates(
            certificates.with_context(|| format!("cannot read `upstream.ca` {}", ca.display()))?,
        );
        anyhow::ensure!(added > 0, "`upstream.ca` {} holds no PEM certificate", ca.display());
    }
    Ok(roots)
}
