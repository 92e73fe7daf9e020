//! What a request wants, and which version of a given original that is.

use super::colour::Colour;
use super::format::{Format, Formats, OutputFormat};
use super::geometry::{Bounds, Fit, Layout};
use super::object::Original;
use super::operation::{
    Describe, Edits, FillBackground, Operation, OperationList, ReachScore, RequestedOperations,
    Resize, SelectFrame, Watermark,
};
use super::outline::Outline;
use super::score::{QualityCurve, SCORES};
use super::version::{Recipe, Version};

/// What a request asks of an object. It is known before the original is, and a child sends it to
/// its parent in place of the visitor's hints.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Wanted {
    /// This one version and no other, as for a planned move.
    Exactly(Version),
    /// Whichever version suits a device and a URL.
    Fitting(Needs),
}

impl Wanted {
    pub const ORIGINAL: Self = Self::Exactly(Version::Original);

    /// Returns the version of this original that best answers the request.
    pub fn choose(&self, original: &Original) -> Choice {
        match self {
            Self::Exactly(version) => Choice { version: *version, or_original: None },
            Self::Fitting(needs) => needs.choose(original),
        }
    }

    /// The same picture in each format that suits the client, best first.
    pub fn acceptable(&self, original: &Original) -> Vec<Version> {
        let mut versions = vec![self.choose(original).version];
        if let Self::Fitting(needs @ Needs { format: None, .. }) = self
            && needs.ready_made(original).is_none()
        {
            let outline = needs.outline(original);
            for format in needs.formats(original, &outline).filter(|&it| suits(original, it)) {
                let version = needs.made(original, needs.recipe(original, &outline, format));
                if !versions.contains(&version) {
                    versions.push(version);
                }
            }
        }
        versions
    }

    /// Every operation of an abridged version that answers this request. It is empty for any other.
    pub fn spell_out(&self, original: &Original, version: &Version) -> Vec<Operation> {
        let (Self::Fitting(needs), Version::Made(recipe)) = (self, version) else {
            return Vec::new();
        };
        if !version.is_abridged() {
            return Vec::new();
        }
        let outline = needs.outline(original);
        if needs.made(original, needs.recipe(original, &outline, recipe.format)) != *version {
            return Vec::new();
        }
        needs.edits(original, &outline, recipe.format).to_vec()
    }

    /// Whether it may be meant to keep some of the original from being seen.
    pub fn conceals(&self) -> bool {
        matches!(self, Self::Fitting(needs) if needs.operations.conceals())
    }

    /// Whether it asks for JSON about the picture.
    pub fn describes(&self) -> bool {
        matches!(self, Self::Fitting(needs) if needs.operations.describes())
    }

    /// Whether nothing but the very version will do, even as a last resort.
    pub fn takes_no_other(&self) -> bool {
        self.conceals() || self.describes()
    }

    /// Whether it asks for a region that lies wholly outside the picture.
    pub fn misses(&self, original: &Original) -> bool {
        matches!(self, Self::Fitting(needs)
            if needs.ready_made(original).is_none() && needs.outline(original).misses)
    }

    pub fn watermark(&self) -> Option<Watermark> {
        let Self::Fitting(needs) = self else { return None };
        needs.operations.watermark()
    }

    /// Replaces its watermark with one whose operation takes no more room.
    pub fn set_watermark(&mut self, watermark: Watermark) {
        if let Self::Fitting(needs) = self
            && let Some(operations) = needs.operations.with(Operation::Watermark(watermark))
        {
            needs.operations = operations;
        }
    }

    /// Whether it follows from the device alone, with nothing asked for by name.
    pub fn is_negotiated(&self) -> bool {
        match self {
            Self::Exactly(version) => *version == Version::Original,
            Self::Fitting(needs) => {
                let is_named = needs.format.is_some() || !needs.operations.is_empty();
                !needs.exact && !is_named && needs.mode != QualityMode::Exact
            }
        }
    }

    /// Whether it names the format of its result, which is what has an SVG drawn.
    pub fn names_format(&self) -> bool {
        matches!(
            self,
            Self::Exactly(Version::Made(_)) | Self::Fitting(Needs { format: Some(_), .. })
        )
    }

    /// Whether the client can show `format` at all.
    pub fn accepts(&self, format: Format) -> bool {
        matches!(self, Self::Fitting(needs) if needs.accepts.contains(format))
    }

