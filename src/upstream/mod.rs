//! Where misses go: to origins, or to a tier of parents.
//!
//! [`Upstream::send`] takes an `outbound` request to one of the `parents`, or lets `origin` route
//! it to a `folder`, to `s3`, or to an `http_origin`. The last has the most to do: `rewrite` makes
//! its URLs lead back through us, `accel` removes what it meant for nginx, and `protected` finds
//! the files that are not for everyone. All HTTP goes through `client`, where `login` keeps a
//! logged-in connection out of the pool. `body`, `file_range` and `coding` are what any answer is
//! made of.
//!
//! A `source` that a dialect's URL names goes to the parents too, and is fetched by the highest node
//! that allows it.

mod accel;
mod body;
mod bucket;
mod client;
pub mod coding;
mod error;
mod file_range;
mod folder;
mod http_origin;
mod login;
mod origin;
mod outbound;
mod parents;
mod protected;
mod resolver;
pub mod rewrite;
mod s3;
mod settings;
mod source;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use http::{StatusCode, header};
use prometheus::{IntCounter, IntCounterVec, Opts, Registry};

pub use body::Body;
pub use client::{Client, Interim, Progress, tls_provider};
pub use error::UpstreamError;
pub use file_range::{FileRange, FileStamp, OpenFile, read_cached};
pub use outbound::{Outbound, UpstreamReply};
pub use parents::{Parent, Parents, READY_PATH, state_name};
pub use settings::{Address, Location, OriginSettings, ParentAddress, Route, UpstreamSettings};
pub use source::{MAX_REDIRECTS, SOURCE_FETCH, SourceSettings};

use self::origin::Origins;
use self::source::Sources;
use crate::model::UrlHash;
use crate::semantics::{fields, is_passing};
use crate::url::SourceUrl;
use crate::wire::{self, ClusterKey, FormatVersion, ParentHeaders, Role};

/// Parents that one request may try.
const MAX_TRIES: usize = 3;

pub struct Upstream {
    parents: Option<Arc<Parents>>,
    /// The top node's, or a child's fallback.
    origins: Option<Origins>,
    sources: Sources,
    key: Option<ClusterKey>,
    metrics: Metrics,
    stream_timeout: Duration,
}

/// The settings, gathered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Destinations {
    pub parents: Vec<ParentAddress>,
    pub routes: Vec<Route>,
    /// `origin`, or `fallback` on a node with parents.
    pub origin: Option<OriginSettings>,
    pub sources: SourceSettings,
    pub settings: UpstreamSettings,
}

#[derive(Clone)]
pub struct Metrics {
    pub received: IntCounter,
    answered: IntCounter,
    failed: IntCounter,
}

impl Metrics {
    pub fn register(registry: &Registry) -> prometheus::Result<Self> {
        let received = IntCounter::new(
            "rendition_upstream_bytes_total",
            "Body bytes received from the origin or from parents.",
        )?;
        let requests = IntCounterVec::new(
            Opts::new(
                "rendition_upstream_requests_total",
                "Requests sent upstream, by whether they were answered.",
            ),
            &["outcome"],
        )?;
        registry.register(Box::new(received.clone()))?;
        registry.register(Box::new(requests.clone()))?;
        Ok(Self {
            received,
            answered: requests.with_label_values(&["answered"]),
            failed: requests.with_label_values(&["failed"]),
        })
    }
}

impl Upstream {
    pub async fn start(
        destinations: &Destinations,
        key: Option<ClusterKey>,
        metrics: Metrics,
    ) -> anyhow::Result<Self> {
        let Destinations { parents, routes, origin, sources, settings } = destinations;
        let client = Client::new(settings, metrics.received.clone())?;
        let each_origin: Vec<_> = routes.iter().map(|route| &route.origin).chain(origin).collect();
        let sources = Sources::new(sources, &each_origin, &client)?;
        let has_origins = origin.is_some() || !routes.is_empty();
        let origins = has_origins
            .then(|| Origins::new(routes, origin.as_ref(), &client, &metrics.received))
            .transpose()?;
        let parents = if parents.is_empty() {
            None
        } else {
            Some(Parents::start(parents, &client, has_origins).await)
        };
        Ok(Self {
            parents,
            origins,
            sources,
            key,
            metrics,
            stream_timeout: settings.stream_timeout.0,
        })
    }

