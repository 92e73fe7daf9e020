//! The fetch step: gets an answer from upstream, and stores it if it may.
//!
//! This file collapses requests: one leads a fetch, as a task that outlives its client, and the
//! others follow it if its answer turns out to be theirs too. `hit_for_pass` remembers the URLs for
//! which that is no use. The leader's work is in `fill`, which calls the rest in turn: `exchange`
//! sends the request, `encoding` and `sniff` find out what the body is, `describe` judges whether
//! it may be stored, and `keep` stores it. A picture is gathered as a `download`, and any other
//! body streams through a `tee`.

mod describe;
mod download;
mod encoding;
mod exchange;
mod fill;
mod goal;
mod hit_for_pass;
mod keep;
mod result;
mod sniff;
mod tee;

use std::sync::Arc;
use std::time::Duration;

use http::header;
use tokio::sync::Semaphore;

pub use goal::FetchGoal;
pub use result::{FetchGuard, FetchResult};

use self::exchange::Exchanger;
use self::fill::Filler;
use self::hit_for_pass::HitForPass;
use self::keep::Storer;
use self::result::{FetchFlight, FetchKey, FetchLeader, SharedResult};
use super::error::ProxyError;
use super::forward::Forwarder;
use super::reply::Streamed;
use super::request::{RequestContext, now};
use super::settings::ProxySettings;
use super::single_flight::SingleFlight;
use crate::model::{ObjectId, Version};
use crate::semantics::{Reuse, conditional};
use crate::store::{Key, Store, StoredObject, Url};
use crate::transcode::Transcoder;
use crate::wire::Mode;

/// Fetches outlive their clients, so the limit on connections does not bound them.
const MAX_FETCHES: usize = 4096;
/// How long a request waits for another's fetch of something that may well turn out personal.
const MAX_WAIT_FOR_PAGE: Duration = Duration::from_secs(3);

/// The fetches under way, and what earlier ones have shown.
pub struct Fetches {
    flights: SingleFlight<FetchKey, SharedResult>,
    permits: Arc<Semaphore>,
    hit_for_pass: Arc<HitForPass>,
}

impl Default for Fetches {
    fn default() -> Self {
        Self {
            flights: SingleFlight::default(),
            permits: Arc::new(Semaphore::new(MAX_FETCHES)),
            hit_for_pass: Arc::default(),
        }
    }
}

#[derive(Clone)]
pub struct Fetcher {
    settings: Arc<ProxySettings>,
    store: Arc<Store>,
    fetches: Arc<Fetches>,
    filler: Arc<Filler>,
    has_parents: bool,
}

impl Fetcher {
    pub fn new(
        settings: &Arc<ProxySettings>,
        forwarder: &Forwarder,
        store: &Arc<Store>,
        transcoder: &Arc<Transcoder>,
        fetches: &Arc<Fetches>,
    ) -> Self {
        let filler = Filler {
            exchanger: Exchanger::new(settings, forwarder, store, transcoder),
            storer: Storer {
                settings: settings.clone(),
                store: store.clone(),
                hit_for_pass: fetches.hit_for_pass.clone(),
            },
            transcoder: transcoder.clone(),
        };
        Self {
            settings: settings.clone(),
            store: store.clone(),
            fetches: fetches.clone(),
            filler: Arc::new(filler),
            has_parents: forwarder.upstream.parents().is_some(),
        }
    }

    pub async fn fetch(
        &self,
        request: &Arc<RequestContext>,
        goal: &mut FetchGoal,
    ) -> Result<FetchResult, ProxyError> {
        let policy = &request.cache;
        // Neither a planned move nor a tight encoding is worth a request to the origin.
        if policy.directives.only_if_cached || policy.is_background() && !self.has_parents {
            return Err(ProxyError::NotCached);
        }
        let will_pass =
            policy.forbids_storing().is_some() || self.fetches.hit_for_pass.contains(&request.url);
        goal.keeps_conditions = goal.stale.is_none() && goal::keeps_conditions(request, will_pass);
        let demands_own = policy.directives.no_cache || policy.directives.max_age == Some(0);
        if goal.is_alone || goal.keeps_conditions || will_pass || demands_own {
            return self.lead(request, goal, None).await;
        }
        match self.fetches.flights.join(self.key(request, goal)) {
            (flight, None) => self.follow(request, goal, flight).await,
            (flight, leader) => Ok(match self.lead(request, goal, leader).await? {
                FetchResult::Object(fetched, _) => {
                    FetchResult::Object(fetched, FetchGuard::holding(flight))
                }
                other => other,
            }),
        }
    }

