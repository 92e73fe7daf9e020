//! Formats a line of the access log, in the same two forms as the node's other lines.
//!
//! It is written by hand because `tracing` takes longer over a line than the node does over a hit.

use std::io::Write;
use std::net::IpAddr;
use std::time::{Duration, UNIX_EPOCH};

/// A time of day as text. Its date and second are formatted only when they change.
#[derive(Default)]
pub struct Timestamp {
    second: u64,
    text: Vec<u8>,
}

impl Timestamp {
    /// The length of `2026-01-02T03:04:05.`
    const WHOLE_SECONDS: usize = 20;

    /// Returns RFC 3339's form, to the microsecond and without its final `Z`.
    pub fn format(&mut self, since_epoch: Duration) -> &[u8] {
        if self.text.is_empty() || self.second != since_epoch.as_secs() {
            self.second = since_epoch.as_secs();
            self.text.clear();
            write!(self.text, "{}", humantime::format_rfc3339_micros(UNIX_EPOCH + since_epoch))
                .ok();
            self.text.resize(Self::WHOLE_SECONDS + 6, b'0');
        }
        let mut micros = since_epoch.subsec_micros();
        for digit in self.text[Self::WHOLE_SECONDS..].iter_mut().rev() {
            (*digit, micros) = (b'0' + (micros % 10) as u8, micros / 10);
        }
        &self.text
    }
}

/// A line that is being added to a buffer.
pub struct Line<'a> {
    out: &'a mut Vec<u8>,
    is_json: bool,
}

impl<'a> Line<'a> {
    /// `time` comes from [`Timestamp::format`].
    pub fn begin(out: &'a mut Vec<u8>, is_json: bool, time: &[u8]) -> Self {
        let mut line = Self { out, is_json };
        let to_millis = &time[..time.len() - 3];
        if is_json {
            let middle = br#"Z","level":"INFO","message":"request","time":""#;
            line.push([br#"{"timestamp":""#, time, middle, to_millis, b"Z\""]);
        } else {
            line.push([time, b"Z  INFO request time=", to_millis, b"Z"]);
        }
        line
    }

    pub fn end(mut self) {
        self.push([if self.is_json { b"}\n" } else { b"\n" }]);
    }

    #[inline]
    pub fn number(&mut self, name: &str, value: impl itoa::Integer) {
        self.name(name);
        self.push([itoa::Buffer::new().format(value).as_bytes()]);
    }

    /// Writes a duration to the microsecond, with no more zeros than it needs.
    pub fn milliseconds(&mut self, name: &str, value: Duration) {
        self.number(name, value.as_millis() as u64);
        let micros = value.subsec_micros() % 1000;
        let digits = [micros / 100, micros / 10 % 10, micros % 10].map(|it| b'0' + it as u8);
        let last = digits.iter().rposition(|&digit| digit != b'0').unwrap_or(0);
        self.push([b".", &digits[..=last]]);
    }

    pub fn address(&mut self, name: &str, value: IpAddr) {
        self.name(name);
        let quote: &[u8] = if self.is_json { b"\"" } else { b"" };
        self.push([quote]);
        match value {
            IpAddr::V4(address) => {
                for octet in address.octets() {
                    self.push([itoa::Buffer::new().format(octet).as_bytes(), b"."]);
                }
                self.out.pop();
            }
            IpAddr::V6(address) => _ = write!(self.out, "{address}"),
        }
        self.push([quote]);
    }

    /// Writes any bytes as a quoted string, which neither ends the line nor steers a terminal.
    #[inline]
    pub fn text(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.name(name);
        self.quoted(value.as_ref());
    }

    fn quoted(&mut self, value: &[u8]) {
        let is_plain = |byte: u8| (b' '..=b'~').contains(&byte) & (byte != b'"') & (byte != b'\\');
        // A fold, unlike `all`, is compiled to vector instructions.
        if value.iter().fold(true, |all, &byte| all & is_plain(byte)) {
            return self.push([b"\"", value, b"\""]);
        }
        let text = String::from_utf8_lossy(value);
        if !self.is_json {
            write!(self.out, "{text:?}").ok();
            return;
        }
        self.out.push(b'"');
        for character in text.chars() {
            _ = match character {
                '"' | '\\' => write!(self.out, "\\{character}"),
                _ if character.is_control() => write!(self.out, "\\u{:04x}", u32::from(character)),
                _ => write!(self.out, "{character}"),
            };
        }
        self.out.push(b'"');
    }

    #[inline]
    fn name(&mut self, name: &str) {
        if self.is_json {
            self.push([b",\"", name.as_bytes(), b"\":"]);
        } else {
            self.push([b" ", name.as_bytes(), b"="]);
        }
    }

    #[inline]
    fn push<const N: usize>(&mut self, parts: [&[u8]; N]) {
        parts.into_iter().for_each(|part| self.out.extend_from_slice(part));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(is_json: bool, text: &[u8]) -> String {
        let (mut out, mut time) = (Vec::new(), Timestamp::default());
        time.format(Duration::from_micros(86_400_999_999));
        let mut line =
            Line::begin(&mut out, is_json, time.format(Duration::new(86_400, 1_002_000)));
        line.address("client", [10, 0, 200, 1].into());
        line.text("url", text);
        line.number("status", 200);
        line.milliseconds("some", Duration::from_micros(12_050));
        line.milliseconds("none", Duration::ZERO);
        line.end();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn both_forms_are_those_of_the_other_log_lines() {
        assert_eq!(
            line(false, b"/a"),
            "1970-01-02T00:00:00.001002Z  INFO request time=1970-01-02T00:00:00.001Z \
             client=10.0.200.1 url=\"/a\" status=200 some=12.05 none=0.0\n"
        );
        assert_eq!(
            line(true, b"/a").replace('"', "'"),
            "{'timestamp':'1970-01-02T00:00:00.001002Z','level':'INFO','message':'request',\
             'time':'1970-01-02T00:00:00.001Z','client':'10.0.200.1','url':'/a','status':200,\
             'some':12.05,'none':0.0}\n"
        );
    }

    #[test]
    fn any_byte_stays_text_on_one_line() {
        for byte in 0..=u8::MAX {
            let text = [b'a', byte, 0xc2, 0x9b, b'z'];
            let read: serde_json::Value = serde_json::from_str(&line(true, &text)).unwrap();
            assert_eq!(read["url"], *String::from_utf8_lossy(&text));
            for is_json in [false, true] {
                assert_eq!(line(is_json, &text).chars().filter(|it| it.is_control()).count(), 1);
            }
        }
    }
}
