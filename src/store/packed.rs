//! An object that is not in use, as the catalogue keeps it.
//!
//! Without a disk it has its whole head, and its bodies. With one it has just enough to be found,
//! evicted, replaced and purged, and its head is read back from the file of one of its versions.

use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use foldhash::fast::RandomState;
use http::{HeaderName, StatusCode, header};

use super::object::{Key, Object, StoredObject, Url};
use super::sketch::PurgeSketch;
use super::version::StoredVersion;
use crate::model::packing::{Pack, Packer, Unpacker, pack_fields, pack_variants};
use crate::model::{Digest, Kind, ObjectId, Version};
use crate::semantics::{Freshness, Moment, fields};
use crate::wire::{BodyMeta, FormatVersion};

/// Most objects are selected by these, so they are packed as a number.
static USUAL_SELECTORS: [HeaderName; 3] =
    [header::HOST, fields::FORWARDED_HOST, header::ACCEPT_ENCODING];

pub struct PackedObject {
    pub id: ObjectId,
    pub url: UrlPrint,
    pub head: PackedHead,
    pub held: Vec<Arc<StoredVersion>>,
    pub heavy: Vec<Version>,
}

/// A hash of a site, path and query. With the hash in an object's id, it tells URLs apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct UrlPrint(pub [u8; 4]);

pub enum PackedHead {
    Whole(Arc<Object>),
    OnDisk(HeadSummary),
}

#[derive(Clone, PartialEq, Eq)]
pub struct HeadSummary {
    /// A digest of the URL and of all that identifies the original.
    identity: Digest,
    pub received: Moment,
    /// In milliseconds, when it was received.
    age: i64,
    pub sketch: PurgeSketch,
}

impl UrlPrint {
    pub fn of(url: &str) -> Self {
        // The seed is secret, so visitors cannot choose URLs that collide.
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
        Self((HASHER.hash_one(url) as u32).to_le_bytes())
    }
}

impl HeadSummary {
    pub fn of(object: &Object) -> Self {
        let Freshness { received, born, .. } = object.freshness;
        let age = received.0.wrapping_sub(born.0);
        Self { identity: identity(object), received, age, sketch: PurgeSketch::of(object) }
    }

    /// Whether a head has the same URL and original, so that the versions stand under it too.
    pub fn has_same_original(&self, object: &Object) -> bool {
        self.identity == identity(object)
    }
}

fn identity(object: &Object) -> Digest {
    let mut out = Packer::default();
    out.put(&(object.digest, object.kind));
    out.put_bytes(object.key.url.as_str().as_bytes());
    Digest::of(out.as_bytes())
}

impl PackedHead {
    pub fn received(&self) -> Moment {
        match self {
            Self::Whole(object) => object.freshness.received,
            Self::OnDisk(summary) => summary.received,
        }
    }

    pub fn born(&self) -> Moment {
        match self {
            Self::Whole(object) => object.freshness.born,
            Self::OnDisk(summary) => Moment(summary.received.0.wrapping_sub(summary.age)),
        }
    }
}

impl PackedObject {
    /// An object with no versions yet.
    pub fn new(object: &Object, head: PackedHead) -> Self {
        let url = UrlPrint::of(object.key.url.as_str());
        Self { id: object.id, url, head, held: Vec::new(), heavy: Vec::new() }
    }

    pub fn with_head(self, object: Arc<Object>) -> StoredObject {
        StoredObject { object, held: self.held, heavy: self.heavy }
    }

    /// The version whose file has the newest head. If that has been evicted, it is any other.
    pub fn head_carrier(&self) -> Option<&Arc<StoredVersion>> {
        self.held.iter().max_by_key(|held| held.file.head() == Some(self.head.received()))
    }

