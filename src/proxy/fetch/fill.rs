//! The work of the request that leads a fetch: asks upstream, finds out what came, and hands it on
//! to be stored or streamed.

use std::sync::Arc;

use http::{HeaderValue, Method, StatusCode, header};

use super::exchange::{Exchanger, ReceivedHead};
use super::goal::FetchGoal;
use super::keep::Storer;
use super::result::{FetchLeader, FetchResult};
use super::sniff::{Sniffed, Sniffer};
use crate::model::{Format, Kind};
use crate::proxy::error::ProxyError;
use crate::proxy::reply::{StreamHead, Streamed};
use crate::proxy::request::RequestContext;
use crate::semantics::range::Part;
use crate::semantics::{Unstorable, fields};
use crate::transcode::Transcoder;
use crate::upstream::Body;
use crate::wire::Role;

/// A range that starts further into a body that will not be stored is asked for by itself.
const MAX_SKIP: u64 = 1 << 20;

pub struct Filler {
    pub exchanger: Exchanger,
    pub storer: Storer,
    pub transcoder: Arc<Transcoder>,
}

impl Filler {
    /// Takes the `leader` if followers are to be served from a body that is still arriving.
    pub async fn fill(
        &self,
        request: &RequestContext,
        goal: &FetchGoal,
        leader: &mut Option<FetchLeader>,
    ) -> Result<FetchResult, ProxyError> {
        let mut keeps_conditions = goal.keeps_conditions;
        let (mut head, mut body) = self.exchanger.send(request, goal, keeps_conditions).await?;
        let is_partial = |head: &ReceivedHead| {
            head.status == StatusCode::PARTIAL_CONTENT || request.method == Method::HEAD
        };
        if keeps_conditions
            && request.picture.adapts
            && is_partial(&head)
            && fields::is_type(&head.headers, "image/")
        {
            // A part of the original is no part of the version.
            keeps_conditions = false;
            (head, body) = self.exchanger.send(request, goal, false).await?;
        }
        if let Some(stale) = goal.stale.as_ref().filter(|_| head.status == StatusCode::NOT_MODIFIED)
        {
            return Ok(self.storer.revalidated(request, stale, head));
        }
        if keeps_conditions && is_partial(&head) {
            let why = request.cache.bypass.unwrap_or(Unstorable::Status);
            return Ok(stream(head.stream_head(Kind::Plain, Some(why)), body));
        }

        let images = &self.storer.settings.reader.settings;
        let sniffer = Sniffer {
            store: &self.storer.store,
            transcoder: &self.transcoder,
            max_bytes: images.max_bytes.0,
            decodes_early: images.decode_early && !request.cache.is_background(),
        };
        let (kind, cause, mut body) = match sniffer.sniff(request, &head, body).await? {
            Sniffed::Picture(picture) => {
                return Ok(self.storer.picture(request, goal, head, picture));
            }
            Sniffed::Overflow(format, body) => return Ok(stand_in(&head, format, body)),
            Sniffed::Plain(body) | Sniffed::Unfit(_, body) if head.role() == Role::StandIn => {
                return Ok(stand_in(&head, None, body));
            }
            Sniffed::Plain(_) if request.url.is_source() && is_no_picture(&head) => {
                return Err(ProxyError::NoPicture);
            }
            Sniffed::Plain(body) => (Kind::Plain, None, body),
            Sniffed::Unfit(why, body) => {
                let cause = why.cause.as_ref().map(tracing::field::display);
                tracing::info!(target = ?request.url.target, reason = %why.reason, cause, "a picture is not transformed");
                (Kind::Unfit(why.reason), Some(why), body)
            }
        };

        let mut streamed = match self.storer.room_for_stream(request, goal, &mut head, kind) {
            Ok(room) => match self.storer.stream(request, head, body, room, leader.take()) {
                Some(streamed) => streamed,
                None => return Ok(FetchResult::LookAgain),
            },
            Err(why) => {
                if !keeps_conditions && skips_far(request, &head) {
                    drop((body, leader.take()));
                    let alone = FetchGoal { stale: None, ..goal.clone() };
                    (head, body) = self.exchanger.send(request, &alone, true).await?;
                }
                Streamed { head: head.stream_head(kind, Some(why)), body, advice: None }
            }
        };
        streamed.head.untransformed = cause;
        Ok(FetchResult::Stream(Box::new(streamed)))
    }
}

/// Whether a body whose first bytes are no picture's is not one of the few kinds that have none to
/// tell them by.
fn is_no_picture(head: &ReceivedHead) -> bool {
    let unsniffed = ["image/svg+xml", "image/x-icon", "image/vnd.microsoft.icon"];
    head.status == StatusCode::OK
        && !fields::picture_type(&head.headers).is_some_and(|stated| unsniffed.contains(&stated))
}

fn skips_far(request: &RequestContext, head: &ReceivedHead) -> bool {
    let length = fields::content_length(&head.headers).filter(|_| head.status == StatusCode::OK);
    length.is_some_and(
        |length| matches!(Part::of(&request.headers, length), Part::Bytes(range) if range.start > MAX_SKIP),
    )
}

fn stream(head: StreamHead, body: Body) -> FetchResult {
    FetchResult::Stream(Box::new(Streamed { head, body, advice: None }))
}

/// Sends a picture on as it is, for lack of memory or a worker here or above. Nobody keeps it.
fn stand_in(received: &ReceivedHead, format: Option<Format>, body: Body) -> FetchResult {
    let mut head = received.stream_head(Kind::Plain, Some(Unstorable::NoStore));
    head.meta.role = Role::StandIn;
    // An SVG can hold scripts, so only the origin may say that a body is one.
    if let Some(format) = format.filter(|&format| format != Format::Svg) {
        head.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(format.media_type()));
    }
    stream(head, body)
}
