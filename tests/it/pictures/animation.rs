use std::io::Cursor;

use gif::DisposalMethod;
use image::AnimationDecoder;
use image::codecs::{gif::GifDecoder, png::PngDecoder, webp::WebPDecoder};
use image::metadata::LoopCount;

use super::fixtures::*;
use super::*;
use crate::support::{CHROME, CURL};

/// How often it plays, and each frame's milliseconds and pixels.
type Playback<T> = (u32, Vec<(u32, T)>);

/// Plays it, and keeps only the quarters of each frame.
pub fn watch(answer: &Message) -> Playback<[[u8; 4]; 4]> {
    let (plays, frames) = play(answer);
    (plays, frames.into_iter().map(|(delay, frame)| (delay, quarters(&frame))).collect())
}

fn play(answer: &Message) -> Playback<RgbaImage> {
    fn decode<'a>(decoder: impl AnimationDecoder<'a>, first_play: u32) -> Playback<RgbaImage> {
        let plays = match decoder.loop_count() {
            LoopCount::Finite(count) => count.get() + first_play,
            LoopCount::Infinite => 0,
        };
        let delay =
            |frame: &image::Frame| std::time::Duration::from(frame.delay()).as_millis() as u32;
        (
            plays,
            decoder
                .into_frames()
                .map(Result::unwrap)
                .map(|frame| (delay(&frame), frame.into_buffer()))
                .collect(),
        )
    }
    let file = Cursor::new(&answer.body);
    match answer.picture().0 {
        "image/gif" => decode(GifDecoder::new(file).unwrap(), 1),
        "image/webp" => decode(WebPDecoder::new(file).unwrap(), 0),
        _ => decode(PngDecoder::new(file).unwrap().apng().unwrap(), 0),
    }
}

/// Through each moving format into each other.
fn plays_everywhere(gif: &[u8], plays: u32, wanted: &[(u32, [[u8; 4]; 4])]) {
    let site = Site::start();
    for from in ["gif", "webp", "png"] {
        let source = site.top.get(&format!("{}?format={from}", site.publish(gif)), &[]).body;
        for to in ["gif", "webp&q=90", "webp", "png"] {
            for answer in site.every_way(&source, &format!("w=40&format={to}"), &[]) {
                let (found_plays, frames) = watch(&answer);
                assert_eq!(
                    (answer.picture().1, found_plays, frames.len()),
                    (40, plays, wanted.len()),
                    "{from} to {to}"
                );
                for ((delay, colours), (wanted_delay, wanted_colours)) in
                    frames.into_iter().zip(wanted)
                {
                    assert_eq!(delay, *wanted_delay);
                    assert_close(colours, *wanted_colours, &format!("{from} to {to}"));
                }
            }
        }
    }
}

#[test]
fn frames_delays_and_loops_are_kept() {
    plays_everywhere(&gif_of(80, 3), 3, &[(100, [RED; 4]), (200, [GREEN; 4]), (300, [BLUE; 4])]);
}

#[test]
fn each_disposal_is_honoured_and_a_repeated_frame_stays() {
    let palette: Vec<u8> = CARD.iter().flat_map(|colour| colour[..3].to_vec()).collect();
    let mut encoder = gif::Encoder::new(Vec::new(), 80, 80, &palette).unwrap();
    encoder.set_repeat(gif::Repeat::Infinite).unwrap();
    let (keep, clear, restore) =
        (DisposalMethod::Keep, DisposalMethod::Background, DisposalMethod::Previous);
    for (left, top, colour, dispose) in
        [(0, 0, 0, keep), (0, 0, 1, restore), (40, 0, 2, clear), (0, 40, 3, keep), (0, 40, 3, keep)]
    {
        let buffer = vec![colour; 1600].into();
        let frame = gif::Frame {
            left,
            top,
            width: 40,
            height: 40,
            delay: 5,
            dispose,
            buffer,
            ..Default::default()
        };
        encoder.write_frame(&frame).unwrap();
    }
    let last = [RED, CLEAR, YELLOW, CLEAR];
    let frames = [
        [RED, CLEAR, CLEAR, CLEAR],
        [GREEN, CLEAR, CLEAR, CLEAR],
        [RED, BLUE, CLEAR, CLEAR],
        last,
        last,
    ];
    plays_everywhere(&encoder.into_inner().unwrap(), 0, &frames.map(|frame| (50, frame)));
}