    /// The first bytes are the id and then the URL's print. `set_aside` takes each body that is in
    /// memory, and returns a number for it.
    pub fn pack(&self, out: &mut Packer, mut set_aside: impl FnMut(Bytes) -> u32) {
        out.put(&(self.id.0, self.url.0));
        out.put(&matches!(self.head, PackedHead::Whole(_)));
        match &self.head {
            PackedHead::Whole(object) => pack_object(object, out),
            PackedHead::OnDisk(summary) => out.put(summary),
        }
        out.put_all(&self.heavy);
        out.put(&self.held.len());
        for held in &self.held {
            out.put(&(held.meta(), held.weight - held.length));
            match self.head {
                PackedHead::Whole(_) => out.put(&set_aside(held.in_memory().unwrap_or_default())),
                PackedHead::OnDisk(_) => {
                    out.put(&(held.file.format(), held.file.head() == Some(self.head.received())))
                }
            }
        }
    }

    /// `body` returns the body that was set aside under a number.
    pub fn unpack(bytes: &[u8], mut body: impl FnMut(u32) -> Bytes) -> Self {
        let input = &mut Unpacker::new(bytes);
        let (id, url, head) = unpack_head(input);
        let heavy = input.take_all::<Version, _>();
        let held = (0..input.take::<usize>()).map(|_| {
            let (meta, overhead): (BodyMeta, u64) = input.take();
            let weight = meta.length + overhead;
            match &head {
                PackedHead::Whole(_) => StoredVersion::with_body(meta, weight, body(input.take())),
                PackedHead::OnDisk(summary) => {
                    let (format, has_head): (_, bool) = input.take();
                    StoredVersion::on_disk(
                        meta,
                        weight,
                        format,
                        has_head.then_some(summary.received),
                    )
                }
            }
        });
        Self { id, url, held: held.collect(), head, heavy }
    }
}

/// Reads an object up to its versions.
pub fn unpack_head(input: &mut Unpacker<'_>) -> (ObjectId, UrlPrint, PackedHead) {
    let (id, url) = (ObjectId(input.take()), UrlPrint(input.take()));
    let head = if input.take() {
        PackedHead::Whole(Arc::new(unpack_object(id, input)))
    } else {
        PackedHead::OnDisk(input.take())
    };
    (id, url, head)
}

fn pack_object(object: &Object, out: &mut Packer) {
    let Key { url, secure, selector } = &object.key;
    out.put_bytes(url.as_str().as_bytes());
    out.put(&(*secure, selector.fields().count()));
    for (name, value) in selector.fields() {
        let usual = USUAL_SELECTORS.iter().position(|usual| usual == name);
        out.put(&usual);
        if usual.is_none() {
            out.put_bytes(name.as_str().as_bytes());
        }
        out.put(&value.map(Box::<[u8]>::from));
    }
    out.put(&(object.status.as_u16(), object.kind));
    out.put(&Some(object.digest).filter(|&digest| digest != digest_in(&object.kind)));
    out.put(&object.fields);
    out.put(&object.freshness);
}

fn unpack_object(id: ObjectId, input: &mut Unpacker<'_>) -> Object {
    let url = Url::from(str::from_utf8(input.take_bytes()).unwrap_or_default());
    let (secure, count): (bool, usize) = input.take();
    let selector = (0..count).filter_map(|_| {
        let name = match input.take::<Option<usize>>() {
            Some(usual) => Ok(USUAL_SELECTORS[usual].clone()),
            None => HeaderName::from_bytes(input.take_bytes()),
        };
        let value = input.take::<Option<Box<[u8]>>>();
        Some((name.ok()?, value))
    });
    let key = Key { url, secure, selector: selector.collect() };
    let (status, kind): (u16, Kind) = input.take();
    let digest = input.take::<Option<Digest>>().unwrap_or(digest_in(&kind));
    let status = StatusCode::from_u16(status).unwrap_or_default();
    Object { id, key, status, kind, digest, fields: input.take(), freshness: input.take() }
}

/// A picture's digest is in its kind too, and is packed only once.
fn digest_in(kind: &Kind) -> Digest {
    kind.original().map(|original| original.digest).unwrap_or_default()
}

impl Pack for Moment {
    fn pack(&self, out: &mut Packer) {
        out.put(&self.0);
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        Self(input.take())
    }
}

pack_fields!(HeadSummary { identity, received, age, sketch });
pack_fields!(Freshness { received, born, lifetime, while_revalidating, if_error, lenient });
pack_fields!(BodyMeta { version, loss, refined, length, digest });
pack_variants!(FormatVersion { V2, V1 });
