//! The command line: a file per command.

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(name = "rendition", about = "An image CDN in one binary", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {}

pub fn run() -> anyhow::Result<()> {
    match Cli::parse().command {}
}
