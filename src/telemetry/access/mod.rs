//! The access log: a line for each request, which `rendition simulate` can replay.
//!
//! This file says what a line holds. `line` formats it, and `queue` takes it to the thread that
//! writes it.

mod line;
mod queue;

use std::io;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method, Uri, header};

use self::queue::AccessQueue;
use crate::model::Version;
use crate::proxy::{Proxy, ProxyResponse};

/// How long a stopping process waits for a slow reader to take the last lines.
const LAST_WRITE: Duration = Duration::from_secs(1);

static QUEUE: OnceLock<Arc<AccessQueue>> = OnceLock::new();
static IS_ON: AtomicBool = AtomicBool::new(false);

/// Turns the log on or off. Its form is fixed when it is first turned on.
pub fn switch(is_on: bool, is_json: bool, prefix: &'static str) -> io::Result<()> {
    if is_on && QUEUE.get().is_none() {
        QUEUE.set(AccessQueue::start(is_json, prefix)?).ok();
    }
    IS_ON.store(is_on, Relaxed);
    Ok(())
}

/// Writes the lines that are still queued, as the process ends.
pub fn finish() {
    let Some(queue) = QUEUE.get() else { return };
    let (done, finished) = mpsc::channel::<()>();
    let write = move || {
        queue.write_to(&mut io::stderr());
        drop(done);
    };
    if std::thread::Builder::new().spawn(write).is_ok() {
        finished.recv_timeout(LAST_WRITE).ok();
    }
}

/// Returns how many lines were dropped because their reader was too slow.
pub fn dropped() -> u64 {
    QUEUE.get().map_or(0, |queue| queue.dropped())
}

/// What the line says of the request, taken before the request is used up. It shares the request's
/// bytes.
pub struct AccessLine {
    client: IpAddr,
    method: Method,
    uri: Uri,
    host: Option<HeaderValue>,
    user_agent: Option<HeaderValue>,
}

impl AccessLine {
    /// Returns nothing while the access log is off.
    pub fn begin(
        proxy: &Proxy,
        client: IpAddr,
        method: &Method,
        uri: &Uri,
        headers: &HeaderMap,
    ) -> Option<Self> {
        IS_ON.load(Relaxed).then(|| Self {
            client: proxy.settings.visitor(client, headers),
            method: method.clone(),
            uri: uri.clone(),
            host: uri.authority().map_or_else(|| headers.get(header::HOST).cloned(), |_| None),
            user_agent: headers.get(header::USER_AGENT).cloned(),
        })
    }

    pub fn write(&self, response: &ProxyResponse, took: Duration) {
        let Some(queue) = QUEUE.get() else { return };
        let outcome = &response.outcome;
        let authority = self.uri.authority().map(|authority| authority.as_str().as_bytes());
        let host = authority.or(self.host.as_ref().map(HeaderValue::as_bytes));
        queue.push(|line| {
            line.address("client", self.client);
            line.text("method", self.method.as_str());
            line.text("host", host.unwrap_or_default());
            line.text("url", self.uri.path_and_query().map_or("", |target| target.as_str()));
            line.number("status", response.status.as_u16());
            if let Some(length) = response.length {
                line.number("bytes", length);
            }
            line.milliseconds("duration_ms", took);
            line.text("result", outcome.verdict.name());
            if let Some(reason) = outcome.reason() {
                line.text("reason", reason);
            }
            line.text("content_type", response.head.get("content-type").unwrap_or_default());
            line.text(
                "user_agent",
                self.user_agent.as_ref().map_or(&[][..], HeaderValue::as_bytes),
            );
            let Some((original, version)) = &outcome.picture else { return };
            let size = version.size(original);
            line.text("object", &outcome.target);
            line.text("format", version.format(original).name());
            line.number("width", size.width);
            line.number("height", size.height);
            if let Version::Made(recipe) = version {
                line.number("quality", recipe.quality);
            }
            line.number("original_bytes", original.bytes);
            line.number("original_width", original.size.width);
            line.number("original_height", original.size.height);
            line.text("original_format", original.format.name());
        });
    }
}
