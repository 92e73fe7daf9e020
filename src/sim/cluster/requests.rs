//! A simulated node's request path: how it answers, fetches, derives and keeps.

use smallvec::SmallVec;

use super::{ENVELOPE, PlacerCluster, duration, node_id};
use crate::model::{Format, Replica, Version};
use crate::placement::{Advice, AdviceTiming, Ask, CostSample, MissRoute, Move, NodeId};
use crate::sim::counters::{RunCounters, SimulatedAnswer};
use crate::sim::environment::Environment;
use crate::sim::workload::{Request, item_of, object_id};
use crate::wire::{FormatVersion, planning};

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

impl PlacerCluster<'_> {
    /// Answers a visitor at the node that the request came to.
    pub(super) fn visit(
        &mut self,
        request: &Request,
        counters: &mut RunCounters,
    ) -> SimulatedAnswer {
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

    /// Makes a planned move, and returns the milliseconds that it took.
    pub(super) fn carry_out(&mut self, node: usize, step: Move, counters: &mut RunCounters) -> f32 {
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
    pub(super) fn copy(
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
