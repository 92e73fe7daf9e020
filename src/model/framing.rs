//! Works out what a request's region, sizing and padding come to for a picture of a known size.
//!
//! However a URL spells them, they end as a crop, an orientation and a layout in whole pixels, and
//! whatever changes nothing is left out. That is why two spellings of one picture are one version.

use super::geometry::{Area, Layout, Size};
use super::operation::{
    Crop, Edits, Extend, Gravity, Orient, Padding, Region, Salient, Sizing, SizingMode, Stretch,
    Watermark,
};
use super::position::{Length, Position};

/// No length that is worked out here is longer, so a sum of a few fits an `i32`.
const MOST: u32 = 1 << 28;

/// One axis of the result.
#[derive(Clone, Copy)]
struct Axis {
    /// The picture's length once it is scaled.
    scaled: u32,
    /// Where the part that shows starts, and its length.
    start: u32,
    visible: u32,
    /// The padding before and after that part.
    margins: [u32; 2],
}

/// The layout, and the operations with none left whose meaning depends on the picture's size.
///
/// `kept` is what a trim leaves of an upright picture of the size `source`. Returns `None` if the
/// region lies wholly outside that.
pub fn resolve(edits: &Edits, source: Size, kept: Area) -> Option<(Layout, Edits)> {
    let orient = edits.orient.unwrap_or_default();
    let area = match edits.region {
        Some(region) => area_of(region, source, kept, orient)?,
        None => kept,
    };
    let picture = orient.size(area.size);
    let (mut axes, density) = match edits.sizing {
        Some(sizing) => by_sizing(edits, &sizing, picture, orient.size(source)),
        None => (by_layout(edits.bounds.map(|it| it.0).unwrap_or_default().layout(picture)), 1.0),
    };
    if let Some(gravity) = edits.gravity {
        let positions = positions(gravity, kept, area, orient);
        for (axis, position) in axes.iter_mut().zip(positions) {
            axis.start = position.at_density(density).start_within(axis.scaled, axis.visible);
        }
    }
    let (layout, padding) = assemble(add_padding(axes, edits.padding, density));

    let moves_crop =
        matches!(edits.region, Some(Region::Window { gravity: Gravity::Auto, .. })) && area != kept;
    let moves_layout =
        edits.gravity == Some(Gravity::Auto) && axes.iter().any(|axis| axis.visible < axis.scaled);
    let resolved = Edits {
        skip: None,
        as_stored: None,
        trim: None,
        region: None,
        bounds: None,
        sizing: None,
        gravity: None,
        extend: None,
        crop: (area != Area::whole(source)).then_some(Crop(area)),
        orient: edits.orient.filter(|&orient| orient != Orient::default()),
        salient: (moves_crop || moves_layout).then_some(Salient { moves_crop, moves_layout }),
        stretch: (edits.sizing.is_some() && is_distorted(picture, layout.scaled))
            .then_some(Stretch),
        padding,
        watermark: edits.watermark.map(|watermark| Watermark {
            placement: watermark.placement.map(|placement| placement.at_density(density)),
            ..watermark
        }),
        ..*edits
    };
    Some((layout, resolved))
}

/// The part of `kept` that a region names, in the upright original's pixels.
fn area_of(region: Region, source: Size, kept: Area, orient: Orient) -> Option<Area> {
    match region {
        Region::Rectangle { start, size, is_loose } => {
            let base = if is_loose { Area::whole(source) } else { kept };
            let span = |at: usize| {
                let side = base.size.sides()[at];
                let (start, length) = (start[at].of(side), size[at].of(side));
                let start = if start < 0 { start + i64::from(side) } else { start };
                let end = if length > 0 { start + length } else { i64::from(side) + length };
                let (low, shift) = (i64::from(kept.corner()[at]), i64::from(base.corner()[at]));
                let high = low + i64::from(kept.size.sides()[at]);
                let [start, end] = [start, end].map(|edge| (edge + shift).clamp(low, high) as u32);
                (start < end).then(|| (start, end - start))
            };
            let area = span(0).zip(span(1)).map(|((left, width), (top, height))| Area {
                left,
                top,
                size: Size::new(width, height),
            });
            area.or(is_loose.then_some(kept))
        }
        Region::Window { size, gravity } => {
            let turned = orient.size(kept.size);
            let (sides, positions) = (turned.sides(), positions(gravity, kept, kept, orient));
            let lengths = [0, 1].map(|at| match size[at] {
                length if length.is_zero() => sides[at],
                length => length.of(sides[at]).clamp(1, sides[at].into()) as u32,
            });
            let [left, top] = [0, 1].map(|at| positions[at].start_within(sides[at], lengths[at]));
            let window = orient.inverse().area(Area { left, top, size: lengths.into() }, turned);
            Some(Area { left: kept.left + window.left, top: kept.top + window.top, ..window })
        }
    }
}

