//! A value of every message, with each field set and no two alike. `golden.txt` has their bytes, so
//! a value here never changes; a field that is added later gets a new sample.

use http::{HeaderName, StatusCode};
use smallvec::smallvec;

use crate::model::cost::{CodecCosts, Link};
use crate::model::{
    Digest, Format, Kind, Loss, ObjectId, OutputFormat, Purge, Recipe, Size, Version, fixtures,
};
use crate::placement::messages::*;
use crate::placement::saved::*;
use crate::semantics::{Freshness, Moment, fields};
use crate::wire::*;

pub const OBJECT: ObjectId = ObjectId(*b"twelve bytes");
pub const SENDER: NodeId = NodeId(0xfedc_ba98_7654_3210);
pub const RESIZED: Version =
    Version::Made(Recipe::whole(Size::new(640, 427), OutputFormat::Avif, 55));
const NODE: NodeTag = NodeTag(*b"edge");
const LINK: Link = Link { rtt: 12.5, per_byte: 0.25 };

pub fn key(secret: &str) -> ClusterKey {
    ClusterKey::new(&secret.parse().unwrap())
}

pub fn cropped() -> Version {
    fixtures::wanted().choose(&fixtures::ORIGINAL).version
}

/// A padded frame on a background, which has every operation of version 1.
pub fn edited() -> Version {
    let Version::Made(recipe) = cropped() else { unreachable!() };
    let edits = recipe
        .edits
        .with_frame_and_background(Some(300), Some(crate::model::Colour([9, 8, 7, 6])))
        .unwrap();
    let layout = crate::model::Layout {
        canvas: Size::new(90, 70),
        scaled: Size::new(60, 100),
        left: 15,
        top: -20,
    };
    Version::Made(Recipe { layout, edits, ..recipe })
}

pub fn request() -> ParentRequest {
    ParentRequest {
        node: "edge".to_owned(),
        secure: true,
        wanted: fixtures::wanted(),
        mode: Mode::Refresh,
    }
}

pub fn meta() -> VersionMeta {
    VersionMeta {
        kind: Kind::Picture(fixtures::ORIGINAL),
        version: cropped(),
        loss: Loss(150),
        refined: true,
        lead: None,
        role: Role::Source,
        unfit: None,
        by_host: true,
        spent: 300,
        varies_by_host: false,
    }
}

fn holding(version: Version) -> Holding {
    Holding { version, bytes: 30_000, loss: Loss(110) }
}

pub fn ask() -> Ask {
    let held = vec![holding(RESIZED), holding(Version::Stripped)];
    let hop = AskHop {
        node: NODE,
        price: 0.5,
        free_kib: 70_000,
        backlog_ms: 300,
        planned: true,
        held,
        victims: Vec::new(),
    };
    Ask { hops: vec![hop], wants: vec![(RESIZED, 0.75), (edited(), 0.125)] }
}

pub fn advice() -> Advice {
    let keepers = Some(vec![Keeper { node: NODE, gives_up: vec![edited()] }]);
    Advice {
        keepers,
        above: vec![(6, holding(Version::Original))],
        pooled: vec![(RESIZED, 1.5)],
        seen: 200,
    }
}

pub fn report() -> ChildReport {
    let node = NodeReport {
        node: NODE,
        parent: 1,
        link: LINK,
        capacity: 1 << 33,
        free: 900,
        replicas: 7,
        price: 2.0,
        visitors: 3.0,
    };
    let object = |restated, held| ObjectReport {
        object: OBJECT,
        restated,
        requests: vec![(RESIZED, 400)],
        held,
    };
    let objects = vec![
        object(Some(Some(fixtures::ORIGINAL)), Some(vec![(5, holding(cropped()))])),
        object(Some(None), Some(Vec::new())),
        object(None, None),
    ];
    ChildReport { full: true, interval_ms: 10_000, nodes: vec![node], objects, copy_room: 0 }
}

pub fn plan() -> Plan {
    let upstream = UpstreamState {
        links: vec![LINK],
        beyond: Some(UnknownUpstream { fixed: 40.0, making: 0.5 }),
        interval_ms: 16_000,
        covers: true,
        resend: false,
        changes: vec![(OBJECT, vec![(2, holding(RESIZED))])],
    };
    let replica = PlannedReplica {
        node: NODE,
        object: OBJECT,
        version: RESIZED,
        worth: 6.0,
        displaces: smallvec![cropped()],
    };
    Plan { upstream: Some(upstream), replicas: vec![replica], copies: Vec::new() }
}