    /// Whether a request could have asked this. What a peer sends may be anything.
    pub fn is_sound(&self) -> bool {
        match self {
            Self::Exactly(version) => version.is_sound(),
            Self::Fitting(Needs { bounds, qualities, operations, score, .. }) => {
                operations.is_requestable()
                    && score.is_none_or(|score| SCORES.contains(&score))
                    && [bounds.width, bounds.height]
                        .iter()
                        .flatten()
                        .all(|side| (1..=Needs::MAX_SIDE).contains(side))
                    && [qualities.jpeg, qualities.webp, qualities.avif]
                        .iter()
                        .all(|quality| (1..=100).contains(quality))
            }
        }
    }
}

/// The version that best answers a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Choice {
    pub version: Version,
    /// What to send instead, should `version` turn out no lighter than the original.
    pub or_original: Option<Version>,
}

/// A device's abilities and a URL's parameters, taken together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Needs {
    pub bounds: Bounds,
    /// The bounds come from the URL. Bounds from hints only save bytes, so a larger picture would
    /// do.
    pub exact: bool,
    /// Named in the URL.
    pub format: Option<OutputFormat>,
    /// What the client can show.
    pub accepts: Formats,
    /// The formats to convert photos to, best first.
    pub prefers: [Option<OutputFormat>; 3],
    pub qualities: Qualities,
    pub mode: QualityMode,
    /// Colours outside sRGB are to be kept, and not clipped.
    pub keeps_gamut: bool,
    /// The SSIMULACRA2 score that is to decide a photo's quality, unless the mode is exact.
    pub score: Option<u8>,
    /// The operations that the URL names. The resize is not among them, since it follows from
    /// `bounds`.
    pub operations: RequestedOperations,
}

/// Each lossy format's quality, on its own scale.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Qualities {
    pub jpeg: u8,
    pub webp: u8,
    pub avif: u8,
}

impl Qualities {
    /// These are the defaults.
    pub const USUAL: Self = Self { jpeg: 80, webp: 80, avif: 55 };
    /// These are the defaults for a client that asks to save data.
    pub const SAVING: Self = Self { jpeg: 55, webp: 55, avif: 40 };

    pub const fn all(quality: u8) -> Self {
        Self { jpeg: quality, webp: quality, avif: quality }
    }

    /// The qualities at which a typical photo has this SSIMULACRA2 score.
    pub fn typical(score: u8) -> Self {
        let of = |format| QualityCurve::of(format).map_or(100, |curve| curve.quality(score.into()));
        Self {
            jpeg: of(OutputFormat::Jpeg),
            webp: of(OutputFormat::Webp),
            avif: of(OutputFormat::Avif),
        }
    }

    /// The lower of the two in each format.
    pub fn min(self, other: Self) -> Self {
        Self {
            jpeg: self.jpeg.min(other.jpeg),
            webp: self.webp.min(other.webp),
            avif: self.avif.min(other.avif),
        }
    }

    /// A lossless format's quality is always 100.
    pub fn of(self, format: OutputFormat) -> u8 {
        match format {
            OutputFormat::Jpeg => self.jpeg,
            OutputFormat::Webp => self.webp,
            OutputFormat::Avif => self.avif,
            _ => 100,
        }
    }
}

/// Where a request's qualities come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum QualityMode {
    Usual,
    /// The client asked to save data.
    Saving,
    /// Named in the URL.
    Exact,
}

impl Needs {
    /// The most pixels that a request may give as a width or a height.
    pub const MAX_SIDE: u32 = 65_535;

    /// Past this, encoding an AVIF takes seconds and hundreds of megabytes, so another format is
    /// preferred.
    const MOST_AVIF_PIXELS: u64 = 4096 * 3072;

