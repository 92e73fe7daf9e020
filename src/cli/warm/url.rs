//! A URL from a list, in the form that a browser would send it. Any other spelling would fill a
//! cache entry that no visitor asks for.

use std::fmt;
use std::str::FromStr;

use anyhow::anyhow;
use http::uri::{Authority, PathAndQuery};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

/// The URL standard's percent-encode sets, for a path and for an HTTP query.
const ANYWHERE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>');
const IN_PATH: &AsciiSet = &ANYWHERE.add(b'`').add(b'{').add(b'}').add(b'^');
const IN_QUERY: &AsciiSet = &ANYWHERE.add(b'\'');

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct WarmUrl {
    /// The scheme and the host are both absent from an entry that is only a path.
    pub secure: Option<bool>,
    pub host: Option<Authority>,
    /// The path and query, percent-encoded.
    pub target: String,
}

impl WarmUrl {
    /// The same URL on the host that a log gives beside it, unless it has its own.
    pub fn or_on(self, logged: Option<&str>) -> Self {
        Self { host: self.host.or_else(|| host(logged?)), ..self }
    }

    /// The host as a node has it: without the scheme's own port.
    pub fn host_name(&self) -> Option<String> {
        let (host, port) =
            (self.host.as_ref()?.as_str(), if self.secure == Some(true) { ":443" } else { ":80" });
        Some(host.strip_suffix(port).unwrap_or(host).to_owned())
    }
}

impl FromStr for WarmUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let text = text.split('#').next().unwrap_or_default();
        let (secure, rest) = match text.split_once(':') {
            Some((scheme, rest))
                if scheme.eq_ignore_ascii_case("https") && rest.starts_with("//") =>
            {
                (Some(true), rest)
            }
            Some((scheme, rest))
                if scheme.eq_ignore_ascii_case("http") && rest.starts_with("//") =>
            {
                (Some(false), rest)
            }
            _ if text.starts_with('/') => (None, text),
            _ => return Err("it must start with http://, https:// or /"),
        };
        let (host, rest) = match rest.strip_prefix("//").filter(|_| secure.is_some()) {
            Some(rest) => {
                let (host, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
                (
                    Some(self::host(host).ok_or("its host is not a name in ASCII, with no user")?),
                    rest,
                )
            }
            None => (None, rest),
        };
        let (path, query) = rest.split_at(rest.find('?').unwrap_or(rest.len()));
        let path = if path.is_empty() { "/" } else { path };
        let target = format!(
            "{}{}",
            utf8_percent_encode(path, IN_PATH),
            utf8_percent_encode(query, IN_QUERY)
        );
        PathAndQuery::try_from(&target)
            .map_err(|_| "it is too long, or has a character that a URL cannot")?;
        Ok(Self { secure, host, target })
    }
}

/// Parses a URL, with an error that quotes the start of it.
pub fn parse(text: &str) -> anyhow::Result<WarmUrl> {
    let shown = || text.chars().take(100).collect::<String>();
    text.parse().map_err(|problem| anyhow!("`{}` is not a URL: {problem}", shown().escape_debug()))
}

/// Parses a host and an optional port into lower case. One with a user name is refused.
pub fn host(text: &str) -> Option<Authority> {
    text.to_ascii_lowercase()
        .parse()
        .ok()
        .filter(|host: &Authority| !text.contains('@') && !host.host().is_empty())
}

impl fmt::Display for WarmUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = self.secure.map_or("", |secure| if secure { "https://" } else { "http://" });
        write!(f, "{scheme}{}{}", self.host.as_ref().map_or("", Authority::as_str), self.target)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_encoded_as_a_browser_would() {
        for (typed, sent) in [
            ("HTTPS://A.test:8443", "https://a.test:8443/"),
            ("http://a.test?x#part", "http://a.test/?x"),
            ("/it's été%20{1}.jpg?q='{é}", "/it's%20%C3%A9t%C3%A9%20%7B1%7D.jpg?q=%27{%C3%A9}"),
            ("/to/http://b.test", "/to/http://b.test"),
        ] {
            assert_eq!(typed.parse::<WarmUrl>().unwrap().to_string(), sent);
        }
        for typed in [
            "a.test/x",
            "ftp://a.test/",
            "https://user@a.test/",
            "https:///x",
            "https://é.test/",
            "",
        ] {
            assert!(typed.parse::<WarmUrl>().is_err(), "{typed}");
        }
    }
}
