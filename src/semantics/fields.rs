//! The syntax that many fields share: lists, dates and numbers.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::header::{self, AsHeaderName};
use http::{HeaderMap, HeaderName, HeaderValue};

pub const CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");
pub const CDN_CACHE_CONTROL: HeaderName = HeaderName::from_static("cdn-cache-control");
pub const CDN_LOOP: HeaderName = HeaderName::from_static("cdn-loop");
pub const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
pub const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
pub const SURROGATE_CONTROL: HeaderName = HeaderName::from_static("surrogate-control");

/// Milliseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub i64);

impl Moment {
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).max(0) as u64)
    }

    pub fn to_field(self) -> HeaderValue {
        const END_OF_9999: i64 = 253_402_300_799_000;
        text(httpdate::fmt_http_date(
            UNIX_EPOCH + Duration::from_millis(self.0.clamp(0, END_OF_9999) as u64),
        ))
    }
}

impl From<SystemTime> for Moment {
    fn from(time: SystemTime) -> Self {
        Self(time.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64))
    }
}

/// A field value from text that we composed. Should it hold a control character, the value is
/// empty.
pub fn text(value: String) -> HeaderValue {
    HeaderValue::try_from(value).unwrap_or(HeaderValue::from_static(""))
}

/// The members of a comma-separated field, over all its lines, trimmed and without the empty ones.
pub fn list(headers: &HeaderMap, name: impl AsHeaderName) -> impl Iterator<Item = &[u8]> {
    headers.get_all(name).into_iter().flat_map(|line| split(line.as_bytes(), b','))
}

/// Splits at each `separator` outside a quoted string.
pub fn split(value: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let (mut quoted, mut escaped) = (false, false);
    let is_separator = move |&byte: &u8| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' => quoted = !quoted,
            _ => return byte == separator && !quoted,
        }
        false
    };
    value.split(is_separator).map(<[u8]>::trim_ascii).filter(|member| !member.is_empty())
}

pub fn has_token(headers: &HeaderMap, name: impl AsHeaderName, token: &str) -> bool {
    list(headers, name).any(|member| member.eq_ignore_ascii_case(token.as_bytes()))
}

/// The members of an `Accept`-like field, each with its weight in thousandths. A member with a
/// malformed weight is left out.
pub fn weighted(
    headers: &HeaderMap,
    name: impl AsHeaderName,
) -> impl Iterator<Item = (&[u8], u16)> {
    list(headers, name).filter_map(|member| {
        let mut parts = split(member, b';');
        let item = parts.next()?;
        let Some(weight) =
            parts.find_map(|part| part.strip_prefix(b"q=").or(part.strip_prefix(b"Q=")))
        else {
            return Some((item, 1000));
        };
        let weight: f32 = str::from_utf8(weight).ok()?.trim().parse().ok()?;
        (weight >= 0.0).then(|| (item, (weight.min(1.0) * 1000.0).ceil() as u16))
    })
}

/// Digits only. A number too large to hold reads as the largest.
pub fn number(digits: &[u8]) -> Option<u64> {
    let value = || {
        digits
            .iter()
            .fold(0u64, |sum, digit| sum.saturating_mul(10).saturating_add(u64::from(digit - b'0')))
    };
    (!digits.is_empty() && digits.iter().all(u8::is_ascii_digit)).then(value)
}

/// RFC 9111 section 1.2.2.
pub fn delta_seconds(digits: &[u8]) -> Option<u32> {
    number(digits).map(|seconds| seconds.min(1 << 31) as u32)
}

pub fn content_length(headers: &HeaderMap) -> Option<u64> {
    number(headers.get(header::CONTENT_LENGTH)?.as_bytes())
}

/// Whether `Content-Type` starts with `prefix`, in any letter case.
pub fn is_type(headers: &HeaderMap, prefix: &str) -> bool {
    headers.get(header::CONTENT_TYPE).is_some_and(|value| starts_with(value.as_bytes(), prefix))
}

