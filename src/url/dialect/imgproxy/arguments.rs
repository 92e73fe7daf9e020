//! The arguments of one of imgproxy's options. An empty one is one that was left out.

use std::ops::RangeInclusive;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::model::operation::Gravity;
use crate::model::{Colour, Focus, Length, Position};
use crate::url::dialect::values::whole;
use crate::url::refusal::Refusal;
use crate::url::values::{colour, decimal};

/// No length or offset in a URL may be longer.
pub const MOST_PIXELS: f64 = 1e8;

pub struct Arguments<'a> {
    /// As it was typed.
    pub name: &'a str,
    values: Vec<&'a str>,
}

impl<'a> Arguments<'a> {
    pub fn of(option: &'a str) -> Result<Self, Refusal> {
        let split = option.split_once(':');
        let (name, values) =
            split.ok_or_else(|| Refusal::parameter(option, "it has no arguments"))?;
        Ok(Self { name, values: values.split(':').collect() })
    }

    pub fn all(&self) -> impl Iterator<Item = &'a str> {
        self.values.iter().copied()
    }

    pub fn count(&self) -> usize {
        self.values.len()
    }

    /// The same option without its first few arguments.
    pub fn after(&self, count: usize) -> Self {
        Self { name: self.name, values: self.all().skip(count).collect() }
    }

    pub fn refuse(&self, problem: impl Into<String>) -> Refusal {
        Refusal::parameter(self.name, problem)
    }

    pub fn text(&self, at: usize) -> Option<&'a str> {
        self.values.get(at).copied().filter(|value| !value.is_empty())
    }

    pub fn required<T>(&self, value: Option<T>) -> Result<T, Refusal> {
        value.ok_or_else(|| self.refuse("it needs a value"))
    }

    pub fn whole(&self, at: usize, range: RangeInclusive<u32>) -> Result<Option<u32>, Refusal> {
        self.text(at).map(|value| whole(self.name, value, range)).transpose()
    }

    pub fn decimal(&self, at: usize, range: RangeInclusive<f64>) -> Result<Option<f64>, Refusal> {
        let problem = || {
            self.refuse(format!("it must be a number from {} to {}", range.start(), range.end()))
        };
        self.text(at).map(|value| decimal(value, range.clone()).ok_or_else(problem)).transpose()
    }

    /// imgproxy takes any other word for false.
    pub fn flag(&self, at: usize) -> Option<bool> {
        self.text(at).map(|value| ["1", "t", "T", "true", "True", "TRUE"].contains(&value))
    }

    pub fn colour(&self, at: usize) -> Result<Option<Colour>, Refusal> {
        let read = |hex: &str| colour(hex).filter(|_| matches!(hex.len(), 3 | 6));
        let problem = || self.refuse("its colour must be in hex, such as ff8800");
        self.text(at).map(|hex| read(hex).ok_or_else(problem)).transpose()
    }

    /// Pixels, or a share of the side if it is less than one.
    pub fn length(&self, at: usize, least: f64) -> Result<Length, Refusal> {
        Ok(length(self.decimal(at, least..=MOST_PIXELS)?.unwrap_or(0.0)))
    }

    /// A type and two offsets, which lead inward from the edge that the type names.
    pub fn position(&self) -> Result<[Position; 2], Refusal> {
        let along = match self.text(0).unwrap_or("ce") {
            "ce" => [1, 1],
            "no" => [1, 0],
            "so" => [1, 2],
            "we" => [0, 1],
            "ea" => [2, 1],
            "nowe" => [0, 0],
            "noea" => [2, 0],
            "sowe" => [0, 2],
            "soea" => [2, 2],
            "fp" => {
                let share = |at| self.required(self.decimal(at, 0.0..=1.0)?).map(Length::share);
                return Ok([share(1)?, share(2)?].map(Position::Around));
            }
            _ => return Err(self.refuse("its gravity must be one such as ce, no, soea or fp")),
        };
        let position = |at: usize| {
            let offset = self.decimal(at + 1, -MOST_PIXELS..=MOST_PIXELS)?.unwrap_or(0.0);
            let offset = if along[at] == 2 { -offset } else { offset };
            Ok::<_, Refusal>(Position::Along(along[at] * (Focus::FULL / 2), length(offset)))
        };
        Ok([position(0)?, position(1)?])
    }

    pub fn gravity(&self) -> Result<Gravity, Refusal> {
        if self.text(0) == Some("sm") {
            Ok(Gravity::Auto)
        } else {
            self.position().map(Gravity::At)
        }
    }
}

fn length(value: f64) -> Length {
    if value.abs() >= 1.0 || value == 0.0 {
        Length::Pixels(value as i32)
    } else {
        Length::share(value)
    }
}

/// Text in URL-safe base64, with or without its padding.
pub fn from_base64(encoded: &str) -> Option<String> {
    let bare = encoded.trim_end_matches('=').trim_end_matches("%3D");
    String::from_utf8(URL_SAFE_NO_PAD.decode(bare).ok()?).ok()
}
