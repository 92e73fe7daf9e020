//! What a child adds to a request, and what its parent adds to the answer.

use http::HeaderValue;

use super::capabilities::Capabilities;
use crate::model::{Kind, Lead, Loss, Unfit, Version, Wanted};
use crate::placement::{Ask, NodeId};

/// What a child asks of its parent, in place of the visitor's hints and parameters.
#[derive(Clone, Debug, PartialEq)]
pub struct ParentRequest {
    /// The child's name.
    pub node: String,
    /// The visitor's scheme is HTTPS. Its host travels in `Host`.
    pub secure: bool,
    pub wanted: Wanted,
    pub mode: Mode,
}

/// Why a child is asking.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// A visitor waits.
    Visitor,
    /// The child is revalidating in the background, so a stale answer is of no use.
    Refresh,
    /// A rule below keeps this out of every cache.
    Bypass,
    /// It is a planned move, which is no demand, yields to visitors and never reaches the origin.
    Move,
    /// The child wants the tight encoding of a version, if it can be had without troubling the
    /// origin.
    Refine,
}

/// A child's request, as its parent reads it.
#[derive(Clone)]
pub struct ChildRequest {
    pub request: ParentRequest,
    /// This is present if the child proved the cluster's secret. Advice is tied to it.
    pub proof: Option<HeaderValue>,
    pub ask: Option<(NodeId, Ask)>,
    pub capabilities: Capabilities,
}

/// What a parent's answer is. Without it, a child would take an AVIF for an original.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct VersionMeta {
    pub kind: Kind,
    pub version: Version,
    pub loss: Loss,
    /// It was encoded with the slow, tight settings.
    pub refined: bool,
    /// What a search for a score has found of the picture, in this version's format.
    pub lead: Option<Lead>,
    pub role: Role,
    /// Why the wanted version of a picture was not made.
    pub unfit: Option<Unfit>,
    /// Any answer of this parent's may depend on the visitor's host.
    pub by_host: bool,
    /// The milliseconds that the parent took, which are not the link's.
    pub spent: u32,
    /// This one answer is for the visitor's host only.
    pub varies_by_host: bool,
}

impl VersionMeta {
    /// An answer that is no picture.
    pub const PLAIN: Self = Self {
        kind: Kind::Plain,
        version: Version::Original,
        loss: Loss::NONE,
        refined: false,
        lead: None,
        role: Role::Answer,
        unfit: None,
        by_host: false,
        spent: 0,
        varies_by_host: false,
    };

    /// An answer that a child cannot be told about, or cannot understand. It might be any version,
    /// so it must not be kept, and least of all as an original.
    pub const UNKNOWN: Self = Self { role: Role::StandIn, by_host: true, ..Self::PLAIN };
}

/// What a child is to do with an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Answer,
    /// The child derives the wanted version from this one.
    Source,
    /// It is the best to be had under overload, and nobody keeps it.
    StandIn,
    /// The error is a node's own, so the origin was not heard.
    Failure,
}
