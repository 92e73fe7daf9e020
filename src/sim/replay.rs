//! Turns an access log into a workload, and says what it had to estimate and skip.
//!
//! Memory is bounded: when there are too many requests, only those for a share of the objects are
//! kept, and the caches shrink by the same share.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::bail;
use fastrand::Rng;
use xxhash_rust::xxh3::xxh3_64;

use super::log::{AccessLog, LoggedRequest};
use super::topology::Topology;
use super::workload::{CatalogueItem, Workload};
use crate::model::{Bounds, Format, Size, Version};

const MOST_REQUESTS: usize = 500_000;
const MOST_KNOWN_SIZES: usize = 32;
/// A silence counts as this long at most, and a whole log as this long.
const LONGEST_GAP: Duration = Duration::from_secs(3600);
const LONGEST_LOG: Duration = Duration::from_secs(500 * 3600);
/// A combined log does not say what may be cached, so these are all that are taken to be, besides
/// pictures.
const STATIC: [&str; 14] = [
    "css", "js", "mjs", "svg", "ico", "woff", "woff2", "ttf", "otf", "pdf", "mp4", "webm", "mp3",
    "wasm",
];
/// What an original is taken to be, where a log shows only smaller versions of it.
const UNSEEN_BYTES: u64 = 2_000_000;

/// The usable requests of a log, and a count of what was left out.
#[derive(Default)]
pub struct Replay {
    requests: Vec<ReplayedRequest>,
    objects: HashMap<u64, Seen>,
    /// Only objects whose hash starts with this many zero bits are kept.
    halvings: u32,
    lines: u64,
    /// By reason, the count and the first line.
    skipped: BTreeMap<&'static str, (u64, u64)>,
    /// The latest time in the log, and the time that has passed up to it.
    clock: Option<(Duration, Duration)>,
    guessed_formats: u64,
}

struct ReplayedRequest {
    at: Duration,
    object: u64,
    bounds: Bounds,
    format: Option<Format>,
    quality: Option<u8>,
    /// Where the log gives the size of this very version.
    bytes: Option<u64>,
}

/// What the log's lines have revealed of one object's original.
#[derive(Default)]
struct Seen {
    format: Option<Format>,
    bytes: Option<u64>,
    size: Option<Size>,
}

impl Replay {
    /// Reads a whole log. It fails if no line of it is of any use.
    pub fn read(mut log: AccessLog) -> anyhow::Result<Self> {
        let mut replay = Self::default();
        while let Some(line) = log.next_line()? {
            replay.lines += 1;
            if let Err(reason) = line.and_then(|line| replay.add(&line)) {
                replay.skipped.entry(reason).or_insert((0, replay.lines)).0 += 1;
            }
        }
        if replay.requests.is_empty() {
            let reasons: String = replay.skips().map(|skip| format!("\n  {skip}")).collect();
            bail!("none of its {} lines is a request that could be cached{reasons}", replay.lines);
        }
        Ok(replay)
    }

    /// Returns the requests, spread over the nodes that have visitors, and notes for the reader.
    pub(super) fn workload(self, topology: &Topology, random: &mut Rng) -> (Workload, Vec<String>) {
        let (mut workload, mut items, entrances) =
            (Workload::new(), HashMap::new(), topology.entrances());
        let length = self.clock.map_or(Duration::ZERO, |(_, passed)| passed);
        let pace = LONGEST_LOG.div_duration_f64(length).min(1.0);
        for request in &self.requests {
            let at = *items.entry(request.object).or_insert_with(|| {
                workload.items.push(self.objects[&request.object].item());
                workload.items.len() - 1
            });
            let item = &mut workload.items[at];
            let version = item.fitted(request.bounds, request.format, request.quality);
            let is_new = item.known.len() < MOST_KNOWN_SIZES
                && item.known.iter().all(|(known, _)| *known != version);
            item.known.extend(
                request
                    .bytes
                    .filter(|_| is_new && version != Version::Original)
                    .map(|bytes| (version, bytes)),
            );
            workload.request(request.at.mul_f64(pace), at, version, entrances.draw(random));
        }
        workload.weigh();
        workload.sample = 0.5_f64.powi(self.halvings as i32);
        (workload, self.notes())
    }

