//! Turns a recipe's operations into the steps that change each frame's pixels.
//!
//! An [`Editor`] is made from headers alone, and says what a job will need. Its [`Steps`] come
//! later, since a trim and an automatic crop depend on the pixels, and a watermark must be decoded.

use std::sync::Arc;

use bytes::Bytes;

use super::codec;
use super::codec::common::{Decoded, ImageHeader};
use super::error::{Result, TranscodeError};
use super::framing::Framing;
use super::job::Job;
use super::metadata::colour_space::Gamut;
use super::ops::crop::Crop;
use super::ops::resize::Filter;
use super::ops::watermark::{self, Overlay};
use super::ops::{self, PixelOperation, blur, colour, trim};
use super::raster::over;
use super::settings::TranscodeSettings;
use crate::model::operation::Watermark;
use crate::model::{Area, Colour, Edits, Size, Version};

/// A result whose size waits for the pixels may have this many, however few were expected.
const ALWAYS_ALLOWED: u64 = 2 << 20;

/// All that a job does to its source's pixels.
pub struct Editor {
    /// In full, even where the recipe is abridged.
    pub edits: Edits,
    /// The upright original's size, on which crops are measured.
    original: Size,
    /// The framing if nothing were trimmed and no crop moved.
    expected: Framing,
    /// The result's size, or the largest that it may have if that waits for the pixels.
    pub most: Size,
    background: Colour,
    mark: Option<(Bytes, ImageHeader)>,
}

/// What is done to each frame, and the size that it then has.
pub struct Steps {
    pub operations: Vec<PixelOperation>,
    pub size: Size,
}

impl Editor {
    pub fn new(job: &Job, header: &ImageHeader, settings: &TranscodeSettings) -> Result<Self> {
        let (edits, has_alpha): (Edits, _) = match job.to {
            Version::Made(recipe) if job.to.is_abridged() => {
                (job.attachments.operations.iter().copied().collect(), recipe.format.has_alpha())
            }
            Version::Made(recipe) => (recipe.operations().collect(), recipe.format.has_alpha()),
            Version::Original | Version::Stripped => (Edits::default(), true),
        };
        if job.to.is_abridged() && edits.resize.is_none() {
            return Err(TranscodeError::Unsupported("an abridged recipe without its request"));
        }
        let background = edits.background.map_or(Colour::CLEAR, |background| background.0);
        let original = job.original.size;
        let expected = Framing::new(&edits, original, header, None)?;
        let mark = edits.watermark.map(|_| read_mark(job, settings)).transpose()?;
        let mut most = expected.size();
        if edits.waits_for_pixels() {
            // What is left may have other proportions, and so be larger at the same width.
            let frames = if edits.frame.is_some() { 1 } else { u64::from(header.frames) };
            let pixels = (4 * most.pixels()).max(ALWAYS_ALLOWED / frames);
            let pixels = pixels.min(most.pixels().max(original.pixels()).max(ALWAYS_ALLOWED));
            let pixels = pixels.min(settings.limits.output_pixels / frames).max(most.pixels());
            most.height = u32::try_from(pixels / u64::from(most.width)).unwrap_or(u32::MAX);
        }
        let background = if has_alpha { background } else { background.on_white() };
        Ok(Self { edits, original, expected, most, background, mark })
    }

    /// The result's size, unless that waits for the pixels.
    pub fn expected_size(&self) -> Size {
        self.expected.size()
    }

    /// The part of the source that the result is expected to show.
    pub fn crop(&self, header: &ImageHeader) -> Crop {
        self.expected.crop(header).0
    }

    /// Whether the result may have a pixel that is not opaque.
    pub fn may_be_clear(&self, source_has_alpha: bool) -> bool {
        let edits = &self.edits;
        let is_padded =
            self.expected.layout.is_padded() || edits.padding.is_some() || edits.waits_for_pixels();
        (source_has_alpha || is_padded || edits.corners.is_some()) && !self.background.is_opaque()
    }

    /// Whether an operation names a colour or brings pixels, and so needs the picture in sRGB.
    pub fn adds_colours(&self) -> bool {
        let Edits { background, matte, corners, watermark, .. } = self.edits;
        background.is_some() || matte.is_some() || corners.is_some() || watermark.is_some()
    }

    /// Whether the canvas may be wider than sRGB. Changes of tone are defined on sRGB's samples.
    pub fn allows_wide_gamut(&self) -> bool {
        self.edits.tone.is_none() && self.edits.greyscale.is_none()
    }

    /// The bytes that the edits hold, beside what resizing a source of the size `decoded` does.
    pub fn memory(&self, decoded: Size) -> u64 {
        let edits = &self.edits;
        let pixels = self.most.pixels().min(1 << 40);
        let is_cut = edits.crop.is_some() || edits.waits_for_pixels();
        let is_filtered = edits.blur.is_some() || edits.sharpen.is_some();
        let mark = self.mark.as_ref().zip(edits.watermark).map_or(0, |((_, header), watermark)| {
            let size = watermark::size(&watermark, header.upright_size(), self.most);
            let header = &header.clone().drawn_at(size);
            codec::decoding_cost(header, 1).0
                + ops::resize::memory(header.coded, size, true)
                + 8 * size.pixels().min(1 << 40)
                + 4 * pixels
        });
        u64::from(is_cut) * 4 * decoded.pixels().min(1 << 40)
            + u64::from(is_filtered) * blur::BYTES_PER_PIXEL * pixels
            + mark
    }

