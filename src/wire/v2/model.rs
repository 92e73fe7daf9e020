//! Originals and requests in version 2.
//!
//! An enum travels as its index in a table here, so rows are only ever added at the end.

use prost::Message;

use super::version;
use crate::model::{
    self as live, Bounds, Digest, Fit, Focus, Format, OperationList, Qualities, QualityMode, Size,
    Unfit,
};
use crate::wire::types::capabilities::{bits, has};

const FITS: [Fit; 4] = [Fit::ScaleDown, Fit::Contain, Fit::Cover, Fit::Pad];
const QUALITY_MODES: [QualityMode; 3] =
    [QualityMode::Usual, QualityMode::Saving, QualityMode::Exact];
const UNFIT_REASONS: [Unfit; 7] = [
    Unfit::SourceBytes,
    Unfit::Pixels,
    Unfit::Frames,
    Unfit::OutputSize,
    Unfit::Undecodable,
    Unfit::Unsupported,
    Unfit::Time,
];

/// A value that its table lacks gets an index that no reader knows.
pub fn index_in<T: PartialEq>(table: &[T], value: T) -> u32 {
    table.iter().position(|known| *known == value).map_or(u32::MAX, |index| index as u32)
}

pub fn unfit_number(reason: Unfit) -> u32 {
    index_in(&UNFIT_REASONS, reason)
}

/// A reason only explains, so an unknown one is read as the most general.
pub fn read_unfit(number: u32) -> Unfit {
    UNFIT_REASONS.get(number as usize).copied().unwrap_or(Unfit::Unsupported)
}

/// The properties of an original picture. A flag is worded so that it is usually false, which costs
/// no bytes.
#[derive(Clone, PartialEq, Message)]
pub struct Original {
    #[prost(fixed64, tag = 1)]
    digest: u64,
    #[prost(uint64, tag = 2)]
    bytes: u64,
    #[prost(uint32, tag = 3)]
    pub format: u32,
    #[prost(uint32, tag = 4)]
    width: u32,
    #[prost(uint32, tag = 5)]
    height: u32,
    /// The frames after the first, so that a still picture spends no bytes on this.
    #[prost(uint32, tag = 6)]
    more_frames: u32,
    #[prost(bool, tag = 7)]
    alpha: bool,
    #[prost(bool, tag = 8)]
    graphic: bool,
    #[prost(bool, tag = 9)]
    unusual: bool,
    #[prost(bool, tag = 10)]
    metadata: bool,
    #[prost(bool, tag = 20)]
    wide: bool,
}

impl Original {
    pub fn of(original: &live::Original) -> Self {
        Self {
            digest: original.digest.0,
            bytes: original.bytes,
            format: original.format.number(),
            width: original.size.width,
            height: original.size.height,
            more_frames: original.frames.saturating_sub(1),
            alpha: original.alpha,
            graphic: original.graphic,
            unusual: !original.ordinary,
            metadata: original.metadata,
            wide: original.wide,
        }
    }

    /// Returns `None` for an input format that this release cannot decode.
    pub fn read(self) -> Option<live::Original> {
        let original = live::Original {
            digest: Digest(self.digest),
            bytes: self.bytes,
            format: Format::numbered(self.format)?,
            size: Size::new(self.width, self.height),
            frames: self.more_frames.checked_add(1)?,
            alpha: self.alpha,
            graphic: self.graphic,
            ordinary: !self.unusual,
            metadata: self.metadata,
            wide: self.wide,
        };
        original.is_sound().then_some(original)
    }
}

/// What an object's bytes turned out to be.
#[derive(Clone, PartialEq, Message)]
pub struct Kind {
    /// A kind that a later release adds has another tag, and so reads as `None`.
    #[prost(oneof = "KindCase", tags = "1, 2, 3")]
    pub case: Option<KindCase>,
}

#[derive(Clone, PartialEq, prost::Oneof)]
pub enum KindCase {
    #[prost(message, tag = 1)]
    Plain(()),
    #[prost(message, tag = 2)]
    Picture(Original),
    #[prost(uint32, tag = 3)]
    Unfit(u32),
}

impl Kind {
    pub fn of(kind: &live::Kind) -> Self {
        let case = match kind {
            live::Kind::Plain => KindCase::Plain(()),
            live::Kind::Picture(original) => KindCase::Picture(Original::of(original)),
            live::Kind::Unfit(reason) => KindCase::Unfit(unfit_number(*reason)),
        };
        Self { case: Some(case) }
    }

    pub fn read(self) -> Option<live::Kind> {
        match self.case? {
            KindCase::Plain(()) => Some(live::Kind::Plain),
            KindCase::Picture(original) => original.read().map(live::Kind::Picture),
            KindCase::Unfit(reason) => Some(live::Kind::Unfit(read_unfit(reason))),
        }
    }
}

