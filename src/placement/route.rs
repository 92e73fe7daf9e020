//! The cheapest good way to answer a miss: another version that is held, a derivation here, or a
//! fetch from upstream. `composition` finds it as a shortest path, and this file by fixed margins.

use smallvec::SmallVec;

use super::forecast::Forecaster;
use super::messages::Ask;
use super::record::ObjectRecord;
use super::settings::Routing;
use super::tree::{ABOVE, HERE};
use crate::model::{Loss, OutputFormat, Replica, Version};
use crate::solver::{self, CacheNode, MediaObject, PathStep, TranscodeEdge, Uplink};

/// The milliseconds that a byte takes on a visitor's own connection: 10 Mbit/s.
pub const LAST_MILE: f32 = 8e-4;
/// What is known of other nodes may be out of date, so relying on one must save this many
/// milliseconds.
const MARGIN: f32 = 10.0;
/// Fetching again what can be made here also loads the origin, so it must save this many.
const REFETCH_MARGIN: f32 = 500.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MissRoute {
    /// An acceptable version that is held beats waiting for the best.
    Cached(Version),
    /// Make the best version here.
    Derive { from: Version },
    /// Send this held source down, since transcoding below is cheaper.
    Source(Version),
    /// Ask for this source and derive here, or else for what is wanted.
    Upstream(Option<Version>),
}

/// Weighs the ways to come by a version of one object.
pub struct MissRouter<'a> {
    pub model: Forecaster<'a>,
    pub record: &'a ObjectRecord,
    /// This node's link leads to the origin.
    pub is_top: bool,
    pub routing: Routing,
    /// A visitor's request may go to the origin, and a planned move may not.
    pub may_reach_origin: bool,
}

