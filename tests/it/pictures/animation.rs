use std::io::Cursor;

use gif::DisposalMethod;
use image::AnimationDecoder;
use image::codecs::{gif::GifDecoder, png::PngDecoder, webp::WebPDecoder};
use image::metadata::LoopCount;

use super::fixtures::*;
use super::*;
use crate::support::{CHROME, CURL};

/// How often it plays, and each frame's milliseconds and quarters.
type Film = (u32, Vec<(u32, [[u8; 4]; 4])>);

fn watch(answer: &Message) -> Film {
    fn play<'a>(decoder: impl AnimationDecoder<'a>, first_play: u32) -> Film {
        let plays = match decoder.loop_count() {
            LoopCount::Finite(count) => count.get() + first_play,
            LoopCount::Infinite => 0,
        };
        let frames = decoder.into_frames().map(Result::unwrap);
        (
            plays,
            frames
                .map(|frame| (std::time::Duration::from(frame.delay()).as_millis() as u32, quarters(frame.buffer())))
                .collect(),
        )
    }
    let file = Cursor::new(&answer.body);
    match answer.picture().0 {
        "image/gif" => play(GifDecoder::new(file).unwrap(), 1),
        "image/webp" => play(WebPDecoder::new(file).unwrap(), 0),
        _ => play(PngDecoder::new(file).unwrap().apng().unwrap(), 0),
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
                for ((delay, colours), (wanted_delay, wanted_colours)) in frames.into_iter().zip(wanted) {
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
    let (keep, clear, restore) = (DisposalMethod::Keep, DisposalMethod::Background, DisposalMethod::Previous);
    for (left, top, colour, dispose) in
        [(0, 0, 0, keep), (0, 0, 1, restore), (40, 0, 2, clear), (0, 40, 3, keep), (0, 40, 3, keep)]
    {
        let buffer = vec![colour; 1600].into();
        let frame = gif::Frame { left, top, width: 40, height: 40, delay: 5, dispose, buffer, ..Default::default() };
        encoder.write_frame(&frame).unwrap();
    }
    let last = [RED, CLEAR, YELLOW, CLEAR];
    let frames = [[RED, CLEAR, CLEAR, CLEAR], [GREEN, CLEAR, CLEAR, CLEAR], [RED, BLUE, CLEAR, CLEAR], last, last];
    plays_everywhere(&encoder.into_inner().unwrap(), 0, &frames.map(|frame| (50, frame)));
}

#[test]
fn a_still_format_is_never_negotiated() {
    let site = Site::start();
    for (accept, format) in
        [(CHROME, "image/webp"), (CURL, "image/gif"), ("accept: image/avif,image/jpeg,image/png", "image/png")]
    {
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
