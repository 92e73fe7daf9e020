//! HEIC, JPEG XL and animated AVIF, as libheif, cjxl and avifenc write them.

use super::colour::card_in_p3;
use super::fixtures::*;
use super::gamut::TONE_MAPPED;
use super::*;
use crate::support::{CHROME, CURL, OLD_SAFARI, files};

const WITH_HOLES: [[u8; 4]; 4] = [RED, CLEAR, [40, 60, 200, 128], YELLOW];
const NEW_SAFARI: &str = "accept: image/heic,image/jxl,image/png,image/*;q=0.8";

/// The folder's script says how each was made.
const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/pictures");

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{FOLDER}/{name}")).unwrap()
}

fn turned_right([a, b, c, d]: [[u8; 4]; 4]) -> [[u8; 4]; 4] {
    [c, a, d, b]
}

#[test]
#[cfg(feature = "heic")]
fn a_heic_comes_out_upright_and_in_its_colours() {
    let site = Site::start();
    for (name, size, colours) in [
        ("phone.heic", (120, 180), turned_right(card_in_p3())),
        ("mirrored.heic", (96, 64), [GREEN, RED, YELLOW, BLUE]),
        ("odd.heic", (95, 63), CARD),
        ("alpha.heic", (96, 64), WITH_HOLES),
        ("deep.heic", (96, 64), CARD),
        // Only its stream says that it has the range and the matrix of video.
        ("limited.heic", (96, 64), CARD),
        ("hlg.heic", (96, 64), TONE_MAPPED),
    ] {
        site.shows(&fixture(name), "format=png", size, colours);
    }
}

#[test]
fn a_jpeg_xl_comes_out_upright_and_in_its_colours() {
    let site = Site::start();
    for (name, size, colours) in [
        ("bare.jxl", (96, 64), CARD),
        ("alpha.jxl", (96, 64), WITH_HOLES),
        ("recompressed.jxl", (64, 96), turned_right(CARD)),
        ("p3.jxl", (96, 64), card_in_p3()),
        ("pq.jxl", (96, 64), TONE_MAPPED),
    ] {
        site.shows(&fixture(name), "format=png", size, colours);
    }
}

#[test]
fn animations_keep_their_frames_delays_and_alpha() {
    let site = Site::start();
    let half = [GREEN, BLUE, YELLOW, RED].map(|[red, green, blue, _]| [red, green, blue, 128]);
    let wanted = [(100, CARD), (200, half), (300, [BLUE, YELLOW, RED, GREEN])];
    let avif = cfg!(feature = "avif").then_some(("moving.avif", 0));
    for (name, plays) in [("moving.jxl", 0)].into_iter().chain(avif) {
        for answer in site.every_way(&fixture(name), "w=48", &[CHROME]) {
            let (found_plays, frames) = animation::watch(&answer);
            assert_eq!(
                (answer.picture(), found_plays, frames.len()),
                (("image/webp", 48, 32), plays, 3)
            );
            for ((delay, colours), (wanted_delay, wanted)) in frames.into_iter().zip(wanted) {
                assert_eq!(delay, wanted_delay, "{name}");
                assert_close(colours, wanted, name);
            }
        }
        site.shows(&fixture(name), "w=48&frame=3&format=png", (48, 32), wanted[2].1);
    }
}

#[test]
#[cfg(feature = "avif")]
fn an_avif_that_moves_or_is_hdr_stays_as_it_is_until_it_has_to_change() {
    let site = Site::start();
    for name in ["moving.avif", "pq.avif"] {
        let file = fixture(name);
        assert!(site.every_way(&file, "", &[CHROME]).iter().all(|answer| answer.body == file));
    }
    for answer in site.every_way(&fixture("moving.avif"), "", &[OLD_SAFARI]) {
        assert_eq!((answer.picture().0, animation::watch(&answer).1.len()), ("image/gif", 3));
    }
    site.shows(&fixture("pq.avif"), "w=48&format=avif", (48, 32), TONE_MAPPED);
}

