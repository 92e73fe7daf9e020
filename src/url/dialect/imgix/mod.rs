//! imgix's URLs: `/a.jpg?w=400&h=300&fit=crop&auto=format&s=SIGNATURE`.
//!
//! The path is the source: a path on the site, or a whole URL in percent-encoding, as for a web
//! proxy source. `query` hands out the parameters, `geometry` reads those for size and shape, and
//! this file reads the rest.

mod geometry;
mod query;

use md5::{Digest, Md5};

use self::query::Query;
use super::draft::{Draft, FileName, FormatQualities};
use super::grammar::{Grammar, Signature, same_bytes};
use super::settings::DialectSettings;
use super::values::{encoded_url, format_in_name, whole, writable};
use crate::model::operation::{Blur, FillBackground, Greyscale, SelectFrame, Sharpen, Tone};
use crate::model::{Edits, OutputFormat, Qualities};
use crate::url::patterns::normalised_path;
use crate::url::refusal::Refusal;

pub const GRAMMAR: Grammar = Grammar {
    default_prefix: "",
    needs_key: false,
    takes: &["key"],
    check: |_| Ok(()),
    recognises,
    verify,
    read,
};

fn recognises(url: &str) -> bool {
    let path = url.split_once('?').map_or(url, |(path, _)| path);
    format_in_name(path).or_else(|| format_in_name(&normalised_path(path))).is_some()
        || path.get(1..).and_then(encoded_url).is_some()
}

/// `s` comes last. It is the MD5, in hex, of the token and all of the URL before it.
fn verify(url: &str, settings: &DialectSettings) -> Signature {
    let Some((path, query)) = url.split_once('?') else { return Signature::Absent };
    let (before, last) =
        query.rsplit_once('&').map_or((0, query), |(it, last)| (it.len() + 1, last));
    let (Some(given), Some(token)) = (last.strip_prefix("s="), &settings.key) else {
        let is_elsewhere = query.split('&').any(|pair| pair.starts_with("s="));
        return if is_elsewhere { Signature::Wrong } else { Signature::Absent };
    };
    let digest =
        Md5::new().chain_update(token.reveal().trim()).chain_update(&url[..path.len() + before]);
    let is_right = same_bytes(given.as_bytes(), hex::encode(digest.finalize()).as_bytes());
    if is_right { Signature::Right } else { Signature::Wrong }
}

fn read(url: &str, _: &DialectSettings, draft: &mut Draft) -> Result<(), Refusal> {
    let (path, query) = url.split_once('?').unwrap_or((url, ""));
    // Some clients encode a space in a whole URL as `+`.
    let whole_url = path
        .get(1..)
        .filter(|it| it.contains('%'))
        .and_then(|it| encoded_url(&it.replace('+', "%20")));
    draft.source = whole_url.unwrap_or_else(|| path.to_owned());

    let (mut query, mut edits) = (Query::parse(query), Edits::default());
    draft.expires = query.number("expires", 0.0..=1e15)?.map(|seconds| seconds as u64);
    draft.disposition =
        query.all("dl").last().map(|name| FileName { is_attachment: true, name: name.into() });
    let given = query.len();
    let boxed = geometry::read(&mut query, &mut edits, draft)?;
    filters(&mut query, &mut edits, draft)?;
    let format = output(&mut query, draft)?;
    // With none of its parameters, imgix sends the source's own bytes.
    draft.is_raw = query.len() == given;
    if !draft.is_raw {
        draft.parameters = boxed.parameters(edits)?;
        // With `auto=format`, `fm` is for the clients that take no newer format.
        *(if draft.negotiates { &mut draft.fallback } else { &mut draft.parameters.format }) =
            format;
    }
    query.finish(draft);
    Ok(())
}

/// imgix does not say what its scales for blurring and sharpening are, so these are estimates.
fn filters(query: &mut Query<'_>, edits: &mut Edits, draft: &mut Draft) -> Result<(), Refusal> {
    edits.background = query.colour("bg")?.map(FillBackground);
    edits.blur = query.number("blur", 0.0..=2000.0)?.and_then(|blur| Blur::new(blur / 5.0));
    let radius = query.number("usmrad", 0.0..=500.0)?.unwrap_or(2.5);
    let sharpening =
        match (query.number("usm", -100.0..=100.0)?, query.number("sharp", 0.0..=100.0)?) {
            (Some(amount), _) if amount != 0.0 => Some((radius / 2.0, amount)),
            (_, amount) => amount.map(|amount| (0.7, amount)),
        };
    match sharpening {
        Some((_, ..0.0)) => draft.lacks(&["usm below 0", "usm"]),
        Some((sigma, amount)) if amount > 0.0 => {
            edits.sharpen =
                Blur::new(sigma).map(|blur| Sharpen { blur, amount: (amount * 3.0).ceil() as u16 });
        }
        _ => {}
    }
    let mut tone = Tone::UNCHANGED;
    match query.number("sat", -100.0..=100.0)? {
        Some(-100.0) => edits.greyscale = Some(Greyscale),
        percent => tone = tone.then_saturation(1.0 + percent.unwrap_or(0.0) / 100.0),
    }
    if query.is_set("invert") {
        tone = tone.then(-1.0, [255.0; 3]);
    }
    edits.tone = (tone != Tone::UNCHANGED).then_some(tone);
    match query.text("frame") {
        Some(frames) if frames.contains(['-', ',']) => draft.lacks(&["a range in frame", "frame"]),
        Some(frame) => edits.frame = Some(SelectFrame(whole("frame", &frame, 1..=1_000_000)? - 1)),
        None => {}
    }
    Ok(())
}

/// Reads the quality and the negotiation into `draft`, and returns the format that is named.
fn output(query: &mut Query<'_>, draft: &mut Draft) -> Result<Option<OutputFormat>, Refusal> {
    for word in query.words("auto") {
        match word.as_str() {
            "format" => draft.negotiates = true,
            "compress" => {
                let Qualities { jpeg, webp, avif, .. } = Qualities::SAVING;
                draft.qualities =
                    FormatQualities { jpeg: Some(jpeg), webp: Some(webp), avif: Some(avif) };
            }
            _ => draft.lacks(&[&format!("auto={word}"), &word, "auto"]),
        }
    }
    if let Some(quality) = query.number("q", 0.0..=100.0)? {
        draft.qualities = FormatQualities::on_jpeg_scale((quality.round() as u8).max(1));
    }
    if query.is_set("lossless") {
        draft.qualities.webp = Some(100);
    }
    draft.takes_width_hints = query.words("ch").iter().any(|hint| hint == "width");
    let Some(name) = query.text("fm") else { return Ok(None) };
    let format = match &*name {
        "pjpg" => Some(OutputFormat::Jpeg),
        "png8" | "png32" => Some(OutputFormat::Png),
        name => writable(name),
    };
    if format.is_none() {
        draft.lacks(&[&format!("fm={name}"), "fm"]);
    }
    Ok(format)
}
