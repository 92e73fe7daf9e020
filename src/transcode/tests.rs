//! The transcoder through its own interface. `tests/it/pictures` has the cases that a visitor can see.

use super::codec::Tuning;
use super::raster::{Channels, Raster};
use super::*;
use crate::model::{Format, Recipe, Size};

const SETTINGS: Settings = Settings {
    threads: 1,
    queue: 8,
    memory: 256 << 20,
    limits: Limits { pixels: 4_000_000, frames: 100, output_pixels: 4_000_000 },
    keep_copyright: false,
};

/// Red on the left and blue on the right, which is half clear if there is alpha.
fn halves(size: Size, channels: Channels) -> Raster {
    let pixel = |index: u64| if index % u64::from(size.width) < u64::from(size.width / 2) { RED } else { BLUE };
    let samples = (0..size.pixels()).flat_map(|index| pixel(index).into_iter().take(channels.count()));
    Raster::new(size, channels, samples.collect())
}

const RED: [u8; 4] = [220, 30, 30, 255];
const BLUE: [u8; 4] = [30, 30, 220, 128];

fn file(raster: &Raster, format: Format) -> Bytes {
    codec::encode(raster, &Tuning { format, quality: 95, effort: Effort::Fast, graphic: false }, None).unwrap().into()
}

fn pixels(file: &[u8]) -> Raster {
    codec::decode(file, &Header::scan(file).unwrap(), 0, 1).unwrap().raster
}

fn writable() -> impl Iterator<Item = Format> {
    Format::ALL.into_iter().filter(|format| format.is_writable())
}

async fn job(transcoder: &Transcoder, source: Bytes, recipe: Recipe) -> Result<Job, Failure> {
    let original = transcoder.inspect(source.clone()).await?;
    let (from, to) = (Version::Original, Version::Made(recipe));
    Ok(Job { source, original, from, to, effort: Effort::Fast, urgency: Urgency::Visitor })
}

#[tokio::test]
async fn every_format_becomes_every_other_at_either_effort() {
    let transcoder = Transcoder::new(SETTINGS).unwrap();
    let has_soft_alpha = |format: Format| format.has_alpha() && format != Format::Gif;
    for (from, to) in writable().flat_map(|from| writable().map(move |to| (from, to))) {
        let channels = if has_soft_alpha(from) && has_soft_alpha(to) { Channels::Rgba } else { Channels::Rgb };
        let source = file(&halves(Size::new(131, 97), channels), from);
        let job = job(&transcoder, source, Recipe::whole(Size::new(41, 31), to, 85)).await.unwrap();
        assert_eq!(job.original.alpha, channels == Channels::Rgba, "{from}");
        for effort in [Effort::Fast, Effort::Tight] {
            let made = transcoder.make(Job { effort, ..job.clone() }).await.unwrap();
            assert_eq!(sniff(&made.bytes), Sniff::Picture(to));
            let result = pixels(&made.bytes);
            assert_eq!(result.size(), Size::new(41, 31));
            for (index, wanted) in [(41 * 15 + 5, RED), (41 * 15 + 35, BLUE)] {
                let found = result.rgba(index);
                let close = (0..channels.count()).all(|at| found[at].abs_diff(wanted[at]) <= 8);
                assert!(close, "{from} to {to}, {effort:?}: {found:?}");
            }
        }
    }
    assert!(transcoder.is_idle());
}
