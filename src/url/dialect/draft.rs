//! What a dialect's file makes of a URL, before the operator's settings are applied to it.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::model::{Format, OutputFormat, Qualities};
use crate::url::native::Parameters;
use crate::url::patterns::Patterns;

/// So many options are named in a refusal, with so many characters of each.
const MAX_NAMED: usize = 16;
const MAX_NAME: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct Draft {
    /// A path or a URL, with the dialect's own encoding undone.
    pub source: String,
    pub parameters: Parameters,
    /// Unless the URL names a format, `Accept` chooses it. Otherwise the source's own is kept.
    pub negotiates: bool,
    /// Where it negotiates, the format for a client that takes neither AVIF nor WebP.
    pub fallback: Option<OutputFormat>,
    /// Unless the URL gives a size, the client's hints give the width.
    pub takes_width_hints: bool,
    /// These come before the one quality in `parameters`.
    pub qualities: FormatQualities,
    /// The URL asks for the source's own bytes.
    pub is_raw: bool,
    /// In seconds since 1970.
    pub expires: Option<u64>,
    pub disposition: Option<FileName>,
    /// Where the watermark's file is, if the URL says. It is a source until the URL has been
    /// translated, and then an object's path.
    pub watermark: Option<String>,
    /// A source may start with a host and no scheme, if `sources.allow` has that host.
    pub may_lack_scheme: bool,
    /// The names of each option that we lack, with the one to show first.
    lacking: Vec<Vec<String>>,
}

impl Draft {
    /// Notes an option that would change what is shown, and that we do not have. The first of its
    /// `names` is shown, and any of them may be under `ignore`.
    pub fn lacks(&mut self, names: &[&str]) {
        self.lacking.push(names.iter().map(|&name| name.to_owned()).collect());
    }

    /// Takes out the options that were noted, and returns those that are not ignored.
    pub(super) fn take_lacking(&mut self, ignore: &Patterns) -> Vec<String> {
        let mut shown: Vec<String> = Vec::new();
        for names in std::mem::take(&mut self.lacking) {
            let name = names.iter().take(1).flat_map(|name| name.chars()).take(MAX_NAME).collect();
            let is_ignored = names.iter().any(|name| ignore.matches(name));
            if !is_ignored && shown.len() < MAX_NAMED && !shown.contains(&name) {
                shown.push(name);
            }
        }
        shown
    }
}

/// Qualities from 1 to 100, each on its format's own scale.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FormatQualities {
    pub jpeg: Option<u8>,
    pub webp: Option<u8>,
    pub avif: Option<u8>,
}

impl FormatQualities {
    /// For a product whose one scale, which is JPEG's, serves every format. Our default for JPEG
    /// becomes our default for AVIF, and 100 stays 100.
    pub fn on_jpeg_scale(quality: u8) -> Self {
        let [given, jpeg, avif] =
            [quality, Qualities::USUAL.jpeg, Qualities::USUAL.avif].map(f32::from);
        let alike = if given <= jpeg {
            given * avif / jpeg
        } else {
            avif + (given - jpeg) * (100.0 - avif) / (100.0 - jpeg)
        };
        Self { jpeg: Some(quality), webp: Some(quality), avif: Some((alike.round() as u8).max(1)) }
    }

    pub fn over(self, base: Qualities) -> Qualities {
        Qualities {
            jpeg: self.jpeg.unwrap_or(base.jpeg),
            webp: self.webp.unwrap_or(base.webp),
            avif: self.avif.unwrap_or(base.avif),
        }
    }
}

/// The name under which a URL would have its picture saved.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FileName {
    /// It is to be saved and not shown.
    pub is_attachment: bool,
    /// When it is empty, the browser chooses.
    pub name: String,
}

impl FileName {
    /// The value of `Content-Disposition` (RFC 6266). The name always ends in the picture's own
    /// extension, so that no URL can have it saved as a page or a program.
    pub fn to_field(&self, extension: &str) -> String {
        const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
        let kind = if self.is_attachment { "attachment" } else { "inline" };
        let stem = match self.name.rsplit_once('.') {
            Some((stem, typed)) if Format::named(typed).is_some() => stem,
            _ => &self.name,
        };
        let is_kept = |c: &char| !c.is_control() && !"\"\\/".contains(*c);
        let stem: String = stem.chars().filter(is_kept).take(200).collect();
        match stem.replace(|c: char| !c.is_ascii(), "_") {
            ascii if ascii.is_empty() => kind.to_owned(),
            ascii if ascii == stem => format!("{kind}; filename=\"{stem}.{extension}\""),
            ascii => format!(
                "{kind}; filename=\"{ascii}.{extension}\"; filename*=UTF-8''{}.{extension}",
                utf8_percent_encode(&stem, ENCODED)
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_name_stays_one_value_and_ends_as_a_pictures() {
        let field =
            |name: &str| FileName { is_attachment: true, name: name.into() }.to_field("webp");
        assert_eq!(field(""), "attachment");
        assert_eq!(field("lake.JPG"), "attachment; filename=\"lake.webp\"");
        assert_eq!(field("a\"\r\n/b.html"), "attachment; filename=\"ab.html.webp\"");
        assert_eq!(field("é"), "attachment; filename=\"_.webp\"; filename*=UTF-8''%C3%A9.webp");
    }

    #[test]
    fn avif_gets_a_lower_number_for_the_same_look() {
        let avif = |quality| FormatQualities::on_jpeg_scale(quality).avif.unwrap();
        assert_eq!([1, 75, 80, 85, 100].map(avif), [1, 52, 55, 66, 100]);
    }
}
