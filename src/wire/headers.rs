//! The fields that a child and its parent add to a request and its answer.
//!
//! Each value is `VERSION.PAYLOAD`, with the payload in URL-safe base64. The request and the
//! answer's metadata need no secret. The ask and the advice end in `.PROOF`, and count only if that
//! holds.
//!
//! A request always starts as version 1, with version 2 after it, where an old parent does not
//! look. That parent may have been rolled back a moment ago, and if it could not read the request
//! it would lose the scheme and the bypass, and store what it must not.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::{HeaderMap, HeaderName, HeaderValue, header};
use prost::Message;

use super::key::ClusterKey;
use super::planning::{decode_advice, decode_ask, encode_advice, encode_ask};
use super::types::capabilities::{Capabilities, FormatVersion};
use super::types::peer::{ChildRequest, Mode, ParentRequest, Role, VersionMeta};
use super::{v1, v2};
use crate::model::{Kind, Version, Wanted};
use crate::placement::{Advice, Ask, NodeId};
use crate::semantics::fields;

const PREFIX: &str = "rendition-";
/// Its presence is what marks a request as a child's.
pub static REQUEST: HeaderName = HeaderName::from_static("rendition-order");
static ASK: HeaderName = HeaderName::from_static("rendition-ask");
static META: HeaderName = HeaderName::from_static("rendition-label");
static ADVICE: HeaderName = HeaderName::from_static("rendition-advice");
/// A node's name, percent-encoded, in its answer to a health check.
pub static NAME: HeaderName = HeaderName::from_static("rendition-name");
/// Fields that let a cache store an answer, and the names that they travel under between nodes.
static WRAPPED: [(HeaderName, HeaderName); 3] = [
    (header::CACHE_CONTROL, HeaderName::from_static("rendition-cache-control")),
    (fields::CDN_CACHE_CONTROL, HeaderName::from_static("rendition-cdn-cache-control")),
    (fields::SURROGATE_CONTROL, HeaderName::from_static("rendition-surrogate-control")),
];

/// What a parent's own fields said. It is all `None` for an answer from any other server.
#[derive(Default)]
pub struct ParentHeaders {
    pub meta: Option<VersionMeta>,
    pub advice: Option<Advice>,
    /// What the parent understands, if this answer tells.
    pub capabilities: Option<Capabilities>,
}

/// Adds a child's fields to a request for a parent with these capabilities. A parent that cannot
/// give what is wanted is asked for the original, from which the child makes the rest.
///
/// Returns the proof, to which the parent's advice will be tied.
pub fn write_request(
    headers: &mut HeaderMap,
    target: &str,
    request: &ParentRequest,
    ask: Option<(NodeId, &Ask)>,
    key: Option<&ClusterKey>,
    parent: Capabilities,
) -> Option<HeaderValue> {
    let (format, wanted) = (parent.shared_version(), Some(&request.wanted));
    let wanted = wanted.filter(|&wanted| *wanted != Wanted::ORIGINAL && parent.can_give(wanted));
    let (old, new) = match format {
        FormatVersion::V1 => (wanted.and_then(v1::model::Wanted::of), None),
        FormatVersion::V2 => (None, wanted.map(v2::model::Wanted::of)),
    };
    let mut payload = v1::encode(&v1::peer::Request {
        node: request.node.clone(),
        secure: request.secure,
        wanted: old.unwrap_or(v1::model::Wanted::ORIGINAL),
        mode: v1::peer::Mode::of(request.mode),
    });
    payload.extend(v2::peer::Extension::ours(new).encode_to_vec());
    let text = to_text(FormatVersion::V1, &payload);
    let proof = key.map(|key| {
        let ask = encode_ask(format, ask);
        seal(key, &[b"ask", target.as_bytes(), text.as_bytes()], to_text(format, &ask))
    });
    headers.insert(&REQUEST, fields::text(text));
    headers.extend(proof.clone().map(|proof| (ASK.clone(), proof)));
    proof
}

/// Returns `None` unless the request is a child's. One that wants what this release does not know
/// gets the original, from which any child can make what it needs.
pub fn read_request(
    headers: &HeaderMap,
    target: &str,
    key: Option<&ClusterKey>,
) -> Option<ChildRequest> {
    let text = headers.get(&REQUEST)?;
    let payload =
        text.to_str().ok().and_then(from_text).filter(|(format, _)| *format == FormatVersion::V1);
    let (request, capabilities) =
        read_payload(&payload.map(|(_, bytes)| bytes).unwrap_or_default());
    let proof = headers.get(&ASK);
    let ask =
        proof.and_then(|proof| unseal(key?, &[b"ask", target.as_bytes(), text.as_bytes()], proof));
    Some(ChildRequest {
        request,
        proof: ask.and(proof.cloned()),
        ask: ask.and_then(from_text).and_then(|(format, bytes)| decode_ask(format, &bytes)),
        capabilities,
    })
}

/// Keeps as much of a request as can be read, and fails safe for the rest.
fn read_payload(payload: &[u8]) -> (ParentRequest, Capabilities) {
    let Some((old, rest)) = v1::split::<v1::peer::Request>(payload) else {
        // The mode is lost, and it may have been a bypass. The name and scheme come first, and may
        // be whole.
        let (node, secure) = v1::decode(payload).unwrap_or_default();
        return (
            ParentRequest { node, secure, wanted: Wanted::ORIGINAL, mode: Mode::Bypass },
            Capabilities::UNSTATED,
        );
    };
    let new = v2::peer::Extension::decode(rest).unwrap_or_default();
    let wanted = new
        .wanted
        .map_or_else(|| old.wanted.read(), v2::model::Wanted::read)
        .unwrap_or(Wanted::ORIGINAL);
    let request =
        ParentRequest { node: old.node, secure: old.secure, wanted, mode: old.mode.read() };
    (request, v2::peer::Capabilities::read(new.capabilities))
}

