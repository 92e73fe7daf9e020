//! The steps from a source's bytes to a version's: decode, apply a list of operations, encode.
//!
//! A [`Pipeline`] is planned before its job is queued, so that one past a limit is refused at once,
//! and again to be run. Its [`Editor`] says which operations a recipe comes to.

use std::time::Duration;

use bytes::Bytes;

use super::codec;
use super::codec::common::{AnimationSpec, Decoded, EncodeOptions, Frame, Frames, ImageHeader};
use super::error::{Result, TranscodeError};
use super::job::{Effort, Estimate, Job};
use super::metadata::colour_space::{ColourSpace, Gamma, Gamut};
use super::metadata::copyright::Copyright;
use super::metadata::exif;
use super::metadata::orientation::Orientation;
use super::ops;
use super::ops::resize::{self, Filter};
use super::search::{self, Goal};
use super::settings::TranscodeSettings;
use super::steps::{Editor, Steps};
use super::{animation, description, graphic, lighten, scratch};
use crate::model::{Format, Lead, OutputFormat, Recipe, Size, Version};

/// A job that is within the limits, with the header of its source.
pub struct Pipeline {
    job: Job,
    header: ImageHeader,
    editor: Box<Editor>,
    /// A PNG's gamma, when the samples stay as they are and the result declares it too.
    gamma: Option<Gamma>,
    /// There is one when a version that has a score is refined.
    goal: Option<Goal>,
}

/// Lets the pipelines that a worker runs together decode their common source once.
pub struct DecodeCache {
    shrink: u32,
    last: Option<(DecodeKey, Decoded)>,
}

/// The frame's number, whether the samples keep the source's gamma, and the size of an SVG.
type DecodeKey = (u32, bool, Size);

/// Refuses a result that its format cannot hold.
fn check_sides(format: OutputFormat, size: Size) -> Result<()> {
    format
        .holds(size)
        .then_some(())
        .ok_or(TranscodeError::OutputSides { size, format: format.input() })
}

impl Pipeline {
    /// Plans a job, or says why it cannot be done.
    pub fn new(job: Job, mut header: ImageHeader, settings: &TranscodeSettings) -> Result<Self> {
        if !settings.keep_copyright {
            header.copyright = Copyright::default();
        }
        header.is_version = matches!(job.from, Version::Made(_));
        let editor = Box::new(Editor::new(&job, &header, settings)?);
        let goal = Goal::of(&job, settings);
        let mut pipeline = Self { job, header, editor, gamma: None, goal };
        let recipe = match (pipeline.job.from, pipeline.job.to) {
            (Version::Made(_), Version::Original | Version::Stripped) => {
                return Err(TranscodeError::Unsupported("making the original from a version"));
            }
            (_, Version::Original | Version::Stripped) => return Ok(pipeline),
            (Version::Made(from), _) if !from.layout.is_whole() => {
                return Err(TranscodeError::Unsupported(
                    "deriving from a cropped or padded version",
                ));
            }
            (_, Version::Made(recipe)) => recipe,
        };
        if !pipeline.job.to.is_sound() {
            return Err(TranscodeError::Unsupported(
                "a layout or quality that no request can give",
            ));
        }
        codec::encoding(recipe.format.input())?;
        settings.limits.admit_result(pipeline.editor.most, pipeline.frames(&recipe))?;
        check_sides(recipe.format, pipeline.editor.expected_size())?;
        // What a trim leaves is enlarged by an unknown factor, so an SVG is drawn with some to spare.
        let drawn = match pipeline.editor.edits.waits_for_pixels() {
            true => pipeline.job.original.size.at_width(recipe.size().width.saturating_mul(2)),
            false => recipe.whole_size(&pipeline.job.original),
        };
        pipeline.header = pipeline.header.drawn_at(drawn);
        settings.admit_decoding(codec::decoding_cost(&pipeline.header, codec::MOST_SHRINK).0)?;
        // Browsers disagree on gAMA, so only keeping it makes the result match the original in
        // each.
        let keeps_gamma = recipe.format == OutputFormat::Png && !pipeline.editor.adds_colours();
        if keeps_gamma && let ColourSpace::Gamma(gamma) = pipeline.header.space {
            (pipeline.gamma, pipeline.header.space) = (Some(gamma), ColourSpace::Srgb);
        }
        Ok(pipeline)
    }

