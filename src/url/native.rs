//! Our parameters in a URL's query.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use serde::Deserialize;

use super::edits::{Edit, Turns};
use super::name::Name;
use super::refusal::Refusal;
use super::values::{colour, decimal, focus, whole};
use crate::model::operation::{Describe, FillBackground, Gravity, Padding, SelectFrame, Watermark};
use crate::model::units::{choice, deserialize_from_text, schema_of};
use crate::model::{
    Bounds, Edits, Fit, Focus, Format, Needs, Operation, OutputFormat, RequestedOperations,
};

const TOO_MANY: &str = "the URL has too many operations";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Parameters {
    /// The URL has any of them, even one that changes nothing.
    pub given: bool,
    width: Option<u32>,
    height: Option<u32>,
    dpr: Option<f64>,
    fit: Fit,
    focus: Focus,
    pub quality: Option<u8>,
    pub format: Option<OutputFormat>,
    turns: Turns,
    /// The operations size the picture, in place of the bounds.
    has_sizing: bool,
    /// Their padding is still to be multiplied by `dpr`.
    operations: RequestedOperations,
}

/// The operator's say in what a URL may ask for.
#[derive(Clone, Copy)]
pub struct ParameterRules<'a> {
    pub presets: &'a BTreeMap<String, Preset>,
    pub allow: Option<&'a Allow>,
    /// `images.edits`. Without it, the edits' names and values are not ours.
    pub edits: bool,
    pub watermarks: &'a BTreeMap<String, String>,
}

/// Parameters under a name, written as a query: `w=200&h=200&fit=cover`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Preset(Parameters);

impl FromStr for Preset {
    type Err = String;

    fn from_str(query: &str) -> Result<Self, String> {
        Parameters::of_preset(query).map(Self)
    }
}

impl Preset {
    pub fn parameters(&self) -> &Parameters {
        &self.0
    }

    /// Whether it names a watermark that is not among these.
    pub fn lacks_watermark(&self, watermarks: &BTreeMap<String, String>) -> bool {
        self.0.lacks_watermark(watermarks)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Allow {
    pub widths: Vec<u32>,
    pub heights: Vec<u32>,
    pub qualities: Vec<u32>,
}

deserialize_from_text!(Preset);
schema_of!(Preset, { "type": "string", "examples": ["w=200&h=200&fit=cover"] });

impl ParameterRules<'_> {
    /// The parameter in `name=value`, its name as typed, and its value.
    fn name_in(self, pair: &str) -> Option<(Name, &str, &str)> {
        let (typed, value) = pair.split_once('=').unwrap_or((pair, ""));
        Name::of(typed)
            .filter(|name| match name {
                Name::Preset => !self.presets.is_empty(),
                Name::Edit(_) => self.edits,
                _ => true,
            })
            .map(|name| (name, typed, value))
    }
}

impl Parameters {
    /// What another product's URL asks for. Its sizing, if it has one, takes the place of `bounds`.
    ///
    /// Whatever plain bounds can say is said by them, since every parent understands those.
    pub fn new(mut bounds: Bounds, edits: &Edits) -> Result<Self, String> {
        let mut edits = *edits;
        if let Some(plain) =
            edits.sizing.filter(|_| edits.extend.is_none()).and_then(|it| it.as_bounds())
        {
            (bounds, edits.sizing) = (plain, None);
        }
        let is_centred = edits.sizing.is_some() || bounds.focus == Focus::default();
        edits.gravity = edits.gravity.filter(|&gravity| !is_centred || gravity != Gravity::CENTRE);
        let Bounds { width, height, fit, focus } = bounds;
        let operations = RequestedOperations::of(&edits).ok_or(TOO_MANY)?;
        let (given, has_sizing) = (true, edits.sizing.is_some());
        Ok(Self { given, width, height, fit, focus, has_sizing, operations, ..Self::default() })
    }

