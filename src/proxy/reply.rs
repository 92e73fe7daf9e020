//! What a request is to be answered with, as the other steps hand it to `deliver`.

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderMap;

use super::error::FetchFailure;
use super::outcome::{Untransformed, UpstreamResult};
use crate::model::Lead;
use crate::placement::Advice;
use crate::store::{Object, StoredVersion};
use crate::upstream::Body;
use crate::wire::{Role, VersionMeta};

pub enum Reply {
    /// A version whose body is all in hand.
    Version(Selected),
    /// An answer to a GET or HEAD that is still arriving. The request's conditions and range apply.
    Stream(Box<Streamed>),
    /// An answer to any other request, which goes out as it came.
    Passed(Box<Streamed>),
}

pub struct Selected {
    pub object: Arc<Object>,
    pub version: Arc<StoredVersion>,
    pub body: Bytes,
    pub role: Role,
    /// It was made for this request, or for one that this request waited with.
    pub is_derived: bool,
    pub untransformed: Option<Untransformed>,
    /// For a child: whether objects are kept by host, and who should keep this version.
    pub by_host: bool,
    pub advice: Option<Advice>,
    /// For a child too: what a search for a score has found of the picture.
    pub lead: Option<Lead>,
}

pub struct Streamed {
    pub head: StreamHead,
    pub body: Body,
    /// For the child whose miss this is.
    pub advice: Option<Advice>,
}

#[derive(Clone)]
pub struct StreamHead {
    /// Without `Cache-Status`, which `upstream` has.
    pub headers: HeaderMap,
    /// What a child is told of it.
    pub meta: VersionMeta,
    pub untransformed: Option<Untransformed>,
    pub upstream: UpstreamResult,
}

impl Streamed {
    /// How the fetch failed, if this answer is an error that a stale copy may cover for.
    pub fn failure(&self) -> Option<FetchFailure> {
        let is_error = matches!(self.head.upstream.status.as_u16(), 500 | 502 | 503 | 504);
        let is_a_nodes_own = self.head.meta.role == Role::Failure;
        is_error.then_some(if is_a_nodes_own {
            FetchFailure::NoAnswer
        } else {
            FetchFailure::ErrorStatus
        })
    }
}
