//! Decides what becomes of an answer's `Content-Encoding`. It is undone if it hides a picture or
//! the client refused it. Otherwise it stays, and becomes part of the key.

use http::{HeaderMap, HeaderValue, Response, StatusCode, header};

use crate::semantics::disposition::Disposition;
use crate::semantics::{ResponseDirectives, fields};
use crate::transcode::{self, Sniff};
use crate::upstream::{Body, UpstreamError, coding};

/// Zstandard gives nothing until it has a whole block, which is at most half of this.
const MAX_ENCODED_START: usize = 256 << 10;
/// More than it takes to tell any format.
const DECODED_START: usize = 1 << 10;

/// If the body `may_draw` as an SVG it is always decoded, and then kept for such requests only.
pub async fn settle(
    mut response: Response<Body>,
    request: &HeaderMap,
    may_draw: bool,
) -> Result<Response<Body>, UpstreamError> {
    let is_decoded_to_draw = may_draw && coding::is_encoded(response.headers());
    let (headers, status, mut is_refused) = (response.headers(), response.status(), false);
    if coding::is_encoded(headers)
        && status != StatusCode::NOT_MODIFIED
        && status != StatusCode::PARTIAL_CONTENT
    {
        // A file such as `a.tar.gz` is saved as it comes by a client that says nothing of codings.
        let is_saved = !request.contains_key(header::ACCEPT_ENCODING)
            && Disposition::of(headers) == Disposition::Attachment;
        is_refused = !is_saved && !coding::is_accepted(request, headers);
        let may_adapt = status == StatusCode::OK
            && (may_draw || may_be_picture(headers))
            && !ResponseDirectives::read(headers).no_transform;
        if is_refused || may_adapt && (may_draw || hides_picture(&mut response).await?) {
            response = coding::decode(response);
        }
    }
    if is_refused || is_decoded_to_draw || coding::is_encoded(response.headers()) {
        fields::merge(
            response.headers_mut(),
            header::VARY,
            &HeaderValue::from_static("Accept-Encoding"),
        );
    }
    Ok(response)
}

/// Whether the type leaves room for a picture. Object stores often say only that there are bytes.
fn may_be_picture(headers: &HeaderMap) -> bool {
    let is = |prefix| fields::is_type(headers, prefix);
    is("image/") && !is("image/svg")
        || is("application/octet-stream")
        || is("binary/")
        || !headers.contains_key(header::CONTENT_TYPE)
}

/// Decodes a copy of an encoded body's start, and leaves the body as it was.
async fn hides_picture(response: &mut Response<Body>) -> Result<bool, UpstreamError> {
    let (mut body, mut start) = (std::mem::replace(response.body_mut(), Body::empty()), Vec::new());
    let (mut found, mut tried, mut has_ended) = (Sniff::NeedMore, 0, false);
    while matches!(found, Sniff::NeedMore) && !has_ended && start.len() < MAX_ENCODED_START {
        let chunk = body.chunk().await?;
        has_ended = chunk.is_none();
        start.extend_from_slice(chunk.as_deref().unwrap_or_default());
        // Each try starts again, so the tries are spaced out to keep their total in proportion.
        if has_ended || start.len() > tried + tried / 4 {
            tried = start.len();
            found = transcode::sniff(
                &coding::decode_start(response.headers(), start.clone().into(), DECODED_START)
                    .await,
            );
        }
    }
    *response.body_mut() = body.after(start.into());
    Ok(matches!(found, Sniff::Picture(_)))
}
