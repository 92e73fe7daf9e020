//! A request as it goes upstream, and the answer as it comes back.

use http::{Response, request};

use super::body::Body;
use super::client::Interim;
use crate::placement::{Advice, Ask, NodeId};
use crate::wire::{ParentRequest, VersionMeta};

/// A request on its way up. Its head has no `Host` and none of our own fields.
pub struct Outbound<'a> {
    pub head: request::Parts,
    pub body: Body,
    pub host: &'a str,
    /// An HTTP origin is told the host, and its answer is then for that host only.
    pub tells_host: bool,
    /// Without this, the request fails if no parent answers it.
    pub may_reach_origin: bool,
    pub interim: Option<Interim>,
    /// What a parent is asked. An origin gets only the scheme of it.
    pub request: ParentRequest,
    pub ask: Option<(NodeId, &'a Ask)>,
}

pub struct UpstreamReply {
    pub response: Response<Body>,
    /// From a parent. Without one, the body is an original.
    pub meta: Option<VersionMeta>,
    pub advice: Option<Advice>,
    /// Whether answers depend on the host, if this one tells.
    pub by_host: Option<bool>,
    /// This one answer is for the visitor's host only.
    pub varies_by_host: bool,
    /// It comes from a node that reads the newest formats, and is not that node's own error.
    pub is_from_current_node: bool,
}
