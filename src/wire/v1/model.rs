//! Versions, originals and requests in version 1.
//!
//! Live enums are translated through tables and wildcard patterns, so that this file still
//! compiles, unchanged, when one of them gains a variant that version 1 cannot express.

use serde::{Deserialize, Serialize};

use crate::model as live;

/// Finds the version-1 value that a table pairs with a live one.
pub fn frozen<F: Copy, L: PartialEq>(table: &[(F, L)], value: L) -> Option<F> {
    table.iter().find(|(_, live)| *live == value).map(|(frozen, _)| *frozen)
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Format {
    Jpeg,
    Png,
    Webp,
    Avif,
    Gif,
    Tiff,
    Bmp,
}

impl Format {
    /// A row's index is its variant's, and is also the format's bit in a set.
    pub const TABLE: [(Self, live::Format); 7] = [
        (Self::Jpeg, live::Format::Jpeg),
        (Self::Png, live::Format::Png),
        (Self::Webp, live::Format::Webp),
        (Self::Avif, live::Format::Avif),
        (Self::Gif, live::Format::Gif),
        (Self::Tiff, live::Format::Tiff),
        (Self::Bmp, live::Format::Bmp),
    ];

    fn of(format: live::Format) -> Option<Self> {
        frozen(&Self::TABLE, format)
    }

    /// TIFF and BMP were never written, whatever a later release can do.
    pub fn of_output(format: live::OutputFormat) -> Option<Self> {
        frozen(&Self::TABLE[..5], format.input())
    }

    pub fn read(self) -> live::Format {
        Self::TABLE[self as usize].1
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Size {
    width: u32,
    height: u32,
}

impl Size {
    pub fn of(size: live::Size) -> Self {
        Self { width: size.width, height: size.height }
    }

    pub fn read(self) -> live::Size {
        live::Size::new(self.width, self.height)
    }
}

/// A version, whose encoding is also what its file's name is hashed from.
#[derive(Serialize, Deserialize)]
pub enum Version {
    Original,
    Stripped,
    Made(Recipe),
}

/// Version 1 has a field for each of its three operations: the frame, the resize and the
/// background.
#[derive(Serialize, Deserialize)]
pub struct Recipe {
    layout: Layout,
    format: Format,
    quality: u8,
    /// All zeros mean that there is none.
    background: [u8; 4],
    frame: Option<u32>,
}

#[derive(Serialize, Deserialize)]
struct Layout {
    canvas: Size,
    scaled: Size,
    left: i32,
    top: i32,
}

impl Version {
    pub fn of(version: &live::Version) -> Option<Self> {
        let live::Version::Made(recipe) = version else {
            let kept = [
                (Self::Original, live::Version::Original),
                (Self::Stripped, live::Version::Stripped),
            ];
            return kept.into_iter().find(|(_, live)| live == version).map(|(frozen, _)| frozen);
        };
        let (frame, background) = frame_and_background(&recipe.edits)?;
        let live::Layout { canvas, scaled, left, top } = recipe.layout;
        Some(Self::Made(Recipe {
            layout: Layout { canvas: Size::of(canvas), scaled: Size::of(scaled), left, top },
            format: Format::of_output(recipe.format)?,
            quality: recipe.quality,
            background: background.unwrap_or_default(),
            frame,
        }))
    }

    pub fn read(self) -> Option<live::Version> {
        let version = match self {
            Self::Original => live::Version::Original,
            Self::Stripped => live::Version::Stripped,
            Self::Made(Recipe {
                layout: Layout { canvas, scaled, left, top },
                format,
                quality,
                background,
                frame,
            }) => live::Version::Made(live::Recipe {
                layout: live::Layout { canvas: canvas.read(), scaled: scaled.read(), left, top },
                format: format.read().output()?,
                quality,
                edits: operations(frame, Some(background).filter(|&colour| colour != [0; 4]))?,
            }),
        };
        version.is_sound().then_some(version)
    }
}

/// Returns `None` if the list has any other operation, which version 1 has no place for.
fn frame_and_background<const N: usize>(
    list: &live::OperationList<N>,
) -> Option<(Option<u32>, Option<[u8; 4]>)> {
    let has_no_other = list.with_frame_and_background(None, None)?.is_empty();
    has_no_other.then(|| (list.frame(), list.background().map(|colour| colour.0)))
}

fn operations<const N: usize>(
    frame: Option<u32>,
    background: Option<[u8; 4]>,
) -> Option<live::OperationList<N>> {
    live::OperationList::EMPTY.with_frame_and_background(frame, background.map(live::Colour))
}

/// The properties of an original picture.
#[derive(Serialize, Deserialize)]
pub struct Original {
    digest: u64,
    bytes: u64,
    format: Format,
    size: Size,
    frames: u32,
    alpha: bool,
    graphic: bool,
    ordinary: bool,
    metadata: bool,
}

impl Original {
    pub fn of(original: &live::Original) -> Option<Self> {
        let live::Original { bytes, frames, alpha, graphic, ordinary, metadata, .. } = *original;
        let (digest, format, size) =
            (original.digest.0, Format::of(original.format)?, Size::of(original.size));
        Some(Self { digest, bytes, format, size, frames, alpha, graphic, ordinary, metadata })
    }

    pub fn read(self) -> Option<live::Original> {
        let Self { digest, bytes, format, size, frames, alpha, graphic, ordinary, metadata } = self;
        let (digest, format, size) = (live::Digest(digest), format.read(), size.read());
        Some(live::Original {
            digest,
            bytes,
            format,
            size,
            frames,
            alpha,
            graphic,
            ordinary,
            metadata,
            wide: false,
        })
        .filter(live::Original::is_sound)
    }
}

/// What an object's bytes turned out to be.
#[derive(Serialize, Deserialize)]
pub enum Kind {
    Plain,
    Picture(Original),
    Unfit(Unfit),
}

impl Kind {
    pub fn of(kind: &live::Kind) -> Option<Self> {
        match kind {
            live::Kind::Picture(original) => Original::of(original).map(Self::Picture),
            live::Kind::Unfit(reason) => Some(Self::Unfit(Unfit::of(*reason))),
            other => (*other == live::Kind::Plain).then_some(Self::Plain),
        }
    }

    pub fn read(self) -> Option<live::Kind> {
        match self {
            Self::Plain => Some(live::Kind::Plain),
            Self::Picture(original) => original.read().map(live::Kind::Picture),
            Self::Unfit(reason) => Some(live::Kind::Unfit(reason.read())),
        }
    }
}

/// Why a picture is passed on as it came.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Unfit {
    SourceBytes,
    Pixels,
    Frames,
    OutputSize,
    Undecodable,
    Unsupported,
}

impl Unfit {
    const TABLE: [(Self, live::Unfit); 6] = [
        (Self::SourceBytes, live::Unfit::SourceBytes),
        (Self::Pixels, live::Unfit::Pixels),
        (Self::Frames, live::Unfit::Frames),
        (Self::OutputSize, live::Unfit::OutputSize),
        (Self::Undecodable, live::Unfit::Undecodable),
        (Self::Unsupported, live::Unfit::Unsupported),
    ];

    /// A reason that came later is told as the most general one.
    pub fn of(reason: live::Unfit) -> Self {
        frozen(&Self::TABLE, reason).unwrap_or(Self::Unsupported)
    }

    pub fn read(self) -> live::Unfit {
        Self::TABLE[self as usize].1
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Link {
    rtt: f32,
    per_byte: f32,
}

impl Link {
    pub fn of(link: live::cost::Link) -> Self {
        Self { rtt: link.rtt, per_byte: link.per_byte }
    }

    pub fn read(self) -> live::cost::Link {
        live::cost::Link { rtt: self.rtt, per_byte: self.per_byte }
    }
}

/// What a child asks of an object.
#[derive(Serialize, Deserialize)]
pub enum Wanted {
    Exactly(Version),
    Fitting(Needs),
}

/// What a device can show and a URL asks for. There is no place for any further operation.
#[derive(Serialize, Deserialize)]
pub struct Needs {
    bounds: Bounds,
    exact: bool,
    format: Option<Format>,
    /// It has a bit at the index of each [`Format`] that the client can show.
    accepts: u8,
    prefers: [Option<Format>; 3],
    qualities: Qualities,
    mode: QualityMode,
    background: Option<[u8; 4]>,
    frame: Option<u32>,
}

#[derive(Serialize, Deserialize)]
struct Bounds {
    width: Option<u32>,
    height: Option<u32>,
    fit: Fit,
    focus: Focus,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Fit {
    ScaleDown,
    Contain,
    Cover,
    Pad,
}

/// In each of these tables, a row's index is its variant's.
const FITS: [(Fit, live::Fit); 4] = [
    (Fit::ScaleDown, live::Fit::ScaleDown),
    (Fit::Contain, live::Fit::Contain),
    (Fit::Cover, live::Fit::Cover),
    (Fit::Pad, live::Fit::Pad),
];

#[derive(Serialize, Deserialize)]
struct Focus {
    x: u16,
    y: u16,
}

#[derive(Serialize, Deserialize)]
struct Qualities {
    jpeg: u8,
    webp: u8,
    avif: u8,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum QualityMode {
    Usual,
    Saving,
    Exact,
}

const QUALITY_MODES: [(QualityMode, live::QualityMode); 3] = [
    (QualityMode::Usual, live::QualityMode::Usual),
    (QualityMode::Saving, live::QualityMode::Saving),
    (QualityMode::Exact, live::QualityMode::Exact),
];

impl Wanted {
    pub const ORIGINAL: Self = Self::Exactly(Version::Original);

    pub fn of(wanted: &live::Wanted) -> Option<Self> {
        match wanted {
            live::Wanted::Exactly(version) => Version::of(version).map(Self::Exactly),
            live::Wanted::Fitting(needs) => Needs::of(needs).map(Self::Fitting),
        }
    }

    pub fn read(self) -> Option<live::Wanted> {
        let wanted = match self {
            Self::Exactly(version) => live::Wanted::Exactly(version.read()?),
            Self::Fitting(needs) => live::Wanted::Fitting(needs.read()?),
        };
        wanted.is_sound().then_some(wanted)
    }
}

impl Needs {
    fn of(needs: &live::Needs) -> Option<Self> {
        if needs.score.is_some() {
            return None;
        }
        let output = |format: Option<_>| {
            format.map_or(Some(None), |format| Format::of_output(format).map(Some))
        };
        let accepted =
            Format::TABLE.into_iter().filter(|&(_, format)| needs.accepts.contains(format));
        let (live::Bounds { width, height, fit, focus }, qualities) =
            (needs.bounds, needs.qualities);
        let (frame, background) = frame_and_background(&needs.operations)?;
        let [first, second, third] = needs.prefers.map(output);
        Some(Self {
            bounds: Bounds {
                width,
                height,
                fit: frozen(&FITS, fit)?,
                focus: Focus { x: focus.x, y: focus.y },
            },
            exact: needs.exact,
            format: output(needs.format)?,
            accepts: accepted.fold(0, |bits, (format, _)| bits | 1 << format as u8),
            prefers: [first?, second?, third?],
            qualities: Qualities {
                jpeg: qualities.jpeg,
                webp: qualities.webp,
                avif: qualities.avif,
            },
            mode: frozen(&QUALITY_MODES, needs.mode)?,
            background,
            frame,
        })
    }

    fn read(self) -> Option<live::Needs> {
        let output = |format: Option<Format>| {
            format.map_or(Some(None), |format| format.read().output().map(Some))
        };
        let accepted =
            Format::TABLE.into_iter().filter(|&(format, _)| self.accepts & 1 << format as u8 != 0);
        let Bounds { width, height, fit, focus: Focus { x, y } } = self.bounds;
        let Qualities { jpeg, webp, avif } = self.qualities;
        let [first, second, third] = self.prefers.map(output);
        Some(live::Needs {
            bounds: live::Bounds {
                width,
                height,
                fit: FITS[fit as usize].1,
                focus: live::Focus { x, y },
            },
            exact: self.exact,
            format: output(self.format)?,
            accepts: accepted.map(|(_, format)| format).collect(),
            prefers: [first?, second?, third?],
            qualities: live::Qualities { jpeg, webp, avif },
            mode: QUALITY_MODES[self.mode as usize].1,
            keeps_gamut: false,
            score: None,
            operations: operations(self.frame, self.background)?,
        })
    }
}
