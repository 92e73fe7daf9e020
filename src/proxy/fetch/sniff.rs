//! Reads as much of a body as it takes to know what it is. The bytes decide, not `Content-Type`.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};

use super::download::{Download, Foresight, Progress};
use super::exchange::ReceivedHead;
use crate::model::{Digest, Format, Kind, Original, Unfit, Version};
use crate::proxy::outcome::Untransformed;
use crate::proxy::request::RequestContext;
use crate::semantics::{ResponseDirectives, fields};
use crate::store::{Reserved, Store, Url};
use crate::transcode::{self, Failure, Sniff, Transcoder};
use crate::upstream::{Body, UpstreamError, coding};
use crate::wire::Role;

/// How long the head of something that is said to be no picture waits for its first bytes.
const SNIFF_WAIT: Duration = Duration::from_millis(100);

pub struct Sniffer<'a> {
    pub store: &'a Store,
    pub transcoder: &'a Transcoder,
    /// `images.max_bytes`.
    pub max_bytes: u64,
    /// Whether a JPEG may be decoded while it arrives.
    pub decodes_early: bool,
}

/// Each `Body` is whole again: what was read of it has been put back.
pub enum Sniffed {
    Picture(BufferedPicture),
    /// It is no picture, or one that the origin forbids us to transform.
    Plain(Body),
    Unfit(Untransformed, Body),
    /// It is a picture that there is no memory or worker to deal with now.
    Overflow(Option<Format>, Body),
}

pub struct BufferedPicture {
    pub original: Original,
    pub bytes: Bytes,
    pub reserved: Reserved,
}

impl Sniffer<'_> {
    pub async fn sniff(
        &self,
        request: &RequestContext,
        head: &ReceivedHead,
        mut body: Body,
    ) -> Result<Sniffed, UpstreamError> {
        let mut start = Vec::new();
        // A parent has already judged the source, and says what it made of it.
        let (format, known) = match head.meta.map(|meta| (meta.kind, meta.version)) {
            _ if head.status != StatusCode::OK => return Ok(Sniffed::Plain(body)),
            Some((Kind::Picture(original), version)) => (version.format(&original), Some(original)),
            Some((Kind::Unfit(unfit), _)) if !may_know_better(request, head) => {
                return Ok(Sniffed::Unfit(unfit.into(), body));
            }
            Some((Kind::Plain, _)) if !may_know_better(request, head) => {
                return Ok(Sniffed::Plain(body));
            }
            _ => match read_format(request, &head.headers, &mut body, &mut start).await? {
                Some(format) => (format, None),
                None => return Ok(Sniffed::Plain(body.after(start.into()))),
            },
        };
        let length = fields::content_length(&head.headers);
        let foresee = |original: &Original| self.foresee(request, original);
        let is_original = head.meta.is_none_or(|meta| meta.version == Version::Original);
        let foresight = (self.decodes_early && format == Format::Jpeg && is_original)
            .then_some(&foresee as Foresight)
            .filter(|_| head.meta.is_none_or(|meta| meta.role == Role::Source));
        let (bytes, reserved) =
            match self.buffer(format, known.is_none(), length, start, body, foresight).await? {
                Ok(buffered) => buffered,
                Err(streams) => return Ok(streams),
            };
        let inspected = match known.map(Kind::Picture).or_else(|| self.seen_before(request, &bytes))
        {
            Some(Kind::Picture(original)) => Ok(original),
            Some(Kind::Unfit(unfit @ Unfit::Undecodable)) => {
                return Ok(Sniffed::Unfit(unfit.into(), Body::Whole(reserved.tie_to(bytes))));
            }
            _ => self.transcoder.inspect(bytes.clone()).await,
        };
        Ok(match inspected {
            Ok(original) => Sniffed::Picture(BufferedPicture { original, bytes, reserved }),
            Err(Failure::Unfit { reason, cause }) => Sniffed::Unfit(
                Untransformed { reason, cause: Some(cause) },
                Body::Whole(reserved.tie_to(bytes)),
            ),
            Err(Failure::Busy) => {
                Sniffed::Overflow(Some(format), Body::Whole(reserved.tie_to(bytes)))
            }
        })
    }

    /// Gathers a picture whole, unless memory runs out or, if it `has_limits`, it turns out to be
    /// past one. Then it streams on from where it has got to.
    async fn buffer(
        &self,
        format: Format,
        has_limits: bool,
        length: Option<u64>,
        start: Vec<u8>,
        body: Body,
        foresight: Option<Foresight<'_>>,
    ) -> Result<Result<(Bytes, Reserved), Sniffed>, UpstreamError> {
        let is_too_long = |length: u64| has_limits && length > self.max_bytes;
        let mut download = Download::new(start, body, has_limits.then_some(self.transcoder));
        let expected = length.unwrap_or(download.length());
        if is_too_long(expected) {
            return Ok(Err(Sniffed::Unfit(Unfit::SourceBytes.into(), download.into_body(None))));
        }
        let mut reserved = self.store.buffers.try_reserve(expected);
        if reserved.is_none() {
            // A picture that is past a limit need not wait for memory.
            if let Some(unfit) = download.judge().await {
                return Ok(Err(Sniffed::Unfit(unfit.into(), download.into_body(None))));
            }
            reserved = self.store.buffers.reserve(expected).await;
        }
        let Some(mut reserved) = reserved else {
            return Ok(Err(Sniffed::Overflow(Some(format), download.into_body(None))));
        };
        download.expect(expected);
        loop {
            let unfit = match download.advance().await? {
                Progress::Ended => break,
                Progress::Unfit(unfit) => Some(unfit),
                Progress::More => is_too_long(download.length()).then_some(Unfit::SourceBytes),
            };
            if !reserved.grow_to(download.length()) {
                let body = download.into_body(Some(reserved));
                return Ok(Err(Sniffed::Overflow(Some(format), body)));
            }
            if let Some(unfit) = unfit {
                return Ok(Err(Sniffed::Unfit(unfit.into(), download.into_body(Some(reserved)))));
            }
            if let Some(foresee) = foresight {
                download.decode(self.transcoder, length, foresee).await;
            }
        }
        if length.is_some_and(|length| length != download.length()) {
            return Err(UpstreamError::Broken("the body is not as long as it said".to_owned()));
        }
        Ok(Ok((download.into_bytes(), reserved)))
    }

    /// The version that the request will have made, unless the same bytes may have given it before.
    fn foresee(&self, request: &RequestContext, original: &Original) -> Option<Version> {
        let version = request.picture.wanted.choose(original).version;
        let url = Url::new(self.store.site(&request.url.host), &request.url.target);
        let is_held = self.store.variants(&url).iter().any(|stored| stored.get(&version).is_some());
        (!is_held).then_some(version)
    }

    /// What these bytes turned out to be when they last came from this URL. Inspecting may decode
    /// them.
    fn seen_before(&self, request: &RequestContext, bytes: &[u8]) -> Option<Kind> {
        let variants =
            self.store.variants(&Url::new(self.store.site(&request.url.host), &request.url.target));
        let digest = (!variants.is_empty()).then(|| Digest::of(bytes))?;
        variants
            .iter()
            .find(|stored| stored.object.digest == digest)
            .map(|stored| stored.object.kind)
    }
}

