//! A source, parsed into the one spelling that is checked, cached and fetched.
//!
//! Whatever two programs might read differently is refused: a user name, a backslash, a number in
//! place of an address, and any `..` that a server could find in the path.

use std::borrow::Cow;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use http::uri::PathAndQuery;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

use crate::url::patterns::normalised_path;
use crate::url::refusal::Refusal;

/// Objects from elsewhere are cached, sent between nodes and purged under this path. It is stored
/// and sent, so it never changes.
const SOURCE_PATH: &str = "/.rendition/source/";

/// What a browser encodes in a path and in a query, so that a source has the key of its own URL.
const ANYWHERE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>');
const IN_PATH: &AsciiSet = &ANYWHERE.add(b'`').add(b'{').add(b'}').add(b'^');
const IN_QUERY: &AsciiSet = &ANYWHERE.add(b'\'');

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// A path and query.
    OnSite(String),
    Elsewhere(SourceUrl),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceUrl {
    pub scheme: SourceScheme,
    /// A name in lower case, a bucket, or an address in its shortest form.
    pub host: String,
    /// Absent if it is the scheme's own.
    pub port: Option<u16>,
    /// The path and query.
    pub target: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceScheme {
    Http,
    Https,
    S3,
}

/// Whether an object's path is that of a source elsewhere.
pub fn is_source_path(target: &str) -> bool {
    target.starts_with(SOURCE_PATH)
}

impl Source {
    /// Reads a URL, or a path with or without its first slash.
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        let path = match split_scheme(text) {
            Some((scheme, path)) if scheme.eq_ignore_ascii_case("local") => path,
            Some(_) => return SourceUrl::parse(text).map(Self::Elsewhere),
            None if text.starts_with("//") => {
                return Err(Refusal::Source("a source with a host needs a scheme"));
            }
            None => text,
        };
        let target = encode_target(path.trim_start_matches('/'))?;
        if normalised_path(&target).starts_with("/.rendition/") {
            return Err(Refusal::Source("the source is one of a node's own paths"));
        }
        Ok(Self::OnSite(target))
    }

    /// Whether the text says where it is, and so takes no base URL.
    pub fn is_absolute(text: &str) -> bool {
        split_scheme(text).is_some()
    }

    /// Where a `Location` leads from here (RFC 3986 section 5.2). It never leads to a bucket.
    pub fn follow(&self, location: &str) -> Result<Self, Refusal> {
        let (scheme, base) = match self {
            Self::OnSite(target) => (SourceScheme::Https, target),
            Self::Elsewhere(url) => (url.scheme, &url.target),
        };
        if location.starts_with("//") {
            return self.follow(&format!("{}:{location}", scheme.name()));
        }
        if Self::is_absolute(location) {
            let url =
                Some(SourceUrl::parse(location)?).filter(|url| url.scheme != SourceScheme::S3);
            return url.map(Self::Elsewhere).ok_or(Refusal::Source("a redirect must be to HTTP"));
        }
        let target = resolve(base, location);
        match self {
            Self::OnSite(_) => Self::parse(&target),
            Self::Elsewhere(url) => {
                let target = encode_target(&target[1..])?;
                Ok(Self::Elsewhere(SourceUrl { target, ..url.clone() }))
            }
        }
    }
}

