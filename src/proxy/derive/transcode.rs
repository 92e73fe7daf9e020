//! Transcodes one version from another, and offers the result to the store. Visitors who want the
//! same version share one transcode, which is a task of its own and so outlives them. Once they
//! have all left, it yields to the transcodes that somebody waits for.

use std::sync::Arc;

use bytes::Bytes;
use prometheus::{HistogramOpts, HistogramVec, Registry};

use super::leads::Leads;
use super::quick::Upgrades;
use super::twins;
use crate::model::{Choice, Digest, Format, Lead, Loss, ObjectId, Unfit, Version};
use crate::placement::{Advice, CostSample};
use crate::proxy::candidates::{Candidates, is_heavy};
use crate::proxy::request::RequestContext;
use crate::proxy::single_flight::SingleFlight;
use crate::store::{Content, Object, PurgeEpoch, Store, StoredObject, StoredVersion, Url};
use crate::transcode::{Attachments, Effort, Failure, Interest, Job, Transcoder, Urgency};
use crate::wire::Mode;

/// The transcodes under way and those put off, and how long past ones took.
pub struct Transcodes {
    flights: SingleFlight<TranscodeKey, TranscodeResult>,
    pub(super) upgrades: Upgrades,
    pub(super) leads: Leads,
    seconds: HistogramVec,
}

/// Objects at one URL with the same original share their transcodes.
#[derive(Clone, PartialEq, Eq, Hash)]
struct TranscodeKey {
    url: Url,
    original: Digest,
    version: Version,
}

/// There is no result if the source's body was lost.
type TranscodeResult = Result<Option<MadeVersion>, Failure>;

#[derive(Clone)]
struct MadeVersion {
    object: ObjectId,
    version: Arc<StoredVersion>,
    bytes: Bytes,
}

#[derive(Clone)]
pub struct VersionMaker {
    pub store: Arc<Store>,
    pub transcoder: Arc<Transcoder>,
    pub transcodes: Arc<Transcodes>,
}

/// What to make from what.
pub struct Task<'a> {
    pub candidates: &'a Candidates,
    pub stored: &'a StoredObject,
    pub from: Version,
    pub choice: Choice,
    /// The quick encoding that a tight one has to beat.
    pub unrefined: Option<Arc<StoredVersion>>,
}

/// A task that owns all that it needs.
struct OwnedTask {
    request: Arc<RequestContext>,
    object: Arc<Object>,
    source: Arc<StoredVersion>,
    loss: Loss,
    choice: Choice,
    unrefined: Option<Arc<StoredVersion>>,
    /// There is one if the result is to be offered to the store.
    epoch: Option<PurgeEpoch>,
    advice: Option<Advice>,
    interest: Interest,
}

impl TranscodeKey {
    fn of(object: &Object, version: Version) -> Self {
        Self { url: object.key.url.clone(), original: object.digest, version }
    }
}

impl Transcodes {
    pub fn register(registry: &Registry) -> prometheus::Result<Self> {
        let options = HistogramOpts::new(
            "rendition_transcode_duration_seconds",
            "CPU time of one transcode, by the format made.",
        );
        let seconds = HistogramVec::new(
            options.buckets(prometheus::exponential_buckets(0.002, 2.0, 14)?),
            &["format"],
        )?;
        for format in Format::ALL.into_iter().filter(|format| format.is_writable()) {
            seconds.with_label_values(&[format.name()]);
        }
        registry.register(Box::new(seconds.clone()))?;
        Ok(Self {
            flights: SingleFlight::default(),
            upgrades: Upgrades::default(),
            leads: Leads::default(),
            seconds,
        })
    }

    /// Whether a visitor's transcode of this version is queued or running.
    pub(super) fn is_under_way(&self, object: &Object, version: Version) -> bool {
        self.flights.is_open(&TranscodeKey::of(object, version))
    }
}

