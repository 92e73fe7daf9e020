//! One form of an object: the original, or the result of a recipe.

use std::fmt;

use super::format::{Format, OutputFormat};
use super::geometry::{Layout, Size};
use super::object::Original;
use super::operation::{Abridged, Edits, KeepGamut, Operation, OperationList, ReachScore, Resize};

/// Placement, the store and the planner all name what they hold by this.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Version {
    /// The origin's bytes. An object that is not a picture has only this version.
    Original,
    /// The original without its metadata, not encoded again.
    Stripped,
    /// What the transcoder makes of the original by this recipe.
    Made(Recipe),
}

// Placement holds millions of versions, so a change that widens one should be a decision.
const _: () = assert!(size_of::<Version>() <= 48);

impl Version {
    /// The format that this version's bytes are in.
    pub fn format(&self, original: &Original) -> Format {
        match self {
            Self::Made(recipe) => recipe.format.input(),
            Self::Original | Self::Stripped => original.format,
        }
    }

    pub fn size(&self, original: &Original) -> Size {
        match self {
            Self::Made(recipe) => recipe.size(),
            Self::Original | Self::Stripped => original.size,
        }
    }

    /// Whether its body is JSON about the picture, whatever its format says.
    pub fn is_description(&self) -> bool {
        matches!(self, Self::Made(recipe) if recipe.edits.describes())
    }

    /// Whether it holds only a hash of its operations, so that it takes a request to make it.
    pub fn is_abridged(&self) -> bool {
        matches!(self, Self::Made(recipe)
            if !recipe.edits.is_empty() && recipe.edits.iter().any(|it| matches!(it, Operation::Abridged(_))))
    }

    /// Whether it shows the picture faithfully enough to be sent, under overload, in place of
    /// another.
    pub fn can_stand_in(&self) -> bool {
        match self {
            Self::Made(recipe) => {
                recipe.operations().all(|operation| operation.allows_standing_in())
            }
            Self::Original | Self::Stripped => true,
        }
    }

    /// Whether it can be made at all. A version from a peer or a file may be anything.
    pub fn is_sound(&self) -> bool {
        match self {
            Self::Made(recipe) => recipe.layout.is_sound() && (1..=100).contains(&recipe.quality),
            Self::Original | Self::Stripped => true,
        }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Original => f.write_str("original"),
            Self::Stripped => f.write_str("stripped"),
            Self::Made(_) if self.is_description() => f.write_str("json"),
            Self::Made(recipe) => {
                write!(f, "{}-{}-q{}", recipe.format, recipe.size(), recipe.quality)?;
                recipe.score().map_or(Ok(()), |target| write!(f, "-s{}", target.score))
            }
        }
    }
}

/// A canonical list of operations and an output format, which is all that the transcoder needs to
/// know. Whatever cannot affect the result is left out, so that equal results have equal recipes.
///
/// [`Recipe::operations`] gives the list. Its resize is a field of its own, because every recipe
/// has one and the cost model reads it all the time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Recipe {
    pub layout: Layout,
    pub format: OutputFormat,
    /// From 1 to 100 on the format's own scale. It is always 100 for PNG and GIF.
    pub quality: u8,
    /// Every operation but the resize.
    pub edits: OperationList,
}

impl Recipe {
    /// The whole picture at `size`, with nothing else done to it.
    pub const fn whole(size: Size, format: OutputFormat, quality: u8) -> Self {
        Self { layout: Layout::whole(size), format, quality, edits: OperationList::EMPTY }
    }

    /// Returns `None` unless the operations are in their canonical order, have a resize and fit.
    pub fn of(operations: &[Operation], format: OutputFormat, quality: u8) -> Option<Self> {
        let (mut layout, mut edits) = (None, OperationList::EMPTY);
        for &operation in operations {
            match operation {
                Operation::Resize(Resize(given)) => layout = Some(given),
                _ => edits = edits.with(operation)?,
            }
        }
        let is_canonical = operations.is_sorted_by(|earlier, later| earlier.rank() < later.rank());
        is_canonical.then_some(Self { layout: layout?, format, quality, edits })
    }

