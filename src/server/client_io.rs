//! A client's connection. It times out a client that stops reading, and carries the 1xx
//! responses that hyper cannot send.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::task::AtomicWaker;
use http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Sleep;

use super::listener::ConnectionPermit;
use crate::semantics::fields;

const MAX_INTERIM: usize = 32 << 10;

pub struct ClientIo<S> {
    stream: S,
    patience: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
    signals: Arc<Signals>,
    /// Held here, since an upgraded connection outlives the task that accepted it.
    _permit: ConnectionPermit,
}

/// What passes between a connection and the requests on it.
#[derive(Default)]
pub struct Signals {
    has_interim: AtomicBool,
    interim: Mutex<Vec<u8>>,
    waker: AtomicWaker,
    /// Something has been written since this was last cleared.
    pub wrote: AtomicBool,
}

impl Signals {
    pub fn send_interim(&self, status: StatusCode, headers: &HeaderMap) {
        let mut head = format!("HTTP/1.1 {status}\r\n").into_bytes();
        for (name, value) in headers {
            fields::write_line(&mut head, name.as_str(), value.as_bytes());
        }
        head.extend(b"\r\n");
        let mut interim = self.interim.lock();
        // hyper answers `Expect` by itself.
        if status != StatusCode::CONTINUE && interim.len() + head.len() <= MAX_INTERIM {
            interim.extend(head);
            self.has_interim.store(true, Relaxed);
            self.waker.wake();
        }
    }

    /// Ready once no 1xx is waiting, so that the final response may follow.
    pub fn poll_interim_sent(&self, context: &Context<'_>) -> Poll<()> {
        self.waker.register(context.waker());
        if self.has_interim.load(Relaxed) { Poll::Pending } else { Poll::Ready(()) }
    }
}

impl<S: AsyncWrite + Unpin> ClientIo<S> {
    pub fn new(stream: S, patience: Duration, permit: ConnectionPermit) -> Self {
        Self { stream, patience, stalled: None, signals: Arc::default(), _permit: permit }
    }

    pub fn signals(&self) -> Arc<Signals> {
        self.signals.clone()
    }

    fn timed<T>(
        &mut self,
        context: &mut Context<'_>,
        polled: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if polled.is_ready() {
            self.stalled = None;
            return polled;
        }
        ready!(
            self.stalled
                .get_or_insert_with(|| Box::pin(tokio::time::sleep(self.patience)))
                .as_mut()
                .poll(context)
        );
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "the client stopped reading")))
    }
}

#[cfg(target_os = "linux")]
impl ClientIo<tokio::net::TcpStream> {
    /// Whether the socket took all of the last write, or has had room since.
    pub fn is_writable(&self) -> bool {
        self.stream.try_io(tokio::io::Interest::WRITABLE, || Ok(())).is_ok()
    }

    /// Makes a system call that writes to the socket, again and again until it would not block.
    pub async fn write_with<T>(
        &mut self,
        mut write: impl FnMut(&tokio::net::TcpStream) -> io::Result<T>,
    ) -> io::Result<T> {
        std::future::poll_fn(|context| {
            loop {
                let room = self.stream.poll_write_ready(context);
                ready!(self.timed(context, room))?;
                match self.stream.try_io(tokio::io::Interest::WRITABLE, || write(&self.stream)) {
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                    written => return Poll::Ready(written),
                }
            }
        })
        .await
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for ClientIo<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ClientIo<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let polled = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        if polled.is_ready() {
            self.signals.wrote.store(true, Relaxed);
        }
        self.timed(context, polled)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    /// hyper flushes only once its own buffer is empty, so a 1xx written here falls between two
    /// responses.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.signals.has_interim.load(Relaxed) {
            let signals = self.signals.clone();
            let mut interim = signals.interim.lock();
            let written = ready!(self.as_mut().poll_write(context, &interim))?;
            if written == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            interim.drain(..written);
            signals.has_interim.store(!interim.is_empty(), Relaxed);
            signals.waker.wake();
        }
        match Pin::new(&mut self.stream).poll_flush(context) {
            // A flush of a plain socket is always ready, and is no sign that the client reads.
            Poll::Ready(flushed) => Poll::Ready(flushed),
            Poll::Pending => self.timed(context, Poll::Pending),
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let polled = Pin::new(&mut self.stream).poll_shutdown(context);
        self.timed(context, polled)
    }
}
