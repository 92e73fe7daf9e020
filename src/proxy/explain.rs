//! What this node would do with a request, found by the request path's own steps but with none of
//! their effects: nothing is counted, fetched, made or read from disk.

use std::net::Ipv4Addr;
use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue, Request, Uri, header};

use super::candidates::{self, Candidates};
use super::derive::Deriver;
use super::fetch::Fetcher;
use super::parse::Parser;
use super::request::{Downstream, RequestContext};
use super::settings::ProxySettings;
use super::shared::Shared;
use super::typed_url::TypedUrl;
use super::watermark;
use crate::device::Query;
use crate::model::Choice;
use crate::placement::{MissRoute, swaps};
use crate::semantics::{RequestDirectives, ResponseDirectives, Reuse, Selector};
use crate::store::{Key, StoredObject, StoredVersion, Url};
use crate::wire::Mode;
use crate::wire::survey::{
    CacheLookup, CachedObject, CandidateVersion, ExplainRequest, HeldVersion,
};

/// Why a request gets no further than being read.
pub enum Unread {
    /// No browser could send it.
    Malformed(String),
    /// The node would answer with this status and text.
    Refused(u16, String),
}

pub struct Explainer {
    settings: Arc<ProxySettings>,
    shared: Arc<Shared>,
    parser: Parser,
    fetcher: Fetcher,
    deriver: Deriver,
}

impl Explainer {
    pub fn new(
        settings: &Arc<ProxySettings>,
        shared: &Arc<Shared>,
        parser: &Parser,
        fetcher: &Fetcher,
        deriver: &Deriver,
    ) -> Self {
        Self {
            settings: settings.clone(),
            shared: shared.clone(),
            parser: parser.clone(),
            fetcher: fetcher.clone(),
            deriver: deriver.clone(),
        }
    }

    /// `url` is as visitors see it, or just its path and query.
    pub fn probe(
        &self,
        url: &str,
        headers: Vec<(String, String)>,
    ) -> Result<ExplainRequest, Unread> {
        let malformed = |problem: &str| Unread::Malformed(problem.to_owned());
        let TypedUrl { host, secure, target } = TypedUrl::parse(url)
            .ok_or_else(|| malformed("`url` must start with http://, https:// or /"))?;
        let (mut head, ()) = Request::new(()).into_parts();
        head.uri = Uri::builder()
            .path_and_query(target)
            .build()
            .map_err(|_| malformed("`url` is not a URL"))?;
        head.headers = header_map(&headers).map_err(Unread::Malformed)?;
        if let Some(host) = host {
            head.headers
                .insert(header::HOST, host.parse().map_err(|_| malformed("`url` has a bad host"))?);
        }
        let downstream =
            Downstream { address: Ipv4Addr::UNSPECIFIED.into(), tls: secure, interim: None };
        let request = self.parser.parse(&mut head, &downstream);
        let mut request = request
            .map_err(|error| Unread::Refused(error.status().0.as_u16(), error.to_string()))?;
        let current = request.picture.wanted.watermark().and_then(|named| {
            let own = watermark::request_for(&request, &named, &self.settings).ok()?;
            own.find(&self.shared.store, |stored| watermark::as_stored(named, &stored.object))
        });
        if let Some(current) = current {
            request.picture.wanted.set_watermark(current);
        }
        let reader = &self.settings.reader;
        Ok(ExplainRequest {
            unstorable: request.cache.forbids_storing().map(|why| why.name().to_owned()),
            bypasses: request.cache.bypass.is_some(),
            host: request.url.host,
            target: request.url.target,
            secure: request.url.secure,
            wanted: request.picture.wanted,
            adapts: request.picture.adapts,
            takes_parameters: request.picture.dialect.is_some()
                || reader.takes_parameters(head.uri.path_and_query().map_or("", |it| it.as_str()))
                    && request.picture.query != Query::Foreign,
            headers,
        })
    }

