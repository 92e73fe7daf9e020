//! Colours outside sRGB, and light above its white.

use image::{ImageFormat, Rgba};
use moxcms::ColorProfile;
use rustix::process::Signal;

use super::fixtures::*;
use super::*;
use crate::support::Browser;

const P3_RED: [u8; 4] = [255, 0, 0, 255];
/// The samples of Display P3 that show sRGB's red.
const SRGB_RED_IN_P3: [u8; 4] = [234, 51, 35, 255];
const GREY: [u8; 4] = [128, 128, 128, 255];

/// What greys of 20, 100, 203 and 1,000 nits become, in a picture whose peak is the last.
pub const TONE_MAPPED: [[u8; 4]; 4] =
    [[88, 88, 88, 255], [186, 186, 186, 255], [225, 225, 225, 255], WHITE];

const WITH_PROFILE: &[&str] = if cfg!(feature = "avif") {
    &["jpeg", "webp", "png", "avif"]
} else {
    &["jpeg", "webp", "png"]
};

fn p3_jpeg(colours: [[u8; 4]; 4]) -> Vec<u8> {
    let profile = ColorProfile::new_display_p3().encode().unwrap();
    jpeg_with(&grainy(480, 320, colours), |jpeg| jpeg.add_icc_profile(&profile).unwrap())
}

fn p3_png(picture: RgbaImage) -> Vec<u8> {
    png_with(saved(picture, ImageFormat::Png), b"cICP", &[12, 13, 0, 1])
}

#[test]
fn a_p3_red_is_as_red_in_chromium_as_its_source() {
    let (keeping, clipping) = (Site::start(), Site::with("images: { colour: srgb }"));
    let (source, mut browser) = (p3_jpeg([P3_RED; 4]), Browser::start(&[]));
    let mut shown = |answer: &[u8]| -> [u8; 4] {
        let script = format!(
            "createImageBitmap(new Blob([new Uint8Array({answer:?})])).then(picture => {{
                const canvas = new OffscreenCanvas(1, 1).getContext('2d', {{ colorSpace: 'display-p3' }});
                canvas.drawImage(picture, -20, -20);
                return [...canvas.getImageData(0, 0, 1, 1).data];
            }})"
        );
        serde_json::from_value(browser.run(&script)).unwrap()
    };
    let is_near = |a: [u8; 4], b: [u8; 4]| a.iter().zip(b).all(|(a, b)| a.abs_diff(b) <= 4);
    let red = shown(&source);
    assert!(is_near(red, P3_RED), "{red:?}");
    for format in WITH_PROFILE {
        for (site, wanted) in [(&keeping, red), (&clipping, SRGB_RED_IN_P3)] {
            for answer in site.every_way(&source, &format!("w=60&format={format}"), &[]) {
                let found = shown(&answer.body);
                assert!(is_near(found, wanted), "{format}: {found:?} is not {wanted:?}");
            }
        }
    }
}

#[test]
fn only_a_picture_that_uses_the_gamut_has_a_profile() {
    let site = Site::start();
    let mut berry = grainy(480, 320, [GREY; 4]);
    (0..30 * 30).for_each(|at| berry.put_pixel(at % 30, at / 30, Rgba(P3_RED)));
    let hidden = [[255, 0, 0, 0], GREY, GREY, GREY];
    for (file, format, is_wide) in [
        (p3_png(berry), "jpeg", true),
        (p3_jpeg([SRGB_RED_IN_P3, GREY, WHITE, [90, 120, 160, 255]]), "jpeg", false),
        (p3_png(grainy(480, 320, hidden)), "webp", false),
        (jpeg(&grainy(480, 320, [P3_RED; 4])), "webp", false),
    ] {
        for answer in site.every_way(&file, &format!("w=60&format={format}"), &[]) {
            let profile = profile_of(&answer.body);
            assert_eq!(profile.is_some(), is_wide, "{answer:?}");
            assert!(profile.is_none_or(|profile| profile.len() < 500));
        }
    }
    // A GIF cannot say what its colours are, so they are converted.
    site.shows(
        &p3_jpeg([SRGB_RED_IN_P3, P3_RED, GREY, GREY]),
        "w=60&format=gif",
        (60, 40),
        [P3_RED, P3_RED, GREY, GREY],
    );
}

#[test]
fn a_wider_space_is_clipped_only_to_p3() {
    let profile = ColorProfile::new_bt2020().encode().unwrap();
    let file =
        jpeg_with(&flat(120, 80, [P3_RED; 4]), |jpeg| jpeg.add_icc_profile(&profile).unwrap());
    for answer in Site::start().every_way(&file, "w=60&format=png", &[]) {
        assert!(profile_of(&answer.body).is_some());
        assert_close(quarters(&stored_pixels(&answer)), [P3_RED; 4], "BT.2020");
    }
}

