//! `rendition warm`: fills a running node's cache by asking as visitors would.

mod device;
mod link;
mod list;
mod sitemap;
mod tally;
mod visitor;

use std::num::NonZero;
use std::path::PathBuf;

use anyhow::ensure;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, header};
use indicatif::{ProgressBar, ProgressStyle};

use self::device::Device;
use self::link::Link;
use self::tally::{Outcome, Tally};
use self::visitor::Visitor;
use crate::config;
use crate::semantics::fields;
use crate::server::Settings;
use crate::upstream::Address;

#[derive(clap::Args)]
pub struct Args {
    /// A list of URLs, a sitemap or an access log, plain or gzipped; or a sitemap's URL
    file: String,
    /// The node's config file, for its addresses
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The node's public address, in place of the file's. Every request goes there [default: http://127.0.0.1:8080]
    #[arg(long, value_name = "URL")]
    node: Option<Address>,
    /// The scheme and host that visitors use, for entries that are only a path: https://www.example.com
    #[arg(long, value_name = "URL")]
    site: Option<Address>,
    /// Who to ask as: avif, webp, jpeg or original, then if wanted :WIDTH and :save-data
    #[arg(long, value_delimiter = ',', value_name = "LIST", default_value = "avif")]
    device: Vec<Device>,
    /// Requests a second, at most
    #[arg(long, value_name = "N", default_value_t = 20.0, value_parser = rate)]
    rate: f64,
    /// Requests under way at once, at most
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..=256))]
    concurrency: u16,
    /// Only the first N URLs; of a log, the N most wanted
    #[arg(long, value_name = "N")]
    top: Option<NonZero<usize>>,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let settings = args.config.as_deref().map_or_else(|| Ok(Settings::default()), config::node)?;
    let tally = super::block_on(async {
        let visitor = Visitor::new(args, settings)?;
        let links = list::read(&args.file, args.top.map(NonZero::get), &visitor).await?;
        links.iter().try_for_each(|link| visitor.way_to(link).map(drop))?;

        let style = ProgressStyle::with_template("Warming {wide_bar} {pos}/{len} URLs, {eta} left")?;
        let (bar, mut tally) = (ProgressBar::new(links.len() as u64).with_style(style), Tally::default());
        let visits = stream::iter(&links).map(|link| warm(link, &args.device, &visitor));
        let mut visits = visits.buffer_unordered(args.concurrency.into());
        while let Some((link, outcomes)) = visits.try_next().await.inspect_err(|_| bar.abandon())? {
            if let Some(problem) = tally.add(&outcomes) {
                bar.suspend(|| eprintln!("{link}: {problem}"));
            }
            bar.inc(1);
        }
        bar.finish_and_clear();
        Ok(tally)
    })?;
    println!("{tally}");
    ensure!(tally.failed() == 0, "{} of the requests failed", tally.failed());
    Ok(())
}

/// Asks once for each device that could get another answer than those before it. So a page is asked for once.
async fn warm<'a>(link: &'a Link, devices: &[Device], visitor: &Visitor) -> anyhow::Result<(&'a Link, Vec<Outcome>)> {
    let (mut asked, mut outcomes): (Vec<&Device>, _) = (Vec::new(), Vec::new());
    let mut answer = HeaderMap::new();
    for device in devices {
        let is_alike = |other: &&Device| {
            let mut varied = fields::list(&answer, header::VARY).filter_map(|name| str::from_utf8(name).ok());
            varied.all(|name| device.headers.get(name) == other.headers.get(name))
        };
        if !asked.iter().any(is_alike) {
            let outcome;
            (outcome, answer) = visitor.visit(link, device).await?;
            asked.push(device);
            outcomes.push(outcome);
        }
    }
    Ok((link, outcomes))
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|rate| (0.01..=1e6).contains(rate)).ok_or("give a number from 0.01 to 1000000")
}
