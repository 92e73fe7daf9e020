//! The kinds of value that several dialects read. Each error names the option.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use percent_encoding::percent_decode_str;

use crate::model::Format;
use crate::url::refusal::Refusal;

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
    let number = value.parse().ok().filter(|it| range.contains(it) && !value.starts_with('+'));
    number.ok_or_else(|| {
        let (least, most) = range.into_inner();
        Refusal::parameter(name, format!("it must be a whole number from {least} to {most}"))
    })
}

/// The format that the extension of a URL's path suggests.
pub fn format_in_name(target: &str) -> Option<Format> {
    let path = target.split_once('?').map_or(target, |(path, _)| path);
    Format::named(path.rsplit_once('.')?.1)
}
