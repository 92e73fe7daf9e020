//! What a request wants of a picture. Pure.
//!
//! [`DeviceReader`] puts together what the URL asks for, which `url` reads, and what the client can
//! show: its formats from `accept`, and its width and its wish to save data from `hints`.

mod accept;
mod hints;
mod settings;

use std::borrow::Cow;

use http::{HeaderMap, HeaderValue};
use parking_lot::Mutex;

pub use hints::{OPT_IN, is_hint};
pub use settings::{DeviceRule, ImageSettings, Negotiation, Oversize, QualitySettings};

use self::accept::Accept;
use crate::model::{Bounds, Format, Formats, Needs, OutputFormat, Qualities, QualityMode, Wanted};
use crate::semantics::Moment;
use crate::url::{Parameters, Refusal, Translation, normalised_path, signature};

/// What a request wants of the object, should it be a picture.
#[derive(Debug, PartialEq)]
pub struct Reading<'a> {
    /// The path and query, less our parameters.
    pub target: Cow<'a, str>,
    pub wanted: Wanted,
    /// The request fields that could change this URL's answer.
    pub vary: Option<HeaderValue>,
    /// The answer must not be stored by a shared cache below.
    pub private: bool,
    pub query: Query,
}

/// Whose a URL's query is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Query {
    /// It has none of our names, or the operator has said that they are ours here.
    Settled,
    /// Our parameters were taken out of it. The origin's answer may yet show that it needs them.
    Taken,
    /// It has our names with another meaning, so all of it is the origin's.
    Foreign,
}

/// What the path's rules and the request's directives add to the URL and its headers.
pub struct ReadOptions {
    pub quality: Option<QualitySettings>,
    pub no_transform: bool,
    /// The origin has shown that it needs the whole query.
    pub keeps_query: bool,
    pub now: Moment,
}

/// Reads requests by one node's settings.
pub struct DeviceReader {
    pub settings: ImageSettings,
    devices: Vec<DeviceRule>,
    /// Every `Vary` that we send, by the bits of [`DeviceReader::vary`].
    varies: Vec<Option<HeaderValue>>,
}

impl DeviceReader {
    pub fn new(settings: ImageSettings, devices: Vec<DeviceRule>) -> Self {
        let groups =
            ["Accept", hints::WIDTH_FIELDS, &hints::limit_fields(&devices), hints::SAVING_FIELDS];
        let line = |bits: usize| {
            let names: Vec<&str> = groups
                .iter()
                .enumerate()
                .filter(|(bit, _)| bits >> bit & 1 == 1)
                .map(|(_, names)| *names)
                .collect();
            (!names.is_empty()).then(|| lasting(names.join(", ")))
        };
        Self { varies: (0..1 << groups.len()).map(line).collect(), settings, devices }
    }

    /// Whether the path is one where we expect a picture, and so take parameters.
    pub fn is_picture_path(&self, path: &str) -> bool {
        let has_extension = |path: &str| {
            path.rsplit_once('.').is_some_and(|(_, name)| Format::is_raster_extension(name))
        };
        has_extension(path)
            || has_extension(&normalised_path(path))
            || self.settings.paths.matches_path(path)
    }

    /// Whether our parameters are taken out of this target's query. An SVG's query is the origin's
    /// own unless it names a format to draw the SVG in.
    pub fn takes_parameters(&self, target: &str) -> bool {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let is_svg = || {
            path.rsplit_once('.').is_some_and(|(_, name)| Format::named(name) == Some(Format::Svg))
        };
        self.settings.parameters
            && (self.is_picture_path(path)
                || is_svg() && Parameters::names_format(query, self.settings.parameter_rules()))
    }

