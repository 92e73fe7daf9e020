//! The request path, as named steps:
//!
//! ```text
//! parse -> look up -> hit ----------------------> deliver
//!                  -> derive -------------------> deliver
//!                  -> fetch -> (store) -> derive -> deliver
//!       -> pass --------------------------------> deliver
//! ```
//!
//! This file says which step follows which, and nothing else does. Each step is a module (`parse`,
//! `lookup`, `fetch`, `derive`, `pass`, `deliver`) that holds only what it needs, calls no other
//! step, and returns one of the values in `request`, `candidates`, `reply` or `response`. `outcome`
//! gathers what happened, for `Cache-Status`, the log and the metrics.
//!
//! `background` and `explain` put the same steps to work for the planner and for operators, and
//! `watermark` to get the file that a request would have drawn on its picture.

mod background;
mod candidates;
mod deliver;
mod derive;
mod error;
mod explain;
mod fetch;
mod forward;
mod identity;
mod last_fetch;
mod lookup;
mod outcome;
mod parse;
mod pass;
mod reply;
mod request;
mod response;
mod rules;
mod settings;
mod shared;
mod single_flight;
#[cfg(test)]
pub mod testing;
mod translate;
mod typed_url;
mod watermark;

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Either};
use http::Request;
use http::request::Parts;
use hyper::upgrade::OnUpgrade;

pub use error::ProxyError;
pub use explain::Unread;
pub use outcome::Verdict;
pub use request::Downstream;
pub use response::ProxyResponse;
pub use rules::Rule;
pub use settings::ProxySettings;
pub use shared::Shared;

use self::background::BackgroundWork;
use self::candidates::Candidates;
use self::deliver::Deliverer;
use self::derive::{Deriver, Lack};
use self::explain::Explainer;
use self::fetch::{FetchGoal, FetchGuard, FetchResult, Fetcher};
use self::forward::Forwarder;
use self::lookup::{CacheMatch, Lookup};
use self::outcome::Outcome;
use self::parse::Parser;
use self::pass::Passer;
use self::reply::Reply;
use self::request::RequestContext;
use crate::upstream::{Body, Upstream};

/// How often one request may look in the cache. After the last look it shares no one's fetch.
const MAX_LOOKUPS: usize = 4;

/// A node's request path under one configuration. A reload makes another over the same [`Shared`].
pub struct Proxy {
    pub shared: Arc<Shared>,
    pub settings: Arc<ProxySettings>,
    pub upstream: Arc<Upstream>,
    pub background: BackgroundWork,
    pub explainer: Explainer,
    parser: Parser,
    fetcher: Fetcher,
    deriver: Deriver,
    passer: Passer,
    deliverer: Deliverer,
}

/// The future of a response. A hit is ready at once, and allocates none.
pub type Handling<T = ProxyResponse> =
    Either<Ready<Result<T, Infallible>>, BoxFuture<'static, Result<T, Infallible>>>;

/// What is to be done next for a request that was not a plain hit.
enum Step {
    LookUp,
    /// Get the wanted version out of what the cache holds.
    DeriveCached(CacheMatch, Candidates, Outcome),
    Fetch(CacheMatch),
    /// Get it out of what was fetched. The guard lets other requests share that fetch meanwhile.
    DeriveFetched(Candidates, Outcome, FetchGuard),
    /// Upstream has failed. Use a stale copy if there is one that may be used, or else this.
    Recover(Option<Candidates>, Result<(Reply, Outcome), ProxyError>),
    /// No worker is free. Send the nearest version that there is, or else this.
    StandIn(Candidates, Result<(Reply, Outcome), ProxyError>),
    Pass(Body, Option<OnUpgrade>),
    Deliver(Result<(Reply, Outcome), ProxyError>),
}

impl Proxy {
    pub fn new(settings: ProxySettings, shared: Arc<Shared>, upstream: Arc<Upstream>) -> Self {
        let (settings, store, identity, key) =
            (Arc::new(settings), &shared.store, &shared.identity, upstream.key());
        let forwarder = Forwarder::new(&settings, &upstream, store, identity);
        let parser = Parser::new(&settings, identity, key);
        let fetcher =
            Fetcher::new(&settings, &forwarder, store, &shared.transcoder, &shared.fetches);
        let deriver = Deriver::new(&settings, store, &shared.transcoder, &shared.transcodes);
        Self {
            background: BackgroundWork::new(&settings, store, &fetcher, &deriver),
            explainer: Explainer::new(&settings, &shared, &parser, &fetcher, &deriver),
            passer: Passer::new(&settings, &forwarder, store),
            deliverer: Deliverer::new(&settings, identity, key),
            parser,
            fetcher,
            deriver,
            settings,
            shared,
            upstream,
        }
    }

