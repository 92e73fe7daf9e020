//! Nodes that run the shipped placer, making the calls that a live node makes.
//!
//! A node learns of another only through messages. Each ticks at its own phase, and reports and
//! plans take time to solve and to travel. A request is answered whole before the next begins.
//! This file has those events, and `requests` has what a node does for a visitor, a move or a copy.

mod requests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use foldhash::HashMap;
use smallvec::SmallVec;

use super::counters::{RunCounters, SimulatedAnswer};
use super::environment::{Environment, SimulatedCaches};
use super::workload::{Request, item_of};
use crate::model::Replica;
use crate::model::cost::Graph;
use crate::model::units::Bandwidth;
use crate::placement::{
    CONCURRENT_FETCHES, ChildReport, Coordinator, LinkSettings, Move, NodeId, PlacementSettings,
    Placer, Plan,
};
use crate::wire::{FormatVersion, StreamMessage, stream};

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
        self.visit(request, counters)
    }
}

fn node_id(node: usize) -> NodeId {
    NodeId(node as u64)
}

fn duration(ms: f32) -> Duration {
    Duration::from_nanos((ms * 1e6) as u64)
}
