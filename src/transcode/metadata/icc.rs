//! Writes the ICC profile that a result in Display P3 carries (ICC.1:2010, version 4).
//!
//! It goes out with every such result, so it has only the tags that a display profile needs, and
//! the three channels share one curve.

use std::sync::LazyLock;

/// The profile, which is under 500 bytes.
pub static DISPLAY_P3: LazyLock<Vec<u8>> = LazyLock::new(display_p3);

/// The white of the profile connection space, as XYZ.
const D50: [f64; 3] = [0.9642, 1.0, 0.8249];

/// The red, green and blue of Display P3 as XYZ, adapted to D50.
const COLORANTS: [[f64; 3]; 3] =
    [[0.51512, 0.24119, -0.00105], [0.29198, 0.69224, 0.04188], [0.15710, 0.06657, 0.78407]];

/// The Bradford adaptation from D65 to D50, row by row.
const ADAPTATION: [f64; 9] =
    [1.04788, 0.02292, -0.05020, 0.02959, 0.99048, -0.01706, -0.00923, 0.01508, 0.75168];

/// The parameters of the sRGB curve, which Display P3 shares.
const CURVE: [f64; 5] = [2.4, 1.0 / 1.055, 0.055 / 1.055, 1.0 / 12.92, 0.04045];

const HEADER_LENGTH: usize = 128;

fn display_p3() -> Vec<u8> {
    let xyz = |colour: &[f64; 3]| [&b"XYZ \0\0\0\0"[..], &fixed(colour)].concat();
    let tags: [(&[&[u8; 4]], Vec<u8>); 8] = [
        (&[b"desc"], text("Display P3")),
        (&[b"cprt"], text("CC0")),
        (&[b"wtpt"], xyz(&D50)),
        (&[b"chad"], [&b"sf32\0\0\0\0"[..], &fixed(&ADAPTATION)].concat()),
        (&[b"rXYZ"], xyz(&COLORANTS[0])),
        (&[b"gXYZ"], xyz(&COLORANTS[1])),
        (&[b"bXYZ"], xyz(&COLORANTS[2])),
        (&[b"rTRC", b"gTRC", b"bTRC"], [&b"para\0\0\0\0\0\x03\0\0"[..], &fixed(&CURVE)].concat()),
    ];
    let count: usize = tags.iter().map(|(names, _)| names.len()).sum();
    let start = HEADER_LENGTH + 4 + 12 * count;
    let (mut table, mut values) = (word(count).to_vec(), Vec::new());
    for (names, value) in tags {
        for name in names {
            table.extend([**name, word(start + values.len()), word(value.len())].as_flattened());
        }
        values.extend(value);
        values.resize(values.len().next_multiple_of(4), 0);
    }
    [header(start + values.len()), table, values].concat()
}

fn header(length: usize) -> Vec<u8> {
    let mut header = vec![0; HEADER_LENGTH];
    // The date is fixed, so that every node writes the same bytes.
    let date = [2022u16, 1, 1].map(u16::to_be_bytes);
    let fields: [(usize, &[u8]); 5] = [
        (0, &word(length)),
        (8, b"\x04\x30\0\0mntrRGB XYZ "),
        (24, date.as_flattened()),
        (36, b"acsp"),
        (68, &fixed(&D50)),
    ];
    for (at, field) in fields {
        header[at..at + field.len()].copy_from_slice(field);
    }
    header
}

/// Writes a `multiLocalizedUnicodeType` with one record, which starts 28 bytes in.
fn text(text: &str) -> Vec<u8> {
    let units: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let record = [*b"mluc", word(0), word(1), word(12), *b"enUS", word(units.len()), word(28)];
    [record.as_flattened(), &units].concat()
}

/// Writes each value with 16 bits after the point.
fn fixed(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| ((value * 65_536.0).round() as i32).to_be_bytes()).collect()
}

fn word(value: usize) -> [u8; 4] {
    (value as u32).to_be_bytes()
}
