//! The placer as the threads of a live node share it.
//!
//! The placer's lock is held for one request's decision, or for one slice of periodic work. Hits
//! and measured costs do not take it at all: they wait in buffers of their own, which are emptied
//! into the placer before its next decision.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use super::tally::{HitTally, Popularity, VersionKey};
use crate::model::{ObjectId, Replica, Version};
use crate::placement::{
    self, Advice, AdviceTiming, Ask, ChildReport, Coordinator, CostSample, Inspector, MissRoute,
    Move, NodeId, ObjectDemand, Placer, PlacerLock, Plan, PlanSnapshot, QuickAnswer, SavedState,
};

/// Further measurements are dropped until the buffer is emptied.
const MAX_SAMPLES: usize = 4096;

pub struct SharedPlacer {
    placer: Mutex<Placer>,
    /// Held for the whole of a report, a snapshot or the like. No request takes it.
    coordinator: Mutex<Coordinator>,
    samples: Mutex<Vec<CostSample>>,
    hits: HitTally,
    popularity: Mutex<Popularity>,
    backlog_micros: AtomicU64,
    started: Instant,
}

/// The right to take the placer's lock. Only the store has it, so that nothing else can change what
/// the placer holds without changing the index too.
pub(super) struct PlacerHandle<'a>(&'a SharedPlacer);

impl PlacerLock for PlacerHandle<'_> {
    fn with<T>(&mut self, work: impl FnOnce(&mut Placer, Duration) -> T) -> T {
        let mut placer = self.0.placer.lock();
        placer.set_backlog(Duration::from_micros(self.0.backlog_micros.load(Relaxed)));
        let result = work(&mut placer, self.0.started.elapsed());
        placer.pack_idle();
        // Otherwise a thread that works in slices would take the lock again before a waiter woke.
        MutexGuard::unlock_fair(placer);
        result
    }
}

/// What a request needs. None of these waits for more than a slice of other work.
impl SharedPlacer {
    pub(super) fn new(placer: Placer, coordinator: Coordinator) -> Self {
        Self {
            placer: Mutex::new(placer),
            coordinator: Mutex::new(coordinator),
            samples: Mutex::default(),
            hits: HitTally::new(),
            popularity: Mutex::default(),
            backlog_micros: AtomicU64::new(0),
            started: Instant::now(),
        }
    }

    /// Counts a hit in this thread's own tally.
    pub fn count_hit(&self, object: ObjectId, version: Version) {
        self.hits.count(object, version);
    }

    /// Counts any other request. `from` is the proven child that asked, if one did.
    pub fn count_miss(&self, object: ObjectId, version: Version, from: Option<NodeId>) {
        self.current().with(|placer, now| placer.count(object, version, 1, from, now));
    }

    pub fn learn(&self, sample: CostSample) {
        let mut samples = self.samples.lock();
        if samples.len() < MAX_SAMPLES {
            samples.push(sample);
        }
    }

    /// Says how long a new transcode would wait here.
    pub fn set_backlog(&self, wait: Duration) {
        self.backlog_micros.store(wait.as_micros().try_into().unwrap_or(u64::MAX), Relaxed);
    }

    /// See [`Placer::route`].
    pub fn route(
        &self,
        object: ObjectId,
        acceptable: &[Version],
        held: &[Replica],
        below: Option<&Ask>,
    ) -> MissRoute {
        self.current().with(|placer, now| placer.route(object, acceptable, held, below, now))
    }

    /// See [`Placer::quick_answer`].
    pub fn quick_answer(
        &self,
        object: ObjectId,
        acceptable: &[Version],
        held: &[Replica],
        crowd: f32,
    ) -> Option<QuickAnswer> {
        self.current().with(|placer, _| placer.quick_answer(object, acceptable, held, crowd))
    }

    /// See [`Placer::ask`].
    pub fn ask(&self, object: ObjectId, below: Option<&Ask>) -> Ask {
        self.current().with(|placer, now| placer.ask(object, below, now))
    }

    /// See [`Placer::advise`].
    pub fn advise(
        &self,
        object: ObjectId,
        sent: Replica,
        above: Option<&Advice>,
        below: &Ask,
        timing: AdviceTiming,
    ) -> Advice {
        self.current().with(|placer, now| placer.advise(object, sent, above, below, timing, now))
    }

    /// See [`Placer::next_copy`].
    pub fn next_copy(&self) -> Option<Move> {
        self.current().with(|placer, now| placer.next_copy(now))
    }

    pub fn end_copy(&self, step: &Move) {
        self.handle().with(|placer, _| placer.end_copy(step));
    }

    /// Reads figures for metrics or `explain`. `read` runs under the placer's lock.
    pub fn inspect<T>(&self, read: impl FnOnce(&Inspector<'_>) -> T) -> T {
        self.current().with(|placer, now| read(&placer.inspect(now)))
    }

    /// Gives the placer the hits and the measurements that are waiting.
    pub fn catch_up(&self) {
        let samples = std::mem::take(&mut *self.samples.lock());
        self.handle().in_slices(&samples, |placer, sample, _| placer.learn(sample));
        for hits in self.hits.take() {
            self.handle().in_slices(&hits, |placer, (&(object, version), &count), now| {
                placer.count(object, version, count, None, now);
                placer
                    .learn(&CostSample::Served { requests: count.into(), waited: Duration::ZERO });
            });
            hits.into_iter().for_each(|(key, count)| self.popularity.lock().count(key, count));
        }
    }

    pub(super) fn next_popular(&self) -> Option<VersionKey> {
        self.popularity.lock().next()
    }

    pub(super) fn handle(&self) -> PlacerHandle<'_> {
        PlacerHandle(self)
    }

    fn current(&self) -> PlacerHandle<'_> {
        self.catch_up();
        self.handle()
    }
}

/// Periodic work, as [`Coordinator`] describes it. Each of these may take its caller milliseconds.
impl SharedPlacer {
    pub fn report(&self) -> ChildReport {
        self.coordinate(|coordinator, lock| coordinator.report(lock))
    }

    pub fn absorb(&self, child: NodeId, report: &ChildReport) {
        self.coordinate(|coordinator, lock| coordinator.absorb(lock, child, report));
    }

    pub fn child_left(&self, child: NodeId) {
        self.coordinate(|coordinator, lock| coordinator.child_left(lock, child));
    }

    pub fn parent_joined(&self) {
        self.coordinate(|coordinator, lock| coordinator.parent_joined(lock));
    }

    pub fn parent_left(&self) {
        self.coordinate(|coordinator, lock| coordinator.parent_left(lock));
    }

    pub fn snapshot(&self) -> Option<PlanSnapshot> {
        self.coordinate(|coordinator, lock| coordinator.snapshot(lock))
    }

    pub fn adopt(&self, plan: &Plan) -> Vec<(NodeId, Plan)> {
        self.coordinate(|coordinator, lock| coordinator.adopt(lock, plan))
    }

    pub fn most_wanted(&self, count: usize) -> Vec<ObjectDemand> {
        self.coordinate(|coordinator, lock| coordinator.most_wanted(lock, count))
    }

    pub fn save(&self) -> SavedState {
        placement::save(&mut self.current())
    }

    /// `elapsed` is the time since it was saved.
    pub fn load(&self, saved: &SavedState, elapsed: Duration) {
        placement::load(&mut self.current(), saved, elapsed);
    }

    pub(super) fn coordinate<T>(
        &self,
        work: impl FnOnce(&mut Coordinator, &mut PlacerHandle<'_>) -> T,
    ) -> T {
        work(&mut self.coordinator.lock(), &mut self.current())
    }
}
