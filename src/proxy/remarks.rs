//! What came of each URL's last fetch. An answer that is not stored leaves nothing else to explain it by.

use std::time::Instant;

use http::Method;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::visit::Visit;
use super::{Answer, Verdict};
use crate::model::{Digest, Unfit, Wanted};

/// A URL that loses its slot to another is explained as if it had never been fetched.
const SLOTS: usize = 4096;

pub struct Remarks(Box<[Mutex<Option<Slot>>]>);

#[derive(Clone, Copy)]
struct Slot {
    mark: u64,
    at: Instant,
    wanted: Wanted,
    status: u16,
    detail: Option<&'static str>,
    unfit: Option<Unfit>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Remark {
    pub seconds_ago: u64,
    pub status: u16,
    /// Why it failed or was not stored, as `Cache-Status` said.
    pub detail: Option<String>,
    pub unfit: Option<Unfit>,
}

impl Default for Remarks {
    fn default() -> Self {
        Self((0..SLOTS).map(|_| Mutex::new(None)).collect())
    }
}

impl Remarks {
    pub fn note(&self, site: &str, visit: &Visit, Answer { response, outcome }: &Answer) {
        let is_news = outcome.trip.is_some() || outcome.unfit.is_some() || outcome.verdict == Verdict::Error;
        if is_news && visit.method == Method::GET && visit.forbids_storing().is_none() {
            let (slot, mark) = self.slot(site, &visit.target);
            let status = outcome.trip.as_ref().map_or(response.status(), |trip| trip.status).as_u16();
            let (detail, unfit) = (outcome.detail, outcome.unfit);
            *slot.lock() = Some(Slot { mark, at: Instant::now(), wanted: visit.wanted, status, detail, unfit });
        }
    }

    pub fn find(&self, site: &str, visit: &Visit) -> Option<Remark> {
        let (slot, mark) = self.slot(site, &visit.target);
        let slot = slot.lock().filter(|slot| slot.mark == mark)?;
        // One size being too large says nothing of another.
        let applies = slot.unfit != Some(Unfit::OutputSize) || slot.wanted == visit.wanted;
        applies.then(|| Remark {
            seconds_ago: slot.at.elapsed().as_secs(),
            status: slot.status,
            detail: slot.detail.map(str::to_owned),
            unfit: slot.unfit,
        })
    }

    fn slot(&self, site: &str, target: &str) -> (&Mutex<Option<Slot>>, u64) {
        let mark = Digest::of(site.as_bytes()).0 ^ Digest::of(target.as_bytes()).0;
        (&self.0[mark as usize % SLOTS], mark)
    }
}
