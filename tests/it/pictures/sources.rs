use image::{DynamicImage, ImageFormat};
use jpeg_encoder::SamplingFactor;

use super::fixtures::*;
use super::*;
use crate::support::CHROME;

const GREYS: [[u8; 4]; 4] = [[0, 0, 0, 255], [85, 85, 85, 255], [170, 170, 170, 255], WHITE];

fn quarter(x: u32, y: u32) -> usize {
    usize::from(x >= 20) + 2 * usize::from(y >= 14)
}

#[test]
fn every_kind_of_jpeg_is_read() {
    let (site, card) = (Site::start(), card(243, 161));
    let sampled = |factor| jpeg_with(&card, |jpeg| jpeg.set_sampling_factor(factor));
    let plain = jpeg(&card);
    let second_picture = jpeg(&flat(500, 500, GREYS));
    let index = |jpeg: &mut JpegEncoder| {
        jpeg.add_app_segment(2, b"MPF\0II*\0\x08\0\0\0\0\0".to_vec()).unwrap()
    };
    for file in [
        jpeg_with(&card, |jpeg| jpeg.set_progressive(true)),
        jpeg_with(&card, |jpeg| jpeg.set_restart_interval(3)),
        sampled(SamplingFactor::F_2_2),
        sampled(SamplingFactor::F_1_2),
        sampled(SamplingFactor::F_4_1),
        [jpeg_with(&card, index), second_picture].concat(),
        [&plain[..], b"a video follows"].concat(),
        plain[..plain.len() - 2].to_vec(),
    ] {
        site.shows(&file, "w=60", (60, 40), CARD);
    }
    let grey = saved(DynamicImage::from(flat(240, 160, GREYS)).into_luma8(), ImageFormat::Jpeg);
    for format in WITH_ALPHA.iter().chain(&["jpeg", "gif"]) {
        site.shows(&grey, &format!("w=60&format={format}"), (60, 40), GREYS);
    }
}

#[test]
fn every_kind_of_png_is_read() {
    let site = Site::start();
    for (interlaced, depth) in [false, true]
        .into_iter()
        .flat_map(|interlaced| [1, 2, 4, 8, 16].map(|depth| (interlaced, depth)))
    {
        let deep = |sample: u8| (u32::from(sample) * ((1 << depth) - 1) / 255) as u16;
        let png = |kind, pixel: &dyn Fn(usize) -> Vec<u16>| {
            png_of((40, 28), kind, depth, interlaced, |x, y| pixel(quarter(x, y)))
        };
        let shows =
            |file: Vec<u8>, colours| site.shows(&file, "w=20&format=png", (20, 14), colours);

        let greys = if depth == 1 { [GREYS[0], WHITE, WHITE, GREYS[0]] } else { GREYS };
        let grey = png(0, &|at| vec![deep(greys[at][0])]);
        shows(
            png_with(grey.clone(), b"tRNS", &deep(255).to_be_bytes()),
            greys.map(|grey| if grey == WHITE { CLEAR } else { grey }),
        );
        shows(grey, greys);
        if depth <= 8 {
            let indexed = png_with(png(3, &|at| vec![at as u16 % 2]), b"tRNS", &[128]);
            let faint = [200, 40, 40, 128];
            shows(
                png_with(indexed, b"PLTE", &[&RED[..3], &GREEN[..3]].concat()),
                [faint, GREEN, faint, GREEN],
            );
        }
        if depth >= 8 {
            let (tinted, smoked) = (
                [RED, CLEAR, [40, 60, 200, 128], YELLOW],
                [GREYS[1], CLEAR, [170, 170, 170, 128], WHITE],
            );
            shows(png(2, &|at| CARD[at].map(deep)[..3].to_vec()), CARD);
            shows(png(4, &|at| smoked[at].map(deep)[2..].to_vec()), smoked);
            shows(png(6, &|at| tinted[at].map(deep).to_vec()), tinted);
        }
    }
}

#[test]
fn tiff_bmp_and_gif_are_read() {
    let (site, picture) = (Site::start(), DynamicImage::from(flat(120, 80, CARD)));
    let places = || (0..28).flat_map(|y| (0..40).map(move |x| quarter(x, y)));
    let palette: Vec<u16> = (0..3)
        .flat_map(|channel| (0..256).map(move |at| u16::from(CARD[at % 4][channel]) * 257))
        .collect();
    for file in [
        saved(picture.to_rgb8(), ImageFormat::Tiff),
        saved(picture.to_rgba16(), ImageFormat::Tiff),
        saved(picture.to_rgb32f(), ImageFormat::Tiff),
        tiff_of(
            (40, 28),
            3,
            &places().map(|at| at as u8).collect::<Vec<_>>(),
            &[shorts(320, &palette)],
        ),
        saved(picture.to_rgb8(), ImageFormat::Bmp),
        saved(picture.to_rgba8(), ImageFormat::Bmp),
        saved(picture.to_rgba8(), ImageFormat::Gif),
    ] {
        site.shows(&file, "w=20&h=14&fit=cover", (20, 14), CARD);
    }
    let premultiplied = tiff_of((40, 28), 1, &[100, 128].repeat(40 * 28), &[shorts(338, &[1])]);
    site.shows(&premultiplied, "w=20", (20, 14), [[199, 199, 199, 128]; 4]);
}

#[test]
fn what_is_no_picture_of_ours_passes_unchanged() {
    let site = Site::start();
    let icon = [
        b"\0\0\x01\0\x01\0\x10\x10\0\0\x01\0\x20\0\0\x01\0\0\x16\0\0\0",
        &saved(card(16, 16), ImageFormat::Png)[..],
    ]
    .concat();
    for file in [
        &b"<svg xmlns='http://www.w3.org/2000/svg'/>"[..],
        b"<!doctype html>",
        &icon,
        b"\0\0\0\x14ftypheic\0\0\0\0mif1",
    ] {
        site.passes_on(file, "");
    }
    let narrow_hdr = png_with(saved(card(60, 40), ImageFormat::Png), b"cICP", &[9, 16, 0, 0]);
    site.passes_on(&narrow_hdr, "unsupported");

    let origin = Origin::start(|_| {
        Reply::lasting(b"<!doctype html>".to_vec()).with("content-type: image/png")
    });
    assert_eq!(Node::before(&origin).get("/a.png?w=20", &[CHROME]).body, b"<!doctype html>");
}

#[test]
fn a_jpeg_is_whole_where_the_rows_that_chose_its_codes_are_flat_and_the_rest_are_noise() {
    let mut random = fastrand::Rng::with_seed(5);
    let picture = RgbaImage::from_fn(256, 480, |_, y| {
        let shade = if y / 16 % 10 == 5 { 128 } else { 255 * random.u8(..2) };
        [shade, shade, shade, 255].into()
    });
    for made in Site::start().pictures(
        &saved(picture.clone(), image::ImageFormat::Png),
        "format=jpeg&q=100",
        (256, 480),
    ) {
        assert!(
            made.pixels()
                .zip(picture.pixels())
                .all(|(found, wanted)| found[0].abs_diff(wanted[0]) < 8)
        );
    }
}
