//! Metrics that are read off the node at each scrape.

use std::time::Instant;

use parking_lot::Mutex;
use prometheus::{Counter, GaugeVec, IntCounter, IntCounterVec, Opts, Registry};

use super::register::register;
use super::workers::WorkerMetrics;
use crate::cluster::{Census, Cluster};
use crate::placement::PlacementStatus;
use crate::proxy::Shared;
use crate::store::Usage;

struct Sample {
    usage: Usage,
    status: PlacementStatus,
    census: Census,
    queued: usize,
    buffered: u64,
    uptime: f64,
}

/// A gauge's name, help and label names, then each series' label values and how to read it.
type Family = (
    &'static str,
    &'static str,
    &'static [&'static str],
    &'static [(&'static [&'static str], fn(&Sample) -> f64)],
);

#[rustfmt::skip]
const GAUGES: &[Family] = &[
    ("rendition_cache_bytes", "Bytes stored.", &["tier"],
        &[(&["memory"], |s| s.usage.memory as f64), (&["disk"], |s| s.usage.disk as f64)]),
    ("rendition_cache_capacity_bytes", "Bytes that may be stored.", &["tier"],
        &[(&["memory"], |s| s.usage.memory_capacity as f64), (&["disk"], |s| s.usage.disk_capacity as f64)]),
    ("rendition_cache_versions", "Versions stored.", &[],
        &[(&[], |s| s.usage.versions as f64)]),
    ("rendition_disk_degraded", "1 while the disk cache cannot be written.", &[],
        &[(&[], |s| f64::from(s.usage.disk_degraded))]),
    ("rendition_buffered_bytes", "Bodies in flight: read, but neither stored nor sent yet.", &[],
        &[(&[], |s| s.buffered as f64)]),
    ("rendition_transcode_queue", "Transcodes that wait for a worker.", &[],
        &[(&[], |s| s.queued as f64)]),
    ("rendition_plan_age_seconds", "Time since the node last made or received a plan, or else since it started.", &[],
        &[(&[], |s| s.status.plan_age.map_or(s.uptime, |age| age.as_secs_f64()))]),
    ("rendition_plan_cost_seconds", "Mean wait of a request here, as the cost model predicts it and as measured.", &["kind"],
        &[(&["predicted"], |s| s.status.predicted_cost / 1e3), (&["achieved"], |s| s.status.achieved_cost / 1e3)]),
    ("rendition_cache_price", "The worth at which the node evicts: seconds of waiting saved each second by one megabyte.", &[],
        &[(&[], |s| s.status.price * 1e3)]),
    ("rendition_tracked_objects", "Objects whose demand is tracked, cached or not.", &[],
        &[(&[], |s| s.status.tracked as f64)]),
    ("rendition_link_rtt_seconds", "Round trip to upstream, as set or measured.", &[],
        &[(&[], |s| s.status.rtt.as_secs_f64())]),
    ("rendition_link_bytes_per_second", "Bandwidth from upstream, as set or measured.", &[],
        &[(&[], |s| s.status.bandwidth)]),
    ("rendition_peers", "Parents and children, by whether they share a stream with this node.", &["role", "state"], &[
        (&["parent", "connected"], |s| s.census.parents_connected as f64),
        (&["parent", "absent"], |s| s.census.parents_absent as f64),
        (&["child", "connected"], |s| s.census.children_connected as f64),
        (&["child", "absent"], |s| s.census.children_absent as f64),
    ]),
];

pub struct State {
    gauges: Vec<GaugeVec>,
    /// Evictions, disk errors, and copies made, used and wasted. The store counts them, and a
    /// scrape brings these level with it.
    totals: Mutex<[IntCounter; 5]>,
    saved_seconds: Counter,
    workers: WorkerMetrics,
    pub started: Instant,
}

impl State {
    pub fn register(registry: &Registry) -> prometheus::Result<Self> {
        let build = Opts::new("rendition_build_info", "Always 1; the label has the release.");
        register(registry, GaugeVec::new(build, &["version"]))?
            .with_label_values(&[env!("CARGO_PKG_VERSION")])
            .set(1.0);
        let gauges = GAUGES.iter().map(|(name, help, labels, _)| {
            register(registry, GaugeVec::new(Opts::new(*name, *help), labels))
        });
        let copies = Opts::new(
            "rendition_planned_copies_total",
            "Versions stored ahead of demand, and what became of them.",
        );
        let copies = register(registry, IntCounterVec::new(copies, &["outcome"]))?;
        let saved = Counter::new(
            "rendition_planned_saved_seconds_total",
            "Waiting that versions stored ahead of demand have saved, by the cost model.",
        );
        let totals = [
            register(
                registry,
                IntCounter::new(
                    "rendition_cache_evictions_total",
                    "Versions given up for others of more worth.",
                ),
            )?,
            register(
                registry,
                IntCounter::new(
                    "rendition_disk_errors_total",
                    "Cache files that were damaged, or could not be read, written or deleted.",
                ),
            )?,
            copies.with_label_values(&["made"]),
            copies.with_label_values(&["used"]),
            copies.with_label_values(&["wasted"]),
        ];
        Ok(Self {
            gauges: gauges.collect::<Result<_, _>>()?,
            totals: Mutex::new(totals),
            saved_seconds: register(registry, saved)?,
            workers: WorkerMetrics::register(registry)?,
            started: Instant::now(),
        })
    }

    pub fn sample(&self, node: &Shared, cluster: &Cluster) {
        let totals = self.totals.lock();
        self.workers.sample(&node.transcoder.workers());
        let sample = Sample {
            usage: node.store.usage(),
            status: node.store.placer.inspect(|placer| placer.status()),
            census: cluster.census(),
            queued: node.transcoder.queued(),
            buffered: node.store.buffers.used(),
            uptime: self.started.elapsed().as_secs_f64(),
        };
        for (gauge, (.., series)) in self.gauges.iter().zip(GAUGES) {
            series
                .iter()
                .for_each(|(labels, read)| gauge.with_label_values(labels).set(read(&sample)));
        }
        let (usage, copies) = (&sample.usage, sample.status.copies);
        self.saved_seconds.inc_by((copies.saved_ms / 1e3 - self.saved_seconds.get()).max(0.0));
        for (counter, total) in totals.iter().zip([
            usage.evictions,
            usage.disk_errors,
            copies.made,
            copies.used,
            copies.wasted,
        ]) {
            counter.inc_by(total.saturating_sub(counter.get()));
        }
    }
}
