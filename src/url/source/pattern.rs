//! An entry of `sources.allow`: a scheme, a host that may start with `*`, a port and a folder.

use std::str::FromStr;

use percent_encoding::percent_decode_str;

use super::address::may_connect;
use super::location::{SourceScheme, SourceUrl};
use crate::model::units::{deserialize_from_text, schema_of};

/// Takes the place of `*` while an entry is parsed as a URL.
const STAR: &str = "_star_";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourcePattern(SourceUrl);

impl SourcePattern {
    pub fn matches(&self, url: &SourceUrl) -> bool {
        let mut segments = url.path().split('/');
        let is_within = self.0.path().trim_end_matches('/').split('/').all(|name| {
            segments.next().is_some_and(|its| percent_decode_str(its).eq(percent_decode_str(name)))
        });
        is_within && self.matches_server(url)
    }

    pub fn matches_server(&self, url: &SourceUrl) -> bool {
        let entry = &self.0;
        let is_host = match (entry.host.split_once(STAR), url.address()) {
            (None, _) => entry.host == url.host,
            // No resolver is asked about an address, so it has to be judged here.
            (Some(ends), Some(address)) => ends == ("", "") && may_connect(address, &[]),
            (Some((start, end)), None) => {
                url.host.strip_prefix(start).is_some_and(|rest| rest.ends_with(end))
            }
        };
        entry.scheme == url.scheme && entry.port == url.port && is_host
    }

    /// The name of the bucket, for an `s3://` entry.
    pub fn bucket(&self) -> Option<&str> {
        (self.0.scheme == SourceScheme::S3).then_some(&self.0.host)
    }
}

/// No error repeats the text, since that may hold a password.
impl FromStr for SourcePattern {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let text = text.trim();
        // A path covers all that is below it anyway.
        let text = text
            .strip_suffix("/**")
            .or(text.strip_suffix("/*"))
            .map_or(text, |start| if start.ends_with(":/") { text } else { start });
        if text.split('/').nth(2).is_some_and(|authority| authority.contains('@')) {
            return Err("a source cannot hold a user or password");
        }
        if text.contains(['?', '#']) {
            return Err("a source here is a folder, and cannot have a query");
        }
        let url = SourceUrl::parse(&text.replace("**", "*").replace('*', STAR)).map_err(|_| {
            "write a source like https://cdn.example.com/photos/, https://*.example.com/ or s3://bucket/"
        })?;
        let is_bounded = |(start, end): (&str, &str)| {
            let has_domain = end.starts_with('.') && !end.contains(STAR);
            !start.contains('.') && (has_domain || (start, end) == ("", ""))
        };
        if url.target.contains(STAR) {
            Err("a path covers all that is below it, and cannot have `*`")
        } else if url.scheme == SourceScheme::S3 && url.host.contains(STAR) {
            Err("a bucket's name cannot have `*`; list each bucket")
        } else if !url.host.split_once(STAR).is_none_or(is_bounded) {
            Err("`*` can only be a whole host or the end of its first label, as in *.example.com")
        } else {
            Ok(Self(url))
        }
    }
}

deserialize_from_text!(SourcePattern);
schema_of!(SourcePattern, { "type": "string", "examples": ["https://*.example.com/photos/"] });

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_matches_whole_labels_and_whole_segments() {
        for (entry, allowed, refused) in [
            (
                "https://*.a.test/",
                "https://x.a.test/p https://X.y.A.test:443",
                "https://a.test/ https://xa.test/ https://x.a.test.b.test/ http://x.a.test/ \
                 https://x.a.test:8443/ https://b.test/x.a.test/ https://b.test?x.a.test",
            ),
            ("http://img-*.a.test", "http://img-1.a.test/", "http://img.a.test/"),
            (
                "http://10.0.0.9:9000/média/*",
                "http://10.0.0.9:9000/m%c3%a9dia/a",
                "http://10.0.0.9:9000/médias/a http://10.0.0.9:9000/média%2Fa http://10.0.0.9/média/",
            ),
            (
                "http://*",
                "http://a.test/ http://11.0.0.1/",
                "http://10.0.0.1/ http://[::1]/ http://[::ffff:a00:1]/",
            ),
            ("s3://photos/public", "s3://photos/public/a", "s3://photos/a s3://photos2/public/a"),
        ] {
            let entry: SourcePattern = entry.parse().unwrap();
            let matches = |url| entry.matches(&SourceUrl::parse(url).unwrap());
            allowed.split_whitespace().for_each(|url| assert!(matches(url), "{url}"));
            refused.split_whitespace().for_each(|url| assert!(!matches(url), "{url}"));
        }
    }

    #[test]
    fn an_entry_that_would_allow_more_than_it_seems_to_is_refused() {
        let entries = "a.test https://*a.test https://a.* https://a.*.test https://*.*.test \
            https://u:p@a.test s3://* https://a.test/*/x https://a.test/?x ftp://a.test";
        for entry in entries.split_whitespace() {
            assert!(entry.parse::<SourcePattern>().is_err(), "{entry}");
        }
    }
}
