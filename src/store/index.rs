//! Finds the expanded objects at a URL. Readers take no lock, and a writer holds the URL's shard.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use http::HeaderMap;

use super::object::{StoredObject, Url};
use crate::model::ObjectId;

/// Objects at one URL, which the origin's `Vary` tells apart. One more drops the oldest.
pub const MAX_VARIANTS: usize = 64;

/// While a thread holds one of these, nothing that leaves the index is freed.
pub type IndexPin<'a> = papaya::LocalGuard<'a>;

#[derive(Default)]
pub struct Index(papaya::HashMap<Url, Variants, foldhash::fast::RandomState>);

struct Variants {
    /// The newest is first.
    objects: Box<[StoredObject]>,
    /// The URL may have packed objects too.
    is_partial: AtomicBool,
}

/// The newest of a URL's objects whose scheme and `Vary` fields match a request.
pub fn choose<'a>(
    variants: &'a [StoredObject],
    host: &str,
    secure: bool,
    request: &HeaderMap,
) -> Option<&'a StoredObject> {
    let mut matching = variants.iter().filter(|stored| {
        stored.object.key.secure == secure && stored.object.key.selector.matches(host, request)
    });
    // An object that serves every host never displaces one that was fetched for this host.
    let (newest, is_this_hosts) =
        (matching.next()?, |it: &&StoredObject| it.object.key.selector.host().is_some());
    Some(newest).filter(is_this_hosts).or_else(|| matching.find(is_this_hosts)).or(Some(newest))
}

impl Index {
    pub fn pin(&self) -> IndexPin<'_> {
        self.0.guard()
    }

    /// All of a URL's objects, if it has some and every one is expanded.
    pub fn complete<'a>(&self, url: &str, pin: &'a IndexPin<'_>) -> Option<&'a [StoredObject]> {
        let variants = self.0.get(url, pin)?;
        (!variants.is_partial.load(SeqCst)).then_some(&variants.objects)
    }

    pub fn variants(&self, url: &str) -> Vec<StoredObject> {
        self.0.pin().get(url).map_or_else(Vec::new, |variants| variants.objects.to_vec())
    }

    pub fn get<'a>(
        &self,
        url: &Url,
        id: ObjectId,
        pin: &'a IndexPin<'_>,
    ) -> Option<&'a StoredObject> {
        self.0.get(url, pin)?.objects.iter().find(|stored| stored.object.id == id)
    }

    /// Adds or replaces an object. One that holds no version is removed.
    pub fn put(&self, stored: StoredObject, is_partial: bool) {
        let url = stored.object.key.url.clone();
        let mut variants = self.variants(url.as_str());
        variants.retain(|other| other.object.id != stored.object.id);
        if !stored.held.is_empty() {
            let received = stored.object.freshness.received;
            variants.insert(
                variants.partition_point(|other| other.object.freshness.received > received),
                stored,
            );
        }
        let map = self.0.pin();
        if variants.is_empty() {
            map.remove(&url);
        } else {
            map.insert(url, Variants { objects: variants.into(), is_partial: is_partial.into() });
        }
    }

    /// Frees what this thread has replaced as soon as no reader has it. The map otherwise frees in
    /// batches, and a batch may hold many megabytes.
    pub fn flush(&self) {
        papaya::Guard::flush(&self.0.guard());
    }

    pub fn set_partial(&self, url: &str, is_partial: bool) {
        if let Some(variants) = self.0.pin().get(url) {
            variants.is_partial.store(is_partial, SeqCst);
        }
    }
}