    /// Returns the memory to reserve for it, and the time that it should take.
    pub fn estimate(&self) -> Estimate {
        let Version::Made(recipe) = self.job.to else {
            let memory = 2 * self.job.source.len() as u64;
            return Estimate { memory, time: Duration::from_millis(1) };
        };
        let shrink = self.shrink(&recipe);
        let (decoding, decoding_time) = codec::decoding_cost(&self.header, shrink);
        let decoded = self.header.shrunk_size(shrink);
        let resizing =
            resize::memory(decoded, self.editor.crop(&self.header).size, self.header.alpha)
                + self.editor.memory(decoded);
        let alpha =
            self.header.alpha || recipe.layout.is_padded() || self.editor.may_be_clear(false);
        let (encoding, encoding_time) = codec::encoding_cost(
            self.editor.most,
            self.frames(&recipe),
            alpha,
            &self.encode_options(&recipe),
        );
        let encodings = self.editor.edits.max_bytes.map_or(1, |_| lighten::MOST_ENCODINGS);
        let time = decoding_time + encoding_time * encodings;
        let estimate = Estimate { memory: decoding + resizing + encoding, time };
        self.goal.map_or(estimate, |goal| goal.estimate(estimate, self.editor.most, alpha))
    }

    pub fn threads(&self) -> usize {
        self.job.threads
    }

    /// Makes the version's file, and returns it with what any search has found.
    pub fn run(&self, cache: &mut DecodeCache) -> Result<(Bytes, Option<Lead>)> {
        let mut lead = None;
        let file = match &self.job.to {
            Version::Original => return Ok((self.job.source.clone(), None)),
            Version::Stripped => codec::strip(&self.job.source, &self.header),
            Version::Made(recipe) if self.job.to.is_description() => {
                let steps = self.editor.thumbnail(&self.header);
                let thumbnail = ops::apply(&steps, cache.get(self, recipe)?, Filter::Lanczos)?;
                description::write(&self.job.original, thumbnail)?
            }
            Version::Made(recipe) => {
                let exif = exif::write(Orientation::default(), &self.header.copyright);
                let options = EncodeOptions {
                    exif: exif.as_deref(),
                    gamma: self.gamma,
                    ..self.encode_options(recipe)
                };
                if self.frames(recipe) > 1 {
                    self.make_animation(recipe, &options)?
                } else {
                    self.make_still(recipe, &options, cache.get(self, recipe)?, &mut lead)?
                }
            }
        };
        // This is a copy because shrinking in place leaves the allocator's larger block behind it.
        Ok((Bytes::copy_from_slice(&file), lead))
    }

    /// Renders one frame and encodes it. A graphic may be rendered several times, with other
    /// filters.
    fn make_still(
        &self,
        recipe: &Recipe,
        options: &EncodeOptions,
        decoded: &Decoded,
        lead: &mut Option<Lead>,
    ) -> Result<Vec<u8>> {
        let kept = self.editor.trimmed(&self.header, 1, |look| {
            look(decoded);
            Ok(())
        })?;
        let gamut = if self.keeps_gamut(recipe) { decoded.gamut_needed() } else { Gamut::Srgb };
        let options = &EncodeOptions { gamut, ..*options };
        let Steps { operations, size } =
            self.editor.steps(&self.header, Some(decoded), kept, gamut)?;
        check_sides(recipe.format, size)?;
        let render = |filter| Ok(ops::apply(&operations, decoded, filter)?.without_unused_alpha());
        let max_bytes = self.editor.edits.max_bytes.map(|most| most.0);
        let is_lossy = !matches!(recipe.format, OutputFormat::Png | OutputFormat::Gif);
        if options.is_lossless_graphic() {
            let original = &self.job.original;
            // The weight of an SVG says nothing of what its pixels should weigh.
            let is_reduced = recipe.whole_size(original).pixels() < original.size.pixels();
            let budget = (is_reduced && original.format != Format::Svg).then_some(original.bytes);
            graphic::encode(
                render,
                options,
                budget.into_iter().chain(max_bytes.map(u64::from)).min(),
            )
        } else if let Some(budget) = max_bytes.filter(|_| is_lossy) {
            lighten::encode(&render(Filter::Lanczos)?, options, budget)
        } else if let Some(goal) = self.goal {
            let (file, found) = search::run(&render(Filter::Lanczos)?, options, goal)?;
            *lead = Some(found);
            Ok(file)
        } else {
            codec::encode(&render(Filter::Lanczos)?, options)
        }
    }