impl SourceUrl {
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        let (scheme, rest) = split_scheme(text)
            .and_then(|(scheme, rest)| Some((SourceScheme::named(scheme)?, rest)))
            .ok_or(Refusal::Source("a source must be http://, https://, s3:// or a path"))?;
        // A proxy in front may have merged the two slashes.
        let rest = rest.strip_prefix("//").unwrap_or(&rest[1..]);
        let (authority, target) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (host, port) = split_authority(authority, scheme)
            .ok_or(Refusal::Source("the source's host is not a plain name or address"))?;
        let target = encode_target(target.strip_prefix('/').unwrap_or(target))?;
        if scheme == SourceScheme::S3 && target.contains('?') {
            return Err(Refusal::Lacking(vec!["a version of an S3 object".to_owned()]));
        }
        Ok(Self { scheme, host, port, target })
    }

    /// Reads what [`Self::object_path`] wrote, and no other spelling of it.
    pub fn of_object(target: &str) -> Option<Self> {
        let (scheme, rest) = target.strip_prefix(SOURCE_PATH)?.split_once('/')?;
        Self::parse(&format!("{scheme}://{rest}")).ok().filter(|url| url.object_path() == target)
    }

    /// The path and query under which it is cached.
    pub fn object_path(&self) -> String {
        format!("{SOURCE_PATH}{}/{}{}", self.scheme.name(), self.authority(), self.target)
    }

    pub fn authority(&self) -> Cow<'_, str> {
        self.port.map_or(Cow::Borrowed(&self.host), |port| format!("{}:{port}", self.host).into())
    }

    /// The host, if it is an address and not a name.
    pub fn address(&self) -> Option<IpAddr> {
        self.host.trim_matches(['[', ']']).parse().ok()
    }

    pub fn path(&self) -> &str {
        self.target.split_once('?').map_or(&self.target, |(path, _)| path)
    }
}

/// The query is left out, since it may hold a token.
impl fmt::Display for SourceUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}{}", self.scheme.name(), self.authority(), self.path())
    }
}

impl SourceScheme {
    fn named(name: &str) -> Option<Self> {
        [Self::Http, Self::Https, Self::S3]
            .into_iter()
            .find(|scheme| scheme.name().eq_ignore_ascii_case(name))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Http => "http",
            Self::Https => "https",
            Self::S3 => "s3",
        }
    }
}

/// Splits `scheme:/rest`, and leaves the slash with the rest. A file's name may have a colon too.
fn split_scheme(text: &str) -> Option<(&str, &str)> {
    let is_scheme = |name: &str| {
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))
    };
    text.split_once(':').filter(|(scheme, rest)| is_scheme(scheme) && rest.starts_with('/'))
}

fn split_authority(authority: &str, scheme: SourceScheme) -> Option<(String, Option<u16>)> {
    let (host, port) = match authority.rsplit_once(':').filter(|_| !authority.ends_with(']')) {
        Some((host, port)) if !port.starts_with('+') => (host, Some(port.parse::<u16>().ok()?)),
        _ => (authority, None),
    };
    let port = match (scheme, port) {
        (_, Some(0)) | (SourceScheme::S3, Some(_)) => return None,
        (SourceScheme::Http, Some(80)) | (SourceScheme::Https, Some(443)) => None,
        _ => port,
    };
    if let Some(address) = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        return Some((format!("[{}]", address.parse::<Ipv6Addr>().ok()?), port));
    }
    let name = host.strip_suffix('.').unwrap_or(host).to_ascii_lowercase();
    let is_label = |label: &str| {
        !label.is_empty()
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    // Resolvers take `2130706433`, `127.1` and `0x7f.1` for addresses.
    let last = name.rsplit('.').next()?;
    let is_numeric = last.starts_with("0x") || last.bytes().all(|byte| byte.is_ascii_digit());
    let is_plain = !is_numeric || scheme == SourceScheme::S3 || name.parse::<Ipv4Addr>().is_ok();
    (is_plain && name.len() <= 253 && name.split('.').all(is_label)).then_some((name, port))
}

/// Encodes a path that lacks its first slash, and its query, as a browser would send them.
fn encode_target(text: &str) -> Result<String, Refusal> {
    let text = text.split_once('#').map_or(text, |(text, _)| text);
    let (path, query) = text.split_at(text.find('?').unwrap_or(text.len()));
    let query = if query == "?" { "" } else { query };
    // Some servers decode twice, and some take `\` or `;` for the end of a segment.
    let once = percent_decode_str(path).decode_utf8_lossy();
    let twice = percent_decode_str(&once).decode_utf8_lossy();
    if path.contains('\\')
        || twice.contains(char::is_control)
        || twice.split(['/', '\\', ';', '?', '#']).any(|segment| segment.trim() == "..")
    {
        return Err(Refusal::Source("the source's path has `..`, `\\` or a control character"));
    }
    let mut target = String::with_capacity(text.len() + 1);
    target.push('/');
    target.extend(utf8_percent_encode(path, IN_PATH).chain(utf8_percent_encode(query, IN_QUERY)));
    match PathAndQuery::try_from(target.as_str()) {
        Ok(_) => Ok(target),
        Err(_) => Err(Refusal::Source("the source is not a URL")),
    }
}