/// What a request wants: exactly one version, or else whichever fits the other fields.
#[derive(Clone, PartialEq, Message)]
pub struct Wanted {
    /// A version's numbers. If there are any, the other fields mean nothing.
    #[prost(uint32, repeated, tag = 1)]
    pub exactly: Vec<u32>,
    #[prost(uint32, optional, tag = 2)]
    width: Option<u32>,
    #[prost(uint32, optional, tag = 3)]
    height: Option<u32>,
    #[prost(uint32, tag = 4)]
    pub fit: u32,
    /// Its x and y, or nothing for the centre.
    #[prost(uint32, repeated, tag = 5)]
    focus: Vec<u32>,
    #[prost(bool, tag = 6)]
    exact: bool,
    #[prost(uint32, optional, tag = 7)]
    pub format: Option<u32>,
    /// It has a bit at the number of each format. Those unknown here can be left out safely.
    #[prost(uint64, tag = 8)]
    pub accepts: u64,
    /// The numbers of the output formats to convert photos to, best first.
    #[prost(uint32, repeated, tag = 9)]
    pub prefers: Vec<u32>,
    /// Pairs of a format's number and its quality. They are all stated, since defaults may change.
    #[prost(uint32, repeated, tag = 10)]
    qualities: Vec<u32>,
    #[prost(uint32, tag = 11)]
    quality_mode: u32,
    /// It is sent only to a peer that states the operation for it.
    #[prost(uint32, optional, tag = 30)]
    score: Option<u32>,
    /// The operations that the URL names, in the same form as a version's.
    #[prost(uint32, repeated, tag = 12)]
    pub operations: Vec<u32>,
    #[prost(bool, tag = 20)]
    keeps_gamut: bool,
}

impl Wanted {
    pub fn of(wanted: &live::Wanted) -> Self {
        let needs = match wanted {
            live::Wanted::Exactly(exactly) => {
                return Self { exactly: version::numbers(exactly), ..Self::default() };
            }
            live::Wanted::Fitting(needs) => needs,
        };
        let (Bounds { width, height, fit, focus }, mut qualities) = (needs.bounds, needs.qualities);
        let qualities = by_format(&mut qualities)
            .map(|(format, quality)| [format.number(), u32::from(*quality)]);
        let mut operations = Vec::new();
        version::push_operations(&mut operations, needs.operations.iter());
        Self {
            exactly: Vec::new(),
            width,
            height,
            fit: index_in(&FITS, fit),
            focus: if focus == CENTRE { Vec::new() } else { vec![focus.x.into(), focus.y.into()] },
            exact: needs.exact,
            format: needs.format.map(|format| format.input().number()),
            accepts: bits(
                Format::ALL
                    .into_iter()
                    .filter(|&format| needs.accepts.contains(format))
                    .map(Format::number),
            ),
            prefers: needs.prefers.iter().flatten().map(|format| format.input().number()).collect(),
            qualities: qualities.concat(),
            quality_mode: index_in(&QUALITY_MODES, needs.mode),
            keeps_gamut: needs.keeps_gamut,
            score: needs.score.map(u32::from),
            operations,
        }
    }

    /// Returns `None` if anything is unknown that could change which version answers.
    pub fn read(self) -> Option<live::Wanted> {
        if !self.exactly.is_empty() {
            return version::read(&self.exactly).map(live::Wanted::Exactly);
        }
        let output = |number: &u32| Format::numbered(*number)?.output();
        let prefers: Vec<_> = self.prefers.iter().map(output).collect::<Option<_>>()?;
        let focus = match self.focus[..] {
            [] => CENTRE,
            [x, y] => Focus { x: x.try_into().ok()?, y: y.try_into().ok()? },
            _ => return None,
        };
        let mut qualities = Qualities::USUAL;
        for (format, quality) in by_format(&mut qualities) {
            if let Some(pair) =
                self.qualities.chunks_exact(2).find(|pair| pair[0] == format.number())
            {
                *quality = pair[1].try_into().ok()?;
            }
        }
        let operations = version::read_operations(&self.operations)?;
        let wanted = live::Wanted::Fitting(live::Needs {
            bounds: Bounds {
                width: self.width,
                height: self.height,
                fit: *FITS.get(self.fit as usize)?,
                focus,
            },
            exact: self.exact,
            format: self.format.as_ref().map_or(Some(None), |number| output(number).map(Some))?,
            accepts: Format::ALL
                .into_iter()
                .filter(|format| has(self.accepts, format.number()))
                .collect(),
            prefers: std::array::from_fn(|place| prefers.get(place).copied()),
            qualities,
            mode: *QUALITY_MODES.get(self.quality_mode as usize)?,
            keeps_gamut: self.keeps_gamut,
            score: self.score.map(u8::try_from).transpose().ok()?,
            operations: operations
                .into_iter()
                .try_fold(OperationList::EMPTY, |list, added| list.with(added))?,
        });
        wanted.is_sound().then_some(wanted)
    }
}

/// This is part of the format, so it does not follow the model's default.
const CENTRE: Focus = Focus { x: 5_000, y: 5_000 };

/// Pairs each lossy format with its quality, for writing and for reading.
fn by_format(Qualities { jpeg, webp, avif }: &mut Qualities) -> [(Format, &mut u8); 3] {
    [(Format::Jpeg, jpeg), (Format::Webp, webp), (Format::Avif, avif)]
}
