//! What work costs, in milliseconds: sending bytes over a link, and making one version from
//! another.

use std::ops::Add;
use std::sync::Arc;

use super::format::{Format, OutputFormat};
use super::graph::{Loss, Replica, derivation};
use super::object::Original;
use super::version::{Recipe, Version};
use super::wanted::Qualities;

/// One link, or several end to end.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Link {
    /// The round trip, in milliseconds.
    pub rtt: f32,
    /// The milliseconds that each byte adds.
    pub per_byte: f32,
}

impl Link {
    pub fn cost(self, bytes: f32) -> f32 {
        self.rtt + self.per_byte * bytes
    }
}

impl Add for Link {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { rtt: self.rtt + other.rtt, per_byte: self.per_byte + other.per_byte }
    }
}

/// A weighted transcoding graph: how large each version is, and what it costs to make from another.
#[derive(Clone, Debug)]
pub enum Graph {
    /// Real pictures. The origin has only originals.
    Pictures(Codecs),
    /// The papers' setting. The origin has every version.
    Abstract(Arc<AbstractGraph>),
}

impl Graph {
    /// The expected size of a version.
    pub fn bytes(&self, original: &Original, version: &Version) -> f32 {
        match (self, version) {
            (_, Version::Original | Version::Stripped) => original.bytes as f32,
            (Self::Pictures(codecs), Version::Made(recipe)) => codecs.bytes(original, recipe),
            (Self::Abstract(graph), _) => {
                graph.find(version).map_or(1.0, |found| found.share) * original.bytes as f32
            }
        }
    }

    /// The time to make `to` from `from`, and the loss that it then has. `None` where there is no
    /// edge.
    pub fn transcode(
        &self,
        original: &Original,
        from: &Version,
        loss: Loss,
        to: &Version,
    ) -> Option<(f32, Loss)> {
        match self {
            Self::Pictures(codecs) => {
                let loss = derivation(original, from, loss, to)?;
                let (decode, encode) = codecs.times(original, from, to);
                Some((decode + encode, loss))
            }
            Self::Abstract(graph) => {
                let source = graph.find(from).filter(|source| source.makes.contains(to))?;
                Some((source.share * original.bytes as f32 * graph.per_byte, Loss::NONE))
            }
        }
    }

    /// Whether a version can be fetched as it is, with no transcode.
    pub fn origin_has(&self, version: &Version) -> bool {
        *version == Version::Original || matches!(self, Self::Abstract(_))
    }
}

/// Versions that are only a share of the original's bytes, transcoded at a fixed rate.
#[derive(Debug)]
pub struct AbstractGraph {
    pub versions: Vec<AbstractVersion>,
    /// For each byte of the source.
    pub per_byte: f32,
}

/// One version of the papers' setting, with its share of the original's bytes and what it can make.
#[derive(Debug)]
pub struct AbstractVersion {
    pub version: Version,
    pub share: f32,
    pub makes: Vec<Version>,
}

impl AbstractGraph {
    fn find(&self, version: &Version) -> Option<&AbstractVersion> {
        self.versions.iter().find(|known| known.version == *version)
    }
}

/// Each format's speed and density. They start at figures measured on photos, and follow real work.
#[derive(Clone, Debug)]
pub struct Codecs {
    /// For each megapixel, resizing included. All three arrays are in the order of [`Format::ALL`].
    decode: [f32; Format::ALL.len()],
    encode: [f32; Format::ALL.len()],
    /// The bytes of one megapixel of an ordinary photo at the usual quality.
    density: [f32; Format::ALL.len()],
}

/// One format's figures in [`Codecs`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CodecCosts {
    pub decode: f32,
    pub encode: f32,
    pub density: f32,
}

impl Default for Codecs {
    fn default() -> Self {
        // A format that is only read has figures for encoding too, but nothing uses them.
        let of_outputs = |figure: fn(OutputFormat) -> f32| {
            Format::ALL.map(|format| format.output().map_or(1.0, figure))
        };
        Self {
            decode: Format::ALL.map(Format::decode_millis),
            encode: of_outputs(OutputFormat::encode_millis),
            density: of_outputs(OutputFormat::density),
        }
    }
}

