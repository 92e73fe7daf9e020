//! The URLs of Next.js's image optimiser: `/_next/image?url=%2Fa.jpg&w=640&q=75`.
//!
//! It scales to the width and never enlarges, and it picks the format by `Accept`.

use super::boxed::Boxed;
use super::draft::{Draft, FormatQualities};
use super::grammar::{Grammar, Signature};
use super::settings::DialectSettings;
use super::values::{query_pairs, whole};
use crate::model::{Edits, Length, Needs};
use crate::url::patterns::normalised_path;
use crate::url::refusal::Refusal;

const PREFIX: &str = "/_next/image";

pub const GRAMMAR: Grammar = Grammar {
    default_prefix: PREFIX,
    needs_key: false,
    takes: &[],
    check: |_| Ok(()),
    recognises: |url| query(url).is_some_and(|it| it.split('&').any(|it| it.starts_with("url="))),
    verify: |_, _| Signature::Absent,
    read,
};

/// With `trailingSlash`, a slash comes before the query.
fn query(url: &str) -> Option<&str> {
    url.strip_prefix('/').unwrap_or(url).strip_prefix('?')
}

/// Other names, such as the deployment's in `dpl`, say nothing of the picture.
fn read(url: &str, _: &DialectSettings, draft: &mut Draft) -> Result<(), Refusal> {
    let given = |name: &str| {
        let pairs = query_pairs(query(url).unwrap_or_default());
        let mut values = pairs.filter(|(its, _)| its == name).map(|(_, value)| value);
        match (values.next(), values.next()) {
            (first, None) => Ok(first),
            _ => Err(Refusal::parameter(name, "it is given twice")),
        }
    };
    let required = |name| given(name)?.ok_or_else(|| Refusal::parameter(name, "it is missing"));
    let source = required("url")?;
    let path = source.split(['?', '#']).next().unwrap_or_default();
    if path.starts_with('/') && normalised_path(path).trim_end_matches('/').ends_with(PREFIX) {
        return Err(Refusal::parameter("url", "it is the optimiser's own"));
    }
    draft.source = source.into_owned();
    draft.negotiates = true;

    let width = whole("w", &required("w")?, 1..=Needs::MAX_SIDE)?;
    let size = [Length::Pixels(width as i32), Length::ZERO];
    draft.parameters = Boxed { size, ..Boxed::default() }.parameters(Edits::default())?;
    if let Some(quality) = given("q")? {
        let quality = whole("q", &quality, 1..=100)?;
        // Next.js takes 50 on AVIF's scale to look like 80 on WebP's.
        let avif = Some(((quality * 50 + 40) / 80) as u8);
        draft.qualities = FormatQualities { avif, ..FormatQualities::on_jpeg_scale(quality as u8) };
    }
    Ok(())
}
