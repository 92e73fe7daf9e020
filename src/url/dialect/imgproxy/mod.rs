//! imgproxy's URLs: `/SIGNATURE/rs:fill:300:200/q:70/plain/local:///a.jpg@webp`.
//!
//! This file checks the signature, and splits the rest into options, presets and a source.
//! `options` reads each option's `arguments`, and `picture` is what they add up to.

mod arguments;
mod options;
mod picture;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::hmac;

use self::arguments::{Arguments, from_base64};
use self::picture::Picture;
use super::draft::Draft;
use super::grammar::{Grammar, Signature, same_bytes};
use super::settings::DialectSettings;
use super::values::decoded;
use crate::model::units::{Fault, Secret, ensure};
use crate::url::refusal::Refusal;

pub const GRAMMAR: Grammar = Grammar {
    default_prefix: "",
    needs_key: true,
    takes: &["key", "salt", "presets", "signature_size", "includes_filename", "auto_format"],
    check,
    recognises,
    verify,
    read,
};

/// What URLs have in place of a signature. imgproxy takes anything, and these are the customary
/// ones.
const NO_SIGNATURE: [&str; 3] = ["insecure", "unsafe", "_"];
/// Presets may name others, so a short URL could otherwise take long to read.
const MOST_OPTIONS: usize = 256;

fn check(settings: &DialectSettings) -> Result<(), Fault> {
    let count = |name, secret: &Option<Secret>| {
        let list = secret.as_ref().map_or(Some(Vec::new()), |list| hex_list(list).collect());
        list.map(|list| list.len()).ok_or_else(|| Fault::at(name)("it must be in hex".to_owned()))
    };
    let (keys, salts) = (count("key", &settings.key)?, count("salt", &settings.salt)?);
    ensure(keys == salts, "salt", "give one salt for each key")?;
    let is_size = settings.signature_size.is_none_or(|size| (1..=32).contains(&size));
    ensure(is_size, "signature_size", "it must be from 1 to 32")?;
    settings.presets.keys().try_for_each(|name| {
        let mut draft = Draft::default();
        let read = Reader::new(settings, &mut draft).preset(name, &[]);
        let lacking = draft.take_lacking(&settings.ignore);
        read.and(if lacking.is_empty() { Ok(()) } else { Err(Refusal::Lacking(lacking)) })
            .map_err(|refusal| Fault::under("presets")(Fault::at(name)(refusal.to_string())))
    })
}

/// The signature, and the path that it covers. imgproxy ignores the query.
fn split(url: &str) -> Option<(&str, &str)> {
    let path = url.split_once('?').map_or(url, |(path, _)| path).strip_prefix('/')?;
    Some(path.split_at(path.find('/')?))
}

fn recognises(url: &str) -> bool {
    let Some((signature, path)) = split(url) else { return false };
    let is_base64 =
        |text: &str| text.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it));
    let first = path[1..].split('/').next().unwrap_or_default();
    let is_option = first.split_once(':').is_some_and(|(name, _)| options::is_known(name));
    // A site's own paths may start with `/_/`, and thumbor's with `/unsafe/`, so those need an
    // option.
    let is_marked = signature == "insecure" || signature.len() == 43;
    is_base64(signature)
        && (is_option
            || first == "plain" && path.contains(':')
            || is_marked && (first.contains(':') || has_source(path)))
}

/// Whether a path with no options is a source, after any presets.
fn has_source(path: &str) -> bool {
    let is_encoded = |rest: &str| {
        let encoded = rest.split('.').next().unwrap_or_default().replace('/', "");
        from_base64(&encoded)
            .is_some_and(|source| source.contains(['.', '/']) && !source.contains(char::is_control))
    };
    path.contains("/plain/")
        || is_encoded(path)
        || path[1..].split_once('/').is_some_and(|(_, rest)| is_encoded(rest))
}

/// It is the HMAC-SHA256 of the salt and the path. Any of several keys will do.
fn verify(url: &str, settings: &DialectSettings) -> Signature {
    let Some((given, path)) = split(url).filter(|(given, _)| !NO_SIGNATURE.contains(given)) else {
        return Signature::Absent;
    };
    let size = usize::from(settings.signature_size.unwrap_or(32));
    let mut pairs =
        settings.key.iter().flat_map(hex_list).zip(settings.salt.iter().flat_map(hex_list));
    let is_right = pairs.any(|(key, salt)| {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &key.unwrap_or_default());
        let tag = hmac::sign(&key, &[&salt.unwrap_or_default(), path.as_bytes()].concat());
        same_bytes(given.as_bytes(), URL_SAFE_NO_PAD.encode(&tag.as_ref()[..size]).as_bytes())
    });
    if is_right { Signature::Right } else { Signature::Wrong }
}

