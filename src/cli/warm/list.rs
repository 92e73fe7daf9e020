//! Finds the URLs to warm in a plain list, a sitemap, a sitemap index or an access log.
//!
//! A file's kind is told by its content and not by its name. Whatever it is, it is read into a
//! [`Sitemap`], so that one loop can follow indexes and drop repeats.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet, VecDeque};
use std::fs::File;
use std::io::{Cursor, Read};

use anyhow::{Context, ensure};
use bytes::Bytes;
use flate2::bufread::MultiGzDecoder;

use super::client::NodeClient;
use super::sitemap::{self, MAX_SIZE, Sitemap};
use super::url::{self, WarmUrl};
use crate::config::text;
use crate::model::Format;
use crate::sim::AccessLog;
use crate::url::Dialects;

/// The sitemap protocol's own limit on the entries of an index.
const MAX_SITEMAPS: usize = 50_000;
const MAX_URLS: usize = 2_000_000;

/// Returns each URL once, in the order to warm them. `file` is a path, or the URL of a sitemap.
pub async fn read(
    file: &str,
    top: Option<usize>,
    client: &NodeClient,
    dialects: &Dialects,
) -> anyhow::Result<Vec<WarmUrl>> {
    let first = if file.contains("://") {
        Sitemap { urls: vec![url::parse(file)?], is_index: true }
    } else {
        UrlFile::open(file)?.into_sitemap(file, dialects)?
    };
    // One more than the limit is taken, to tell a list that is too long from one that just fits.
    let most = top.unwrap_or(usize::MAX).min(MAX_URLS + 1);
    let (mut urls, mut seen) = (Vec::new(), HashSet::new());
    let (mut waiting, mut indexed, mut next) = (VecDeque::new(), HashSet::new(), Some(first));
    while let Some(sitemap) = next.take() {
        if sitemap.is_index {
            waiting.extend(sitemap.urls.into_iter().filter(|url| indexed.insert(url.clone())));
            ensure!(
                indexed.len() <= MAX_SITEMAPS,
                "{file} leads to more than {MAX_SITEMAPS} sitemaps"
            );
        } else {
            let room = most - urls.len();
            urls.extend(sitemap.urls.into_iter().filter(|url| seen.insert(url.clone())).take(room));
        }
        if let Some(url) = waiting.pop_front().filter(|_| urls.len() < most) {
            let body = client
                .download(&url)
                .await
                .with_context(|| format!("cannot get the sitemap {url}"))?;
            let name = url.to_string();
            next = Some(UrlFile::parse(&name, &body)?.into_sitemap(&name, dialects)?);
        }
    }
    ensure!(
        urls.len() <= MAX_URLS,
        "{file} has more than {MAX_URLS} URLs; split it, or give --top"
    );
    ensure!(!urls.is_empty(), "{file} has no URL to warm");
    Ok(urls)
}

/// A file of URLs, by what its content shows it to be. Any of them may be gzipped.
pub enum UrlFile {
    Log(AccessLog),
    Sitemap(Sitemap),
    /// One URL a line.
    List(String),
}

impl UrlFile {
    /// Reads a local file. It is opened only once, since it may be a pipe.
    pub fn open(name: &str) -> anyhow::Result<Self> {
        let unreadable = || format!("cannot read {name}");
        let (mut file, mut start) = (File::open(name).with_context(unreadable)?, Vec::new());
        file.by_ref().take(MAX_SIZE.0 + 1).read_to_end(&mut start).with_context(unreadable)?;
        let start = Bytes::from(start);
        // A log may be far larger than a list, so it is streamed: the bytes already read, and then
        // the rest.
        match AccessLog::new(Cursor::new(start.clone()).chain(file)) {
            Ok(log) if log.has_requests() => Ok(Self::Log(log)),
            _ => Self::parse(name, &start),
        }
    }

    /// Parses a sitemap, or else a list.
    fn parse(name: &str, bytes: &[u8]) -> anyhow::Result<Self> {
        let mut plain = Vec::new();
        if bytes.starts_with(&[0x1f, 0x8b]) {
            let mut unpacked = MultiGzDecoder::new(bytes).take(MAX_SIZE.0 + 1);
            unpacked.read_to_end(&mut plain).with_context(|| format!("cannot unpack {name}"))?;
        } else {
            plain.extend_from_slice(bytes);
        }
        ensure!(
            plain.len() as u64 <= MAX_SIZE.0,
            "{name} is no access log, and is larger than {MAX_SIZE}"
        );
        let text = text::of_bytes(name, plain)?;
        if text.trim_start().starts_with('<') {
            return sitemap::parse(name, &text).map(Self::Sitemap);
        }
        Ok(Self::List(text))
    }

    /// The lines of a list that are neither blank nor comments, each with its number.
    pub fn entries(list: &str) -> impl Iterator<Item = (usize, &str)> {
        let lines = list
            .lines()
            .map(|line| line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}'));
        (1..).zip(lines).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
    }

    fn into_sitemap(self, name: &str, dialects: &Dialects) -> anyhow::Result<Sitemap> {
        let urls = match self {
            Self::Sitemap(sitemap) => return Ok(sitemap),
            Self::Log(log) => {
                most_wanted(log, dialects).with_context(|| format!("cannot read {name}"))?
            }
            Self::List(text) => Self::entries(&text)
                .map(|(number, line)| entry(line).with_context(|| format!("{name}:{number}")))
                .collect::<anyhow::Result<_>>()?,
        };
        Ok(Sitemap { urls, is_index: false })
    }
}

/// Parses one line of a list. Quotes around it are dropped, since a spreadsheet adds them to a cell
/// that has a comma.
fn entry(line: &str) -> anyhow::Result<WarmUrl> {
    ensure!(!line.contains('\t'), "the line has several columns; give one URL a line");
    url::parse(line.strip_prefix('"').and_then(|line| line.strip_suffix('"')).unwrap_or(line))
}

/// Returns the pictures that a log shows being served, the most requested first. Pages are left
/// out, because asking for one again may have an effect, as with a link to unsubscribe.
fn most_wanted(mut log: AccessLog, dialects: &Dialects) -> std::io::Result<Vec<WarmUrl>> {
    let (mut counts, mut unread) = (HashMap::<WarmUrl, (Reverse<u64>, usize)>::new(), 0_u64);
    while let Some(line) = log.next_line()? {
        let Ok(line) = line.inspect_err(|_| unread += 1) else { continue };
        let Some(url) = line.url.and_then(|url| url.parse::<WarmUrl>().ok()) else { continue };
        let url = url.or_on(line.host.as_deref());
        let extension = url.target.split('?').next().and_then(|path| path.rsplit_once('.'));
        let is_picture = line.object.is_some()
            || extension.is_some_and(|(_, name)| Format::is_raster_extension(name))
            || dialects.guess(url.host_name().as_deref(), &url.target).is_some()
            || Dialects::likely_kind(&url.target).is_some();
        // URLs with equal counts keep the order in which they first appeared.
        let place = counts.len();
        let has_room = place < MAX_URLS || counts.contains_key(&url);
        if is_picture && has_room && line.method == "GET" && matches!(line.status, 200 | 206 | 304)
        {
            counts.entry(url).or_insert((Reverse(0), place)).0.0 += 1;
        }
    }
    if unread > 0 {
        eprintln!("Skipped {unread} of the log's lines, which are not requests.");
    }
    let mut urls = Vec::from_iter(counts);
    urls.sort_unstable_by_key(|(_, rank)| *rank);
    Ok(urls.into_iter().map(|(url, _)| url).collect())
}