    /// Says which picture its watermark is.
    pub fn name_watermark(&mut self, name: &str) {
        let named =
            self.operations.watermark().map(|it| Watermark { id: Watermark::id_of(name), ..it });
        let renamed = named.and_then(|named| self.operations.with(Operation::Watermark(named)));
        self.operations = renamed.unwrap_or(self.operations);
    }

    /// Splits a target into the object's own part, with its bytes and order kept, and our
    /// parameters. The operator's lists of sizes do not bind a `signed` URL.
    pub fn take<'a>(
        target: &'a str,
        rules: ParameterRules<'_>,
        signed: bool,
    ) -> Result<(Cow<'a, str>, Self), Refusal> {
        let mut parameters = Self::default();
        let Some((path, query)) = target.split_once('?') else {
            return Ok((Cow::Borrowed(target), parameters));
        };
        let ours = |pair| rules.name_in(pair);
        let refuse = |typed: &str, problem| Refusal::Parameter { name: typed.to_owned(), problem };

        if let Some((_, typed, value)) =
            query.split('&').filter_map(ours).find(|(name, ..)| *name == Name::Preset)
        {
            let preset = rules.presets.get(&*percent_decode_str(value).decode_utf8_lossy());
            parameters =
                preset.ok_or_else(|| refuse(typed, "there is no such preset".to_owned()))?.0;
        }
        let mut seen: [Option<(&str, &str)>; Name::COUNT] = Default::default();
        for (name, typed, value) in query.split('&').filter_map(ours) {
            if seen[name.index()]
                .replace((typed, value))
                .is_some_and(|(_, earlier)| earlier != value)
            {
                return Err(refuse(typed, "it is given twice, with different values".to_owned()));
            }
            parameters
                .set(name, &percent_decode_str(value).decode_utf8_lossy(), rules.edits)
                .map_err(|problem| refuse(typed, problem))?;
            if name == Name::Edit(Edit::Watermark) && parameters.lacks_watermark(rules.watermarks) {
                return Err(refuse(typed, "there is no such watermark".to_owned()));
            }
            if !signed {
                parameters.check_allowed(name, rules).map_err(|problem| refuse(typed, problem))?;
            }
        }
        parameters.check_scaled().map_err(|problem| refuse("dpr", problem))?;
        Ok((
            Self::without(path, query, rules).map_or(Cow::Borrowed(target), Cow::Owned),
            parameters,
        ))
    }