/// A gravity's positions on an `area` within `kept`, once that is turned.
fn positions(gravity: Gravity, kept: Area, area: Area, orient: Orient) -> [Position; 2] {
    match gravity {
        Gravity::At(positions) => positions,
        Gravity::Auto => [Position::CENTRE; 2],
        Gravity::Source(point) => {
            let [x, y] = orient.axes([0, 1].map(|at| {
                let within = point[at].of(kept.size.sides()[at])
                    - i64::from(area.corner()[at] - kept.corner()[at]);
                (within as f64 / f64::from(area.size.sides()[at])).clamp(0.0, 1.0)
            }));
            [(x, orient.flip_x), (y, orient.flip_y)].map(|(share, is_flipped)| {
                Position::Around(Length::share(if is_flipped { 1.0 - share } else { share }))
            })
        }
    }
}

fn by_layout(layout: Layout) -> [Axis; 2] {
    [0, 1].map(|at| {
        let (canvas, scaled) = (layout.canvas.sides()[at], layout.scaled.sides()[at]);
        let (offset, visible) = ([layout.left, layout.top][at], canvas.min(scaled));
        let before = offset.max(0).unsigned_abs();
        let start = offset.min(0).unsigned_abs();
        Axis { scaled, start, visible, margins: [before, canvas - visible - before] }
    })
}

/// The axes, with any crop centred, and the density that offsets and padding are multiplied by.
fn by_sizing(edits: &Edits, sizing: &Sizing, picture: Size, source: Size) -> ([Axis; 2], f64) {
    let (given, aimed) = the_box(sizing, picture, source);
    let (scale, density) = scale(sizing, aimed, picture, edits.extend.is_some());
    let at = |limit: f64| {
        let factor = |at: usize| density * limit * sizing.zoom[at].get();
        let [given, aimed] = [given, aimed]
            .map(|sides| [0, 1].map(|at| sides[at].map(|side| nearest(side * factor(at)))));
        let axes = cropped(sizing, picture, scale.map(|scale| scale * limit), aimed);
        edits.extend.map_or(axes, |extend| extended(axes, extend, given, density * limit))
    };
    let longest = add_padding(at(1.0), edits.padding, density).map(Axis::canvas).into_iter().max();
    let limit = match longest {
        Some(longest) if (1..longest).contains(&sizing.most) => {
            f64::from(sizing.most) / f64::from(longest)
        }
        _ => 1.0,
    };
    let proportion = sizing.proportion.get();
    (at(limit).map(|axis| axis.times(proportion)), density * limit)
}

/// The sides of the box that were given, and those that the picture is scaled to.
fn the_box(sizing: &Sizing, picture: Size, source: Size) -> ([Option<f64>; 2], [Option<f64>; 2]) {
    let [width, height] = picture.sides().map(f64::from);
    let mut given = [0, 1].map(|at| {
        let most = if sizing.clamps_box { source.sides()[at] } else { MOST };
        let side = sizing.size[at].of(picture.sides()[at]).clamp(1, most.into());
        (!sizing.size[at].is_zero()).then_some(side as f64)
    });
    if let Some(aspect) = sizing.aspect.map(|aspect| aspect.get()) {
        let across = match given {
            [Some(across), _] => across,
            [None, Some(down)] => down * aspect,
            [None, None] => width.min(height * aspect),
        };
        given =
            [across, given[1].unwrap_or(across / aspect)].map(|side| Some(nearest(side).into()));
    }
    let even = |side: f64| Some(side.round_ties_even().max(1.0));
    let aimed = match given {
        [Some(across), None] if sizing.completes_box => [given[0], even(across * height / width)],
        [None, Some(down)] if sizing.completes_box => [even(down * width / height), given[1]],
        _ => given,
    };
    let is_crosswise = matches!(aimed, [Some(x), Some(y)] if (x - y) * (width - height) < 0.0);
    let turn = Orient { transpose: sizing.turns_box && is_crosswise, ..Orient::default() };
    (turn.axes(given), turn.axes(aimed))
}

/// What each side of the picture is multiplied by, and the density that could be granted.
fn scale(
    sizing: &Sizing,
    aimed: [Option<f64>; 2],
    picture: Size,
    extends: bool,
) -> ([f64; 2], f64) {
    let sides = picture.sides().map(f64::from);
    let lengths = [0, 1].map(|at| aimed[at].unwrap_or(sides[at]));
    let [x, y] = [0, 1].map(|at| lengths[at] / sides[at]);
    let fills = match sizing.mode {
        SizingMode::ByOrientation => (sides[0] >= sides[1]) == (lengths[0] >= lengths[1]),
        mode => mode != SizingMode::Inside,
    };
    let plain = match aimed {
        _ if sizing.mode == SizingMode::Stretch => [x, y],
        [None, _] => [y; 2],
        [_, None] => [x; 2],
        _ if fills => [x.max(y); 2],
        _ => [x.min(y); 2],
    };
    let mut scale = [0, 1].map(|at| plain[at] * sizing.zoom[at].get());
    let mut density = sizing.density.get();
    if !sizing.enlarges {
        let largest = scale[0].max(scale[1]);
        if largest > 1.0 {
            scale = scale.map(|scale| scale / largest);
            // A picture that is short of its box is not shrunk further for a density below one,
            // unless it is to keep its share of an extended canvas.
            density *= if extends { 1.0 } else { largest };
        }
        density = density.min(1.0 / largest.min(1.0));
    }
    for at in [0, 1] {
        let shortfall = (f64::from(sizing.least[at]) / sides[at] / scale[at]).max(1.0);
        scale = scale.map(|scale| scale * shortfall);
    }
    (scale.map(|scale| scale * density), density)
}

