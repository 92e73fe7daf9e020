use image::ImageFormat;
use jpeg_encoder::ColorType;
use moxcms::ColorProfile;

use super::fixtures::*;
use super::*;

/// The card's colours in sRGB, if its samples are Display P3.
pub fn card_in_p3() -> [[u8; 4]; 4] {
    card_in(srgb_light, [[1.2249, -0.2247, 0.0], [-0.042, 1.0419, 0.0], [-0.0197, -0.0786, 1.0979]])
}

fn card_in(light: fn(f64) -> f64, to_srgb: [[f64; 3]; 3]) -> [[u8; 4]; 4] {
    let encode = |light: f64| {
        (255.0
            * if light < 0.003_130_8 {
                12.92 * light
            } else {
                1.055 * light.powf(1.0 / 2.4) - 0.055
            }) as u8
    };
    CARD.map(|colour| {
        let [red, green, blue] = mixed(colour, light, to_srgb).map(encode);
        [red, green, blue, 255]
    })
}

fn mixed(colour: [u8; 4], light: fn(f64) -> f64, matrix: [[f64; 3]; 3]) -> [f64; 3] {
    matrix.map(|row| {
        row.iter()
            .zip(colour)
            .map(|(weight, sample)| weight * light(f64::from(sample) / 255.0))
            .sum()
    })
}

fn srgb_light(sample: f64) -> f64 {
    if sample < 0.04045 { sample / 12.92 } else { ((sample + 0.055) / 1.055).powf(2.4) }
}

/// A press whose cyan, magenta, yellow and black inks each print one colour of the card.
fn press_profile() -> Vec<u8> {
    const TO_XYZ: [[f64; 3]; 3] =
        [[0.4361, 0.3851, 0.1431], [0.2225, 0.7169, 0.0606], [0.0139, 0.0971, 0.7141]];
    let corner = |inks: u8| if inks == 0 { WHITE } else { CARD[inks.leading_zeros() as usize - 4] };
    let grid = (0..16)
        .flat_map(|inks| mixed(corner(inks), srgb_light, TO_XYZ))
        .flat_map(|value| ((value * 32_768.0) as u16).to_be_bytes());
    let identity = [1, 0, 0, 0, 1, 0, 0, 0, 1].map(|one: u32| (one << 16).to_be_bytes()).concat();
    let ramp = [0, 0, 255, 255];
    let table = [
        b"mft2\0\0\0\0\x04\x03\x02\0",
        &identity[..],
        &[0, 2, 0, 2],
        &ramp.repeat(4),
        &grid.collect::<Vec<_>>(),
        &ramp.repeat(3),
    ]
    .concat();
    let mut profile = [
        &(144 + table.len() as u32).to_be_bytes()[..],
        b"\0\0\0\0\x02\x40\0\0prtrCMYKXYZ ",
        &[0; 12],
        b"acsp",
    ]
    .concat();
    profile.resize(128, 0);
    [&profile[..], b"\0\0\0\x01A2B0\0\0\0\x90", &(table.len() as u32).to_be_bytes(), &table]
        .concat()
}

fn jpeg_in(profile: &[u8]) -> Vec<u8> {
    jpeg_with(&card(240, 160), |jpeg| jpeg.add_icc_profile(profile).unwrap())
}

#[test]
fn wide_gamuts_keep_their_colours() {
    let site = Site::start();
    let p3 = ColorProfile::new_display_p3().encode().unwrap();
    let png = saved(card(240, 160), ImageFormat::Png);
    let in_png = png_with(png.clone(), b"iCCP", &[b"P3\0\0", &deflated(&p3)[..]].concat());
    for file in [jpeg_in(&p3), in_png, png_with(png, b"cICP", &[12, 13, 0, 1])] {
        site.shows(&file, "w=60&format=png", (60, 40), card_in_p3());
    }
    let adobe = card_in(
        |sample| sample.powf(2.2),
        [[1.3983, -0.3983, 0.0], [0.0, 1.0, 0.0], [0.0, -0.0429, 1.0429]],
    );
    site.shows(&jpeg_in(&ColorProfile::new_adobe_rgb().encode().unwrap()), "w=60", (60, 40), adobe);
}

