//! `rendition check`: says what is wrong with a config file, and where.
//!
//! With `--urls`, it also reads a log or a `list`, `verdict` judges each URL by the request path's own
//! code, and `report` counts them.

mod list;
mod report;
mod verdict;

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, ensure};

use self::report::UrlReport;
use super::warm::{UrlFile, WarmUrl};
use crate::proxy::ProxySettings;

#[derive(clap::Args)]
pub struct CheckArgs {
    /// A node's config file
    file: PathBuf,
    /// An access log, a list or a sitemap. Says how many of its pictures' URLs the config
    /// understands, and why not the others
    #[arg(long, value_name = "LOG")]
    urls: Option<PathBuf>,
}

/// Loads the file exactly as `serve` would, but binds nothing and contacts no server.
pub fn run(args: &CheckArgs) -> anyhow::Result<()> {
    let (settings, mut out) = (crate::config::node(&args.file)?, std::io::stdout());
    writeln!(out, "{} is valid", args.file.display())?;
    if let Some(urls) = &args.urls {
        let name = urls.to_str().context("the name after --urls is not in UTF-8")?;
        write!(out, "{}", survey(name, &settings.for_proxy())?)?;
    }
    Ok(())
}

/// A line that is no URL is counted and passed over, since a log seldom lacks one.
fn survey(name: &str, settings: &ProxySettings) -> anyhow::Result<UrlReport> {
    let mut report = UrlReport::default();
    match UrlFile::open(name)? {
        UrlFile::Log(mut log) => {
            while let Some(line) = log.next_line().with_context(|| format!("cannot read {name}"))? {
                let request = line.ok().and_then(|line| {
                    let url = line.url?.parse::<WarmUrl>().ok()?;
                    Some((line.method, url.or_on(line.host.as_deref())))
                });
                match request {
                    Some((method, url)) if ["GET", "HEAD", ""].contains(&method.as_str()) => {
                        report.add(&url, verdict::judge(settings, &url));
                    }
                    Some((_, url)) => report.add(&url, verdict::UrlVerdict::NoPicture),
                    None => report.skip(None),
                }
            }
        }
        UrlFile::Sitemap(sitemap) => {
            ensure!(
                !sitemap.is_index,
                "{name} is an index; give one of the sitemaps that it lists"
            );
            sitemap.urls.iter().for_each(|url| report.add(url, verdict::judge(settings, url)));
        }
        UrlFile::List(text) => {
            for (number, url) in list::urls(&text) {
                match url {
                    Some(url) => report.add(&url, verdict::judge(settings, &url)),
                    None => report.skip(Some(number)),
                }
            }
        }
    }
    ensure!(
        !report.is_empty(),
        "{name} has no URL; give an access log, or a URL or path on each line"
    );
    Ok(report)
}
