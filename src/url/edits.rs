//! The parameters that edit a picture, which a URL has only with `images.edits`.

use super::values::{decimal, focus, whole};
use crate::model::operation::{
    Blur, Greyscale, Orient, Padding, Placement, Region, Sharpen, Trim, Watermark,
};
use crate::model::units::choice;
use crate::model::{Edits, Length, Needs, Position};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Edit {
    Trim,
    Crop,
    Rotate,
    Flip,
    Blur,
    Sharpen,
    Greyscale,
    Padding,
    Watermark,
}

/// `rotate` and `flip` make one operation, in that order whatever the URL's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Turns {
    rotation: Orient,
    flip: Orient,
}

impl Edit {
    pub const COUNT: usize = Self::Watermark as usize + 1;

    pub fn named(typed: &str) -> Option<Self> {
        Some(match typed {
            "trim" => Self::Trim,
            "crop" => Self::Crop,
            "rotate" => Self::Rotate,
            "flip" => Self::Flip,
            "blur" => Self::Blur,
            "sharpen" => Self::Sharpen,
            "greyscale" | "grayscale" => Self::Greyscale,
            "padding" => Self::Padding,
            "watermark" => Self::Watermark,
            _ => return None,
        })
    }

    /// Puts the value into `edits`. One that changes nothing takes the operation out.
    pub fn read(self, value: &str, edits: &mut Edits, turns: &mut Turns) -> Result<(), String> {
        let sigma =
            || decimal(value, 0.0..=Blur::MOST_SIGMA).ok_or("it must be a number from 0 to 1000");
        match self {
            Self::Trim => {
                edits.trim =
                    Some(Trim { tolerance: whole(value, 0..=255)? as u16, ..Trim::default() })
            }
            Self::Crop => {
                let problem = "it must be x,y,width,height, in whole pixels and with no side zero";
                edits.region = Some(rectangle(value).ok_or(problem)?);
            }
            Self::Rotate => {
                let degrees = choice(value, &[("0", 0), ("90", 90), ("180", 180), ("270", 270)]);
                turns.rotation = Orient::turning(degrees.map_err(|_| "it must be 90, 180 or 270")?);
            }
            Self::Flip => {
                let sides = [("h", (true, false)), ("v", (false, true)), ("hv", (true, true))];
                let (across, down) = choice(value, &sides).map_err(|_| "it must be h, v or hv")?;
                turns.flip = Orient::flipping(across, down);
            }
            Self::Blur => edits.blur = Blur::new(sigma()?),
            Self::Sharpen => edits.sharpen = Sharpen::new(sigma()?),
            Self::Greyscale => {
                let answers = [("true", Some(Greyscale)), ("false", None)];
                edits.greyscale =
                    choice(value, &answers).map_err(|_| "it must be true or false")?;
            }
            Self::Padding => {
                let problem = "it must be one to four whole numbers from 0 to 65535, as in CSS";
                edits.padding = Some(padding(value).ok_or(problem)?).filter(|it| it.0 != [0; 4]);
            }
            Self::Watermark => edits.watermark = Some(watermark(value)?),
        }
        edits.orient = Some(turns.rotation.then(turns.flip)).filter(|&it| it != Orient::default());
        Ok(())
    }
}

/// At most four whole numbers, with commas or spaces between them.
fn numbers(value: &str, most: u32) -> Option<Vec<u32>> {
    value.splitn(4, [',', ' ', '+']).map(|number| whole(number, 0..=most).ok()).collect()
}

fn rectangle(value: &str) -> Option<Region> {
    let [x, y, width @ (1..), height @ (1..)] = numbers(value, 1 << 28)?[..] else { return None };
    let pixels = |length: u32| Length::Pixels(length as i32);
    Some(Region::Rectangle {
        start: [x, y].map(pixels),
        size: [width, height].map(pixels),
        is_loose: false,
    })
}

fn padding(value: &str) -> Option<Padding> {
    Some(Padding(match numbers(value, Needs::MAX_SIDE)?[..] {
        [all] => [all; 4],
        [down, across] => [down, across, down, across],
        [top, across, bottom] => [top, across, bottom, across],
        [top, right, bottom, left] => [top, right, bottom, left],
        _ => return None,
    }))
}

/// A name, and then a gravity, an opacity and a scale. Each of those may be empty or left out.
fn watermark(value: &str) -> Result<Watermark, &'static str> {
    let mut parts = value.splitn(4, ',');
    let mut watermark = Watermark::named(parts.next().unwrap_or_default());
    let mut next = || parts.next().filter(|part| !part.is_empty());
    if let Some(gravity) = next() {
        let at = focus(gravity).ok_or("its gravity must be a side or corner such as southeast")?;
        watermark.placement =
            [at.x, at.y].map(|at| Placement::At(Position::Along(at, Length::ZERO)));
    }
    if let Some(opacity) = next() {
        let opacity = decimal(opacity, 0.0..=1.0).ok_or("its opacity must be from 0 to 1")?;
        watermark = watermark.with_opacity(opacity);
    }
    if let Some(scale) = next() {
        let scale = decimal(scale, 0.001..=1.0).ok_or("its scale must be from 0.001 to 1")?;
        watermark.size = [scale, 1.0].map(Length::share);
    }
    Ok(watermark)
}
