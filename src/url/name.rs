//! The names of our parameters, and the values that other software gives the same names.

use super::edits::Edit;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Name {
    Width,
    Height,
    Dpr,
    Fit,
    Gravity,
    Quality,
    Format,
    Background,
    Frame,
    Preset,
    Edit(Edit),
}

impl Name {
    pub const COUNT: usize = 10 + Edit::COUNT;

    /// A place of its own, below [`Self::COUNT`].
    pub fn index(self) -> usize {
        match self {
            Self::Width => 0,
            Self::Height => 1,
            Self::Dpr => 2,
            Self::Fit => 3,
            Self::Gravity => 4,
            Self::Quality => 5,
            Self::Format => 6,
            Self::Background => 7,
            Self::Frame => 8,
            Self::Preset => 9,
            Self::Edit(edit) => 10 + edit as usize,
        }
    }

    /// Whether other software is known to give this name a value that we have no meaning for.
    pub fn is_known_elsewhere(self, value: &str) -> bool {
        let is_number =
            |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        let is_among = |words: &[&str]| words.contains(&value);
        match self {
            // Drupal and static site generators put a hash in `h`.
            Self::Height => {
                value.len() >= 6
                    && !is_number(value)
                    && value.bytes().all(|byte| byte.is_ascii_hexdigit())
            }
            // Jetpack gives a box, and the words are those of imgix, Glide, Contentful and sharp.
            Self::Fit => {
                value
                    .split_once(',')
                    .is_some_and(|(width, height)| is_number(width) && is_number(height))
                    || value.starts_with("crop")
                    || is_among(&[
                        "clip", "clamp", "max", "min", "fillmax", "facearea", "thumb", "bounds",
                        "scale", "inside", "outside",
                    ])
            }
            // Squarespace gives a width, as in `750w`.
            Self::Format => {
                value.strip_suffix('w').is_some_and(is_number)
                    || is_among(&["original", "pjpg", "webply", "png8"])
            }
            Self::Width | Self::Quality | Self::Dpr => value == "auto",
            Self::Gravity => is_among(&["face", "faces", "smart"]),
            // These are the words of imgix, and WordPress's flag.
            Self::Edit(Edit::Crop) => {
                value.split(',').all(|word| {
                    [
                        "top",
                        "bottom",
                        "left",
                        "right",
                        "center",
                        "faces",
                        "entropy",
                        "edges",
                        "focalpoint",
                    ]
                    .contains(&word)
                }) || value == "1"
            }
            Self::Background | Self::Frame | Self::Preset | Self::Edit(_) => false,
        }
    }

    pub fn of(typed: &str) -> Option<Self> {
        Some(match typed {
            "w" | "width" => Self::Width,
            "h" | "height" => Self::Height,
            "dpr" => Self::Dpr,
            "fit" => Self::Fit,
            "gravity" => Self::Gravity,
            "q" | "quality" => Self::Quality,
            "format" | "fm" => Self::Format,
            "background" => Self::Background,
            "frame" => Self::Frame,
            "preset" => Self::Preset,
            _ => Self::Edit(Edit::named(typed)?),
        })
    }
}
