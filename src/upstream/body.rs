//! The body of any request or response that passes through a node.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use http_body::{Frame, SizeHint};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, StreamBody};
use tokio::time::{Instant, Sleep};

#[derive(Debug)]
pub enum Body {
    Whole(Bytes),
    Stream(UnsyncBoxBody<Bytes, io::Error>),
}

impl Body {
    pub const fn empty() -> Self {
        Self::Whole(Bytes::new())
    }

    pub fn from_stream(chunks: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Self {
        Self::Stream(StreamBody::new(chunks.map_ok(Frame::data)).boxed_unsync())
    }

    /// A body from the network. It fails once its sender has kept us waiting for `patience`, and tells
    /// `arrived` the size of each piece.
    pub fn paced(
        body: hyper::body::Incoming,
        patience: Duration,
        arrived: impl Fn(usize) + Send + Unpin + 'static,
    ) -> Self {
        if http_body::Body::is_end_stream(&body) {
            return Self::empty();
        }
        Self::Stream(Paced { body, patience, arrived, deadline: None, waiting: false }.boxed_unsync())
    }

    /// The next piece of data. Trailers are skipped.
    pub async fn chunk(&mut self) -> io::Result<Option<Bytes>> {
        while let Some(frame) = self.frame().await {
            if let Ok(data) = frame?.into_data() {
                return Ok(Some(data));
            }
        }
        Ok(None)
    }

    /// The body with `start`, which was read from it, put back.
    pub fn after(self, start: Bytes) -> Self {
        match self {
            Self::Whole(rest) if rest.is_empty() => Self::Whole(start),
            _ if start.is_empty() => self,
            _ => {
                let frames = futures_util::stream::iter([Ok(Frame::data(start))]);
                Self::Stream(
                    StreamBody::new(futures_util::StreamExt::chain(frames, http_body_util::BodyStream::new(self)))
                        .boxed_unsync(),
                )
            }
        }
    }

    /// The bytes within `range`.
    pub fn slice(self, range: std::ops::Range<u64>) -> Self {
        let clip = move |chunk: Bytes, at: u64| {
            let within = |position: u64| position.saturating_sub(at).min(chunk.len() as u64) as usize;
            chunk.slice(within(range.start)..within(range.end))
        };
        match self {
            Self::Whole(bytes) => Self::Whole(clip(bytes, 0)),
            Self::Stream(_) => {
                Self::from_stream(futures_util::stream::try_unfold((self, 0), move |(mut body, at)| async move {
                    let chunk = if at < range.end { body.chunk().await? } else { None };
                    Ok(chunk
                        .map(|chunk| (at + chunk.len() as u64, clip(chunk, at)))
                        .map(|(next, part)| (part, (body, next))))
                }))
            }
        }
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        match self.get_mut() {
            Self::Whole(bytes) => Poll::Ready((!bytes.is_empty()).then(|| Ok(Frame::data(std::mem::take(bytes))))),
            Self::Stream(stream) => Pin::new(stream).poll_frame(context),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Whole(bytes) => bytes.is_empty(),
            Self::Stream(stream) => stream.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::Stream(stream) => stream.size_hint(),
        }
    }
}

struct Paced<F> {
    body: hyper::body::Incoming,
    patience: Duration,
    arrived: F,
    deadline: Option<Pin<Box<Sleep>>>,
    /// The clock runs only while we wait for the sender, not while the receiver holds us up.
    waiting: bool,
}

impl<F: Fn(usize) + Unpin> http_body::Body for Paced<F> {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let this = self.get_mut();
        if let Poll::Ready(frame) = Pin::new(&mut this.body).poll_frame(context) {
            this.waiting = false;
            if let Some(data) = frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref()) {
                (this.arrived)(data.len());
            }
            return Poll::Ready(frame.map(|frame| frame.map_err(io::Error::other)));
        }
        let deadline = this.deadline.get_or_insert_with(|| Box::pin(tokio::time::sleep(this.patience)));
        if !std::mem::replace(&mut this.waiting, true) {
            deadline.as_mut().reset(Instant::now() + this.patience);
        }
        ready!(deadline.as_mut().poll(context));
        Poll::Ready(Some(Err(io::Error::new(io::ErrorKind::TimedOut, "the body stalled"))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