/// Scales the picture, and crops what overhangs `target` around the centre.
fn cropped(sizing: &Sizing, picture: Size, scale: [f64; 2], target: [Option<u32>; 2]) -> [Axis; 2] {
    let scaled = [0, 1].map(|at| {
        let exact = f64::from(picture.sides()[at]) * scale[at];
        if sizing.floors_enlarged && scale[at] > 1.0 { floor(exact) } else { nearest(exact) }
    });
    let window = match (sizing.mode, target) {
        (SizingMode::Outside, _) => [None; 2],
        (SizingMode::CoverShape, [Some(width), Some(height)]) => {
            let excess = (f64::from(width) / f64::from(scaled[0]))
                .max(f64::from(height) / f64::from(scaled[1]));
            [width, height].map(|side| Some(nearest(f64::from(side) / excess.max(1.0))))
        }
        _ => target,
    };
    [0, 1].map(|at| {
        let (scaled, visible) = (scaled[at], window[at].unwrap_or(MOST).min(scaled[at]));
        Axis { scaled, start: (scaled - visible) / 2, visible, margins: [0; 2] }
    })
}

fn extended(axes: [Axis; 2], extend: Extend, target: [Option<u32>; 2], density: f64) -> [Axis; 2] {
    let canvas = match target {
        [Some(width), Some(height)] if extend.to_shape => {
            let share = (f64::from(axes[0].visible) / f64::from(width))
                .max(f64::from(axes[1].visible) / f64::from(height));
            [width, height].map(|side| Some(nearest(f64::from(side) * share)))
        }
        _ if extend.to_shape => [None; 2],
        _ => target,
    };
    [0, 1].map(|at| {
        let visible = axes[at].visible;
        let canvas = canvas[at].unwrap_or(0).max(visible);
        let before = extend.position[at].at_density(density).start_within(canvas, visible);
        Axis { margins: [before, canvas - visible - before], ..axes[at] }
    })
}

fn add_padding(axes: [Axis; 2], padding: Option<Padding>, density: f64) -> [Axis; 2] {
    let dense = |length: u32| ((f64::from(length) * density).round_ties_even() as u32).min(MOST);
    let [top, right, bottom, left] = padding.unwrap_or_default().0.map(dense);
    [(axes[0], left, right), (axes[1], top, bottom)].map(|(axis, before, after)| Axis {
        margins: [axis.margins[0] + before, axis.margins[1] + after],
        ..axis
    })
}

/// A layout can crop or pad each axis but not both, so the padding is an operation only then.
fn assemble([x, y]: [Axis; 2]) -> (Layout, Option<Padding>) {
    let is_apart = [x, y].iter().any(|axis| axis.visible < axis.scaled && axis.margins != [0; 2]);
    let padding = Padding([y.margins[0], x.margins[1], y.margins[1], x.margins[0]]);
    let [x, y] = [x, y].map(|axis| if is_apart { Axis { margins: [0; 2], ..axis } } else { axis });
    let offset = |axis: Axis| axis.margins[0] as i32 - axis.start as i32;
    let layout = Layout {
        canvas: Size::new(x.canvas(), y.canvas()),
        scaled: Size::new(x.scaled, y.scaled),
        left: offset(x),
        top: offset(y),
    };
    (layout, is_apart.then_some(padding))
}

impl Axis {
    fn canvas(self) -> u32 {
        (self.margins[0] + self.margins[1]).saturating_add(self.visible).min(i32::MAX as u32)
    }

    /// The axis, whose crop must be centred, with its whole length scaled and rounded down.
    fn times(self, factor: f64) -> Self {
        if factor == 1.0 {
            return self;
        }
        let [canvas, scaled, visible] =
            [self.canvas(), self.scaled, self.visible].map(|side| floor(f64::from(side) * factor));
        let before = ((f64::from(self.margins[0]) * factor) as u32).min(canvas - visible);
        let margins = [before, canvas - visible - before];
        Self { scaled, start: (scaled - visible) / 2, visible, margins }
    }
}

/// Whether the proportions differ by more than rounding explains.
fn is_distorted(picture: Size, scaled: Size) -> bool {
    let cross = |a: Size, b: Size| u64::from(a.width) * u64::from(b.height);
    cross(picture, scaled).abs_diff(cross(scaled, picture))
        > u64::from(picture.width) + u64::from(picture.height)
}

/// Halves go up, as they do in [`super::Bounds::layout`].
fn nearest(length: f64) -> u32 {
    floor(length + 0.5)
}

/// Never zero. The slack makes up for a product that floating point leaves just short of whole.
fn floor(length: f64) -> u32 {
    ((length + 1e-7) as u32).clamp(1, MOST)
}

#[cfg(test)]
mod tests;
