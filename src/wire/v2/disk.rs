//! The records of cache files in version 2.

use http::StatusCode;
use prost::Message;

use super::model::{Kind, Original};
use super::planning::read_object;
use super::version::{self, Table, TableWriter};
use crate::model::cost::CodecCosts;
use crate::model::{Digest, Format, Loss, Operation};
use crate::placement::saved::{self, RunningMean, SavedLink, SavedPrior, SavedState, VersionClass};
use crate::semantics::{Freshness, Moment};
use crate::wire::types::disk::{self as live, BodyMeta};

/// The record of an entry. Its tags up to 13 describe the object, and the others its version's
/// body.
#[derive(Clone, PartialEq, Message)]
pub struct EntryHead {
    #[prost(string, tag = 1)]
    url: String,
    #[prost(bool, tag = 2)]
    secure: bool,
    #[prost(message, repeated, tag = 3)]
    selector: Vec<HeaderLine>,
    #[prost(uint32, tag = 4)]
    status: u32,
    #[prost(message, repeated, tag = 5)]
    headers: Vec<HeaderLine>,
    /// This and the next are in milliseconds since 1970, and the three spans after them are in
    /// seconds.
    #[prost(int64, tag = 6)]
    received: i64,
    #[prost(int64, tag = 7)]
    born: i64,
    #[prost(uint32, tag = 8)]
    lifetime: u32,
    #[prost(uint32, tag = 9)]
    while_revalidating: u32,
    #[prost(uint32, tag = 10)]
    if_error: u32,
    #[prost(bool, tag = 11)]
    lenient: bool,
    #[prost(message, optional, tag = 12)]
    pub kind: Option<Kind>,
    #[prost(fixed64, tag = 13)]
    original_digest: u64,
    #[prost(uint32, repeated, tag = 14)]
    pub version: Vec<u32>,
    #[prost(uint32, tag = 15)]
    loss: u32,
    #[prost(bool, tag = 16)]
    refined: bool,
    #[prost(uint64, tag = 17)]
    length: u64,
    /// The XXH3-64 of the body.
    #[prost(fixed64, tag = 18)]
    digest: u64,
}

#[derive(Clone, PartialEq, Message)]
struct HeaderLine {
    #[prost(string, tag = 1)]
    name: String,
    /// In a selector, a field that the request lacked differs from an empty one.
    #[prost(bytes, optional, tag = 2)]
    value: Option<Vec<u8>>,
}

impl EntryHead {
    pub fn of(head: &live::EntryHead) -> Self {
        let line = |name: &http::HeaderName, value: Option<&[u8]>| HeaderLine {
            name: name.as_str().to_owned(),
            value: value.map(<[u8]>::to_vec),
        };
        let Freshness { received, born, lifetime, while_revalidating, if_error, lenient } =
            head.freshness;
        Self {
            url: head.url.clone(),
            secure: head.secure,
            selector: head.selector.fields().map(|(name, value)| line(name, value)).collect(),
            status: head.status.as_u16().into(),
            headers: head
                .headers
                .iter()
                .map(|(name, value)| line(name, Some(value.as_bytes())))
                .collect(),
            received: received.0,
            born: born.0,
            lifetime,
            while_revalidating,
            if_error,
            lenient,
            kind: Some(Kind::of(&head.kind)),
            original_digest: head.original_digest.0,
            version: version::numbers(&head.body.version),
            loss: head.body.loss.0.into(),
            refined: head.body.refined,
            length: head.body.length,
            digest: head.body.digest.0,
        }
    }

    /// Returns `None` if the kind or the version is unknown here.
    pub fn read(self) -> Option<live::EntryHead> {
        let Self { lifetime, while_revalidating, if_error, lenient, .. } = self;
        let (received, born) = (Moment(self.received), Moment(self.born));
        Some(live::EntryHead {
            url: self.url,
            secure: self.secure,
            selector: live::selector(
                self.selector.into_iter().map(|line| (line.name, line.value)),
            )?,
            status: StatusCode::from_u16(self.status.try_into().ok()?).ok()?,
            headers: live::header_map(
                self.headers.into_iter().map(|line| (line.name, line.value.unwrap_or_default())),
            )?,
            freshness: Freshness {
                received,
                born,
                lifetime,
                while_revalidating,
                if_error,
                lenient,
            },
            kind: self.kind?.read()?,
            original_digest: Digest(self.original_digest),
            body: BodyMeta {
                version: version::read(&self.version)?,
                loss: Loss(self.loss.try_into().ok()?),
                refined: self.refined,
                length: self.length,
                digest: Digest(self.digest),
            },
        })
    }
}

/// The record of the `demand` file. Figures for a format or a version that is unknown here are
/// dropped.
#[derive(Clone, PartialEq, Message)]
pub struct Demand {
    #[prost(int64, tag = 1)]
    at: i64,
    #[prost(message, repeated, tag = 2)]
    pub codecs: Vec<Codec>,
    /// The means of the round trip, a body's time and bytes, the parent's time, and the time to
    /// make.
    #[prost(message, repeated, tag = 3)]
    link: Vec<Mean>,
    #[prost(message, repeated, tag = 4)]
    classes: Vec<Class>,
    #[prost(float, tag = 5)]
    total: f32,
    #[prost(float, tag = 6)]
    mix_weight: f32,
    #[prost(float, tag = 7)]
    first_requests: f32,
    #[prost(float, tag = 8)]
    second_requests: f32,
    #[prost(float, tag = 9)]
    seconds: f32,
    /// The table of versions, into which each object's column indexes.
    #[prost(uint32, repeated, tag = 10)]
    versions: Vec<u32>,
    #[prost(message, repeated, tag = 11)]
    objects: Vec<SavedObject>,
}

