//! The `log` settings, and the process's one subscriber.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use schemars::JsonSchema;
use serde::Deserialize;
use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, Registry, fmt, reload};

use crate::model::units::choices;

/// Lines that may wait for a slow reader of standard error. Later ones are dropped, so serving never stalls.
const MAX_LINES: usize = 16_384;

static ACCESS: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub format: Format,
    pub level: Level,
    /// A line for every request.
    pub access: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Text,
    Json,
}
choices!(Format { "text" => Text, "json" => Json });

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Level {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}
choices!(Level { "error" => Error, "warn" => Warn, "info" => Info, "debug" => Debug });

/// Dropping it writes out the lines that wait.
pub struct Logging {
    filter: reload::Handle<Targets, Registry>,
    _writer: WorkerGuard,
}

impl Logging {
    pub fn start(settings: Settings) -> Self {
        let (writer, guard) =
            NonBlockingBuilder::default().buffered_lines_limit(MAX_LINES).thread_name("log").finish(std::io::stderr());
        let lines = fmt::layer().with_writer(writer).with_target(false);
        let lines = match settings.format {
            Format::Text => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        let (filter, handle) = reload::Layer::new(Targets::new());
        tracing_subscriber::registry().with(filter).with(lines).init();
        let logging = Self { filter: handle, _writer: guard };
        logging.apply(settings);
        logging
    }

    /// The format stays as it was.
    pub fn apply(&self, settings: Settings) {
        let level =
            [LevelFilter::ERROR, LevelFilter::WARN, LevelFilter::INFO, LevelFilter::DEBUG][settings.level as usize];
        // Libraries' debug lines can hold headers, and so secrets.
        let targets = Targets::new()
            .with_default(level.min(LevelFilter::WARN))
            .with_target("rendition", level)
            .with_target("access", LevelFilter::INFO);
        self.filter.reload(targets).ok();
        ACCESS.store(settings.access, Relaxed);
    }
}

pub fn logs_access() -> bool {
    ACCESS.load(Relaxed)
}