    pub fn read<'a>(
        &self,
        target: &'a str,
        headers: &HeaderMap,
        context: &ReadOptions,
    ) -> Result<Reading<'a>, Refusal> {
        let path = target.split_once('?').map_or(target, |(path, _)| path);
        let (target, parameters, query) = if context.keeps_query {
            (Cow::Borrowed(target), Parameters::default(), Query::Foreign)
        } else if self.takes_parameters(target) {
            self.take_parameters(target, context.now)?
        } else {
            (Cow::Borrowed(target), Parameters::default(), Query::Settled)
        };
        let negotiates = self.settings.negotiation != Negotiation::Off && !parameters.describes();
        let open = Open {
            format: negotiates && parameters.format.is_none(),
            width: negotiates && !parameters.has_size(),
            limit: negotiates
                && !parameters.has_size()
                && self.settings.limit_paths.as_ref().is_none_or(|paths| paths.matches_path(path)),
            quality: negotiates
                && parameters.quality.is_none()
                && !matches!(parameters.format, Some(OutputFormat::Png | OutputFormat::Gif)),
        };
        let vary = self.vary(open);
        if context.no_transform && !parameters.given {
            return Ok(Reading {
                target,
                wanted: Wanted::ORIGINAL,
                private: vary.is_some(),
                vary,
                query,
            });
        }
        let (needs, is_bare) =
            self.needs(&parameters, headers, path, open, context.quality.unwrap_or_default());
        let wanted = if is_bare { Wanted::ORIGINAL } else { Wanted::Fitting(needs) };
        Ok(Reading {
            target,
            wanted,
            private: vary.is_some() && self.settings.negotiation == Negotiation::Private,
            vary,
            query,
        })
    }

    /// The same for a dialect's URL, which leaves to the headers only what it says it does.
    pub fn read_translated<'a>(
        &self,
        translation: &'a Translation,
        headers: &HeaderMap,
        by_rule: Option<QualitySettings>,
    ) -> Reading<'a> {
        let Translation { target, source_format, asked, .. } = translation;
        let parameters = &asked.parameters;
        let is_fixed = asked.is_raw || parameters.describes();
        let negotiates = self.settings.negotiation != Negotiation::Off && !is_fixed;
        let width = negotiates && asked.takes_width_hints && !parameters.has_size();
        let format = negotiates && asked.negotiates && parameters.format.is_none();
        let open = Open { format, width, limit: width, quality: false };
        // Even a URL that asks for no change gets the picture without its metadata.
        let (mut needs, _) =
            self.needs(parameters, headers, target, open, by_rule.unwrap_or_default());
        if asked.qualities != Default::default() {
            needs.qualities = asked.qualities.over(needs.qualities);
            (needs.mode, needs.score) = (QualityMode::Exact, None);
        }
        if !format {
            // A page that names such a file is for clients that can show it.
            let own = source_format.filter(|own| own.is_writable());
            needs.accepts = own.map_or(needs.accepts, |own| needs.accepts.with(own));
            needs.prefers = [None; 3];
        }
        if !matches!(needs.prefers[0], Some(OutputFormat::Avif | OutputFormat::Webp)) {
            needs.format = needs.format.or(asked.fallback);
        }
        let wanted = if asked.is_raw { Wanted::ORIGINAL } else { Wanted::Fitting(needs) };
        let vary = self.vary(open);
        let private = vary.is_some() && self.settings.negotiation == Negotiation::Private;
        Reading { target: Cow::Borrowed(target), wanted, vary, private, query: Query::Settled }
    }

    /// A target without our parameters, however they are spelled or signed.
    pub fn without_parameters(&self, target: &str) -> String {
        let Some((path, query)) = target.split_once('?').filter(|_| self.takes_parameters(target))
        else {
            return target.to_owned();
        };
        let query = if self.settings.signing.is_some() {
            signature::unsigned(target).get(path.len() + 1..).unwrap_or_default()
        } else {
            query
        };
        Parameters::without(path, query, self.settings.parameter_rules())
            .filter(|_| !Parameters::is_foreign(query, self.settings.parameter_rules(), false))
            .unwrap_or_else(|| {
                if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
            })
    }

    fn take_parameters<'a>(
        &self,
        target: &'a str,
        now: Moment,
    ) -> Result<(Cow<'a, str>, Parameters, Query), Refusal> {
        let Some(signing) = &self.settings.signing else { return self.split_query(target, false) };
        let signed = signature::verify(target, &signing.keys, now)?;
        let (rest, parameters, query) =
            self.split_query(signed.as_deref().unwrap_or(target), signed.is_some())?;
        if signed.is_none() && (parameters.given || signing.bare_urls == settings::BareUrls::Refuse)
        {
            return Err(Refusal::Signature("this URL needs a signature"));
        }
        Ok((Cow::Owned(rest.into_owned()), parameters, query))
    }

    fn split_query<'a>(
        &self,
        target: &'a str,
        signed: bool,
    ) -> Result<(Cow<'a, str>, Parameters, Query), Refusal> {
        let is_restricted = self.settings.is_restricted();
        match Parameters::take(target, self.settings.parameter_rules(), signed) {
            Ok((rest, parameters)) if parameters.given && !is_restricted => {
                Ok((rest, parameters, Query::Taken))
            }
            Ok((rest, parameters)) => Ok((rest, parameters, Query::Settled)),
            Err(refusal) => {
                let query = target.split_once('?').map_or("", |(_, query)| query);
                let is_foreign = Parameters::is_foreign(
                    query,
                    self.settings.parameter_rules(),
                    is_restricted && !signed,
                );
                is_foreign
                    .then_some((Cow::Borrowed(target), Parameters::default(), Query::Foreign))
                    .ok_or(refusal)
            }
        }
    }

    /// What a request needs, and whether neither its URL nor its headers ask for anything.
    fn needs(
        &self,
        parameters: &Parameters,
        headers: &HeaderMap,
        path: &str,
        open: Open,
        by_rule: QualitySettings,
    ) -> (Needs, bool) {
        let accept = if open.format { Accept::read(headers) } else { Accept::WILDCARD };
        let hinted = open
            .width
            .then(|| hints::width(headers, open.limit.then_some((&self.devices[..], path))))
            .flatten();
        let (mode, (qualities, score)) = match parameters.quality {
            Some(quality) => (QualityMode::Exact, (Qualities::all(quality), None)),
            None if open.quality && hints::saves_data(headers) => {
                (QualityMode::Saving, self.settings.saving())
            }
            None => (QualityMode::Usual, self.settings.usual(by_rule)),
        };
        let is_bare = accept.is_wildcard()
            && !parameters.changes_the_picture()
            && hinted.is_none()
            && mode == QualityMode::Usual;
        let needs = Needs {
            bounds: match hinted {
                Some(width) => Bounds { width: Some(self.snap(width)), ..Bounds::default() },
                None => parameters.bounds(),
            },
            exact: parameters.has_size(),
            format: parameters.format,
            accepts: if open.format { accept.formats() } else { Formats::UNIVERSAL },
            prefers: accept.rank(&self.settings.formats),
            qualities,
            mode,
            keeps_gamut: self.settings.colour == settings::ColourPolicy::Keep,
            score,
            operations: parameters.operations(),
        };
        (needs, is_bare)
    }

    /// The next width up, so that hints give a bounded number of versions. Past the widest, the
    /// widest.
    fn snap(&self, width: u32) -> u32 {
        let widths = self.settings.widths.iter().copied();
        widths.clone().filter(|&rung| rung >= width).min().or(widths.max()).unwrap_or(width)
    }

    fn vary(&self, open: Open) -> Option<HeaderValue> {
        let bits = [open.format, open.width, open.limit, open.quality]
            .iter()
            .rev()
            .fold(0, |bits, &set| bits << 1 | usize::from(set));
        self.varies[bits].clone()
    }
}

/// A value with no reference count for cores to contend on. There are only a few dozen different
/// ones.
fn lasting(text: String) -> HeaderValue {
    static MADE: Mutex<Vec<&str>> = Mutex::new(Vec::new());
    let mut made = MADE.lock();
    let known = made.iter().position(|&known| known == text).unwrap_or_else(|| {
        made.push(text.leak());
        made.len() - 1
    });
    HeaderValue::from_static(made[known])
}

/// What the URL and the settings leave to the request's headers.
#[derive(Clone, Copy)]
struct Open {
    format: bool,
    width: bool,
    limit: bool,
    quality: bool,
}

#[cfg(test)]
mod tests;
