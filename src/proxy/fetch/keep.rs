//! Puts what upstream sent into the store: a 304, a picture, or a body that streams.

use std::sync::Arc;

use bytes::Bytes;
use http::{StatusCode, header};

use super::describe::describe;
use super::exchange::ReceivedHead;
use super::goal::FetchGoal;
use super::hit_for_pass::HitForPass;
use super::result::{FetchGuard, FetchLeader, FetchResult, Fetched, SharedResult, SharedStream};
use super::sniff::BufferedPicture;
use super::tee::Tee;
use crate::model::{Kind, Loss, Original, Replica, Version};
use crate::placement::AdviceTiming;
use crate::proxy::candidates::{Candidates, Provenance, Sharing, choose};
use crate::proxy::outcome::UpstreamResult;
use crate::proxy::reply::Streamed;
use crate::proxy::request::RequestContext;
use crate::proxy::settings::ProxySettings;
use crate::semantics::{ResponseDirectives, Selector, Unstorable, conditional, fields, is_passing};
use crate::store::{Content, Neighbours, Object, Reserved, Store, StoredObject};
use crate::upstream::Body;
use crate::wire::{Role, VersionMeta};

pub struct Storer {
    pub settings: Arc<ProxySettings>,
    pub store: Arc<Store>,
    pub hit_for_pass: Arc<HitForPass>,
}

/// A streamed body that may be stored, and the memory set aside to gather it in.
pub struct StreamRoom {
    object: Object,
    reserved: Reserved,
}

impl Storer {
    /// One 304 refreshes every version of the object.
    pub fn revalidated(
        &self,
        request: &RequestContext,
        stale: &StoredObject,
        mut head: ReceivedHead,
    ) -> FetchResult {
        let (old, mut headers) = (&stale.object, stale.object.fields.to_map());
        let forbade_transforms = ResponseDirectives::read(&headers).no_transform;
        conditional::refresh(&mut headers, &head.headers);
        let is_of_another =
            |meta: VersionMeta| meta.kind.original().is_some_and(|it| it.digest != old.digest);
        if head.meta.is_some_and(is_of_another)
            || ResponseDirectives::read(&headers).no_transform != forbade_transforms
        {
            self.store.forget(old.id);
            return FetchResult::LookAgain;
        }
        let upstream = head.result(None);
        (head.status, head.headers) = (old.status, headers);
        let (object, unstorable) = describe(&self.settings.rules, request, &mut head, old.kind);
        let object = Arc::new(Object { digest: old.digest, ..object });

        // A cookie, or this request's own `no-store`, keeps only this one answer from being shared.
        let is_spoiled = unstorable.is_some_and(|why| why != Unstorable::SetCookie)
            && request.cache.forbids_storing().is_none();
        // An object that serves every host stays for the others, and this host's borrows its
        // versions.
        let is_one_hosts = !is_spoiled
            && old.key.selector.host().is_none()
            && object.key.selector.host().is_some();
        if is_spoiled || object.id != old.id && !is_one_hosts {
            self.store.forget(old.id);
        } else if unstorable.is_none() {
            self.store.renew(head.epoch, &object);
        }
        let candidates = Candidates {
            stored: if is_one_hosts {
                StoredObject::new(object)
            } else {
                StoredObject { object, ..stale.clone() }
            },
            epoch: head.epoch,
            sharing: if unstorable.is_none() { Sharing::Shared } else { Sharing::Private },
            provenance: Provenance::Fetched,
            advice: None,
        };
        fetched(candidates, UpstreamResult { revalidated: true, unstorable, ..upstream })
    }

