//! The planner's work on the request path. It uses the same steps as a visitor's request, but no
//! one waits for it.

use std::sync::Arc;

use http::{HeaderMap, HeaderValue, header};

use super::candidates::Candidates;
use super::derive::{Deriver, Lack};
use super::fetch::{FetchGoal, FetchResult, Fetcher};
use super::request::{RequestContext, now};
use super::settings::ProxySettings;
use crate::model::{ObjectId, Version, Wanted};
use crate::placement::Move;
use crate::store::{Key, Store};
use crate::wire::Mode;

pub struct BackgroundWork {
    settings: Arc<ProxySettings>,
    store: Arc<Store>,
    fetcher: Fetcher,
    deriver: Deriver,
}

impl BackgroundWork {
    pub fn new(
        settings: &Arc<ProxySettings>,
        store: &Arc<Store>,
        fetcher: &Fetcher,
        deriver: &Deriver,
    ) -> Self {
        Self {
            settings: settings.clone(),
            store: store.clone(),
            fetcher: fetcher.clone(),
            deriver: deriver.clone(),
        }
    }

    /// Carries out a move of the planner's. If the version was had, returns the bytes fetched for
    /// it. A fetch may pass through several parents, but the top one keeps it from the origin.
    pub async fn carry_out(&self, planned: &Move) -> Option<u64> {
        match planned {
            Move::Derive { to: version, .. } | Move::Fetch { version, .. }
                if version.is_abridged() =>
            {
                None
            }
            Move::Derive { object, from, to } => {
                let cached = self.cached(*object).await?;
                let request = self.request(&cached.stored.object.key, *to, Mode::Move);
                self.deriver.make(&request, &cached, *from, *to).await.then_some(0)
            }
            Move::Fetch { locator, version, .. } => {
                let key = Key::located(locator)?;
                self.store.loaded(key.url.target()).await;
                self.fetch(&self.request(&key, *version, Mode::Move)).await
            }
            Move::Drop { .. } => Some(0),
        }
    }

    /// Like [`Self::carry_out`], for a speculative copy. It goes no further than the parent, which
    /// is asked with `only-if-cached` (RFC 9111 section 5.2.1.7), and so refuses whatever it would
    /// have to fetch or confirm first.
    pub async fn copy(&self, planned: &Move) -> Option<u64> {
        let Move::Fetch { locator, version, .. } = planned else {
            let Move::Derive { object, .. } = planned else { return None };
            let object = self.store.get_waiting(*object).await?.object;
            let is_for_everyone = object.freshness.ttl(now()) > 0 && object.key.selector.is_blank();
            return if is_for_everyone { self.carry_out(planned).await } else { None };
        };
        let key = Key::located(locator).filter(|_| !version.is_abridged())?;
        self.store.loaded(key.url.target()).await;
        let mut request = Arc::into_inner(self.request(&key, *version, Mode::Move))?;
        request.sender.is_speculating = true;
        self.fetch(&Arc::new(request)).await
    }

    /// Replaces a version with its tight encoding, made from the original here or at a node above.
    /// Returns whether it did.
    pub async fn refine(&self, object: ObjectId, version: Version) -> bool {
        let is_refined = |cached: &Candidates| cached.stored.get(&version).map(|held| held.refined);
        let Some(cached) =
            self.cached(object).await.filter(|cached| is_refined(cached) == Some(false))
        else {
            return false;
        };
        let (key, freshness) = (&cached.stored.object.key, cached.stored.object.freshness);
        if !matches!(version, Version::Made(_))
            || version.is_abridged()
            || version.is_description()
            || freshness.ttl(now()) <= 0
            || !key.selector.is_blank()
        {
            return false;
        }
        let request = self.request(key, version, Mode::Refine);
        if let Err(Lack::Source(_)) = self.deriver.derive(&request, &cached).await {
            self.fetch(&request).await;
        }
        self.cached(object).await.is_some_and(|cached| is_refined(&cached) == Some(true))
    }

    /// Makes the next version for which a quick answer stood in, if a source for it is still held.
    /// Returns whether it did, or `None` if no version is waiting.
    pub async fn upgrade(&self) -> Option<bool> {
        let (object, version) = self.deriver.next_upgrade()?;
        let is_lacking = |cached: &Candidates| cached.stored.get(&version).is_none();
        let Some(cached) = self.cached(object).await.filter(is_lacking) else { return Some(false) };
        let Some((source, _)) = cached.stored.sources(&version).min_by_key(|&(_, loss)| loss)
        else {
            return Some(false);
        };
        let request = self.request(&cached.stored.object.key, version, Mode::Move);
        Some(self.deriver.make(&request, &cached, source.version, version).await)
    }

    async fn cached(&self, object: ObjectId) -> Option<Candidates> {
        let epoch = self.store.purge_epoch();
        Some(Candidates::cached(self.store.get_waiting(object).await?, epoch, true))
    }

    /// Fetches what a request wants, for the store alone. Returns the length of the body that came.
    async fn fetch(&self, request: &Arc<RequestContext>) -> Option<u64> {
        let mut length = 0;
        match self.fetcher.fetch(request, &mut FetchGoal::new(request)).await {
            Ok(FetchResult::Object(fetched, _guard)) if fetched.upstream.unstorable.is_none() => {
                let selected = self.deriver.derive(request, &fetched.candidates).await.ok()?;
                Some(selected.version.length)
            }
            // A streamed body is stored once it has been read to its end.
            Ok(FetchResult::Stream(mut stream)) if stream.head.upstream.unstorable.is_none() => {
                loop {
                    match stream.body.chunk().await.ok()? {
                        Some(chunk) => length += chunk.len() as u64,
                        None => break Some(length),
                    }
                }
            }
            _ => None,
        }
    }

    fn request(&self, key: &Key, version: Version, mode: Mode) -> Arc<RequestContext> {
        let headers =
            HeaderMap::from_iter([(header::USER_AGENT, HeaderValue::from_static("Rendition"))]);
        Arc::new(RequestContext::internal(
            key,
            headers,
            Wanted::Exactly(version),
            mode,
            &self.settings,
        ))
    }
}