#[test]
fn a_still_format_is_never_negotiated() {
    let site = Site::start();
    for (accept, format) in [
        (CHROME, "image/webp"),
        (CURL, "image/gif"),
        ("accept: image/avif,image/jpeg,image/png", "image/png"),
    ] {
        for answer in site.every_way(&gif_of(80, 3), "w=40", &[accept]) {
            assert_eq!((answer.picture().0, watch(&answer).1.len()), (format, 3));
        }
    }
}

#[test]
fn one_frame_can_be_asked_for() {
    let site = Site::start();
    for (query, colour) in [("frame=2", GREEN), ("frame=9", BLUE), ("format=jpeg", RED)] {
        site.shows(&gif_of(80, 3), &format!("w=40&{query}"), (40, 40), [colour; 4]);
    }
}

const SCENE: (u32, u32) = (160, 120);
const SCENE_FRAMES: u32 = 8;

/// A square that crosses `background`, and a dot that blinks in the far corner, so that the
/// rectangle around each frame's changes holds most of the picture.
fn scene(background: &RgbaImage, frame: u32) -> RgbaImage {
    RgbaImage::from_fn(SCENE.0, SCENE.1, |x, y| match (x.wrapping_sub(4 + 6 * frame), y) {
        (0..16, 4..20) => RED.into(),
        _ if frame % 2 == 1 && x >= 150 && y >= 110 => YELLOW.into(),
        _ => *background.get_pixel(x, y),
    })
}

/// Stores the scene as an optimiser would, with clear pixels for all that a frame leaves as it was.
fn optimised_gif(background: &RgbaImage) -> Vec<u8> {
    let mut colours = vec![CLEAR, RED, YELLOW];
    colours.extend(
        background.pixels().map(|pixel| pixel.0).collect::<std::collections::BTreeSet<_>>(),
    );
    let indices: HashMap<[u8; 4], u8> = colours.iter().copied().zip(0..=u8::MAX).collect();
    let palette: Vec<u8> = colours.iter().flat_map(|colour| colour[..3].to_vec()).collect();
    let (width, height) = (SCENE.0 as u16, SCENE.1 as u16);
    let mut encoder = gif::Encoder::new(Vec::new(), width, height, &palette).unwrap();
    let mut before = RgbaImage::new(SCENE.0, SCENE.1);
    for frame in (0..SCENE_FRAMES).map(|frame| scene(background, frame)) {
        let index =
            |(now, before): (&image::Rgba<u8>, _)| if now == before { 0 } else { indices[&now.0] };
        let buffer = frame.pixels().zip(before.pixels()).map(index).collect();
        let stored = gif::Frame {
            width,
            height,
            buffer,
            delay: 6,
            transparent: Some(0),
            ..Default::default()
        };
        encoder.write_frame(&stored).unwrap();
        before = frame;
    }
    encoder.into_inner().unwrap()
}

/// Checks that the answers to `w=120` are one file that is no heavier than `source`, and that each
/// of its frames is still the scene, with no trail behind what moves.
#[track_caller]
fn assert_light(answers: &[Message], format: &str, source: &[u8], background: &RgbaImage) {
    for answer in answers {
        assert_eq!(answer.picture(), (format, 120, 90));
        assert!(
            answer.body.len() <= source.len(),
            "{format}: {} bytes from {}",
            answer.body.len(),
            source.len()
        );
        assert!(answer.body == answers[0].body);
    }
    let (_, frames) = play(&answers[0]);
    assert_eq!(frames.len(), SCENE_FRAMES as usize);
    for ((delay, found), frame) in frames.into_iter().zip(0..) {
        let wanted = image::imageops::resize(
            &scene(background, frame),
            120,
            90,
            image::imageops::FilterType::Triangle,
        );
        // The error is taken over small squares, so that grain does not count and a trail does.
        for (left, top) in
            (0..120).step_by(6).flat_map(|left| (0..90).step_by(6).map(move |top| (left, top)))
        {
            for channel in 0..4 {
                let places = || (0..36).map(|at| (left + at % 6, top + at / 6));
                let mean = |picture: &RgbaImage| {
                    places().map(|place| u32::from(picture[place][channel])).sum::<u32>() / 36
                };
                assert!(
                    mean(&found).abs_diff(mean(&wanted)) <= 20,
                    "{format}, frame {frame}, at {left}, {top}"
                );
            }
        }
        assert_eq!(delay, 60);
    }
}

