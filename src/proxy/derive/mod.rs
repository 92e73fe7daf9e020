//! The derive step: gets the version that a request wants out of the versions in hand.
//!
//! It may be among them, or be had from another object with the same original (`twins`), or be
//! transcoded (`transcode`) from the source that the placer picks (`route`). If none of that will
//! do, the step says what it lacks. While transcodes queue, `quick` may pick a format that is
//! faster to make, and under overload `stand_in` picks the nearest thing. `leads` steers the
//! quality of a version that is to reach a score.

mod leads;
mod quick;
mod route;
mod stand_in;
mod transcode;
mod twins;

use std::sync::Arc;

use bytes::Bytes;
use http::StatusCode;

pub use transcode::Transcodes;

use self::transcode::{Task, VersionMaker};
use super::candidates::{Candidates, Provenance, Sharing, choose, exactly, is_heavy};
use super::outcome::Untransformed;
use super::reply::Selected;
use super::request::RequestContext;
use super::settings::ProxySettings;
use crate::model::{Choice, Kind, ObjectId, Unfit, Version};
use crate::placement::{AdviceTiming, MissRoute, QuickAnswer};
use crate::semantics::conditional;
use crate::store::{Content, Neighbours, Object, Store, StoredObject, StoredVersion};
use crate::transcode::{Failure, Transcoder};
use crate::wire::{Mode, Role};

/// Borrowing, making, finding it heavy, and making the stripped original take seven turns at most,
/// and a quick answer that comes to nothing takes three more.
const MAX_TURNS: usize = 13;

#[derive(Clone)]
pub struct Deriver {
    settings: Arc<ProxySettings>,
    store: Arc<Store>,
    transcoder: Arc<Transcoder>,
    maker: VersionMaker,
}

/// What is lacking for an answer.
pub enum Lack {
    /// Upstream must send the wanted version, or this one to derive it from.
    Source(Option<Version>),
    Worker,
    /// The request's crop lies wholly outside the picture.
    Area,
}

impl Deriver {
    pub fn new(
        settings: &Arc<ProxySettings>,
        store: &Arc<Store>,
        transcoder: &Arc<Transcoder>,
        transcodes: &Arc<Transcodes>,
    ) -> Self {
        let maker = VersionMaker {
            store: store.clone(),
            transcoder: transcoder.clone(),
            transcodes: transcodes.clone(),
        };
        Self {
            settings: settings.clone(),
            store: store.clone(),
            transcoder: transcoder.clone(),
            maker,
        }
    }

    pub async fn derive(
        &self,
        request: &Arc<RequestContext>,
        candidates: &Candidates,
    ) -> Result<Selected, Lack> {
        let Candidates { stored, sharing, .. } = candidates;
        if let Some(any) = stored.held.first().filter(|_| child_has_it(request, &stored.object)) {
            // The answer will be a 304, which needs no particular version and no body.
            return Ok(self.selected(&stored.object, any, Bytes::new(), Role::Answer));
        }
        if request.sender.child.is_none() && request.misses(&stored.object) {
            return Err(Lack::Area);
        }
        if let Provenance::Answered { version, lead: Some(lead), .. } = &candidates.provenance {
            self.maker.transcodes.leads.learn(stored.object.digest, &version.version, *lead);
        }
        if let Provenance::Answered { role: Role::StandIn, .. } = candidates.provenance {
            return self.stand_in(request, candidates).await.ok_or(Lack::Worker);
        }
        if *sharing != Sharing::Private {
            request.count_demand(&self.store, stored.object.id, choose(request, stored).version);
        }
        let needs_original = request.needs_original(&stored.object);
        let selected = if let Provenance::Answered { version, role, unfit, .. } =
            &candidates.provenance
            && !needs_original
            && let Some(body) = version.in_memory()
        {
            Selected {
                untransformed: unfit.map(Into::into),
                ..self.selected(&stored.object, version, body, *role)
            }
        } else {
            self.find_or_make(request, candidates).await.map_err(|lack| match lack {
                Lack::Source(_) if needs_original => Lack::Source(Some(Version::Original)),
                lack => lack,
            })?
        };
        Ok(self.with_advice(request, candidates, selected))
    }

    /// The version nearest to what is wanted, among those in hand that the client can show.
    pub async fn stand_in(
        &self,
        request: &RequestContext,
        candidates: &Candidates,
    ) -> Option<Selected> {
        let stored = &candidates.stored;
        let (version, role) =
            stand_in::nearest(request, stored, request.hides_original(&self.settings))?;
        let body = self.store.body(&stored.object, version).await?;
        Some(self.with_advice(
            request,
            candidates,
            self.selected(&stored.object, version, body, role),
        ))
    }

    /// Makes one version from another, as the planner has decided. Returns whether it did.
    pub async fn make(
        &self,
        request: &Arc<RequestContext>,
        cached: &Candidates,
        from: Version,
        to: Version,
    ) -> bool {
        let task = Task {
            candidates: cached,
            stored: &cached.stored,
            from,
            choice: exactly(to),
            unrefined: None,
        };
        matches!(self.maker.make(request, task).await, Ok(Some(_)))
    }

