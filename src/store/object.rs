//! What the store holds: objects, each with its versions.

use std::borrow::Borrow;
use std::sync::Arc;

use http::{StatusCode, header};

use super::fields::Fields;
use super::version::StoredVersion;
use crate::model::{Digest, Kind, Loss, ObjectId, Version, derivation};
use crate::semantics::{Freshness, Selector, fields};

/// A site, then a path and query. The catch-all site has no name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Url(Arc<str>);

impl Url {
    pub fn new(site: &str, target: &str) -> Self {
        Self([site, target].concat().into())
    }

    pub fn site(&self) -> &str {
        self.split().0
    }

    pub fn target(&self) -> &str {
        self.split().1
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn split(&self) -> (&str, &str) {
        self.0.split_at(self.0.find('/').unwrap_or(0))
    }
}

impl From<&str> for Url {
    fn from(whole: &str) -> Self {
        Self(whole.into())
    }
}

impl Borrow<str> for Url {
    fn borrow(&self) -> &str {
        &self.0
    }
}

/// What tells one object from every other.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    pub url: Url,
    /// The origin is told the visitor's scheme, so its answer may depend on it.
    pub secure: bool,
    pub selector: Selector,
}

impl Key {
    /// Nodes plan together only for objects that they give the same id. A child of release 0.1.0
    /// keeps under the host's site what its parent selects by host, so those two keys share an id.
    /// A node's own selector, unlike an origin's `Vary: Host`, also names `X-Forwarded-Host`.
    pub fn id(&self) -> ObjectId {
        let is_ours = self.url.site().is_empty()
            && self.selector.fields().any(|(name, _)| name == fields::FORWARDED_HOST);
        let host = self.selector.host().filter(|host| is_ours && !host.is_empty());
        let mut variant =
            [host.unwrap_or(self.url.site()).as_bytes(), &[b'\n', u8::from(self.secure)]].concat();
        for (name, value) in
            self.selector.fields().filter(|(name, _)| host.is_none() || *name != header::HOST)
        {
            if let Some(value) = value {
                variant.extend([b"\n", name.as_str().as_bytes(), b":", value].concat());
            }
        }
        ObjectId::of(self.url.target(), &variant)
    }

    /// Text from which [`Key::located`] gets the key back, where the object can be fetched with no
    /// visitor's fields.
    pub fn locator(&self) -> Option<Arc<str>> {
        let scheme = if self.secure { "https://" } else { "http://" };
        self.selector.is_blank().then(|| [scheme, self.host(), self.url.target()].concat().into())
    }

    /// The host that the object was fetched for. It is empty if the object serves every host.
    pub fn host(&self) -> &str {
        self.selector.host().unwrap_or(self.url.site())
    }

    pub fn located(locator: &str) -> Option<Self> {
        let (scheme, url) = locator.split_once("://").filter(|(_, url)| url.contains('/'))?;
        Some(Self { url: url.into(), secure: scheme == "https", selector: Selector::default() })
    }
}

/// All that an object's versions share. Replacing it refreshes every one of them.
#[derive(Clone, Debug)]
pub struct Object {
    pub id: ObjectId,
    pub key: Key,
    pub status: StatusCode,
    pub fields: Fields,
    pub freshness: Freshness,
    pub kind: Kind,
    /// Of the original's bytes.
    pub digest: Digest,
}

impl Object {
    pub fn has_same_original(&self, other: &Self) -> bool {
        self.digest == other.digest && self.kind == other.kind
    }

    /// The object as the store may have it. One that is kept by its content came with one visitor's
    /// fields, of which only the tags to purge it by may stay.
    pub fn storable(self: &Arc<Self>) -> Arc<Self> {
        if !self.key.selector.is_by_content() {
            return self.clone();
        }
        let (all, mut tags) = (self.fields.to_map(), http::HeaderMap::new());
        for name in ["surrogate-key", "cache-tag"] {
            tags.extend(
                all.get_all(name)
                    .iter()
                    .map(|value| (http::HeaderName::from_static(name), value.clone())),
            );
        }
        Arc::new(Self { fields: Fields::of(&tags), ..(**self).clone() })
    }

    /// The tags to purge it by. `Surrogate-Key` separates them with spaces and `Cache-Tag` with
    /// commas, but origins mix those up, so each line is read both ways.
    pub(super) fn tags(&self) -> impl Iterator<Item = &[u8]> {
        let lines =
            self.fields.iter().filter(|&(name, _)| name == "surrogate-key" || name == "cache-tag");
        lines.flat_map(|(_, tags)| tags.split(|&byte| byte == b',')).flat_map(|member| {
            std::iter::once(member.trim_ascii()).chain(member.split(u8::is_ascii_whitespace))
        })
    }

    /// An upper bound on the bytes of its key and fields, in memory or encoded.
    pub(super) fn head_bytes(&self) -> u64 {
        let selector = self
            .key
            .selector
            .fields()
            .map(|(name, value)| name.as_str().len() + value.map_or(0, <[u8]>::len) + 8);
        let fields = self.fields.iter().map(|(name, value)| name.len() + value.len() + 8);
        (self.key.url.as_str().len() + selector.chain(fields).sum::<usize>()) as u64
    }
}

/// An object with its versions, as they were at one moment.
#[derive(Clone, Debug)]
pub struct StoredObject {
    pub object: Arc<Object>,
    pub held: Vec<Arc<StoredVersion>>,
    /// Versions that came out no lighter than the original.
    pub heavy: Vec<Version>,
}

impl StoredObject {
    const MAX_HEAVY: usize = 32;

    pub fn new(object: Arc<Object>) -> Self {
        Self { object, held: Vec::new(), heavy: Vec::new() }
    }

    pub fn get(&self, version: &Version) -> Option<&Arc<StoredVersion>> {
        self.held.iter().find(|held| held.version == *version)
    }

    /// Adds a version, and returns the one that it replaces.
    pub fn add(&mut self, held: Arc<StoredVersion>) -> Option<Arc<StoredVersion>> {
        let replaced = self.remove(&held.version);
        self.held.reserve_exact(1);
        self.held.push(held);
        replaced
    }

    pub fn remove(&mut self, version: &Version) -> Option<Arc<StoredVersion>> {
        self.held
            .iter()
            .position(|held| held.version == *version)
            .map(|place| self.held.remove(place))
    }

    pub fn mark_heavy(&mut self, version: Version) {
        if !self.heavy.contains(&version) {
            self.heavy.truncate(Self::MAX_HEAVY - 1);
            self.heavy.insert(0, version);
        }
    }

    /// The held versions that `version` can be derived from, each with the loss that would result.
    pub fn sources(&self, version: &Version) -> impl Iterator<Item = (&Arc<StoredVersion>, Loss)> {
        let original = self.object.kind.original();
        self.held.iter().filter_map(move |held| {
            Some((held, derivation(original?, &held.version, held.loss, version)?))
        })
    }

    pub fn can_give(&self, version: &Version) -> bool {
        self.get(version).is_some() || self.sources(version).next().is_some()
    }
}