/// The values between commas, each `None` unless it is hex.
fn hex_list(secret: &Secret) -> impl Iterator<Item = Option<Vec<u8>>> {
    secret.reveal().split(',').map(|text| hex::decode(text.trim()).ok().filter(|it| !it.is_empty()))
}

fn read(url: &str, settings: &DialectSettings, draft: &mut Draft) -> Result<(), Refusal> {
    let (signature, path) = split(url).unwrap_or(("", "/"));
    let mut segments = path[1..].split('/').peekable();
    // With `IMGPROXY_ONLY_PRESETS`, the first segment is a list of presets and nothing else.
    let is_preset = |name: &str| {
        settings.presets.contains_key(name) || settings.site_presets.contains_key(name)
    };
    let presets = segments.next_if(|first| *first != "plain" && first.split(':').all(is_preset));
    let options: Vec<&str> =
        std::iter::from_fn(|| segments.next_if(|it| it.contains(':'))).collect();
    let (source, extension) = source(&segments.collect::<Vec<_>>(), settings)?;
    (draft.source, draft.negotiates) = (source, settings.auto_format);
    if signature.contains(':') {
        return Err(Refusal::parameter(
            "signature",
            "it is missing; an unsigned URL has `insecure` there",
        ));
    }

    let mut reader = Reader::new(settings, draft);
    if settings.presets.contains_key("default") {
        reader.preset("default", &[])?;
    }
    presets
        .iter()
        .flat_map(|list| list.split(':'))
        .try_for_each(|name| reader.preset(name, &[]))?;
    options.into_iter().try_for_each(|option| reader.option(option, &[]))?;
    if !extension.is_empty() && !reader.draft.is_raw {
        reader.option(&format!("format:{extension}"), &[])?;
    }
    reader.picture.finish(draft)
}

/// The source, and the extension after it.
fn source(segments: &[&str], settings: &DialectSettings) -> Result<(String, String), Refusal> {
    let (text, mark) = match segments {
        ["enc", _, ..] => return Err(Refusal::Lacking(vec!["enc".to_owned()])),
        ["plain", rest @ ..] if !rest.is_empty() => (rest.join("/"), '@'),
        [encoded @ .., _] if settings.includes_filename && !encoded.is_empty() => {
            (encoded.concat(), '.')
        }
        _ => (segments.concat(), '.'),
    };
    let (source, extension) = text.split_once(mark).unwrap_or((&text, ""));
    if extension.contains(mark) {
        return Err(Refusal::parameter("source", "it is followed by more than one format"));
    }
    let source = if mark == '@' { Some(decoded(source).into_owned()) } else { from_base64(source) };
    let problem = "it must be in URL-safe base64, or follow `plain/`";
    Ok((source.ok_or_else(|| Refusal::parameter("source", problem))?, extension.to_owned()))
}

/// Applies options in turn, each over those before it.
struct Reader<'a> {
    settings: &'a DialectSettings,
    draft: &'a mut Draft,
    picture: Picture,
    count: usize,
}

impl<'a> Reader<'a> {
    fn new(settings: &'a DialectSettings, draft: &'a mut Draft) -> Self {
        Self { settings, draft, picture: Picture::default(), count: 0 }
    }

    /// `within` are the presets that have led to it.
    fn option(&mut self, text: &str, within: &[&str]) -> Result<(), Refusal> {
        self.count += 1;
        let arguments = Arguments::of(text)?;
        match arguments.name {
            name if self.count > MOST_OPTIONS => {
                Err(Refusal::parameter(name, "the URL has too many options"))
            }
            "preset" | "pr" => arguments.all().try_for_each(|name| self.preset(name, within)),
            "watermark" | "wm"
                if ["watermark", "wm"].iter().any(|it| self.settings.ignore.matches(it)) =>
            {
                Ok(())
            }
            _ => options::apply(&arguments, &mut self.picture, self.draft),
        }
    }

    /// A preset that leads back to itself is applied once, as in imgproxy.
    fn preset(&mut self, name: &str, within: &[&str]) -> Result<(), Refusal> {
        let settings = self.settings;
        match (settings.presets.get(name), settings.site_presets.get(name)) {
            _ if within.contains(&name) => Ok(()),
            (Some(options), _) => {
                let (within, options) =
                    ([within, &[name]].concat(), options.trim().trim_matches('/'));
                options.split('/').try_for_each(|option| self.option(option, &within))
            }
            (None, Some(ours)) => {
                self.picture.take(ours.parameters());
                Ok(())
            }
            (None, None) => Err(Refusal::parameter("preset", "there is no such preset")),
        }
    }
}