#[test]
fn a_huge_profile_gives_way_to_ours() {
    let mut profile = ColorProfile::new_display_p3().encode().unwrap();
    profile.resize(600_000, 0);
    profile[..4].copy_from_slice(&600_000u32.to_be_bytes());
    let site = Site::start();
    for answer in site.every_way(&jpeg_in(&profile), "w=120", &[]) {
        assert!(answer.body.len() < 4000, "{answer:?}");
        assert_close(quarters(&site.look(&answer)), card_in_p3(), "a huge profile");
    }
}

#[test]
fn a_broken_or_misplaced_profile_counts_as_srgb() {
    let site = Site::start();
    for profile in [
        &ColorProfile::new_display_p3().encode().unwrap()[..150],
        b"not a profile",
        &press_profile(),
    ] {
        site.shows(&jpeg_in(profile), "w=60", (60, 40), CARD);
    }
}

#[test]
fn inks_are_printed_by_their_profile_which_then_goes() {
    let site = Site::start();
    let inks = flat(120, 80, [[255, 0, 0, 0], [0, 255, 0, 0], [0, 0, 255, 0], [0, 0, 0, 255]]);
    for kind in [ColorType::Cmyk, ColorType::CmykAsYcck] {
        let file = jpeg_as(&inks, kind, |jpeg| jpeg.add_icc_profile(&press_profile()).unwrap());
        site.shows(&file, "w=60", (60, 40), CARD);
        assert!(
            site.every_way(&file, "w=120", &[])
                .iter()
                .all(|answer| !contains(&answer.body, b"CMYK"))
        );
        let plain = [[0, 255, 255, 255], [255, 0, 255, 255], [255, 255, 0, 255], [0, 0, 0, 255]];
        site.shows(&jpeg_as(&inks, kind, |_| {}), "w=60&format=png", (60, 40), plain);
    }
    site.shows(
        &tiff_of((120, 80), 5, &inks, &[(34_675, 7, press_profile())]),
        "w=60",
        (60, 40),
        CARD,
    );
}

#[test]
fn gamma_is_applied_unless_the_result_can_carry_it() {
    let site = Site::start();
    let linear =
        png_with(saved(card(120, 80), ImageFormat::Png), b"gAMA", &100_000u32.to_be_bytes());
    site.shows(
        &linear,
        "w=60&format=jpeg",
        (60, 40),
        card_in(|sample| sample, [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]),
    );
    for answer in site.every_way(&linear, "w=60&format=png", &[]) {
        assert!(contains(&answer.body, b"gAMA\0\x01\x86\xa0"));
        assert_close(quarters(&site.look(&answer)), CARD, "gamma kept");
    }
}

#[test]
fn deep_shadows_are_converted_before_they_are_narrowed() {
    // Under half of one 8-bit step, in linear light.
    let dark = png_with(
        png_of((16, 16), 2, 16, false, |_, _| vec![100; 3]),
        b"gAMA",
        &100_000u32.to_be_bytes(),
    );
    for picture in Site::start().pictures(&dark, "w=8&format=webp", (8, 8)) {
        assert!((4..=6).contains(&picture.get_pixel(4, 4)[1]), "{:?}", picture.get_pixel(4, 4));
    }
}

#[test]
fn alpha_is_kept_or_flattened_on_white() {
    let (site, half_blue) = (Site::start(), [40, 60, 200, 128]);
    let colours = [RED, CLEAR, half_blue, YELLOW];
    for file in
        [ImageFormat::Png, ImageFormat::WebP].map(|format| saved(grainy(240, 160, colours), format))
    {
        for format in WITH_ALPHA.iter().chain(&["auto"]) {
            site.shows(&file, &format!("w=60&format={format}"), (60, 40), colours);
        }
        site.shows(&file, "w=60&format=jpeg", (60, 40), [RED, WHITE, [147, 157, 227, 255], YELLOW]);
        site.shows(
            &file,
            "w=60&background=black",
            (60, 40),
            [RED, [0, 0, 0, 255], [20, 30, 100, 255], YELLOW],
        );
    }
}

#[test]
fn the_colour_of_clear_pixels_does_not_bleed() {
    let stripes = RgbaImage::from_fn(120, 80, |x, _| {
        image::Rgba(if x % 2 == 0 { RED } else { [0, 255, 0, 0] })
    });
    Site::start().shows(
        &saved(stripes, ImageFormat::Png),
        "w=30&format=png",
        (30, 20),
        [[200, 40, 40, 128]; 4],
    );
}
