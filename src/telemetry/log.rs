//! The `log` settings, and the process's one `tracing` subscriber.
//!
//! Every line goes to standard error through a queue, so that serving never waits for the reader.
//! A busy access log must not crowd out errors, which could happen in two places. In this process,
//! `access` has a queue of its own. In systemd's journal, which limits the rate of each priority
//! separately, every line is marked with its priority.

use std::io::{self, IsTerminal, Write};

use schemars::JsonSchema;
use serde::Deserialize;
use tracing::Metadata;
use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, Registry, fmt, reload};

use super::access;
use crate::model::units::choices;

/// How many lines may wait for a slow reader. Later ones are dropped.
const MAX_LINES: usize = 16_384;
/// The journal's mark for a line of information.
const INFO: &str = "<6>";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LogSettings {
    pub format: LogFormat,
    pub level: Level,
    /// A line for every request.
    pub access: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}
choices!(LogFormat { "text" => Text, "json" => Json });

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Level {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}
choices!(Level { "error" => Error, "warn" => Warn, "info" => Info, "debug" => Debug });

/// The running log. Dropping it writes out the lines that are still queued.
pub struct Logging {
    filter: reload::Handle<Targets, Registry>,
    format: LogFormat,
    is_journal: bool,
    _writer: WorkerGuard,
}

impl Drop for Logging {
    fn drop(&mut self) {
        access::finish();
    }
}

impl Logging {
    pub fn start(settings: LogSettings) -> Self {
        let (events, guard) = NonBlockingBuilder::default()
            .buffered_lines_limit(MAX_LINES)
            .thread_name("log")
            .finish(io::stderr());
        let is_journal = stderr_is_journal();
        let writer = LogQueue { events, is_journal };
        let lines = fmt::layer().with_writer(writer).with_target(false);
        let lines = match settings.format {
            LogFormat::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };
        let (filter, handle) = reload::Layer::new(Targets::new());
        tracing_subscriber::registry().with(filter).with(lines).init();
        let logging = Self { filter: handle, format: settings.format, is_journal, _writer: guard };
        logging.apply(settings);
        logging
    }

    /// Applies new settings, except for the format, which is fixed at the start.
    pub fn apply(&self, settings: LogSettings) {
        let level = [LevelFilter::ERROR, LevelFilter::WARN, LevelFilter::INFO, LevelFilter::DEBUG]
            [settings.level as usize];
        // Libraries' debug lines can hold headers, and so secrets.
        let targets = Targets::new()
            .with_default(level.min(LevelFilter::WARN))
            .with_target("rendition", level);
        self.filter.reload(targets).ok();
        let prefix = if self.is_journal { INFO } else { "" };
        if let Err(error) = access::switch(settings.access, self.format == LogFormat::Json, prefix)
        {
            tracing::error!(%error, "cannot start the access log");
        }
    }
}

/// Sends each event to the queue.
struct LogQueue {
    events: NonBlocking,
    is_journal: bool,
}

/// Writes one event. The subscriber hands over the whole event in a single call.
struct EventWriter {
    queue: NonBlocking,
    /// Starts each line if the journal is reading, which takes it off again. See sd-daemon(3).
    priority: Option<&'static str>,
}

impl MakeWriter<'_> for LogQueue {
    type Writer = EventWriter;

    fn make_writer(&self) -> EventWriter {
        EventWriter { queue: self.events.clone(), priority: None }
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> EventWriter {
        let priority = match *event.level() {
            tracing::Level::ERROR => "<3>",
            tracing::Level::WARN => "<4>",
            tracing::Level::INFO => INFO,
            _ => "<7>",
        };
        EventWriter { queue: self.events.clone(), priority: self.is_journal.then_some(priority) }
    }
}

impl Write for EventWriter {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let Some(priority) = self.priority else { return self.queue.write(event) };
        let mut marked = Vec::with_capacity(priority.len() + event.len());
        for line in event.split_inclusive(|&byte| byte == b'\n') {
            marked.extend_from_slice(priority.as_bytes());
            marked.extend_from_slice(line);
        }
        self.queue.write_all(&marked)?;
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.queue.flush()
    }
}

/// systemd.exec(5) puts the journal's device and inode in `JOURNAL_STREAM`. They are compared with
/// standard error's, since a process inherits the variable even when its output is redirected.
fn stderr_is_journal() -> bool {
    let stream = std::env::var("JOURNAL_STREAM").ok().zip(rustix::fs::fstat(io::stderr()).ok());
    stream.is_some_and(|(named, stderr)| named == format!("{}:{}", stderr.st_dev, stderr.st_ino))
}