/// A photo with six levels a channel. It passes for a graphic unless it is dithered.
fn posterised_photo(dither: u8) -> RgbaImage {
    let mut photo =
        image::load_from_memory(&crate::support::photo(160, 120, 1)).unwrap().into_rgba8();
    let mut random = fastrand::Rng::with_seed(6);
    for sample in photo.pixels_mut().flat_map(|pixel| &mut pixel.0[..3]) {
        *sample = sample.saturating_add(random.u8(..=dither)) / 51 * 51;
    }
    photo
}

#[test]
fn a_shape_moving_over_a_still_background_gets_lighter_with_its_size() {
    let (site, background) = (Site::start(), posterised_photo(0));
    let gif = optimised_gif(&background);
    for (accept, format) in [(CHROME, "image/webp"), (CURL, "image/gif")] {
        assert_light(&site.every_way(&gif, "w=120", &[accept]), format, &gif, &background);
    }
}

#[test]
fn no_kind_of_animation_grows_when_it_is_reduced() {
    let (site, background) = (Site::start(), posterised_photo(50));
    let gif = optimised_gif(&background);
    let convert = |query| site.top.get(&format!("{}?{query}", site.publish(&gif)), &[]).body;
    for (source, accept, format) in [
        (&gif, CURL, "image/gif"),
        (&convert("format=png"), CURL, "image/png"),
        (&convert("format=webp&q=60"), CHROME, "image/webp"),
    ] {
        let answer = site.edge.get(&format!("{}?w=120", site.publish(source)), &[accept]);
        assert_light(&[answer], format, source, &background);
    }
}

#[test]
fn a_still_background_is_stored_once() {
    let site = Site::start();
    let mut random = fastrand::Rng::with_seed(8);
    let background = RgbaImage::from_fn(SCENE.0, SCENE.1, |_, _| {
        let grey = random.u8(..250);
        [grey, grey, grey, 255].into()
    });
    let path = site.publish(&optimised_gif(&background));
    for format in ["webp", "gif", "png"] {
        let length =
            |query| site.edge.get(&format!("{path}?w=120&format={format}{query}"), &[]).body.len();
        let (all, first) = (length(""), length("&frame=1"));
        assert!(
            all < 3 * first,
            "{format}: {SCENE_FRAMES} frames take {all} bytes, and one takes {first}"
        );
    }
}

#[test]
fn what_moves_over_nothing_leaves_no_trail() {
    let (site, background) = (Site::start(), flat(SCENE.0, SCENE.1, [CLEAR, GREEN, BLUE, CLEAR]));
    let mut file = Vec::new();
    let delay = image::Delay::from_numer_denom_ms(60, 1);
    let frames = (0..SCENE_FRAMES)
        .map(|frame| image::Frame::from_parts(scene(&background, frame), 0, 0, delay));
    image::codecs::gif::GifEncoder::new(&mut file).encode_frames(frames).unwrap();
    let path = site.publish(&file);
    for format in ["gif", "webp", "webp&q=80", "png"] {
        let (_, frames) = play(&site.edge.get(&format!("{path}?w=80&format={format}"), &[]));
        assert_eq!(frames.len(), SCENE_FRAMES as usize);
        for ((_, found), frame) in frames.into_iter().zip(0..) {
            let dot = if frame % 2 == 1 { 255 } else { 0 };
            let places = [(3 * frame, 6), (6 + 3 * frame, 6), (78, 58), (60, 15), (20, 45)];
            let alphas = places.map(|place| found[place][3]);
            let close = alphas
                .iter()
                .zip([0, 255, dot, 255, 255])
                .all(|(found, wanted)| found.abs_diff(wanted) <= 12);
            assert!(close, "{format}, frame {frame}: {alphas:?}");
        }
    }
}