    /// Revalidates a stale object while a visitor gets it as it is (RFC 5861 section 3).
    pub fn revalidate_in_background(&self, visitors: &RequestContext, stale: &StoredObject) {
        let mut headers = visitors.headers.clone();
        conditional::CONDITIONS
            .iter()
            .chain([&header::CACHE_CONTROL])
            .for_each(|name| drop(headers.remove(name)));
        let key = Key {
            url: Url::new(&visitors.url.host, &visitors.url.target),
            ..stale.object.key.clone()
        };
        let request = Arc::new(RequestContext::internal(
            &key,
            headers,
            visitors.picture.wanted,
            Mode::Refresh,
            &self.settings,
        ));
        let mut goal = FetchGoal::new(&request);
        goal.revalidate(&request, stale, self.settings.loaded);
        if let (_, leader @ Some(_)) = self.fetches.flights.join(self.key(&request, &goal)) {
            let fetcher = self.clone();
            tokio::spawn(async move { fetcher.lead(&request, &goal, leader).await.map(drop) });
        }
    }

    /// The object that a request will most likely turn out to be for, before upstream has said.
    pub fn likely_id(&self, request: &RequestContext) -> ObjectId {
        self.filler.exchanger.likely_id(request)
    }

    fn key(&self, request: &RequestContext, goal: &FetchGoal) -> FetchKey {
        let url = &request.url;
        // A child cannot know whether the host matters until it has heard.
        let site = if self.has_parents { &url.host } else { self.store.site(&url.host) };
        FetchKey {
            key: Key {
                url: Url::new(site, &url.target),
                secure: url.secure,
                selector: goal.selector.clone(),
            },
            wanted: self.has_parents.then_some(goal.wanted),
            is_background: self.has_parents && request.cache.is_background(),
        }
    }

    async fn lead(
        &self,
        request: &Arc<RequestContext>,
        goal: &FetchGoal,
        mut leader: Option<FetchLeader>,
    ) -> Result<FetchResult, ProxyError> {
        if request.cache.bypass.is_some() {
            // Nobody else can use it, so it ends with its client.
            return self.filler.fill(request, goal, &mut None).await;
        }
        let permit =
            self.fetches.permits.clone().try_acquire_owned().map_err(|_| ProxyError::Busy)?;
        let (filler, request, goal) = (self.filler.clone(), request.clone(), goal.clone());
        let task = tokio::spawn(async move {
            let result = filler.fill(&request, &goal, &mut leader).await;
            match (&result, leader) {
                (Ok(FetchResult::Object(fetched, _)), Some(leader))
                    if fetched.upstream.unstorable.is_none() =>
                {
                    // What was revalidated is in the store, where newcomers will find it.
                    if fetched.upstream.revalidated {
                        leader.close();
                    }
                    leader.publish(SharedResult::Object(fetched.clone()));
                }
                (Err(error), Some(leader)) => {
                    leader.close();
                    leader.publish(SharedResult::Failed(error.clone()));
                }
                // Dropping the leader sends each follower upstream by itself.
                _ => {}
            }
            drop(permit);
            result
        });
        task.await.unwrap_or(Err(ProxyError::Busy))
    }

    async fn follow(
        &self,
        request: &RequestContext,
        goal: &mut FetchGoal,
        flight: Arc<FetchFlight>,
    ) -> Result<FetchResult, ProxyError> {
        let patience = if request.picture.is_expected { Duration::MAX } else { MAX_WAIT_FOR_PAGE };
        let Ok(Some(shared)) = tokio::time::timeout(patience, flight.result()).await else {
            goal.is_alone = true;
            return Ok(FetchResult::LookAgain);
        };
        let (object, epoch) = match &shared {
            SharedResult::Object(fetched) => {
                (&*fetched.candidates.stored.object, fetched.candidates.epoch)
            }
            SharedResult::Stream(stream) => (&stream.object, stream.epoch),
            SharedResult::Failed(error) => return Err(error.clone()),
        };
        let (selector, host) = (&object.key.selector, &request.url.host);
        if !request.selects(object) {
            let like = selector.like(host, &request.headers);
            goal.selector = if request.draws_svg() { like.for_drawing() } else { like };
            return Ok(FetchResult::LookAgain);
        }
        // What is not fresh as it arrives may have been drawn for the leader alone.
        let is_fresh = object.freshness.reuse(&request.cache.directives, now()) == Reuse::Fresh;
        if !is_fresh || self.store.is_purged(epoch, object) {
            flight.close();
            goal.is_alone = !is_fresh;
            return Ok(FetchResult::LookAgain);
        }
        Ok(match shared {
            SharedResult::Object(fetched) => {
                FetchResult::Object(fetched, FetchGuard::holding(flight))
            }
            SharedResult::Stream(stream) => {
                request.count_demand(&self.store, stream.object.id, Version::Original);
                // If the body's start is already gone, the next try must not meet the same flight.
                goal.is_alone = true;
                let streamed =
                    |body| Box::new(Streamed { head: stream.head.clone(), body, advice: None });
                stream.tee.join().map(streamed).map_or(FetchResult::LookAgain, FetchResult::Stream)
            }
            SharedResult::Failed(error) => return Err(error),
        })
    }
}