    /// Tells the reader what was skipped, sampled and estimated.
    fn notes(&self) -> Vec<String> {
        let skipped: u64 = self.skipped.values().map(|(count, _)| count).sum();
        let mut notes = vec![format!("Read {} lines and skipped {skipped}.", self.lines)];
        notes.extend(self.skips().map(|skip| format!("  {skip}")));
        let pictures = || self.objects.values().filter(|seen| seen.format.is_some());
        let estimates = [
            (self.guessed_formats as usize, "requests' formats, from their user agents"),
            (
                pictures().filter(|seen| seen.size.is_none()).count(),
                "originals' dimensions, from their bytes",
            ),
            (
                pictures().filter(|seen| seen.bytes.is_none()).count(),
                "originals' bytes, as 2 MB: only versions appear",
            ),
            (
                self.requests.iter().filter(|request| request.bytes.is_none()).count(),
                "answers' bytes, from their pixels",
            ),
        ];
        notes.push("Estimated all transcode times, and took everything to stay fresh.".into());
        notes.extend(
            estimates
                .iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, what)| format!("Estimated {count} {what}.")),
        );
        if self.halvings > 0 {
            notes.push(format!(
                "Ran 1 object in {}, with caches and totals scaled to match.",
                1_u64 << self.halvings
            ));
        }
        notes
    }

    fn skips(&self) -> impl Iterator<Item = String> {
        self.skipped
            .iter()
            .map(|(reason, (count, first))| format!("{count}: {reason} (first at line {first})"))
    }

    /// Takes in one line, or gives the reason for skipping it.
    fn add(&mut self, line: &LoggedRequest) -> Result<(), &'static str> {
        let moment = line.moment().ok_or("no time that can be read")?;
        match line {
            _ if !line.method.eq_ignore_ascii_case("GET") => return Err("not a GET"),
            LoggedRequest { status: 206 | 304, .. } => {
                return Err("a 206 or 304, which does not give the size");
            }
            _ if line.status != 200 => return Err("not answered with 200"),
            LoggedRequest { bytes: 0 | 0x100_0000_0000.., .. } => {
                return Err("no body, or one over a terabyte");
            }
            _ if matches!(line.result.as_deref(), Some("pass" | "error")) => {
                return Err("not cacheable");
            }
            _ => {}
        }
        let (key, told, mut request) =
            if line.result.is_some() { own(line) } else { self.foreign(line)? };
        // Lines are written as requests end, so they are a little out of order.
        let (latest, passed) = self.clock.unwrap_or((moment, Duration::ZERO));
        let is_reset = moment + LONGEST_GAP < latest;
        request.at = passed + moment.saturating_sub(latest).min(LONGEST_GAP);
        self.clock = Some((if is_reset { moment } else { latest.max(moment) }, request.at));
        request.object =
            xxh3_64(format!("{} {key}", line.host.as_deref().unwrap_or_default()).as_bytes());
        if request.object.leading_zeros() < self.halvings {
            return Ok(());
        }
        let seen = self.objects.entry(request.object).or_default();
        *seen = Seen {
            format: seen.format.or(told.format),
            bytes: seen.bytes.max(told.bytes),
            size: seen.size.or(told.size),
        };
        if self.requests.len() == MOST_REQUESTS {
            // A log of a few hot objects cannot be thinned this way.
            let is_kept = |object: &u64| object.leading_zeros() > self.halvings;
            if self.objects.len() < 1000 || !self.objects.keys().any(is_kept) {
                return Err("past the first 500,000 requests, for too few objects to sample");
            }
            self.requests.push(request);
            self.requests.retain(|request| is_kept(&request.object));
            self.objects.retain(|object, _| is_kept(object));
            self.halvings += 1;
        } else if self.requests.len() < MOST_REQUESTS {
            self.requests.push(request);
        }
        Ok(())
    }

    /// A line from another server: what the request would want of Rendition, by its URL and its
    /// user agent.
    fn foreign(
        &mut self,
        line: &LoggedRequest,
    ) -> Result<(String, Seen, ReplayedRequest), &'static str> {
        let url = line.url.as_deref().unwrap_or_default();
        let (path, query) = url.split_once('?').unwrap_or((url, ""));
        let extension = path.rsplit_once('.').map_or("", |(_, extension)| extension);
        let Some(format) = Format::named(extension).filter(|&format| format != Format::Svg) else {
            let is_static = STATIC.iter().any(|known| known.eq_ignore_ascii_case(extension));
            return is_static
                .then(|| plain(url, line.bytes))
                .ok_or("not a picture or a static file, by its name");
        };
        let (mut request, mut key, mut density) =
            (ReplayedRequest::of(None), format!("{path}?"), 1.0);
        for pair in query.split('&') {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            match name {
                "w" | "width" => request.bounds.width = value.parse().ok(),
                "h" | "height" => request.bounds.height = value.parse().ok(),
                "q" | "quality" => {
                    request.quality =
                        value.parse().ok().filter(|quality| (1..=100).contains(quality))
                }
                "fm" | "format" => request.format = Format::named(value),
                "dpr" => density = value.parse().unwrap_or(1.0_f32),
                "fit" | "" => {}
                _ => key.extend([pair, "&"]),
            }
        }
        for side in [&mut request.bounds.width, &mut request.bounds.height] {
            *side = side.map(|side| (side as f32 * density) as u32).filter(|&side| side > 0);
        }
        let is_whole = request.bounds == Bounds::default()
            && request.format.is_none()
            && request.quality.is_none();
        if request.format.is_some() {
            request.bytes = Some(line.bytes);
        } else {
            self.guessed_formats += 1;
            request.format = best_format(line.user_agent.as_deref().unwrap_or_default(), format);
            request.bytes = request.format.is_none().then_some(line.bytes);
        }
        Ok((
            key,
            Seen { format: Some(format), bytes: is_whole.then_some(line.bytes), size: None },
            request,
        ))
    }
}

