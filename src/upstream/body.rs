//! The body of any request or response that passes through a node: bytes, a file range or a stream.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use http_body::{Frame, SizeHint};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, StreamBody};
use tokio::time::{Instant, Sleep};

use super::file_range::{FileRange, OpenFile};

#[derive(Debug)]
pub enum Body {
    Whole(Bytes),
    /// It is read only when it is polled, so a part can be cut from it for nothing.
    File(FileRange),
    Stream(UnsyncBoxBody<Bytes, io::Error>),
}

impl Body {
    /// The bytes that are read count toward `received`.
    pub fn from_file(file: File, range: Range<u64>, received: prometheus::IntCounter) -> Self {
        Self::File(FileRange::new(Arc::new(OpenFile::of_origin(file, received)), range))
    }

    pub const fn empty() -> Self {
        Self::Whole(Bytes::new())
    }

    pub fn from_stream(chunks: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Self {
        Self::Stream(StreamBody::new(chunks.map_ok(Frame::data)).boxed_unsync())
    }

    /// A body from the network. It fails once its sender has kept us waiting for `patience`, and
    /// tells `arrived` the size of each piece.
    pub fn paced(
        body: hyper::body::Incoming,
        patience: Duration,
        arrived: impl Fn(usize) + Send + Unpin + 'static,
    ) -> Self {
        if http_body::Body::is_end_stream(&body) {
            return Self::empty();
        }
        Self::Stream(
            Paced { body, patience, arrived, deadline: None, waiting: false }.boxed_unsync(),
        )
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
                    StreamBody::new(futures_util::StreamExt::chain(
                        frames,
                        http_body_util::BodyStream::new(self),
                    ))
                    .boxed_unsync(),
                )
            }
        }
    }

    /// The bytes within `range`.
    pub fn slice(self, range: Range<u64>) -> Self {
        let Range { start, end } = range;
        let clip = move |chunk: Bytes, at: u64| {
            let within =
                |position: u64| position.saturating_sub(at).min(chunk.len() as u64) as usize;
            chunk.slice(within(start)..within(end))
        };
        match self {
            Self::Whole(bytes) => Self::Whole(clip(bytes, 0)),
            Self::File(mut file) => {
                file.narrow(start..end);
                Self::File(file)
            }
            Self::Stream(_) => Self::from_stream(futures_util::stream::try_unfold(
                (self, 0),
                move |(mut body, at)| async move {
                    let chunk = if at < end { body.chunk().await? } else { None };
                    Ok(chunk
                        .map(|chunk| (at + chunk.len() as u64, clip(chunk, at)))
                        .map(|(next, part)| (part, (body, next))))
                },
            )),
        }
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        match self.get_mut() {
            Self::Whole(bytes) => {
                Poll::Ready((!bytes.is_empty()).then(|| Ok(Frame::data(std::mem::take(bytes)))))
            }
            Self::File(file) => file.poll_chunk(context).map_ok(Frame::data),
            Self::Stream(stream) => Pin::new(stream).poll_frame(context),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Whole(bytes) => bytes.is_empty(),
            Self::File(file) => file.is_empty(),
            Self::Stream(stream) => stream.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::File(file) => SizeHint::with_exact(file.len()),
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

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let this = self.get_mut();
        if let Poll::Ready(frame) = Pin::new(&mut this.body).poll_frame(context) {
            this.waiting = false;
            if let Some(data) = frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref()) {
                (this.arrived)(data.len());
            }
            return Poll::Ready(frame.map(|frame| frame.map_err(io::Error::other)));
        }
        let deadline =
            this.deadline.get_or_insert_with(|| Box::pin(tokio::time::sleep(this.patience)));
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

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[tokio::test]
    async fn a_part_of_a_file_range_reads_only_that_part_and_a_shortened_file_is_an_error() {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(b"0123456789").unwrap();
        let received = prometheus::IntCounter::new("received", "Bytes.").unwrap();
        let body = |range| Body::from_file(file.try_clone().unwrap(), range, received.clone());
        assert_eq!(body(2..8).slice(1..99).collect().await.unwrap().to_bytes(), "34567");
        assert_eq!(received.get(), 5);
        assert!(body(8..12).collect().await.is_err());
    }
}