fn record() -> PurgeRecord {
    PurgeRecord {
        id: 5,
        at: Moment(1),
        purge: Purge::Url { host: Some("h".to_owned()), target: "/a".to_owned() },
    }
}

pub fn purge_log() -> PurgeLog {
    let purges =
        [Purge::Prefix { host: None, prefix: "/p".to_owned() }, Purge::Tag("t".to_owned())];
    let others =
        purges.map(|purge| PurgeRecord { id: u64::MAX, at: Moment(1_800_000_000_000), purge });
    PurgeLog { records: [record()].into_iter().chain(others).collect(), forgotten: Moment(77) }
}

pub fn pending_purges() -> PendingPurges {
    PendingPurges(purge_log().records.into_iter().map(|record| (record.purge, record.at)).collect())
}

pub fn messages() -> [(&'static str, StreamMessage); 8] {
    let receipt = PurgeReceipt {
        reached: vec![(NodeId(2), "e".to_owned(), 3)],
        unreached: vec![(None, "u".to_owned()), (Some(NodeId(4)), "v".to_owned())],
    };
    [
        ("heartbeat", StreamMessage::Heartbeat),
        ("report", StreamMessage::Report(report())),
        ("plan", StreamMessage::Plan(plan())),
        ("purge-log", StreamMessage::PurgeLog(purge_log())),
        ("purge", StreamMessage::Purge { number: 7, record: record(), millis: 9 }),
        ("purged", StreamMessage::Purged { number: 7, receipt }),
        ("survey", StreamMessage::Survey { id: 3, question: b"q".to_vec(), millis: 9 }),
        ("surveyed", StreamMessage::Surveyed { id: 3, answers: vec![b"a".to_vec()] }),
    ]
}

/// Its body is empty, so the head is the whole file.
pub fn entry() -> EntryHead {
    let selector = [
        ("origin", Some(Box::from(&b"https://a"[..]))),
        ("x-absent", None),
        ("x-empty", Some(Box::default())),
    ];
    let (received, born) = (Moment(1_800_000_000_000), Moment(1_799_999_990_000));
    EntryHead {
        url: "site.test/a.jpg?v=1".to_owned(),
        secure: true,
        selector: selector
            .into_iter()
            .map(|(name, value)| (HeaderName::from_static(name), value))
            .collect(),
        status: StatusCode::OK,
        headers: fields::parse("etag: \"1\"\nlink: a\nlink: b"),
        freshness: Freshness {
            received,
            born,
            lifetime: 3600,
            while_revalidating: 60,
            if_error: 600,
            lenient: true,
        },
        kind: Kind::Picture(fixtures::ORIGINAL),
        original_digest: fixtures::ORIGINAL.digest,
        body: BodyMeta {
            version: edited(),
            loss: Loss(3),
            refined: true,
            length: 0,
            digest: Digest::of(b""),
        },
    }
}

pub fn demand() -> SavedDemand {
    let formats = [
        Format::Jpeg,
        Format::Png,
        Format::Webp,
        Format::Avif,
        Format::Gif,
        Format::Tiff,
        Format::Bmp,
    ];
    let costs = |place: u8| CodecCosts {
        decode: place.into(),
        encode: (place + 10).into(),
        density: (place + 20).into(),
    };
    let [rtt, body_time, body_bytes, spent, making] =
        [1, 2, 3, 4, 5].map(|samples| RunningMean { value: f32::from(samples) / 2.0, samples });
    let classes = [
        VersionClass::Original,
        VersionClass::Stripped,
        VersionClass::Whole(Some(640), OutputFormat::Webp, 80, None),
    ];
    let classes = classes.into_iter().zip([3.0, 2.0, 1.0]).collect();
    let state = SavedState {
        codecs: formats.into_iter().zip((1..).map(costs)).collect(),
        link: SavedLink { rtt, body_time, body_bytes, spent, making },
        prior: SavedPrior {
            classes,
            total: 6.0,
            mix_weight: 4.0,
            first_requests: 8.0,
            second_requests: 2.0,
        },
        seconds: 90.0,
        objects: vec![SavedObject {
            object: OBJECT,
            original: Some(fixtures::ORIGINAL),
            seen: 9,
            counts: vec![(RESIZED, 2.5)],
        }],
    };
    SavedDemand { at: Moment(1_800_000_000_000), state }
}