    /// Takes the oldest version for which a quick answer stood in.
    pub fn next_upgrade(&self) -> Option<(ObjectId, Version)> {
        self.maker.transcodes.upgrades.pop()
    }

    /// The way to a version that is not in hand.
    pub fn route(
        &self,
        request: &RequestContext,
        candidates: &Candidates,
        stored: &StoredObject,
        choice: &Choice,
    ) -> MissRoute {
        self.store.placer.set_backlog(self.transcoder.backlog());
        route::pick(&self.store, request, candidates, stored, choice)
    }

    /// Each turn either finds the chosen version in hand, or changes the choice or what is in hand.
    async fn find_or_make(
        &self,
        request: &Arc<RequestContext>,
        candidates: &Candidates,
    ) -> Result<Selected, Lack> {
        let mut stored = self.in_hand(candidates);
        let mut choice = choose(request, &stored);
        let unrefined = (request.cache.mode == Mode::Refine)
            .then(|| set_aside_for_refining(&mut stored, choice.version))
            .flatten();
        let (mut role, mut is_derived, mut untransformed) = (Role::Answer, false, None);
        let mut may_be_quick = self.settings.reader.settings.quick;
        for _ in 0..MAX_TURNS {
            if let Some(version) = stored.get(&choice.version).cloned() {
                if is_heavy(&choice, &stored.object, version.length) {
                    self.store.mark_heavy(&stored.object, choice.version);
                    (choice, role) = match role {
                        Role::StandIn => (choose(request, &stored), Role::Answer),
                        _ => (exactly(choice.or_original.unwrap_or(Version::Original)), role),
                    };
                } else if let Some(body) = self.store.body(&stored.object, &version).await {
                    return Ok(Selected {
                        is_derived,
                        untransformed,
                        ..self.selected(&stored.object, &version, body, role)
                    });
                } else {
                    stored.remove(&version.version);
                    (choice, role) = (choose(request, &stored), Role::Answer);
                }
                continue;
            }
            if let Some(next) =
                twins::borrow(&self.store, request, candidates, &mut stored, choice).await
            {
                choice = next;
                continue;
            }
            let mut from = match self.route(request, candidates, &stored, &choice) {
                MissRoute::Upstream(source) => return Err(Lack::Source(source)),
                MissRoute::Derive { from } => from,
                MissRoute::Cached(version) => {
                    choice.version = version;
                    continue;
                }
                MissRoute::Source(version) => {
                    (choice, role) = (exactly(version), Role::Source);
                    continue;
                }
            };
            let is_first_try = std::mem::take(&mut may_be_quick) && role == Role::Answer;
            if is_first_try
                && let Some(quick) = self.quick(request, candidates, &stored, choice.version)
            {
                (choice.version, from, role) = (quick.to, quick.from, Role::StandIn);
                if from == choice.version {
                    continue;
                }
            }
            let task =
                Task { candidates, stored: &stored, from, choice, unrefined: unrefined.clone() };
            match self.maker.make(request, task).await {
                Ok(Some(made)) => is_derived = stored.add(made).is_none(),
                Ok(None) => drop(stored.remove(&from)),
                Err(Failure::Busy) => return Err(Lack::Worker),
                Err(Failure::Unfit { .. }) if role == Role::StandIn => {
                    (choice, role) = (choose(request, &stored), Role::Answer)
                }
                // The fault may be the source's alone, so another is tried.
                Err(Failure::Unfit { reason, .. })
                    if from != Version::Original
                        && !matches!(reason, Unfit::OutputSize | Unfit::Time) =>
                {
                    stored.remove(&from);
                }
                Err(Failure::Unfit { reason, cause }) => {
                    if reason == Unfit::Undecodable && candidates.sharing != Sharing::Private {
                        self.mark_undecodable(&mut stored, candidates).await;
                    }
                    (choice, untransformed) = (
                        exactly(Version::Original),
                        Some(Untransformed { reason, cause: Some(cause) }),
                    );
                }
            }
        }
        Err(Lack::Source(None))
    }

    /// A lesser answer, if the queue makes that better than `wanted`, which is then put off.
    fn quick(
        &self,
        request: &RequestContext,
        candidates: &Candidates,
        stored: &StoredObject,
        wanted: Version,
    ) -> Option<QuickAnswer> {
        let transcodes = &self.maker.transcodes;
        // Joining a transcode adds nothing to the queue.
        let crowd =
            self.transcoder.crowd().filter(|_| !transcodes.is_under_way(&stored.object, wanted))?;
        let quick = quick::pick(&self.store, request, candidates, stored, wanted, crowd)?;
        transcodes.upgrades.push(stored.object.id, wanted);
        Some(quick)
    }

