//! What version 2 adds to `rendition-order`, and the payload of `rendition-label`.

use prost::Message;

use super::model::{Kind, Wanted, index_in, read_unfit, unfit_number};
use super::version;
use crate::model::{Lead, Loss};
use crate::wire::types::capabilities as live;
use crate::wire::types::peer::{Role, VersionMeta};

/// A role travels as its index here.
const ROLES: [Role; 4] = [Role::Answer, Role::Source, Role::StandIn, Role::Failure];

/// A later release may state more, such as the kinds of version that it has, in further fields.
#[derive(Clone, PartialEq, Message)]
pub struct Capabilities {
    #[prost(uint64, tag = 1)]
    format_versions: u64,
    #[prost(uint64, tag = 2)]
    operations: u64,
    #[prost(uint64, tag = 3)]
    outputs: u64,
    #[prost(uint64, tag = 20)]
    inputs: u64,
}

impl Capabilities {
    pub fn of(
        live::Capabilities { format_versions, operations, outputs, inputs }: live::Capabilities,
    ) -> Self {
        Self { format_versions, operations, outputs, inputs }
    }

    /// A peer that states nothing is taken to be of release 0.1.0.
    pub fn read(stated: Option<Self>) -> live::Capabilities {
        stated.map_or(
            live::Capabilities::UNSTATED,
            |Self { format_versions, operations, outputs, inputs }| live::Capabilities {
                format_versions,
                operations,
                outputs,
                inputs,
            },
        )
    }
}

/// It follows the version-1 part of a request, or of a stream's hello, where release 0.1.0 ignores
/// it.
#[derive(Clone, PartialEq, Message)]
pub struct Extension {
    #[prost(message, optional, tag = 1)]
    pub capabilities: Option<Capabilities>,
    /// This takes the place of what the version-1 part wants.
    #[prost(message, optional, tag = 2)]
    pub wanted: Option<Wanted>,
}

impl Extension {
    /// States this node's capabilities, with or without a request.
    pub fn ours(wanted: Option<Wanted>) -> Self {
        Self { capabilities: Some(Capabilities::of(live::Capabilities::ours())), wanted }
    }
}

/// What a parent's answer is, and what that parent understands.
#[derive(Clone, PartialEq, Message)]
pub struct Meta {
    #[prost(message, optional, tag = 1)]
    pub capabilities: Option<Capabilities>,
    #[prost(message, optional, tag = 2)]
    pub kind: Option<Kind>,
    #[prost(uint32, repeated, tag = 3)]
    pub version: Vec<u32>,
    #[prost(uint32, tag = 4)]
    loss: u32,
    #[prost(bool, tag = 5)]
    refined: bool,
    #[prost(uint32, tag = 6)]
    pub role: u32,
    #[prost(uint32, optional, tag = 7)]
    unfit: Option<u32>,
    #[prost(bool, tag = 8)]
    by_host: bool,
    #[prost(bool, tag = 9)]
    varies_by_host: bool,
    /// The milliseconds that the parent took.
    #[prost(uint32, tag = 10)]
    spent: u32,
    /// In points of SSIMULACRA2.
    #[prost(sint32, optional, tag = 30)]
    lead: Option<i32>,
}

impl Meta {
    pub fn of(meta: &VersionMeta) -> Self {
        Self {
            capabilities: Some(Capabilities::of(live::Capabilities::ours())),
            kind: Some(Kind::of(&meta.kind)),
            version: version::numbers(&meta.version),
            loss: meta.loss.0.into(),
            refined: meta.refined,
            lead: meta.lead.map(|lead| lead.points().into()),
            role: index_in(&ROLES, meta.role),
            unfit: meta.unfit.map(unfit_number),
            by_host: meta.by_host,
            varies_by_host: meta.varies_by_host,
            spent: meta.spent,
        }
    }

    /// Returns `None` unless the kind, the version and the role are all understood.
    pub fn read(self) -> Option<VersionMeta> {
        Some(VersionMeta {
            kind: self.kind?.read()?,
            version: version::read(&self.version)?,
            loss: Loss(self.loss.try_into().ok()?),
            refined: self.refined,
            lead: self.lead.map(Lead::new),
            role: *ROLES.get(self.role as usize)?,
            unfit: self.unfit.map(read_unfit),
            by_host: self.by_host,
            // An object that is already kept by its host needs no selector for it.
            varies_by_host: self.varies_by_host && !self.by_host,
            spent: self.spent,
        })
    }
}
