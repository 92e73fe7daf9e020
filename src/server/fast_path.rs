//! The fast path of an HTTP/1.1 connection, with or without TLS. It reads each head itself, writes
//! the response to a hit in a system call or two, and lends the connection to hyper for any other
//! GET or HEAD.
//!
//! Only requests that cannot have a body are framed here. At the first that may, or that is odd in
//! any way, hyper gets the connection for good, with every byte that has not been answered.

use std::future::pending;
use std::io;
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::Relaxed;

use bytes::{Buf, Bytes, BytesMut};
use http::{HeaderName, HeaderValue, Request, Uri, header, request};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, Sleep, sleep};

use super::client_io::ClientIo;
use super::connection::{FIRST_REQUEST_GRACE, Frontend};
use super::handover::{Loan, Resumed};
use super::layers::check_limits;
use super::send::Transport;
use crate::proxy::Downstream;
use crate::upstream::Body;

/// Larger heads, and those with more fields, are hyper's to judge.
const MAX_HEAD: usize = 8 << 10;
const MAX_FIELDS: usize = 48;
const READ_SIZE: usize = 2 << 10;

struct FastPath<S> {
    frontend: Frontend,
    client: Downstream,
    stream: ClientIo<S>,
    unread: BytesMut,
    /// The last simple request, and all of its head but the first line. A browser sends the same
    /// fields for each picture on a page, so they are seldom parsed again.
    request: request::Parts,
    fields: Bytes,
    /// Kept for its room.
    answer: Vec<u8>,
}

enum NextHead {
    Incomplete,
    /// A GET or a HEAD with no body, after which the connection stays open; and its length.
    Simple(usize),
    Other,
}

enum End {
    Closed,
    HandOver,
}

pub async fn serve(frontend: Frontend, stream: ClientIo<impl Transport>, client: Downstream) {
    let request = Request::new(()).into_parts().0;
    let mut path = FastPath {
        frontend,
        client,
        stream,
        unread: BytesMut::new(),
        request,
        fields: Bytes::new(),
        answer: Vec::new(),
    };
    match path.run().await {
        Ok(End::HandOver) => {
            let FastPath { frontend, client, stream, unread, .. } = path;
            let signals = stream.signals();
            // To hyper the connection is new, and it must read the waiting request even after a stop.
            signals.wrote.store(false, Relaxed);
            frontend.http1(Resumed { unread: unread.freeze(), stream }, client, signals).await;
        }
        // TLS has a message that tells the end of a connection from a break in it.
        Ok(End::Closed) if path.client.tls => _ = path.stream.shutdown().await,
        Ok(End::Closed) | Err(_) => {}
    }
}

impl<S: Transport> FastPath<S> {
    async fn run(&mut self) -> io::Result<End> {
        let (patience, stop) =
            (self.frontend.limits.client_timeout.0, self.frontend.stop.child_token());
        let (mut stopped, mut timer) = (pin!(stop.cancelled()), pin!(sleep(patience)));
        let (mut idle_since, mut is_new) = (Instant::now(), true);
        loop {
            match self.next_head() {
                NextHead::Other => return Ok(End::HandOver),
                NextHead::Simple(length) => {
                    if let Some(body) = self.prepare_hit() {
                        S::send(&mut self.stream, &self.answer, body).await?;
                    } else if !Box::pin(self.lend(length)).await? {
                        return Ok(End::Closed);
                    }
                    if length == self.unread.len() {
                        self.unread.clear();
                    } else {
                        self.unread.advance(length);
                    }
                    (idle_since, is_new) = (Instant::now(), false);
                }
                NextHead::Incomplete => {
                    self.unread.reserve(READ_SIZE);
                    tokio::select! {
                        biased;
                        read = self.stream.read_buf(&mut self.unread) => {
                            if read? == 0 {
                                return Ok(End::Closed);
                            }
                            // A client that always has a request waiting would otherwise never see
                            // the stop.
                            if stop.is_cancelled() {
                                return Ok(End::HandOver);
                            }
                        }
                        () = &mut stopped => return self.await_first_request(is_new).await,
                        () = expiry(timer.as_mut(), idle_since + patience) => return Ok(End::Closed),
                    }
                }
            }
        }
    }

    async fn await_first_request(&mut self, is_new: bool) -> io::Result<End> {
        if is_new && self.unread.is_empty() {
            tokio::time::timeout(FIRST_REQUEST_GRACE, self.stream.read_buf(&mut self.unread))
                .await??;
        }
        Ok(if self.unread.is_empty() { End::Closed } else { End::HandOver })
    }