    pub fn handle(self: &Arc<Self>, request: Request<Body>, downstream: &Downstream) -> Handling {
        let (mut head, body) = request.into_parts();
        let mut request = match self.parser.parse(&mut head, downstream) {
            Ok(request) => request,
            Err(error) => return Either::Left(ready(Ok(self.refuse(&head, &error)))),
        };
        if let Some(child) = &request.sender.child {
            self.shared.roster.saw_child(&child.request.node);
        }
        let first = if pass::is_needed(&request, &body) {
            Step::Pass(body, head.extensions.remove())
        } else if let Some(hit) = self.hit(&mut request) {
            return Either::Left(ready(Ok(hit)));
        } else {
            Step::LookUp
        };
        request.sender.interim = downstream.interim.clone();
        let (proxy, downstream) = (self.clone(), downstream.clone());
        Either::Right(async move { Ok(proxy.answer(request, first, &downstream).await) }.boxed())
    }

    /// Answers a GET if it is a hit, and otherwise does nothing. Either way `head` keeps its
    /// headers, which the fast path uses again for the next request on the connection.
    pub fn try_hit(&self, head: &mut Parts, downstream: &Downstream) -> Option<ProxyResponse> {
        let mut request = self.parser.parse(head, downstream).ok()?;
        let hit = self.hit(&mut request);
        head.headers = request.headers;
        hit
    }

    /// The response to a request that gets no further than its head.
    pub fn refuse(&self, head: &Parts, error: &ProxyError) -> ProxyResponse {
        self.deliverer.error(error, parse::is_from_child(&head.headers))
    }

    fn hit(&self, request: &mut RequestContext) -> Option<ProxyResponse> {
        if let Some(named) = request.picture.wanted.watermark() {
            let own = watermark::request_for(request, &named, &self.settings)
                .ok()
                .filter(|_| request.sender.child.is_none())?;
            let current = |object: &_, _: &_, _| watermark::as_stored(named, object);
            let current = lookup::hit(&self.shared.store, &self.settings, &own, current)??;
            request.picture.wanted.set_watermark(current);
        }
        let deliver =
            |object: &_, version: &_, body| self.deliverer.hit(request, object, version, body);
        let mut response = lookup::hit(&self.shared.store, &self.settings, request, deliver)?;
        response.outcome.target = std::mem::take(&mut request.url.target);
        Some(response)
    }

    /// Runs the steps, and runs them again with the whole query if the origin turns out to need the
    /// parameters that we took for ours, or for another path if it redirects a dialect's source.
    async fn answer(
        &self,
        mut request: RequestContext,
        first: Step,
        downstream: &Downstream,
    ) -> ProxyResponse {
        let first = self.with_watermark(&mut request, first).await;
        let whole = self.parser.with_whole_query(&request, downstream).map(Arc::new);
        let mut request = match &whole {
            Some(whole) if lookup::has_answer(&self.shared.store, whole).await => whole.clone(),
            _ => Arc::new(request),
        };
        let mut response = self.run(&request, first).await;
        if let Some(whole) = whole.filter(|_| parse::needs_whole_query(&request, &response)) {
            drop(response);
            request = whole;
            response = self.run(&request, Step::LookUp).await;
        }
        for redirects in 0.. {
            match self.parser.redirected(&request, &response, redirects, downstream) {
                None => break,
                Some(Err(error)) => response = self.deliverer.deliver(&request, Err(error)),
                Some(Ok(mut next)) => {
                    let step = self.with_watermark(&mut next, Step::LookUp).await;
                    request = Arc::new(next);
                    response = self.run(&request, step).await;
                }
            }
        }
        self.shared.record(&request, &mut response);
        response
    }

    /// Gets the watermark that a request names. Returns `next`, or else the step that refuses it.
    async fn with_watermark(&self, request: &mut RequestContext, next: Step) -> Step {
        let Some(named) = request.picture.wanted.watermark() else { return next };
        let file = match watermark::request_for(request, &named, &self.settings) {
            Ok(own) => {
                let response = Box::pin(self.run(&Arc::new(own), Step::LookUp)).await;
                watermark::file(response, self.settings.reader.settings.max_bytes.0)
                    .await
                    .ok_or(ProxyError::NoWatermark)
            }
            Err(refusal) => Err(refusal.into()),
        };
        watermark::attach(request, named, file)
            .map_or_else(|error| Step::Deliver(Err(error)), |()| next)
    }

