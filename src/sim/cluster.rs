//! Nodes that run the shipped placer, making the calls that a live node makes.
//!
//! A node learns of another only through messages. Each ticks at its own phase, and reports and
//! plans take time to solve and to travel. A request is answered whole before the next begins.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use foldhash::HashMap;
use smallvec::SmallVec;

use super::counters::{RunCounters, SimulatedAnswer};
use super::environment::{Environment, SimulatedCaches};
use super::workload::{Request, item_of, object_id};
use crate::model::cost::Graph;
use crate::model::units::Bandwidth;
use crate::model::{Format, Replica, Version};
use crate::placement::{
    Advice, AdviceTiming, Ask, CONCURRENT_FETCHES, ChildReport, Coordinator, CostSample,
    LinkSettings, MissRoute, Move, NodeId, PlacementSettings, Placer, Plan,
};
use crate::wire::{FormatVersion, StreamMessage, planning, stream};

/// What a header's name and signature, or a frame's, add to a message.
const ENVELOPE: usize = 40;
const SOLVE_TIME: Duration = Duration::from_millis(50);

/// A discrete-event simulation of every node's placer.
pub struct PlacerCluster<'a> {
    environment: &'a Environment,
    nodes: Vec<PlacerNode>,
    cooperates: bool,
    interval: Duration,
    /// By time, and then in the order sent, with the node that each is for.
    events: BTreeMap<(Duration, u64), (usize, Event)>,
    sent: u64,
    now: Duration,
    locator: Arc<str>,
}

/// One node, whose store is only a list of each item's replicas.
struct PlacerNode {
    placer: Placer,
    coordinator: Coordinator,
    store: HashMap<u32, SmallVec<[Replica; 2]>>,
    is_moving: bool,
    is_copying: bool,
}

impl PlacerNode {
    /// The node's coordinator, and its placer as the coordinator reaches it.
    fn coordinate(&mut self, now: Duration) -> (&mut Coordinator, (&mut Placer, Duration)) {
        (&mut self.coordinator, (&mut self.placer, now))
    }
}

/// What can happen to a node between requests.
enum Event {
    Tick,
    Report(usize, ChildReport),
    Plan(Plan),
    Move,
    Copy,
}

/// Whom a request is for. A planned move is no demand, and never reaches the origin.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Asker {
    Visitor,
    Plan,
}

/// What a node sends down in answer to a request.
struct Delivery {
    replica: Replica,
    served: SimulatedAnswer,
    advice: Option<Advice>,
}

impl<'a> PlacerCluster<'a> {
    pub fn new(
        environment: &'a Environment,
        capacities: &[u64],
        settings: &PlacementSettings,
        cooperates: bool,
    ) -> Self {
        let nodes = environment.topology.sites.iter().zip(capacities).enumerate().map(
            |(at, (site, &capacity))| {
                // Nodes measure their links, but abstract objects are too small to measure
                // bandwidth by.
                let is_told = matches!(environment.workload.graph, Graph::Abstract(_));
                let bandwidth = is_told.then(|| Bandwidth(1e3 / f64::from(site.link.per_byte)));
                let link = LinkSettings { rtt: None, bandwidth };
                let placer =
                    Placer::new(node_id(at), capacity, settings, link, site.parent.is_none());
                let mut placer = placer.with_graph(environment.workload.graph.clone());
                let mut coordinator = Coordinator::new(settings);
                coordinator.parent_joined(&mut (&mut placer, Duration::ZERO));
                PlacerNode {
                    placer,
                    coordinator,
                    store: HashMap::default(),
                    is_moving: false,
                    is_copying: false,
                }
            },
        );
        let (interval, events, locator) = (settings.interval.0, BTreeMap::new(), "".into());
        let mut cluster = Self {
            environment,
            nodes: nodes.collect(),
            cooperates,
            interval,
            events,
            sent: 0,
            now: Duration::ZERO,
            locator,
        };
        // Real nodes start at different times, so each ticks at a random phase.
        let mut random = Rng::with_seed(environment.seed);
        for node in 0..capacities.len() {
            cluster.send(node, interval.mul_f64(random.f64()), Event::Tick);
        }
        cluster
    }

    /// Schedules an event for a node.
    fn send(&mut self, to: usize, delay: Duration, event: Event) {
        self.sent += 1;
        self.events.insert((self.now + delay, self.sent), (to, event));
    }

