//! An imgix URL's query, from which each parameter is taken as it is read.
//!
//! imgix passes over a name that it does not know, and so do we. What is left at the end, and is
//! one of imgix's, is what we lack.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::model::Colour;
use crate::url::dialect::draft::Draft;
use crate::url::dialect::values::{number, query_pairs};
use crate::url::refusal::Refusal;
use crate::url::values::css_colour;

/// Other spellings of the names that are read.
const ALIASES: [(&str, &str); 10] = [
    ("width", "w"),
    ("height", "h"),
    ("f", "fit"),
    ("or", "orient"),
    ("inv", "invert"),
    ("fillcolor", "fill-color"),
    ("trimcolor", "trim-color"),
    ("trimtol", "trim-tol"),
    ("trimmd", "trim-md"),
    ("mono", "monochrome"),
];

/// The names of imgix's that change what is shown and are not read: whole, and then by their start.
const OTHERS: &str = "b ba balph bc bf bh bm bp bri bs bw bx by colors con corner-radius exp faces \
    fp-debug fps gam high htn hue interval loop lp-blur license-plate-blur m ma malph mb mf mh \
    monochrome mp ms mtile mw mx my nr nrs palette px reverse rot-type rott rottype sepia shad skip \
    t ta tc tcl tf tl tp transparency trim-alpha trim-pad trim-sd trimpad trimsd tsh tsz tt vib";
const FAMILIES: &str = "background-re bg-re blend border duotone face-blur face-pixel fill-g \
    fill-max mark mask max-h max-w min-h min-w object-removal txt upscale video-";
/// These do nothing with the value zero, which clients send for a slider at rest.
const AT_REST: &str = "bri con exp gam high htn hue px sepia shad vib";

/// The signature and the client's name, which nearly every URL has.
const OF_NO_EFFECT: [&str; 2] = ["s", "ixlib"];

pub struct Query<'a> {
    /// Each parameter's usual name, its name as typed, and its value.
    pairs: Vec<(Cow<'a, str>, Cow<'a, str>, Cow<'a, str>)>,
}

impl<'a> Query<'a> {
    pub fn parse(query: &'a str) -> Self {
        let pairs = query_pairs(query).filter(|(name, _)| !OF_NO_EFFECT.contains(&&**name));
        let pairs = pairs.map(|(typed, value)| {
            // Any value may come in base64, under its name and `64`.
            let plain = typed.strip_suffix("64").and_then(|name| {
                let bytes = URL_SAFE_NO_PAD.decode(value.trim_end_matches('=')).ok()?;
                Some((Cow::Owned(name.to_owned()), Cow::Owned(String::from_utf8(bytes).ok()?)))
            });
            let (name, value) = plain.unwrap_or((typed.clone(), value));
            let usual = ALIASES.iter().find(|(alias, _)| *alias == name).map(|it| it.1);
            (usual.map_or(name, Cow::Borrowed), typed, value)
        });
        Self { pairs: pairs.collect() }
    }

    /// Every value that a name has, even an empty one.
    pub fn all(&mut self, name: &str) -> impl Iterator<Item = Cow<'a, str>> {
        self.pairs.extract_if(.., move |(its, ..)| *its == name).map(|(.., value)| value)
    }

    /// The last value. An empty one counts as none.
    pub fn text(&mut self, name: &str) -> Option<Cow<'a, str>> {
        self.all(name).last().filter(|value| !value.is_empty())
    }

    /// The members of a list, which may be spread over several parameters.
    pub fn words(&mut self, name: &str) -> Vec<String> {
        let mut words = Vec::new();
        for list in self.all(name) {
            let members = list.split(',').map(str::trim).filter(|word| !word.is_empty());
            words.extend(members.map(str::to_ascii_lowercase));
        }
        words
    }

    pub fn number(
        &mut self,
        name: &str,
        range: RangeInclusive<f64>,
    ) -> Result<Option<f64>, Refusal> {
        self.text(name).map(|value| number(name, &value, range)).transpose()
    }

    pub fn is_set(&mut self, name: &str) -> bool {
        self.text(name).is_some_and(|value| value != "0" && !value.eq_ignore_ascii_case("false"))
    }

    /// A name or hex digits. Unlike CSS, imgix puts the alpha first.
    pub fn colour(&mut self, name: &str) -> Result<Option<Colour>, Refusal> {
        let Some(value) = self.text(name) else { return Ok(None) };
        let digits = value.trim_start_matches('#');
        let colour = match digits.len() {
            length @ (4 | 8) if digits.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
                let (alpha, rest) = digits.split_at(length / 4);
                css_colour(&format!("{rest}{alpha}"))
            }
            _ => css_colour(&value),
        };
        colour
            .map(Some)
            .ok_or_else(|| Refusal::parameter(name, "it must be a colour's name or hex digits"))
    }

    pub fn len(&self) -> usize {
        self.pairs.len()
    }

    /// Notes each of imgix's parameters that has not been taken.
    pub fn finish(self, draft: &mut Draft) {
        let is_in = |list: &str, name: &str| list.split_whitespace().any(|it| it == name);
        for (name, typed, value) in &self.pairs {
            let is_imgixs =
                is_in(OTHERS, name) || FAMILIES.split_whitespace().any(|it| name.starts_with(it));
            let is_idle = value.is_empty() || value == "0" && is_in(AT_REST, name);
            if is_imgixs && !is_idle {
                draft.lacks(&[typed, name]);
            }
        }
    }
}
