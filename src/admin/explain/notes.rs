//! Says in words why something is not cached or not transformed.

use serde::Serialize;

use super::hop::{WantedVersion, has_seen_object};
use crate::model::{Kind, Unfit, Version, Wanted};
use crate::wire::survey::{ExplainHop, ExplainRequest, LastFetch};

#[derive(Serialize)]
pub struct Note {
    /// A fixed word for scripts to match. It is the same as in `Cache-Status`, where that has one.
    reason: String,
    text: String,
}

/// Returns every note that applies. `path` starts at the node that was asked, and leads upstream.
pub fn notes(probe: &ExplainRequest, path: &[&ExplainHop], target: &WantedVersion) -> Vec<Note> {
    let mut notes: Vec<Note> =
        [caching(probe, path, target), transforming(probe, path, target), parameters(probe)]
            .into_iter()
            .flatten()
            .collect();
    if let Some(object) = path.iter().find_map(|hop| hop.prospect.object.as_ref()) {
        if !object.vary.is_empty() {
            let text = format!(
                "The origin varies it by {}, so each value has its own copy.",
                object.vary.join(", ")
            );
            notes.push(note("vary", text));
        }
        if object.ttl <= 0 {
            notes.push(note("stale", format!("Its lifetime ended {} s ago.", -object.ttl)));
        }
        if object.status != 200 {
            notes.push(note(
                "cached-status",
                format!("What is cached has the status {}.", object.status),
            ));
        }
    }
    if probe.host.is_empty() && path.iter().any(|hop| hop.prospect.by_host) {
        notes.push(note("no-host", "Objects are kept by host here, so give the whole URL."));
    }
    notes
}

fn note(reason: &str, text: impl Into<String>) -> Note {
    Note { reason: reason.to_owned(), text: text.into() }
}

/// Says why the first node does not hold the version. The causes are tried in the order in which a
/// request meets them: the request itself, the origin's last response, and then placement.
fn caching(probe: &ExplainRequest, path: &[&ExplainHop], target: &WantedVersion) -> Option<Note> {
    let ExplainHop { member, prospect, price, .. } = path.first()?;
    if let Some(reason) = &probe.unstorable {
        let cause = match reason.as_str() {
            "authorization" => "the request has `Authorization`",
            "rule" => "a rule says `cache: false`",
            _ => "the request says `no-store`",
        };
        return Some(note(reason, format!("Not cached: {cause}.")));
    }
    if let Some(LastFetch { detail: Some(reason), seconds_ago, status, .. }) = &prospect.last {
        let cause = match reason.as_str() {
            "no-store" => "the origin said `no-store`".to_owned(),
            "private" => "the origin said `private`".to_owned(),
            "set-cookie" => "it set a cookie".to_owned(),
            "vary-star" => "the origin said `Vary: *`".to_owned(),
            "status" => format!("its status was {status}, and it stated no lifetime"),
            "no-lifetime" => "it had no lifetime; see `cache.default_ttl`".to_owned(),
            "too-large" => {
                "it was past `cache.max_object` or the room for bodies, or was a stream".to_owned()
            }
            _ => {
                return Some(note(
                    reason,
                    format!("Its last fetch, {seconds_ago} s ago, ended in {status}, {reason}."),
                ));
            }
        };
        return Some(note(
            reason,
            format!("Not cached when fetched {seconds_ago} s ago: {cause}."),
        ));
    }
    let name = target.version.map(|version| version.to_string());
    if prospect.held.iter().any(|kept| Some(&kept.name) == name.as_ref()) {
        return None;
    }
    if path.iter().all(|hop| !has_seen_object(hop)) {
        return Some(note(
            "unseen",
            "No node on its way has fetched it lately, so nothing is known of its original.",
        ));
    }
    let cause = if *price > 0.0 {
        format!("The node is full, and keeps only what is worth more than its price, {price:.3}.")
    } else {
        "The node has room, so it has not been asked for here, or has been purged or placed elsewhere.".to_owned()
    };
    Some(note("not-held", format!("{} does not hold this version. {cause}", member.name)))
}

/// Says why the visitor would get the original, if that is so.
fn transforming(
    probe: &ExplainRequest,
    path: &[&ExplainHop],
    target: &WantedVersion,
) -> Option<Note> {
    let object = path.iter().find_map(|hop| hop.prospect.object.as_ref());
    let unfit = match object.map(|object| object.kind) {
        Some(Kind::Unfit(unfit)) => Some(unfit),
        _ => path.iter().find_map(|hop| hop.prospect.last.as_ref()?.unfit),
    };
    let heavy = path.iter().find_map(|hop| hop.prospect.heavy);
    let (reason, cause) = match (unfit, object, heavy) {
        _ if !probe.adapts => ("rule", "a rule says `transform: false`".to_owned()),
        (Some(unfit), ..) => {
            let cause = path.iter().find_map(|hop| hop.prospect.last.as_ref()?.cause.as_ref());
            (
                unfit.name(),
                format!(
                    "{}{}",
                    describe_unfit(unfit),
                    cause.map_or_else(String::new, |it| format!(" ({it})"))
                ),
            )
        }
        (_, Some(object), _) if object.no_transform => {
            ("no-transform", "the origin says `no-transform`".to_owned())
        }
        (_, Some(object), _) if object.kind == Kind::Plain => {
            ("no-picture", "its bytes are no picture".to_owned())
        }
        (_, Some(object), _) if object.is_download => {
            ("download", "it is a download, and the URL has no parameters".to_owned())
        }
        _ if probe.wanted == Wanted::ORIGINAL => (
            "original-wanted",
            "the request names no format or size, or says `no-transform`".to_owned(),
        ),
        (.., Some(heavy)) => ("heavier", format!("{heavy} came out no lighter than the original")),
        _ if matches!(target.version, Some(Version::Original | Version::Stripped)) => (
            "already-best",
            "the original already has the size and format that this device wants".to_owned(),
        ),
        _ => return None,
    };
    Some(note(reason, format!("Not transformed: {cause}.")))
}

/// Says why a picture cannot be transcoded, naming the setting where one is the cause.
fn describe_unfit(unfit: Unfit) -> &'static str {
    match unfit {
        Unfit::SourceBytes => "it is past `images.max_bytes`",
        Unfit::Pixels => "it is past `images.max_pixels`",
        Unfit::Frames => "it is past `images.max_frames`",
        Unfit::OutputSize => "the result would be past `images.max_output_pixels`",
        Unfit::Time => "making it took longer than `images.max_time`",
        Unfit::Undecodable => "it is damaged, and cannot be decoded",
        Unfit::Unsupported => "it uses a feature of its format that is not supported",
    }
}

/// Warns that a query, which may look like our image parameters, is not read as such on this path.
fn parameters(probe: &ExplainRequest) -> Option<Note> {
    let text = "The whole query goes to the origin: its values are not ours, or see `images.parameters` and `images.paths`.";
    (probe.adapts && !probe.takes_parameters && probe.target.contains('?'))
        .then(|| note("query-kept", text))
}