    /// Keeps the original wherever encoding it again would change nothing that was asked for.
    fn choose(&self, original: &Original) -> Choice {
        if let Some(version) = self.ready_made(original) {
            return Choice { version, or_original: None };
        }
        let outline = self.outline(original);
        let format = self
            .formats(original, &outline)
            .next()
            .unwrap_or_else(|| self.last_resort(original, &outline));
        let recipe = self.recipe(original, &outline, format);

        let kept = if original.metadata { Version::Stripped } else { Version::Original };
        let same_size = outline.layout == Layout::whole(original.size);
        let same_content = recipe.edits.is_empty();
        let lossless = matches!(format, OutputFormat::Png | OutputFormat::Gif)
            || self.is_crisp_webp(original, format);
        if same_size
            && same_content
            && format.input() == original.format
            && original.ordinary
            && (self.mode == QualityMode::Usual || lossless)
        {
            return Choice { version: kept, or_original: None };
        }
        let shown = self.format.map_or(self.accepts.contains(original.format), |format| {
            format.input() == original.format
        });
        // We write no animated AVIF, and what we could make of one is many times as heavy.
        let is_whole_animation = original.frames > 1 && same_size && self.operations.is_empty();
        if original.format == Format::Avif
            && is_whole_animation
            && shown
            && self.mode != QualityMode::Exact
        {
            return Choice { version: kept, or_original: None };
        }
        let has_parameters = self.exact || self.format.is_some();
        let would_do = shown
            && same_content
            && (same_size || !self.exact && outline.layout.is_whole())
            && self.mode != QualityMode::Exact
            && (original.ordinary || !has_parameters);
        Choice { version: self.made(original, recipe), or_original: would_do.then_some(kept) }
    }

    fn made(&self, original: &Original, recipe: Recipe) -> Version {
        let recipe = if self.keeps_gamut { recipe.keeping_gamut(original) } else { recipe };
        Version::Made(self.scored(original, recipe))
    }

    /// Adds the score to the recipe of a lossy still photo. One that is abridged is never refined,
    /// and one with a limit on its bytes has its quality decided by that.
    fn scored(&self, original: &Original, recipe: Recipe) -> Recipe {
        let Some(score) = self.score.filter(|_| self.mode != QualityMode::Exact) else {
            return recipe;
        };
        let is_still = original.frames <= 1 || recipe.frame().is_some();
        let is_settled = |edit| matches!(edit, Operation::Abridged(_) | Operation::MaxBytes(_));
        if original.graphic
            || !is_still
            || QualityCurve::of(recipe.format).is_none()
            || recipe.edits.iter().any(is_settled)
        {
            return recipe;
        }
        recipe.reaching(ReachScore { score, is_capped: self.mode == QualityMode::Saving })
    }

    /// The version that answers whatever the size and the device: a description, or an original
    /// whose format is to be left alone.
    fn ready_made(&self, original: &Original) -> Option<Version> {
        if self.operations.is_empty() {
            return None;
        }
        self.operations.iter().find_map(|operation| match operation {
            Operation::Describe(_) => Some(Version::Made(description(original))),
            Operation::Skip(skip) => (skip.0.contains(original.format)
                && self.format.is_none_or(|format| format.input() == original.format))
            .then_some(Version::Original),
            _ => None,
        })
    }

    /// An SVG is as sharp at any size, so it is drawn at the one in the URL even if that is larger.
    fn outline(&self, original: &Original) -> Outline {
        let enlarges =
            original.format == Format::Svg && self.exact && self.bounds.fit == Fit::ScaleDown;
        let fit = if enlarges { Fit::Contain } else { self.bounds.fit };
        Outline::new(&Bounds { fit, ..self.bounds }, &self.operations, original)
    }