    /// This node's part in the answer to a request that the first node has read. It may wait for
    /// the disk.
    pub fn prospect(&self, probe: &ExplainRequest) -> Option<CacheLookup> {
        let headers = header_map(&probe.headers).ok().filter(|_| probe.wanted.is_sound())?;
        let store = &self.shared.store;
        let key = |site| Key {
            url: Url::new(site, &probe.target),
            secure: probe.secure,
            selector: Selector::default(),
        };
        // Given only a path, it explains the object of the host that was last asked for.
        let variants = store.variants_blocking(&key("").url);
        let host = variants
            .first()
            .filter(|_| probe.host.is_empty())
            .map_or(&*probe.host, |it| it.object.key.host());
        let mut request = RequestContext::internal(
            &key(host),
            headers,
            probe.wanted,
            Mode::Visitor,
            &self.settings,
        );
        if self.settings.cache.request_directives {
            request.cache.directives = RequestDirectives::read(&request.headers);
        }
        let site = store.site(&request.url.host);
        store.variants_blocking(&key(site).url);
        let stored = request.find(store, |stored| Some(stored.clone()));
        let id = stored
            .as_ref()
            .map_or_else(|| self.fetcher.likely_id(&request), |stored| stored.object.id);
        let demand = store.placer.inspect(|placer| placer.demand(id));
        let mut prospect = CacheLookup {
            original: demand.as_ref().and_then(|demand| demand.original),
            rate: demand.map_or(0.0, |demand| demand.rate),
            last: self.shared.last_fetches.find(site, &request),
            by_host: store.is_by_host(),
            ..CacheLookup::default()
        };
        let Some(stored) = stored else { return Some(prospect) };

        let (object, choice) = (&stored.object, lightest(&request, &stored));
        prospect.original = object.kind.original().copied();
        prospect.version = Some(choice.version);
        prospect.heavy = prospect
            .original
            .map(|original| request.wanted_of(object).choose(&original).version)
            .filter(|&v| v != choice.version);
        prospect.held = self.kept(&stored);
        prospect.object = Some(CachedObject {
            status: object.status.as_u16(),
            kind: object.kind,
            ttl: object.freshness.ttl(request.now),
            must_revalidate: object.freshness.reuse(&request.cache.directives, request.now)
                == Reuse::Revalidate,
            no_transform: ResponseDirectives::read(&object.fields.to_map()).no_transform,
            vary: (object.key.selector.fields().map(|(name, _)| name.to_string()))
                .filter(|name| name != "host" && name != "x-forwarded-host")
                .collect(),
            is_download: request.downloads(object.fields.disposition),
        });
        if !probe.bypasses && self.settings.rules_for(&probe.host, &probe.target).cache {
            prospect.sources = self.sources(&request, &stored, &choice);
        }
        Some(prospect)
    }

    /// An object's versions, the widest first.
    pub fn kept(&self, stored: &StoredObject) -> Vec<HeldVersion> {
        let (id, original) = (stored.object.id, stored.object.kind.original());
        let mut kept: Vec<HeldVersion> = self.shared.store.placer.inspect(|placer| {
            let describe = |held: &StoredVersion| {
                let (rate, worth) = placer.rate_and_worth(id, held.version);
                HeldVersion {
                    name: held.version.to_string(),
                    format: original.map(|original| held.version.format(original).to_string()),
                    width: original.map(|original| held.version.size(original).width),
                    bytes: held.length,
                    refined: held.refined,
                    rate,
                    worth: worth * 1e3,
                    why: placer.reason(id, held.version).map(str::to_owned),
                }
            };
            stored.held.iter().map(|held| describe(held)).collect()
        });
        kept.sort_by_key(|kept| std::cmp::Reverse((kept.width, kept.bytes)));
        kept
    }

    fn sources(
        &self,
        request: &RequestContext,
        stored: &StoredObject,
        choice: &Choice,
    ) -> Vec<CandidateVersion> {
        let route = match stored.get(&choice.version) {
            Some(_) => MissRoute::Cached(choice.version),
            None => {
                let may_fetch = !request.cache.directives.only_if_cached;
                let cached =
                    Candidates::cached(stored.clone(), self.shared.store.purge_epoch(), may_fetch);
                self.deriver.route(request, &cached, stored, choice)
            }
        };
        let original = stored.object.kind.original();
        let acceptable = original
            .map(|original| request.picture.wanted.acceptable(original))
            .unwrap_or_default();
        let backlog = self.shared.transcoder.backlog().as_secs_f32() * 1e3;
        let as_it_is = (stored.held.iter().map(|held| held.version))
            .filter(|version| {
                *version == choice.version
                    || acceptable.contains(version) && swaps(&choice.version, version)
            })
            .map(|version| CandidateVersion {
                version,
                making: None,
                is_taken: route == MissRoute::Cached(version),
            });
        let derived = stored.sources(&choice.version).filter_map(|(held, _)| {
            let time =
                self.shared.store.placer.inspect(|placer| {
                    placer.derive_time(original?, &held.replica(), &choice.version)
                });
            let is_taken = route == MissRoute::Derive { from: held.version };
            Some(CandidateVersion {
                version: held.version,
                making: Some(time? + backlog),
                is_taken,
            })
        });
        as_it_is.chain(derived).collect()
    }
}

/// [`candidates::choose`], and what serving would find on weighing the version that it holds.
fn lightest(request: &RequestContext, stored: &StoredObject) -> Choice {
    let choice = candidates::choose(request, stored);
    let is_heavy = stored
        .get(&choice.version)
        .is_some_and(|held| candidates::is_heavy(&choice, &stored.object, held.length));
    choice.or_original.filter(|_| is_heavy).map_or(choice, candidates::exactly)
}

fn header_map(lines: &[(String, String)]) -> Result<HeaderMap, String> {
    let field = |(name, value): &(String, String)| match (
        HeaderName::try_from(name),
        HeaderValue::try_from(value),
    ) {
        (Ok(name), _) if name.as_str().starts_with("rendition-") => {
            Err(format!("only nodes send `{name}`"))
        }
        (Ok(name), Ok(value)) => Ok((name, value)),
        _ => Err(format!("`{name}: {value}` is not a header")),
    };
    lines.iter().map(field).collect()
}
