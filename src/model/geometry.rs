//! Sizes and crops. All of it is worked out from the original's size, so a result has the same
//! shape whichever version it is derived from.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Size {
    pub width: u32,
    pub height: u32,
}

impl Size {
    pub const fn new(width: u32, height: u32) -> Self {
        Self { width, height }
    }

    pub fn pixels(self) -> u64 {
        u64::from(self.width) * u64::from(self.height)
    }

    pub fn sides(self) -> [u32; 2] {
        [self.width, self.height]
    }

    /// The same proportions, reduced if need be so that no side is longer than `side`.
    pub fn within(self, side: u32) -> Self {
        Bounds { width: Some(side), height: Some(side), ..Bounds::default() }.layout(self).canvas
    }

    pub fn at_width(self, width: u32) -> Self {
        Self::new(width, proportion(self.height, width, self.width))
    }

    fn at_height(self, height: u32) -> Self {
        Self::new(proportion(self.width, height, self.height), height)
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{}", self.width, self.height)
    }
}

impl From<[u32; 2]> for Size {
    fn from([width, height]: [u32; 2]) -> Self {
        Self { width, height }
    }
}

/// A rectangle of whole pixels within a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Area {
    pub left: u32,
    pub top: u32,
    pub size: Size,
}

impl Area {
    pub fn whole(size: Size) -> Self {
        Self { left: 0, top: 0, size }
    }

    pub fn corner(self) -> [u32; 2] {
        [self.left, self.top]
    }

    /// Whether it lies within a picture of this size.
    pub fn lies_within(self, whole: Size) -> bool {
        (0..2).all(|at| {
            u64::from(self.corner()[at]) + u64::from(self.size.sides()[at])
                <= whole.sides()[at].into()
        })
    }

    /// Returns the smallest area that holds both.
    pub fn union(self, other: Self) -> Self {
        let (left, top) = (self.left.min(other.left), self.top.min(other.top));
        let right = (self.left + self.size.width).max(other.left + other.size.width);
        let bottom = (self.top + self.size.height).max(other.top + other.size.height);
        Self { left, top, size: Size::new(right - left, bottom - top) }
    }
}

/// How a picture meets its bounds, as in CSS's `object-fit`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Fit {
    /// It fits inside the bounds, and is never enlarged.
    #[default]
    ScaleDown,
    /// It fits inside the bounds, and is enlarged if need be.
    Contain,
    /// It fills the bounds, and what overhangs is cropped.
    Cover,
    /// It fits inside the bounds, and the rest of them is padding.
    Pad,
}

/// A point of the picture, in ten-thousandths of its width and height from the top left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Focus {
    pub x: u16,
    pub y: u16,
}

impl Focus {
    pub const FULL: u16 = 10_000;
}

impl Default for Focus {
    fn default() -> Self {
        Self { x: Self::FULL / 2, y: Self::FULL / 2 }
    }
}

/// The box that a request gives for a picture, in device pixels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bounds {
    pub width: Option<u32>,
    pub height: Option<u32>,
    pub fit: Fit,
    pub focus: Focus,
}

impl Bounds {
    /// Where an upright picture of size `source` lands in these bounds.
    pub fn layout(&self, source: Size) -> Layout {
        let scaled = match (self.width, self.height) {
            (None, None) => source,
            (Some(width), None) => source.at_width(width),
            (None, Some(height)) => source.at_height(height),
            (Some(width), Some(height)) => {
                let wider_than_box = u64::from(source.width) * u64::from(height)
                    >= u64::from(source.height) * u64::from(width);
                if wider_than_box == (self.fit == Fit::Cover) {
                    source.at_height(height)
                } else {
                    source.at_width(width)
                }
            }
        };
        match (self.fit, self.width.zip(self.height)) {
            (Fit::ScaleDown, _) if scaled.width > source.width || scaled.height > source.height => {
                Layout::whole(source)
            }
            (Fit::Cover | Fit::Pad, Some((width, height))) => Layout {
                canvas: Size::new(width, height),
                scaled,
                left: offset(width, scaled.width, self.focus.x),
                top: offset(height, scaled.height, self.focus.y),
            },
            _ => Layout::whole(scaled),
        }
    }
}

/// The upright picture, after any crop and turn, resized to `scaled`, with its corner at (`left`,
/// `top`) of `canvas`. What overhangs the canvas is cropped, and what it leaves bare is padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Layout {
    pub canvas: Size,
    pub scaled: Size,
    pub left: i32,
    pub top: i32,
}

