//! The route of a miss by path composition: the shortest path from any replica that this node knows
//! of, or from the origin, through a transcode at any node on the way, to whoever asked.

use smallvec::SmallVec;

use super::messages::Ask;
use super::problem::Scope;
use super::route::{MissRoute, MissRouter};
use super::tree::{ABOVE, HERE};
use crate::model::{Loss, Replica, Version};
use crate::solver::{
    self, CacheNode, MediaObject, MediaVersion, PathStep, ReplicaId, TranscodeEdge, Uplink,
};

/// What nobody above holds must queue at the top node. That queue is taken to be as long as this
/// node's, up to this many milliseconds, so that a burst does not turn into origin fetches.
const MOST_QUEUE_AT_TOP: f32 = 500.0;
/// The wait in milliseconds that is assumed at a node above, whose queue cannot be seen from here.
/// Without it, work that saves a few milliseconds would pile up on the node that all others share.
const QUEUE_ABOVE: f64 = 100.0;
/// A child's queue is known, but may have grown by this much since it asked.
const QUEUE_GROWTH: f64 = 10.0;

impl MissRouter<'_> {
    /// The way to come by `wanted` itself, and its cost as far as this node.
    pub fn composed(
        &self,
        wanted: Version,
        bytes: f32,
        held: &[Replica],
        below: Option<&Ask>,
    ) -> Option<(MissRoute, f32)> {
        let (tree, record) = (self.model.tree, self.record);
        let scope = Scope::new(tree, tree.here().path);
        let (here, above) = (scope.index(HERE), record.replicas(tree.known & ABOVE));
        let above =
            above.map(|(node, slot)| (Some(scope.index(node)), record.slots[slot].replica()));
        let original =
            Replica { version: Version::Original, bytes: record.original?.bytes, loss: Loss::NONE };
        // With the original in hand, the origin has nothing to add.
        let may_refetch = self.may_reach_origin
            && !held
                .iter()
                .any(|held| matches!(held.version, Version::Original | Version::Stripped));
        let sources: SmallVec<[(Option<usize>, Replica); 12]> = held
            .iter()
            .map(|&held| (Some(here), held))
            .chain(above)
            .chain(may_refetch.then_some((None, original)))
            .collect();

        // The wanted version comes first, and each source after it is a version of its own.
        let mut object = MediaObject::default();
        let at_origin = may_refetch && self.model.graph.origin_has(&wanted);
        object.versions.push(MediaVersion { size: bytes.into(), at_origin });
        for (from, &(node, source)) in (1..).zip(&sources) {
            object
                .versions
                .push(MediaVersion { size: source.bytes as f64, at_origin: node.is_none() });
            let version = if source.version == wanted { 0 } else { from };
            object.held.extend(node.map(|node| ReplicaId { node, version }));
            let edge = self.model.graph.transcode(
                record.original.as_ref()?,
                &source.version,
                source.loss,
                &wanted,
            );
            object.edges.extend(edge.map(|(time, _)| TranscodeEdge {
                from,
                to: 0,
                cost: time.into(),
            }));
        }
        // With no source here there is no choice to make, and the node above makes its own.
        object.edges.first().filter(|edge| edge.from <= held.len())?;

        let mut nodes = self.with_queues(scope.nodes, here);
        let child = below.and_then(|ask| self.child(ask, here));
        nodes.extend(child);
        let path = solver::compose(&nodes, &object, &object.held, nodes.len() - 1, &[(0, 0.0)])?;
        let route = match (
            path.start.checked_sub(1).filter(|_| path.source == Some(here)),
            path.steps.first(),
        ) {
            (Some(source), Some(PathStep::Transcode { .. })) => {
                MissRoute::Derive { from: sources[source].1.version }
            }
            (Some(source), _) => MissRoute::Source(sources[source].1.version),
            (None, _) => self.upstream(&wanted),
        };
        Some((route, (path.cost - child.map_or(0.0, |child| child.link.cost(bytes.into()))) as f32))
    }

    /// Gives the nodes from the top down to this one their waits for a transcoder.
    fn with_queues(&self, mut nodes: Vec<CacheNode>, here: usize) -> Vec<CacheNode> {
        let tree = self.model.tree;
        nodes.iter_mut().for_each(|node| node.wait = QUEUE_ABOVE);
        nodes[here].wait = tree.here().backlog.into();
        if !self.is_top {
            nodes[0].link.latency += f64::from(tree.here().backlog.min(MOST_QUEUE_AT_TOP));
        }
        // That an unknown parent often has what is asked for says little of a version that could be
        // made here, so it is taken to go to the origin.
        nodes[0].speed = 1.0;
        nodes[0].link.latency += f64::from(tree.origin_cost - tree.origin_charge());
        nodes
    }

    /// The child that asks, if it could be sent a source to transcode.
    fn child(&self, ask: &Ask, here: usize) -> Option<CacheNode> {
        let (tree, hop) = (self.model.tree, ask.hops.first().filter(|hop| !hop.planned)?);
        let link = tree.nodes[tree.child(hop.node)?].link;
        let link = Uplink { latency: link.rtt.into(), per_byte: link.per_byte.into() };
        Some(CacheNode {
            wait: f64::from(hop.backlog_ms) + QUEUE_GROWTH,
            ..CacheNode::new(Some(here), 0.0, link)
        })
    }
}