    /// Reads a simple head into `request`.
    fn next_head(&mut self) -> NextHead {
        if self.unread.is_empty() {
            return NextHead::Incomplete;
        }
        let most = MAX_HEAD.min(self.frontend.limits.header_size.0 as usize);
        if let Some(length) = self.repeated_head(most) {
            return NextHead::Simple(length);
        }
        let mut fields = [const { std::mem::MaybeUninit::uninit() }; MAX_FIELDS];
        let mut parsed = httparse::Request::new(&mut []);
        let length = match parsed.parse_with_uninit_headers(&self.unread, &mut fields) {
            Ok(httparse::Status::Complete(length)) if length < most => length,
            Ok(httparse::Status::Partial) if self.unread.len() < most => {
                return NextHead::Incomplete;
            }
            _ => return NextHead::Other,
        };
        self.request.headers.clear();
        let head = Bytes::copy_from_slice(&self.unread[..length]);
        let within = |part: &[u8]| {
            let start =
                part.as_ptr().addr().saturating_sub(self.unread.as_ptr().addr()).min(length);
            head.slice(start..start + part.len())
        };
        if read_simple(&parsed, within, &mut self.request).is_none() {
            return NextHead::Other;
        }
        // Blank lines may come before a request, and then the first line is not the one that ends
        // first.
        let first_line = memchr::memchr(b'\n', &head).filter(|_| head.starts_with(b"GET "));
        self.fields = first_line.map_or_else(Bytes::new, |end| head.slice(end + 1..));
        NextHead::Simple(length)
    }

    /// The length of a GET that differs from the last only in its target.
    fn repeated_head(&mut self, most: usize) -> Option<usize> {
        let (line, rest) = self.unread.split_at(memchr::memchr(b'\n', &self.unread)? + 1);
        let target = line.strip_prefix(b"GET ")?.strip_suffix(b" HTTP/1.1\r\n")?;
        let length = line.len() + self.fields.len();
        if self.fields.is_empty()
            || length >= most
            || !rest.starts_with(&self.fields)
            || target.contains(&b'#')
        {
            return None;
        }
        self.request.uri = Uri::try_from(target).ok()?;
        Some(length)
    }

    /// If the request is a GET and a hit, writes its head into `answer` and returns its body.
    fn prepare_hit(&mut self) -> Option<Body> {
        let (Frontend { node, limits, .. }, request) = (&self.frontend, &mut self.request);
        check_limits(limits, &request.method, &request.uri)
            .ok()
            .filter(|()| request.method == http::Method::GET)?;
        let (proxy, started) = (node.proxy.load(), std::time::Instant::now());
        let response = proxy.try_hit(request, &self.client)?;
        response.write_http1_head(&mut self.answer);
        // It is counted before it is sent, so that a scrape has every hit that a client has had.
        node.telemetry.record_fast_hit(&proxy, request, self.client.address, &response, started);
        Some(response.body)
    }

    /// Gives hyper a connection that ends after the request whose head has this length. Returns
    /// whether the real one can take another request.
    async fn lend(&mut self, length: usize) -> io::Result<bool> {
        let (head, signals) =
            (Bytes::copy_from_slice(&self.unread[..length]), self.stream.signals());
        let ((mut reading, stream), mut is_reusable) = (tokio::io::split(&mut self.stream), false);
        let loan = Loan { head, stream, asked_for_more: &mut is_reusable };
        let answering = self.frontend.once(loan, self.client.clone(), signals);
        let departure = async {
            self.unread.reserve(READ_SIZE);
            // A client that has sent its next request is not read further, which bounds `unread`.
            if self.unread.len() > length
                || reading.read_buf(&mut self.unread).await.is_ok_and(|read| read > 0)
            {
                pending().await
            }
        };
        let is_answered = tokio::select! {
            biased;
            is_answered = answering => is_answered,
            () = departure => false,
        };
        if is_answered { Ok(is_reusable) } else { Err(io::ErrorKind::ConnectionAborted.into()) }
    }
}

/// `within` gives a part of the parsed bytes as shared ones.
fn read_simple(
    parsed: &httparse::Request<'_, '_>,
    within: impl Fn(&[u8]) -> Bytes,
    request: &mut request::Parts,
) -> Option<()> {
    request.method = match (parsed.method?, parsed.version?) {
        ("GET", 1) => http::Method::GET,
        ("HEAD", 1) => http::Method::HEAD,
        _ => return None,
    };
    request.uri = Uri::from_maybe_shared(within(parsed.path?.as_bytes())).ok()?;
    for field in &*parsed.headers {
        let name = HeaderName::from_bytes(field.name.as_bytes()).ok()?;
        match name {
            header::CONTENT_LENGTH
            | header::TRANSFER_ENCODING
            | header::UPGRADE
            | header::EXPECT => return None,
            header::CONNECTION if !field.value.eq_ignore_ascii_case(b"keep-alive") => return None,
            _ => request
                .headers
                .append(name, HeaderValue::from_maybe_shared(within(field.value)).ok()?),
        };
    }
    Some(())
}

/// The timer is set again only when it rings, so that a request costs it nothing.
async fn expiry(mut timer: Pin<&mut Sleep>, deadline: Instant) {
    timer.as_mut().await;
    while timer.deadline() < deadline {
        timer.as_mut().reset(deadline);
        timer.as_mut().await;
    }
}
