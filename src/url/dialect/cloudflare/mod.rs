//! The URLs of Cloudflare's image transformations: `/cdn-cgi/image/width=80,fit=cover/a.jpg`.
//!
//! `option` splits the list, and this file gives each member its meaning. Cloudflare trims, flips,
//! rotates, scales and then adds the border, whatever the URL's order.

mod option;

use self::option::{Setting, settings, split_outside};
use super::boxed::{BoxFit, Boxed};
use super::draft::{Draft, FormatQualities};
use super::grammar::{Grammar, Signature};
use super::settings::DialectSettings;
use super::values::{decoded, encoded_url, writable};
use crate::model::operation::{
    Blur, Border, FillBackground, Gravity, Greyscale, Matte, Orient, Padding, Region, SelectFrame,
    Sharpen, SizingMode, Tone, Trim,
};
use crate::model::{Colour, Edits, Focus, Length, Needs, OutputFormat, Position};
use crate::url::refusal::Refusal;

pub const GRAMMAR: Grammar = Grammar {
    default_prefix: "/cdn-cgi/image",
    needs_key: false,
    takes: &[],
    check: |_| Ok(()),
    recognises: |url| split(url).is_some_and(|(options, _)| options.contains('=')),
    verify: |_, _| Signature::Absent,
    read,
};

/// The options, and the source with its query.
fn split(url: &str) -> Option<(&str, &str)> {
    split_outside(url.strip_prefix('/')?, '/').filter(|(options, _)| !options.contains('?'))
}

fn read(url: &str, _: &DialectSettings, draft: &mut Draft) -> Result<(), Refusal> {
    let (list, source) =
        split(url).ok_or_else(|| Refusal::parameter("source", "write OPTIONS/SOURCE"))?;
    draft.source = encoded_url(source).unwrap_or_else(|| source.to_owned());
    let (list, mut options) = (decoded(list), Options::default());
    if !list.contains('=') {
        return Err(Refusal::parameter("options", "give at least one, as in width=640"));
    }
    settings(&list).iter().try_for_each(|setting| options.set(setting, draft))?;
    options.finish(draft)
}

#[derive(Clone, Copy, Default)]
struct Options {
    boxed: Boxed,
    edits: Edits,
    density: Option<f64>,
    format: Option<OutputFormat>,
    point: [Option<u16>; 2],
    flip: Orient,
    turn: Orient,
    /// What is cut from the top, right, bottom and left, and the width and height that are kept.
    cuts: [Length; 4],
    kept: [Length; 2],
    border: [u32; 4],
    border_colour: Option<Colour>,
    /// Brightness, contrast and saturation, as factors.
    tones: [Option<f64>; 3],
    sharpen_sigma: Option<f64>,
    sharpen_amount: f64,
}

const SIDES: [&str; 4] = ["top", "right", "bottom", "left"];

