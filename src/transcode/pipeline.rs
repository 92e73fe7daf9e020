//! The steps from a source's bytes to a version's: decode, cut and scale, convert, turn, place, encode.

use std::time::Duration;

use bytes::Bytes;
use fast_image_resize::ResizeAlg;

use super::codec::{self, Decoded, Movie, Tuning};
use super::colour::Space;
use super::container::{self, Header, png};
use super::credit::Credit;
use super::exif;
use super::orientation::Orientation;
use super::pool::Needs;
use super::raster::Raster;
use super::resize::{HAMMING, LANCZOS, Window};
use super::{Effort, Job, Settings, graphic, scratch};
use crate::model::{Colour, Format, Recipe, Unfit, Version};

/// A job that is within the limits.
pub struct Order {
    job: Job,
    header: Header,
    /// A PNG's gamma, when it goes from source to result and the samples stay as they are.
    label: Option<Space>,
}

/// The decoded source that orders done together share.
pub struct Decodes {
    shrink: u32,
    last: Option<(Key, Decoded)>,
}

/// The frame, and whether the samples keep the source's gamma.
type Key = (u32, bool);

impl Order {
    pub fn new(job: Job, mut header: Header, settings: &Settings) -> Result<Self, Unfit> {
        if !settings.keep_copyright {
            header.credit = Credit::default();
        }
        let mut order = Self { job, header, label: None };
        let Version::Made(recipe) = order.job.to else {
            return if matches!(order.job.from, Version::Made(_)) { Err(Unfit::Unsupported) } else { Ok(order) };
        };
        let is_part = matches!(order.job.from, Version::Made(from) if !from.layout.is_whole());
        if is_part || !order.job.to.is_sound() || !recipe.format.is_writable() {
            return Err(Unfit::Unsupported);
        }
        settings.limits.admit_result(recipe.layout.canvas, order.frames(&recipe))?;
        if !recipe.format.holds(recipe.layout.canvas) {
            return Err(Unfit::OutputSize);
        }
        if codec::decoding_needs(&order.header, 8).0 > settings.memory {
            return Err(Unfit::Pixels);
        }
        // Browsers disagree on gAMA, so only keeping it makes the result match the original in each of them.
        let keeps_gamma = recipe.format == Format::Png && recipe.background == Colour::CLEAR;
        if keeps_gamma && matches!(order.header.space, Space::Gamma { .. }) {
            order.label = Some(std::mem::take(&mut order.header.space));
        }
        Ok(order)
    }

    pub fn needs(&self) -> Needs {
        let bytes = &self.job.source;
        let source = (bytes.as_ptr() as usize, bytes.len());
        let Version::Made(recipe) = self.job.to else {
            return Needs { memory: 2 * bytes.len() as u64, time: Duration::from_millis(1), source };
        };
        let window = Window::new(&self.header, &recipe.layout);
        let shrink = self.shrink(&recipe);
        let (decoding, decoding_time) = codec::decoding_needs(&self.header, shrink);
        let resizing = window.memory(codec::decoded_size(&self.header, shrink), self.header.alpha);
        let frames = self.frames(&recipe);
        let alpha = self.header.alpha || recipe.layout.is_padded();
        let (encoding, encoding_time) =
            codec::encoding_needs(recipe.layout.canvas, frames, alpha, &self.tuning(&recipe));
        Needs { memory: decoding + resizing + encoding, time: decoding_time + encoding_time, source }
    }

    pub fn make(&self, decodes: &mut Decodes) -> Result<Bytes, Unfit> {
        let file = match &self.job.to {
            Version::Original => return Ok(self.job.source.clone()),
            Version::Stripped => self.header.strip(&self.job.source, &self.header.credit),
            Version::Made(recipe) if self.frames(recipe) > 1 => self.labelled(recipe, self.moving(recipe)?),
            Version::Made(recipe) => self.labelled(recipe, self.still(recipe, decodes.get(self, recipe)?)?),
        };
        // A copy, since shrinking in place leaves an allocator's larger block behind it.
        Ok(Bytes::copy_from_slice(&file))
    }

    fn still(&self, recipe: &Recipe, decoded: &Decoded) -> Result<Vec<u8>, Unfit> {
        let tuning = self.tuning(recipe);
        let render = |filter| Ok(self.render(recipe, decoded, filter)?.without_idle_alpha());
        if tuning.is_crisp() {
            let original = &self.job.original;
            let allowance = (recipe.layout.scaled.pixels() < original.size.pixels()).then_some(original.bytes);
            graphic::encode(render, &tuning, allowance)
        } else {
            codec::encode(&render(LANCZOS)?, &tuning, self.exif())
        }
    }

