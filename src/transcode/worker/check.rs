//! Whether the node can believe a worker's answer. A file may have taken the worker over.
//!
//! An answer is already the node's own copy when it gets here, so it cannot change afterwards.

use std::time::Duration;

use super::message::{Answer, Request};
use crate::model::{Digest, Original, Version};
use crate::transcode::codec::common::Sniff;
use crate::transcode::codec::{sniff, sniff_with_svg};
use crate::transcode::job::{Estimate, Job, Transcoded};
use crate::transcode::settings::TranscodeSettings;

/// What a result may hold beside what it is made from.
const MOST_OVERHEAD: u64 = 1 << 20;

/// Returns the most bytes that the answer to a request may have attached. No job holds more than
/// the memory that all of them have, and no format needs 16 bytes for a pixel, even of noise.
pub fn most_bytes(request: &Request, settings: &TranscodeSettings) -> u64 {
    let Request::Make(job) = request else { return 0 };
    let coded = match job.to {
        Version::Made(_) => settings.limits.output_pixels.saturating_mul(16).min(settings.memory),
        Version::Original | Version::Stripped => 0,
    };
    coded.saturating_add(job.source.len() as u64 + MOST_OVERHEAD)
}

/// Returns the answer with its times bounded, or a clause that says what is wrong with it.
pub fn believe(
    request: &Request,
    answer: Answer,
    settings: &TranscodeSettings,
) -> Result<Answer, &'static str> {
    // One false time must not throw out the queue's forecasts or the cost model.
    let longest = settings.max_time.saturating_mul(settings.threads.try_into().unwrap_or(u32::MAX));
    let bounded = |estimate: Estimate| Estimate {
        time: estimate.time.min(Duration::from_secs(3600)),
        ..estimate
    };
    Ok(match (request, answer) {
        (Request::Judge(_), judged @ Answer::Judged { .. }) => judged,
        (Request::Describe(source), Answer::Described(original, analysis)) => {
            Answer::Described(describes(original, source, settings)?, analysis.map(bounded))
        }
        (Request::Plan(_), Answer::Planned(estimate)) => Answer::Planned(bounded(estimate)),
        (Request::Analyse(source), Answer::Analysed(original)) => {
            Answer::Analysed(describes(original, source, settings)?)
        }
        (Request::Make(job), Answer::Made(mut made)) => {
            is_result(job, &made)?;
            made.busy = made.busy.min(longest);
            Answer::Made(made)
        }
        _ => return Err("it answered another request"),
    })
}

fn describes(
    original: Original,
    source: &[u8],
    settings: &TranscodeSettings,
) -> Result<Original, &'static str> {
    // Objects with one digest share their versions, so a false one would reach other pictures.
    if (original.digest, original.bytes) != (Digest::of(source), source.len() as u64)
        || sniff_with_svg(source) != Sniff::Picture(original.format)
    {
        Err("it described another file")
    } else if settings.limits.admit(original.format, original.size, original.frames).is_err() {
        Err("it admitted a picture that is past the limits")
    } else {
        Ok(original)
    }
}

fn is_result(job: &Job, made: &Transcoded) -> Result<(), &'static str> {
    let is_right = match job.to {
        Version::Original => made.bytes == job.source,
        Version::Stripped => sniff(&made.bytes) == sniff(&job.source),
        Version::Made(_) if job.to.is_description() => made.bytes.starts_with(b"{\""),
        Version::Made(recipe) => sniff(&made.bytes) == Sniff::Picture(recipe.format.input()),
    };
    is_right.then_some(()).ok_or("its result is not of the type that was asked for")
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::model::fixtures::ORIGINAL;
    use crate::model::{Format, OutputFormat, Recipe, Size};
    use crate::transcode::tests::{SETTINGS, job_of};

    const JPEG: Bytes = Bytes::from_static(b"\xff\xd8\xff and so on");

    #[test]
    fn a_description_must_be_of_the_file_and_within_the_limits() {
        let (digest, bytes, size) = (Digest::of(&JPEG), JPEG.len() as u64, Size::new(9, 9));
        let honest = Original { digest, bytes, size, format: Format::Jpeg, ..ORIGINAL };
        let is_believed = |original| {
            believe(&Request::Describe(JPEG), Answer::Described(original, None), &SETTINGS).is_ok()
        };
        assert!(is_believed(honest));
        for lie in [
            Original { digest: Digest(1), ..honest },
            Original { bytes: 1 << 40, ..honest },
            Original { format: Format::Png, ..honest },
            Original { size: Size::new(3000, 3000), ..honest },
            Original { frames: 101, ..honest },
        ] {
            assert!(!is_believed(lie), "{lie:?}");
        }
        assert!(believe(&Request::Judge(JPEG), Answer::Analysed(honest), &SETTINGS).is_err());
    }

    #[test]
    fn a_result_must_be_of_its_type_and_its_time_is_bounded() {
        let recipe = Recipe::whole(Size::new(4, 4), OutputFormat::Jpeg, 80);
        let request = Request::Make(job_of(JPEG, ORIGINAL, recipe));
        let judged = |bytes: Bytes| {
            believe(
                &request,
                Answer::Made(Transcoded { bytes, busy: Duration::MAX, lead: None }),
                &SETTINGS,
            )
        };
        assert!(matches!(judged(JPEG), Ok(Answer::Made(made)) if made.busy == SETTINGS.max_time));
        for other in [&b""[..], b"<script>", b"GIF89a and so on"] {
            assert!(judged(other.into()).is_err());
        }
    }
}
