use super::*;
use crate::model::operation::WithinBounds;
use crate::model::{Bounds, Factor, Fit};

fn resolved(edits: Edits, source: [u32; 2]) -> (Layout, Edits) {
    resolve(&edits, source.into(), Area::whole(source.into())).unwrap()
}

fn sized(size: [i32; 2], mode: SizingMode) -> Sizing {
    Sizing { size: size.map(Length::Pixels), mode, enlarges: true, ..Sizing::default() }
}

fn every_orient() -> impl Iterator<Item = Orient> {
    (0..8).map(|it| Orient::turning(it * 90).then(Orient::flipping(it > 3, false)))
}

#[test]
fn a_sizing_comes_to_the_very_layout_of_the_bounds_that_mean_the_same() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let [across, down, width, height] = [(); 4].map(|()| random.u32(1..3000));
        let centred = Extend { to_shape: false, position: [Position::CENTRE; 2] };
        for (fit, mode, enlarges, extend) in [
            (Fit::ScaleDown, SizingMode::Inside, false, None),
            (Fit::Contain, SizingMode::Inside, true, None),
            (Fit::Cover, SizingMode::Cover, true, None),
            (Fit::Pad, SizingMode::Inside, true, Some(centred)),
        ] {
            let sizing = Some(Sizing { enlarges, ..sized([width as i32, height as i32], mode) });
            let bounds =
                Bounds { width: Some(width), height: Some(height), fit, ..Bounds::default() };
            assert_eq!(
                resolved(Edits { sizing, extend, ..Edits::default() }, [across, down]),
                (bounds.layout(Size::new(across, down)), Edits::default()),
                "{across}x{down} in {bounds:?}"
            );
        }
    }
}

#[test]
fn turns_and_flips_compose_and_can_be_undone() {
    let (area, whole) = (Area { left: 1, top: 2, size: Size::new(3, 4) }, Size::new(10, 20));
    let turned = Area { left: 14, top: 1, size: Size::new(4, 3) };
    assert_eq!(Orient::turning(90).area(area, whole), turned);
    for first in every_orient() {
        assert_eq!(first.then(first.inverse()), Orient::default());
        for second in every_orient() {
            let stepwise = second.area(first.area(area, whole), first.size(whole));
            assert_eq!(first.then(second).area(area, whole), stepwise);
        }
    }
}

#[test]
fn a_window_is_placed_on_the_turned_picture() {
    let gravity = Gravity::At([Position::START; 2]);
    let region = Some(Region::Window { size: [Length::Pixels(10), Length::share(0.5)], gravity });
    let edits = Edits { region, orient: Some(Orient::turning(90)), ..Edits::default() };
    let (layout, edits) = resolved(edits, [200, 100]);
    assert_eq!(edits.crop, Some(Crop(Area { left: 0, top: 90, size: Size::new(100, 10) })));
    assert_eq!(layout, Layout::whole(Size::new(10, 100)));
}

#[test]
fn padding_is_an_operation_only_beside_a_crop_on_the_same_axis() {
    let padded = |fit, padding| {
        let bounds = Bounds { width: Some(50), height: Some(50), fit, ..Bounds::default() };
        let (bounds, padding) = (Some(WithinBounds(bounds)), Some(Padding(padding)));
        let (layout, edits) = resolved(Edits { bounds, padding, ..Edits::default() }, [200, 100]);
        (layout.canvas.sides(), layout.top, edits.padding.is_some())
    };
    assert_eq!(padded(Fit::ScaleDown, [1, 2, 3, 4]), ([56, 29], 1, false));
    assert_eq!(padded(Fit::Cover, [1, 0, 3, 0]), ([50, 54], 1, false));
    assert_eq!(padded(Fit::Cover, [1, 2, 3, 4]), ([50, 50], 0, true));
}

/// A peer may send any numbers at all.
#[test]
fn every_layout_is_sound_however_extreme() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..50_000 {
        let mut wild = || random.u32(..) >> random.u32(..32);
        let numbers: [u32; 24] = std::array::from_fn(|_| wild());
        let (length, factor) =
            (|at| Length::numbered(numbers[at]), |at| Factor::numbered(numbers[at]));
        let position =
            |at: usize| Position::numbered(numbers[at] % 10_002, numbers[at + 1]).unwrap();
        let modes =
            [SizingMode::Inside, SizingMode::Outside, SizingMode::CoverShape, SizingMode::Stretch];
        let sizing = Sizing {
            size: [length(0), length(1)],
            aspect: random.bool().then(|| factor(2)),
            completes_box: random.bool(),
            mode: modes[random.usize(..4)],
            zoom: [factor(3), factor(4)],
            enlarges: random.bool(),
            least: [numbers[5], numbers[6]],
            density: factor(7),
            most: numbers[8],
            proportion: factor(9),
            ..Sizing::default()
        };
        let (size, gravity) = ([length(10), length(11)], Gravity::At([position(12), position(14)]));
        let edits = Edits {
            region: Some(match random.bool() {
                true => Region::Window { size, gravity },
                false => {
                    Region::Rectangle { start: [length(16), length(17)], size, is_loose: true }
                }
            }),
            orient: every_orient().nth(random.usize(..8)),
            sizing: Some(sizing),
            gravity: Some(if random.bool() { gravity } else { Gravity::Source(size) }),
            extend: Some(Extend { to_shape: random.bool(), position: [position(18); 2] }),
            padding: Some(Padding([numbers[20], numbers[21], numbers[21], numbers[20]])),
            ..Edits::default()
        };
        let source = [numbers[22], numbers[23]].map(|side| (side >> 1).max(1));
        let (layout, result) = resolved(edits, source);
        let is_inside = result.crop.is_none_or(|crop| crop.0.lies_within(source.into()));
        assert!(layout.is_sound() && is_inside, "{edits:?} of {source:?}: {layout:?}");
    }
}