/// One format's learned costs, for each megapixel.
#[derive(Clone, PartialEq, Message)]
pub struct Codec {
    /// The format's name.
    #[prost(string, tag = 1)]
    pub format: String,
    #[prost(float, tag = 2)]
    decode: f32,
    #[prost(float, tag = 3)]
    encode: f32,
    #[prost(float, tag = 4)]
    density: f32,
}

#[derive(Clone, PartialEq, Message)]
struct Mean {
    #[prost(float, tag = 1)]
    value: f32,
    #[prost(uint32, tag = 2)]
    samples: u32,
}

#[derive(Clone, PartialEq, Message)]
struct Class {
    /// It is 1 for the original, 2 for the stripped one, and 3 for a resize, which the next three
    /// describe.
    #[prost(uint32, tag = 1)]
    kind: u32,
    #[prost(uint32, optional, tag = 2)]
    width: Option<u32>,
    #[prost(uint32, tag = 3)]
    format: u32,
    #[prost(uint32, tag = 4)]
    quality: u32,
    #[prost(float, tag = 5)]
    count: f32,
    /// A resize's score, in the form of a version's operations.
    #[prost(uint32, repeated, tag = 30)]
    operations: Vec<u32>,
}

impl Class {
    fn of(&(class, count): &(VersionClass, f32)) -> Self {
        match class {
            VersionClass::Original => Self { kind: 1, count, ..Self::default() },
            VersionClass::Stripped => Self { kind: 2, count, ..Self::default() },
            VersionClass::Whole(width, format, quality, score) => {
                let mut operations = Vec::new();
                let score = score.map(Operation::ReachScore);
                version::push_operations(&mut operations, score.into_iter());
                let (format, quality) = (format.input().number(), quality.into());
                Self { kind: 3, width, format, quality, count, operations }
            }
        }
    }

    fn read(self) -> Option<(VersionClass, f32)> {
        let class = match self.kind {
            1 => VersionClass::Original,
            2 => VersionClass::Stripped,
            3 => VersionClass::Whole(
                self.width,
                Format::numbered(self.format)?.output()?,
                self.quality.try_into().ok()?,
                match version::read_operations(&self.operations)?[..] {
                    [] => None,
                    [Operation::ReachScore(score)] => Some(score),
                    _ => return None,
                },
            ),
            _ => return None,
        };
        Some((class, self.count))
    }
}

/// An object's demand, as a column of versions and a column of their decayed counts.
#[derive(Clone, PartialEq, Message)]
struct SavedObject {
    #[prost(bytes, tag = 1)]
    object: Vec<u8>,
    #[prost(message, optional, tag = 2)]
    original: Option<Original>,
    #[prost(uint32, tag = 3)]
    seen: u32,
    #[prost(uint32, repeated, tag = 4)]
    versions: Vec<u32>,
    #[prost(float, repeated, tag = 5)]
    counts: Vec<f32>,
}

impl Demand {
    pub fn of(live::SavedDemand { at, state }: &live::SavedDemand) -> Self {
        let mut table = TableWriter::default();
        let codec = |&(format, CodecCosts { decode, encode, density }): &(Format, _)| Codec {
            format: format.name().to_owned(),
            decode,
            encode,
            density,
        };
        let object = |object: &saved::SavedObject| {
            let (versions, counts) = table.columns(&object.counts);
            let original = object.original.as_ref().map(Original::of);
            SavedObject {
                object: object.object.0.to_vec(),
                original,
                seen: object.seen.into(),
                versions,
                counts,
            }
        };
        let objects = state.objects.iter().map(object).collect();
        let SavedLink { rtt, body_time, body_bytes, spent, making } = state.link;
        let means = [rtt, body_time, body_bytes, spent, making];
        Self {
            at: at.0,
            codecs: state.codecs.iter().map(codec).collect(),
            link: means.map(|mean| Mean { value: mean.value, samples: mean.samples.into() }).into(),
            classes: state.prior.classes.iter().map(Class::of).collect(),
            total: state.prior.total,
            mix_weight: state.prior.mix_weight,
            first_requests: state.prior.first_requests,
            second_requests: state.prior.second_requests,
            seconds: state.seconds,
            versions: table.numbers,
            objects,
        }
    }

    pub fn read(self) -> live::SavedDemand {
        let table = Table::read(&self.versions);
        let count = |number: u32| number.try_into().unwrap_or(u8::MAX);
        let codec = |Codec { format, decode, encode, density }| {
            Some((Format::named(&format)?, CodecCosts { decode, encode, density }))
        };
        let object = |object: SavedObject| {
            Some(saved::SavedObject {
                object: read_object(&object.object)?,
                original: object.original.and_then(Original::read),
                seen: count(object.seen),
                counts: table.rows(object.versions, object.counts),
            })
        };
        let mean = |mean: &Mean| RunningMean { value: mean.value, samples: count(mean.samples) };
        let [rtt, body_time, body_bytes, spent, making] =
            std::array::from_fn(|place| self.link.get(place).map(mean).unwrap_or_default());
        let Self { total, mix_weight, first_requests, second_requests, .. } = self;
        let classes = self.classes.into_iter().filter_map(Class::read).collect();
        let state = SavedState {
            codecs: self.codecs.into_iter().filter_map(codec).collect(),
            link: SavedLink { rtt, body_time, body_bytes, spent, making },
            prior: SavedPrior { classes, total, mix_weight, first_requests, second_requests },
            seconds: self.seconds,
            objects: self.objects.into_iter().filter_map(object).collect(),
        };
        live::SavedDemand { at: Moment(self.at), state }
    }
}