#[test]
fn a_background_stays_an_srgb_colour_on_a_wide_canvas() {
    let file = p3_png(grainy(120, 60, [P3_RED, CLEAR, P3_RED, CLEAR]));
    let query = "w=60&h=60&fit=pad&background=ff0000&format=png";
    for answer in Site::start().every_way(&file, query, &[]) {
        let picture = stored_pixels(&answer);
        let [own, behind, padding] = [(15, 30), (45, 30), (30, 2)].map(|(x, y)| picture[(x, y)].0);
        assert_close([own], [P3_RED], "the picture");
        assert_eq!([behind, padding], [SRGB_RED_IN_P3; 2]);
    }
}

#[test]
fn a_watermark_stays_in_its_colours_on_a_wide_canvas() {
    let site = Site::with("images: { edits: true, watermarks: { png: /0.JPG, svg: /1.JPG } }");
    site.publish(&saved(flat(20, 20, [P3_RED; 4]), ImageFormat::Png));
    site.publish(b"<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 2 2'><path d='M0 0h2v2H0' fill='red'/></svg>");
    for mark in ["png", "svg"] {
        let query =
            format!("w=60&padding=4&background=ff0000&watermark={mark},center,1,0.3&format=png");
        for answer in site.every_way(&p3_jpeg([P3_RED; 4]), &query, &[]) {
            let picture = stored_pixels(&answer);
            let found = [(10, 10), (34, 24), (1, 1)].map(|(x, y)| picture[(x, y)].0);
            assert_close(found, [P3_RED, SRGB_RED_IN_P3, SRGB_RED_IN_P3], mark);
        }
    }
}

#[test]
fn an_animation_is_wide_if_any_frame_is() {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, 80, 80);
    encoder.set_color(png::ColorType::Rgba);
    encoder.set_animated(2, 0).unwrap();
    let mut writer = encoder.write_header().unwrap();
    for colour in [GREY, P3_RED] {
        writer.write_image_data(&flat(80, 80, [colour; 4])).unwrap();
    }
    writer.finish().unwrap();
    let (site, file) = (Site::start(), png_with(file, b"cICP", &[12, 13, 0, 1]));
    for format in ["webp", "png"] {
        for answer in site.every_way(&file, &format!("w=40&format={format}"), &[]) {
            assert!(profile_of(&answer.body).is_some(), "{answer:?}");
            assert_close(animation::watch(&answer).1[1].1, [P3_RED; 4], format);
        }
    }
}

#[test]
fn a_changed_setting_neither_serves_nor_derives_from_the_others_clipped_versions() {
    let origin = Origin::of(p3_jpeg([P3_RED; 4]));
    let settings = |colour| format!("origin: {}\nimages: {{ colour: {colour} }}", origin.url());
    let mut node = Node::start(&settings("srgb"));
    let is_wide = |node: &Node, width| {
        let answer = node.get(&format!("/a.jpg?w={width}&format=jpeg"), &[]);
        let is_wide = profile_of(&answer.body).is_some();
        // Red is the same samples in both, unless it was clipped and then widened again.
        assert_close(quarters(&stored_pixels(&answer)), [P3_RED; 4], "red");
        is_wide
    };
    assert!(!is_wide(&node, 240));
    for (colour, wanted, other_width) in [("keep", true, 20), ("srgb", false, 30)] {
        node.configure(&settings(colour));
        node.signal(Signal::HUP);
        crate::support::eventually("the setting applies", || is_wide(&node, 240) == wanted);
        assert_eq!(is_wide(&node, other_width), wanted);
    }
    assert_eq!(origin.fetches(), 1);
}

#[test]
fn hdr_is_tone_mapped_and_what_is_no_brighter_than_white_is_left_alone() {
    let site = Site::start();
    let hdr = |transfer, signals: [f64; 4]| {
        let pixel =
            |x: u32, y: u32| vec![(signals[(y / 32 * 2 + x / 48) as usize] * 65_535.0) as u16; 3];
        png_with(png_of((96, 64), 2, 16, false, pixel), b"cICP", &[9, transfer, 0, 1])
    };
    for file in [hdr(16, [0.357, 0.5081, 0.5807, 0.7518]), hdr(18, [0.3393, 0.6296, 0.75, 1.0])] {
        site.shows(&file, "w=48&format=png", (48, 32), TONE_MAPPED);
    }
    let [dark, middle, ..] = TONE_MAPPED;
    let dim = hdr(16, [0.357, 0.5081, 0.5807, 0.5807]);
    site.shows(&dim, "w=48&format=png", (48, 32), [dark, middle, WHITE, WHITE]);
}
