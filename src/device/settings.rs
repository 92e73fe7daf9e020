//! The `images` and `devices` settings.

use std::collections::BTreeMap;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::model::operation::Watermark;
use crate::model::units::{
    ByteSize, Fault, Secret, Span, choice, choices, deserialize_from_text, ensure, schema_of,
};
use crate::model::{Format, Needs, OutputFormat, Qualities, SAVING_POINTS, SCORES};
use crate::url::{Allow, ParameterRules, Patterns, Preset};

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ImageSettings {
    /// The widths that hints snap up to.
    #[serde(deserialize_with = "widths")]
    pub widths: Vec<u32>,
    /// The formats that photos are converted to, best first.
    #[serde(deserialize_with = "photo_formats")]
    #[schemars(with = "Vec<PhotoFormat>", extend("default" = ["avif", "webp", "jpeg"]))]
    pub formats: Vec<OutputFormat>,
    pub quality: QualitySettings,
    /// For clients that ask to save data.
    pub saving_quality: QualitySettings,
    /// The SSIMULACRA2 score, from 30 to 95, that refinement gives each popular photo in the fewest
    /// bytes. Without it, qualities are fixed.
    pub score: Option<u8>,
    /// Encode popular versions again, more tightly, when idle.
    pub refine: bool,
    /// While transcodes queue, answer in a format that is quicker to make, and make the best later.
    pub quick: bool,
    /// Decode a JPEG while it downloads.
    pub decode_early: bool,
    /// Take `w`, `h` and the rest from URLs.
    pub parameters: bool,
    /// Take `crop`, `blur` and the other edits from URLs too. Presets and dialects always may.
    pub edits: bool,
    /// The pictures that `watermark` may name, each a path on the site.
    pub watermarks: BTreeMap<String, String>,
    /// Paths that take parameters though they have no image extension.
    pub paths: Patterns,
    pub negotiation: Negotiation,
    /// Where the viewport and `devices` may limit a picture's width. Everywhere when absent.
    pub limit_paths: Option<Patterns>,
    /// Ask browsers for hints, on the HTML that passes through.
    pub accept_ch: bool,
    pub keep_copyright: bool,
    /// What becomes of a picture's colours that lie outside sRGB.
    pub colour: ColourPolicy,
    pub presets: BTreeMap<String, Preset>,
    /// The only sizes that an unsigned URL may ask for.
    pub allow: Option<Allow>,
    pub signing: Option<Signing>,
    pub max_bytes: ByteSize,
    pub max_pixels: Option<u64>,
    pub max_frames: Option<u32>,
    pub max_output_pixels: Option<u64>,
    /// How long one transcode may run.
    pub max_time: Span,
    /// What becomes of a picture past one of those limits.
    pub oversize: Oversize,
}

impl Default for ImageSettings {
    fn default() -> Self {
        Self {
            widths: vec![160, 240, 320, 480, 640, 960, 1280, 1920, 2560, 3840],
            formats: vec![OutputFormat::Avif, OutputFormat::Webp, OutputFormat::Jpeg],
            quality: QualitySettings::default(),
            saving_quality: QualitySettings::default(),
            score: None,
            refine: true,
            quick: true,
            decode_early: true,
            parameters: true,
            edits: false,
            watermarks: BTreeMap::new(),
            paths: Patterns::default(),
            negotiation: Negotiation::Vary,
            limit_paths: None,
            accept_ch: false,
            keep_copyright: false,
            colour: ColourPolicy::Keep,
            presets: BTreeMap::new(),
            allow: None,
            signing: None,
            max_bytes: ByteSize::mib(40),
            max_pixels: None,
            max_frames: None,
            max_output_pixels: None,
            max_time: Span::seconds(10),
            oversize: Oversize::Pass,
        }
    }
}

