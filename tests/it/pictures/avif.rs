use super::colour::card_in_p3;
use super::fixtures::*;
use super::*;
use crate::support::CHROME;

/// The card at 96x64 as a 10-bit AV1 stream, which no encoder within reach of the tests can write.
const STREAM: &str = "12000a0918196ffed5010d0684323913c3c3c310c0003280000000c2100d412a1e8a7a22c8ffa85becf20642055ba410b7e709ee\
    801a9a2258cf7703bd6b0b66ed71cec7f26943b0";

fn boxed(kind: &[u8; 4], parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [&(8 + body.len() as u32).to_be_bytes(), kind, &body[..]].concat()
}

fn words(values: &[i32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_be_bytes()).collect()
}

/// Items 1 and 2 are the card, 3 is a grid of the two side by side and 4 is Exif. `primary` gets
/// `properties`.
pub fn file(primary: u8, properties: &[Vec<u8>]) -> Vec<u8> {
    file_with_alpha(primary, properties, &[])
}

/// Adds an item for each of `with_alpha`, which gives it the card's brightness as its alpha.
fn file_with_alpha(primary: u8, properties: &[Vec<u8>], with_alpha: &[u8]) -> Vec<u8> {
    let stream: Vec<u8> = (0..STREAM.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&STREAM[at..at + 2], 16).unwrap())
        .collect();
    let exif = [vec![0; 4], exif(1)].concat();
    let mut items: Vec<(&[u8; 4], &[u8])> = vec![
        (b"av01", &stream),
        (b"av01", &stream),
        (b"grid", &[0, 0, 0, 1, 0, 192, 0, 64]),
        (b"Exif", &exif),
    ];
    let mut references = boxed(b"dimg", &[&[0, 3, 0, 2, 0, 1, 0, 2]]);
    for &id in with_alpha {
        items.push((b"av01", &stream));
        references.extend(boxed(b"auxl", &[&[0, items.len() as u8, 0, 1, 0, id]]));
    }
    let count = items.len() as u8;
    let (mut kinds, mut places, mut data, mut associations) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for ((kind, bytes), id) in items.into_iter().zip(1..) {
        kinds.extend(boxed(b"infe", &[&[2, 0, 0, 0, 0, id, 0, 0], kind, &[0]]));
        places.extend(
            [&[0, id, 0, 1, 0, 0, 0, 1], &words(&[data.len() as i32, bytes.len() as i32])[..]]
                .concat(),
        );
        data.extend(bytes);
        let mut indices =
            [&[1, 2][..], &[1, 2], &[3], &[], &[1, 2, 4]][usize::from(id - 1).min(4)].to_vec();
        indices.extend((5..).take(if id == primary { properties.len() } else { 0 }));
        associations.extend([&[0, id, indices.len() as u8], &indices[..]].concat());
    }
    let size = |width| boxed(b"ispe", &[&words(&[0, width, 64])]);
    let alpha = boxed(b"auxC", &[&[0; 4], b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha\0"]);
    let list = boxed(
        b"ipco",
        &[
            &size(96),
            &boxed(b"av1C", &[&[0x81, 0, 0x4c, 0]]),
            &size(192),
            &alpha,
            &properties.concat(),
        ],
    );
    let meta = [
        boxed(b"hdlr", &[&[0; 8], b"pict", &[0; 13]]),
        boxed(b"pitm", &[&[0, 0, 0, 0, 0, primary]]),
        boxed(b"iloc", &[&[1, 0, 0, 0, 0x44, 0, 0, count], &places]),
        boxed(b"iinf", &[&[0, 0, 0, 0, 0, count], &kinds]),
        boxed(b"iref", &[&[0; 4], &references]),
        boxed(b"iprp", &[&list, &boxed(b"ipma", &[&words(&[0, count.into()]), &associations])]),
        boxed(b"idat", &[&data]),
    ];
    [boxed(b"ftyp", &[b"avif\0\0\0\0mif1"]), boxed(b"meta", &[&[0; 4], &meta.concat()])].concat()
}

fn cicp(primaries: u8, transfer: u8) -> Vec<u8> {
    boxed(b"colr", &[b"nclx", &[0, primaries, 0, transfer, 0, 6, 0x80]])
}

#[test]
fn its_own_crop_rotation_and_mirror_apply_in_that_order() {
    let site = Site::start();
    let (turn, mirror) =
        (|quarters| boxed(b"irot", &[&[quarters]]), |axis| boxed(b"imir", &[&[axis]]));
    let top_half = boxed(b"clap", &[&words(&[96, 1, 32, 1, 0, 1, -16, 1])]);
    for (properties, size, colours) in [
        (vec![], (24, 16), CARD),
        (vec![turn(1)], (24, 36), [GREEN, YELLOW, RED, BLUE]),
        (vec![turn(2)], (24, 16), [YELLOW, BLUE, GREEN, RED]),
        (vec![mirror(0)], (24, 16), [BLUE, YELLOW, RED, GREEN]),
        (vec![turn(1), mirror(1)], (24, 36), [YELLOW, GREEN, BLUE, RED]),
        (vec![top_half, turn(3)], (24, 72), [RED, RED, GREEN, GREEN]),
    ] {
        site.shows(&file(1, &properties), "w=24&format=png", size, colours);
    }
}

#[test]
fn a_grid_is_put_together() {
    for picture in Site::start().pictures(&file(3, &[]), "w=96&format=png", (96, 32)) {
        assert_close(
            [12, 36, 60, 84].map(|x| picture.get_pixel(x, 8).0),
            [RED, GREEN, RED, GREEN],
            "a grid",
        );
    }
}

#[test]
fn a_grid_takes_its_alpha_from_its_tiles_if_they_all_have_it() {
    let site = Site::start();
    let (red, green) = ([200, 40, 40, 88], [40, 160, 60, 113]);
    for (with_alpha, colours) in
        [(&[2, 1][..], [red, green, red, green]), (&[1], [RED, GREEN, RED, GREEN])]
    {
        for picture in site.pictures(&file_with_alpha(3, &[], with_alpha), "w=96", (96, 32)) {
            assert_close([12, 36, 60, 84].map(|x| picture.get_pixel(x, 8).0), colours, "a grid");
        }
    }
}

#[test]
fn a_gamut_given_as_cicp_keeps_its_colours() {
    let site = Site::start();
    site.shows(&file(1, &[cicp(12, 13)]), "w=48&format=png", (48, 32), card_in_p3());
}

#[test]
fn one_that_is_kept_loses_its_exif_and_nothing_else() {
    let (site, file) = (Site::start(), file(1, &[]));
    for answer in site.every_way(&file, "", &[CHROME]) {
        assert!(
            answer.body.len() == file.len() && !contains(&answer.body, b"Serial"),
            "{answer:?}"
        );
        assert_close(quarters(&site.look(&answer)), CARD, "stripped");
    }
}
