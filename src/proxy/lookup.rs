//! The look-up step: finds the stored object for a request, and judges its freshness (RFC 9111
//! section 4).

use std::time::Duration;

use super::candidates::{self, Candidates};
use super::error::FetchFailure;
use super::outcome::{Outcome, Verdict};
use super::request::{RequestContext, now};
use super::settings::ProxySettings;
use crate::device::Query;
use crate::model::Kind;
use crate::semantics::Reuse;
use crate::store::{Object, PurgeEpoch, Store, StoredObject, StoredVersion};
use crate::upstream::Body;
use crate::wire::Mode;

/// What the cache had for a request, fresh or not.
pub struct CacheMatch {
    pub stored: Option<StoredObject>,
    epoch: PurgeEpoch,
}

pub enum Lookup {
    /// It may answer without waiting for upstream.
    Usable(Candidates, Outcome),
    /// The same, but it should be revalidated meanwhile (RFC 5861 section 3).
    UsableWhileRevalidating(Candidates, Outcome),
    /// It may answer only once upstream has confirmed it.
    Stale(StoredObject),
    Miss,
}

/// Gives `deliver` a fresh copy of the very version that a visitor wants, if that takes no waiting.
/// This takes no lock if the object is in use, and counts the hit.
pub fn hit<T>(
    store: &Store,
    settings: &ProxySettings,
    request: &RequestContext,
    deliver: impl FnOnce(&Object, &StoredVersion, Body) -> T,
) -> Option<T> {
    if request.cache.bypass.is_some() || request.sender.child.is_some() {
        return None;
    }
    request.find(store, |stored| {
        let object = &*stored.object;
        let needs_more_thought = match object.kind {
            Kind::Plain | Kind::Unfit(_) if request.picture.wanted.takes_no_other() => true,
            // It may be a page or a refusal, which shows that the query was the origin's own.
            Kind::Plain => {
                request.picture.query == Query::Taken || request.picture.dialect.is_some()
            }
            Kind::Unfit(unfit) => settings.refuses(unfit),
            Kind::Picture(_) => false,
        };
        if needs_more_thought
            || object.freshness.reuse(&request.cache.directives, request.now) != Reuse::Fresh
        {
            return None;
        }
        let choice = candidates::choose(request, stored);
        let version = stored
            .get(&choice.version)
            .filter(|it| !candidates::is_heavy(&choice, object, it.length))?;
        let body = store.lend(object, version)?;
        store.count_hit(object.id, version.version);
        Some(deliver(object, version, body))
    })
}

pub async fn look_up(store: &Store, request: &RequestContext) -> (CacheMatch, Lookup) {
    store.recall(&request.url.host, &request.url.target).await;
    let (epoch, policy) = (store.purge_epoch(), &request.cache);
    let stored = request.find(store, |stored| policy.bypass.is_none().then(|| stored.clone()));
    let lookup = stored.clone().map_or(Lookup::Miss, |stored| {
        let reuse = stored.object.freshness.reuse(&policy.directives, now());
        let cached = |stored| Candidates::cached(stored, epoch, !policy.directives.only_if_cached);
        match reuse {
            Reuse::Fresh => Lookup::Usable(cached(stored), Outcome::of(Verdict::Hit)),
            Reuse::Tolerated => Lookup::Usable(cached(stored), Outcome::of(Verdict::Stale)),
            // A child that is itself revalidating has no use for a stale answer.
            Reuse::WhileRevalidating if policy.mode == Mode::Visitor => {
                Lookup::UsableWhileRevalidating(cached(stored), Outcome::of(Verdict::Stale))
            }
            Reuse::WhileRevalidating | Reuse::Revalidate => Lookup::Stale(stored),
        }
    });
    (CacheMatch { stored, epoch }, lookup)
}

/// Whether the cache has a picture for this request, or anything else that is fresh and no error.
pub async fn has_answer(store: &Store, request: &RequestContext) -> bool {
    store.recall(&request.url.host, &request.url.target).await;
    let is_answer = |object: &Object| {
        object.kind != Kind::Plain
            || object.status.as_u16() < 400 && object.freshness.ttl(request.now) > 0
    };
    request.find(store, |stored| Some(is_answer(&stored.object))).unwrap_or(false)
}

impl CacheMatch {
    /// The stored copy, if the origin and the operator let it cover for a failed fetch. The
    /// operator's `grace` is only for an origin that was not heard.
    pub fn stale_if_error(
        self,
        store: &Store,
        request: &RequestContext,
        failure: FetchFailure,
        grace: Duration,
    ) -> Option<Candidates> {
        let (stored, policy) = (self.stored?, &request.cache);
        let grace = if failure == FetchFailure::NoAnswer { grace } else { Duration::ZERO };
        let is_allowed = policy.mode == Mode::Visitor
            && stored.object.freshness.survives_error(&policy.directives, grace, now());
        (is_allowed && !store.is_purged(self.epoch, &stored.object))
            .then(|| Candidates::cached(stored, self.epoch, false))
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{request, settings, store_with_page};
    use super::*;

    #[tokio::test]
    async fn freshness_decides_what_a_stored_page_is_good_for() {
        let judge = async |response: &str, asked: &str| {
            look_up(&store_with_page(response), &request("/", asked)).await.1
        };
        let stale = "cache-control: max-age=9\nage: 10";
        assert!(matches!(judge("cache-control: max-age=9", "").await, Lookup::Usable(..)));
        assert!(matches!(
            judge("cache-control: max-age=9", "authorization: x").await,
            Lookup::Miss
        ));
        assert!(matches!(judge(stale, "").await, Lookup::Stale(_)));
        let meanwhile = format!("{stale}\ncache-control: stale-while-revalidate=60");
        assert!(matches!(judge(&meanwhile, "").await, Lookup::UsableWhileRevalidating(..)));
    }

    #[test]
    fn only_a_fresh_copy_is_a_hit() {
        let body = |response| {
            hit(&store_with_page(response), &settings(), &request("/", ""), |_, _, body| body)
        };
        assert!(matches!(body("cache-control: max-age=9"), Some(Body::Whole(it)) if it == "page"));
        assert!(body("cache-control: max-age=9\nage: 10").is_none());
    }

    #[tokio::test]
    async fn the_operators_grace_covers_only_for_an_origin_that_was_not_heard() {
        let (store, request) =
            (store_with_page("cache-control: max-age=9\nage: 10"), request("/", ""));
        for (failure, covers) in
            [(FetchFailure::NoAnswer, true), (FetchFailure::ErrorStatus, false)]
        {
            let (found, _) = look_up(&store, &request).await;
            assert_eq!(
                found.stale_if_error(&store, &request, failure, Duration::from_secs(60)).is_some(),
                covers
            );
        }
    }
}
