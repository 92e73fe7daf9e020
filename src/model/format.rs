//! The formats that a picture may arrive in, and those that a recipe may ask for.
//!
//! Each has one table here. A format that can only be read needs a line in [`Format`]'s. One that
//! can also be written needs a row in [`OutputFormat`]'s too.

use std::fmt;

use super::geometry::Size;

/// Declares an enum with a row of constants for each variant, so that a variant is named only once.
macro_rules! table {
    ($(#[$doc:meta])* $name:ident: $row:ty { $($variant:ident => $value:expr,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum $name {
            $($variant,)+
        }

        impl $name {
            /// Every variant, at the index that `as usize` gives it.
            pub const ALL: [Self; [$(stringify!($variant)),+].len()] = [$(Self::$variant),+];

            const fn row(self) -> &'static $row {
                match self {
                    $(Self::$variant => const { &$value },)+
                }
            }
        }
    };
}

table! {
    /// An input format: one that an original, or any other source of a transcode, may be in.
    ///
    /// The number and the name are stored and sent, so neither is ever changed or used again.
    Format: InputRow {
        Jpeg => input(1, "jpeg", "image/jpeg", &["jpg", "jpe", "jfif"], 7.0),
        Png => input(2, "png", "image/png", &["png", "apng"], 14.0),
        Webp => input(3, "webp", "image/webp", &["webp"], 14.0),
        Avif => input(4, "avif", "image/avif", &["avif"], 16.0),
        Gif => input(5, "gif", "image/gif", &["gif"], 10.0),
        Tiff => input(6, "tiff", "image/tiff", &["tiff", "tif"], 8.0),
        Bmp => input(7, "bmp", "image/bmp", &["bmp"], 4.0),
        Heic => input(8, "heic", "image/heic", &["heic", "heif", "hif"], 30.0),
        Jxl => input(9, "jxl", "image/jxl", &["jxl"], 30.0),
        Svg => input(10, "svg", "image/svg+xml", &["svg", "svgz"], 20.0),
    }
}

table! {
    /// A format that a recipe may ask for. Each is an input format too, since versions are sources.
    OutputFormat: OutputRow {
        Jpeg => OutputRow { alpha: false, most: square(65_500), ..output(Format::Jpeg, 8.0, 150e3) },
        Png => OutputRow { animation: true, ..output(Format::Png, 60.0, 1500e3) },
        Webp => OutputRow { animation: true, most: square(16_383), ..output(Format::Webp, 50.0, 105e3) },
        // These limits are those of AV1 level 6, the most that the AVIF profiles ask of a decoder.
        Avif => OutputRow {
            built: cfg!(feature = "avif"),
            most: Size::new(16_384, 8_704),
            most_pixels: 35_651_584,
            ..output(Format::Avif, 70.0, 80e3)
        },
        Gif => OutputRow { animation: true, most: square(65_535), ..output(Format::Gif, 120.0, 600e3) },
    }
}

/// What is known of a format that can be read.
struct InputRow {
    number: u32,
    name: &'static str,
    media_type: &'static str,
    /// The usual extension comes first.
    extensions: &'static [&'static str],
    decode_millis: f32,
}

const fn input(
    number: u32,
    name: &'static str,
    media_type: &'static str,
    extensions: &'static [&'static str],
    decode_millis: f32,
) -> InputRow {
    assert!(number > 0 && number < u64::BITS, "a format's number is a bit of `Formats`");
    InputRow { number, name, media_type, extensions, decode_millis }
}

/// What a format can hold, and what it is first taken to cost.
struct OutputRow {
    format: Format,
    /// This build has the encoder.
    built: bool,
    alpha: bool,
    animation: bool,
    /// The greatest width and height.
    most: Size,
    most_pixels: u64,
    encode_millis: f32,
    density: f32,
}

/// The row of a still format that has alpha and no limit on its size.
const fn output(format: Format, encode_millis: f32, density: f32) -> OutputRow {
    let (most, most_pixels) = (square(u32::MAX), u64::MAX);
    OutputRow {
        format,
        built: true,
        alpha: true,
        animation: false,
        most,
        most_pixels,
        encode_millis,
        density,
    }
}

const fn square(side: u32) -> Size {
    Size::new(side, side)
}

