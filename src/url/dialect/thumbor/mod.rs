//! The URLs of thumbor and of imagor: `/SIGNATURE/fit-in/300x200/filters:quality(70)/a.jpg`.
//!
//! imagor's are thumbor's with a few more parts, so either kind reads both. The kind decides only
//! where the two give one word different meanings. This file checks the signature, `path` splits
//! the rest, `filters` reads those, and `picture` is what they add up to.

mod filters;
mod path;
mod picture;

use base64::Engine;
use base64::engine::general_purpose::{URL_SAFE, URL_SAFE_NO_PAD};
use ring::hmac;

use self::path::Path;
use self::picture::Picture;
use super::draft::Draft;
use super::grammar::{Grammar, Signature, same_bytes};
use super::settings::{DialectKind, DialectSettings};
use super::values::decoded;
use crate::model::units::{Fault, ensure};
use crate::url::refusal::Refusal;

pub const GRAMMAR: Grammar = Grammar {
    default_prefix: "",
    needs_key: true,
    takes: &["key", "signature_size", "auto_format"],
    check,
    recognises,
    verify,
    read,
};

/// thumbor has only the first. imagor may be set to any, and each has a length of its own.
static ALGORITHMS: [&hmac::Algorithm; 3] =
    [&hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, &hmac::HMAC_SHA256, &hmac::HMAC_SHA512];
/// imagor takes anything shorter for a part of the path.
const SHORTEST_SIGNATURE: usize = 17;

fn check(settings: &DialectSettings) -> Result<(), Fault> {
    let is_size =
        settings.signature_size.is_none_or(|size| usize::from(size) >= SHORTEST_SIGNATURE);
    ensure(is_size, "signature_size", "it counts characters, and must be at least 17")
}

/// The signature, and the path that it covers. Both products ignore the query.
fn split(url: &str) -> Option<(&str, &str)> {
    url.split_once('?').map_or(url, |(path, _)| path).strip_prefix('/')?.split_once('/')
}

fn is_signature(text: &str) -> bool {
    text.len() >= SHORTEST_SIGNATURE
        && decoded(text).bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_=".contains(&byte))
}

/// A whole signature ends in padding. Without that, it is told from a site's own folder by its
/// capitals and by an option after it.
fn recognises(url: &str) -> bool {
    split(url).is_some_and(|(first, path)| {
        let is_padded = first.ends_with('=') || first.ends_with("%3D");
        let has_options =
            || Path::read(path, false).map_or(true, |read| read.source.len() < path.len());
        first == "unsafe"
            || is_signature(first)
                && (is_padded || first.contains(char::is_uppercase) && has_options())
    })
}

/// It is the HMAC of the path, in URL-safe base64 with its padding.
fn verify(url: &str, settings: &DialectSettings) -> Signature {
    let signed = split(url).filter(|(given, _)| *given != "unsafe");
    let Some(((given, path), key)) = signed.zip(settings.key.as_ref()) else {
        return Signature::Absent;
    };
    let (given, most) = (decoded(given), settings.signature_size.map_or(usize::MAX, usize::from));
    let is_right = ALGORITHMS.iter().any(|&&algorithm| {
        let tag = hmac::sign(&hmac::Key::new(algorithm, key.reveal().as_bytes()), path.as_bytes());
        let expected = URL_SAFE.encode(tag);
        same_bytes(given.as_bytes(), &expected.as_bytes()[..expected.len().min(most)])
    });
    if is_right { Signature::Right } else { Signature::Wrong }
}

fn read(url: &str, settings: &DialectSettings, draft: &mut Draft) -> Result<(), Refusal> {
    let is_imagor = settings.kind == DialectKind::Imagor;
    let problem = "the URL must start with `unsafe` or a signature";
    let (_, path) = split(url)
        .filter(|(first, _)| *first == "unsafe" || is_signature(first))
        .ok_or_else(|| Refusal::parameter("signature", problem))?;
    let path = Path::read(path, is_imagor)?;
    draft.source = source(path.source, is_imagor);
    (draft.may_lack_scheme, draft.negotiates) = (true, settings.auto_format);
    path.lacking.iter().for_each(|name| draft.lacks(&[name]));

    let mut picture = Picture::new(&path, is_imagor);
    for (name, arguments) in &path.filters {
        let filter = filters::Filter::new(name, arguments);
        if let Some(file) = filter.apply(&mut picture, draft)? {
            draft.watermark = Some(source(file, is_imagor));
        }
    }
    picture.finish(draft)
}

/// imagor decodes a source as a query's value is, and it may then be in base64.
fn source(typed: &str, is_imagor: bool) -> String {
    let text = decoded(&typed.replace('+', if is_imagor { " " } else { "+" })).into_owned();
    let bytes = text.strip_prefix("b64:").and_then(|encoded| URL_SAFE_NO_PAD.decode(encoded).ok());
    bytes.and_then(|bytes| String::from_utf8(bytes).ok()).unwrap_or(text)
}
