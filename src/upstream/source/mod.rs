//! Fetches the sources that dialects' URLs name, by this node's own `sources.allow`.
//!
//! Such a server is not the site, so it hears nothing of the visitor, and the visitor hears nothing
//! of it but a picture and its lifetime. `settings` is the list, `url::source` matches a URL against
//! it, and each entry's client has a `resolver` that judges the address.

mod settings;

use std::time::Duration;

use http::uri::Scheme;
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response, StatusCode, header, request};

pub use settings::SourceSettings;

use super::body::Body;
use super::client::Client;
use super::coding;
use super::error::UpstreamError;
use super::folder::refusal;
use super::s3::S3;
use super::settings::{Address, OriginSettings};
use crate::semantics::fields;
use crate::url::{Source, SourcePattern, SourceScheme, SourceUrl};

pub const MAX_REDIRECTS: usize = 5;
/// Every request for a source has this in `CDN-Loop` (RFC 8586). A node fetches no source for such
/// a request, so that a source which leads back to a dialect's URL cannot go round.
pub const SOURCE_FETCH: &str = "rendition-source";
/// How long a bucket's objects that state no lifetime are fresh.
const BUCKET_MAX_AGE: Duration = Duration::from_secs(3600);

/// The fields of an answer that go on as they are.
const KEPT: [&str; 10] = [
    "age",
    "cache-tag",
    "cdn-cache-control",
    "content-encoding",
    "content-length",
    "date",
    "etag",
    "expires",
    "last-modified",
    "surrogate-key",
];

pub struct Sources(Vec<(SourcePattern, Server)>);

enum Server {
    /// Each entry has its own connections, since it has its own rule for addresses.
    Http(Box<Client>),
    Bucket(Box<S3>),
}

impl Sources {
    pub fn new(
        settings: &SourceSettings,
        origins: &[&OriginSettings],
        client: &Client,
    ) -> anyhow::Result<Self> {
        // Where entries overlap, one that names private networks is the one that was meant.
        let mut entries = Vec::from_iter(&settings.allow);
        entries.sort_by_key(|entry| entry.networks.is_empty());
        let servers = entries.into_iter().map(|entry| {
            let server = match entry.bucket(origins.iter().copied()) {
                Some((bucket, its)) => {
                    let max_age = its.max_age.map_or(BUCKET_MAX_AGE, |span| span.0);
                    Server::Bucket(
                        S3::new(&bucket, &its, HeaderMap::new(), max_age, client)?.into(),
                    )
                }
                None => {
                    let networks = entry.networks.iter().map(|network| network.0).collect();
                    Server::Http(client.for_strangers(networks).into())
                }
            };
            Ok((entry.url.clone(), server))
        });
        servers.collect::<anyhow::Result<_>>().map(Self)
    }

    pub fn allows(&self, url: &SourceUrl) -> bool {
        self.server(url).is_some()
    }

    /// Follows redirects, each of which must be allowed in its own right. Of the fields that were
    /// `asked`, only the validators go out.
    pub async fn fetch(
        &self,
        mut url: SourceUrl,
        asked: &HeaderMap,
    ) -> Result<Response<Body>, UpstreamError> {
        for redirects in 0..=MAX_REDIRECTS {
            let unlisted = || UpstreamError::Forbidden(format!("{url} is not in `sources.allow`"));
            let head = request_for(&url, asked, redirects > 0)?;
            let response = match self.server(&url).ok_or_else(unlisted)? {
                Server::Http(client) => {
                    client.send(&address(&url)?, head, Body::empty(), false).await?
                }
                Server::Bucket(bucket) => bucket.send(head).await?,
            };
            let Some(location) = fields::redirect(response.status(), response.headers()) else {
                return Ok(for_visitors(response));
            };
            url = match Source::Elsewhere(url.clone()).follow(&location) {
                Ok(Source::Elsewhere(next)) => next,
                _ => return Err(UpstreamError::Forbidden(format!("{url} redirects to no source"))),
            };
        }
        Err(UpstreamError::Redirects)
    }

    fn server(&self, url: &SourceUrl) -> Option<&Server> {
        self.0.iter().find(|(pattern, _)| pattern.matches(url)).map(|(_, server)| server)
    }
}

fn address(url: &SourceUrl) -> Result<Address, UpstreamError> {
    Ok(Address {
        scheme: if url.scheme == SourceScheme::Https { Scheme::HTTPS } else { Scheme::HTTP },
        authority: url.authority().parse().map_err(|_| UpstreamError::Target)?,
        base: String::new(),
    })
}

fn request_for(
    url: &SourceUrl,
    asked: &HeaderMap,
    is_redirected: bool,
) -> Result<request::Parts, UpstreamError> {
    let request = Request::get(&url.target)
        .header(header::USER_AGENT, concat!("Rendition/", env!("CARGO_PKG_VERSION")))
        // Naming no format gets the original from a server that negotiates.
        .header(header::ACCEPT, "*/*")
        .header(fields::CDN_LOOP, SOURCE_FETCH);
    let (mut head, ()) = request.body(()).map_err(|_| UpstreamError::Target)?.into_parts();
    // A redirect may lead to another file than it did, and an older one.
    let date = (!is_redirected).then_some(header::IF_MODIFIED_SINCE);
    for name in [header::IF_NONE_MATCH].into_iter().chain(date) {
        head.headers.extend(asked.get(&name).map(|value| (name.clone(), value.clone())));
    }
    Ok(head)
}

/// Leaves of an answer only what may go out under the site's own host.
fn for_visitors(response: Response<Body>) -> Response<Body> {
    match response.status().as_u16() {
        200 | 304 => {}
        404 | 410 => return refusal(response.status()),
        401 | 403 => return refusal(StatusCode::FORBIDDEN),
        _ => return refusal(StatusCode::BAD_GATEWAY),
    }
    let (mut head, body) = coding::decode(response).into_parts();
    let theirs = std::mem::take(&mut head.headers);
    let is_kept = |name: &HeaderName| match *name {
        header::CONTENT_LENGTH => !theirs.contains_key(header::TRANSFER_ENCODING),
        _ => KEPT.contains(&name.as_str()),
    };
    head.headers.extend(
        theirs
            .iter()
            .filter(|(name, _)| is_kept(name))
            .map(|(name, value)| (name.clone(), value.clone())),
    );
    // The URL asks for a transform by name, and the result does not go out under the source's URL.
    let directives = fields::list(&theirs, header::CACHE_CONTROL)
        .filter(|directive| !directive.eq_ignore_ascii_case(b"no-transform"));
    for directive in directives.filter_map(|directive| HeaderValue::from_bytes(directive).ok()) {
        fields::append(&mut head.headers, header::CACHE_CONTROL, directive);
    }
    if head.status == StatusCode::OK {
        let stated = fields::picture_type(&theirs).unwrap_or("application/octet-stream");
        head.headers.insert(header::CONTENT_TYPE, fields::text(stated.to_ascii_lowercase()));
    }
    head.extensions.clear();
    Response::from_parts(head, body)
}
