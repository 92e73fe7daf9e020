//! The part of `parse` that deals with dialects: a visitor's URL in one, and a child's request for
//! what such a URL names.
//!
//! A hit takes only a few microseconds, beside which a signature and a list of options are not
//! small. So each thread remembers the URLs that it has lately translated, in a table of fixed size.

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use http::{HeaderMap, Method};

use super::error::ProxyError;
use super::request::{RequestContext, Requester, now};
use super::settings::ProxySettings;
use crate::semantics::fields;
use crate::upstream::SOURCE_FETCH;
use crate::url::{DialectUrl, Refusal, Source, SourceUrl, Translation, is_source_path};
use crate::wire;

/// A thread remembers 8,192 URLs, in about 4 MB. Longer ones are left out, which bounds that.
const SETS: usize = 1024;
const WAYS: usize = 8;
const MAX_REMEMBERED: usize = 1024;

thread_local! {
    static RECENT: RefCell<Vec<Set>> = const { RefCell::new(Vec::new()) };
}

/// The places that one URL may be remembered in.
#[derive(Default)]
struct Set {
    /// They are compared before any text is, and their seed is secret. So the time that a search
    /// takes tells nothing of a signature that is remembered.
    hashes: [u64; WAYS],
    urls: [Option<Remembered>; WAYS],
}

struct Remembered {
    translator: u64,
    /// The host and then the target.
    url: Box<str>,
    translation: Arc<Translation>,
}

#[derive(Clone)]
pub struct Translator {
    settings: Arc<ProxySettings>,
    has_secret: bool,
    /// Each reload has its own, so that nothing is remembered of other keys and settings.
    number: u64,
    hasher: foldhash::quality::RandomState,
}

impl Translator {
    pub fn new(settings: &Arc<ProxySettings>, has_secret: bool) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        let (number, hasher) = (MADE.fetch_add(1, Relaxed), Default::default());
        Self { settings: settings.clone(), has_secret, number, hasher }
    }

    /// What a visitor's URL stands for, if it is a dialect's. A child has already translated its
    /// own, so it is only asked whether it may.
    #[inline]
    pub fn translate(
        &self,
        method: &Method,
        host: &str,
        target: &str,
        headers: &mut HeaderMap,
        sender: &Requester,
    ) -> Result<Option<Arc<Translation>>, ProxyError> {
        let is_read = method == Method::GET || method == Method::HEAD;
        if is_source_path(target) {
            return self.admit_source(is_read, target, headers, sender).map(|()| None);
        }
        match self.settings.dialects.find(host, target) {
            None => Ok(None),
            Some(url) if sender.child.is_some() => {
                let may_ask = !url.demands_signature() || self.is_believed(target, headers, sender);
                may_ask.then_some(None).ok_or(ProxyError::Unproven)
            }
            Some(url) if is_read => self.for_visitor(url, host, target, headers).map(Some),
            Some(url) if url.is_exclusive() => Err(ProxyError::OnlyReads),
            Some(_) => Ok(None),
        }
    }

    /// The same picture as `request` asks for, from where the site has redirected its source.
    pub fn redirected(
        &self,
        request: &RequestContext,
        translation: &Translation,
        location: &str,
    ) -> Result<Arc<Translation>, Refusal> {
        let host = &request.url.host;
        let source = match Source::OnSite(request.url.target.clone()).follow(location)? {
            Source::Elsewhere(url) if url.authority() == *host => Source::parse(&url.target)?,
            source => source,
        };
        let target = self.settings.dialects.object_path(source, host)?;
        let target = self.settings.object_target(host, &target);
        Ok(Arc::new(Translation { target, ..translation.clone() }))
    }

    fn for_visitor(
        &self,
        url: DialectUrl<'_>,
        host: &str,
        target: &str,
        headers: &HeaderMap,
    ) -> Result<Arc<Translation>, ProxyError> {
        let translation = self.remembered(host, target, || self.settings.translate(url, host))?;
        if translation.asked.expires.is_some_and(|expires| expires < (now().0 / 1000) as u64) {
            return Err(Refusal::Expired.into());
        }
        if is_source_path(&translation.target)
            && fields::has_token(headers, fields::CDN_LOOP, SOURCE_FETCH)
        {
            return Err(ProxyError::Loop);
        }
        Ok(translation)
    }

    fn remembered(
        &self,
        host: &str,
        target: &str,
        translate: impl FnOnce() -> Result<Translation, Refusal>,
    ) -> Result<Arc<Translation>, Refusal> {
        if target.len() > MAX_REMEMBERED {
            return translate().map(Arc::new);
        }
        let hash = self.hasher.hash_one((host, target));
        RECENT.with_borrow_mut(|sets| {
            if sets.is_empty() {
                sets.resize_with(SETS, Default::default);
            }
            let set = &mut sets[hash as usize % SETS];
            let way = set.hashes.iter().position(|&its| its == hash);
            if let Some(found) = way.and_then(|way| set.urls[way].as_ref())
                && found.translator == self.number
                && found.url.strip_prefix(host) == Some(target)
            {
                return Ok(found.translation.clone());
            }
            let (translation, url) = (Arc::new(translate()?), [host, target].concat().into());
            // Chance, unlike age, keeps some of a cycle of URLs that is too long to keep whole.
            let way = way.or_else(|| set.urls.iter().position(Option::is_none));
            let way = way.unwrap_or_else(|| fastrand::usize(..WAYS));
            set.hashes[way] = hash;
            set.urls[way] =
                Some(Remembered { translator: self.number, url, translation: translation.clone() });
            Ok(translation)
        })
    }

    /// Only a child may ask for a source by its path. Where it could get past a signature that way,
    /// here or at a node that believes this one, it must prove a secret.
    fn admit_source(
        &self,
        is_read: bool,
        target: &str,
        headers: &mut HeaderMap,
        sender: &Requester,
    ) -> Result<(), ProxyError> {
        let is_sound = is_read && sender.child.is_some() && SourceUrl::of_object(target).is_some();
        if !is_sound || !wire::source::unwrap_request(headers) {
            return Err(Refusal::Source("only nodes ask for this path").into());
        }
        let needs_proof = self.has_secret || self.settings.dialects.signing_keys().next().is_some();
        (!needs_proof || self.is_believed(target, headers, sender))
            .then_some(())
            .ok_or(ProxyError::Unproven)
    }

    fn is_believed(&self, target: &str, headers: &HeaderMap, sender: &Requester) -> bool {
        sender.is_peer()
            || wire::source::proves_key(headers, target, self.settings.dialects.signing_keys())
    }
}
