//! What the pool's threads have in common, and what sets them apart.

use std::sync::OnceLock;

use super::quarantine::Quarantine;
use super::status::Status;
use crate::transcode::job::Urgency;
use crate::transcode::settings::TranscodeSettings;

pub struct Shared {
    pub settings: TranscodeSettings,
    pub quarantine: Quarantine,
    pub status: Status,
    /// Whether workers can be processes. The first thread to start finds that out for all.
    pub has_processes: OnceLock<bool>,
}

impl Shared {
    pub fn new(settings: TranscodeSettings) -> Self {
        let (quarantine, status, has_processes) = Default::default();
        Self { settings, quarantine, status, has_processes }
    }
}

/// Which tasks a worker takes, and at what priority it runs.
#[derive(Clone, Copy)]
pub struct Role {
    pub urgency: Urgency,
    pub niceness: i32,
    /// Its process is started before it has any work.
    pub is_eager: bool,
}

impl Role {
    /// Reading a header takes too little time to stall anything.
    pub const HEADERS: Self = Self { urgency: Urgency::Visitor, niceness: 0, is_eager: true };
    /// On a core that hits keep busy, each turn that a codec gets stalls them for a scheduler tick.
    /// At this niceness it gets about 3% of the core, which keeps such stalls rare.
    pub const VISITORS: Self = Self { urgency: Urgency::Visitor, niceness: 15, is_eager: true };
    /// Many nodes never fetch a large JPEG.
    pub const EARLY: Self = Self { is_eager: false, ..Self::VISITORS };
    pub const BACKGROUND: Self =
        Self { urgency: Urgency::Background, niceness: 19, is_eager: true };
}