    fn moving(&self, recipe: &Recipe) -> Result<Vec<u8>, Unfit> {
        let tuning = self.tuning(recipe);
        let clear = (self.job.original.alpha || recipe.layout.is_padded()) && !recipe.background.is_opaque();
        let mut movie = Movie::new(recipe.layout.canvas, self.header.frames, self.header.plays, clear, tuning)?;
        // Ringing would multiply the colours that every frame has to store.
        let filter = if tuning.is_crisp() { HAMMING } else { LANCZOS };
        codec::each_frame(&self.job.source, &self.header, &mut |frame, delay| {
            movie.add(self.render(recipe, frame, filter)?, delay)?;
            Ok(true)
        })?;
        movie.finish()
    }

    fn render(&self, recipe: &Recipe, decoded: &Decoded, filter: ResizeAlg) -> Result<Raster, Unfit> {
        let scaled = Window::new(&self.header, &recipe.layout).cut(&decoded.raster, decoded.shrink, filter)?;
        let converted = decoded.space.convert(scaled);
        let upright = self.header.orientation.apply(converted);
        let background = if recipe.format.has_alpha() { recipe.background } else { recipe.background.on_white() };
        Ok(upright.placed(&recipe.layout, background))
    }

    fn labelled(&self, recipe: &Recipe, mut file: Vec<u8>) -> Vec<u8> {
        if let Some(Space::Gamma { gamma, chromaticities }) = self.label {
            file = png::with_chunk(file, b"gAMA", &gamma.to_be_bytes());
            if let Some(points) = chromaticities {
                file = png::with_chunk(file, b"cHRM", points.map(u32::to_be_bytes).as_flattened());
            }
        }
        container::with_exif(recipe.format, file, self.exif().as_deref(), recipe.layout.canvas)
    }

    fn exif(&self) -> Option<Vec<u8>> {
        exif::write(Orientation::default(), &self.header.credit)
    }

    fn frames(&self, recipe: &Recipe) -> u32 {
        if recipe.frame.is_none() && recipe.format.moves() { self.header.frames } else { 1 }
    }

    /// JPEG decodes at a half, a quarter or an eighth of its size for much less work. That is a crude filter, so
    /// some of the reduction is left to the good one, wherever the bytes that it saves repay the time.
    fn shrink(&self, recipe: &Recipe) -> u32 {
        let margin = |shrink| match (self.job.from, self.job.effort) {
            (Version::Made(_), _) | (_, Effort::Tight) => 2.0,
            _ if shrink == 2 && matches!(recipe.format, Format::Jpeg | Format::Webp) => 1.0,
            _ => 1.5,
        };
        let fits = |&shrink: &u32| {
            self.header.format == Format::Jpeg && f64::from(shrink) * margin(shrink) <= self.reduction(recipe)
        };
        [8, 4, 2].into_iter().find(fits).unwrap_or(1)
    }

    fn reduction(&self, recipe: &Recipe) -> f64 {
        Window::new(&self.header, &recipe.layout).reduction()
    }

    fn tuning(&self, recipe: &Recipe) -> Tuning {
        let Recipe { format, quality, .. } = *recipe;
        // A little more quality makes up for part of what a lossy source of little more than twice the size has lost.
        let is_close =
            matches!(self.job.from, Version::Made(from) if from.format != Format::Png) && self.reduction(recipe) < 2.5;
        let step = match format {
            _ if !is_close || quality > 85 => 0,
            Format::Avif if self.header.format == Format::Avif => 3,
            Format::Avif => 2,
            _ => 1,
        };
        Tuning { format, quality: quality + step, effort: self.job.effort, graphic: self.job.original.graphic }
    }
}

impl Decodes {
    pub fn shared_by<'a>(orders: impl Iterator<Item = &'a Order>) -> Self {
        let shrinks = orders.filter_map(|order| match &order.job.to {
            Version::Made(recipe) => Some(order.shrink(recipe)),
            Version::Original | Version::Stripped => None,
        });
        Self { shrink: shrinks.min().unwrap_or(1), last: None }
    }

    fn get(&mut self, order: &Order, recipe: &Recipe) -> Result<&Decoded, Unfit> {
        let frame = recipe.frame.unwrap_or(0).min(order.header.frames - 1);
        let key = (frame, order.label.is_some());
        let decoded = match self.last.take().filter(|(last, _)| *last == key) {
            Some((_, decoded)) => decoded,
            None => codec::decode(&order.job.source, &order.header, frame, self.shrink)?,
        };
        Ok(&self.last.insert((key, decoded)).1)
    }
}

impl Drop for Decodes {
    fn drop(&mut self) {
        if let Some((_, decoded)) = self.last.take() {
            scratch::keep(decoded.raster.into_samples());
        }
    }
}
