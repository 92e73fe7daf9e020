//! A bucket in S3 or a compatible store, as an origin. Each request to it is built anew, and carries nothing of
//! the visitor's but a key, a range and validators.

mod credentials;
mod place;
mod sign;

use std::sync::Once;
use std::time::{Duration, SystemTime};

use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode, header, request};
use http_body_util::{BodyExt, Limited};
use quick_xml::events::Event;

pub use credentials::KeySource;
pub use place::{Bucket, Style, is_region};

use self::credentials::Credentials;
use self::place::Place;
use super::folder::refusal;
use super::{Address, Body, Client, Error, OriginSettings};
use crate::semantics::{conditional, fields};

/// Of an error's description, or a role's keys.
const MAX_TEXT: usize = 64 << 10;
/// The fields of an answer that go on. The rest describe the store, not the object.
const KEPT: [HeaderName; 13] = [
    header::ACCEPT_RANGES,
    header::CACHE_CONTROL,
    header::CONTENT_DISPOSITION,
    header::CONTENT_ENCODING,
    header::CONTENT_LANGUAGE,
    header::CONTENT_LENGTH,
    header::CONTENT_RANGE,
    header::CONTENT_TYPE,
    header::DATE,
    header::ETAG,
    header::EXPIRES,
    header::LAST_MODIFIED,
    header::TRANSFER_ENCODING,
];

type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

pub struct S3 {
    place: Place,
    credentials: Credentials,
    client: Client,
    /// The operator's `headers`, and `Host`.
    headers: HeaderMap,
    cache_control: HeaderValue,
    denied: Once,
}

impl S3 {
    /// Asks nothing of any server.
    pub fn new(
        bucket: &Bucket,
        settings: &OriginSettings,
        mut headers: HeaderMap,
        max_age: Duration,
        client: &Client,
    ) -> anyhow::Result<Self> {
        let environment =
            |name: &str| std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|set| !set.is_empty());
        let place = Place::of(bucket, settings, &environment)?;
        headers.insert(header::HOST, fields::text(place.server.authority.to_string()));
        Ok(Self {
            credentials: Credentials::of(settings, &place.region, client, &environment)?,
            place,
            client: client.clone(),
            headers,
            cache_control: fields::text(format!("max-age={}", max_age.as_secs())),
            denied: Once::new(),
        })
    }

    /// `request` is a GET or a HEAD.
    pub async fn send(&self, request: request::Parts) -> Result<Response<Body>, Error> {
        let Some(path) = self.place.locate(request.uri.path()) else { return Ok(refusal(StatusCode::NOT_FOUND)) };
        let mut conditions = conditions(&request.headers);
        let mut response = self.ask(&request.method, &path, &conditions).await?;
        if response.status().is_server_error() {
            // S3 fails a small share of requests in normal running, and expects them to be sent again.
            tokio::time::sleep(Duration::from_millis(fastrand::u64(20..200))).await;
            response = self.ask(&request.method, &path, &conditions).await?;
        }
        // S3 ignores `If-Range`, so it would give a part of an object that has changed.
        if matches!(response.status(), StatusCode::PARTIAL_CONTENT | StatusCode::RANGE_NOT_SATISFIABLE)
            && !conditional::range_applies(&request.headers, response.headers(), false)
        {
            conditions.remove(header::RANGE);
            response = self.ask(&request.method, &path, &conditions).await?;
        }
        match response.status() {
            StatusCode::OK | StatusCode::PARTIAL_CONTENT | StatusCode::NOT_MODIFIED => {
                Ok(self.relabel(response, &path))
            }
            status @ (StatusCode::PRECONDITION_FAILED | StatusCode::RANGE_NOT_SATISFIABLE) => Ok(refusal(status)),
            // Only a body says whether it is the object or our keys that were refused.
            StatusCode::FORBIDDEN if request.method == Method::HEAD => {
                self.failure(self.ask(&Method::GET, &path, &conditions).await?).await
            }
            _ => self.failure(response).await,
        }
    }

    async fn ask(&self, method: &Method, path: &str, conditions: &HeaderMap) -> Result<Response<Body>, Error> {
        let Place { server, region, .. } = &self.place;
        let unsigned = |error: anyhow::Error| Error::Unreachable(format!("{error:#}"));
        let path = format!("{}{path}", server.base);
        let (mut head, ()) =
            Request::builder().method(method).uri(&path).body(()).map_err(|_| Error::Target)?.into_parts();
        head.headers = self.headers.clone();
        if let Some(keys) = self.credentials.keys().await.map_err(unsigned)? {
            sign::sign(method, &path, &mut head.headers, &keys, region, SystemTime::now()).map_err(unsigned)?;
        }
        head.headers.extend(conditions.clone());
        self.client.send(&Address { base: String::new(), ..server.clone() }, head, Body::empty(), false).await
    }

    fn relabel(&self, response: Response<Body>, path: &str) -> Response<Body> {
        let (mut head, body) = response.into_parts();
        let kept = head.headers.iter().filter(|(name, _)| KEPT.contains(name));
        let mut headers: HeaderMap = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
        // Some stores remember how an upload was framed as if it were the object's coding.
        headers.remove(header::CONTENT_ENCODING);
        let codings = fields::list(&head.headers, header::CONTENT_ENCODING).filter(|coding| coding != b"aws-chunked");
        for coding in codings.filter_map(|coding| HeaderValue::from_bytes(coding).ok()) {
            fields::append(&mut headers, header::CONTENT_ENCODING, coding);
        }
        // A 304 may leave out the object's own fields, and these would then replace them in the cache.
        if head.status != StatusCode::NOT_MODIFIED {
            if !headers.contains_key(header::EXPIRES) {
                headers.entry(header::CACHE_CONTROL).or_insert_with(|| self.cache_control.clone());
            }
            let media_type = mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream");
            headers.entry(header::CONTENT_TYPE).or_insert(HeaderValue::from_static(media_type));
        }
        head.headers = headers;
        Response::from_parts(head, body)
    }

    /// S3's own description names the bucket and the key's id, so it stays here.
    async fn failure(&self, response: Response<Body>) -> Result<Response<Body>, Error> {
        let (head, body) = response.into_parts();
        let code = element(&text_of(body).await, "Code");
        match (head.status, code.as_deref()) {
            (StatusCode::NOT_FOUND, code) if code != Some("NoSuchBucket") => Ok(refusal(StatusCode::NOT_FOUND)),
            (StatusCode::FORBIDDEN, None | Some("AccessDenied" | "InvalidObjectState")) => {
                self.denied.call_once(|| {
                    tracing::warn!(
                        bucket = %self.place.server,
                        "S3 denied access to an object, which visitors get as 404: either s3:GetObject is not \
                         granted, or the object is missing and s3:ListBucket is not"
                    );
                });
                Ok(refusal(StatusCode::NOT_FOUND))
            }
            (status, code) => {
                let region = head.headers.get("x-amz-bucket-region").and_then(|region| region.to_str().ok());
                let hint = region.filter(|region| *region != self.place.region);
                let hint = hint.map(|region| format!("; set `region: {region}`")).unwrap_or_default();
                Err(Error::Broken(format!("S3 answered {status} {}{hint}", code.unwrap_or_default())))
            }
        }
    }
}

