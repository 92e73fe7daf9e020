//! Splits a thumbor path into its parts. Each is optional, and they come in a fixed order.

use crate::model::operation::{Border, Padding, Region, Trim};
use crate::model::{Length, Needs, Position};
use crate::url::refusal::Refusal;
use crate::url::values::decimal;

/// No length in a URL may be longer.
pub const MOST_PIXELS: f64 = 1e8;
const MOST_FILTERS: usize = 64;

#[derive(Default)]
pub struct Path<'a> {
    /// The parts that ask for something other than the picture.
    pub lacking: Vec<&'a str>,
    pub trim: Option<Trim>,
    pub region: Option<Region>,
    pub fit_in: Option<FitIn>,
    pub stretches: bool,
    pub size: [Length; 2],
    pub flips: [bool; 2],
    /// It takes effect only with the `fill` filter.
    pub padding: Option<Padding>,
    pub alignment: [Option<Position>; 2],
    pub is_smart: bool,
    /// Each name, and what is between its brackets.
    pub filters: Vec<(&'a str, &'a str)>,
    pub source: &'a str,
}

#[derive(Clone, Copy)]
pub struct FitIn {
    pub is_adaptive: bool,
    pub is_full: bool,
}

impl<'a> Path<'a> {
    pub fn read(mut rest: &'a str, is_imagor: bool) -> Result<Self, Refusal> {
        let (mut path, rest) = (Self::default(), &mut rest);
        let word =
            |word: &'static str| move |segment: &'a str| (segment == word).then_some(segment);
        path.lacking
            .extend(["debug", "meta"].into_iter().filter_map(|name| take(rest, word(name))));
        path.trim = take(rest, |segment| trim(segment, is_imagor));
        path.region = take(rest, region).flatten();
        path.fit_in = take(rest, fit_in);
        // To thumbor these two of imagor's would be folders, unless what follows shows otherwise.
        let is_sized = rest.split('/').nth(1).and_then(size).is_some();
        path.stretches = (is_imagor || is_sized) && take(rest, word("stretch")).is_some();
        if let Some(sides) = take(rest, size) {
            let problem =
                || Refusal::parameter("size", format!("no side may be over {}", Needs::MAX_SIDE));
            path.flips = sides.map(|(is_flipped, _)| is_flipped);
            path.size = [sides[0].1.ok_or_else(problem)?, sides[1].1.ok_or_else(problem)?];
        }
        let is_padding = is_imagor || rest.contains("/filters:");
        path.padding =
            take(rest, |segment| padding(segment).filter(|_| is_padding || segment.contains(':')));
        path.alignment = [["left", "center", "right"], ["top", "middle", "bottom"]].map(|words| {
            let place = take(rest, |segment| words.iter().position(|&word| word == segment))?;
            Some([Position::START, Position::CENTRE, Position::END][place])
        });
        path.is_smart = take(rest, word("smart")).is_some();
        if let Some(filters) = rest.strip_prefix("filters:") {
            (path.filters, *rest) = split_filters(filters).ok_or_else(|| {
                Refusal::parameter("filters", "there must be 1 to 64, as in blur(2):quality(70)")
            })?;
        }
        path.source = rest;
        Ok(path)
    }
}