impl VersionMaker {
    /// Returns nothing if the source is gone.
    pub async fn make(
        &self,
        request: &Arc<RequestContext>,
        task: Task<'_>,
    ) -> Result<Option<Arc<StoredVersion>>, Failure> {
        let Task { candidates, stored, from, choice, unrefined } = task;
        let Some((source, loss)) =
            stored.sources(&choice.version).find(|(held, _)| held.version == from)
        else {
            return Ok(None);
        };
        let object = &stored.object;
        let mut task = OwnedTask {
            request: request.clone(),
            object: object.clone(),
            source: source.clone(),
            loss,
            choice,
            unrefined,
            epoch: candidates.may_store(request).then_some(candidates.epoch),
            advice: candidates.advice.clone(),
            interest: Interest::default(),
        };
        // A visitor must never wait behind background work, nor share what is private.
        if task.epoch.is_none() || request.cache.mode != Mode::Visitor {
            return Ok(self.run(task).await?.map(|made| made.version));
        }
        let (flight, leader) =
            self.transcodes.flights.join(TranscodeKey::of(object, choice.version));
        if let Some(leader) = leader {
            task.interest = Interest::new(leader.has_followers());
            let maker = self.clone();
            tokio::spawn(async move {
                let result = maker.run(task).await;
                leader.close();
                leader.publish(result);
            });
        }
        Ok(flight.result().await.unwrap_or(Err(Failure::Busy))?.map(|made| {
            match made.object == object.id {
                true => made.version,
                false => {
                    twins::adopt(&self.store, request, candidates, &made.version, made.bytes, true)
                }
            }
        }))
    }

    async fn run(&self, task: OwnedTask) -> TranscodeResult {
        let (OwnedTask { request, object, choice, .. }, store) = (&task, &self.store);
        let Some(Content { version, loss, refined, bytes }) = self.transcode(&task).await? else {
            return Ok(None);
        };
        let hold = |bytes: &Bytes| {
            store.hold(object, Content { version, loss, refined, bytes: bytes.clone() })
        };
        let (held, neighbours) = (hold(&bytes), request.sender.neighbours(task.advice.as_ref()));
        let epoch = task.epoch.filter(|_| !is_heavy(choice, object, held.length));
        if epoch.is_some_and(|epoch| store.keep(epoch, &object.storable(), &held, neighbours)) {
            return Ok(Some(MadeVersion { object: object.id, version: held, bytes }));
        }
        // It was not kept, so it counts as work in flight until its last client has it.
        let bytes = store.buffers.reserve(held.length).await.ok_or(Failure::Busy)?.tie_to(bytes);
        Ok(Some(MadeVersion { object: object.id, version: hold(&bytes), bytes }))
    }

    async fn transcode(&self, task: &OwnedTask) -> Result<Option<Content>, Failure> {
        let (OwnedTask { request, object, source, .. }, store) = (task, &self.store);
        let (Some(&original), Some(bytes)) =
            (object.kind.original(), store.body(object, source).await)
        else {
            return Ok(None);
        };
        let (from, to, refined) =
            (source.version, task.choice.version, request.cache.mode == Mode::Refine);
        let effort = if refined { Effort::Tight } else { Effort::Fast };
        let urgency =
            if request.cache.is_background() { Urgency::Background } else { Urgency::Visitor };
        let attachments = Attachments {
            operations: request.picture.wanted.spell_out(&original, &to),
            watermark: request.picture.watermark.clone(),
        };
        let quality = self.transcodes.leads.quality(object.digest, &to);
        let job =
            Job { effort, urgency, quality, attachments, ..Job::new(bytes, original, from, to) };
        let made = self.transcoder.make_while(job, task.interest.clone()).await;
        if let Err(Failure::Unfit { reason, cause }) = &made {
            tracing::info!(target = ?request.url.target, %from, %to, %reason, %cause, "a version cannot be made");
            if from != Version::Original && *reason == Unfit::Undecodable {
                store.lose(object.id, source);
            }
        }
        let made = made?;
        self.transcodes
            .seconds
            .with_label_values(&[to.format(&original).name()])
            .observe(made.busy.as_secs_f64());
        if !refined {
            store.placer.learn(CostSample::Transcode { original, from, to, busy: made.busy });
        }

        if let Some(points) = made.lead {
            self.transcodes.leads.learn(object.digest, &to, Lead::new(points.into()));
        }

        let content = Content { version: to, loss: task.loss, refined, bytes: made.bytes };
        // If the quick encoding is no heavier it stays, and is marked so that it is not tried
        // again. One that is to reach a score may be lighter only because it does not.
        let must_reach = matches!(to, Version::Made(recipe)
            if recipe.score().is_some_and(|target| !target.is_capped));
        if let Some(quick) = task.unrefined.as_ref()
            && quick.length <= content.bytes.len() as u64
            && !must_reach
            && let Some(bytes) = store.body(object, quick).await
        {
            return Ok(Some(Content {
                loss: quick.loss,
                bytes: Bytes::copy_from_slice(&bytes),
                ..content
            }));
        }
        Ok(Some(content))
    }
}