/// The range and validators of a request, in forms that every store reads alike.
fn conditions(request: &HeaderMap) -> HeaderMap {
    let mut conditions = HeaderMap::new();
    let text = |name: &HeaderName| request.get(name).and_then(|value| value.to_str().ok());
    let is_one_range = |range: &&str| {
        let ends = range.strip_prefix("bytes=").and_then(|ends| ends.split_once('-'));
        ends.is_some_and(|(from, to)| fields::number([from, to].concat().as_bytes()).is_some())
    };
    conditions
        .extend(text(&header::RANGE).filter(is_one_range).map(|range| (header::RANGE, fields::text(range.into()))));
    for (tags, date) in
        [(header::IF_NONE_MATCH, header::IF_MODIFIED_SINCE), (header::IF_MATCH, header::IF_UNMODIFIED_SINCE)]
    {
        // RFC 9110 section 13.2.2: a date counts only without tags. `If-None-Match` compares weakly.
        conditions.extend(match text(&tags) {
            Some(list) if tags == header::IF_NONE_MATCH => Some((tags, fields::text(list.replace("W/\"", "\"")))),
            Some(list) => Some((tags, fields::text(list.to_owned()))),
            None => fields::date(request, &date).map(|moment| (date, moment.to_field())),
        });
    }
    conditions
}

/// Empty if the body is long or broken.
async fn text_of(body: Body) -> String {
    let bytes = Limited::new(body, MAX_TEXT).collect().await.map(|body| body.to_bytes()).unwrap_or_default();
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The text of the first element with this name.
fn element(xml: &str, name: &str) -> Option<String> {
    let mut reader = quick_xml::Reader::from_str(xml);
    loop {
        match reader.read_event().ok()? {
            Event::Start(start) if start.local_name().into_inner() == name => {
                let text = reader.read_text(start.name()).ok()?;
                return Some(quick_xml::escape::unescape(text.trim()).ok()?.into_owned());
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}
