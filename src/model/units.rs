//! Sizes, times, rates and choices as people type them in a file.

use std::fmt;
use std::marker::PhantomData;
use std::net::IpAddr;
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use serde::de::{self, Deserializer};

/// `2500000B`, `1 gb`, `256MiB`, or a bare number of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ByteSize(pub u64);

impl ByteSize {
    pub const fn kib(count: u64) -> Self {
        Self(count << 10)
    }

    pub const fn mib(count: u64) -> Self {
        Self(count << 20)
    }
}

impl FromStr for ByteSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().parse::<bytesize::ByteSize>() {
            Ok(size) if size.0 < 1 << 60 => Ok(Self(size.0)),
            _ => Err(format!("`{text}` is not a size; write one like 256MiB, 1GB or 2500000B")),
        }
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        bytesize::ByteSize(self.0).fmt(f)
    }
}

/// `30ms`, `1.5s`, `2 hours`. A number needs its unit, unless it is 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(pub Duration);

impl Span {
    /// A century. The bound keeps sums of times from overflowing.
    const MAX: Duration = Duration::from_secs(100 * 365 * 86_400);

    pub const fn seconds(count: u64) -> Self {
        Self(Duration::from_secs(count))
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match humantime::parse_duration(&text.trim().to_lowercase()) {
            Ok(span) if span <= Self::MAX => Ok(Self(span)),
            Ok(_) => Err(format!("`{text}` is more than a century")),
            Err(_) => Err(format!(
                "`{text}` is not a time; write a number and a unit, like 30ms, 10s or 2h"
            )),
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

/// `200Mbit`, `1 Gbps`, `25MB/s`. Held as bytes a second.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Bandwidth(pub f64);

impl FromStr for Bandwidth {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.trim().to_lowercase();
        let amount = lower.strip_suffix("/s").unwrap_or(&lower);
        let in_bits = ["bits", "bit", "bps"].iter().find_map(|unit| amount.strip_suffix(unit));
        let bytes = match in_bits {
            Some(bits) => bits.parse().map(|ByteSize(bits)| bits as f64 / 8.0).ok(),
            // `Mb/s` is bits and `MB/s` bytes; a bare `200Mb` could be either.
            None if lower.ends_with("b/s") => {
                let per_unit =
                    if text.trim().ends_with("b/s") && text.chars().any(char::is_uppercase) {
                        8.0
                    } else {
                        1.0
                    };
                amount.parse().map(|ByteSize(count)| count as f64 / per_unit).ok()
            }
            None => None,
        };
        let error = || {
            format!(
                "`{text}` is not a bandwidth; write one above zero, like 200Mbit, 1Gbps or 25MB/s"
            )
        };
        bytes.filter(|&bytes| bytes > 0.0).map(Self).ok_or_else(error)
    }
}

/// An address, or a network such as `10.0.0.0/8`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Network(pub IpNet);

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let network =
            text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
        network
            .map(Self)
            .map_err(|_| format!("`{text}` is not an address or a network such as 10.0.0.0/8"))
    }
}

/// A token or key. It never shows in a log or a dump.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl FromStr for Secret {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().is_empty() {
            Err("a secret cannot be empty".to_owned())
        } else {
            Ok(Self(text.to_owned()))
        }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

/// A setting that reads well but cannot be used.
#[derive(Debug, PartialEq, Eq)]
pub struct Fault {
    /// The keys and indexes that lead to it.
    pub path: Vec<String>,
    pub problem: String,
}

impl Fault {
    pub fn at(key: &str) -> impl Fn(String) -> Self {
        move |problem| Self { path: vec![key.to_owned()], problem }
    }

    /// Places a section's fault under the section's own key.
    pub fn under(key: impl ToString) -> impl Fn(Self) -> Self {
        move |mut fault| {
            fault.path.insert(0, key.to_string());
            fault
        }
    }
}

pub fn ensure(holds: bool, key: &str, problem: &str) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(Fault::at(key)(problem.to_owned())) }
}

/// Finds `text` among `choices`, in any letter case and with `_` for `-`.
pub fn choice<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let typed = text.trim().replace('_', "-");
    choices
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(&typed))
        .map(|(_, value)| *value)
        .ok_or_else(|| {
            let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
            format!("`{text}` is not one of {}", names.join(", "))
        })
}

/// Deserialises any scalar through the type's `FromStr`, so that an error keeps its place in the
/// file.
pub fn from_text<'de, T, D>(deserializer: D) -> Result<T, D::Error>
where
    T: FromStr<Err: fmt::Display>,
    D: Deserializer<'de>,
{
    struct Text<T>(PhantomData<T>);

    impl<T: FromStr<Err: fmt::Display>> de::Visitor<'_> for Text<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a single value")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            text.parse().map_err(|error| {
                if text.is_empty() { E::custom("a value is missing") } else { E::custom(error) }
            })
        }
    }

    deserializer.deserialize_str(Text(PhantomData))
}

/// Implements `Deserialize` through `FromStr`.
macro_rules! deserialize_from_text {
    ($($name:ty),+) => {$(
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                $crate::model::units::from_text(deserializer)
            }
        }
    )+};
}
pub(crate) use deserialize_from_text;

/// Gives the JSON Schema of a type that is not read field by field.
macro_rules! schema_of {
    ($name:ty, $schema:tt) => {
        impl schemars::JsonSchema for $name {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!($schema)
            }
        }
    };
}
pub(crate) use schema_of;

/// Reads an enum from the names of its variants, through [`choice`].
macro_rules! choices {
    ($name:ident { $($text:literal => $variant:ident),+ }) => {
        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                $crate::model::units::choice(text, &[$(($text, Self::$variant)),+])
            }
        }
        $crate::model::units::deserialize_from_text!($name);
        $crate::model::units::schema_of!($name, { "enum": [$($text),+] });
    };
}
pub(crate) use choices;

deserialize_from_text!(ByteSize, Span, Bandwidth, Network, Secret);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_as_people_type_them() {
        for (text, bytes) in [
            ("2500000B", 2_500_000),
            ("1 gb", 1_000_000_000),
            ("256MiB", 256 << 20),
            ("1.5KIB", 1536),
            ("42", 42),
        ] {
            assert_eq!(text.parse(), Ok(ByteSize(bytes)), "{text}");
        }
        for text in ["", "-1MB", "lots", "1e30 GB", "1,5GB"] {
            assert!(text.parse::<ByteSize>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_time_needs_its_unit_in_any_letter_case() {
        for (text, millis) in
            [("30MS", 30), ("1.5s", 1500), ("2 Minutes", 120_000), ("1M", 60_000), ("0", 0)]
        {
            assert_eq!(text.parse(), Ok(Span(Duration::from_millis(millis))), "{text}");
        }
        assert!("10".parse::<Span>().is_err());
    }

    #[test]
    fn bandwidth_tells_bits_from_bytes() {
        for text in ["200Mbit", "200 mbit/s", "200MBPS", "200Mb/s", "25MB/s", "0.2Gbit"] {
            assert_eq!(text.parse(), Ok(Bandwidth(25e6)), "{text}");
        }
        for text in ["200", "200Mb", "0Mbit", "fast"] {
            assert!(text.parse::<Bandwidth>().is_err(), "{text}");
        }
    }
}