    /// Renders every frame as the encoder asks for it, so that only a few are in memory at once.
    fn make_animation(&self, recipe: &Recipe, options: &EncodeOptions) -> Result<Vec<u8>> {
        let gamut = self.animation_gamut(recipe)?;
        let options = &EncodeOptions { gamut, ..*options };
        let (Steps { operations, size }, frames) =
            (self.animation_steps(recipe, gamut)?, self.frames(recipe));
        check_sides(recipe.format, size)?;
        let (operations, original) = (&operations, &self.job.original);
        let render = |filter| -> Result<Frames> {
            let mut compositor = codec::decode_frames(&self.job.source, &self.header)?;
            Ok(Box::new((0..frames).map(move |_| {
                let (decoded, delay) = compositor.next_frame()?;
                Ok(Frame { raster: ops::apply(operations, decoded, filter)?, delay })
            })))
        };
        let spec = AnimationSpec {
            size,
            frames,
            plays: self.header.plays,
            transparent: self.editor.may_be_clear(original.alpha),
        };
        let source = animation::SourceFile {
            bytes: original.bytes,
            lossless: self.header.lossless,
            is_larger: size.pixels().min(recipe.whole_size(original).pixels())
                < original.size.pixels(),
        };
        animation::encode(&render, &spec, options, &source)
    }

    /// Every frame gets the same steps. A trim keeps what any frame shows, and an automatic crop goes
    /// by the first.
    fn animation_steps(&self, recipe: &Recipe, gamut: Gamut) -> Result<Steps> {
        let (source, header, edits) = (&self.job.source, &self.header, &self.editor.edits);
        if edits.salient.is_none() && !edits.waits_for_pixels() {
            return self.editor.steps(header, None, None, gamut);
        }
        let mut compositor = codec::decode_frames(source, header)?;
        let kept = self.editor.trimmed(header, self.frames(recipe), |look| {
            compositor.next_frame().map(|(decoded, _)| look(decoded))
        })?;
        drop(compositor);
        self.editor.steps(header, Some(&codec::decode(source, header, 0, 1)?), kept, gamut)
    }

    /// Returns the gamut that holds every frame, since a file has one for them all.
    fn animation_gamut(&self, recipe: &Recipe) -> Result<Gamut> {
        if self.keeps_gamut(recipe) {
            let mut compositor = codec::decode_frames(&self.job.source, &self.header)?;
            for _ in 0..self.frames(recipe) {
                if compositor.next_frame()?.0.gamut_needed() == Gamut::DisplayP3 {
                    return Ok(Gamut::DisplayP3);
                }
            }
        }
        Ok(Gamut::Srgb)
    }

    fn keeps_gamut(&self, recipe: &Recipe) -> bool {
        recipe.keeps_gamut() && self.editor.allows_wide_gamut()
    }

    /// Returns the number of frames in the result.
    fn frames(&self, recipe: &Recipe) -> u32 {
        if recipe.frame().is_none() && recipe.format.has_animation() {
            self.editor.edits.first_frames.map_or(u32::MAX, |first| first.0).min(self.header.frames)
        } else {
            1
        }
    }

