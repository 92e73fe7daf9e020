//! Answers in a format that is quick to make while the transcoders have a queue, and remembers the
//! version that was wanted, for the planner to make once they are idle.
//!
//! A quick answer has the size and crop that were asked for. It goes out as a stand-in, so that no
//! child node, other cache or browser keeps it in place of the best one.

use std::collections::VecDeque;

use http::header;
use parking_lot::Mutex;

use crate::model::{Format, Needs, ObjectId, QualityMode, Replica, Version, Wanted};
use crate::placement::QuickAnswer;
use crate::proxy::candidates::{Candidates, Sharing};
use crate::proxy::request::RequestContext;
use crate::semantics::fields;
use crate::store::{Store, StoredObject};
use crate::wire::Mode;

/// Past this the oldest is forgotten, and is made when it is next asked for.
const MAX_UPGRADES: usize = 1024;

/// The versions that visitors wanted and did not get, the oldest first.
#[derive(Default)]
pub struct Upgrades(Mutex<VecDeque<(ObjectId, Version)>>);

impl Upgrades {
    pub fn push(&self, object: ObjectId, version: Version) {
        let mut waiting = self.0.lock();
        if !waiting.contains(&(object, version)) {
            if waiting.len() == MAX_UPGRADES {
                waiting.pop_front();
            }
            waiting.push_back((object, version));
        }
    }

    pub fn pop(&self) -> Option<(ObjectId, Version)> {
        self.0.lock().pop_front()
    }
}

/// The placer's lesser answer in place of making `wanted`, if the request leaves room for one and
/// it can really be had. `crowd` is the number of jobs that wait for each transcoder.
pub fn pick(
    store: &Store,
    request: &RequestContext,
    candidates: &Candidates,
    stored: &StoredObject,
    wanted: Version,
    crowd: f32,
) -> Option<QuickAnswer> {
    let original = stored
        .object
        .kind
        .original()
        .filter(|_| candidates.sharing == Sharing::Shared && is_open(request))?;
    let mut acceptable = request.wanted_of(&stored.object).acceptable(original);
    acceptable.retain(|version| !stored.heavy.contains(version));
    acceptable.first().filter(|&&best| best == wanted && matches!(best, Version::Made(_)))?;
    // An abridged version could not be made later, with no request for it.
    if wanted.is_abridged() {
        return None;
    }
    let replicas: Vec<Replica> = stored.held.iter().map(|held| held.replica()).collect();
    let quick = store.placer.quick_answer(stored.object.id, &acceptable, &replicas, crowd)?;
    stored.can_give(&quick.to).then_some(quick)
}

/// Whether a request leaves the format to us, and has someone waiting for it.
///
/// A format or a quality in the URL is exact, and a client that saves data wants the fewest bytes.
/// Browsers name both AVIF and WebP, so a client that names only one has asked for it. A range is
/// of no use unless the next one comes from the same bytes. Urgency 7 is for background work such
/// as `rendition warm` (RFC 9218 section 4.1).
fn is_open(request: &RequestContext) -> bool {
    let Wanted::Fitting(Needs { format: None, mode: QualityMode::Usual, accepts, .. }) =
        request.picture.wanted
    else {
        return false;
    };
    request.cache.mode == Mode::Visitor
        && accepts.contains(Format::Avif)
        && accepts.contains(Format::Webp)
        && !request.headers.contains_key(header::RANGE)
        && fields::list(&request.headers, "priority").all(|member| member != b"u=7")
}