impl ImageSettings {
    pub fn parameter_rules(&self) -> ParameterRules<'_> {
        ParameterRules {
            presets: &self.presets,
            allow: self.allow.as_ref(),
            edits: self.edits,
            watermarks: &self.watermarks,
        }
    }

    /// The path of the watermark that an operation names, by its name or by that path. The default
    /// one may have any name, if it is the only one.
    pub fn watermark_path(&self, watermark: &Watermark) -> Option<&str> {
        let is_it = |text: &str| Watermark::id_of(text) == watermark.id;
        let is_only = self.watermarks.len() == 1 && is_it(Watermark::DEFAULT);
        let listed =
            self.watermarks.iter().find(|(name, path)| is_only || is_it(name) || is_it(path));
        listed.map(|(_, path)| path.as_str())
    }

    /// The qualities and any score for a client that does not save data. A rule that gives
    /// qualities means them.
    pub fn usual(&self, by_rule: QualitySettings) -> (Qualities, Option<u8>) {
        let score = self.score.filter(|_| by_rule == QualitySettings::default());
        (by_rule.over(self.quality.over(score.map_or(Qualities::USUAL, Qualities::typical))), score)
    }

    /// The same for a client that does. Its score is lower, so that it never gets more bytes.
    pub fn saving(&self) -> (Qualities, Option<u8>) {
        let qualities = self.saving_quality.over(Qualities::SAVING);
        let score = self.score.map(|it| it.saturating_sub(SAVING_POINTS).max(*SCORES.start()));
        (score.map_or(qualities, |score| qualities.min(Qualities::typical(score))), score)
    }

    /// Whether visitors are held to some versions only, so that a stranger may not name one freely.
    pub fn is_restricted(&self) -> bool {
        self.allow.is_some() || self.signing.is_some()
    }

    /// Whether a larger picture than the one that a URL names is one that the visitor has no right
    /// to.
    pub fn hides_originals(&self) -> bool {
        self.signing.as_ref().is_some_and(|signing| signing.bare_urls == BareUrls::Refuse)
    }

    pub fn check(&self) -> Result<(), Fault> {
        let widths_fit = self.widths.iter().all(|width| (1..=Needs::MAX_SIDE).contains(width));
        ensure(
            widths_fit && (1..=64).contains(&self.widths.len()),
            "widths",
            "give 1 to 64 widths, each from 1 to 65535",
        )?;
        self.quality.check().map_err(Fault::under("quality"))?;
        self.saving_quality.check().map_err(Fault::under("saving_quality"))?;
        let is_score = self.score.is_none_or(|score| SCORES.contains(&score));
        ensure(is_score, "score", "it must be from 30 to 95")?;
        self.paths.check_paths().map_err(Fault::at("paths"))?;
        self.limit_paths
            .iter()
            .try_for_each(Patterns::check_paths)
            .map_err(Fault::at("limit_paths"))?;
        for (name, path) in &self.watermarks {
            let is_path = path.starts_with('/') && path.parse::<http::uri::PathAndQuery>().is_ok();
            ensure(is_path, name, "it must be a path on the site, such as /static/logo.png")
                .and(ensure(
                    !name.is_empty() && !name.contains(','),
                    name,
                    "a name needs a character, and may have no comma",
                ))
                .map_err(Fault::under("watermarks"))?;
        }
        for (name, preset) in &self.presets {
            ensure(
                !preset.lacks_watermark(&self.watermarks),
                name,
                "its watermark is not in `images.watermarks`",
            )
            .map_err(Fault::under("presets"))?;
        }
        ensure(
            self.parameters || !self.edits,
            "edits",
            "edits are parameters, and `images.parameters` is off",
        )?;
        ensure(self.max_pixels != Some(0), "max_pixels", "it must be above zero")?;
        ensure(self.max_frames != Some(0), "max_frames", "it must be above zero")?;
        ensure(self.max_output_pixels != Some(0), "max_output_pixels", "it must be above zero")?;
        ensure(!self.max_time.0.is_zero(), "max_time", "it must be above zero")?;
        ensure(
            self.signing.as_ref().is_none_or(|signing| !signing.keys.is_empty()),
            "signing",
            "give at least one key",
        )?;
        ensure(
            self.parameters || self.signing.is_none(),
            "signing",
            "signatures are parameters, and `images.parameters` is off",
        )
    }
}