    /// What a trim leaves of the frames that `next` hands to its argument, one for each call.
    pub fn trimmed(
        &self,
        header: &ImageHeader,
        frames: u32,
        mut next: impl FnMut(&mut dyn FnMut(&Decoded)) -> Result<()>,
    ) -> Result<Option<Area>> {
        let Some(trim) = &self.edits.trim else { return Ok(None) };
        let (mut border, mut content, mut stored) = (None, None::<Area>, header.coded);
        for _ in 0..frames {
            next(&mut |Decoded { raster, .. }| {
                let upright = self.expected.upright;
                let border = *border.get_or_insert_with(|| trim::border(raster, upright, trim));
                let found = trim::content(raster, border, trim);
                (content, stored) =
                    (content.into_iter().chain(found).reduce(Area::union), raster.size());
            })?;
        }
        Ok(content.map(|content| self.expected.in_source(content, stored, trim)))
    }

    /// Lists what is done to each frame, given the first, what a trim leaves and the canvas's gamut.
    ///
    /// Resizing comes first, so that the others touch as few pixels as they can.
    pub fn steps(
        &self,
        header: &ImageHeader,
        first: Option<&Decoded>,
        kept: Option<Area>,
        gamut: Gamut,
    ) -> Result<Steps> {
        let mut framing = Framing::new(&self.edits, self.original, header, kept)?;
        if let Some((salient, first)) = framing.edits.salient.zip(first) {
            framing = framing.moved(salient, header, first, kept)?;
        }
        let (size, limit) = (framing.size(), self.most.pixels());
        if size.pixels() > limit {
            return Err(TranscodeError::OutputPixels { found: size.pixels(), limit });
        }
        let (edits, layout, background) = (&framing.edits, framing.layout, self.background);
        let mut operations = framing.upright_part(header, gamut);
        operations.extend(edits.blur.map(PixelOperation::Blur));
        operations.extend(edits.sharpen.map(PixelOperation::Sharpen));
        operations.extend(edits.pixelate.map(PixelOperation::Pixelate));
        operations.extend(edits.greyscale.map(|_| PixelOperation::Greyscale));
        operations.extend(edits.tone.map(PixelOperation::Tone));
        operations.push(PixelOperation::Flatten(colour::from_srgb(background, gamut)));
        let shown = [0, 1].map(|at| layout.canvas.sides()[at].min(layout.scaled.sides()[at]));
        self.decorate(&mut operations, edits, true, shown.into(), gamut)?;
        let matte = edits.matte.map_or(background, |matte| Colour(over(matte.0.0, background.0)));
        let matte = colour::from_srgb(matte, gamut);
        operations.push(PixelOperation::Pad(layout, matte));
        operations
            .extend(edits.padding.map(|it| PixelOperation::Pad(it.around(layout.canvas), matte)));
        self.decorate(&mut operations, edits, false, size, gamut)?;
        Ok(Steps { operations, size })
    }

    /// The steps that give the upright thumbnail of which a description is made.
    pub fn thumbnail(&self, header: &ImageHeader) -> Vec<PixelOperation> {
        self.expected.upright_part(header, Gamut::Srgb)
    }

    /// Adds the corners and the watermark, if they are for this side of the padding.
    fn decorate(
        &self,
        operations: &mut Vec<PixelOperation>,
        edits: &Edits,
        before_padding: bool,
        canvas: Size,
        gamut: Gamut,
    ) -> Result<()> {
        if let Some(corners) = edits.corners.filter(|it| it.before_padding == before_padding) {
            let outside =
                colour::from_srgb(Colour(over(corners.colour.0, self.background.0)), gamut);
            operations.push(PixelOperation::RoundCorners(corners.radii, outside));
        }
        let watermark = edits.watermark.filter(|it| it.before_padding == before_padding);
        if let Some((watermark, (file, header))) = watermark.zip(self.mark.as_ref()) {
            let overlay = overlay(&watermark, file, header, canvas, gamut).map_err(bad_mark)?;
            operations.push(PixelOperation::Watermark(Arc::new(overlay)));
        }
        Ok(())
    }
}

/// The watermark's file and its header, if it is a picture within the limits.
fn read_mark(job: &Job, settings: &TranscodeSettings) -> Result<(Bytes, ImageHeader)> {
    let file = job.attachments.watermark.clone();
    let read = file.and_then(|file| Some((codec::read_header(&file)?, file)));
    let (mut header, file) =
        read.ok_or(TranscodeError::Unsupported("a watermark that is no picture"))?;
    settings.limits.admit_source(&header).map_err(bad_mark)?;
    header.error.take().map_or(Ok((file, header)), |error| Err(bad_mark(error)))
}

fn overlay(
    watermark: &Watermark,
    file: &[u8],
    header: &ImageHeader,
    canvas: Size,
    gamut: Gamut,
) -> Result<Overlay> {
    let size = watermark::size(watermark, header.upright_size(), canvas);
    let header = &header.clone().drawn_at(size);
    let framing = Framing::whole(header, size);
    let decoded = codec::decode(file, header, 0, 1)?;
    let mark = ops::apply(&framing.upright_part(header, gamut), &decoded, Filter::Lanczos)?;
    Ok(Overlay::new(mark, watermark, canvas))
}

/// A fault of the watermark's must not be taken for one of the picture's.
fn bad_mark(error: TranscodeError) -> TranscodeError {
    TranscodeError::Refused { library: "the watermark's decoder", message: error.to_string() }
}
