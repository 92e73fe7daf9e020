//! How a node names itself in `Via`, `Cache-Status` and `CDN-Loop`.

use http::{HeaderMap, HeaderValue};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::placement::NodeId;
use crate::semantics::fields;

/// A request that has crossed more proxies than this is taken to be going round.
const MAX_HOPS: usize = 32;
const NOT_IN_A_TOKEN: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

pub struct Identity {
    pub name: String,
    pub id: NodeId,
    /// The name as a Structured Fields token or string, which is how `Cache-Status` needs it.
    pub cache_status: String,
    pub via: String,
    /// Names need not differ, so a loop is known by the process's id.
    cdn_loop: HeaderValue,
}

impl Identity {
    pub fn new(name: &str, id: NodeId) -> Self {
        let token = utf8_percent_encode(name, NOT_IN_A_TOKEN).to_string();
        let is_token = token.starts_with(|first: char| first.is_ascii_alphabetic());
        Self {
            name: name.to_owned(),
            id,
            via: format!("1.1 {token}"),
            cache_status: if is_token { token } else { format!("\"{token}\"") },
            cdn_loop: fields::text(format!("rendition-{:016x}", id.0)),
        }
    }

    /// Whether a request has been through this node before (RFC 8586).
    pub fn has_seen(&self, request: &HeaderMap) -> bool {
        let is_us = |member| fields::split(member, b';').next() == Some(self.cdn_loop.as_bytes());
        fields::list(request, fields::CDN_LOOP)
            .enumerate()
            .any(|(hop, member)| hop >= MAX_HOPS || is_us(member))
    }

    /// Marks a request as having been here. It gets no `Via`, since nginx by default compresses
    /// nothing for a request that has one.
    pub fn mark(&self, request: &mut HeaderMap) {
        fields::append(request, fields::CDN_LOOP, self.cdn_loop.clone());
    }
}