/// The media type without its parameters, if it is a picture's.
pub fn picture_type(headers: &HeaderMap) -> Option<&str> {
    let stated = headers.get(header::CONTENT_TYPE)?.to_str().ok()?.split(';').next()?.trim();
    let is_token = |byte: u8| byte.is_ascii_alphanumeric() || b"/+-.".contains(&byte);
    (starts_with(stated.as_bytes(), "image/") && stated.bytes().all(is_token)).then_some(stated)
}

/// Where a response sends a GET next, if it is a redirect.
pub fn redirect(status: http::StatusCode, headers: &HeaderMap) -> Option<String> {
    let location = headers.get(header::LOCATION).map(HeaderValue::as_bytes);
    let location = location.filter(|_| matches!(status.as_u16(), 301..=303 | 307 | 308))?;
    Some(String::from_utf8_lossy(location).into_owned())
}

/// Whether `Content-Type` names a page or data for a script.
pub fn is_document(headers: &HeaderMap) -> bool {
    ["text/html", "application/xhtml+xml", "application/json"]
        .iter()
        .any(|prefix| is_type(headers, prefix))
}

/// Whether an SVG might be labelled with this `Content-Type`, rightly or for want of a better.
pub fn may_be_svg(media_type: Option<&[u8]>) -> bool {
    let labels = [
        "image/svg",
        "application/octet-stream",
        "binary/",
        "application/xml",
        "text/xml",
        "text/plain",
    ];
    media_type.is_none_or(|value| labels.iter().any(|label| starts_with(value, label)))
}

/// Whether `Content-Type` names something that is never a picture that we would transform.
pub fn names_no_picture(headers: &HeaderMap) -> bool {
    let assets = [
        "text/css",
        "text/javascript",
        "application/javascript",
        "image/svg",
        "font/",
        "audio/",
        "video/",
    ];
    is_document(headers) || assets.iter().any(|prefix| is_type(headers, prefix))
}

pub fn starts_with(value: &[u8], prefix: &str) -> bool {
    value.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
}

/// A date in any of the three forms of RFC 9110 section 5.6.7, in any letter case.
pub fn date(headers: &HeaderMap, name: impl AsHeaderName) -> Option<Moment> {
    let mut lines = headers.get_all(name).into_iter();
    let text = lines.next().filter(|_| lines.next().is_none())?.to_str().ok()?;
    let parse = |text: &str| httpdate::parse_http_date(text).ok().map(Moment::from);
    parse(text).or_else(|| parse(&title_case(text).replace("Gmt", "GMT")))
}

/// Dates a response that came without a date (RFC 9110 section 6.6.1).
pub fn add_date(response: &mut HeaderMap, now: Moment) {
    response.entry(header::DATE).or_insert_with(|| now.to_field());
}

/// Removes the fields that `Connection` names, but for `Upgrade`.
pub fn remove_listed(headers: &mut HeaderMap) {
    let is_usual = |name: &[u8]| {
        name.eq_ignore_ascii_case(b"keep-alive") || name.eq_ignore_ascii_case(b"upgrade")
    };
    let listed: Vec<HeaderName> = (list(headers, header::CONNECTION)
        .filter(|name| !is_usual(name)))
    .filter_map(|name| HeaderName::from_bytes(name).ok())
    .collect();
    for name in listed {
        headers.remove(name);
    }
}

/// Removes what belongs to one connection (RFC 9110 section 7.6.1).
pub fn remove_hop_by_hop(headers: &mut HeaderMap) {
    remove_listed(headers);
    for name in [
        "connection",
        "keep-alive",
        "proxy-authenticate",
        "proxy-authentication-info",
        "proxy-authorization",
        "proxy-connection",
        "te",
        "transfer-encoding",
        "upgrade",
    ] {
        headers.remove(name);
    }
}

/// Adds a field to an HTTP/1.1 head.
pub fn write_line(head: &mut Vec<u8>, name: &str, value: &[u8]) {
    for part in [name.as_bytes(), b": ", value, b"\r\n"] {
        head.extend_from_slice(part);
    }
}

/// Each name and value in lines that [`write_line`] wrote.
pub fn split_lines(mut lines: &[u8]) -> impl Iterator<Item = (&str, &[u8])> {
    std::iter::from_fn(move || {
        let (line, rest) = lines.split_at(memchr::memchr(b'\r', lines)?);
        let (name, value) = line.split_at(line.iter().position(|&byte| byte == b':')?);
        lines = &rest[2..];
        Some((str::from_utf8(name).ok()?, &value[2..]))
    })
}

