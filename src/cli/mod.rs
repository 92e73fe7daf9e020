//! The command line. This file parses it, and hands over to the file or folder that is named after
//! the subcommand. Each of those has a struct of flags and a `run` function.
//!
//! | Commands | What they work on |
//! |---|---|
//! | `serve`, `demo` | Nodes that run in this process |
//! | `purge`, `explain`, `warm` | A node that is already running, which `remote` finds |
//! | `check`, `sign`, `plan`, `simulate`, `manual` | Files alone |
//!
//! The first two groups are async, and start tokio through `runtime`.
//!
//! clap turns the doc comments on commands and flags into `--help` and the man pages. They are
//! therefore written for users, and a note for programmers there must be a plain comment.

mod check;
mod demo;
mod explain;
mod manual;
mod plan;
mod purge;
mod remote;
mod runtime;
mod serve;
mod sign;
mod simulate;
mod warm;

use std::io::Write;
use std::sync::LazyLock;

use clap::{CommandFactory, Parser, Subcommand};

/// What `--version` prints: the release, and then each codec that was compiled in.
static VERSION: LazyLock<String> = LazyLock::new(|| {
    format!("{}\n{}", env!("CARGO_PKG_VERSION"), crate::transcode::codecs().trim_end())
});

#[derive(Parser)]
#[command(name = "rendition", about = "An image CDN in one binary", version = VERSION.as_str())]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run one node
    Serve(serve::ServeArgs),
    /// Run a chain of three on loopback, with a gallery page
    Demo(demo::DemoArgs),
    /// Check a config file
    Check(check::CheckArgs),
    /// Remove objects from every node of a running chain
    Purge(purge::PurgeArgs),
    /// Fill a running node's cache from a URL list, a sitemap or an access log
    Warm(warm::WarmArgs),
    /// Show how a running node would answer a request, and why
    Explain(explain::ExplainArgs),
    /// Sign a picture's URL
    Sign(sign::SignArgs),
    /// Solve a placement problem: which node keeps which version
    Plan(plan::PlanArgs),
    /// Compare cache policies and sizes on a scenario or an access log
    Simulate(simulate::SimulateArgs),
    /// Print the config file's JSON Schema, for editors
    Schema,
    /// Write the man pages and shell completions
    Manual(manual::ManualArgs),
    /// Run codecs for the node that started this process
    #[cfg(target_os = "linux")]
    #[command(hide = true)]
    Worker,
}

/// Runs the command that the process was started with. `main` prints the error, if there is one.
pub fn run() -> anyhow::Result<()> {
    match Cli::parse().command {
        Command::Serve(args) => serve::run(&args),
        Command::Demo(args) => demo::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Purge(args) => purge::run(&args),
        Command::Warm(args) => warm::run(&args),
        Command::Explain(args) => explain::run(&args),
        Command::Sign(args) => sign::run(&args),
        Command::Plan(args) => plan::run(&args),
        Command::Simulate(args) => simulate::run(&args),
        Command::Schema => Ok(writeln!(std::io::stdout(), "{:#}", crate::config::schema())?),
        Command::Manual(args) => manual::run(&args, Cli::command()),
        #[cfg(target_os = "linux")]
        Command::Worker => crate::transcode::run_worker()
            .map_err(|error| anyhow::anyhow!("only a node can start a worker: {error}")),
    }
}
