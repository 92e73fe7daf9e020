//! Pictures' headers, containers and pixels, as a worker reads them.

use std::sync::LazyLock;

use bytes::Bytes;
use image::ImageFormat;
use rustix::time::ClockId;

use self::fixtures::*;
use crate::model::{Format, Original, OutputFormat, Recipe, Size, Version};
use crate::transcode::testing::{
    Answer, Request, Service, believe, decode, decode_arriving, read_header,
};
use crate::transcode::tests::SETTINGS;
use crate::transcode::{Attachments, Job, PictureLimits, TranscodeSettings};
use crate::{Target, files, requests};

#[path = "../it/pictures/fixtures.rs"]
mod fixtures;

/// Headers are thousands of times quicker than pixels, so they have a target of their own.
pub const TARGETS: &[Target] = &[
    Target { name: "picture-headers", run: headers, seeds },
    Target { name: "jpeg", run: jpeg_in_pieces, seeds: || seeds_of(&["jpeg"]) },
    Target { name: "png-gif-webp", run: pixels, seeds: || seeds_of(&["png", "gif", "webp"]) },
    Target { name: "bmp-tiff", run: pixels, seeds: || seeds_of(&["bmp", "tiff"]) },
    Target { name: "avif", run: pixels, seeds: || seeds_of(&["avif"]) },
    Target { name: "heic", run: pixels, seeds: || seeds_of(&["heic"]) },
    Target { name: "jxl", run: pixels, seeds: || seeds_of(&["jxl"]) },
    Target { name: "svg", run: pixels, seeds: || seeds_of(&["svg"]) },
    Target { name: "edits", run: edits, seeds: requests::url_seeds },
];

/// Small limits keep each input quick.
const SERVICE: Service = Service {
    settings: TranscodeSettings {
        limits: PictureLimits { pixels: 1 << 18, frames: 8, output_pixels: 1 << 17 },
        keep_copyright: true,
        ..SETTINGS
    },
    clock: ClockId::ThreadCPUTime,
};

/// Returns an honest worker's answer, which the node must always believe.
fn ask(request: Request) -> Option<Answer> {
    let mut answer = None;
    SERVICE.answer(std::slice::from_ref(&request), None, |reply| answer = reply.ok());
    answer.map(|answer| believe(&request, answer, &SERVICE.settings).unwrap())
}

fn describe(file: &Bytes) -> Option<Original> {
    let Answer::Described(original, _) = ask(Request::Describe(file.clone()))? else { panic!() };
    Some(original)
}

fn make(file: &Bytes, original: Original, to: Version) -> Option<Bytes> {
    run(Job::new(file.clone(), original, Version::Original, to))
}

fn run(job: Job) -> Option<Bytes> {
    let Answer::Planned(estimate) = ask(Request::Plan(job.clone()))? else { panic!() };
    (estimate.memory <= SERVICE.settings.memory).then_some(())?;
    let Answer::Made(made) = ask(Request::Make(job))? else { panic!() };
    Some(made.bytes)
}

fn headers(input: &[u8]) {
    let file = Bytes::copy_from_slice(input);
    ask(Request::Judge(file.clone()));
    if let Some(original) = describe(&file) {
        make(&file, original, Version::Stripped).and_then(|stripped| describe(&stripped));
    }
}

fn pixels(input: &[u8]) {
    let file = Bytes::copy_from_slice(input);
    let Some(original) = describe(&file) else { return };
    let format = if original.frames > 1 { OutputFormat::Gif } else { OutputFormat::Png };
    let size = Size::new(5, 3);
    if let Some(made) = make(&file, original, Version::Made(Recipe::whole(size, format, 100))) {
        assert_eq!(describe(&made).map(|made| made.size), Some(size));
        ask(Request::Analyse(file));
    }
}

/// Does what a URL asks, to a turned photo and to an animation.
fn edits(input: &[u8]) {
    static SOURCES: LazyLock<[(Bytes, Original); 2]> = LazyLock::new(|| {
        let turned = png_with(saved(card(24, 16), ImageFormat::Png), b"eXIf", &exif(6));
        [turned, gif_of(12, 2)].map(Bytes::from).map(|it| (it.clone(), describe(&it).unwrap()))
    });
    let (file, original) = &SOURCES[input.len() % 2];
    for wanted in requests::wanted_by(input, "accept: image/png") {
        let to = wanted.choose(original).version;
        let operations = wanted.spell_out(original, &to);
        let attachments = Attachments { operations, watermark: Some(SOURCES[0].0.clone()) };
        // Large results and slow encoders would only take time from the operations.
        if to.size(original).pixels() <= 1 << 12 && to.format(original) != Format::Avif {
            run(Job { attachments, ..Job::new(file.clone(), *original, Version::Original, to) });
        }
    }
}

