//! The fields that a stored version goes out with.

use http::{HeaderMap, HeaderValue, header};

use super::select;
use crate::model::{Format, Version};
use crate::proxy::request::RequestContext;
use crate::proxy::response::ResponseHead;
use crate::semantics::{Moment, disposition, fields};
use crate::store::{OF_THE_ORIGINALS_BYTES, Object, StoredVersion};

/// The origin's fields, changed where they would be untrue of this version. A child gets them as
/// they are, since it stores them for every version.
pub fn head(
    request: &RequestContext,
    object: &Object,
    version: &StoredVersion,
    now: Moment,
) -> ResponseHead {
    let (fixed, edited) = object.fields.prepared();
    let mut head = ResponseHead::with_fixed(fixed);
    let original =
        object.kind.original().filter(|_| request.sender.child.is_none() && request.picture.adapts);
    let Some(original) = original.filter(|it| it.format != Format::Svg || request.draws_svg())
    else {
        edited.for_each(|(name, value)| head.push(name, value));
        head.push("age", itoa::Buffer::new().format(object.freshness.age(now)).as_bytes());
        return head;
    };

    let (format, is_ours) =
        (version.version.format(original), version.version != Version::Original);
    let (media_type, extension) = match version.version.is_description() {
        true => ("application/json", "json"),
        false => (format.media_type(), format.extension()),
    };
    // An SVG can hold scripts, so only the origin may say that a body is one.
    let keeps_type = request.downloads(object.fields.disposition) || format == Format::Svg;
    let mut their_vary = HeaderMap::new();
    for (name, value) in edited {
        match name {
            "content-type" if !keeps_type => {}
            "accept-ranges" => {}
            "vary" if request.picture.vary.is_some() => {
                their_vary
                    .extend(HeaderValue::from_bytes(value).ok().map(|value| (header::VARY, value)));
            }
            "content-disposition" if media_type != original.format.media_type() => {
                let renamed = disposition::with_extension(value, extension);
                head.push(name, renamed.as_ref().map_or(value, HeaderValue::as_bytes));
            }
            _ if is_ours && OF_THE_ORIGINALS_BYTES.contains(&name) => {}
            _ => head.push(name, value),
        }
    }
    if !keeps_type {
        head.push("content-type", media_type.as_bytes());
    }
    head.push("accept-ranges", b"bytes");
    if is_ours {
        head.push("etag", &etag(version));
    }
    match &request.picture.vary {
        Some(ours) if their_vary.is_empty() => head.push("vary", ours.as_bytes()),
        Some(ours) => {
            fields::merge(&mut their_vary, header::VARY, ours);
            their_vary.values().for_each(|value| head.push("vary", value.as_bytes()));
        }
        None => {}
    }
    head.push("age", itoa::Buffer::new().format(object.freshness.age(now)).as_bytes());
    // The original's date says nothing of when its watermark changed.
    if request.picture.wanted.watermark().is_some() {
        head.edit(|headers| headers.remove(header::LAST_MODIFIED));
    }
    if request.picture.private {
        head.edit(make_private);
    }
    head
}

/// The strong tag of bytes that we made. Clients hold these, so its form must never change.
fn etag(version: &StoredVersion) -> [u8; 19] {
    let mut tag = *b"\"r0000000000000000\"";
    for (place, digit) in tag[2..18].iter_mut().rev().enumerate() {
        *digit = b"0123456789abcdef"[(version.digest.0 >> (4 * place)) as usize % 16];
    }
    tag
}

/// Keeps the answer out of shared caches, and leaves browsers their lifetime.
fn make_private(headers: &mut HeaderMap) {
    let is_for_shared_caches = |member: &[u8]| {
        ["public", "private", "s-maxage"].iter().any(|it| fields::starts_with(member, it))
    };
    let kept =
        fields::list(headers, header::CACHE_CONTROL).filter(|member| !is_for_shared_caches(member));
    let line = [&b"private"[..]].into_iter().chain(kept).collect::<Vec<_>>().join(&b", "[..]);
    select::restrict(
        headers,
        HeaderValue::try_from(line).unwrap_or(HeaderValue::from_static("private")),
    );
}
