//! Finds the watermark that a request names.
//!
//! A watermark is an object of the site, with its own lifetime. Its digest is part of the recipe,
//! so once it has been replaced, the versions that bear the old one are no longer asked for. Its
//! file goes with the request, for the transcoder.

use std::sync::atomic::AtomicBool;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, StatusCode, header};

use super::error::ProxyError;
use super::request::RequestContext;
use super::response::ProxyResponse;
use super::settings::ProxySettings;
use crate::model::operation::Watermark;
use crate::model::{Digest, Wanted};
use crate::semantics::Selector;
use crate::store::{Key, Object, Url};
use crate::url::Refusal;
use crate::wire::Mode;

/// The node's own request for the watermark, which is a path in the settings or a dialect's source.
pub fn request_for(
    request: &RequestContext,
    watermark: &Watermark,
    settings: &ProxySettings,
) -> Result<RequestContext, Refusal> {
    let named = request.picture.dialect.as_ref().and_then(|it| it.asked.watermark.as_deref());
    let path =
        named.or_else(|| settings.reader.settings.watermark_path(watermark)).ok_or_else(|| {
            Refusal::parameter(
                "watermark",
                "`images.watermarks` needs just one entry, or one named `default`",
            )
        })?;
    let host = &request.url.host;
    let (url, secure) = (Url::new(host, &settings.object_target(host, path)), request.url.secure);
    let headers =
        HeaderMap::from_iter([(header::USER_AGENT, HeaderValue::from_static("Rendition"))]);
    let key = Key { url, secure, selector: Selector::default() };
    let own = RequestContext::internal(&key, headers, Wanted::ORIGINAL, Mode::Visitor, settings);
    // It counts as demand, so that the watermark is kept for as long as it is in use.
    Ok(RequestContext { is_counted: AtomicBool::new(false), ..own })
}

/// The watermark as it is now, if this object is its file.
pub fn as_stored(watermark: Watermark, object: &Object) -> Option<Watermark> {
    (object.status == StatusCode::OK).then_some(Watermark { digest: object.digest, ..watermark })
}

/// Gathers the answer to [`request_for`], unless it is an error or longer than `most` bytes.
pub async fn file(mut response: ProxyResponse, most: u64) -> Option<Bytes> {
    let mut file = Vec::new();
    while response.status == StatusCode::OK && file.len() as u64 <= most {
        match response.body.chunk().await.ok()? {
            Some(chunk) => file.extend_from_slice(&chunk),
            None => return Some(file.into()),
        }
    }
    None
}

/// Gives a request its watermark's file. A child has named the very file that it means, and if this
/// node has another or none, the child is sent the original to do the work itself.
pub fn attach(
    request: &mut RequestContext,
    watermark: Watermark,
    file: Result<Bytes, ProxyError>,
) -> Result<(), ProxyError> {
    let picture = &mut request.picture;
    let found = file.map(|file| (Digest::of(&file), file));
    let is_as_named = found.as_ref().is_ok_and(|(digest, _)| *digest == watermark.digest);
    if request.sender.child.is_some() && !is_as_named {
        picture.wanted = Wanted::ORIGINAL;
        return Ok(());
    }
    let (digest, file) = found?;
    picture.wanted.set_watermark(Watermark { digest, ..watermark });
    picture.watermark = Some(file);
    Ok(())
}