impl ReplayedRequest {
    fn of(bytes: Option<u64>) -> Self {
        Self {
            at: Duration::ZERO,
            object: 0,
            bounds: Bounds::default(),
            format: None,
            quality: None,
            bytes,
        }
    }
}

impl Seen {
    /// Where the log gives no dimensions, the picture is taken to be 3:2 and of usual density.
    fn item(&self) -> CatalogueItem {
        let bytes = self.bytes.unwrap_or(UNSEEN_BYTES);
        let Some(format) = self.format else {
            return CatalogueItem { original: None, bytes, size_ratio: 1.0, known: Vec::new() };
        };
        let bytes_per_pixel =
            if matches!(format, Format::Jpeg | Format::Webp | Format::Avif) { 0.2 } else { 1.0 };
        let width = (bytes as f64 / bytes_per_pixel * 1.5).sqrt().clamp(2.0, 16_000.0) as u32;
        CatalogueItem::photo(bytes, self.size.unwrap_or(Size::new(width, width * 2 / 3)), format)
    }
}

/// A request for something that is not a picture, and so has only its original.
fn plain(url: &str, bytes: u64) -> (String, Seen, ReplayedRequest) {
    (url.into(), Seen { bytes: Some(bytes), ..Seen::default() }, ReplayedRequest::of(Some(bytes)))
}

/// A line of our own, which says what was sent and what it was made from.
fn own(line: &LoggedRequest) -> (String, Seen, ReplayedRequest) {
    let named = |name: &Option<String>| name.as_deref().and_then(Format::named);
    let (Some(object), Some(format)) = (&line.object, named(&line.original_format)) else {
        return plain(line.url.as_deref().unwrap_or_default(), line.bytes);
    };
    let side = |side: Option<u32>| side.filter(|side| (1..=1 << 20).contains(side));
    let size = side(line.original_width)
        .zip(side(line.original_height))
        .map(|(width, height)| Size::new(width, height));
    let request = ReplayedRequest {
        bounds: Bounds {
            width: side(line.width),
            height: side(line.height).filter(|_| line.width.is_none()),
            ..Bounds::default()
        },
        format: named(&line.format),
        quality: line.quality.filter(|quality| (1..=100).contains(quality)),
        ..ReplayedRequest::of(Some(line.bytes))
    };
    (
        object.clone(),
        Seen {
            format: Some(format),
            bytes: line.original_bytes.map(|bytes| bytes.min(1 << 40)),
            size,
        },
        request,
    )
}

/// AVIF came to Chrome in 85, Firefox in 93 and Safari in 16, and all had WebP before. `None` is
/// the original's.
fn best_format(agent: &str, original: Format) -> Option<Format> {
    let release = |product: &str| {
        agent
            .split_once(product)?
            .1
            .split(|c: char| !c.is_ascii_digit())
            .next()?
            .parse::<u32>()
            .ok()
    };
    let browsers = [("Chrome/", 85), ("Firefox/", 93), ("Version/", 16), ("iPhone OS ", 16)];
    let has_avif =
        browsers.iter().find_map(|&(product, since)| Some(release(product)? >= since))?;
    let format = if has_avif && original != Format::Gif { Format::Avif } else { Format::Webp };
    (format != original).then_some(format)
}
