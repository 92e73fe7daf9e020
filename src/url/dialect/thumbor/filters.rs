//! The filters of thumbor and of imagor.
//!
//! Those products apply filters in the URL's order, and ours is fixed. Where that would show, the
//! earlier filter's values are changed to match, or else the pair is refused.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use super::path::{MOST_PIXELS, are_fractions, edges};
use super::picture::Picture;
use crate::model::operation::{
    Blur, FillBackground, FirstFrames, Greyscale, Matte, MaxBytes, Orient, Padding, Pixelate,
    Placement, RoundCorners, SelectFrame, Sharpen, Tone, Watermark,
};
use crate::model::{Colour, Focus, Format, Length, Needs, Position};
use crate::url::dialect::draft::{Draft, FileName};
use crate::url::dialect::values::{decoded, whole};
use crate::url::refusal::Refusal;
use crate::url::values::{css_colour, decimal};

/// These do not change what is shown, so the node's own settings decide.
const NOT_SHOWN: &str = "autojpg compression dpi fallback_format lossless max_age palette preview \
    strip_exif strip_icc strip_metadata to_colorspace";

const ANY: RangeInclusive<f64> = -MOST_PIXELS..=MOST_PIXELS;
const SIDES: RangeInclusive<u32> = 0..=Needs::MAX_SIDE;

pub struct Filter<'a> {
    name: &'a str,
    /// Still percent-encoded.
    arguments: Vec<&'a str>,
}

impl<'a> Filter<'a> {
    pub fn new(name: &'a str, arguments: &'a str) -> Self {
        Self { name, arguments: arguments.split(',').filter(|_| !arguments.is_empty()).collect() }
    }