/// Qualities from 1 to 100, each on its format's own scale.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct QualitySettings {
    jpeg: Option<u8>,
    webp: Option<u8>,
    avif: Option<u8>,
}

impl QualitySettings {
    pub fn over(self, base: Qualities) -> Qualities {
        Qualities {
            jpeg: self.jpeg.unwrap_or(base.jpeg),
            webp: self.webp.unwrap_or(base.webp),
            avif: self.avif.unwrap_or(base.avif),
        }
    }

    pub fn check(&self) -> Result<(), Fault> {
        let each = [("jpeg", self.jpeg), ("webp", self.webp), ("avif", self.avif)];
        each.into_iter().try_for_each(|(key, quality)| {
            ensure(matches!(quality, None | Some(1..=100)), key, "it must be from 1 to 100")
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Negotiation {
    /// Adapt by the request's headers, and name them in `Vary`.
    Vary,
    /// The same, and mark those answers `private`, for a CDN in front that ignores `Vary`.
    Private,
    /// Adapt by the URL alone.
    Off,
}
choices!(Negotiation { "vary" => Vary, "private" => Private, "off" => Off });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColourPolicy {
    /// A picture that uses them comes out in Display P3.
    Keep,
    /// They are clipped, and no result has a profile.
    Srgb,
}
choices!(ColourPolicy { "keep" => Keep, "srgb" => Srgb });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Oversize {
    Pass,
    Refuse,
}
choices!(Oversize { "pass" => Pass, "refuse" => Refuse });

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Signing {
    /// The first signs; any verifies, so that keys can be rotated.
    pub keys: Vec<Secret>,
    #[serde(default)]
    pub bare_urls: BareUrls,
}

/// What becomes of an unsigned picture URL with no parameters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BareUrls {
    #[default]
    Allow,
    Refuse,
}
choices!(BareUrls { "allow" => Allow, "refuse" => Refuse });

/// A limit on width for clients that send no hints. The first rule whose every condition holds
/// applies.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DeviceRule {
    /// Text within `User-Agent`, in any letter case.
    pub user_agent: Option<String>,
    /// The value of `Sec-CH-UA-Mobile`.
    pub mobile: Option<bool>,
    pub paths: Option<Patterns>,
    /// In device pixels.
    pub width: u32,
}

impl DeviceRule {
    pub fn check(&self) -> Result<(), Fault> {
        ensure((1..=Needs::MAX_SIDE).contains(&self.width), "width", "it must be from 1 to 65535")?;
        ensure(
            self.user_agent.as_ref().is_none_or(|part| !part.is_empty()),
            "user_agent",
            "it is empty",
        )?;
        self.paths.iter().try_for_each(Patterns::check_paths).map_err(Fault::at("paths"))
    }
}

struct PhotoFormat(OutputFormat);

impl FromStr for PhotoFormat {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let formats = [
            ("avif", OutputFormat::Avif),
            ("webp", OutputFormat::Webp),
            ("jpeg", OutputFormat::Jpeg),
            ("png", OutputFormat::Png),
            ("gif", OutputFormat::Gif),
        ];
        choice(Format::named(name.trim()).map_or(name, |format| format.name()), &formats).map(Self)
    }
}

deserialize_from_text!(PhotoFormat);
schema_of!(PhotoFormat, { "enum": ["avif", "webp", "jpeg", "png", "gif"] });

/// A bare key is an absent one, not an empty list.
fn widths<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<u32>, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or_else(|| ImageSettings::default().widths))
}

/// PNG and GIF may be listed, but they are always there for the pictures that need them.
fn photo_formats<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<OutputFormat>, D::Error> {
    let Some(listed) = Option::<Vec<_>>::deserialize(deserializer)? else {
        return Ok(ImageSettings::default().formats);
    };
    let mut formats = Vec::new();
    for PhotoFormat(format) in listed {
        if !formats.contains(&format) && !matches!(format, OutputFormat::Png | OutputFormat::Gif) {
            formats.push(format);
        }
    }
    Ok(formats)
}
