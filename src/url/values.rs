//! Reads the values that several parameters and dialects share.

use std::ops::RangeInclusive;

use crate::model::units::choice;
use crate::model::{Colour, Focus};

pub fn whole(value: &str, range: RangeInclusive<u32>) -> Result<u32, String> {
    let number =
        value.parse().ok().filter(|number| range.contains(number) && !value.starts_with('+'));
    number.ok_or_else(|| {
        format!("it must be a whole number from {} to {}", range.start(), range.end())
    })
}

pub fn decimal(value: &str, range: RangeInclusive<f64>) -> Option<f64> {
    value.parse().ok().filter(|number| range.contains(number))
}

pub fn focus(value: &str) -> Option<Focus> {
    let along = |fraction: f64| (fraction * f64::from(Focus::FULL)).round() as u16;
    if let Some((x, y)) = value.split_once(',') {
        return Some(Focus { x: along(decimal(x, 0.0..=1.0)?), y: along(decimal(y, 0.0..=1.0)?) });
    }
    let (x, y) = match value.to_ascii_lowercase().replace(['-', '_'], "").as_str() {
        "center" | "centre" => (0.5, 0.5),
        "top" | "north" => (0.5, 0.0),
        "bottom" | "south" => (0.5, 1.0),
        "left" | "west" => (0.0, 0.5),
        "right" | "east" => (1.0, 0.5),
        "topleft" | "northwest" => (0.0, 0.0),
        "topright" | "northeast" => (1.0, 0.0),
        "bottomleft" | "southwest" => (0.0, 1.0),
        "bottomright" | "southeast" => (1.0, 1.0),
        _ => return None,
    };
    Some(Focus { x: along(x), y: along(y) })
}

/// CSS's hex forms, with or without the `#`, and three names.
pub fn colour(value: &str) -> Option<Colour> {
    let hex = choice(value, &[("white", "fff"), ("black", "000"), ("transparent", "0000")])
        .unwrap_or(value.trim_start_matches('#'));
    let digits: Vec<u8> = hex
        .chars()
        .map(|digit| digit.to_digit(16).map(|digit| digit as u8))
        .collect::<Option<_>>()?;
    let per_channel = match digits.len() {
        3 | 4 => 1,
        6 | 8 => 2,
        _ => return None,
    };
    let mut channels = [u8::MAX; 4];
    for (channel, digits) in channels.iter_mut().zip(digits.chunks(per_channel)) {
        *channel = digits[0] << 4 | digits[per_channel - 1];
    }
    Some(Colour(channels))
}

/// One of CSS's named colours, or a hex form.
pub fn css_colour(value: &str) -> Option<Colour> {
    colour(value).or_else(|| {
        let named: svgtypes::Color = value.parse().ok()?;
        Some(Colour([named.red, named.green, named.blue, named.alpha]))
    })
}
