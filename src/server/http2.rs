//! An HTTP/2 connection. hyper speaks the protocol, and three things here make its hits cheap:
//!
//! - [`InPlace`] answers a stream at once, in the connection's own task. Only a stream that has to
//!   wait gets a task of its own.
//! - [`Batched`] holds back hyper's flushes, so the frames of many streams leave in one write.
//! - [`Driven`] keeps the connection from going through the scheduler when it wakes itself.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::task::AtomicWaker;
use http_body_util::BodyExt;
use hyper::rt::Executor;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_util::sync::CancellationToken;

use super::client_io::{ClientIo, Signals};
use super::connection::{Frontend, drive};
use super::tls_io::TlsIo;
use crate::proxy::Downstream;
use crate::upstream::Body;

const MAX_STREAMS: u32 = 128;
/// A connection on which answers are open but nothing is sent for this long is closed.
const MAX_QUIET: Duration = Duration::from_secs(3600);

pub async fn serve(frontend: Frontend, io: ClientIo<TlsIo>, client: Downstream) {
    let (limits, signals, io) = (frontend.limits, io.signals(), Arc::new(Mutex::new(io)));
    // Each request holds a copy until its answer is sent.
    let open = Arc::new(());
    let (respond, watched) = (frontend.responder(client), open.clone());
    let service = service_fn(move |request| {
        let open = open.clone();
        respond(request).map(move |responded| {
            responded.map(|response| response.map(|body| holding(body, open)))
        })
    });
    let own = Arc::new(OwnWaker::default());
    let connection = http2::Builder::new(InPlace(own.clone()))
        .timer(TokioTimer::new())
        .max_concurrent_streams(MAX_STREAMS)
        .max_header_list_size(limits.header_size.0 as u32)
        .serve_connection(TokioIo::new(Batched(io.clone())), service);
    let stop = frontend.stop.child_token();
    let driven = Driven { connection: Box::pin(connection), waker: own.clone().into(), own };
    let driving = drive(driven, stop.clone(), signals.clone(), |driven| {
        driven.get_mut().connection.as_mut().graceful_shutdown()
    });
    let watching = close_when_idle(watched, &signals, limits.client_timeout.0, stop);
    let (mut driving, mut watching) = (pin!(driving), pin!(watching));
    poll_fn(|context| {
        if driving.as_mut().poll(context).is_ready()
            || matches!(Pin::new(&mut *io.lock()).poll_flush(context), Poll::Ready(Err(_)))
        {
            return Poll::Ready(());
        }
        watching.as_mut().poll(context)
    })
    .await;
}

/// Asks an idle connection to finish, and ends once it has had `patience` to do so.
async fn close_when_idle(
    open: Arc<()>,
    signals: &Signals,
    patience: Duration,
    finish: CancellationToken,
) {
    let mut quiet = Duration::ZERO;
    // One copy is this function's, and one the service's.
    while quiet.is_zero() || Arc::strong_count(&open) > 2 && quiet < MAX_QUIET {
        tokio::time::sleep(patience).await;
        quiet = if signals.wrote.swap(false, Relaxed) { Duration::ZERO } else { quiet + patience };
    }
    finish.cancel();
    tokio::time::sleep(patience).await;
}

/// The same body, holding `open` for as long as it may keep the connection quiet.
fn holding(body: Body, open: Arc<()>) -> Body {
    let hold = move |error| {
        let _held = &open;
        error
    };
    match body {
        Body::Stream(stream) => Body::Stream(stream.map_err(hold).boxed_unsync()),
        in_hand => in_hand,
    }
}

/// Runs a stream as far as it goes without waiting, which for a hit is to its end.
#[derive(Clone)]
struct InPlace(Arc<OwnWaker>);

impl<F: Future<Output = ()> + Send + 'static> Executor<F> for InPlace {
    fn execute(&self, stream: F) {
        let mut stream = Box::pin(stream);
        // A new task is polled without being woken, so a wake-up that is lost here does no harm.
        if stream.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending() {
            tokio::spawn(stream);
        }
        // hyper goes on to look for the next stream, which also sends what this one has queued.
        self.0.begin_poll();
    }
}

/// The connection as hyper has it. [`serve`] flushes it, each time that hyper has no more to do.
/// Both are in one task, so nobody waits for the lock.
struct Batched(Arc<Mutex<ClientIo<TlsIo>>>);

impl AsyncRead for Batched {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_read(context, buffer)
    }
}

impl AsyncWrite for Batched {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.0.lock()).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_shutdown(context)
    }
}

/// A connection that is polled with a waker of its own.
///
/// A stream that is answered in place wakes its connection, which is running. tokio would take that
/// for a yield, and rouse another thread to share the work.
struct Driven<C> {
    connection: Pin<Box<C>>,
    own: Arc<OwnWaker>,
    /// The one that was made from `own`.
    waker: Waker,
}

impl<C: Future> Future for Driven<C> {
    type Output = C::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<C::Output> {
        let Self { connection, own, waker } = self.get_mut();
        own.task.register(context.waker());
        for _ in 0..2 {
            own.begin_poll();
            let polled = connection.as_mut().poll(&mut Context::from_waker(waker));
            if polled.is_ready() || own.begin_waiting() {
                return polled;
            }
        }
        // It still has work, and other connections get their turn first.
        context.waker().wake_by_ref();
        Poll::Pending
    }
}

/// Wakes the task only while it waits, and otherwise just notes that it was asked to.
#[derive(Default)]
struct OwnWaker {
    state: AtomicU8,
    task: AtomicWaker,
}

impl OwnWaker {
    const WAITING: u8 = 0;
    const RUNNING: u8 = 1;
    const WOKEN: u8 = 2;

    /// The poll that follows answers every wake-up so far.
    fn begin_poll(&self) {
        self.state.swap(Self::RUNNING, AcqRel);
    }

    /// Returns false if there has been a wake-up since the poll began.
    fn begin_waiting(&self) -> bool {
        self.state.compare_exchange(Self::RUNNING, Self::WAITING, AcqRel, Acquire).is_ok()
    }
}

impl Wake for OwnWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.state.swap(Self::WOKEN, AcqRel) == Self::WAITING {
            self.task.wake();
        }
    }
}