/// The same lines as a map, whose values share their bytes.
pub fn lines_to_map(lines: bytes::Bytes) -> HeaderMap {
    let mut headers = HeaderMap::with_capacity(16);
    for (name, value) in split_lines(&lines) {
        let value = HeaderValue::from_maybe_shared(lines.slice_ref(value));
        if let (Ok(name), Ok(value)) = (HeaderName::from_bytes(name.as_bytes()), value) {
            headers.append(name, value);
        }
    }
    headers
}

/// Adds a member to a list field and leaves it on one line, since many clients read only one.
pub fn append(headers: &mut HeaderMap, name: HeaderName, member: HeaderValue) {
    let mut line = Vec::new();
    for earlier in headers.get_all(&name).iter().filter(|earlier| !earlier.is_empty()) {
        line.extend_from_slice(earlier.as_bytes());
        line.extend_from_slice(b", ");
    }
    if line.is_empty() {
        headers.insert(name, member);
        return;
    }
    line.extend_from_slice(member.as_bytes());
    headers.insert(name, HeaderValue::try_from(line).unwrap_or(member));
}

/// Adds those of `members` that a list of names lacks.
pub fn merge(headers: &mut HeaderMap, name: HeaderName, members: &HeaderValue) {
    if !headers.contains_key(&name) {
        headers.insert(name, members.clone());
        return;
    }
    let is_there = |member: &[u8]| {
        list(headers, &name).any(|there| there == b"*" || there.eq_ignore_ascii_case(member))
    };
    let lacking = split(members.as_bytes(), b',')
        .filter(|member| !is_there(member))
        .collect::<Vec<_>>()
        .join(&b", "[..]);
    if let Some(lacking) = HeaderValue::try_from(lacking).ok().filter(|lacking| !lacking.is_empty())
    {
        append(headers, name, lacking);
    }
}

fn title_case(text: &str) -> String {
    let mut in_word = false;
    let recase = |letter: char| {
        let recased =
            if in_word { letter.to_ascii_lowercase() } else { letter.to_ascii_uppercase() };
        in_word = letter.is_ascii_alphabetic();
        recased
    };
    text.chars().map(recase).collect()
}

/// Builds headers from `name: value` lines.
#[cfg(test)]
pub fn parse(lines: &str) -> HeaderMap {
    let field = |line: &str| {
        let (name, value) = line.split_once(':')?;
        Some((
            HeaderName::try_from(name.trim()).ok()?,
            HeaderValue::from_bytes(value.trim().as_bytes()).ok()?,
        ))
    };
    lines.lines().filter_map(field).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comma_in_quotes_does_not_split_a_list() {
        let headers = parse("a: x=\"1, \\\", 2\" , ,y\na: z");
        assert_eq!(list(&headers, "a").collect::<Vec<_>>(), [&b"x=\"1, \\\", 2\""[..], b"y", b"z"]);
    }

    #[test]
    fn dates_read_in_every_form_and_letter_case() {
        for text in [
            "Sun, 06 Nov 1994 08:49:37 GMT",
            "Sunday, 06-Nov-94 08:49:37 GMT",
            "Sun Nov  6 08:49:37 1994",
            "SUN, 06 NOV 1994 08:49:37 gmt",
        ] {
            assert_eq!(
                date(&parse(&format!("date: {text}")), "date"),
                Some(Moment(784_111_777_000)),
                "{text}"
            );
        }
        for text in ["0", "Sun, 06 Nov 1994 08:49:37 UTC", "Sun, 06 Nov 1994 8:49:37 GMT"] {
            assert_eq!(date(&parse(&format!("date: {text}")), "date"), None, "{text}");
        }
    }

    #[test]
    fn fields_named_in_connection_go_with_it() {
        let mut headers = parse("connection: close, X-Mine\nx-mine: 1\nkeep-alive: 5\nx-yours: 2");
        remove_hop_by_hop(&mut headers);
        assert_eq!(headers, parse("x-yours: 2"));
    }
}