/// A JPEG that decodes as it arrives must give the pixels that it gives when it is whole.
fn jpeg_in_pieces(input: &[u8]) {
    pixels(input);
    let file = Bytes::copy_from_slice(input);
    if describe(&file).is_some_and(|original| original.format == Format::Jpeg) {
        let (header, shrink) = (read_header(input).unwrap(), 1 << (input.len() % 4));
        let mut rest = input[3..].chunks(1 + input.len() % 97).map(Bytes::copy_from_slice);
        if let Ok(early) = decode_arriving(&input[..3], &mut rest, &header, shrink) {
            assert!(decode(input, &header, 0, shrink).is_ok_and(|it| it.raster == early.raster));
        }
    }
}

fn seeds_of(formats: &[&str]) -> Vec<Vec<u8>> {
    let is_wanted = |seed: &Vec<u8>| {
        read_header(seed).is_some_and(|header| formats.contains(&header.format.name()))
    };
    seeds().into_iter().filter(is_wanted).collect()
}

/// Small files from other encoders, and what our own make of two of them.
fn seeds() -> Vec<Vec<u8>> {
    let (opaque, clear) = (card(24, 16), grainy(24, 16, [RED, CLEAR, BLUE, YELLOW]));
    let profile = moxcms::ColorProfile::new_display_p3().encode().unwrap();
    let with_metadata = |encoder: &mut JpegEncoder| {
        let segments: [(u8, &[u8], &[u8]); 3] = [
            (1, b"Exif\0\0", &exif(6)),
            (
                1,
                b"http://ns.adobe.com/xap/1.0/\0",
                b"<dc:rights><rdf:li>a &amp; b</rdf:li></dc:rights>",
            ),
            (13, b"Photoshop 3.0\0", b"8BIM\x04\x04\0\0\0\0\0\x06\x1c\x02\x74\0\x01c"),
        ];
        for (number, name, body) in segments {
            encoder.add_app_segment(number, [name, body].concat()).unwrap();
        }
        encoder.add_icc_profile(&profile).unwrap();
    };
    let indexed = png_of((9, 7), 3, 2, true, |x, y| vec![(x + y) as u16 % 4]);
    let deep = png_of((9, 7), 4, 16, false, |x, y| vec![x as u16 * 7000, y as u16 * 9000]);
    let mut seeds = vec![
        jpeg(&opaque),
        jpeg_with(&opaque, with_metadata),
        jpeg_with(&opaque, |encoder| encoder.set_progressive(true)),
        jpeg_with(&opaque, |encoder| {
            encoder.set_restart_interval(1);
            encoder.set_sampling_factor(jpeg_encoder::SamplingFactor::F_2_2);
        }),
        jpeg_as(&opaque, jpeg_encoder::ColorType::Cmyk, |_| {}),
        png_with(png_with(indexed, b"tRNS", &[0, 128]), b"PLTE", &[90; 12]),
        png_with(png_with(deep, b"gAMA", &[0, 1, 0, 0]), b"eXIf", &exif(3)),
        png_with(
            saved(opaque.clone(), ImageFormat::Png),
            b"iCCP",
            &[&b"p\0\0"[..], &deflated(&profile)].concat(),
        ),
        tiff_of((4, 4), 5, &[70; 80], &[shorts(338, &[2]), shorts(274, &[6])]),
        tiff_of((4, 4), 0, &[70; 16], &[]),
        saved(image::DynamicImage::from(opaque.clone()).into_luma8(), ImageFormat::Bmp),
        saved(image::DynamicImage::from(opaque.clone()).into_rgb16(), ImageFormat::Tiff),
    ];
    let formats = [ImageFormat::Bmp, ImageFormat::Gif, ImageFormat::Tiff, ImageFormat::WebP];
    seeds.extend(formats.map(|format| saved(clear.clone(), format)));
    for source in [gif_of(12, 3), saved(clear, ImageFormat::Png), jpeg_with(&opaque, with_metadata)]
    {
        let source = Bytes::from(source);
        let original = describe(&source).unwrap();
        let recipe = |format| Version::Made(Recipe::whole(Size::new(18, 10), format, 60));
        let made =
            OutputFormat::ALL.into_iter().filter_map(|it| make(&source, original, recipe(it)));
        seeds.extend(made.chain([source.clone()]).map(Vec::from));
    }
    let svg = br##"<?xml version="1.0"?><!DOCTYPE svg [<!ENTITY red "#c22">]><!-- A comment. -->
<svg xmlns="http://www.w3.org/2000/svg" width="2em" height="16" viewBox="0 0 24 16">
<style>rect { stroke: blue }</style><filter id="f"><feGaussianBlur stdDeviation="1"/></filter>
<g id="g"><rect width="9" height="50%" fill="&red;"/><path d="M1 1L9 9z" filter="url(#f)"/></g>
<use href="#g" x="9"/><text y="9">a</text><image href="data:image/gif;base64,R0lGODlhAQABAAAAACwAAAAAAQABAAACAkQBADs="/></svg>"##;
    seeds.extend(
        [&svg[..], br#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 4 3"/>"#]
            .map(Vec::from),
    );
    seeds.extend(files("tests/fixtures", &["avif", "heic", "jxl"]));
    seeds
}