/// Whether to look at a body of which a parent made nothing. It may be of an older release or lack
/// a decoder, and it takes an SVG for a picture only when it is asked to draw one.
fn may_know_better(request: &RequestContext, head: &ReceivedHead) -> bool {
    head.role() != Role::StandIn
        && head.meta.is_some_and(|meta| match meta.kind {
            Kind::Plain => is_likely_picture(request, &head.headers),
            kind => kind == Kind::Unfit(Unfit::Unsupported),
        })
}

fn is_likely_picture(request: &RequestContext, headers: &HeaderMap) -> bool {
    request.picture.is_expected || request.draws_svg() || fields::is_type(headers, "image/")
}

/// Reads into `start` until it shows whether the body is a picture that we may transform.
async fn read_format(
    request: &RequestContext,
    headers: &HeaderMap,
    body: &mut Body,
    start: &mut Vec<u8>,
) -> Result<Option<Format>, UpstreamError> {
    if fields::is_type(headers, "text/event-stream")
        || coding::is_encoded(headers)
        || ResponseDirectives::read(headers).no_transform
    {
        return Ok(None);
    }
    let is_likely = is_likely_picture(request, headers);
    let may_draw = request.may_draw(StatusCode::OK, headers);
    let sniff = if may_draw { transcode::sniff_with_svg } else { transcode::sniff };
    let reading = async {
        while matches!(sniff(start), Sniff::NeedMore) {
            let Some(chunk) = body.chunk().await? else { break };
            start.extend_from_slice(&chunk);
        }
        Ok(if let Sniff::Picture(format) = sniff(start) { Some(format) } else { None })
    };
    tokio::time::timeout(if is_likely { Duration::MAX } else { SNIFF_WAIT }, reading)
        .await
        .unwrap_or(Ok(None))
}
