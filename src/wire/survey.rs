//! The questions that nodes put to each other for the status page and `explain`, and their answers.
//!
//! They are JSON in every format version, and a reader skips the fields and questions that it does
//! not know. So a field here is never renamed or retyped, and a new one has `serde(default)`.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::json;
use crate::model::cost::Link;
use crate::model::{Kind, ObjectId, Original, Unfit, Version, Wanted};
use crate::placement::NodeId;

/// A question or an answer.
pub trait SurveyMessage: Serialize + DeserializeOwned {
    fn encode(&self) -> Option<Vec<u8>> {
        serde_json::to_vec(self).ok()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        serde_json::from_slice(bytes).ok()
    }
}

impl SurveyMessage for SurveyQuestion {}
impl SurveyMessage for StatusReport {}
impl SurveyMessage for ExplainHop {}

/// What one node asks all the others.
#[derive(Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "only an operator asks, and none is kept")]
pub enum SurveyQuestion {
    /// Asks for a node's state, and for what it holds of these objects. The node named in
    /// `history_of` adds its history.
    Status {
        #[serde(with = "json")]
        objects: Vec<ObjectId>,
        #[serde(with = "json")]
        history_of: NodeId,
    },
    /// Asks what a node would do with this request.
    Explain(ExplainRequest),
}

/// A node as it names itself, or as the one next to it knows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClusterMember {
    /// `None` without a stream to it.
    #[serde(default, with = "json")]
    pub id: Option<NodeId>,
    pub name: String,
    /// Requests to it fail.
    pub is_down: bool,
}

/// What one node says of itself in answer to [`SurveyQuestion::Status`].
#[derive(Serialize, Deserialize)]
pub struct StatusReport {
    pub member: ClusterMember,
    pub parents: Vec<ClusterMember>,
    pub children: Vec<ClusterMember>,
    pub vitals: NodeStats,
    /// For each object asked about, its URL and versions, if any is held.
    pub held: Vec<Option<(String, Vec<HeldVersion>)>>,
    /// Each counter's recent steps. Only the node that the chart shows sends them.
    pub history: Option<BTreeMap<String, Vec<f64>>>,
}

/// The part of a report that goes into `status.json` unchanged. A field that another release does
/// not send gets its default.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct NodeStats {
    pub problems: Vec<String>,
    pub release: String,
    pub uptime_seconds: u64,
    pub has_origin: bool,
    pub has_disk: bool,
    /// This and the capacity are the disk's if the node has one, and otherwise the memory's.
    pub bytes: u64,
    pub capacity_bytes: u64,
    pub versions: u64,
    /// The worth at which the node evicts, in seconds of waiting saved each second by one megabyte.
    pub price: f64,
    pub plan_age_seconds: Option<f64>,
    /// Speculative copies since the node started, and the waiting that they have saved.
    pub copies_made: u64,
    pub copies_used: u64,
    pub copies_wasted: u64,
    pub copies_saved_seconds: f64,
    pub link_rtt_seconds: f64,
    pub last_minute: BTreeMap<String, f64>,
    pub last_ten_minutes: BTreeMap<String, f64>,
}

/// What one node would do with the request, and where it would turn for a miss.
#[derive(Serialize, Deserialize)]
pub struct ExplainHop {
    pub member: ClusterMember,
    /// The parent that this object is hashed to. It is `None` on a top node.
    pub parent: Option<ClusterMember>,
    /// The cost of a fetch from that parent, or from the origin.
    #[serde(with = "json")]
    pub link: Link,
    /// `placement.origin_cost`, in milliseconds.
    pub origin_cost: f32,
    /// The worth at which the node is evicting.
    pub price: f64,
    pub prospect: CacheLookup,
}

/// A request as the first node read it, and as it would ask each node above.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExplainRequest {
    pub host: String,
    pub target: String,
    pub secure: bool,
    pub headers: Vec<(String, String)>,
    #[serde(with = "json")]
    pub wanted: Wanted,
    /// It may not use any node's cache.
    pub bypasses: bool,
    /// Why its answer may not be stored, whatever that is.
    pub unstorable: Option<String>,
    /// No rule has turned transforms off.
    pub adapts: bool,
    pub takes_parameters: bool,
}

/// What one node finds when it looks the request up.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct CacheLookup {
    pub object: Option<CachedObject>,
    /// This is known also of a picture that is no longer held.
    #[serde(default, with = "json")]
    pub original: Option<Original>,
    /// The version that answers here, and the one that it replaces for having come out heavier than
    /// the original.
    #[serde(default, with = "json")]
    pub version: Option<Version>,
    #[serde(default, with = "json")]
    pub heavy: Option<Version>,
    pub held: Vec<HeldVersion>,
    pub sources: Vec<CandidateVersion>,
    pub last: Option<LastFetch>,
    /// Requests a second for the object, here and below.
    pub rate: f64,
    pub by_host: bool,
}

/// The object that a node holds for the request.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CachedObject {
    pub status: u16,
    #[serde(with = "json")]
    pub kind: Kind,
    pub ttl: i64,
    /// It may answer this request only once upstream has confirmed it.
    pub must_revalidate: bool,
    pub no_transform: bool,
    pub vary: Vec<String>,
    #[serde(default)]
    pub is_download: bool,
}

/// A held version that could answer, as it is or as what the answer is made from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CandidateVersion {
    #[serde(with = "json")]
    pub version: Version,
    /// The milliseconds to derive the answer from it, with the wait for a worker. `None` if it goes
    /// as it is.
    pub making: Option<f32>,
    pub is_taken: bool,
}

/// A held version, as an operator is shown it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct HeldVersion {
    pub name: String,
    pub format: Option<String>,
    pub width: Option<u32>,
    pub bytes: u64,
    pub refined: bool,
    /// Requests a second, here and below.
    pub rate: f64,
    /// Seconds of waiting saved each second, for each megabyte.
    pub worth: f64,
    /// Why the node holds it, as a sentence.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub why: Option<String>,
}

/// What came of a URL's last fetch.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LastFetch {
    pub seconds_ago: u64,
    pub status: u16,
    /// Why it failed or was not stored, as `Cache-Status` said.
    pub detail: Option<String>,
    #[serde(default, with = "json")]
    pub unfit: Option<Unfit>,
    /// The codec's own words on that.
    #[serde(default)]
    pub cause: Option<String>,
}