    pub fn picture(
        &self,
        request: &RequestContext,
        goal: &FetchGoal,
        mut head: ReceivedHead,
        picture: BufferedPicture,
    ) -> FetchResult {
        let (BufferedPicture { original, bytes, reserved }, store) = (picture, &self.store);
        let (mut object, unstorable) =
            describe(&self.settings.rules, request, &mut head, Kind::Picture(original));
        let unstorable =
            unstorable.or((head.role() == Role::StandIn).then_some(Unstorable::NoStore));
        let sharing = sharing(request, &head, &object, &original, unstorable);
        if sharing == Sharing::ByContent {
            object.key.selector = Selector::by_content(original.digest.0);
            object.id = object.key.id();
        }
        let object = Arc::new(Object { digest: original.digest, ..object });
        self.note_sharing(request, goal, &head, sharing == Sharing::Shared);
        store.placer.learn(head.transfer(bytes.len() as u64));

        let VersionMeta { version, loss, refined, unfit, lead, .. } =
            head.meta.unwrap_or(VersionMeta::PLAIN);
        let hold = |bytes| store.hold(&object, Content { version, loss, refined, bytes });
        let (mut held, role) = (hold(bytes.clone()), role(request, goal, &head, &original));
        let (mut stored, mut is_kept) = (StoredObject::new(object.clone()), false);
        if sharing != Sharing::Private {
            let storable = object.storable();
            stored = StoredObject { object: object.clone(), ..store.renew(head.epoch, &storable) };
            // A parent that answers with the original has found the wanted version to be no
            // lighter.
            let choice = choose(request, &stored);
            let is_lighter =
                role == Role::Answer && unfit.is_none() && choice.or_original == Some(version);
            request.count_demand(
                store,
                object.id,
                if is_lighter { version } else { choice.version },
            );
            is_kept = store.keep(
                head.epoch,
                &storable,
                &held,
                request.sender.neighbours(head.advice.as_ref()),
            );
            if is_lighter {
                store.mark_heavy(&object, choice.version);
            }
        }
        if !is_kept {
            // It counts as work in flight until its last client has it.
            held = hold(reserved.tie_to(bytes));
        }
        stored.add(held.clone());
        let upstream = UpstreamResult {
            stored: is_kept && sharing == Sharing::Shared,
            ..head.result(unstorable)
        };
        let provenance = if role == Role::Source {
            Provenance::Fetched
        } else {
            Provenance::Answered { version: held, role, unfit, lead }
        };
        fetched(
            Candidates { stored, epoch: head.epoch, sharing, provenance, advice: head.advice },
            upstream,
        )
    }

    /// Sets memory aside for a body that is no picture of ours, or says why it will not be stored.
    pub fn room_for_stream(
        &self,
        request: &RequestContext,
        goal: &FetchGoal,
        head: &mut ReceivedHead,
        kind: Kind,
    ) -> Result<StreamRoom, Unstorable> {
        let (object, unstorable) = describe(&self.settings.rules, request, head, kind);
        let would_displace =
            is_passing(head.status) && request.find(&self.store, |_| Some(())).is_some();
        let length = fields::content_length(&head.headers);
        let fits = length.is_none_or(|length| {
            length <= self.settings.cache.max_object.0 && self.store.has_room_for(length)
        });
        // An endless stream would be gathered up to the limit, and replayed to whoever joined.
        let has_end = !fields::is_type(&head.headers, "text/event-stream");
        let reserved = match unstorable.or(would_displace.then_some(Unstorable::Status)) {
            Some(why) => Err(why),
            None => (fits && has_end)
                .then(|| self.store.buffers.try_reserve(length.unwrap_or(0)))
                .flatten()
                .ok_or(Unstorable::TooLarge),
        };
        self.note_sharing(request, goal, head, reserved.is_ok());
        reserved.map(|reserved| StreamRoom { object, reserved })
    }