    /// Returns the file that it names, if it is a watermark.
    pub fn apply(
        &self,
        picture: &mut Picture,
        draft: &mut Draft,
    ) -> Result<Option<&'a str>, Refusal> {
        let (is_imagor, edits) = (picture.is_imagor, &mut picture.edits);
        match self.name {
            "quality" => picture.quality = Some(self.whole(0, 0..=u32::MAX)?.clamp(1, 100) as u8),
            "format" => {
                let typed = self.text(0);
                picture.format =
                    Format::named(&typed).and_then(Format::output).filter(|it| it.is_writable());
                if picture.format.is_none() {
                    draft.lacks(&[&format!("format({typed})"), "format", &typed]);
                }
            }
            "max_bytes" => {
                edits.max_bytes = Some(MaxBytes(self.whole(0, 0..=u32::MAX)?)).filter(|it| it.0 > 0)
            }
            "cover" => edits.frame = Some(SelectFrame(0)),
            "page" => edits.frame = Some(SelectFrame(self.whole(0, 1..=1_000_000)? - 1)),
            "max_frames" => match self.whole(0, 1..=u32::MAX)? {
                1 => edits.frame = edits.frame.or(Some(SelectFrame(0))),
                frames => edits.first_frames = Some(FirstFrames(frames)),
            },
            "raw" => draft.is_raw = true,
            "expire" => draft.expires = Some((self.decimal(0, 0.0..=1e15)? / 1000.0) as u64),
            "attachment" => {
                draft.disposition =
                    Some(FileName { is_attachment: true, name: self.text(0).into() })
            }
            "blur" => {
                let earlier = edits.blur.map_or(0.0, |blur| blur.sigma().into());
                edits.blur = Blur::new(self.sigma(is_imagor)?.hypot(earlier));
            }
            "sharpen" => edits.sharpen = self.sharpen(is_imagor)?,
            "pixelate" => {
                let side =
                    if self.arguments.is_empty() { 10 } else { self.whole(0, 1..=u32::MAX)? };
                edits.pixelate = (side > 1).then_some(Pixelate(side));
            }
            "grayscale" => {
                (edits.greyscale, edits.tone) =
                    (Some(Greyscale), edits.tone.map(|tone| tone.then_saturation(0.0)));
                picture.recolour(|colour| Tone::UNCHANGED.then_saturation(0.0).of(colour));
            }
            "brightness" | "rgb" | "contrast" | "saturation" | "invert" => {
                let tone = self.tone(edits.tone.unwrap_or(Tone::UNCHANGED), is_imagor)?;
                edits.tone = Some(tone).filter(|&tone| tone != Tone::UNCHANGED);
                let alone = self.tone(Tone::UNCHANGED, is_imagor)?;
                picture.recolour(|colour| alone.of(colour));
            }
            "round_corner" => edits.corners = self.corners()?,
            "watermark" if edits.watermark.is_some() => self.lacks_order("watermark", draft),
            "watermark" => {
                edits.watermark = Some(self.watermark()?);
                return Ok(self.arguments.first().map(|file| file.trim_matches('\'')));
            }
            "fill" | "padding" | "background_color" => self.surround(picture, draft)?,
            name if NOT_SHOWN.split(' ').any(|listed| listed == name) => {}
            _ => self.geometry(picture, draft)?,
        }
        Ok(None)
    }

    fn geometry(&self, picture: &mut Picture, draft: &mut Draft) -> Result<(), Refusal> {
        let edits = &mut picture.edits;
        match self.name {
            "stretch" => picture.stretches = true,
            "no_upscale" => picture.upscales = Some(false),
            // thumbor finds nothing to enlarge once the box is filled.
            "upscale" if edits.extend.is_some() && !picture.is_imagor => {}
            "upscale" => picture.upscales = picture.upscales.or(Some(true)),
            "proportion" => {
                let given = self.decimal(0, ANY)?;
                let share = if picture.is_imagor && given > 1.0 { given / 100.0 } else { given };
                let share = if share > 0.0 { share.min(1.0) } else { 1.0 };
                picture.proportion *= share;
                edits.blur = edits.blur.and_then(|blur| Blur::new(f64::from(blur.sigma()) * share));
                if let Some(corners) = &mut edits.corners {
                    corners.radii = corners.radii.map(|it| (f64::from(it) * share).round() as u32);
                }
                if edits.watermark.is_some() || edits.padding.is_some() {
                    self.lacks_order(
                        if edits.watermark.is_some() { "watermark" } else { "padding" },
                        draft,
                    );
                }
            }
            "rotate" | "orient" => {
                // Both products turn anticlockwise, and ignore any other angle.
                let degrees = self.decimal(0, ANY)? as i32;
                let turn = Orient::turning(if degrees % 90 == 0 { -degrees } else { 0 });
                if self.name == "orient" {
                    picture.turn_before = turn;
                    edits.region.iter().for_each(|_| self.lacks_order("a crop", draft));
                    return Ok(());
                }
                picture.turn_after = picture.turn_after.then(turn);
                edits.corners.iter_mut().for_each(|it| it.radii = turn.axes(it.radii));
                edits
                    .padding
                    .iter_mut()
                    .for_each(|it| it.0.rotate_left(degrees.rem_euclid(360) as usize / 90));
                if edits.watermark.is_some() && turn != Orient::default() {
                    self.lacks_order("watermark", draft);
                }
            }
            "focal" => {
                let problem =
                    || self.refuse("it must be an area such as 10x20:300x400, or a point");
                let text = self.arguments.join(",");
                let point = || {
                    let (x, y) = text.split_once([',', 'x'])?;
                    edges(&format!("{x}x{y}:{x}x{y}"))
                };
                let edges @ [left, top, right, bottom] =
                    edges(&decoded(&text)).or_else(point).ok_or_else(problem)?;
                let weight = ((right - left) * (bottom - top)).max(f64::MIN_POSITIVE.sqrt());
                picture.foci.push(([left.midpoint(right), top.midpoint(bottom)], weight));
                picture.foci_are_fractions = are_fractions(&edges);
            }
            name => draft.lacks(&[name]),
        }
        Ok(())
    }

    /// The filters that put a colour around or behind the picture.
    fn surround(&self, picture: &mut Picture, draft: &mut Draft) -> Result<(), Refusal> {
        let typed = self.text(0);
        let colour = match &*typed {
            "auto" | "blur" => {
                draft.lacks(&[&format!("{}({typed})", self.name), self.name]);
                return Ok(());
            }
            "none" => Colour::CLEAR,
            _ => self.colour(0)?,
        };
        match self.name {
            "fill" => {
                // thumbor would fill the box as it was before these.
                if picture.leaves_room() && picture.turn_after.transpose && !picture.is_imagor {
                    self.lacks_order("rotate", draft);
                } else if picture.proportion < 1.0 {
                    self.lacks_order("proportion", draft);
                }
                picture.extend();
                picture.edits.padding = picture.unused_padding.take().or(picture.edits.padding);
            }
            "padding" => {
                let side =
                    |at, or| if at < self.arguments.len() { self.whole(at, SIDES) } else { or };
                let left = self.whole(1, SIDES)?;
                let top = side(2, Ok(left))?;
                picture.edits.padding =
                    Some(Padding([top, side(3, Ok(left))?, side(4, Ok(top))?, left]));
                picture.keep_drawings_inside();
            }
            _ => {}
        }
        if self.name != "background_color" {
            picture.edits.matte = Some(Matte(colour));
        }
        if self.name != "fill" || picture.is_imagor || self.flag(1) {
            // An earlier background has left nothing to show through.
            let background = &mut picture.edits.background;
            *background =
                background.or(Some(FillBackground(colour)).filter(|_| colour != Colour::CLEAR));
        }
        Ok(())
    }

    /// thumbor cuts its Gaussian off at the radius, which leaves it narrower than its sigma says.
    fn sigma(&self, is_imagor: bool) -> Result<f64, Refusal> {
        let radius = self.decimal(0, 0.0..=MOST_PIXELS)?;
        let sigma = (self.arguments.len() > 1).then(|| self.decimal(1, ANY)).transpose()?;
        let sigma = sigma.map(f64::abs).filter(|&sigma| sigma > 0.0);
        if is_imagor || radius < 1.0 {
            return Ok(sigma.unwrap_or(radius / 2.0));
        }
        let (sigma, reach) = (sigma.unwrap_or(radius), radius.min(150.0) as i32);
        let weights =
            (-reach..=reach).map(f64::from).map(|x| (x, (-0.5 * (x / sigma).powi(2)).exp()));
        let (total, moment) =
            weights.fold((0.0, 0.0), |sums, (x, it)| (sums.0 + it, sums.1 + it * x * x));
        Ok((moment / total).sqrt())
    }

    /// imagor takes a sigma. thumbor takes an amount and a radius for its wavelets, which an
    /// unsharp mask comes close to.
    fn sharpen(&self, is_imagor: bool) -> Result<Option<Sharpen>, Refusal> {
        let (first, count) = (self.decimal(0, 0.0..=1000.0)?, self.arguments.len());
        let radius = if count > 1 { self.decimal(1, 0.0..=1000.0)? } else { first };
        if is_imagor || count == 1 {
            return Ok(Sharpen::new(1.0 + 2.0 * radius));
        }
        // The radius is the level that gains most, and each level is twice as coarse as the last.
        let (amount, sigma) = ((first * 100.0) as u16, 1.15 * 2f64.powf(radius.min(4.0)));
        Ok(Sharpen::new(sigma).map(|it| Sharpen { amount, ..it }).filter(|_| amount > 0))
    }

    /// `earlier`, and then this filter.
    fn tone(&self, earlier: Tone, is_imagor: bool) -> Result<Tone, Refusal> {
        let percent = |at| self.decimal(at, -10_000.0..=10_000.0);
        let level = |at| percent(at).map(|percent| (percent * 2.55).trunc());
        Ok(match self.name {
            "brightness" => earlier.then(1.0, [level(0)?; 3]),
            "rgb" => earlier.then(1.0, [level(0)?, level(1)?, level(2)?]),
            "contrast" if is_imagor => {
                let level = level(0)?.clamp(-255.0, 255.0);
                earlier.then_contrast(259.0 * (255.0 + level) / (255.0 * (259.0 - level)))
            }
            "contrast" => earlier.then_contrast((1.0 + percent(0)? / 100.0).powi(2)),
            "saturation" if is_imagor => earlier.then_saturation(1.0 + percent(0)? / 100.0),
            "saturation" => earlier.then_saturation(percent(0)?),
            _ => earlier.then(-1.0, [255.0; 3]),
        })
    }

    /// thumbor's is `a|b,red,green,blue,transparent`, and imagor's is `a,b,colour`.
    fn corners(&self) -> Result<Option<RoundCorners>, Refusal> {
        let (count, first) = (self.arguments.len(), self.text(0));
        let second = if (2..=3).contains(&count) { self.text(1) } else { first.clone() };
        let (across, down) = first.split_once('|').unwrap_or((&first, &second));
        let radii = [whole(self.name, across, SIDES)?, whole(self.name, down, SIDES)?];
        let sample = |at| self.whole(at, 0..=255).map(|sample| sample as u8);
        let colour = match count {
            3 => self.colour(2)?,
            4.. if !self.flag(4) => Colour([sample(1)?, sample(2)?, sample(3)?, u8::MAX]),
            _ => Colour::CLEAR,
        };
        Ok((!radii.contains(&0)).then_some(RoundCorners { radii, colour, before_padding: false }))
    }

    /// The file, its two places, its transparency, and the percentages of the sides that it may
    /// take.
    fn watermark(&self) -> Result<Watermark, Refusal> {
        let percent = |at| match &*self.text(at) {
            "" | "none" => Ok(0.0),
            _ => self.decimal(at, 0.0..=1000.0).map(|percent| percent / 100.0),
        };
        let side = |share: f64| if share > 0.0 { Length::share(share) } else { Length::ZERO };
        let problem = || {
            self.refuse("each place must be a number, a percentage such as 20p, center or repeat")
        };
        let placement = |at| placement(&self.text(at)).ok_or_else(problem);
        let watermark = Watermark {
            size: [percent(4)?, percent(5)?].map(side),
            placement: [placement(1)?, placement(2)?],
            ..Watermark::named("")
        };
        Ok(watermark.with_opacity(1.0 - percent(3)?.min(1.0)))
    }

    fn text(&self, at: usize) -> Cow<'a, str> {
        match decoded(self.arguments.get(at).unwrap_or(&"")) {
            text if text.contains([' ', '\'']) => text.trim().trim_matches('\'').to_owned().into(),
            text => text,
        }
    }

    fn whole(&self, at: usize, range: RangeInclusive<u32>) -> Result<u32, Refusal> {
        whole(self.name, &self.text(at), range)
    }

    fn decimal(&self, at: usize, range: RangeInclusive<f64>) -> Result<f64, Refusal> {
        let problem = format!("it must be a number from {} to {}", range.start(), range.end());
        decimal(&self.text(at), range).ok_or_else(|| self.refuse(problem))
    }

    fn flag(&self, at: usize) -> bool {
        ["1", "true", "True"].contains(&&*self.text(at))
    }

    fn colour(&self, at: usize) -> Result<Colour, Refusal> {
        css_colour(&self.text(at))
            .ok_or_else(|| self.refuse("its colour must be a name, or in hex"))
    }

    fn refuse(&self, problem: impl Into<String>) -> Refusal {
        Refusal::parameter(self.name, problem)
    }

    fn lacks_order(&self, earlier: &str, draft: &mut Draft) {
        draft.lacks(&[&format!("{} after {earlier}", self.name)]);
    }
}

/// A negative distance is from the far edge.
fn placement(text: &str) -> Option<Placement> {
    let position = match text {
        "" | "left" | "top" => Position::START,
        "center" => Position::CENTRE,
        "right" | "bottom" => Position::END,
        "repeat" => return Some(Placement::Spread),
        _ => {
            let distance = decimal(text.trim_end_matches('p'), ANY)?;
            let offset = match distance {
                _ if text.ends_with('p') => Length::share(distance / 100.0),
                _ if distance.fract() != 0.0 && distance.abs() < 1.0 => Length::share(distance),
                _ => Length::Pixels(distance as i32),
            };
            Position::Along(if text.starts_with('-') { Focus::FULL } else { 0 }, offset)
        }
    };
    Some(Placement::At(position))
}
