//! The transcoder through its own interface. `tests/it/pictures` has the cases that a visitor can
//! see.

use super::codec::common::EncodeOptions;
use super::metadata::copyright::Copyright;
use super::metadata::exif;
use super::metadata::orientation::Orientation;
use super::pipeline::{DecodeCache, Pipeline};
use super::raster::{Channels, Raster};
use super::*;
use crate::model::{Bounds, Fit, Focus, Format, OutputFormat, Recipe, Size, Version};

pub const SETTINGS: TranscodeSettings = TranscodeSettings {
    threads: 1,
    queue: 8,
    memory: 256 << 20,
    max_time: Duration::from_secs(10),
    limits: PictureLimits { pixels: 4_000_000, frames: 100, output_pixels: 4_000_000 },
    keep_copyright: false,
};

/// Red on the left and blue on the right, which is half clear if there is alpha.
fn halves(size: Size, channels: Channels) -> Raster {
    let pixel = |index: u64| {
        if index % u64::from(size.width) < u64::from(size.width / 2) { RED } else { BLUE }
    };
    let samples =
        (0..size.pixels()).flat_map(|index| pixel(index).into_iter().take(channels.count()));
    Raster::new(size, channels, samples.collect())
}

const RED: [u8; 4] = [220, 30, 30, 255];
const BLUE: [u8; 4] = [30, 30, 220, 128];

fn file(raster: &Raster, format: Format) -> Bytes {
    codec::encode(raster, &EncodeOptions::new(format, 95)).unwrap().into()
}

fn pixels(file: &[u8]) -> Raster {
    codec::decode(file, &codec::read_header(file).unwrap(), 0, 1).unwrap().raster
}

fn writable() -> impl Iterator<Item = Format> {
    Format::ALL.into_iter().filter(|format| format.is_writable())
}

fn reason(result: Result<Transcoded, Failure>) -> Unfit {
    match result {
        Err(Failure::Unfit { reason, .. }) => reason,
        other => panic!("{other:?}"),
    }
}

impl Transcoder {
    async fn make(&self, job: Job) -> Result<Transcoded, Failure> {
        self.make_while(job, Interest::default()).await
    }
}

pub fn job_of(source: Bytes, original: Original, recipe: Recipe) -> Job {
    Job::new(source, original, Version::Original, Version::Made(recipe))
}

async fn job(transcoder: &Transcoder, source: Bytes, recipe: Recipe) -> Result<Job, Failure> {
    Ok(job_of(source.clone(), transcoder.inspect(source).await?, recipe))
}