    /// The recipe for `edits`, which must include the resize. It is abridged if they are too many,
    /// or have a watermark, whose file only a request can supply.
    pub(super) fn of_edits(
        edits: &Edits,
        size: Size,
        original: &Original,
        format: OutputFormat,
        quality: u8,
    ) -> Self {
        let layout = edits.resize.map_or(Layout::whole(size), |resize| resize.0);
        let others =
            edits.watermark.is_none().then(|| OperationList::of(&Edits { resize: None, ..*edits }));
        if let Some(edits) = others.flatten() {
            return Self { layout, format, quality, edits };
        }
        let (mut numbers, mut works_on_reduced_source) = (Vec::with_capacity(48), true);
        edits.for_each(|operation| {
            let arguments = operation.arguments();
            numbers.extend([operation.number(), arguments.len() as u32]);
            numbers.extend(arguments);
            works_on_reduced_source &= operation.works_on_reduced_source();
        });
        let abridged = Some(Abridged::of(&numbers, works_on_reduced_source));
        let kept = Edits { frame: edits.frame, abridged, ..Edits::default() };
        Self {
            // This layout says only what the costs and the choice of a source depend on.
            layout: Layout {
                canvas: size,
                scaled: whole_size(layout, edits, original),
                left: 0,
                top: 0,
            },
            format,
            quality,
            edits: OperationList::of(&kept).expect("a frame and a hash take at most 21 bytes"),
        }
    }

    /// The result's size. It is a guess if that waits for the pixels.
    pub fn size(&self) -> Size {
        if self.edits.is_empty() {
            return self.layout.canvas;
        }
        let edits = self.edits.unpack();
        let padding = edits.padding.filter(|_| !edits.waits_for_pixels());
        padding.map_or(self.layout, |padding| padding.around(self.layout.canvas)).canvas
    }

    /// The size that all of the original would have at the result's scale.
    pub fn whole_size(&self, original: &Original) -> Size {
        if self.edits.is_empty() {
            return self.layout.scaled;
        }
        whole_size(self.layout, &self.edits.unpack(), original)
    }

    /// Every operation, in the order in which they are applied.
    pub fn operations(&self) -> impl Iterator<Item = Operation> {
        let resize = Operation::Resize(Resize(self.layout));
        let before = self.edits.iter().take_while(move |edit| edit.rank() < resize.rank());
        let after = self.edits.iter().skip_while(move |edit| edit.rank() < resize.rank());
        before.chain([resize]).chain(after)
    }

    /// Whether it only changes the size and the format, as most recipes do.
    pub fn is_plain_resize(&self) -> bool {
        self.layout.is_whole() && self.edits.is_empty()
    }

    /// Whether colours outside sRGB are kept, and not clipped.
    pub fn keeps_gamut(&self) -> bool {
        self.edits.iter().any(|edit| edit == Operation::KeepGamut(KeepGamut))
    }

    /// The same recipe, keeping whatever colours `original` has outside sRGB. It is unchanged if
    /// there are none, or its format cannot hold them.
    pub fn keeping_gamut(self, original: &Original) -> Self {
        if !original.wide || !self.format.has_colour_space() {
            return self;
        }
        Self {
            edits: self.edits.with(Operation::KeepGamut(KeepGamut)).unwrap_or(self.edits),
            ..self
        }
    }

    /// The score that decides its quality, in place of the one that it names.
    pub fn score(&self) -> Option<ReachScore> {
        self.edits.iter().find_map(|edit| match edit {
            Operation::ReachScore(target) => Some(target),
            _ => None,
        })
    }

    /// The same recipe with a score. It is unchanged if its operations leave no room for one.
    pub fn reaching(self, target: ReachScore) -> Self {
        Self { edits: self.edits.with(Operation::ReachScore(target)).unwrap_or(self.edits), ..self }
    }

    /// Whether every operation allows other versions to be derived from this one.
    pub fn allows_deriving(&self, original: &Original) -> bool {
        Operation::Resize(Resize(self.layout)).allows_deriving(original)
            && (self.edits.is_empty()
                || self.edits.iter().all(|edit| edit.allows_deriving(original)))
    }

    /// Whether every operation gives the same result on a reduced copy as on the original.
    pub fn works_on_reduced_source(&self) -> bool {
        self.edits.is_empty() || self.edits.iter().all(|edit| edit.works_on_reduced_source())
    }

    /// The one frame of an animation that is taken. `None` keeps every frame.
    pub fn frame(&self) -> Option<u32> {
        if self.edits.is_empty() { None } else { self.edits.frame() }
    }
}

fn whole_size(layout: Layout, edits: &Edits, original: &Original) -> Size {
    if edits.waits_for_pixels() {
        return original.size;
    }
    let scaled = edits.orient.unwrap_or_default().size(layout.scaled);
    if edits.crop.is_none() && edits.stretch.is_none() {
        return scaled;
    }
    let shown = edits.crop.map_or(original.size, |crop| crop.0.size);
    let [x, y] = [0, 1].map(|at| f64::from(scaled.sides()[at]) / f64::from(shown.sides()[at]));
    let scale = |side: u32| ((f64::from(side) * x.max(y)).round() as u32).clamp(1, 1 << 30);
    original.size.sides().map(scale).into()
}