/// Adds a parent's fields to its answer, in the newest version that the child reads. Without the
/// child's request, as for a refusal, that is version 1.
pub fn write_meta(
    headers: &mut HeaderMap,
    meta: &VersionMeta,
    child: Option<&ChildRequest>,
    advice: Option<(&Advice, &ClusterKey)>,
) {
    // The answer to a child is not the one that its URL gets. If a visitor forged a child's
    // request, and another cache stored the answer, it would serve it to everyone.
    WRAPPED.iter().for_each(|(plain, wrapped)| rename(headers, plain, wrapped));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    let format = child.map_or(FormatVersion::V1, |child| child.capabilities.shared_version());
    // A child that has no name for a picture's format is only ever sent the original, which it
    // keeps and passes on as it would any other file.
    let is_unknown = (meta.kind.original().zip(child))
        .is_some_and(|(original, child)| !child.capabilities.knows(original.format));
    let plain = VersionMeta { kind: Kind::Plain, version: Version::Original, ..*meta };
    let meta = if is_unknown { &plain } else { meta };
    let payload = match format {
        FormatVersion::V1 => {
            let old =
                v1::peer::Meta::of(meta).or_else(|| v1::peer::Meta::of(&VersionMeta::UNKNOWN));
            old.as_ref().map(v1::encode).unwrap_or_default()
        }
        FormatVersion::V2 => v2::peer::Meta::of(meta).encode_to_vec(),
    };
    headers.insert(&META, fields::text(to_text(format, &payload)));
    if let Some(((advice, key), proof)) = advice.zip(child.and_then(|child| child.proof.as_ref())) {
        headers.insert(
            &ADVICE,
            seal(
                key,
                &[b"advice", proof.as_bytes()],
                to_text(format, &encode_advice(format, advice)),
            ),
        );
    }
}

/// Removes a parent's fields from its answer, and returns what they say.
pub fn take_meta(
    headers: &mut HeaderMap,
    proof: Option<(&HeaderValue, &ClusterKey)>,
) -> ParentHeaders {
    let mut said = ParentHeaders::default();
    if let Some(text) = headers.get(&META) {
        let (meta, capabilities) =
            text.to_str().ok().and_then(read_meta).unwrap_or((None, Capabilities::UNSTATED));
        let meta = meta.unwrap_or(VersionMeta::UNKNOWN);
        // A refusal may be in version 1 whatever the parent understands.
        (said.meta, said.capabilities) =
            (Some(meta), Some(capabilities).filter(|_| meta.role != Role::Failure));
        WRAPPED.iter().for_each(|(plain, wrapped)| rename(headers, wrapped, plain));
    }
    let advice = proof.and_then(|(proof, key)| {
        unseal(key, &[b"advice", proof.as_bytes()], headers.get(&ADVICE)?)
    });
    said.advice =
        advice.and_then(from_text).and_then(|(format, bytes)| decode_advice(format, &bytes));
    strip(headers);
    said
}

/// A parent's capabilities may be readable even where the version that it sent is not.
fn read_meta(text: &str) -> Option<(Option<VersionMeta>, Capabilities)> {
    Some(match from_text(text)? {
        (FormatVersion::V1, bytes) => {
            (v1::decode::<v1::peer::Meta>(&bytes)?.read(), Capabilities::UNSTATED)
        }
        (FormatVersion::V2, bytes) => {
            let mut meta = v2::peer::Meta::decode(&bytes[..]).ok()?;
            let capabilities = v2::peer::Capabilities::read(meta.capabilities.take());
            (meta.read(), capabilities)
        }
    })
}

/// Removes every field of ours, so that none reaches an origin or a visitor, or comes from one.
pub fn strip(headers: &mut HeaderMap) {
    while let Some(name) = headers.keys().find(|name| name.as_str().starts_with(PREFIX)).cloned() {
        headers.remove(name);
    }
}

/// Moves every line of a field, and drops any that the new name already had.
fn rename(headers: &mut HeaderMap, from: &HeaderName, to: &HeaderName) {
    let values: Vec<HeaderValue> = headers.get_all(from).iter().cloned().collect();
    headers.remove(from);
    headers.remove(to);
    headers.extend(values.into_iter().map(|value| (to.clone(), value)));
}

fn to_text(format: FormatVersion, payload: &[u8]) -> String {
    format!("{}.{}", format as u32, URL_SAFE_NO_PAD.encode(payload))
}

fn from_text(text: &str) -> Option<(FormatVersion, Vec<u8>)> {
    let (format, payload) = text.split_once('.')?;
    Some((FormatVersion::numbered(format.parse().ok()?)?, URL_SAFE_NO_PAD.decode(payload).ok()?))
}

/// Appends a proof of the text and its `context`.
fn seal(key: &ClusterKey, context: &[&[u8]], text: String) -> HeaderValue {
    let proof = key.prove(&[context, &[text.as_bytes()]].concat());
    fields::text(format!("{text}.{}", URL_SAFE_NO_PAD.encode(proof)))
}

/// The proof covers the text and not its meaning, so it holds even for a version that cannot be
/// read.
fn unseal<'a>(key: &ClusterKey, context: &[&[u8]], value: &'a HeaderValue) -> Option<&'a str> {
    let (text, proof) = value.to_str().ok()?.rsplit_once('.')?;
    key.verify(&[context, &[text.as_bytes()]].concat(), &URL_SAFE_NO_PAD.decode(proof).ok()?)
        .then_some(text)
}