    async fn run(&self, request: &Arc<RequestContext>, mut step: Step) -> ProxyResponse {
        let (store, mut goal, mut lookups) = (&self.shared.store, FetchGoal::new(request), 0);
        loop {
            step = match step {
                Step::LookUp if lookups == MAX_LOOKUPS => Step::Deliver(Err(ProxyError::Busy)),
                Step::LookUp => {
                    lookups += 1;
                    goal.begin_round(lookups == MAX_LOOKUPS);
                    match lookup::look_up(store, request).await {
                        (found, Lookup::Usable(cached, outcome)) => {
                            Step::DeriveCached(found, cached, outcome)
                        }
                        (found, Lookup::UsableWhileRevalidating(cached, outcome)) => {
                            self.fetcher.revalidate_in_background(request, &cached.stored);
                            Step::DeriveCached(found, cached, outcome)
                        }
                        (found, Lookup::Stale(stale)) => {
                            goal.revalidate(request, &stale, self.settings.loaded);
                            Step::Fetch(found)
                        }
                        (found, Lookup::Miss) => Step::Fetch(found),
                    }
                }
                Step::DeriveCached(found, cached, outcome) => {
                    match self.deriver.derive(request, &cached).await {
                        Ok(selected) => Step::Deliver(Ok((Reply::Version(selected), outcome))),
                        Err(Lack::Worker) => Step::StandIn(cached, Err(ProxyError::Busy)),
                        Err(Lack::Area) => Step::Deliver(Err(ProxyError::EmptyCrop)),
                        Err(Lack::Source(source)) => {
                            goal.prefer(source);
                            Step::Fetch(found)
                        }
                    }
                }
                Step::Fetch(found) => {
                    let (outcome, grace) = (
                        Outcome::forwarded(found.stored.as_ref(), request),
                        self.settings.cache.grace.0,
                    );
                    match self.fetcher.fetch(request, &mut goal).await {
                        Ok(FetchResult::Object(fetched, guard)) => Step::DeriveFetched(
                            fetched.candidates.clone(),
                            outcome.with(&fetched.upstream),
                            guard,
                        ),
                        Ok(FetchResult::Stream(stream)) => {
                            let stale = stream
                                .failure()
                                .and_then(|why| found.stale_if_error(store, request, why, grace));
                            let outcome = outcome.with(&stream.head.upstream);
                            Step::Recover(stale, Ok((Reply::Stream(stream), outcome)))
                        }
                        Ok(FetchResult::LookAgain) => Step::LookUp,
                        Err(error) => {
                            let stale = error
                                .failure()
                                .and_then(|why| found.stale_if_error(store, request, why, grace));
                            Step::Recover(stale, Err(error))
                        }
                    }
                }
                Step::DeriveFetched(fetched, outcome, _guard) => {
                    match self.deriver.derive(request, &fetched).await {
                        Ok(selected) => Step::Deliver(Ok((Reply::Version(selected), outcome))),
                        Err(Lack::Worker) => Step::StandIn(fetched, Err(ProxyError::Busy)),
                        Err(Lack::Area) => Step::Deliver(Err(ProxyError::EmptyCrop)),
                        Err(Lack::Source(source)) => {
                            // A parent that has twice sent nothing of use is asked for the
                            // original.
                            goal.fall_back(source, lookups > 1);
                            Step::LookUp
                        }
                    }
                }
                Step::Recover(None, otherwise) => Step::Deliver(otherwise),
                Step::Recover(Some(stale), otherwise) => {
                    match self.deriver.derive(request, &stale).await {
                        Ok(selected) => Step::Deliver(Ok((
                            Reply::Version(selected),
                            Outcome::recovered(&stale.stored),
                        ))),
                        Err(_) => Step::StandIn(stale, otherwise),
                    }
                }
                Step::StandIn(candidates, otherwise) => {
                    match self.deriver.stand_in(request, &candidates).await {
                        Some(selected) => {
                            Step::Deliver(Ok((Reply::Version(selected), Outcome::of(Verdict::Hit))))
                        }
                        None => Step::Deliver(otherwise),
                    }
                }
                Step::Pass(body, upgrade) => {
                    Step::Deliver(self.passer.pass(request, body, upgrade).await)
                }
                Step::Deliver(result) => return self.deliverer.deliver(request, result),
            };
        }
    }
}