/// Takes the next segment off if `read` knows it. The last one is always the source.
fn take<'a, T>(rest: &mut &'a str, read: impl FnOnce(&'a str) -> Option<T>) -> Option<T> {
    let (segment, after) = rest.split_once('/').filter(|(_, after)| !after.is_empty())?;
    read(segment).inspect(|_| *rest = after)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `trim:bottom-right:20`, in which the corner and the tolerance may each be left out.
fn trim(segment: &str, is_imagor: bool) -> Option<Trim> {
    let rest = segment.strip_prefix("trim")?;
    let (border, rest) = match rest.strip_prefix(":bottom-right") {
        Some(rest) => (Border::BottomRight, rest),
        None => (Border::TopLeft, rest.strip_prefix(":top-left").unwrap_or(rest)),
    };
    let tolerance = match rest.trim_start_matches(':') {
        "" => 0,
        digits if rest.starts_with(':') && is_digits(digits) => digits.parse().unwrap_or(u16::MAX),
        _ => return None,
    };
    Some(Trim { border, tolerance, is_euclidean: !is_imagor, is_even: [false; 2] })
}

/// The left, top, right and bottom of `10x20:300x400`. imagor takes fractions of the sides too.
pub fn edges(text: &str) -> Option<[f64; 4]> {
    let ((left, top), (right, bottom)) =
        text.split_once(':').and_then(|(a, b)| a.split_once('x').zip(b.split_once('x')))?;
    let edge = |text: &str| {
        let is_plain = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        decimal(text, 0.0..=f64::MAX).filter(|_| is_plain).map(|edge| edge.min(MOST_PIXELS))
    };
    Some([edge(left)?, edge(top)?, edge(right)?, edge(bottom)?])
}

/// Whether edges are fractions of the sides. `0x0:1x1` is one pixel, as it is to thumbor.
pub fn are_fractions(edges: &[f64]) -> bool {
    edges.iter().all(|&edge| edge <= 1.0) && edges.iter().any(|edge| edge.fract() > 0.0)
}

/// A rectangle with nothing in it is no crop.
fn region(segment: &str) -> Option<Option<Region>> {
    let edges @ [left, top, right, bottom] = edges(segment)?;
    let length =
        |it: f64| if are_fractions(&edges) { Length::share(it) } else { Length::Pixels(it as i32) };
    let (start, size) = ([left, top].map(length), [right - left, bottom - top].map(length));
    Some((left < right && top < bottom).then_some(Region::Rectangle {
        start,
        size,
        is_loose: true,
    }))
}

fn fit_in(segment: &str) -> Option<FitIn> {
    let (is_adaptive, is_full) = match segment.strip_suffix("fit-in")? {
        "" => (false, false),
        "adaptive-" => (true, false),
        "full-" => (false, true),
        "adaptive-full-" => (true, true),
        _ => return None,
    };
    Some(FitIn { is_adaptive, is_full })
}

/// For each side of `-300x200`, whether it is flipped, and its length unless that is too great.
fn size(segment: &str) -> Option<[(bool, Option<Length>); 2]> {
    let side = |text: &str| {
        let length = match text.strip_prefix('-').unwrap_or(text) {
            "" => Some(Length::ZERO),
            "orig" => Some(Length::share(1.0)),
            digits if is_digits(digits) => {
                digits.parse::<u16>().ok().map(|it| Length::Pixels(it.into()))
            }
            _ => return None,
        };
        Some((text.starts_with('-'), length))
    };
    let (width, height) = segment.split_once('x')?;
    Some([side(width)?, side(height)?])
}

/// `LEFTxTOP`, and then `:RIGHTxBOTTOM` if those differ.
fn padding(segment: &str) -> Option<Padding> {
    let pair = |text: &str| {
        let (across, down) = text.split_once('x').filter(|(a, b)| is_digits(a) && is_digits(b))?;
        Some([across.parse::<u16>().ok()?, down.parse().ok()?].map(u32::from))
    };
    let (first, second) = segment.split_once(':').unwrap_or((segment, segment));
    let ([left, top], [right, bottom]) = (pair(first)?, pair(second)?);
    Some(Padding([top, right, bottom, left]))
}

/// The filters, and what follows them. Arguments may hold slashes, colons and brackets.
fn split_filters(mut rest: &str) -> Option<(Vec<(&str, &str)>, &str)> {
    let mut filters = Vec::new();
    while filters.len() < MOST_FILTERS {
        let (name, inside) = rest.split_once('(').filter(|(name, _)| !name.contains('/'))?;
        let mut depth = 1;
        let end = inside.bytes().position(|byte| {
            depth += i32::from(byte == b'(') - i32::from(byte == b')');
            depth == 0
        })?;
        filters.push((name, &inside[..end]));
        match inside[end + 1..].split_at_checked(1)? {
            (":", more) => rest = more,
            ("/", source) => return Some((filters, source)),
            _ => return None,
        }
    }
    None
}