    /// The formats that can hold the result and that the client can show, best first.
    fn formats<'a>(
        &'a self,
        original: &'a Original,
        outline: &'a Outline,
    ) -> impl Iterator<Item = OutputFormat> + 'a {
        let animated = is_animated(original, outline);
        let alpha = (original.alpha || outline.is_bare)
            && !outline.background().is_some_and(Colour::is_opaque);
        let preferred = self.prefers.into_iter().flatten();
        // Of the photo formats, only WebP also has a lossless mode that is smaller than PNG.
        let preferred =
            preferred.filter(|&format| !original.graphic || format == OutputFormat::Webp);
        let fallbacks = match (animated, original.graphic) {
            (true, _) => [
                OutputFormat::Gif,
                OutputFormat::Png,
                OutputFormat::Webp,
                OutputFormat::Avif,
                OutputFormat::Jpeg,
            ],
            (_, true) => [
                OutputFormat::Png,
                OutputFormat::Webp,
                OutputFormat::Avif,
                OutputFormat::Jpeg,
                OutputFormat::Gif,
            ],
            _ => [
                OutputFormat::Jpeg,
                OutputFormat::Png,
                OutputFormat::Webp,
                OutputFormat::Avif,
                OutputFormat::Gif,
            ],
        };
        let preferred = preferred.filter(|&format| {
            format != OutputFormat::Avif || outline.size.pixels() <= Self::MOST_AVIF_PIXELS
        });
        // A photo's padding may as well be white: a lossless photo would weigh ten times as much.
        let needs_alpha = alpha && (original.alpha || original.graphic || outline.names_surround());
        let negotiated =
            preferred.chain(original.format.output()).chain(fallbacks).filter(move |&format| {
                self.accepts.contains(format.input())
                    && (format.has_alpha() || !needs_alpha)
                    && (format.has_animation() || !animated)
            });
        self.format
            .into_iter()
            .chain(negotiated)
            .filter(|format| format.is_writable() && format.holds(outline.size))
    }

    /// For a client that accepts nothing suitable. One that takes only JPEG has asked for
    /// flattening.
    fn last_resort(&self, original: &Original, outline: &Outline) -> OutputFormat {
        let flatten = self.accepts.contains(Format::Jpeg) && !is_animated(original, outline);
        let format = if flatten { Some(OutputFormat::Jpeg) } else { original.format.output() };
        format
            .filter(|format| format.is_writable() && format.holds(outline.size))
            .unwrap_or(OutputFormat::Png)
    }

    fn recipe(&self, original: &Original, outline: &Outline, format: OutputFormat) -> Recipe {
        let quality =
            if self.is_crisp_webp(original, format) { 100 } else { self.qualities.of(format) };
        // This is the way of nearly every hit.
        if outline.edits.is_none()
            && frame_and_background(original, outline, format) == (None, None)
        {
            return Recipe { layout: outline.layout, format, quality, edits: OperationList::EMPTY };
        }
        let edits = self.edits(original, outline, format);
        Recipe::of_edits(&edits, outline.size, original, format, quality)
    }

    /// Every operation of the recipe for `format`, the resize among them.
    fn edits(&self, original: &Original, outline: &Outline, format: OutputFormat) -> Edits {
        let (frame, background) = frame_and_background(original, outline, format);
        Edits {
            frame: frame.map(SelectFrame),
            resize: Some(Resize(outline.layout)),
            background: background.map(FillBackground),
            ..outline.edits.unwrap_or_default()
        }
    }

    /// A graphic's WebP is lossless, which is its quality 100, unless the URL names a quality.
    fn is_crisp_webp(&self, original: &Original, format: OutputFormat) -> bool {
        original.graphic && format == OutputFormat::Webp && self.mode != QualityMode::Exact
    }
}

fn is_animated(original: &Original, outline: &Outline) -> bool {
    original.frames > 1 && outline.frame().is_none()
}

/// Leaves out whichever cannot affect the result, so that equal results have equal recipes, and
/// adds whichever the format forces.
fn frame_and_background(
    original: &Original,
    outline: &Outline,
    format: OutputFormat,
) -> (Option<u32>, Option<Colour>) {
    let named = outline.background().filter(|colour| colour.0[3] > 0);
    let background = match named.unwrap_or(Colour::CLEAR) {
        _ if !original.alpha && !outline.is_bare => Colour::CLEAR,
        colour if format.has_alpha() => colour,
        colour => colour.on_white(),
    };
    let frame = match outline.frame() {
        _ if original.frames <= 1 => None,
        Some(frame) => Some(frame.min(original.frames - 1)),
        None => (!format.has_animation()).then_some(0),
    };
    (frame, Some(background).filter(|&colour| colour != Colour::CLEAR))
}

/// The recipe for an original's facts. A ThumbHash is made of at most 100 pixels a side.
fn description(original: &Original) -> Recipe {
    let size = original.size.within(100);
    let edits = Edits {
        frame: (original.frames > 1).then_some(SelectFrame(0)),
        describe: Some(Describe),
        ..Edits::default()
    };
    Recipe::of_edits(&edits, size, original, OutputFormat::Jpeg, Qualities::SAVING.jpeg)
}

/// Whether a version in `format` looks as good as the best choice: no smeared graphic, and no
/// 256-colour photo.
fn suits(original: &Original, format: OutputFormat) -> bool {
    match format {
        OutputFormat::Gif => original.format == Format::Gif,
        OutputFormat::Jpeg | OutputFormat::Avif => !original.graphic,
        _ => true,
    }
}

#[cfg(test)]
mod tests;