    /// The candidates, with the versions that others who shared their fetch have made since.
    fn in_hand(&self, candidates: &Candidates) -> StoredObject {
        let mut stored = candidates.stored.clone();
        let is_fetched =
            !matches!(candidates.provenance, Provenance::Cached | Provenance::OnlyCached);
        let current = (is_fetched && candidates.sharing != Sharing::Private)
            .then(|| self.store.get(stored.object.id));
        if let Some(current) =
            current.flatten().filter(|current| current.object.has_same_original(&stored.object))
        {
            current.held.into_iter().for_each(|version| drop(stored.add(version)));
        }
        stored
    }

    /// Records that an original cannot be decoded, so that it is not tried again on every request.
    async fn mark_undecodable(&self, stored: &mut StoredObject, candidates: &Candidates) {
        let Some(original) = stored.get(&Version::Original) else { return };
        let Some(bytes) = self.store.body(&stored.object, original).await else { return };
        let object =
            Arc::new(Object { kind: Kind::Unfit(Unfit::Undecodable), ..(*stored.object).clone() });
        // A copy, since the bytes in hand may be tied to the budget for work in flight.
        let copy = self.store.hold(&object, Content::original(Bytes::copy_from_slice(&bytes)));
        self.store.keep(candidates.epoch, &object.storable(), &copy, Neighbours::default());
        *stored = StoredObject::new(object);
        stored.add(self.store.hold(&stored.object, Content::original(bytes)));
    }

    fn selected(
        &self,
        object: &Arc<Object>,
        version: &Arc<StoredVersion>,
        body: Bytes,
        role: Role,
    ) -> Selected {
        Selected {
            object: object.clone(),
            version: version.clone(),
            body,
            role,
            is_derived: false,
            untransformed: None,
            by_host: !object.key.url.site().is_empty() || self.store.is_by_host(),
            advice: None,
            lead: self.maker.transcodes.leads.found(object.digest, &version.version),
        }
    }

    /// Adds the placer's word on which nodes below should keep the answer.
    fn with_advice(
        &self,
        request: &RequestContext,
        candidates: &Candidates,
        selected: Selected,
    ) -> Selected {
        let may_be_kept = candidates.sharing == Sharing::Shared && selected.role != Role::StandIn;
        let advice = request.sender.ask().filter(|_| may_be_kept).map(|ask| {
            let (placer, above) = (&self.store.placer, candidates.advice.as_ref());
            placer.set_backlog(self.transcoder.backlog());
            placer.advise(
                selected.object.id,
                selected.version.replica(),
                above,
                ask,
                AdviceTiming::AfterOffer,
            )
        });
        Selected { advice, ..selected }
    }
}

/// Whether the request is a child's revalidation of a copy that still stands.
fn child_has_it(request: &RequestContext, object: &Object) -> bool {
    request.sender.child.is_some()
        && object.status == StatusCode::OK
        && (!object.freshness.is_per_request()
            || request.headers.contains_key(http::header::IF_NONE_MATCH))
        && conditional::evaluate(&request.headers, &object.fields.to_map())
            == Some(StatusCode::NOT_MODIFIED)
}

/// A tight encoding is made from the original only. Returns the quick one, which it has to beat.
fn set_aside_for_refining(
    stored: &mut StoredObject,
    version: Version,
) -> Option<Arc<StoredVersion>> {
    let unrefined = stored.get(&version).filter(|held| !held.refined).cloned();
    stored.held.retain(|held| {
        !matches!(held.version, Version::Made(_)) || held.version == version && held.refined
    });
    unrefined
}

#[cfg(test)]
mod tests {
    use super::super::testing::{deriver, request, store_with_picture};
    use super::*;

    #[tokio::test]
    async fn a_version_is_made_once_and_then_found() {
        let (store, request) =
            (store_with_picture(), Arc::new(request("/a.png?w=10&format=jpeg", "")));
        for is_derived in [true, false] {
            let stored = request.find(&store, |stored| Some(stored.clone())).unwrap();
            let cached = Candidates::cached(stored, store.purge_epoch(), false);
            let Ok(selected) = deriver(&store).derive(&request, &cached).await else {
                panic!("nothing was derived")
            };
            assert_eq!(
                (imagesize::blob_size(&selected.body).unwrap().width, selected.is_derived),
                (10, is_derived)
            );
        }
    }

    #[tokio::test]
    async fn with_no_source_in_hand_it_lacks_one_and_under_overload_the_original_stands_in() {
        let (store, request) = (store_with_picture(), Arc::new(request("/a.png?w=10", "")));
        let stored = request.find(&store, |stored| Some(stored.clone())).unwrap();
        let empty =
            Candidates::cached(StoredObject::new(stored.object.clone()), store.purge_epoch(), true);
        assert!(matches!(deriver(&store).derive(&request, &empty).await, Err(Lack::Source(_))));
        let nearest = deriver(&store)
            .stand_in(&request, &Candidates::cached(stored, store.purge_epoch(), true))
            .await
            .unwrap();
        assert_eq!((nearest.version.version, nearest.role), (Version::Original, Role::StandIn));
    }
}