    /// The time that a message takes over a node's link, one way. Its bytes are counted.
    fn lag(&self, node: usize, message: &StreamMessage, counters: &mut RunCounters) -> Duration {
        counters.control_bytes +=
            (stream::encode(FormatVersion::CURRENT, message).len() + ENVELOPE) as u64;
        duration(self.environment.topology.sites[node].link.cost(1000.0) / 2.0)
    }

    /// Does what a live node's planner and cluster tasks do on each event.
    fn handle(&mut self, node: usize, event: Event, counters: &mut RunCounters) {
        let now = self.now;
        match event {
            Event::Tick => {
                if let Some(parent) =
                    self.environment.topology.sites[node].parent.filter(|_| self.cooperates)
                {
                    let (coordinator, mut placer) = self.nodes[node].coordinate(now);
                    let report = coordinator.report(&mut placer);
                    self.send(
                        parent,
                        self.lag(node, &StreamMessage::Report(report.clone()), counters),
                        Event::Report(node, report),
                    );
                }
                let (coordinator, mut placer) = self.nodes[node].coordinate(now);
                if let Some(snapshot) = coordinator.snapshot(&mut placer) {
                    self.send(node, SOLVE_TIME, Event::Plan(snapshot.solve().plan));
                }
                self.send(node, self.interval, Event::Tick);
            }
            Event::Report(child, report) => {
                let (coordinator, mut placer) = self.nodes[node].coordinate(now);
                coordinator.absorb(&mut placer, node_id(child), &report);
            }
            Event::Plan(plan) => {
                let (coordinator, mut placer) = self.nodes[node].coordinate(now);
                for (NodeId(child), part) in coordinator.adopt(&mut placer, &plan) {
                    let lag =
                        self.lag(child as usize, &StreamMessage::Plan(part.clone()), counters);
                    self.send(child as usize, lag, Event::Plan(part));
                }
                if !std::mem::replace(&mut self.nodes[node].is_moving, true) {
                    self.send(node, Duration::ZERO, Event::Move);
                }
                if !std::mem::replace(&mut self.nodes[node].is_copying, true) {
                    self.send(node, Duration::ZERO, Event::Copy);
                }
            }
            Event::Move => match self.nodes[node].placer.next_move(now) {
                Some(step) => {
                    counters.moves += 1;
                    let took = self.carry_out(node, step, counters);
                    self.send(node, duration(took), Event::Move);
                }
                None => self.nodes[node].is_moving = false,
            },
            Event::Copy => match self.nodes[node].placer.next_copy(now) {
                Some(step) => {
                    counters.moves += 1;
                    let took = match step {
                        Move::Fetch { object, version, .. } => {
                            self.copy(node, item_of(object), version, counters)
                                / CONCURRENT_FETCHES as f32
                        }
                        _ => self.carry_out(node, step.clone(), counters),
                    };
                    self.nodes[node].placer.end_copy(&step);
                    self.send(node, duration(took), Event::Copy);
                }
                None => self.nodes[node].is_copying = false,
            },
        }
    }

    /// Makes a planned move, and returns the milliseconds that it took.
    fn carry_out(&mut self, node: usize, step: Move, counters: &mut RunCounters) -> f32 {
        match step {
            Move::Derive { object, from, to } => {
                let source =
                    self.held(node, item_of(object)).into_iter().find(|held| held.version == from);
                source.map_or(0.0, |source| {
                    self.derive(node, item_of(object), &source, to, None, counters).1
                })
            }
            Move::Fetch { object, version, .. } => {
                let (item, site) = (item_of(object), &self.environment.topology.sites[node]);
                if !self.is_cached_above(node, item, version) {
                    return site.link.rtt;
                }
                let served = self.fetch(node, item, &[version], Asker::Plan, None, counters).served;
                counters.planned_bytes += served.bytes;
                served.ms
            }
            Move::Drop { object, version } => {
                self.remove(node, item_of(object), version);
                0.0
            }
        }
    }

    /// Whether any node above holds a version, or one from which to make it.
    fn is_cached_above(&self, node: usize, item: u32, version: Version) -> bool {
        let Environment { topology, workload, .. } = self.environment;
        std::iter::successors(topology.sites[node].parent, |&above| topology.sites[above].parent)
            .flat_map(|above| self.held(above, item))
            .any(|source| workload.make(item, &source, version).is_some())
    }

