//! The command line: a file per command.

mod plan;
mod simulate;

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(name = "rendition", about = "An image CDN in one binary", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Solve a placement problem: which node keeps which version
    Plan(plan::Args),
    /// Compare cache policies and sizes on a scenario or an access log
    Simulate(simulate::Args),
}

pub fn run() -> anyhow::Result<()> {
    match Cli::parse().command {
        Command::Plan(args) => plan::run(&args),
        Command::Simulate(args) => simulate::run(&args),
    }
}