    /// Streams a body to this request and its followers, and stores it once it is whole.
    pub fn stream(
        &self,
        request: &RequestContext,
        mut head: ReceivedHead,
        body: Body,
        room: StreamRoom,
        leader: Option<FetchLeader>,
    ) -> Option<Streamed> {
        let (StreamRoom { object, reserved }, store, tee) = (room, self.store.clone(), Tee::new());
        request.count_demand(&store, object.id, Version::Original);
        head.headers.insert(header::AGE, object.freshness.age(head.received).into());
        let (own, stream_head) = (tee.join()?, head.stream_head(object.kind, None));
        if let Some(leader) = &leader {
            let shared = SharedStream {
                object: object.clone(),
                head: stream_head.clone(),
                epoch: head.epoch,
                tee: tee.clone(),
            };
            leader.publish(SharedResult::Stream(Arc::new(shared)));
        }
        let length =
            fields::content_length(&head.headers).filter(|_| head.status != StatusCode::NO_CONTENT);
        // The advice goes down with the head, so the nodes below are chosen before this one
        // decides.
        let advice = request.sender.ask().zip(length).map(|(ask, length)| {
            let sent = Replica {
                version: Version::Original,
                bytes: store.weight(&object, length),
                loss: Loss::NONE,
            };
            store.placer.advise(
                object.id,
                sent,
                head.advice.as_ref(),
                ask,
                AdviceTiming::BeforeOffer,
            )
        });
        let keep = move |bytes: Bytes| {
            store.placer.learn(head.transfer(bytes.len() as u64));
            let held = store.hold(&object, Content::original(bytes));
            let object = Arc::new(Object { digest: held.digest, ..object });
            let is_kept = store.keep(
                head.epoch,
                &object,
                &held,
                Neighbours { above: head.advice.as_ref(), below: None },
            );
            leader.iter().for_each(FetchLeader::close);
            is_kept
        };
        tokio::spawn(tee.pump(body, length, self.settings.cache.max_object.0, reserved, keep));
        Some(Streamed { head: stream_head, body: own, advice })
    }

    /// Remembers whether a URL's answers can be shared, and drops a stale one that this answer
    /// outdates.
    fn note_sharing(
        &self,
        request: &RequestContext,
        goal: &FetchGoal,
        head: &ReceivedHead,
        is_shared: bool,
    ) {
        let is_telling = !is_passing(head.status)
            && head.status != StatusCode::NOT_MODIFIED
            && head.role() != Role::StandIn;
        if is_telling && request.cache.forbids_storing().is_none() {
            self.hit_for_pass.set(&request.url, !is_shared);
            if let Some(stale) = goal.stale.as_ref().filter(|_| !is_shared) {
                self.store.forget(stale.object.id);
            }
        }
    }
}

fn fetched(candidates: Candidates, upstream: UpstreamResult) -> FetchResult {
    FetchResult::Object(Arc::new(Fetched { candidates, upstream }), FetchGuard::default())
}

/// An answer that is for one visitor, but is neither `private` nor `no-store`, may well have the
/// same bytes for the next. The node that transcodes it keeps the work under the bytes' digest.
fn sharing(
    request: &RequestContext,
    head: &ReceivedHead,
    object: &Object,
    original: &Original,
    unstorable: Option<Unstorable>,
) -> Sharing {
    let will_transcode = head.meta.is_none_or(|meta| meta.role == Role::Source)
        && request.wanted_of(object).choose(original).version != Version::Original;
    match unstorable {
        None => Sharing::Shared,
        Some(Unstorable::SetCookie | Unstorable::VaryStar | Unstorable::NoLifetime)
            if will_transcode =>
        {
            Sharing::ByContent
        }
        Some(_) => Sharing::Private,
    }
}

/// What the picture is to this request. A parent's word that it is the answer is checked, since
/// the parent may be of another release or have other rules.
fn role(
    request: &RequestContext,
    goal: &FetchGoal,
    head: &ReceivedHead,
    original: &Original,
) -> Role {
    let wanted = &request.picture.wanted;
    let answers = |meta: &VersionMeta| {
        meta.unfit.is_some()
            || wanted.choose(original).or_original == Some(meta.version)
            || wanted.acceptable(original).contains(&meta.version)
    };
    match &head.meta {
        Some(meta) if meta.role == Role::Answer && goal.wanted == *wanted && answers(meta) => {
            Role::Answer
        }
        Some(meta) if meta.role == Role::StandIn => Role::StandIn,
        _ => Role::Source,
    }
}
