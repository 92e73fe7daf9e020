//! One request upstream, as far as the head of its answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use http::{HeaderMap, HeaderValue, Method, Request, StatusCode, header};

use super::encoding;
use super::goal::{self, FetchGoal};
use crate::model::{Kind, ObjectId};
use crate::placement::{Advice, Ask, CostSample};
use crate::proxy::error::ProxyError;
use crate::proxy::forward::{Forwarded, Forwarder};
use crate::proxy::outcome::UpstreamResult;
use crate::proxy::reply::StreamHead;
use crate::proxy::request::{RequestContext, now};
use crate::proxy::rules;
use crate::proxy::settings::ProxySettings;
use crate::semantics::{Moment, Selector, Unstorable, conditional, fields};
use crate::store::{Key, PurgeEpoch, Store, Url};
use crate::transcode::Transcoder;
use crate::upstream::Body;
use crate::wire::{Role, VersionMeta};

pub struct Exchanger {
    settings: Arc<ProxySettings>,
    forwarder: Forwarder,
    store: Arc<Store>,
    transcoder: Arc<Transcoder>,
    /// Upstream has varied an answer by host, so it is an HTTP origin or has one above it.
    origin_hears_host: AtomicBool,
}

/// The head of an answer from upstream, and how it came.
pub struct ReceivedHead {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// A parent's word on what the body is.
    pub meta: Option<VersionMeta>,
    pub advice: Option<Advice>,
    pub by_host: bool,
    pub varies_by_host: bool,
    /// `describe` has found that it was never fresh.
    pub is_per_request: bool,
    pub epoch: PurgeEpoch,
    pub requested: Moment,
    pub received: Moment,
    pub sent: Instant,
    pub first_byte: Duration,
}

impl Exchanger {
    pub fn new(
        settings: &Arc<ProxySettings>,
        forwarder: &Forwarder,
        store: &Arc<Store>,
        transcoder: &Arc<Transcoder>,
    ) -> Self {
        Self {
            settings: settings.clone(),
            forwarder: forwarder.clone(),
            store: store.clone(),
            transcoder: transcoder.clone(),
            origin_hears_host: AtomicBool::new(false),
        }
    }

    /// With `keeps_conditions` the request goes as it came. Without, it asks for the whole object.
    pub async fn send(
        &self,
        request: &RequestContext,
        goal: &FetchGoal,
        keeps_conditions: bool,
    ) -> Result<(ReceivedHead, Body), ProxyError> {
        let mut outbound = Request::new(Body::empty());
        *outbound.method_mut() =
            if keeps_conditions { request.method.clone() } else { Method::GET };
        let headers = outbound.headers_mut();
        *headers = self.forwarder.headers(request, true);
        if !keeps_conditions {
            conditional::CONDITIONS.iter().for_each(|name| drop(headers.remove(name)));
        }
        if let Some(stale) = &goal.stale {
            headers.extend(goal::validators(request, &stale.object));
        }

        let ask = self.ask(request);
        let (epoch, requested, sent) = (self.store.purge_epoch(), now(), Instant::now());
        let Forwarded { mut response, meta, advice, by_host, varies_by_host } =
            self.forwarder.send(request, outbound, goal.wanted, ask.as_ref()).await?;
        let (received, first_byte) = (now(), sent.elapsed());
        self.origin_hears_host.fetch_or(varies_by_host, Relaxed);
        rules::ignore_vary(
            &self.settings.rules,
            &request.url.host,
            &request.url.target,
            response.headers_mut(),
        );
        let may_draw = request.may_draw(response.status(), response.headers());
        let (head, body) =
            encoding::settle(response, &request.headers, may_draw).await?.into_parts();
        let (status, headers) = (head.status, head.headers);
        Ok((
            ReceivedHead {
                status,
                headers,
                meta,
                advice,
                by_host,
                varies_by_host,
                is_per_request: false,
                epoch,
                requested,
                received,
                sent,
                first_byte,
            },
            body,
        ))
    }

    /// The object that a request will most likely turn out to be for, before upstream has said.
    pub fn likely_id(&self, request: &RequestContext) -> ObjectId {
        let (url, site) = (&request.url, self.store.site(&request.url.host));
        let varies =
            site.is_empty() && self.origin_hears_host.load(Relaxed) && request.tells_host();
        let names = if varies { vec![header::HOST, fields::FORWARDED_HOST] } else { Vec::new() };
        let selector = Selector::of(names, &url.host, &request.headers);
        Key { url: Url::new(site, &url.target), secure: url.secure, selector }.id()
    }

    /// What a cooperating parent needs to know to choose who keeps the answer.
    fn ask(&self, request: &RequestContext) -> Option<Ask> {
        let (upstream, placer) = (&self.forwarder.upstream, &self.store.placer);
        placer.set_backlog(self.transcoder.backlog());
        let cooperates = upstream.parents().is_some()
            && upstream.key().is_some()
            && !request.sender.is_speculating;
        (cooperates && request.cache.forbids_storing().is_none()).then(|| {
            let object = request.find(&self.store, |stored| Some(stored.object.id));
            placer.ask(object.unwrap_or_else(|| self.likely_id(request)), request.sender.ask())
        })
    }
}

impl ReceivedHead {
    pub fn role(&self) -> Role {
        self.meta.map_or(Role::Answer, |meta| meta.role)
    }

    pub fn result(&self, unstorable: Option<Unstorable>) -> UpstreamResult {
        UpstreamResult {
            is_per_request: self.is_per_request,
            ..UpstreamResult::new(self.status, &self.headers, unstorable)
        }
    }

    /// The head with which the body streams on.
    pub fn stream_head(&self, kind: Kind, unstorable: Option<Unstorable>) -> StreamHead {
        let mut headers = self.headers.clone();
        headers.remove(fields::CACHE_STATUS);
        headers.entry(header::AGE).or_insert(HeaderValue::from_static("0"));
        let (role, by_host, varies_by_host) = (self.role(), self.by_host, self.varies_by_host);
        StreamHead {
            headers,
            meta: VersionMeta { kind, role, by_host, varies_by_host, ..VersionMeta::PLAIN },
            untransformed: if let Kind::Unfit(unfit) = kind { Some(unfit.into()) } else { None },
            upstream: self.result(unstorable),
        }
    }

    /// What the placer learns of the link, now that the body's `bytes` have all come.
    pub fn transfer(&self, bytes: u64) -> CostSample {
        let upstream_spent = Duration::from_millis(self.meta.map_or(0, |meta| meta.spent.into()));
        let first_byte = self.first_byte.saturating_sub(upstream_spent);
        CostSample::Transfer { bytes, first_byte, total: self.sent.elapsed(), upstream_spent }
    }
}
