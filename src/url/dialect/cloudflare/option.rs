//! The list of options in a Cloudflare URL: `width=80,gravity=(x=0.5,y=0.3),background=rgb(1,2,3)`.

use std::ops::RangeInclusive;

use crate::model::{Colour, Length};
use crate::url::dialect::draft::Draft;
use crate::url::dialect::values::{number, whole};
use crate::url::refusal::Refusal;
use crate::url::values::css_colour;

/// One option, or one setting of an option that has several.
pub struct Setting<'a> {
    /// As it was typed, such as `g` or `trim.left`.
    typed: &'a str,
    /// The option's long name.
    pub option: &'a str,
    /// Empty if this is the option's only value.
    pub key: &'a str,
    pub value: &'a str,
}

/// Splits at the first `separator` outside parentheses.
pub fn split_outside(text: &str, separator: char) -> Option<(&str, &str)> {
    let mut depth = 0_usize;
    text.split_once(|c: char| {
        match c {
            '(' => depth += 1,
            ')' => depth = depth.saturating_sub(1),
            _ => {}
        }
        c == separator && depth == 0
    })
}

fn pairs(list: &str) -> impl Iterator<Item = (&str, &str)> {
    let mut rest = Some(list);
    let members = std::iter::from_fn(move || {
        let text = rest?;
        let split = split_outside(text, ',');
        rest = split.map(|(_, rest)| rest);
        Some(split.map_or(text, |(first, _)| first).trim())
    });
    members.filter(|it| !it.is_empty()).map(|it| it.split_once('=').unwrap_or((it, "")))
}

/// Gives `trim=(left=5)` as it does the older `trim.left=5`.
pub fn settings(list: &str) -> Vec<Setting<'_>> {
    let mut settings = Vec::new();
    for (typed, value) in pairs(list) {
        let (name, key) = typed.split_once('.').unwrap_or((typed, ""));
        let option = match name {
            "w" => "width",
            "h" => "height",
            "g" => "gravity",
            "q" => "quality",
            "f" => "format",
            long => long,
        };
        match value.strip_prefix('(').and_then(|value| value.strip_suffix(')')) {
            Some(group) if !group.is_empty() => {
                settings.extend(pairs(group).map(|(key, value)| Setting {
                    typed,
                    option,
                    key,
                    value,
                }));
            }
            _ => settings.push(Setting { typed, option, key, value }),
        }
    }
    settings
}

impl Setting<'_> {
    pub fn whole(&self, range: RangeInclusive<u32>) -> Result<u32, Refusal> {
        whole(self.typed, self.value, range)
    }

    pub fn number(&self, range: RangeInclusive<f64>) -> Result<f64, Refusal> {
        number(self.typed, self.value, range)
    }

    pub fn colour(&self) -> Result<Colour, Refusal> {
        css_colour(self.value).ok_or_else(|| self.refusal("it must be a CSS colour"))
    }

    /// Pixels, a fraction of the side, or a percentage of it such as `10p`.
    pub fn length(&self, value: &str) -> Result<Length, Refusal> {
        if let Some(percent) = value.strip_suffix('p') {
            return Ok(Length::share(number(self.typed, percent, 0.0..=100.0)? / 100.0));
        }
        Ok(match number(self.typed, value, 0.0..=1e6)? {
            fraction if fraction > 0.0 && fraction < 1.0 => Length::share(fraction),
            pixels => Length::Pixels(pixels.round() as i32),
        })
    }

    pub fn refusal(&self, problem: &str) -> Refusal {
        Refusal::parameter(self.typed, problem)
    }

    /// Notes that we lack this option, or this setting of it.
    pub fn is_lacking(&self, draft: &mut Draft) {
        let is_known = matches!(self.option, "trim" | "border" | "sharpen" | "fit" | "width");
        let dotted = format!("{}.{}", self.option, self.key);
        let shown = if is_known && !self.key.is_empty() { &dotted } else { self.option };
        draft.lacks(&[shown, self.option, self.typed]);
    }

    /// Notes that we lack this value of an option that we have.
    pub fn has_lacking_value(&self, draft: &mut Draft) {
        draft.lacks(&[&format!("{}={}", self.option, self.value), self.option, self.typed]);
    }
}
