//! `rendition warm`: fills a running node's cache by asking as visitors would.
//!
//! 1. `list` reads the input into URLs, with `sitemap` for XML and `url` for each entry.
//! 2. `client` sends each URL to the node, with the headers of each `device` named in `args`.
//! 3. `summary` reads the outcome of each request from `Cache-Status`, and counts them.

mod args;
mod client;
mod device;
mod list;
mod sitemap;
mod summary;
mod url;

use std::num::NonZero;

use anyhow::ensure;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, header};
use indicatif::{ProgressBar, ProgressStyle};

pub use args::WarmArgs;
pub use list::UrlFile;
pub use url::WarmUrl;

use self::client::NodeClient;
use self::device::DeviceProfile;
use self::summary::{WarmOutcome, WarmSummary};
use super::runtime::block_on;
use crate::config;
use crate::semantics::fields;
use crate::server::Settings;

pub fn run(args: &WarmArgs) -> anyhow::Result<()> {
    let settings = args.config.as_deref().map_or_else(|| Ok(Settings::default()), config::node)?;
    let summary = block_on(async {
        let dialects = settings.for_proxy().dialects;
        let client = NodeClient::new(args, settings)?;
        let urls = list::read(&args.file, args.top.map(NonZero::get), &client, &dialects).await?;
        // Every URL is checked before the first is sent, so that a mistake stops the command at
        // once.
        urls.iter().try_for_each(|url| client.route_for(url).map(drop))?;

        let style =
            ProgressStyle::with_template("Warming {wide_bar} {pos}/{len} URLs, {eta} left")?;
        let (bar, mut summary) =
            (ProgressBar::new(urls.len() as u64).with_style(style), WarmSummary::default());
        let requests = stream::iter(&urls).map(|url| warm(url, &args.device, &client));
        let mut requests = requests.buffer_unordered(args.concurrency.into());
        while let Some((url, outcomes)) =
            requests.try_next().await.inspect_err(|_| bar.abandon())?
        {
            if let Some(problem) = summary.add(&outcomes) {
                bar.suspend(|| eprintln!("{url}: {problem}"));
            }
            bar.inc(1);
        }
        bar.finish_and_clear();
        Ok(summary)
    })?;
    println!("{summary}");
    ensure!(summary.failed() == 0, "{} of the requests failed", summary.failed());
    Ok(())
}

/// Asks for one URL as each device in turn. A device is skipped if, going by the last response's
/// `Vary`, it would get the same answer as an earlier one. So a page is asked for only once.
async fn warm<'a>(
    url: &'a WarmUrl,
    devices: &[DeviceProfile],
    client: &NodeClient,
) -> anyhow::Result<(&'a WarmUrl, Vec<WarmOutcome>)> {
    let (mut asked, mut outcomes): (Vec<&DeviceProfile>, _) = (Vec::new(), Vec::new());
    let mut answer = HeaderMap::new();
    for device in devices {
        let is_alike = |other: &&DeviceProfile| {
            let mut varied =
                fields::list(&answer, header::VARY).filter_map(|name| str::from_utf8(name).ok());
            varied.all(|name| device.headers.get(name) == other.headers.get(name))
        };
        if !asked.iter().any(is_alike) {
            let outcome;
            (outcome, answer) = client.request(url, device).await?;
            asked.push(device);
            outcomes.push(outcome);
        }
    }
    Ok((url, outcomes))
}