impl Options {
    fn set(&mut self, setting: &Setting<'_>, draft: &mut Draft) -> Result<(), Refusal> {
        let side =
            || Ok(Length::Pixels(setting.number(0.0..=Needs::MAX_SIDE.into())?.round() as i32));
        let factor = || setting.number(0.0..=10.0).map(Some);
        match (setting.option, setting.key, setting.value) {
            ("width", "" | "mode" | "m", "auto") => draft.takes_width_hints = true,
            ("width", "", _) => self.boxed.size[0] = side()?,
            ("height", "", _) => self.boxed.size[1] = side()?,
            ("dpr", "", _) => self.density = Some(setting.number(0.1..=10.0)?),
            ("fit", "" | "mode", _) => self.set_fit(setting, draft)?,
            ("fit", "upscale", "interpolate") => {}
            ("gravity", ..) => self.set_gravity(setting, draft)?,
            ("quality", "" | "level" | "v", value) => {
                let named = [("high", 90), ("medium-high", 80), ("medium-low", 65), ("low", 50)];
                let named = named.into_iter().find(|(name, _)| *name == value);
                let quality = named.map_or_else(|| setting.whole(1..=100), |(_, it)| Ok(it))?;
                draft.qualities = FormatQualities::on_jpeg_scale(quality as u8);
            }
            ("format", "", "auto") => draft.negotiates = true,
            ("format", "", "baseline-jpeg") => self.format = Some(OutputFormat::Jpeg),
            ("format", "", name) => match writable(name) {
                None => setting.has_lacking_value(draft),
                format => self.format = format,
            },
            ("anim", "", "false" | "0") => self.edits.frame = Some(SelectFrame(0)),
            ("anim", "", "true" | "1") => {}
            ("anim", ..) => return Err(setting.refusal("it must be true or false")),
            ("background", "", _) => {
                self.edits.background = Some(FillBackground(setting.colour()?))
            }
            // It gives a radius, which is taken for two sigmas.
            ("blur", "", _) => self.edits.blur = Blur::new(setting.number(0.0..=250.0)? / 2.0),
            ("sharpen", "" | "amount", _) => self.sharpen_amount = setting.number(0.0..=10.0)?,
            ("sharpen", "sigma", _) => self.sharpen_sigma = Some(setting.number(0.0..=5.0)?),
            ("sharpen", "mode", "box" | "gaussian") | ("sharpen", "threshold", "0") => {}
            // Zero leaves these two unchanged.
            ("brightness", "", _) => self.tones[0] = factor()?.filter(|&it| it > 0.0),
            ("contrast", "", _) => self.tones[1] = factor()?.filter(|&it| it > 0.0),
            ("saturation", "", _) => self.tones[2] = factor()?,
            ("gamma", "", value) if [Ok(0.0), Ok(1.0)].contains(&value.parse::<f64>()) => {}
            ("flip", "", "h" | "v" | "hv" | "vh") => {
                self.flip =
                    Orient::flipping(setting.value.contains('h'), setting.value.contains('v'));
            }
            ("flip", ..) => return Err(setting.refusal("it must be h, v or hv")),
            ("rotate", "", "0" | "90" | "180" | "270" | "360") => {
                self.turn = Orient::turning(setting.whole(0..=360)? as i32);
            }
            ("rotate", ..) => return Err(setting.refusal("it must be 90, 180 or 270")),
            ("trim", ..) => self.set_trim(setting, draft)?,
            ("border", "color", _) => self.border_colour = Some(setting.colour()?),
            ("border", key, value)
                if !value.ends_with('p') && (key == "width" || SIDES.contains(&key)) =>
            {
                for (_, width) in SIDES
                    .iter()
                    .zip(&mut self.border)
                    .filter(|(it, _)| ["width", **it].contains(&key))
                {
                    *width = setting.whole(0..=Needs::MAX_SIDE)?;
                }
            }
            // These change nothing that is shown. `zoom` has an effect only with `gravity=face`.
            (
                "metadata" | "onerror" | "compression" | "slow-connection-quality" | "scq" | "zoom",
                ..,
            )
            | ("quality", "slow-connection" | "sc", _) => {}
            _ => setting.is_lacking(draft),
        }
        Ok(())
    }

    fn set_fit(&mut self, setting: &Setting<'_>, draft: &mut Draft) -> Result<(), Refusal> {
        self.boxed.fit = match setting.value {
            "scale-down" => BoxFit::shrinking(SizingMode::Inside),
            "contain" => BoxFit::enlarging(SizingMode::Inside),
            "cover" => BoxFit::enlarging(SizingMode::Cover),
            "crop" => BoxFit::shrinking(SizingMode::Cover),
            "aspect-crop" => BoxFit::shrinking(SizingMode::CoverShape),
            "pad" => BoxFit::shrinking(SizingMode::Inside).padded(),
            "squeeze" => BoxFit::enlarging(SizingMode::Stretch),
            "scale-up" => {
                setting.has_lacking_value(draft);
                BoxFit::enlarging(SizingMode::Inside)
            }
            _ => {
                let problem =
                    "it must be scale-down, contain, cover, crop, aspect-crop, pad or squeeze";
                return Err(setting.refusal(problem));
            }
        };
        Ok(())
    }

    fn set_gravity(&mut self, setting: &Setting<'_>, draft: &mut Draft) -> Result<(), Refusal> {
        let along = |text: &str| {
            let share = text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
            let problem = || setting.refusal("it must be auto, a side, or a point such as 0.5x0.2");
            share
                .map(|share: f64| Some((share * f64::from(Focus::FULL)).round() as u16))
                .ok_or_else(problem)
        };
        match (setting.key, setting.value) {
            ("x", share) => self.point[0] = along(share)?,
            ("y", share) => self.point[1] = along(share)?,
            ("", "auto") => self.boxed.gravity = Some(Gravity::Auto),
            ("", "face") => {
                setting.has_lacking_value(draft);
                self.boxed.gravity = Some(Gravity::Auto);
            }
            ("", "center") => self.point = [None; 2],
            ("", "left") => self.point = [Some(0), None],
            ("", "right") => self.point = [Some(Focus::FULL), None],
            ("", "top") => self.point = [None, Some(0)],
            ("", "bottom") => self.point = [None, Some(Focus::FULL)],
            (_, point) => {
                let (x, y) = point.split_once('x').unwrap_or_default();
                self.point = [along(x)?, along(y)?];
            }
        }
        Ok(())
    }

