//! The periodic task, which gives the pure `placement` module its clock and carries out its plans.
//!
//! [`Planner::run`] runs its loops side by side. One solves and reports every interval, one passes
//! hits to the placer, and one saves demand. The others use idle time: to make the plan's moves and
//! speculative copies, and to encode popular versions tightly. Work that grows with the number of
//! objects runs on a blocking thread, so that it never holds up a thread that serves. `metrics`
//! counts it all.

mod metrics;

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use arc_swap::ArcSwap;
use foldhash::HashSet;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use prometheus::Registry;
use tokio::time::{MissedTickBehavior, interval_at};

use self::metrics::PlannerMetrics;
use crate::cluster::Cluster;
use crate::placement::Move;
use crate::proxy::Proxy;
use crate::semantics::Moment;
use crate::store::{Store, allocator};
use crate::wire::SavedDemand;

/// How often hits reach the placer when no miss takes them there, and how often spare time is
/// looked for.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
const SAVE_INTERVAL: Duration = Duration::from_secs(30);
/// The name of the file in the disk cache that holds saved demand.
/// How many attempts at refinement are remembered, before the list starts again.
const MAX_TRIED: usize = 16_384;

pub struct Planner {
    proxy: Arc<ArcSwap<Proxy>>,
    cluster: Arc<Cluster>,
    store: Arc<Store>,
    interval: Duration,
    metrics: PlannerMetrics,
}

impl Planner {
    pub fn new(
        proxy: Arc<ArcSwap<Proxy>>,
        cluster: Arc<Cluster>,
        interval: Duration,
        registry: &Registry,
    ) -> prometheus::Result<Self> {
        let store = proxy.load().shared.store.clone();
        Ok(Self { proxy, cluster, store, interval, metrics: PlannerMetrics::register(registry)? })
    }

    /// Starts from the demand that the node saw before its last stop, and runs until it is dropped.
    pub async fn run(&self) {
        let store = self.store.clone();
        let loading = tokio::task::spawn_blocking(move || {
            if let Some(SavedDemand { at, state }) = store.read_state() {
                store.placer.load(&state, Moment::from(SystemTime::now()).since(at));
            }
        });
        loading.await.ok();
        tokio::join!(
            every(self.interval, || self.plan()),
            every(POLL_INTERVAL, || async { self.store.catch_up() }),
            every(SAVE_INTERVAL, || self.save()),
            self.make_moves(),
            self.make_copies(),
            self.refine(),
        );
    }

    /// Keeps demand on disk, as much of it as there is room for.
    pub async fn save(&self) {
        let store = self.store.clone();
        let saving = move || {
            let mut saved =
                SavedDemand { at: SystemTime::now().into(), state: store.placer.save() };
            while !store.write_state(&saved) && saved.state.halve() {}
            drop(saved);
            allocator::release_all();
        };
        if self.store.state_room() > 0 {
            tokio::task::spawn_blocking(saving).await.ok();
        }
    }

    /// A node that no parent plans for solves for itself and its children. Every node then reports.
    async fn plan(&self) {
        let (store, cluster, started) = (self.store.clone(), self.cluster.clone(), Instant::now());
        let solving = tokio::task::spawn_blocking(move || {
            let solved = store.placer.snapshot()?.solve();
            let took = started.elapsed();
            cluster.adopt(solved.plan);
            Some((took, solved.bounded))
        });
        match solving.await {
            Ok(Some((took, bounded))) => self.metrics.solved(took, bounded),
            Ok(None) => {}
            Err(error) => tracing::error!(%error, "the solver failed; keeping what is held"),
        }
        let cluster = self.cluster.clone();
        tokio::task::spawn_blocking(move || cluster.report()).await.ok();
    }

    /// Makes the plan's moves one at a time, while no visitor is waiting for a transcoder.
    async fn make_moves(&self) {
        loop {
            let proxy = self.proxy.load_full();
            // A plan that arrives ends the wait at once. The proxy is let go meanwhile, so that a
            // reload can free it.
            let Some(step) = proxy
                .shared
                .transcoder
                .backlog()
                .is_zero()
                .then(|| self.store.next_move())
                .flatten()
            else {
                drop(proxy);
                tokio::time::timeout(POLL_INTERVAL, self.cluster.planned.notified()).await.ok();
                continue;
            };
            let fetched = proxy.background.carry_out(&step).await;
            tracing::debug!(?step, done = fetched.is_some(), "planned move");
            self.metrics.moved(&step, fetched.is_some());
            self.metrics
                .bytes
                .inc_by(fetched.filter(|_| proxy.upstream.parents().is_some()).unwrap_or(0));
            tokio::task::yield_now().await;
        }
    }

    /// Makes speculative copies, as many at once as the placer allows, while no visitor is waiting
    /// for a transcoder.
    async fn make_copies(&self) {
        let mut under_way = FuturesUnordered::new();
        loop {
            let is_idle = || self.proxy.load().shared.transcoder.backlog().is_zero();
            while let Some(step) = is_idle().then(|| self.store.placer.next_copy()).flatten() {
                under_way.push(self.make_copy(step));
            }
            tokio::select! {
                Some(()) = under_way.next() => tokio::task::yield_now().await,
                () = tokio::time::sleep(POLL_INTERVAL.min(self.interval / 8)) => {}
            }
        }
    }

    async fn make_copy(&self, step: Move) {
        let fetched = self.proxy.load_full().background.copy(&step).await;
        self.store.placer.end_copy(&step);
        tracing::debug!(?step, done = fetched.is_some(), "speculative copy");
        self.metrics.bytes.inc_by(fetched.unwrap_or(0));
    }

    /// While no visitor needs a worker, makes the versions for which quick answers stood in, and
    /// then encodes popular versions again, tightly (`images.refine`).
    async fn refine(&self) {
        let mut tried = HashSet::default();
        loop {
            let proxy = self.proxy.load_full();
            if proxy.shared.transcoder.is_idle()
                && let Some(is_made) = proxy.background.upgrade().await
            {
                self.metrics.upgraded.inc_by(is_made.into());
                continue;
            }
            let may_refine =
                proxy.settings.reader.settings.refine && proxy.shared.transcoder.is_idle();
            let Some((object, held)) = may_refine.then(|| self.store.next_popular()).flatten()
            else {
                drop(proxy);
                tokio::time::sleep(POLL_INTERVAL).await;
                continue;
            };
            if tried.len() >= MAX_TRIED {
                tried.clear();
            }
            // A body is tried once, since a tight encoding that came out no smaller never will.
            let version = held.version;
            if !held.refined
                && tried.insert((object, held.digest))
                && proxy.background.refine(object, version).await
            {
                self.metrics.refined.inc();
            }
        }
    }
}

/// Runs `work` every `period`. A run that is late delays the next, so runs never bunch up.
async fn every<F: Future<Output = ()>>(period: Duration, work: impl Fn() -> F) {
    let mut ticks = interval_at(tokio::time::Instant::now() + period, period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        work().await;
    }
}