    pub fn parents(&self) -> Option<&Arc<Parents>> {
        self.parents.as_ref()
    }

    pub fn key(&self) -> Option<&ClusterKey> {
        self.key.as_ref()
    }

    /// Requests answered, requests failed and body bytes received, since the node started.
    pub fn traffic(&self) -> [u64; 3] {
        [&self.metrics.answered, &self.metrics.failed, &self.metrics.received].map(IntCounter::get)
    }

    pub fn stream_timeout(&self) -> Duration {
        self.stream_timeout
    }

    /// Whether this node's own origins answer by host.
    pub fn depends_on_host(&self) -> bool {
        self.origins.as_ref().is_some_and(Origins::depend_on_host)
    }

    pub async fn send(&self, outbound: Outbound<'_>) -> Result<UpstreamReply, UpstreamError> {
        let target = outbound.head.uri.path_and_query().map_or("", |target| target.as_str());
        let sent = match (SourceUrl::of_object(target), &self.parents) {
            (Some(url), _) => Box::pin(self.to_source(url, outbound)).await,
            (None, Some(parents)) => self.to_parents(parents, outbound).await,
            (None, None) => self.to_origin(outbound).await,
        };
        match &sent {
            Ok(_) => self.metrics.answered.inc(),
            Err(error) if error.is_upstreams() => self.metrics.failed.inc(),
            Err(_) => {}
        }
        let mut reply = sent?;
        let upgrade = reply
            .response
            .headers()
            .get(header::UPGRADE)
            .cloned()
            .filter(|_| reply.response.status() == StatusCode::SWITCHING_PROTOCOLS);
        let headers = reply.response.headers_mut();
        if headers.contains_key(header::TRANSFER_ENCODING) {
            headers.remove(header::CONTENT_LENGTH);
        }
        fields::remove_hop_by_hop(headers);
        headers.extend(upgrade.map(|protocol| (header::UPGRADE, protocol)));
        fields::add_date(headers, SystemTime::now().into());
        Ok(reply)
    }

    /// A node fetches a source only by its own list, and only if no node above it will. So the
    /// parents may be of an older release, or have no list.
    async fn to_source(
        &self,
        url: SourceUrl,
        mut outbound: Outbound<'_>,
    ) -> Result<UpstreamReply, UpstreamError> {
        let asked = outbound.head.headers.clone();
        let may_fetch = outbound.may_reach_origin;
        if let Some(parents) = &self.parents {
            wire::source::wrap_request(&mut outbound.head.headers);
            outbound.may_reach_origin = false;
            match self.to_parents(parents, outbound).await {
                Ok(reply) if !declines_source(&reply) => return Ok(reply),
                Ok(reply) if !may_fetch && is_failure(&reply) => return Ok(reply),
                Err(UpstreamError::TimedOut) => return Err(UpstreamError::TimedOut),
                Err(error) if !self.sources.allows(&url) => return Err(error),
                _ => {}
            }
        }
        if !may_fetch {
            return Err(UpstreamError::Unreachable("no parent has the source".to_owned()));
        }
        Ok(UpstreamReply {
            response: self.sources.fetch(url, &asked).await?,
            meta: None,
            advice: None,
            by_host: self.parents.is_none().then(|| self.depends_on_host()),
            varies_by_host: false,
            is_from_current_node: false,
        })
    }

    async fn to_origin(&self, mut outbound: Outbound<'_>) -> Result<UpstreamReply, UpstreamError> {
        wire::strip(&mut outbound.head.headers);
        let origins = self
            .origins
            .as_ref()
            .filter(|_| outbound.may_reach_origin)
            .ok_or_else(|| UpstreamError::Unreachable("no parent is known".to_owned()))?;
        let (response, varies_by_host) = origins.send(outbound).await?;
        Ok(UpstreamReply {
            response,
            varies_by_host,
            meta: None,
            advice: None,
            by_host: self.parents.is_none().then(|| origins.depend_on_host()),
            is_from_current_node: false,
        })
    }