impl Format {
    /// Reads a format's name or file extension, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        let is_it = |known: &&str| known.eq_ignore_ascii_case(name);
        Self::ALL
            .into_iter()
            .find(|format| is_it(&format.name()) || format.row().extensions.iter().any(is_it))
    }

    /// Whether a file with this extension is a picture to every request. An SVG is one only to a
    /// request that names a format to draw it in.
    pub fn is_raster_extension(extension: &str) -> bool {
        Self::named(extension).is_some_and(|format| format != Self::Svg)
    }

    /// Returns `None` for a number that only a later release knows.
    pub fn numbered(number: u32) -> Option<Self> {
        Self::ALL.into_iter().find(|format| format.number() == number)
    }

    /// The number that identifies this format in every release.
    pub const fn number(self) -> u32 {
        self.row().number
    }

    pub fn name(self) -> &'static str {
        self.row().name
    }

    /// The extension that a file in this format is usually named with.
    pub fn extension(self) -> &'static str {
        self.row().extensions[0]
    }

    pub fn media_type(self) -> &'static str {
        self.row().media_type
    }

    /// The same format as an output, unless it is only ever read.
    pub fn output(self) -> Option<OutputFormat> {
        OutputFormat::ALL.into_iter().find(|output| output.input() == self)
    }

    /// Whether this build can decode it.
    pub fn is_readable(self) -> bool {
        (self != Self::Avif || cfg!(feature = "avif"))
            && (self != Self::Heic || cfg!(feature = "heic"))
    }

    /// Whether this build can encode it.
    pub fn is_writable(self) -> bool {
        self.output().is_some_and(OutputFormat::is_writable)
    }

    /// The milliseconds to decode and resize a megapixel of a photo, until real work has been
    /// timed.
    pub(super) fn decode_millis(self) -> f32 {
        self.row().decode_millis
    }
}

impl OutputFormat {
    /// The format that the encoded result is read as.
    pub const fn input(self) -> Format {
        self.row().format
    }

    /// Whether this build can encode it. A build that cannot still serves what a parent encoded.
    pub fn is_writable(self) -> bool {
        self.row().built
    }

    pub fn has_alpha(self) -> bool {
        self.row().alpha
    }

    /// Whether it can say that its colours are other than sRGB.
    pub fn has_colour_space(self) -> bool {
        matches!(self, Self::Jpeg | Self::Png | Self::Webp | Self::Avif)
    }

    /// Whether we write animations in it.
    pub fn has_animation(self) -> bool {
        self.row().animation
    }

    /// Whether a picture of this size is within the format's limits.
    pub fn holds(self, size: Size) -> bool {
        let OutputRow { most, most_pixels, .. } = *self.row();
        size.width <= most.width && size.height <= most.height && size.pixels() <= most_pixels
    }

    /// The milliseconds to encode a megapixel of a photo, until real work has been timed.
    pub(super) fn encode_millis(self) -> f32 {
        self.row().encode_millis
    }

    /// The bytes of a megapixel of a photo at the usual quality, until real results have been seen.
    pub(super) fn density(self) -> f32 {
        self.row().density
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Display for OutputFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.input().fmt(f)
    }
}

/// A set of formats, with a bit at each one's number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Formats(u64);

impl Formats {
    /// What every client shows, and so what a wildcard in `Accept` admits.
    pub const UNIVERSAL: Self = Self(0).with(Format::Jpeg).with(Format::Png).with(Format::Gif);

    pub const fn with(self, format: Format) -> Self {
        Self(self.0 | 1 << format.number())
    }

    pub const fn contains(self, format: Format) -> bool {
        self.0 & 1 << format.number() != 0
    }
}

impl FromIterator<Format> for Formats {
    fn from_iter<I: IntoIterator<Item = Format>>(formats: I) -> Self {
        formats.into_iter().fold(Self::default(), Self::with)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_formats_share_a_number_a_name_or_an_extension() {
        for format in Format::ALL {
            assert_eq!(Format::numbered(format.number()), Some(format));
            for name in format.row().extensions.iter().chain([&format.name()]) {
                assert_eq!(Format::named(&name.to_uppercase()), Some(format));
            }
        }
        for output in OutputFormat::ALL {
            assert_eq!(output.input().output(), Some(output));
        }
    }
}