impl Codecs {
    /// Shares the error of the estimate between the decoder and the encoder, by their parts in it.
    pub fn learn_time(&mut self, original: &Original, from: &Version, to: &Version, took: f32) {
        if matches!(to, Version::Made(_)) {
            let (decode, encode) = self.times(original, from, to);
            let total = decode + encode;
            nudge(
                &mut self.decode[from.format(original) as usize],
                took / total,
                0.2 * decode / total,
            );
            nudge(
                &mut self.encode[to.format(original) as usize],
                took / total,
                0.2 * encode / total,
            );
        }
    }

    /// Moves a format's density toward what a real result had.
    pub fn learn_bytes(&mut self, original: &Original, replica: &Replica) {
        if let Version::Made(recipe) = &replica.version
            && !replica.version.is_description()
        {
            let ratio = replica.bytes as f32 / self.bytes(original, recipe);
            nudge(&mut self.density[recipe.format.input() as usize], ratio, 0.05);
        }
    }

    pub fn by_format(&self) -> impl Iterator<Item = (Format, CodecCosts)> {
        let costs = |at: usize| CodecCosts {
            decode: self.decode[at],
            encode: self.encode[at],
            density: self.density[at],
        };
        Format::ALL.into_iter().map(move |format| (format, costs(format as usize)))
    }

    /// Starts from `saved` figures, and from the defaults for formats that it lacks. Returns `None`
    /// if it is empty, or if learning could not have led to it.
    pub fn restored(saved: &[(Format, CodecCosts)]) -> Option<Self> {
        let mut codecs = Self::default();
        for &(format, CodecCosts { decode, encode, density }) in saved {
            let at = format as usize;
            (codecs.decode[at], codecs.encode[at], codecs.density[at]) = (decode, encode, density);
        }
        let figures = [codecs.decode, codecs.encode, codecs.density];
        let is_sound = figures.iter().flatten().all(|figure| (LEAST..=MOST).contains(figure));
        (is_sound && !saved.is_empty()).then_some(codecs)
    }

    /// Returns the milliseconds to decode and to encode.
    fn times(&self, original: &Original, from: &Version, to: &Version) -> (f32, f32) {
        let Version::Made(recipe) = to else { return (0.0, original.bytes as f32 * 1e-7) };
        let (format, size) = (from.format(original), from.size(original));
        let frames = frames(original, recipe);
        // A JPEG decodes at a half, a quarter or an eighth of its size, but its entropy coding is
        // all read.
        let shrink = size.width
            / recipe.whole_size(original).width.max(1)
            / if *from == Version::Original { 1 } else { 2 };
        let part = match (format, shrink) {
            (Format::Jpeg, 4..) => 0.45,
            (Format::Jpeg, 2..) => 0.6,
            _ => 1.0,
        };
        let decode = self.decode[format as usize] * (size.pixels() as f32 * 1e-6 * part + SET_UP);
        let encode = self.encode[recipe.format.input() as usize]
            * (recipe.layout.canvas.pixels() as f32 * 1e-6 + SET_UP);
        (decode * frames, encode * frames)
    }

    fn bytes(&self, original: &Original, recipe: &Recipe) -> f32 {
        // Shrinking packs detail more tightly, so bytes fall more slowly than pixels: as their 7/8
        // power.
        let megapixels = (recipe.layout.canvas.pixels() as f32 * 1e-6).max(1e-6);
        let area = megapixels / megapixels.sqrt().sqrt().sqrt();
        let quality = 1.0
            + (f32::from(recipe.quality) - f32::from(Qualities::USUAL.of(recipe.format))) / 100.0;
        let bytes =
            self.density[recipe.format.input() as usize] * area * quality * quality * quality;
        bytes * frames(original, recipe) + 300.0
    }
}

/// A codec's fixed cost, as the megapixels that take as long.
const SET_UP: f32 = 0.01;
/// Every learned figure stays between this and the next.
const LEAST: f32 = 1e-3;
const MOST: f32 = 1e8;

fn frames(original: &Original, recipe: &Recipe) -> f32 {
    if recipe.frame().is_some() { 1.0 } else { original.frames.max(1) as f32 }
}

/// Moves `figure` a `step` of the way to `ratio` times itself. One wild sample counts as a mild
/// one.
fn nudge(figure: &mut f32, ratio: f32, step: f32) {
    if ratio.is_finite() {
        *figure = (*figure * ratio.clamp(0.2, 5.0).powf(step)).clamp(LEAST, MOST);
    }
}
