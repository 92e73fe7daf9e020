//! What may go out under a dialect's URL: a picture, and nothing that can run script.
//!
//! Such a URL names its own source. If pages came back too, it would show them outside the paths
//! that the site guards, and would put other people's under the site's host.

use http::{HeaderMap, HeaderValue, StatusCode, header};

use crate::model::{Format, Kind};
use crate::proxy::error::ProxyError;
use crate::proxy::reply::Reply;
use crate::proxy::request::RequestContext;
use crate::proxy::response::ProxyResponse;
use crate::semantics::fields;
use crate::url::Translation;
use crate::wire::Role;

/// An SVG that is opened as a page gets no origin, runs nothing and loads nothing.
const POLICY: &str = "sandbox; default-src 'none'; script-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:";

/// Fails unless the reply is a picture, a parent's own error, or a redirect, which is followed and
/// never sent.
pub fn admit(request: &RequestContext, reply: &Reply) -> Result<(), ProxyError> {
    let judge = |status: StatusCode, kind, headers: &HeaderMap| match status {
        StatusCode::OK if kind != Kind::Plain || fields::picture_type(headers).is_some() => Ok(()),
        _ if status.is_success() => Err(ProxyError::NoPicture),
        _ if fields::redirect(status, headers).is_some() => Ok(()),
        _ => Err(ProxyError::SourceStatus(status)),
    };
    match reply {
        _ if request.picture.dialect.is_none() => Ok(()),
        Reply::Version(it) => judge(it.object.status, it.object.kind, &it.object.fields.to_map()),
        Reply::Stream(it) | Reply::Passed(it) if it.head.meta.role == Role::Failure => Ok(()),
        Reply::Stream(it) | Reply::Passed(it) => {
            judge(it.head.upstream.status, it.head.meta.kind, &it.head.headers)
        }
    }
}

/// Adds the file name that the URL asks for. Where the type is the source's word and not ours, or
/// is one that can hold script, it also takes away a browser's trust.
pub fn finish(request: &RequestContext, translation: &Translation, response: &mut ProxyResponse) {
    let format = response.outcome.picture.map(|(original, version)| version.format(&original));
    let is_ours = request.picture.adapts && format.and_then(Format::output).is_some();
    if is_ours && translation.asked.disposition.is_none() || !response.status.is_success() {
        return;
    }
    response.head.edit(|headers| {
        if !is_ours {
            confine(headers, request.url.is_source());
        }
        if let Some(name) = &translation.asked.disposition {
            let extension = format.map(Format::extension).or_else(|| stated_extension(headers));
            let field = fields::text(name.to_field(extension.unwrap_or("bin")));
            headers.insert(header::CONTENT_DISPOSITION, field);
        }
    });
}

fn confine(headers: &mut HeaderMap, is_from_elsewhere: bool) {
    // This leaves one type. Of several, a browser would take the last.
    let stated = fields::picture_type(headers).unwrap_or("application/octet-stream");
    headers.insert(header::CONTENT_TYPE, fields::text(stated.to_owned()));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.append(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    if is_from_elsewhere && fields::is_type(headers, "image/svg") {
        // An `<img>` still shows it.
        headers.insert(header::CONTENT_DISPOSITION, HeaderValue::from_static("attachment"));
    }
}

fn stated_extension(headers: &HeaderMap) -> Option<&'static str> {
    mime_guess::get_mime_extensions_str(fields::picture_type(headers)?)?.first().copied()
}