    fn set_trim(&mut self, setting: &Setting<'_>, draft: &mut Draft) -> Result<(), Refusal> {
        let (key, value) = (setting.key.trim_start_matches("border."), setting.value);
        let usual = Trim { tolerance: 10, ..Trim::default() };
        match (key, SIDES.iter().position(|side| *side == key)) {
            (_, Some(side)) => self.cuts[side] = setting.length(value)?,
            ("width", _) => self.kept[0] = setting.length(value)?,
            ("height", _) => self.kept[1] = setting.length(value)?,
            ("mode", _) if value == "area" => {}
            ("" | "mode", _) if ["border", "color"].contains(&value) => {
                self.edits.trim.get_or_insert(usual);
            }
            ("color", _) => {
                self.edits.trim.get_or_insert(usual).border = Border::Colour(setting.colour()?)
            }
            ("tolerance", _) => {
                self.edits.trim.get_or_insert(usual).tolerance = setting.whole(0..=255)? as u16
            }
            ("", _) => {
                let cuts = value
                    .split(';')
                    .map(|cut| setting.length(cut))
                    .collect::<Result<Vec<_>, _>>()?;
                self.cuts =
                    cuts.try_into().map_err(|_| setting.refusal("write top;right;bottom;left"))?;
            }
            _ => setting.is_lacking(draft),
        }
        Ok(())
    }

    fn finish(self, draft: &mut Draft) -> Result<(), Refusal> {
        let (Self { mut boxed, mut edits, .. }, density) = (self, self.density.unwrap_or(1.0));
        boxed.scale(density);
        if self.point != [None; 2] {
            // The point has the same place in the result as in the source, as with CSS's
            // `object-position`.
            let along =
                |it: Option<u16>| Position::Along(it.unwrap_or(Focus::FULL / 2), Length::ZERO);
            boxed.gravity = Some(Gravity::At(self.point.map(along)));
        }
        edits.region = self.region(density);
        edits.orient = Some(self.flip.then(self.turn)).filter(|&it| it != Orient::default());
        let sharpening =
            Blur::new(self.sharpen_sigma.unwrap_or(0.7)).filter(|_| self.sharpen_amount > 0.0);
        edits.sharpen = sharpening
            .map(|blur| Sharpen { blur, amount: (self.sharpen_amount * 100.0).ceil() as u16 });

        let [brightness, contrast, saturation] = self.tones.map(|factor| factor.unwrap_or(1.0));
        edits.greyscale = (saturation == 0.0).then_some(Greyscale);
        let tone = Tone::UNCHANGED.then(brightness, [0.0; 3]).then_contrast(contrast);
        let tone = if saturation == 0.0 { tone } else { tone.then_saturation(saturation) };
        edits.tone = (tone != Tone::UNCHANGED).then_some(tone);

        let around = edits.background.map_or(Colour::WHITE, |background| background.0);
        edits.matte = (boxed.pads() && edits.background.is_none()).then_some(Matte(around));
        if self.border != [0; 4] {
            let colour = self.border_colour.unwrap_or(around);
            if boxed.pads() && colour != around {
                draft.lacks(&["border with fit=pad", "border"]);
            } else {
                let widths = self.border.map(|width| (f64::from(width) * density).round() as u32);
                (edits.padding, edits.matte) = (Some(Padding(widths)), Some(Matte(colour)));
            }
        }
        draft.parameters = boxed.parameters(edits)?;
        draft.parameters.format = self.format;
        Ok(())
    }

    fn region(&self, density: f64) -> Option<Region> {
        let [top, right, bottom, left] = self.cuts.map(|cut| cut.at_density(density));
        // A length of zero or less ends that far short of the far edge.
        let length = |kept: Length, cut: Length| match cut {
            _ if !kept.is_zero() => kept.at_density(density),
            Length::Pixels(pixels) => Length::Pixels(-pixels),
            Length::Share(share) => Length::Share(-share),
        };
        let size = [length(self.kept[0], right), length(self.kept[1], bottom)];
        let is_given = self.cuts.iter().chain(&self.kept).any(|length| !length.is_zero());
        is_given.then_some(Region::Rectangle { start: [left, top], size, is_loose: false })
    }
}
