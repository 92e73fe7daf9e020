//! The records of cache files in version 1. They are only ever read.

use http::StatusCode;
use serde::Deserialize;

use super::model::{Format, Kind, Original, Version};
use super::planning::{VersionName, read_counts};
use super::stream::Purge;
use crate::model::cost::CodecCosts;
use crate::model::{Digest, Loss, ObjectId};
use crate::placement::saved::{self, RunningMean, SavedLink, SavedPrior, SavedState, VersionClass};
use crate::semantics::{self, Moment};
use crate::wire::types::disk::{self as live, BodyMeta};

/// postcard writes a nested struct's fields in line, so the body's are simply the last five here.
#[derive(Deserialize)]
pub struct EntryHead {
    url: String,
    secure: bool,
    selector: Vec<(String, Option<Vec<u8>>)>,
    status: u16,
    headers: Vec<(String, Vec<u8>)>,
    freshness: Freshness,
    kind: Kind,
    original_digest: u64,
    version: Version,
    loss: u16,
    refined: bool,
    length: u64,
    digest: u64,
}

/// The two moments are in milliseconds since 1970, and the three spans are in seconds.
#[derive(Deserialize)]
struct Freshness {
    received: i64,
    born: i64,
    lifetime: u32,
    while_revalidating: u32,
    if_error: u32,
    lenient: bool,
}

impl EntryHead {
    pub fn read(self) -> Option<live::EntryHead> {
        let Freshness { received, born, lifetime, while_revalidating, if_error, lenient } =
            self.freshness;
        let (received, born) = (Moment(received), Moment(born));
        Some(live::EntryHead {
            url: self.url,
            secure: self.secure,
            selector: live::selector(self.selector)?,
            status: StatusCode::from_u16(self.status).ok()?,
            headers: live::header_map(self.headers)?,
            freshness: semantics::Freshness {
                received,
                born,
                lifetime,
                while_revalidating,
                if_error,
                lenient,
            },
            kind: self.kind.read()?,
            original_digest: Digest(self.original_digest),
            body: BodyMeta {
                version: self.version.read()?,
                loss: Loss(self.loss),
                refined: self.refined,
                length: self.length,
                digest: Digest(self.digest),
            },
        })
    }
}

/// The record of the `purging` file, which has each purge with its time.
#[derive(Deserialize)]
pub struct PendingPurges(Vec<(Purge, i64)>);

impl PendingPurges {
    pub fn read(self) -> live::PendingPurges {
        live::PendingPurges(
            self.0.into_iter().map(|(purge, at)| (purge.read(), Moment(at))).collect(),
        )
    }
}

/// The record of the `demand` file.
#[derive(Deserialize)]
pub struct Demand {
    at: i64,
    /// The times to decode, the times to encode and the densities, each in the order of [`Format`].
    codecs: Option<[[f32; 7]; 3]>,
    /// Five means, each with its count of samples.
    link: [(f32, u8); 5],
    classes: Vec<(Class, f32)>,
    total: f32,
    mix_weight: f32,
    first_requests: f32,
    second_requests: f32,
    seconds: f32,
    objects: Vec<SavedObject>,
}

/// A kind of version that many objects have. A resize has a width, a format and a quality.
#[derive(Deserialize)]
enum Class {
    Original,
    Stripped,
    Whole(Option<u32>, Format, u8),
}

#[derive(Deserialize)]
struct SavedObject {
    object: [u8; 12],
    original: Option<Original>,
    seen: u8,
    counts: Vec<(VersionName, f32)>,
}

impl Demand {
    pub fn read(self) -> live::SavedDemand {
        let codecs = self.codecs.into_iter().flat_map(|[decode, encode, density]| {
            let costs = move |at: usize| CodecCosts {
                decode: decode[at],
                encode: encode[at],
                density: density[at],
            };
            Format::TABLE.map(|(frozen, format)| (format, costs(frozen as usize)))
        });
        let [rtt, body_time, body_bytes, spent, making] =
            self.link.map(|(value, samples)| RunningMean { value, samples });
        let class = |(class, count)| {
            let class = match class {
                Class::Original => VersionClass::Original,
                Class::Stripped => VersionClass::Stripped,
                Class::Whole(width, format, quality) => {
                    VersionClass::Whole(width, format.read().output()?, quality, None)
                }
            };
            Some((class, count))
        };
        let object = |SavedObject { object, original, seen, counts }| saved::SavedObject {
            object: ObjectId(object),
            original: original.and_then(Original::read),
            seen,
            counts: read_counts(counts),
        };
        let Self { total, mix_weight, first_requests, second_requests, .. } = self;
        let classes = self.classes.into_iter().filter_map(class).collect();
        let state = SavedState {
            codecs: codecs.collect(),
            link: SavedLink { rtt, body_time, body_bytes, spent, making },
            prior: SavedPrior { classes, total, mix_weight, first_requests, second_requests },
            seconds: self.seconds,
            objects: self.objects.into_iter().map(object).collect(),
        };
        live::SavedDemand { at: Moment(self.at), state }
    }
}
