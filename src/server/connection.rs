//! Serves requests with hyper: those of HTTP/1.1 that the fast path leaves, and the admin listener's.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Either};
use http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;
use tower::Service;

use super::client_io::{ClientIo, Signals};
use super::layers::{self, Responding};
use super::listener::ConnectionPermit;
use super::settings::Limits;
use crate::admin::Admin;
use crate::proxy::Downstream;

const MAX_FIELDS: usize = 200;
/// A connection accepted just before a stop has this long to send its first request.
pub const FIRST_REQUEST_GRACE: Duration = Duration::from_millis(500);

/// What every connection on a public listener needs.
#[derive(Clone)]
pub struct Frontend {
    pub node: Arc<Admin>,
    pub limits: Limits,
    pub stop: CancellationToken,
}

impl Frontend {
    pub(super) fn http1(
        self,
        io: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        client: Downstream,
        signals: Arc<Signals>,
    ) -> BoxFuture<'static, ()> {
        let connection = self
            .http1_builder()
            .timer(TokioTimer::new())
            .header_read_timeout(self.limits.client_timeout.0)
            .serve_connection(TokioIo::new(io), service_fn(self.http1_responder(client, &signals)))
            .with_upgrades();
        drive(connection, self.stop.child_token(), signals, |connection| {
            connection.graceful_shutdown()
        })
    }

    /// Answers the one request that `io` has. Returns whether all of the answer went out.
    pub(super) async fn once(
        &self,
        io: impl AsyncRead + AsyncWrite + Unpin,
        client: Downstream,
        signals: Arc<Signals>,
    ) -> bool {
        let service = service_fn(self.http1_responder(client, &signals));
        let mut connection =
            pin!(self.http1_builder().half_close(true).serve_connection(TokioIo::new(io), service));
        tokio::select! {
            biased;
            ended = &mut connection => return ended.is_ok(),
            () = self.stop.cancelled() => connection.as_mut().graceful_shutdown(),
        }
        connection.await.is_ok()
    }

    fn http1_builder(&self) -> http1::Builder {
        let mut builder = http1::Builder::new();
        builder.max_header_size(self.limits.header_size.0 as usize).max_headers(MAX_FIELDS);
        builder
    }

    fn http1_responder(
        &self,
        client: Downstream,
        signals: &Arc<Signals>,
    ) -> impl Fn(Request<Incoming>) -> Responding + Send + use<> {
        let (sender, own) = (signals.clone(), signals.clone());
        let respond = self.responder(Downstream {
            interim: Some(Arc::new(move |status, headers| sender.send_interim(status, headers))),
            ..client
        });
        move |request| match respond(request) {
            Either::Right(responding) => {
                Either::Right(after_interim(responding, own.clone()).boxed())
            }
            hit => hit,
        }
    }

    /// The tower stack as hyper calls it, which is through a shared reference.
    pub(super) fn responder(
        &self,
        client: Downstream,
    ) -> impl Fn(Request<Incoming>) -> Responding + Send + use<> {
        let stack = Mutex::new(layers::stack(&self.node, self.limits, client));
        move |request| stack.lock().call(request)
    }
}

/// Runs a connection to its end, which after a stop is the end of its requests under way.
pub fn drive<C>(
    connection: C,
    stop: CancellationToken,
    signals: Arc<Signals>,
    finish: fn(Pin<&mut C>),
) -> BoxFuture<'static, ()>
where
    C: Future<Output = hyper::Result<()>> + Send + 'static,
{
    Box::pin(async move {
        let mut connection = pin!(connection);
        if stop.run_until_cancelled(connection.as_mut()).await.is_some() {
            return;
        }
        if !signals.wrote.load(Relaxed)
            && tokio::time::timeout(FIRST_REQUEST_GRACE, connection.as_mut()).await.is_ok()
        {
            return;
        }
        finish(connection.as_mut());
        connection.await.ok();
    })
}

async fn after_interim<T>(mut responding: BoxFuture<'static, T>, signals: Arc<Signals>) -> T {
    let response = poll_fn(|context| {
        // Registers this task, so that a 1xx wakes it and hyper flushes.
        let _: Poll<()> = signals.poll_interim_sent(context);
        responding.as_mut().poll(context)
    });
    let response = response.await;
    poll_fn(|context| signals.poll_interim_sent(context)).await;
    response
}

/// One connection on the admin listener.
pub async fn serve_admin(
    admin: Arc<Admin>,
    stream: TcpStream,
    patience: Duration,
    permit: ConnectionPermit,
) {
    let service = service_fn(|request: Request<Incoming>| {
        admin.handle(request.into_parts().0).map(Ok::<_, Infallible>)
    });
    let io = TokioIo::new(ClientIo::new(stream, patience, permit));
    http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_header_size(64 << 10)
        .serve_connection(io, service)
        .await
        .ok();
}
