//! Why a request gets the node's own answer and not the site's.

use http::StatusCode;

use crate::model::Unfit;
use crate::upstream::UpstreamError;
use crate::url::Refusal;

/// The text is what the visitor reads. Causes that would show our addresses go to the log only.
#[derive(Clone, Debug, thiserror::Error)]
pub enum ProxyError {
    #[error("{0}")]
    Malformed(&'static str),
    #[error(transparent)]
    Url(#[from] Refusal),
    #[error("the URL is longer than {0} bytes")]
    LongUrl(usize),
    #[error("this method is not served")]
    Method,
    #[error("this URL can only be read")]
    OnlyReads,
    #[error("the source is not a picture")]
    NoPicture,
    #[error("the source answered {0}")]
    SourceStatus(StatusCode),
    #[error("this request has already passed through this node")]
    Loop,
    #[error("this node restricts picture URLs, so its children must share its `cluster.secret`")]
    Unproven,
    #[error("the picture is past this site's limits ({0})")]
    Oversize(Unfit),
    #[error("bad parameter `crop`: it lies wholly outside the picture")]
    EmptyCrop,
    #[error("the picture cannot be edited ({}), and may not be shown as it is", reason(.0))]
    Withheld(Option<Unfit>),
    #[error("the picture cannot be described ({})", reason(.0))]
    Undescribed(Option<Unfit>),
    #[error("the watermark cannot be had, and the picture may not be shown without it")]
    NoWatermark,
    #[error("it is not in the cache")]
    NotCached,
    #[error("this node is overloaded; try again")]
    Busy,
    #[error("{}", public_text(.0))]
    Upstream(#[from] UpstreamError),
}

/// The two ways for a fetch to fail, which allow different stale answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FetchFailure {
    /// The origin answered with one of the statuses of RFC 5861 section 4.
    ErrorStatus,
    /// The origin was not heard at all.
    NoAnswer,
}

impl ProxyError {
    /// The status, and the token for `Cache-Status` and the log.
    pub fn status(&self) -> (StatusCode, &'static str) {
        match self {
            Self::Malformed(_) => (StatusCode::BAD_REQUEST, "bad-request"),
            Self::Url(Refusal::Parameter { .. }) => (StatusCode::BAD_REQUEST, "bad-parameter"),
            Self::Url(Refusal::Signature(_)) => (StatusCode::FORBIDDEN, "bad-signature"),
            Self::Url(Refusal::Lacking(_)) => (StatusCode::BAD_REQUEST, "unsupported-option"),
            Self::Url(Refusal::Source(_) | Refusal::Unlisted(_)) => {
                (StatusCode::FORBIDDEN, "forbidden-source")
            }
            Self::Url(Refusal::Expired) => (StatusCode::NOT_FOUND, "expired"),
            Self::OnlyReads => (StatusCode::METHOD_NOT_ALLOWED, "method"),
            Self::NoPicture => (StatusCode::UNPROCESSABLE_ENTITY, "no-picture"),
            Self::SourceStatus(status) => match status.as_u16() {
                404 | 410 => (*status, "source-status"),
                401 | 403 => (StatusCode::FORBIDDEN, "source-status"),
                _ => (StatusCode::BAD_GATEWAY, "source-status"),
            },
            Self::Unproven => (StatusCode::FORBIDDEN, "unproven-child"),
            Self::LongUrl(_) => (StatusCode::URI_TOO_LONG, "url-too-long"),
            Self::Method => (StatusCode::NOT_IMPLEMENTED, "method"),
            Self::Loop => (StatusCode::LOOP_DETECTED, "loop"),
            Self::Oversize(unfit) => (StatusCode::UNPROCESSABLE_ENTITY, unfit.name()),
            Self::EmptyCrop => (StatusCode::BAD_REQUEST, "bad-parameter"),
            Self::Withheld(unfit) => (StatusCode::SERVICE_UNAVAILABLE, reason(unfit)),
            Self::Undescribed(unfit) => (StatusCode::UNPROCESSABLE_ENTITY, reason(unfit)),
            Self::NoWatermark => (StatusCode::SERVICE_UNAVAILABLE, "no-watermark"),
            Self::NotCached => (StatusCode::GATEWAY_TIMEOUT, "not-cached"),
            Self::Busy => (StatusCode::SERVICE_UNAVAILABLE, "overloaded"),
            Self::Upstream(cause) => match cause {
                UpstreamError::Target | UpstreamError::Upload => {
                    (StatusCode::BAD_REQUEST, "bad-request")
                }
                UpstreamError::ConnectionLogin => (StatusCode::NOT_IMPLEMENTED, "connection-login"),
                UpstreamError::SendFile(_) => (StatusCode::BAD_GATEWAY, "send-file"),
                UpstreamError::Forbidden(_) => (StatusCode::FORBIDDEN, "forbidden-source"),
                UpstreamError::Redirects => (StatusCode::BAD_GATEWAY, "too-many-redirects"),
                UpstreamError::NoRoute => (StatusCode::NOT_FOUND, "no-route"),
                UpstreamError::TimedOut => (StatusCode::GATEWAY_TIMEOUT, "upstream-timeout"),
                UpstreamError::Unreachable(_) | UpstreamError::Broken(_) => {
                    (StatusCode::BAD_GATEWAY, "upstream-failed")
                }
            },
        }
    }

    /// How a fetch that ended in this error failed, unless it was never to be tried.
    pub fn failure(&self) -> Option<FetchFailure> {
        (!matches!(self, Self::NotCached)).then_some(FetchFailure::NoAnswer)
    }
}

/// With no reason, the origin forbade transforms, redirected, or sent no picture that we read.
fn reason(unfit: &Option<Unfit>) -> &'static str {
    unfit.map_or("not-editable", Unfit::name)
}

fn public_text(error: &UpstreamError) -> String {
    match error {
        UpstreamError::Unreachable(_) => "upstream cannot be reached".to_owned(),
        UpstreamError::Broken(_) => "upstream broke off its answer".to_owned(),
        UpstreamError::TimedOut => "upstream did not answer in time".to_owned(),
        UpstreamError::SendFile(_) => {
            "upstream's answer needs a web server in front of it".to_owned()
        }
        UpstreamError::Forbidden(_) => {
            "the source leads to a place that `sources.allow` does not name".to_owned()
        }
        UpstreamError::NoRoute
        | UpstreamError::Redirects
        | UpstreamError::Target
        | UpstreamError::Upload
        | UpstreamError::ConnectionLogin => error.to_string(),
    }
}