    /// Tries the object's parent, then the next, then the fallback. Only a request that is safe to
    /// repeat is tried twice; any other goes once, to a parent that is up.
    async fn to_parents(
        &self,
        parents: &Parents,
        mut outbound: Outbound<'_>,
    ) -> Result<UpstreamReply, UpstreamError> {
        let target = outbound.head.uri.path_and_query().map_or("/", |target| target.as_str());
        let mut ranked = parents.ranked(UrlHash::of(target));
        ranked.retain(|parent| parent.is_up() || self.origins.is_none());
        ranked.truncate(MAX_TRIES);
        let mut head = outbound.head.clone();
        if !outbound.host.is_empty() {
            head.headers.insert(header::HOST, fields::text(outbound.host.to_owned()));
        }
        if let Some(interim) = outbound.interim.clone() {
            client::forward_interim(&mut head, interim);
        }
        let is_bodiless = http_body::Body::is_end_stream(&outbound.body);

        for (place, parent) in ranked.iter().enumerate() {
            let has_next = place + 1 < ranked.len() || self.origins.is_some();
            let can_repeat = has_next && is_bodiless && head.method.is_idempotent();
            let gives_up = can_repeat && parent.is_up();
            let (mut head, capabilities, key) =
                (head.clone(), *parent.capabilities.lock(), self.key.as_ref());
            let proof = wire::write_request(
                &mut head.headers,
                target,
                &outbound.request,
                outbound.ask,
                key,
                capabilities,
            );
            let sent = tokio::select! {
                biased;
                sent = parent.send(head, std::mem::replace(&mut outbound.body, Body::empty())) => sent,
                () = parent.down(), if gives_up => Err(UpstreamError::Broken("the parent failed its health check".to_owned())),
            };
            match sent {
                Ok(mut response) => {
                    if ranked.len() == 1 && self.origins.is_none() {
                        parent.set_up(Ok(()));
                    }
                    let ParentHeaders { meta, advice, capabilities } =
                        wire::take_meta(response.headers_mut(), proof.as_ref().zip(key));
                    // Every answer tells anew, so a parent that is rolled back is followed at once.
                    if let Some(capabilities) = capabilities {
                        *parent.capabilities.lock() = capabilities;
                    }
                    // With no metadata it is some other proxy, which may well route by host, or
                    // just a refusal.
                    let by_host = match meta {
                        Some(meta) => {
                            matches!(meta.role, Role::Answer | Role::Source).then_some(meta.by_host)
                        }
                        None => (!is_passing(response.status())).then_some(true),
                    };
                    let varies_by_host = meta.is_some_and(|meta| meta.varies_by_host);
                    let is_from_current_node = capabilities
                        .is_some_and(|it| it.shared_version() == FormatVersion::CURRENT);
                    return Ok(UpstreamReply {
                        response,
                        meta,
                        advice,
                        by_host,
                        varies_by_host,
                        is_from_current_node,
                    });
                }
                Err(UpstreamError::Unreachable(_)) if has_next && is_bodiless => {}
                Err(UpstreamError::Broken(_)) if can_repeat => {}
                Err(error) => return Err(error),
            }
        }
        self.to_origin(outbound).await
    }
}

fn is_failure(reply: &UpstreamReply) -> bool {
    reply.meta.is_some_and(|meta| meta.role == Role::Failure)
}

/// Whether a parent's answer shows that it may not fetch a source, or does not know what one is.
fn declines_source(reply: &UpstreamReply) -> bool {
    let mut members = fields::list(reply.response.headers(), fields::CACHE_STATUS);
    let is_refusal = reply.response.status() == StatusCode::FORBIDDEN
        || members.any(|member| member.ends_with(b"detail=not-cached"));
    if is_failure(reply) { is_refusal } else { !reply.is_from_current_node }
}