    /// Fetches a speculative copy, which the parent holds or derives or else refuses. It is no
    /// demand. Returns the milliseconds that it took.
    fn copy(
        &mut self,
        node: usize,
        item: u32,
        version: Version,
        counters: &mut RunCounters,
    ) -> f32 {
        let (site, object) = (&self.environment.topology.sites[node], object_id(item));
        let Some(parent) = site.parent else { return 0.0 };
        let held = self.held(parent, item);
        let (replica, ms) = match held.iter().find(|held| held.version == version) {
            Some(&replica) => (replica, 0.0),
            None => {
                let Some(source) = self.best_source(parent, item, version) else {
                    return site.link.rtt;
                };
                self.derive(parent, item, &source, version, None, counters)
            }
        };
        counters.planned_bytes += replica.bytes;
        let original = self.environment.workload.items[item as usize].original.as_ref();
        self.nodes[node].placer.describe(object, original, Some(&self.locator), self.now);
        self.offer(node, item, replica, None, None);
        ms + site.link.cost(replica.bytes as f32)
    }

    /// `below` is the child that asks, if it is a proven one, and what it says.
    fn answer(
        &mut self,
        node: usize,
        item: u32,
        acceptable: &[Version],
        asker: Asker,
        below: Option<(usize, &Ask)>,
        counters: &mut RunCounters,
    ) -> Delivery {
        let (object, now, held, ask) =
            (object_id(item), self.now, self.held(node, item), below.map(|(_, ask)| ask));
        let placer = &mut self.nodes[node].placer;
        let is_hit = held.iter().any(|replica| replica.version == acceptable[0]);
        if !is_hit {
            let original = self.environment.workload.items[item as usize].original.as_ref();
            placer.describe(object, original, Some(&self.locator), now);
        }
        if asker == Asker::Visitor {
            placer.count(object, acceptable[0], 1, below.map(|(child, _)| node_id(child)), now);
        }
        let route = if is_hit {
            MissRoute::Cached(acceptable[0])
        } else {
            placer.route(object, acceptable, &held, ask, now)
        };
        let find = |version| held.iter().find(|replica| replica.version == version);
        let local = match route {
            MissRoute::Cached(version) => find(version).map(|&replica| (replica, 0.0)),
            // No simulated node has a backlog, so none sends a source down.
            MissRoute::Derive { from } | MissRoute::Source(from) => find(from)
                .map(|source| self.derive(node, item, source, acceptable[0], ask, counters)),
            MissRoute::Upstream(_)
                if asker == Asker::Plan && !self.is_cached_above(node, item, acceptable[0]) =>
            {
                self.best_source(node, item, acceptable[0])
                    .map(|source| self.derive(node, item, &source, acceptable[0], ask, counters))
            }
            MissRoute::Upstream(_) => None,
        };
        let mut answer = match local {
            Some((replica, ms)) => {
                let derived = !matches!(route, MissRoute::Cached(_));
                Delivery {
                    replica,
                    served: SimulatedAnswer {
                        ms,
                        bytes: replica.bytes,
                        source: Some(node),
                        derived,
                    },
                    advice: None,
                }
            }
            None => self.fetch(node, item, acceptable, asker, ask, counters),
        };
        let placer = &mut self.nodes[node].placer;
        answer.advice = ask.map(|ask| {
            placer.advise(
                object,
                answer.replica,
                answer.advice.as_ref(),
                ask,
                AdviceTiming::AfterOffer,
                now,
            )
        });
        answer
    }

    /// Gets an acceptable version from the parent or the origin, and offers it to the placer.
    fn fetch(
        &mut self,
        node: usize,
        item: u32,
        acceptable: &[Version],
        asker: Asker,
        below: Option<&Ask>,
        counters: &mut RunCounters,
    ) -> Delivery {
        let site = &self.environment.topology.sites[node];
        let mut answer = if let Some(parent) = site.parent {
            let ask = self
                .cooperates
                .then(|| self.nodes[node].placer.ask(object_id(item), below, self.now));
            let answer = self.answer(
                parent,
                item,
                acceptable,
                asker,
                ask.as_ref().map(|ask| (node, ask)),
                counters,
            );
            if let (Some(ask), Some(advice)) = (&ask, &answer.advice) {
                // A real node's id is random, and so takes as many bytes as this one.
                let ask =
                    planning::encode_ask(FormatVersion::CURRENT, Some((NodeId(u64::MAX), ask)));
                let advice = planning::encode_advice(FormatVersion::CURRENT, advice);
                counters.control_bytes +=
                    ((ask.len() + advice.len()) * 4 / 3 + 2 * ENVELOPE) as u64;
            }
            answer
        } else {
            let replica = self.environment.workload.at_origin(item, acceptable[0]);
            counters.fetch(replica.bytes);
            Delivery {
                replica,
                served: SimulatedAnswer {
                    ms: 0.0,
                    bytes: replica.bytes,
                    source: None,
                    derived: false,
                },
                advice: None,
            }
        };
        let (replica, spent) = (answer.replica, answer.served.ms);
        answer.served.ms += site.link.cost(replica.bytes as f32);
        let (first_byte, total) = (duration(site.link.rtt), duration(answer.served.ms));
        let sample = CostSample::Transfer {
            bytes: replica.bytes,
            first_byte,
            total,
            upstream_spent: duration(spent),
        };
        self.nodes[node].placer.learn(&sample);
        self.offer(node, item, replica, answer.advice.as_ref(), below);
        if !acceptable.contains(&replica.version) {
            let (made, ms) = self.derive(node, item, &replica, acceptable[0], below, counters);
            (answer.replica, answer.served.bytes) = (made, made.bytes);
            answer.served.ms += ms;
        }
        answer
    }

