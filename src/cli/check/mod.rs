//! `rendition check`: says what is wrong with a config file, and where.
//!
//! With `--urls`, it also reads a log or a list, `verdict` judges each URL by the request path's own
//! code, and `report` counts them.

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
            for (number, line) in UrlFile::entries(&text) {
                match in_line(line) {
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

/// The URL in a line of a list. It may be in quotes, as a spreadsheet or JSON has it, or beside
/// other columns, such as the count that `uniq -c` puts before it.
fn in_line(line: &str) -> Option<WarmUrl> {
    let is_cell_start =
        |at: usize| at == 0 || line[..at].ends_with([' ', '\t', ',', ';', '"', '\'']);
    let starts =
        line.match_indices(['/', 'h', 'H']).map(|(at, _)| at).filter(|&at| is_cell_start(at));
    starts.take(64).find_map(|at| {
        let (before, rest) = line.split_at(at);
        let cell = match before.chars().next_back() {
            Some(quote @ ('"' | '\'')) => rest.split(quote).next()?,
            _ => rest.split('\t').next()?.split(" HTTP/").next()?.trim_end_matches([' ', ',', ';']),
        };
        // A slash between two words of a title is no path.
        cell.parse().ok().filter(|_| !cell.starts_with("/ "))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_found_among_other_columns() {
        let url = "https://a.test/cdn-cgi/image/w=1,h=2/a.jpg";
        for line in ["@", "\"@\",12", "   12 @", "12,@,,", "hero\t@\t12", "'@',", "GET @ HTTP/1.1"]
        {
            assert_eq!(in_line(&line.replace('@', url)).unwrap().to_string(), url, "{line}");
        }
        assert!(in_line("url,hits").is_none() && in_line("Hits / month").is_none());
    }
}