#[test]
fn with_no_parameter_it_is_converted_for_a_client_that_cannot_show_it() {
    let site = Site::start();
    let heic = cfg!(feature = "heic").then_some("mirrored.heic");
    for file in ["recompressed.jxl"].into_iter().chain(heic).map(fixture) {
        for answer in site.every_way(&file, "", &[OLD_SAFARI]) {
            assert!(answer.picture().0 == "image/jpeg" && !contains(&answer.body, b"Serial"));
        }
        // A wildcard and a link that saves the file both get the origin's bytes.
        for accept in [CURL, "accept: text/html,image/avif,image/webp,*/*;q=0.8"] {
            assert!(site.every_way(&file, "", &[accept]).iter().all(|answer| answer.body == file));
        }
        let origin = Origin::start({
            let file = file.clone();
            move |_| Reply::new(200, file.clone()).with("cache-control: max-age=60, no-transform")
        });
        assert_eq!(Node::before(&origin).get("/a.heic?w=20", &[CHROME]).body, file);
    }
}

#[test]
fn a_client_that_can_show_it_gets_the_lighter_original_without_its_metadata() {
    let site = Site::with("images: { quality: { jpeg: 100 }, keep_copyright: true }");
    let heic = cfg!(feature = "heic").then_some(("mirrored.heic", "image/heic"));
    for (name, media_type) in [("recompressed.jxl", "image/jxl")].into_iter().chain(heic) {
        let look =
            |file: &[u8]| site.top.get(&format!("{}?format=png", site.publish(file)), &[]).body;
        let (file, pixels) = (fixture(name), look(&fixture(name)));
        for answer in site.every_way(&file, "", &[NEW_SAFARI]) {
            assert_eq!(answer.header("content-type"), media_type);
            assert!(!contains(&answer.body, b"Serial") && contains(&answer.body, b"The Studio"));
            assert_eq!(look(&answer.body), pixels);
        }
    }
}

#[test]
fn a_file_that_is_cut_short_or_too_large_passes_unchanged() {
    let (site, strict) = (Site::start(), Site::with("images: { max_pixels: 5000 }"));
    let built = [("jxl", true), ("heic", cfg!(feature = "heic")), ("avif", cfg!(feature = "avif"))];
    for (extension, _) in built.into_iter().filter(|(_, is_built)| *is_built) {
        for file in files(FOLDER, extension).iter().map(|path| std::fs::read(path).unwrap()) {
            for length in [file.len() / 2, file.len() - 9] {
                site.passes_on(&file[..length], "undecodable");
            }
            strict.passes_on(&file, "too-many-pixels");
        }
    }
    let short = Site::with("images: { max_frames: 2 }");
    for name in ["moving.jxl", "moving.avif"] {
        short.passes_on(&fixture(name), "too-many-frames");
    }
}

#[test]
fn a_heic_that_the_decoder_might_get_wrong_passes_unchanged() {
    Site::start().passes_on(&fixture("full-chroma.heif"), "unsupported");
}

#[test]
#[cfg(feature = "heic")]
fn a_heic_stream_may_not_be_larger_than_its_container_says() {
    let mut file = fixture("limited.heic");
    let at = memchr::memmem::find(&file, b"ispe").unwrap();
    file[at + 8..at + 16].copy_from_slice(&[0, 0, 0, 24, 0, 0, 0, 16]);
    Site::start().passes_on(&file, "undecodable");
}

#[test]
fn a_cmyk_tiff_may_have_alpha_and_spot_colours() {
    let site = Site::start();
    // The kinds of the extra samples, a pixel, and what it shows.
    let cases: [(&[u16], &[u8], _); 4] = [
        (&[2], &[255, 0, 0, 0, 128], [0, 255, 255, 128]),
        (&[1], &[0, 128, 0, 0, 128], [255, 0, 255, 128]),
        (&[0], &[0, 0, 255, 0, 77], [255, 255, 0, 255]),
        (&[0, 2], &[0, 0, 255, 0, 77, 200], [255, 255, 0, 200]),
    ];
    for (extra, pixel, colour) in cases {
        let plain = tiff_of((40, 28), 5, &pixel.repeat(40 * 28), &[shorts(338, extra)]);
        // With a predictor, each pixel after a row's first is stored as a difference.
        let row = [pixel, &vec![0; 39 * pixel.len()]].concat();
        let predicted =
            tiff_of((40, 28), 5, &row.repeat(28), &[shorts(317, &[2]), shorts(338, extra)]);
        for file in [plain, predicted] {
            site.shows(&file, "w=20&format=png", (20, 14), [colour; 4]);
        }
    }
}