    /// Returns the factor by which the decoder is to reduce the source.
    ///
    /// JPEG decodes at a half, a quarter or an eighth of its size for much less work. That is a
    /// crude filter, so some of the reduction is left to the good one, wherever the bytes that it
    /// saves repay the time.
    fn shrink(&self, recipe: &Recipe) -> u32 {
        let margin = |shrink| match (self.job.from, self.job.effort) {
            // A score is only as true as the picture that it is taken against.
            _ if self.goal.is_some() => 4.0,
            (Version::Made(_), _) | (_, Effort::Tight) => 2.0,
            _ if shrink == 2
                && matches!(recipe.format, OutputFormat::Jpeg | OutputFormat::Webp) =>
            {
                1.0
            }
            _ => 1.5,
        };
        // A border must be found to the pixel.
        let reduction = if self.editor.edits.waits_for_pixels() {
            1.0
        } else {
            self.editor.crop(&self.header).reduction()
        };
        // An AVIF is halved with the good filter. The ratio allows for sides that were rounded.
        let least = if self.job.effort == Effort::Tight { 4.0 } else { 1.97 };
        if self.header.format == Format::Avif && !self.job.original.graphic && reduction >= least {
            return 2;
        }
        let fits =
            |&shrink: &u32| self.header.shrinks && f64::from(shrink) * margin(shrink) <= reduction;
        [codec::MOST_SHRINK, 4, 2].into_iter().find(fits).unwrap_or(1)
    }

    /// Returns the encoder's options, without any metadata.
    fn encode_options(&self, recipe: &Recipe) -> EncodeOptions<'static> {
        let (format, quality) = (recipe.format, self.job.quality.unwrap_or(recipe.quality));
        // A lossy source of little more than twice the size has lost detail that would show. A
        // little more quality makes up for part of that.
        let is_close = matches!(self.job.from, Version::Made(from) if from.format != OutputFormat::Png)
            && self.editor.crop(&self.header).reduction() < 2.5;
        let step = match format {
            _ if !is_close || quality > 85 => 0,
            OutputFormat::Avif if self.header.format == Format::Avif => 3,
            OutputFormat::Avif => 2,
            _ => 1,
        };
        let options = EncodeOptions::new(format.input(), quality + step);
        EncodeOptions { effort: self.job.effort, graphic: self.job.original.graphic, ..options }
    }
}

impl DecodeCache {
    /// Makes a cache that decodes at the size that the largest of the results needs.
    pub fn shared_by<'a>(pipelines: impl Iterator<Item = &'a Pipeline>) -> Self {
        let shrinks = pipelines.filter_map(|pipeline| match &pipeline.job.to {
            Version::Made(recipe) => Some(pipeline.shrink(recipe)),
            Version::Original | Version::Stripped => None,
        });
        Self { shrink: shrinks.min().unwrap_or(1), last: None }
    }

    /// Makes a cache that holds what `pipeline` needs of a JPEG that is still arriving.
    pub fn while_arriving(
        pipeline: &Pipeline,
        start: &[u8],
        rest: &mut dyn Iterator<Item = Bytes>,
    ) -> Result<Self> {
        let mut cache = Self::shared_by([pipeline].into_iter());
        let decoded = codec::decode_arriving(start, rest, &pipeline.header, cache.shrink)?;
        cache.last = Some(((0, false, pipeline.header.coded), decoded));
        Ok(cache)
    }

    /// Takes over the pixels of another cache of the same source, if they are of the right size.
    pub fn inherit(&mut self, mut earlier: Self) {
        self.last = earlier.last.take().filter(|_| earlier.shrink == self.shrink);
    }

    /// Returns the frame that `recipe` shows, and decodes it unless the last pipeline showed it
    /// too.
    fn get(&mut self, pipeline: &Pipeline, recipe: &Recipe) -> Result<&Decoded> {
        let frame = recipe.frame().unwrap_or(0).min(pipeline.header.frames - 1);
        let key = (frame, pipeline.gamma.is_some(), pipeline.header.coded);
        let decoded = match self.last.take().filter(|(last, _)| *last == key) {
            Some((_, decoded)) => decoded,
            None => codec::decode(&pipeline.job.source, &pipeline.header, frame, self.shrink)?,
        };
        Ok(&self.last.insert((key, decoded)).1)
    }
}

impl Drop for DecodeCache {
    fn drop(&mut self) {
        if let Some((_, decoded)) = self.last.take() {
            scratch::keep(decoded.raster.into_samples());
        }
    }
}
