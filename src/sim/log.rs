//! Reads an access log a line at a time: the combined format of nginx and Apache, or our own JSON.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::time::{Duration, SystemTime};

use flate2::bufread::MultiGzDecoder;
use serde::Deserialize;

/// Longer lines are skipped.
const MOST_LINE: u64 = 64 << 10;
/// How much of a file is looked at to tell a log from a scenario.
const HEAD: u64 = 256 << 10;

pub struct Log {
    text: io::Chain<Cursor<Vec<u8>>, Box<dyn BufRead>>,
    line: Vec<u8>,
}

/// One request. A combined line fills only the first six fields.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct Line {
    /// RFC 3339.
    pub time: String,
    pub method: String,
    pub url: Option<String>,
    pub status: u16,
    pub bytes: u64,
    pub user_agent: Option<String>,
    pub host: Option<String>,
    pub result: Option<String>,
    pub object: Option<String>,
    pub format: Option<String>,
    pub width: Option<u32>,
    pub height: Option<u32>,
    pub quality: Option<u8>,
    pub original_bytes: Option<u64>,
    pub original_width: Option<u32>,
    pub original_height: Option<u32>,
    pub original_format: Option<String>,
}

impl Log {
    /// The text may be gzipped, and UTF-8 or UTF-16.
    pub fn new(file: impl Read + 'static) -> io::Result<Self> {
        let mut text: Box<dyn BufRead> = Box::new(BufReader::new(file));
        if text.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
            text = Box::new(BufReader::new(MultiGzDecoder::new(text)));
        }
        match text.fill_buf()? {
            [0xff, 0xfe, ..] | [1..=255, 0, ..] => text = Box::new(BufReader::new(Utf16(text, u16::from_le_bytes))),
            [0xfe, 0xff, ..] | [0, 1..=255, ..] => text = Box::new(BufReader::new(Utf16(text, u16::from_be_bytes))),
            _ => {}
        }
        let (mut head, mut text): (_, Box<dyn BufRead>) = (Vec::new(), Box::new(BufReader::new(AnyEnding(text))));
        text.by_ref().take(HEAD).read_to_end(&mut head)?;
        Ok(Self { text: Cursor::new(head).chain(text), line: Vec::new() })
    }

    /// Whether some line near the start is a request.
    pub fn has_requests(&self) -> bool {
        String::from_utf8_lossy(self.text.get_ref().0.get_ref()).lines().any(|line| Line::parse(line).is_ok())
    }

    /// The next line that is not blank: a request, or why it is not one.
    pub fn next_line(&mut self) -> io::Result<Option<Result<Line, &'static str>>> {
        loop {
            self.line.clear();
            if self.text.by_ref().take(MOST_LINE).read_until(b'\n', &mut self.line)? == 0 {
                return Ok(None);
            }
            if self.line.len() as u64 == MOST_LINE && !self.line.ends_with(b"\n") {
                self.text.skip_until(b'\n')?;
                return Ok(Some(Err("longer than 64 KiB")));
            }
            if !self.line.trim_ascii().is_empty() {
                return Ok(Some(Line::parse(&String::from_utf8_lossy(&self.line))));
            }
        }
    }
}

impl Line {
    /// Since 1970.
    pub fn moment(&self) -> Option<Duration> {
        let time = self.time.trim();
        let (local, zone) = time.split_at(time.rfind(['+', '-']).filter(|&at| at > 10).unwrap_or(time.len()));
        let local = humantime::parse_rfc3339_weak(local.trim()).ok()?.duration_since(SystemTime::UNIX_EPOCH).ok()?;
        let clock = if zone.is_empty() { 0 } else { zone[1..].replace(':', "").parse::<u16>().ok()? };
        let offset = Duration::from_secs(u64::from(clock / 100) * 3600 + u64::from(clock % 100) * 60);
        if zone.starts_with('-') { local.checked_add(offset) } else { local.checked_sub(offset) }
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        let text = text.trim_start_matches('\u{feff}').trim();
        if !text.starts_with('{') {
            return Self::combined(text).ok_or("not in the combined format or JSON");
        }
        let line: Self =
            serde_json::from_str(text).map_err(|_| "JSON that is broken or has a field of the wrong type")?;
        if line.url.is_some() { Ok(line) } else { Err("JSON that is not a request") }
    }

    /// `client - user [10/Oct/2025:13:55:36 -0700] "GET /a.jpg HTTP/1.1" 200 2326 "referrer" "agent"`
    fn combined(text: &str) -> Option<Self> {
        const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
        let (before, rest) = text.split_once('"')?;
        let (date, clock) = before.rsplit_once('[')?.1.split_once(']')?.0.split_once(':')?;
        let (day, month, year) = date.split_once('/').and_then(|(day, rest)| {
            let (month, year) = rest.split_once('/')?;
            Some((day, MONTHS.iter().position(|name| name.eq_ignore_ascii_case(month))? + 1, year))
        })?;
        // Apache writes a quote within a field as \", and nginx as \x22.
        let rest = rest.replace("\\\\", "%5C").replace("\\\"", "%22");
        let mut fields = rest.split('"');
        let (mut request, mut answer) = (fields.next()?.split_whitespace(), fields.next()?.split_whitespace());
        Some(Self {
            time: format!("{year}-{month:02}-{day:0>2}T{clock}"),
            method: request.next()?.into(),
            url: Some(request.next().unwrap_or_default().into()),
            status: answer.next()?.parse().ok()?,
            bytes: answer.next().map(|bytes| if bytes == "-" { "0" } else { bytes })?.parse().ok()?,
            user_agent: fields.nth(2).map(String::from),
            ..Self::default()
        })
    }
}

/// Turns each carriage return into a line feed. Blank lines do not count, so CRLF is still one line.
struct AnyEnding(Box<dyn BufRead>);

impl Read for AnyEnding {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let filled = self.0.read(buffer)?;
        buffer[..filled].iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        Ok(filled)
    }
}

/// Turns UTF-16 into UTF-8, a character at a time. A surrogate becomes U+FFFD, since URLs in logs are ASCII.
struct Utf16(Box<dyn BufRead>, fn([u8; 2]) -> u16);

impl Read for Utf16 {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (mut filled, mut unit) = (0, [0; 2]);
        while filled + 4 <= buffer.len() && !self.0.fill_buf()?.is_empty() {
            self.0.read_exact(&mut unit)?;
            let character = char::from_u32(self.1(unit).into()).unwrap_or(char::REPLACEMENT_CHARACTER);
            filled += character.encode_utf8(&mut buffer[filled..]).len();
        }
        Ok(filled)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_combined_line_reads_with_a_virtual_host_escapes_and_extra_fields() {
        let text =
            r#"a.example:443 ::1 - bo [01/Jan/1970:02:00:05 +0100] "GET /a\"b.jpg HTTP/2.0" 200 12 "-" "curl" 0.1"#;
        let line = Line::parse(text).unwrap();
        assert_eq!(
            (line.url.as_deref(), line.bytes, line.user_agent.as_deref()),
            (Some("/a%22b.jpg"), 12, Some("curl"))
        );
        assert_eq!(line.moment(), Some(Duration::from_secs(3605)));
    }

    #[test]
    fn a_time_keeps_its_zone_and_its_fraction() {
        for time in ["1970-01-01T01:00:00.5Z", "1970-01-01T02:30:00.5+01:30", "1970-01-01 00:00:00.5-01:00"] {
            assert_eq!(Line { time: time.into(), ..Line::default() }.moment(), Some(Duration::from_millis(3_600_500)));
        }
    }
}