impl Layout {
    pub const fn whole(size: Size) -> Self {
        Self { canvas: size, scaled: size, left: 0, top: 0 }
    }

    /// Neither cropped nor padded.
    pub fn is_whole(&self) -> bool {
        self.canvas == self.scaled
    }

    pub fn is_padded(&self) -> bool {
        self.canvas.width > self.scaled.width || self.canvas.height > self.scaled.height
    }

    /// Whether [`Bounds::layout`] could have made it. A layout from a peer or a file may be
    /// anything.
    pub fn is_sound(&self) -> bool {
        let axis = |canvas: u32, scaled: u32, offset: i32| {
            let slack = i64::from(canvas) - i64::from(scaled);
            (1..=MAX_SIDE).contains(&canvas)
                && (1..=MAX_SIDE).contains(&scaled)
                && (slack.min(0)..=slack.max(0)).contains(&i64::from(offset))
        };
        axis(self.canvas.width, self.scaled.width, self.left)
            && axis(self.canvas.height, self.scaled.height, self.top)
    }
}

/// Keeps every side and offset within an `i32`.
const MAX_SIDE: u32 = i32::MAX as u32;

/// `side * numerator / denominator`, to the nearest pixel and never zero.
fn proportion(side: u32, numerator: u32, denominator: u32) -> u32 {
    let denominator = u64::from(denominator.max(1));
    let exact = (u64::from(side) * u64::from(numerator) + denominator / 2) / denominator;
    exact.clamp(1, u64::from(MAX_SIDE)) as u32
}

/// A crop centres the focus as nearly as it can. Padding puts the picture that far along the slack.
fn offset(canvas: u32, scaled: u32, focus: u16) -> i32 {
    let (canvas, scaled) = (i64::from(canvas), i64::from(scaled));
    let (focus, full) = (i64::from(focus.min(Focus::FULL)), i64::from(Focus::FULL));
    let slack = canvas - scaled;
    let offset = if slack >= 0 {
        slack * focus / full
    } else {
        ((canvas * full / 2 - scaled * focus) / full).clamp(slack, 0)
    };
    offset as i32
}

#[cfg(test)]
mod tests {
    use super::*;

    fn layout(source: (u32, u32), width: Option<u32>, height: Option<u32>, fit: Fit) -> Layout {
        Bounds { width, height, fit, focus: Focus::default() }.layout(Size::new(source.0, source.1))
    }

    #[test]
    fn only_scale_down_refuses_to_enlarge() {
        assert_eq!(layout((300, 200), Some(600), None, Fit::ScaleDown).canvas, Size::new(300, 200));
        assert_eq!(
            layout((300, 200), Some(600), Some(600), Fit::Contain).canvas,
            Size::new(600, 400)
        );
        assert_eq!(
            layout((300, 200), Some(150), Some(600), Fit::ScaleDown).canvas,
            Size::new(150, 100)
        );
    }

    #[test]
    fn cover_crops_and_pad_pads_around_the_centre() {
        let canvas = Size::new(800, 800);
        let cover = Layout { canvas, scaled: Size::new(1200, 800), left: -200, top: 0 };
        assert_eq!(layout((300, 200), Some(800), Some(800), Fit::Cover), cover);
        let pad = Layout { canvas, scaled: Size::new(800, 533), left: 0, top: 133 };
        assert_eq!(layout((300, 200), Some(800), Some(800), Fit::Pad), pad);
    }

    #[test]
    fn a_crop_follows_the_focus_up_to_the_edge() {
        let left = |x| {
            let bounds = Bounds {
                width: Some(100),
                height: Some(100),
                fit: Fit::Cover,
                focus: Focus { x, y: 0 },
            };
            bounds.layout(Size::new(400, 100)).left
        };
        assert_eq!([left(0), left(2500), left(Focus::FULL)], [0, -50, -300]);
    }

    #[test]
    fn every_layout_is_sound_however_extreme() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let mut side = |bits| {
                let most = 1 << random.u32(0..=bits);
                random.u32(1..=most)
            };
            let (source, width, height) = ((side(27), side(27)), Some(side(14)), Some(side(14)));
            for fit in [Fit::ScaleDown, Fit::Contain, Fit::Cover, Fit::Pad] {
                for (width, height) in [(width, height), (width, None), (None, height)] {
                    let layout = layout(source, width, height, fit);
                    assert!(
                        layout.is_sound(),
                        "{source:?} in {width:?}x{height:?} {fit:?}: {layout:?}"
                    );
                }
            }
        }
    }
}