#[tokio::test]
async fn every_format_becomes_every_other_at_either_effort() {
    let transcoder = Transcoder::new(SETTINGS).unwrap();
    let has_soft_alpha =
        |format: Format| format.output().unwrap().has_alpha() && format != Format::Gif;
    for (from, to) in writable().flat_map(|from| writable().map(move |to| (from, to))) {
        let channels =
            if has_soft_alpha(from) && has_soft_alpha(to) { Channels::Rgba } else { Channels::Rgb };
        let source = file(&halves(Size::new(131, 97), channels), from);
        let job =
            job(&transcoder, source, Recipe::whole(Size::new(41, 31), to.output().unwrap(), 85))
                .await
                .unwrap();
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

#[test]
fn sniffing_waits_no_longer_than_it_must() {
    for format in writable() {
        let file = file(&halves(Size::new(8, 8), Channels::Rgb), format);
        let decided =
            (0..file.len()).find(|&length| sniff(&file[..length]) != Sniff::NeedMore).unwrap();
        assert!(decided <= 32 && sniff(&file[..decided]) == Sniff::Picture(format), "{format}");
    }
    let video = b"\0\0\0\x14ftypisom\0\0\0\0mp42";
    for other in [&b"<"[..], b"RIFF\0\0\0\0WA", b"\0\0\x01\0\x01", b"BMW makes motor cars", video] {
        assert_eq!(sniff(other), Sniff::Other, "{other:?}");
    }
    assert_eq!(sniff(&[&b"\0\0\xff\xffftyp"[..], &[0; 248]].concat()), Sniff::Other);
}

#[tokio::test]
async fn a_limit_shows_in_the_first_bytes() {
    let [strict, lenient] = [119_999, 120_000].map(|pixels| {
        let limits = PictureLimits { pixels, ..SETTINGS.limits };
        Transcoder::new(TranscodeSettings { limits, ..SETTINGS }).unwrap()
    });
    for format in writable() {
        let file = file(&halves(Size::new(400, 300), Channels::Rgb), format);
        let prefix = file.slice(..(file.len() - 10).min(300));
        assert_eq!(strict.judge(prefix.clone()).await, Judgement::Unfit(Unfit::Pixels), "{format}");
        assert!(!matches!(lenient.judge(prefix).await, Judgement::Unfit(_)), "{format}");
    }
}

#[tokio::test]
async fn false_facts_about_an_original_lift_no_limit() {
    let transcoder = Transcoder::new(SETTINGS).unwrap();
    let recipe = Recipe::whole(Size::new(4, 4), OutputFormat::Jpeg, 80);
    let small =
        job(&transcoder, file(&halves(Size::new(8, 8), Channels::Rgb), Format::Jpeg), recipe)
            .await
            .unwrap();
    let with = |size| Job {
        source: file(&Raster::blank(size, Channels::Grey), Format::Jpeg),
        ..small.clone()
    };
    assert_eq!(reason(transcoder.make(with(Size::new(2001, 2000))).await), Unfit::Pixels);
    assert_eq!(
        pixels(&transcoder.make(with(Size::new(300, 1))).await.unwrap().bytes).size(),
        Size::new(4, 4)
    );
}

#[tokio::test]
async fn a_result_past_the_limit_or_the_memory_is_refused() {
    for (side, memory) in [(2001, u64::MAX), (1500, 16 << 20)] {
        let transcoder = Transcoder::new(TranscodeSettings { memory, ..SETTINGS }).unwrap();
        let source = file(&halves(Size::new(8, 8), Channels::Rgb), Format::Jpeg);
        let job =
            job(&transcoder, source, Recipe::whole(Size::new(side, side), OutputFormat::Png, 100))
                .await
                .unwrap();
        assert_eq!(reason(transcoder.make(job).await), Unfit::OutputSize);
    }
}

#[tokio::test]
async fn any_layout_of_any_shape_fills_its_canvas() {
    let transcoder = Transcoder::new(SETTINGS).unwrap();
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..300 {
        let mut side = || {
            let most = 1 << random.u32(0..9);
            random.u32(1..=most)
        };
        let (stored, width, height) = (Size::new(side(), side()), Some(side()), Some(side()));
        let orientation = Orientation::from_exif(random.u32(1..=8));
        let exif = exif::write(orientation, &Copyright::default());
        let options =
            EncodeOptions { exif: exif.as_deref(), ..EncodeOptions::new(Format::Jpeg, 95) };
        let source = codec::encode(&Raster::blank(stored, Channels::Grey), &options).unwrap();
        let fit = [Fit::ScaleDown, Fit::Contain, Fit::Cover, Fit::Pad][random.usize(..4)];
        let focus = Focus { x: random.u16(..3) * 5000, y: random.u16(..=Focus::FULL) };
        let layout = Bounds { width, height, fit, focus }.layout(orientation.size(stored));
        let recipe = Recipe { layout, ..Recipe::whole(stored, OutputFormat::Jpeg, 80) };
        let made = transcoder.make(job(&transcoder, source.into(), recipe).await.unwrap()).await;
        assert_eq!(
            made.map(|made| pixels(&made.bytes).size()),
            Ok(layout.canvas),
            "{stored} as {layout:?}"
        );
    }
}

#[test]
fn pipelines_on_one_source_share_the_decode_that_the_largest_needs() {
    let source = file(&halves(Size::new(800, 800), Channels::Rgb), Format::Jpeg);
    let header = codec::read_header(&source).unwrap();
    let original = header.to_original(&source);
    let pipeline = |source: Bytes, side| {
        let recipe = Recipe::whole(Size::new(side, side), OutputFormat::Jpeg, 80);
        Pipeline::new(job_of(source, original, recipe), header.clone(), &SETTINGS).unwrap()
    };
    // The second has no bytes to decode, so only the first one's pixels can make it.
    let pipelines = [pipeline(source.clone(), 50), pipeline(Bytes::new(), 400)];
    let mut cache = DecodeCache::shared_by(pipelines.iter());
    let results = pipelines.each_ref().map(|pipeline| pipeline.run(&mut cache).unwrap().0);
    let alone = pipeline(source.clone(), 400);
    assert_eq!(results[1], alone.run(&mut DecodeCache::shared_by([&alone].into_iter())).unwrap().0);
}

#[test]
fn the_table_of_codecs_agrees_with_the_model() {
    for format in Format::ALL {
        let encoding = codec::encoding(format).ok();
        assert_eq!(encoding.is_some(), format.is_writable(), "{format}");
        assert_eq!(
            encoding.is_some_and(|encoding| encoding.animation.is_some()),
            format.output().is_some_and(OutputFormat::has_animation),
            "{format}"
        );
        assert!(codecs().to_lowercase().contains(&format!("{format}: ")), "{format}");
    }
}

#[tokio::test]
async fn a_failure_carries_the_codecs_own_words() {
    let transcoder = Transcoder::new(SETTINGS).unwrap();
    let mut random = fastrand::Rng::with_seed(4);
    let noise = Raster::new(
        Size::new(64, 64),
        Channels::Rgb,
        (0..64 * 64 * 3).map(|_| random.u8(..)).collect(),
    );
    let (jpeg, png) = (file(&noise, Format::Jpeg), file(&noise, Format::Png));
    let recipe = Recipe::whole(Size::new(8, 8), OutputFormat::Jpeg, 80);

    // This one has its end marker, so the damage shows only when a version is made.
    let holed = [&jpeg[..jpeg.len() / 2], b"\xff\xd9"].concat();
    let failure =
        transcoder.make(job(&transcoder, holed.into(), recipe).await.unwrap()).await.unwrap_err();
    let words =
        "undecodable: libjpeg cannot decode it: Corrupt JPEG data: premature end of data segment";
    assert_eq!(failure.to_string(), words);

    let failure = transcoder.inspect(png.slice(..png.len() / 2)).await.unwrap_err();
    assert!(failure.to_string().starts_with("undecodable: png cannot decode it: "), "{failure}");

    let mut arithmetic = jpeg.to_vec();
    arithmetic[memchr::memmem::find(&jpeg, b"\xff\xc0").unwrap() + 1] = 0xc9;
    let failure = transcoder.inspect(arithmetic.into()).await.unwrap_err();
    assert_eq!(
        failure.to_string(),
        "unsupported: a lossless, hierarchical or arithmetic JPEG is not supported"
    );
}