/// The path and query that a reference with no host leads to from `base`.
fn resolve(base: &str, reference: &str) -> String {
    let base = base.split_once('?').map_or(base, |(path, _)| path);
    let (path, query) = reference.split_at(reference.find(['?', '#']).unwrap_or(reference.len()));
    let whole = match path {
        "" => base.to_owned(),
        _ if path.starts_with('/') => path.to_owned(),
        _ => format!("{}/{path}", base.rsplit_once('/').map_or("", |(folder, _)| folder)),
    };
    let mut segments = Vec::new();
    for segment in whole.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(segments.pop()),
            _ => segments.push(segment),
        }
    }
    format!("/{}{query}", segments.join("/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(source: Result<Source, Refusal>) -> Option<String> {
        Some(match source.ok()? {
            Source::OnSite(target) => target,
            Source::Elsewhere(url) => {
                assert_eq!(SourceUrl::of_object(&url.object_path()).as_ref(), Some(&url));
                url.object_path().replace(SOURCE_PATH, "")
            }
        })
    }

    #[test]
    fn every_spelling_of_a_source_has_one_key() {
        for (text, expected) in [
            ("a b/é.jpg?x='#part", "/a%20b/%C3%A9.jpg?x=%27"),
            ("local:///a%20b.jpg", "/a%20b.jpg"),
            ("/12:30.jpg?", "/12:30.jpg"),
            ("HTTPS://A.test.:443/a.jpg", "https/a.test/a.jpg"),
            ("http:/a.test:8080?x", "http/a.test:8080/?x"),
            ("http://[0:0::1]:80//a", "http/[::1]//a"),
            ("s3://2024/a.jpg", "s3/2024/a.jpg"),
        ] {
            assert_eq!(key(Source::parse(text)).as_deref(), Some(expected), "{text}");
        }
    }

    #[test]
    fn what_programs_read_differently_is_refused() {
        let texts = r"//a.test/x file:///x http://a.test@b.test/ http://a.test\@b.test/ http:///x
            http://a.test%2f.b.test/ http://2130706433/ http://127.1/ http://0x7f.0.0.1/
            http://010.0.0.1/ http://[fe80::1%25eth0]/ http://a.test:0/ http://a.test:+80/
            http://a..test/ s3://a:1/x s3://a/x?versionId=1 /a/../b /a/%2e%2E/b /a/..%2fb /a/..;/b
            /a/%252e%252e/b /a\b /a%00 /a%0d%0a /.rendition/source/http/a.test/ /./%2erendition/x";
        for text in texts.split_whitespace() {
            assert_eq!(key(Source::parse(text)), None, "{text}");
        }
        assert_eq!(SourceUrl::of_object("/.rendition/source/http/A.test/x"), None);
    }

    #[test]
    fn a_redirect_is_resolved_against_its_source() {
        let (site, other) = (Source::parse("/a/b/c?q"), Source::parse("http://a.test/a/b/c?q"));
        let (site, other) = (site.unwrap(), other.unwrap());
        for (location, path) in [("d", "/a/b/d"), ("../d?e", "/a/d?e"), ("?r", "/a/b/c?r")] {
            assert_eq!(key(site.follow(location)).as_deref(), Some(path));
            assert_eq!(key(other.follow(location)), Some(format!("http/a.test{path}")));
        }
        assert_eq!(key(other.follow("//b.test/x")).as_deref(), Some("http/b.test/x"));
        for location in ["s3://a/x", "local:///x", "/%2e%2e/x"] {
            assert_eq!(key(other.follow(location)), None, "{location}");
        }
    }
}
