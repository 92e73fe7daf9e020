//! Which requests a response with `Vary` may answer (RFC 9111 section 4.1).

use http::{HeaderMap, HeaderName, header};

use super::fields;

/// The request fields that a response varies on, each with the value that it was made for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Selector(Box<[Selected]>);

type Selected = (HeaderName, Option<Box<[u8]>>);

impl Selector {
    /// `withheld` tells which fields cannot have shaped the response, whatever it says.
    pub fn of(response: &HeaderMap, request: &HeaderMap, withheld: impl Fn(&HeaderName) -> bool) -> Self {
        let mut names: Vec<HeaderName> =
            fields::list(response, header::VARY).filter_map(|name| HeaderName::from_bytes(name).ok()).collect();
        names.retain(|name| !withheld(name));
        names.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        names.dedup();
        Self::over(names, request)
    }

    /// The same fields, with another request's values.
    pub fn like(&self, request: &HeaderMap) -> Self {
        Self::over(self.0.iter().map(|(name, _)| name.clone()), request)
    }

    pub fn matches(&self, request: &HeaderMap) -> bool {
        self.0.iter().all(|(name, value)| *value == normalised(request, name))
    }

    /// Whether a request with none of these fields gets the same response.
    pub fn is_blank(&self) -> bool {
        self.0.iter().all(|(_, value)| value.is_none())
    }

    pub fn fields(&self) -> impl Iterator<Item = (&HeaderName, Option<&[u8]>)> {
        self.0.iter().map(|(name, value)| (name, value.as_deref()))
    }

    fn over(names: impl IntoIterator<Item = HeaderName>, request: &HeaderMap) -> Self {
        names.into_iter().map(|name| (name.clone(), normalised(request, &name))).collect()
    }
}

impl FromIterator<Selected> for Selector {
    fn from_iter<I: IntoIterator<Item = Selected>>(fields: I) -> Self {
        Self(fields.into_iter().collect())
    }
}

/// Joins a field's lines. Only fields known to be lists lose their spaces and letter case: in any other,
/// the origin may tell two spellings apart.
fn normalised(request: &HeaderMap, name: &HeaderName) -> Option<Box<[u8]>> {
    request.get(name)?;
    let joined = if [header::ACCEPT_ENCODING, header::ACCEPT_LANGUAGE].contains(name) {
        fields::list(request, name).collect::<Vec<_>>().join(&b',').to_ascii_lowercase()
    } else {
        request.get_all(name).iter().map(|line| line.as_bytes()).collect::<Vec<_>>().join(&b", "[..])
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
            &parse("vary: Foo, accept-language\nvary: bar"),
            &parse("foo: 1, 2\naccept-language: EN, de"),
            |_| false,
        );
        assert!(selector.matches(&parse("foo: 1\nfoo: 2\naccept-language: en,DE\nother: x")));
        assert!(!selector.matches(&parse("foo: 1, 2\naccept-language: de, en")));
        assert!(!selector.matches(&parse("foo: 1, 2\naccept-language: en, de\nbar:")));
    }
}
