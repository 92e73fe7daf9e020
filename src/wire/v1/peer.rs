//! The payloads of `rendition-order` and `rendition-label` in version 1.

use serde::{Deserialize, Serialize};

use super::model::{Kind, Unfit, Version, Wanted, frozen};
use crate::model::Loss;
use crate::wire::types::peer as live;

/// Every request starts with this, whatever version its two ends share.
#[derive(Serialize, Deserialize)]
pub struct Request {
    pub node: String,
    pub secure: bool,
    pub wanted: Wanted,
    pub mode: Mode,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Mode {
    Visitor,
    Refresh,
    Bypass,
    Move,
    Refine,
}

impl Mode {
    const TABLE: [(Self, live::Mode); 5] = [
        (Self::Visitor, live::Mode::Visitor),
        (Self::Refresh, live::Mode::Refresh),
        (Self::Bypass, live::Mode::Bypass),
        (Self::Move, live::Mode::Move),
        (Self::Refine, live::Mode::Refine),
    ];

    /// A mode that came later is told as a bypass, which can leave nothing wrong in a cache.
    pub fn of(mode: live::Mode) -> Self {
        frozen(&Self::TABLE, mode).unwrap_or(Self::Bypass)
    }

    pub fn read(self) -> live::Mode {
        Self::TABLE[self as usize].1
    }
}

/// What a parent's answer is.
#[derive(Serialize, Deserialize)]
pub struct Meta {
    kind: Kind,
    version: Version,
    loss: u16,
    refined: bool,
    role: Role,
    unfit: Option<Unfit>,
    by_host: bool,
    spent: u32,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Role {
    Answer,
    Source,
    StandIn,
    Failure,
}

/// A row's index is its variant's.
const ROLES: [(Role, live::Role); 4] = [
    (Role::Answer, live::Role::Answer),
    (Role::Source, live::Role::Source),
    (Role::StandIn, live::Role::StandIn),
    (Role::Failure, live::Role::Failure),
];

impl Meta {
    /// Version 1 cannot say that only this answer depends on the host. It says that all may, which
    /// makes the child keep every host apart.
    pub fn of(meta: &live::VersionMeta) -> Option<Self> {
        Some(Self {
            kind: Kind::of(&meta.kind)?,
            version: Version::of(&meta.version)?,
            loss: meta.loss.0,
            refined: meta.refined,
            role: frozen(&ROLES, meta.role)?,
            unfit: meta.unfit.map(Unfit::of),
            by_host: meta.by_host || meta.varies_by_host,
            spent: meta.spent,
        })
    }

    pub fn read(self) -> Option<live::VersionMeta> {
        Some(live::VersionMeta {
            kind: self.kind.read()?,
            version: self.version.read()?,
            loss: Loss(self.loss),
            refined: self.refined,
            lead: None,
            role: ROLES[self.role as usize].1,
            unfit: self.unfit.map(Unfit::read),
            by_host: self.by_host,
            spent: self.spent,
            ..live::VersionMeta::PLAIN
        })
    }
}
