//! The kinds of value that several dialects read. Each error names the option.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use percent_encoding::percent_decode_str;

use crate::model::{Format, OutputFormat};
use crate::semantics::fields;
use crate::url::refusal::Refusal;
use crate::url::values;

/// Undoes percent-encoding.
pub fn decoded(text: &str) -> Cow<'_, str> {
    percent_decode_str(text).decode_utf8_lossy()
}

/// A query's names and values, decoded as a form's are.
pub fn query_pairs(query: &str) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    query.split('&').filter(|pair| !pair.is_empty()).map(|pair| {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let spaced = value.contains('+').then(|| decoded(&value.replace('+', " ")).into_owned());
        (decoded(name), spaced.map_or_else(|| decoded(value), Cow::Owned))
    })
}

pub fn whole(name: &str, value: &str, range: RangeInclusive<u32>) -> Result<u32, Refusal> {
    values::whole(value, range).map_err(|problem| Refusal::parameter(name, problem))
}

/// The format that the extension of a URL's path suggests.
pub fn format_in_name(target: &str) -> Option<Format> {
    let path = target.split_once('?').map_or(target, |(path, _)| path);
    Format::named(path.rsplit_once('.')?.1)
}

pub fn number(name: &str, value: &str, range: RangeInclusive<f64>) -> Result<f64, Refusal> {
    let problem = || format!("it must be a number from {} to {}", range.start(), range.end());
    values::decimal(value, range.clone()).ok_or_else(|| Refusal::parameter(name, problem()))
}

/// The URL that `text` holds in percent-encoding, as in `https%3A%2F%2Fa.test%2Fa.jpg`.
pub fn encoded_url(text: &str) -> Option<String> {
    let is_url = |start: &&str| fields::starts_with(text.as_bytes(), start);
    ["http%3a", "https%3a", "s3%3a"].iter().any(is_url).then(|| decoded(text).into_owned())
}

/// The format of this name, if this build writes it.
pub fn writable(name: &str) -> Option<OutputFormat> {
    Format::named(name)?.output().filter(|format| format.is_writable())
}
