//! `Accept`, as far as picture formats go (RFC 9110 section 12.5.1).

use std::cell::RefCell;

use http::{HeaderMap, HeaderValue, header};

use crate::model::{Format, Formats, OutputFormat};
use crate::semantics::fields;

const IMAGE: &str = "image/";
/// How many values a thread remembers, and how long one may be.
const REMEMBERED: usize = 8;
const LONGEST: usize = 256;

thread_local!(static RECENT: RefCell<Vec<(Box<[u8]>, Accept)>> = const { RefCell::new(Vec::new()) });

/// Weights in thousandths, where the field gives them.
#[derive(Clone, Copy, Debug)]
pub struct Accept {
    named: [Option<u16>; Format::ALL.len()],
    images: Option<u16>,
    anything: Option<u16>,
}

impl Accept {
    pub const WILDCARD: Self =
        Self { named: [None; Format::ALL.len()], images: None, anything: Some(1000) };

    /// Browsers send only a few different values, so each thread remembers the last ones.
    pub fn read(headers: &HeaderMap) -> Self {
        let mut lines = headers.get_all(header::ACCEPT).iter().map(HeaderValue::as_bytes);
        let Some(line) = lines.next().filter(|it| it.len() <= LONGEST && lines.next().is_none())
        else {
            return Self::parse(headers);
        };
        RECENT.with_borrow_mut(|recent| {
            if let Some((_, accept)) = recent.iter().find(|(known, _)| **known == *line) {
                return *accept;
            }
            let accept = Self::parse(headers);
            recent.truncate(REMEMBERED - 1);
            recent.insert(0, (line.into(), accept));
            accept
        })
    }

    fn parse(headers: &HeaderMap) -> Self {
        let mut accept = Self { anything: None, ..Self::WILDCARD };
        let mut is_blank = true;
        for (range, weight) in fields::weighted(headers, header::ACCEPT) {
            is_blank &= !range.contains(&b'/');
            let subtype = range.get(IMAGE.len()..).filter(|_| fields::starts_with(range, IMAGE));
            let is_named = |format: &Format| {
                subtype.is_some_and(|name| {
                    name.eq_ignore_ascii_case(&format.media_type().as_bytes()[IMAGE.len()..])
                })
            };
            let slot = match Format::ALL.into_iter().find(is_named) {
                Some(format) => &mut accept.named[format as usize],
                None if subtype == Some(b"*") => &mut accept.images,
                None if range == b"*/*" => &mut accept.anything,
                None => continue,
            };
            // Of two weights for one range the lower counts, so that a refusal always holds.
            *slot = Some(slot.map_or(weight, |earlier| earlier.min(weight)));
        }
        if is_blank { Self::WILDCARD } else { accept }
    }

    /// The client says nothing about pictures.
    pub fn is_wildcard(&self) -> bool {
        self.images.is_none() && self.named.iter().all(Option::is_none)
    }

    pub fn formats(&self) -> Formats {
        Format::ALL.into_iter().filter(|&format| self.weight(format) > 0).collect()
    }

    /// Those of `offered` that the client takes, by its weights and then in the order given.
    pub fn rank(&self, offered: &[OutputFormat]) -> [Option<OutputFormat>; 3] {
        let mut ranked = [None; 3];
        let usable = offered.iter().filter(|&&format| {
            !self.is_wildcard() && format.is_writable() && self.weight(format.input()) > 0
        });
        for (slot, &format) in ranked.iter_mut().zip(usable) {
            *slot = Some(format);
        }
        ranked.sort_by_key(|format| {
            std::cmp::Reverse(format.map(|format| self.weight(format.input())))
        });
        ranked
    }

    /// Old browsers send wildcards too, so one admits only what all of them show.
    fn weight(&self, format: Format) -> u16 {
        let by_wildcard =
            self.images.or(self.anything).filter(|_| Formats::UNIVERSAL.contains(format));
        self.named[format as usize].or(by_wildcard).unwrap_or(0)
    }
}