impl MissRouter<'_> {
    /// Routes a request for `wanted`, which is not among the replicas `held` here. Any of the
    /// `acceptable` versions would do in its place.
    pub fn route(
        &self,
        wanted: Version,
        acceptable: &[Version],
        held: &[Replica],
        below: Option<&Ask>,
    ) -> MissRoute {
        let bytes = self.model.bytes(self.record, &wanted);
        let (route, cost) = self.cheapest(wanted, bytes, held, below);
        let others = held
            .iter()
            .filter(|held| acceptable.contains(&held.version) && swaps(&wanted, &held.version));
        // A larger version wins if its extra bytes take the visitor less time than the wait would.
        match others.min_by_key(|replica| replica.bytes) {
            Some(other) if (other.bytes as f32 - bytes) * LAST_MILE < cost => {
                MissRoute::Cached(other.version)
            }
            _ => route,
        }
    }

    /// The way to come by `wanted` itself, and its cost.
    pub fn cheapest(
        &self,
        wanted: Version,
        bytes: f32,
        held: &[Replica],
        below: Option<&Ask>,
    ) -> (MissRoute, f32) {
        let composed = (self.routing == Routing::Composition)
            .then(|| self.composed(wanted, bytes, held, below))
            .flatten();
        composed.unwrap_or_else(|| self.by_margins(wanted, bytes, held, below))
    }

    fn by_margins(
        &self,
        wanted: Version,
        bytes: f32,
        held: &[Replica],
        below: Option<&Ask>,
    ) -> (MissRoute, f32) {
        let (record, model, here) = (self.record, self.model, self.model.tree.here());
        let making = |from: &Version, loss: Loss| {
            model
                .graph
                .transcode(record.original.as_ref()?, from, loss, &wanted)
                .map(|(time, _)| time)
        };
        let sources: SmallVec<[(Replica, f32); 8]> = held
            .iter()
            .filter_map(|held| Some((*held, making(&held.version, held.loss)?)))
            .collect();

        let whole_way = here.to_origin.cost(bytes);
        let miss = whole_way + model.miss(record.original.as_ref(), &wanted, bytes);
        let above = record.replicas(model.tree.known & ABOVE).filter_map(|(node, slot)| {
            let slot = &record.slots[slot];
            let time = if slot.version == wanted { 0.0 } else { making(&slot.version, slot.loss)? };
            Some(whole_way - model.tree.nodes[node].to_origin.cost(bytes) + time)
        });
        let cached_above = above.fold(f32::INFINITY, f32::min);

        let upstream = self.upstream(&wanted);
        let Some(&(source, time)) = sources.iter().min_by(|a, b| a.1.total_cmp(&b.1)) else {
            return (upstream, miss.min(cached_above));
        };
        // The top node would only have to transcode what it fetched, in the same queue.
        let refetch = match upstream {
            _ if !self.may_reach_origin => f32::INFINITY,
            MissRoute::Upstream(None) => miss,
            _ => miss + here.backlog,
        };
        let local = time + here.backlog;
        let has_original = sources
            .iter()
            .any(|(held, _)| matches!(held.version, Version::Original | Version::Stripped));
        let is_held_above =
            record.find(&wanted).is_some_and(|slot| record.slots[slot].holders & ABOVE != 0);
        let is_cheaper_above =
            if is_held_above { local } else { here.backlog } > cached_above + MARGIN;
        let is_much_cheaper = local > 2.0 * refetch.min(cached_above) + REFETCH_MARGIN;
        if (is_cheaper_above || is_much_cheaper) && !has_original {
            return (upstream, miss.min(cached_above));
        }
        let lower = below
            .filter(|_| here.backlog > MARGIN)
            .and_then(|ask| self.send_down(ask, &sources, bytes));
        (lower.map_or(MissRoute::Derive { from: source.version }, MissRoute::Source), local)
    }

    /// The top node must ask for the original, unless the origin has every version.
    pub fn upstream(&self, wanted: &Version) -> MissRoute {
        MissRoute::Upstream(
            (self.is_top && !self.model.graph.origin_has(wanted)).then_some(Version::Original),
        )
    }

    /// The source to send, if the path is cheapest with the child transcoding.
    fn send_down(&self, ask: &Ask, sources: &[(Replica, f32)], bytes: f32) -> Option<Version> {
        let (tree, hop) = (self.model.tree, ask.hops.first().filter(|hop| !hop.planned)?);
        let link = tree.nodes[tree.child(hop.node)?].link;
        let link = Uplink { latency: link.rtt.into(), per_byte: link.per_byte.into() };
        let nodes = [
            CacheNode {
                wait: tree.nodes[HERE].backlog.into(),
                ..CacheNode::new(None, 0.0, Uplink::default())
            },
            CacheNode {
                wait: f64::from(hop.backlog_ms) + f64::from(MARGIN),
                ..CacheNode::new(Some(0), 0.0, link)
            },
        ];
        let (mut object, wanted) = (MediaObject::default(), sources.len());
        for (from, (replica, time)) in sources.iter().enumerate() {
            object
                .versions
                .push(solver::MediaVersion { size: replica.bytes as f64, at_origin: false });
            object.edges.push(TranscodeEdge { from, to: wanted, cost: f64::from(*time) });
            object.held.push(solver::ReplicaId { node: 0, version: from });
        }
        object.versions.push(solver::MediaVersion { size: bytes.into(), at_origin: false });
        let route = solver::compose(&nodes, &object, &object.held, 1, &[(wanted, 0.0)])?;
        matches!(route.steps.last(), Some(PathStep::Transcode { .. }))
            .then(|| sources[route.start].0.version)
    }
}

/// WebP and AVIF are close enough in bytes and looks that one can stand in for the other.
pub fn swaps(wanted: &Version, other: &Version) -> bool {
    let is_modern = |version: &Version| matches!(version, Version::Made(recipe) if matches!(recipe.format, OutputFormat::Webp | OutputFormat::Avif));
    is_modern(wanted) && is_modern(other)
}
