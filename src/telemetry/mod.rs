//! Logs and metrics.
//!
//! Each response passes the `layer`, or is reported by the fast path, and its outcome goes to the
//! counters in `requests` and to a line of the `access` log. `state` samples the cache and the
//! cluster for a scrape, `counts` keeps the totals that the status page shows, and `log` sets up
//! where lines go.

mod access;
mod counts;
mod layer;
mod log;
mod register;
mod requests;
mod state;
mod workers;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use prometheus::{Registry, TextEncoder};

pub use counts::{Count, Counts, History};
pub use log::{Level, LogSettings, Logging};

use self::access::AccessLine;
use self::layer::ObserveLayer;
use self::register::register;
use self::requests::{Requests, Served};
use self::state::State;
use crate::cluster::Cluster;
use crate::proxy::{Proxy, ProxyResponse, Shared};
use crate::upstream::Upstream;

/// One node's metrics. Each node has its own registry, since the demo runs three in a process.
pub struct Telemetry {
    registry: Registry,
    requests: Arc<Requests>,
    state: State,
    dropped_lines: prometheus::IntCounter,
    pub connections: prometheus::IntGauge,
    pub refused_connections: prometheus::IntCounter,
}

impl Telemetry {
    pub fn new(registry: Registry) -> prometheus::Result<Arc<Self>> {
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        let connections = prometheus::IntGauge::new(
            "rendition_connections",
            "Open connections on the public listeners.",
        );
        let refused = prometheus::IntCounter::new(
            "rendition_connections_refused_total",
            "Connections refused at `limits.connections`.",
        );
        let dropped = prometheus::IntCounter::new(
            "rendition_access_log_dropped_total",
            "Lines of the access log that were dropped because their reader was too slow.",
        );
        Ok(Arc::new(Self {
            dropped_lines: register(&registry, dropped)?,
            requests: Arc::new(Requests::register(&registry)?),
            state: State::register(&registry)?,
            connections: register(&registry, connections)?,
            refused_connections: register(&registry, refused)?,
            registry,
        }))
    }

    /// Counts and logs a hit that the fast path answers, which does not pass the [`ObserveLayer`].
    pub fn record_fast_hit(
        &self,
        proxy: &Proxy,
        request: &http::request::Parts,
        client: IpAddr,
        response: &ProxyResponse,
        started: Instant,
    ) {
        let took = started.elapsed();
        self.requests.count(response, Served::ByFastPath, took);
        if let Some(line) =
            AccessLine::begin(proxy, client, &request.method, &request.uri, &request.headers)
        {
            line.write(response, took);
        }
    }

    /// The tower layer that counts and logs the responses on one connection.
    pub fn layer(&self, proxy: Arc<ArcSwap<Proxy>>, client: IpAddr) -> ObserveLayer {
        ObserveLayer { requests: self.requests.clone(), proxy, client }
    }

    /// Since the node started.
    pub fn totals(&self, upstream: &Upstream) -> Counts {
        let mut totals = self.requests.totals();
        totals.add(Count::Seconds, self.state.started.elapsed().as_secs_f64());
        let counts = [Count::UpstreamRequests, Count::UpstreamFailures, Count::UpstreamBytes];
        counts
            .into_iter()
            .zip(upstream.traffic())
            .for_each(|(count, amount)| totals.add(count, amount as f64));
        totals
    }

    /// The Prometheus text format.
    pub fn scrape(&self, node: &Shared, cluster: &Cluster) -> prometheus::Result<String> {
        self.requests.flush();
        self.dropped_lines.inc_by(access::dropped().saturating_sub(self.dropped_lines.get()));
        self.state.sample(node, cluster);
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}