    /// Whether a query that uses our names is the site's own. It is if it has a value that we
    /// cannot read, together with a sign of another author: a name that is not ours, or a
    /// well-known value of other software. Where URLs are restricted, it must also have no value
    /// that we can read, so that adding nonsense to a forbidden size gets nothing.
    pub fn is_foreign(query: &str, rules: ParameterRules<'_>, is_restricted: bool) -> bool {
        let (mut has_good, mut has_bad, mut has_other_author) = (false, false, false);
        let mut seen: [Option<&str>; Name::COUNT] = Default::default();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let Some((name, _, typed)) = rules.name_in(pair) else {
                has_other_author = true;
                continue;
            };
            let value = percent_decode_str(typed).decode_utf8_lossy();
            let is_readable = match name {
                Name::Preset => rules.presets.contains_key(&*value),
                _ => Self::default().set(name, &value, rules.edits).is_ok(),
            };
            has_good |= is_readable;
            has_bad |= !is_readable
                || seen[name.index()].replace(typed).is_some_and(|earlier| earlier != typed);
            has_other_author |= !is_readable && name.is_known_elsewhere(&value);
        }
        has_bad && has_other_author && !(is_restricted && has_good)
    }

    /// Whether a query names an output format, itself or through a preset.
    pub fn names_format(query: &str, rules: ParameterRules<'_>) -> bool {
        query.split('&').filter_map(|pair| rules.name_in(pair)).any(|(name, _, value)| {
            let value = percent_decode_str(value).decode_utf8_lossy();
            if name == Name::Preset {
                rules.presets.get(&*value).is_some_and(|preset| preset.0.format.is_some())
            } else {
                name == Name::Format && Format::named(&value).and_then(Format::output).is_some()
            }
        })
    }

    /// The path with the part of the query that is not ours. `None` if that is all of it.
    pub fn without(path: &str, query: &str, rules: ParameterRules<'_>) -> Option<String> {
        let (mut rest, mut separator, mut found) = (path.to_owned(), '?', false);
        for pair in query.split('&') {
            if rules.name_in(pair).is_some() {
                found = true;
            } else {
                rest.push(std::mem::replace(&mut separator, '&'));
                rest.push_str(pair);
            }
        }
        if rest.len() == path.len() + 1 {
            rest.pop();
        }
        found.then_some(rest)
    }

    /// Reads a preset, which is written as a query.
    pub fn of_preset(query: &str) -> Result<Self, String> {
        let mut parameters = Self::default();
        for pair in query.trim().trim_start_matches('?').split('&') {
            let (typed, value) = pair.split_once('=').unwrap_or((pair, ""));
            let name = Name::of(typed)
                .filter(|&name| name != Name::Preset)
                .ok_or_else(|| format!("`{typed}` is not an image parameter"))?;
            parameters.set(name, value, true).map_err(|problem| format!("`{typed}`: {problem}"))?;
        }
        parameters.check_scaled().map(|()| parameters)
    }

    pub fn has_size(&self) -> bool {
        self.width.is_some() || self.height.is_some() || self.has_sizing
    }

    pub fn changes_the_picture(&self) -> bool {
        self.has_size()
            || self.quality.is_some()
            || self.format.is_some()
            || !self.operations.is_empty()
    }

    pub fn bounds(&self) -> Bounds {
        let scaled =
            |side: u32| (f64::from(side) * self.dpr.unwrap_or(1.0)).round().max(1.0) as u32;
        Bounds {
            width: self.width.map(scaled),
            height: self.height.map(scaled),
            fit: self.fit,
            focus: self.focus,
        }
    }

    /// The operations, with their lengths in device pixels.
    pub fn operations(&self) -> RequestedOperations {
        let Some(dpr) = self.dpr.filter(|_| !self.operations.is_empty()) else {
            return self.operations;
        };
        let mut edits = self.operations.unpack();
        let scaled = |length: u32| (f64::from(length) * dpr).round() as u32;
        edits.padding = edits.padding.map(|padding| Padding(padding.0.map(scaled)));
        RequestedOperations::of(&edits).unwrap_or(self.operations)
    }

    /// Whether the answer is JSON, which nothing about the device changes.
    pub fn describes(&self) -> bool {
        self.operations.describes()
    }

    fn lacks_watermark(&self, watermarks: &BTreeMap<String, String>) -> bool {
        let is_listed = |id| watermarks.keys().any(|name| Watermark::id_of(name) == id);
        self.operations.watermark().is_some_and(|watermark| !is_listed(watermark.id))
    }

    /// `takes_edits` says whether `gravity=auto` and `format=json` are ours.
    fn set(&mut self, name: Name, value: &str, takes_edits: bool) -> Result<(), String> {
        self.given = true;
        let is_edit = |word: &str| takes_edits && value.eq_ignore_ascii_case(word);
        // Either of these replaces what a preset has under the same name.
        match name {
            Name::Gravity if is_edit("auto") => {
                return self.edit(|it| it.gravity = Some(Gravity::Auto));
            }
            Name::Format if is_edit("json") => return self.edit(|it| it.describe = Some(Describe)),
            Name::Gravity if !self.operations.is_empty() => self.edit(|it| it.gravity = None)?,
            Name::Format if self.describes() => self.edit(|it| it.describe = None)?,
            _ => {}
        }
        match name {
            Name::Width => self.width = Some(whole(value, 1..=Needs::MAX_SIDE)?),
            Name::Height => self.height = Some(whole(value, 1..=Needs::MAX_SIDE)?),
            Name::Dpr => {
                self.dpr =
                    Some(decimal(value, 0.1..=10.0).ok_or("it must be a number from 0.1 to 10")?)
            }
            Name::Fit => {
                let fits = [
                    ("scale-down", Fit::ScaleDown),
                    ("contain", Fit::Contain),
                    ("cover", Fit::Cover),
                    ("pad", Fit::Pad),
                ];
                self.fit = choice(value, &fits)
                    .map_err(|_| "it must be scale-down, contain, cover or pad")?;
            }
            Name::Gravity => self.focus = focus(value).ok_or(
                "it must be a side or corner such as top or top-left, or a point such as 0.3,0.7",
            )?,
            Name::Quality => self.quality = Some(whole(value, 1..=100)? as u8),
            Name::Format if value.eq_ignore_ascii_case("auto") => self.format = None,
            Name::Format => {
                let format = Format::named(value).and_then(Format::output);
                let format = format.ok_or("it must be auto, jpeg, png, webp, avif or gif")?;
                self.format = Some(
                    Some(format)
                        .filter(|format| format.is_writable())
                        .ok_or("this build cannot write that format")?,
                );
            }
            Name::Background => {
                let colour = colour(value).ok_or(
                    "it must be a hex colour such as ff8800, or white, black or transparent",
                )?;
                self.edit(|edits| edits.background = Some(FillBackground(colour)))?;
            }
            Name::Frame => {
                let index = whole(value, 1..=1_000_000)? - 1;
                self.edit(|edits| edits.frame = Some(SelectFrame(index)))?;
            }
            Name::Edit(edit) => {
                let mut edits = self.operations.unpack();
                edit.read(value, &mut edits, &mut self.turns)?;
                self.operations = RequestedOperations::of(&edits).ok_or(TOO_MANY)?;
            }
            Name::Preset => {}
        }
        Ok(())
    }

    fn edit(&mut self, change: impl FnOnce(&mut Edits)) -> Result<(), String> {
        let mut edits = self.operations.unpack();
        change(&mut edits);
        self.operations = RequestedOperations::of(&edits).ok_or(TOO_MANY)?;
        Ok(())
    }

    /// With `images.allow`, a URL can ask for only so many versions of a picture.
    fn check_allowed(&self, name: Name, rules: ParameterRules<'_>) -> Result<(), String> {
        let Some(allow) = rules.allow else { return Ok(()) };
        let listed = |value: Option<u32>, list: &[u32]| match list {
            _ if value.is_some_and(|value| list.contains(&value)) => Ok(()),
            [] => Err("this site does not allow it".to_owned()),
            _ => Err(format!(
                "this site allows only {}",
                list.iter().map(u32::to_string).collect::<Vec<_>>().join(", ")
            )),
        };
        match name {
            Name::Width => listed(self.width, &allow.widths),
            Name::Height => listed(self.height, &allow.heights),
            Name::Quality => listed(self.quality.map(u32::from), &allow.qualities),
            Name::Dpr => {
                listed(self.dpr.filter(|dpr| dpr.fract() == 0.0).map(|dpr| dpr as u32), &[1, 2, 3])
            }
            Name::Gravity
                if [self.focus.x, self.focus.y]
                    .iter()
                    .all(|along| along % (Focus::FULL / 2) == 0) =>
            {
                Ok(())
            }
            Name::Frame => listed(self.operations.frame().map(|frame| frame + 1), &[1]),
            Name::Edit(Edit::Rotate | Edit::Flip | Edit::Greyscale) => Ok(()),
            Name::Gravity | Name::Background | Name::Edit(_) => listed(None, &[]),
            Name::Fit | Name::Format | Name::Preset => Ok(()),
        }
    }

    fn check_scaled(&self) -> Result<(), String> {
        let bounds = self.bounds();
        let fits = bounds.width.max(bounds.height).is_none_or(|side| side <= Needs::MAX_SIDE);
        if fits {
            Ok(())
        } else {
            Err(format!("it takes the size past {} pixels", Needs::MAX_SIDE))
        }
    }
}
