//! What peers and workers send, and what lies on disk.
//!
//! A proof or a checksum would stop every mutation, so each target adds a right one or starts
//! behind it. Where there are several kinds of input, the first byte picks one.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use http::HeaderMap;

use crate::Target;
use crate::model::fixtures::ORIGINAL;
use crate::model::{Digest, Loss, Original, OutputFormat, Recipe, Size, Version, derivation};
use crate::semantics::{Moment, fields};
use crate::transcode::testing::{Answer, Reply, Request, believe, channel};
use crate::transcode::tests::SETTINGS;
use crate::transcode::{Job, TranscodeError};
use crate::wire::file::{self, StateFile};
use crate::wire::survey::{ExplainHop, StatusReport, SurveyMessage, SurveyQuestion};
use crate::wire::{self, FormatVersion, PendingPurges, PurgeLog, SavedDemand, planning, stream};

pub const TARGETS: &[Target] = &[
    Target { name: "peer-headers", run: peer_headers, seeds: header_seeds },
    Target { name: "stream-messages", run: stream_messages, seeds: || golden(0, &[]) },
    Target {
        name: "planning-messages",
        run: planning_messages,
        seeds: || golden(0, &["ask", "advice"]),
    },
    Target {
        name: "disk-files",
        run: disk_files,
        seeds: || golden(20, &["entry", "demand", "purges", "purging"]),
    },
    Target { name: "worker-replies", run: worker_replies, seeds: reply_seeds },
];

const GOLDEN: &str = include_str!("../../src/wire/tests/golden.txt");

/// Returns the samples with these names, or all of them, less their first `skip` bytes.
fn golden(skip: usize, names: &[&str]) -> Vec<Vec<u8>> {
    let sample = |line: &str| {
        let (version, rest) = line.strip_prefix('v')?.split_once(' ')?;
        let (_, text) =
            rest.split_once(' ').filter(|it| names.is_empty() || names.contains(&it.0))?;
        let byte = |at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
        let bytes: Option<Vec<u8>> = (0..text.len()).step_by(2).map(byte).collect();
        Some([&[version.parse::<u8>().ok()? - 1], &bytes.unwrap_or(text.into())[skip..]].concat())
    };
    GOLDEN.lines().filter_map(sample).collect()
}

fn versioned(input: &[u8]) -> (FormatVersion, &[u8]) {
    let (first, rest) = input.split_first().unwrap_or((&0, input));
    (FormatVersion::ALL[usize::from(*first) % FormatVersion::ALL.len()], rest)
}

fn header_seeds() -> Vec<Vec<u8>> {
    let payload =
        |seed: Vec<u8>| [vec![seed[1] - b'1'], URL_SAFE_NO_PAD.decode(&seed[3..]).unwrap()];
    golden(0, &["request", "meta"]).into_iter().map(|seed| payload(seed).concat()).collect()
}

fn peer_headers(input: &[u8]) {
    let (format, payload) = versioned(input);
    let text = format!("{}.{}", format as u32, URL_SAFE_NO_PAD.encode(payload));
    let mut headers = fields::parse(&format!("rendition-order: {text}\nrendition-label: {text}"));
    let wanted = wire::read_request(&headers, "/", None).unwrap().request.wanted;
    let meta = wire::take_meta(&mut headers, None).meta.unwrap();
    assert!(wanted.is_sound() && meta.version.is_sound());
    let original = meta.kind.original().unwrap_or(&ORIGINAL);
    let small = Version::Made(Recipe::whole(Size::new(9, 9), OutputFormat::Webp, 80));
    for version in wanted.acceptable(original).into_iter().chain([small]) {
        assert!(version.is_sound(), "{wanted:?} of {original:?}");
        let loss = derivation(original, &meta.version, meta.loss, &version);
        assert!(loss.is_none_or(|loss| loss <= Loss::LIMIT));
    }
}

fn stream_messages(input: &[u8]) {
    let (format, bytes) = versioned(input);
    stream::decode_hello(bytes);
    SurveyQuestion::decode(bytes);
    StatusReport::decode(bytes);
    ExplainHop::decode(bytes);
    // A node passes on what it reads, perhaps to a peer of another release.
    if let Some(message) = stream::decode(format, bytes) {
        FormatVersion::ALL.into_iter().for_each(|to| drop(stream::encode(to, &message)));
    }
}

fn planning_messages(input: &[u8]) {
    let (format, bytes) = versioned(input);
    for to in FormatVersion::ALL {
        if let Some((node, ask)) = planning::decode_ask(format, bytes) {
            planning::encode_ask(to, Some((node, &ask)));
        }
        if let Some(advice) = planning::decode_advice(format, bytes) {
            planning::encode_advice(to, &advice);
        }
    }
}

fn disk_files(input: &[u8]) {
    let (format, record) = versioned(input);
    SavedDemand::from_record(format, record);
    PurgeLog::from_record(format, record);
    PendingPurges::from_record(format, record);
    for whole in [&file::frame(format as u32, record).unwrap(), input] {
        if let Ok((head, _)) = file::decode_entry(whole, whole.len() as u64) {
            assert!(
                head.body.version.is_sound() && head.kind.original().is_none_or(Original::is_sound)
            );
            head.freshness.ttl(Moment(0));
        }
    }
}

const JPEG: Bytes = Bytes::from_static(b"\xff\xd8\xff and so on");

fn original() -> Original {
    Original {
        digest: Digest::of(&JPEG),
        bytes: JPEG.len() as u64,
        size: Size::new(9, 9),
        ..ORIGINAL
    }
}

fn reply_seeds() -> Vec<Vec<u8>> {
    let replies: [Reply; 4] = [
        Ok(Answer::Judged { is_final: true }),
        Ok(Answer::Described(original(), None)),
        Ok(Answer::Analysed(original())),
        Err(TranscodeError::Truncated.into()),
    ];
    // These are a plan, and a result with four bytes attached.
    let spelled_out = [&b"\0\0\0\x02\x09\x01\x00"[..], b"\0\x01\x04\0\x04\0\x01\0\0\0\0"];
    let frames = replies.iter().map(|reply| channel::encode(reply, 0).unwrap().0);
    frames.chain(spelled_out.map(Vec::from)).collect()
}

/// The memory file is taken to hold a JPEG's first bytes.
fn worker_replies(frame: &[u8]) {
    let to = Version::Made(Recipe::whole(Size::new(4, 4), OutputFormat::Jpeg, 80));
    let job = Job::new(JPEG, original(), Version::Original, to);
    let requests = [Request::Judge, Request::Describe, Request::Analyse].map(|ask| ask(JPEG));
    for request in requests.into_iter().chain([Request::Plan(job.clone()), Request::Make(job)]) {
        let fetch = |_, length| Ok(JPEG.slice(..length));
        match channel::decode::<Reply>(frame, JPEG.len() as u64, fetch) {
            Ok(Ok(answer)) => drop(believe(&request, answer, &SETTINGS)),
            Ok(Err(refusal)) => {
                let text = TranscodeError::from(refusal).to_string();
                assert!(text.len() <= 300 && !text.contains(char::is_control));
            }
            Err(_) => {}
        }
    }
}