    /// Makes a version and offers it to the placer. Returns it with the milliseconds that it took.
    fn derive(
        &mut self,
        node: usize,
        item: u32,
        source: &Replica,
        to: Version,
        below: Option<&Ask>,
        counters: &mut RunCounters,
    ) -> (Replica, f32) {
        let workload = &self.environment.workload;
        let (made, ms) = workload.make(item, source, to).unwrap_or((*source, 0.0));
        counters.transcode_ms += f64::from(ms);
        if let Some(original) = workload.items[item as usize].original {
            let sample = CostSample::Transcode {
                original,
                from: source.version,
                to: made.version,
                busy: duration(ms),
            };
            self.nodes[node].placer.learn(&sample);
        }
        self.offer(node, item, made, None, below);
        (made, ms)
    }

    /// Asks the placer about a replica, and has the node's store obey.
    fn offer(
        &mut self,
        node: usize,
        item: u32,
        replica: Replica,
        above: Option<&Advice>,
        below: Option<&Ask>,
    ) {
        let decision =
            self.nodes[node].placer.offer(object_id(item), replica, above, below, self.now);
        for (object, version) in decision.evict {
            self.remove(node, item_of(object), version);
        }
        if decision.keep {
            self.remove(node, item, replica.version);
            self.nodes[node].store.entry(item).or_default().push(replica);
        }
    }

    fn remove(&mut self, node: usize, item: u32, version: Version) {
        self.nodes[node]
            .store
            .entry(item)
            .or_default()
            .retain(|replica| replica.version != version);
    }

    /// The replica at a node from which a version is quickest to make.
    fn best_source(&self, node: usize, item: u32, version: Version) -> Option<Replica> {
        let making =
            |source| Some((source, self.environment.workload.make(item, &source, version)?.1));
        let times = self.held(node, item).into_iter().filter_map(making);
        times.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(source, _)| source)
    }

    fn held(&self, node: usize, item: u32) -> SmallVec<[Replica; 8]> {
        self.nodes[node].store.get(&item).map(|held| SmallVec::from_slice(held)).unwrap_or_default()
    }
}

impl SimulatedCaches for PlacerCluster<'_> {
    fn serve(&mut self, request: &Request, counters: &mut RunCounters) -> SimulatedAnswer {
        // Everything that was due before this request happens first.
        while let Some(next) = self.events.first_entry().filter(|next| next.key().0 <= request.at) {
            let ((at, _), (node, event)) = next.remove_entry();
            self.now = at;
            self.handle(node, event, counters);
        }
        self.now = request.at;
        let mut acceptable: SmallVec<[Version; 2]> = SmallVec::new();
        acceptable.push(self.environment.workload.versions[request.version as usize]);
        if let (Version::Made(recipe), true) = (acceptable[0], self.environment.stand_ins) {
            let item = &self.environment.workload.items[request.item as usize];
            let webp = item.version(Some(recipe.layout.canvas.width), Some(Format::Webp));
            acceptable.extend((recipe.format.input() == Format::Avif).then_some(webp));
        }
        self.answer(request.node.into(), request.item, &acceptable, Asker::Visitor, None, counters)
            .served
    }
}

fn node_id(node: usize) -> NodeId {
    NodeId(node as u64)
}

fn duration(ms: f32) -> Duration {
    Duration::from_nanos((ms * 1e6) as u64)
}
