//! Which requests a response with `Vary` may answer (RFC 9111 section 4.1).

use http::{HeaderMap, HeaderName, header};

use super::fields;

/// The request fields that a response varies on, each with the value that it was made for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Selector(Box<[SelectedField]>);

type SelectedField = (HeaderName, Option<Box<[u8]>>);

/// Its value starts with a line break, which no request's field can hold.
const CONTENT: HeaderName = HeaderName::from_static("rendition-content");
/// This has such a value too.
const DRAWN: HeaderName = HeaderName::from_static("rendition-drawn");

impl Selector {
    /// The fields that a response names in `Vary`.
    pub fn names(response: &HeaderMap) -> Vec<HeaderName> {
        fields::list(response, header::VARY)
            .filter_map(|name| HeaderName::from_bytes(name).ok())
            .collect()
    }

    /// These fields, with a request's values. `host` stands for `Host`, which HTTP/2 does not send.
    pub fn of(mut names: Vec<HeaderName>, host: &str, request: &HeaderMap) -> Self {
        names.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        names.dedup();
        let value = |name: &HeaderName| {
            if name == header::HOST {
                Some(host.as_bytes().into())
            } else {
                normalised(request, name)
            }
        };
        names.into_iter().map(|name| (name.clone(), value(&name))).collect()
    }

    /// Selects a body by its digest, and so answers no request by itself.
    pub fn by_content(digest: u64) -> Self {
        Self::from_iter([(CONTENT, Some(format!("\n{digest:016x}").as_bytes().into()))])
    }

    pub fn is_by_content(&self) -> bool {
        self.0.first().is_some_and(|(name, value)| {
            name == CONTENT && value.as_ref().is_some_and(|it| it.starts_with(b"\n"))
        })
    }

    /// Sets an SVG that is to be drawn apart from the one that passes as it came, which may be
    /// compressed. The result [`Self::matches`] no request.
    pub fn for_drawing(self) -> Self {
        self.0.into_iter().chain([(DRAWN, Some(b"\n"[..].into()))]).collect()
    }

    /// Whether it was made [`Self::for_drawing`] from one that matches the request.
    pub fn matches_for_drawing(&self, host: &str, request: &HeaderMap) -> bool {
        self.0.split_last().is_some_and(|((name, value), others)| {
            name == DRAWN
                && value.as_deref() == Some(b"\n")
                && Self(others.into()).matches(host, request)
        })
    }

    /// The same fields, with another request's values.
    pub fn like(&self, host: &str, request: &HeaderMap) -> Self {
        Self::of(self.0.iter().map(|(name, _)| name.clone()).collect(), host, request)
    }

    pub fn matches(&self, host: &str, request: &HeaderMap) -> bool {
        self.0.iter().all(|(name, value)| {
            if name == header::HOST {
                value.as_deref() == Some(host.as_bytes())
            } else {
                *value == normalised(request, name)
            }
        })
    }

    /// The one host that the response is for, if it is not for all.
    pub fn host(&self) -> Option<&str> {
        str::from_utf8(self.fields().find(|(name, _)| *name == header::HOST)?.1?).ok()
    }

    /// Whether a request with the right host and none of the other fields gets the same response.
    pub fn is_blank(&self) -> bool {
        self.0.iter().all(|(name, value)| name == header::HOST || value.is_none())
    }

    pub fn fields(&self) -> impl Iterator<Item = (&HeaderName, Option<&[u8]>)> {
        self.0.iter().map(|(name, value)| (name, value.as_deref()))
    }
}

impl FromIterator<SelectedField> for Selector {
    fn from_iter<I: IntoIterator<Item = SelectedField>>(fields: I) -> Self {
        Self(fields.into_iter().collect())
    }
}

/// Joins a field's lines. Only fields known to be lists lose their spaces and letter case: in any
/// other, the origin may tell two spellings apart.
fn normalised(request: &HeaderMap, name: &HeaderName) -> Option<Box<[u8]>> {
    request.get(name)?;
    let joined = if [header::ACCEPT_ENCODING, header::ACCEPT_LANGUAGE].contains(name) {
        fields::list(request, name).collect::<Vec<_>>().join(&b',').to_ascii_lowercase()
    } else {
        request
            .get_all(name)
            .iter()
            .map(|line| line.as_bytes())
            .collect::<Vec<_>>()
            .join(&b", "[..])
    };
    Some(joined.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::semantics::fields::parse;

    #[test]
    fn only_the_named_fields_select_and_absent_differs_from_empty() {
        let selector = Selector::of(
            Selector::names(&parse("vary: Foo, accept-language\nvary: bar")),
            "",
            &parse("foo: 1, 2\naccept-language: EN, de"),
        );
        assert!(selector.matches("", &parse("foo: 1\nfoo: 2\naccept-language: en,DE\nother: x")));
        assert!(!selector.matches("", &parse("foo: 1, 2\naccept-language: de, en")));
        assert!(!selector.matches("", &parse("foo: 1, 2\naccept-language: en, de\nbar:")));
    }
}
