//! Turns the planes of AV1 and HEVC into RGB, by the matrices of ITU-T H.273.
//!
//! The `yuv` crate is not used for this, because its chroma upsampling leaves about twice the error
//! on photos.

use crate::transcode::error::{Result, TranscodeError};

/// A decoded picture, in the decoder's own memory, with the code points that its stream declares.
pub struct Planes<'a> {
    pub luma: Plane<'a>,
    pub chroma: Option<[Plane<'a>; 2]>,
    pub depth: u32,
    pub primaries: u8,
    pub transfer: u8,
    pub matrix: u8,
    pub full_range: bool,
}

/// One component of a decoded picture. Its rows are `stride` bytes apart.
#[derive(Clone, Copy)]
pub struct Plane<'a> {
    pub bytes: &'a [u8],
    pub stride: usize,
    pub width: usize,
    pub height: usize,
    /// A sample takes two bytes.
    pub wide: bool,
}

impl Planes<'_> {
    /// Gives `take` each row's red, green and blue, from 0 to 1 but not clamped.
    pub fn rows(
        &self,
        matrix: u8,
        full_range: bool,
        mut take: impl FnMut(usize, [&[f32]; 3]),
    ) -> Result<()> {
        // Matrix 12 is whichever follows from the primaries.
        let matrix = match (matrix, self.primaries) {
            (12, 1 | 2) => 1,
            (12, 9) => 9,
            (12, primaries) if primaries != 12 => UNKNOWN,
            _ => matrix,
        };
        let weights = weights(if self.chroma.is_some() { matrix } else { 1 })
            .ok_or(TranscodeError::Unsupported("its colour matrix"))?;
        let (unit, most) = ((1 << (self.depth - 8)) as f32, ((1 << self.depth) - 1) as f32);
        let luma = if full_range { (0.0, 1.0 / most) } else { (16.0 * unit, 1.0 / (219.0 * unit)) };
        let chroma = match matrix {
            IDENTITY => luma,
            _ => (128.0 * unit, if full_range { 1.0 / most } else { 1.0 / (224.0 * unit) }),
        };
        let [mut first, mut second, mut third, mut near, mut far] =
            [0; 5].map(|_| vec![0.0; self.luma.width + 2]);
        for y in 0..self.luma.height {
            self.luma.read(y, luma, &mut first);
            match &self.chroma {
                Some([blue, red]) => {
                    blue.read_stretched(y, &self.luma, chroma, [&mut near, &mut far], &mut second);
                    red.read_stretched(y, &self.luma, chroma, [&mut near, &mut far], &mut third);
                }
                None => [&mut second, &mut third].into_iter().for_each(|row| row.fill(0.0)),
            }
            for ((a, b), c) in first.iter_mut().zip(&mut second).zip(&mut third) {
                let mix = |weights: [f32; 3]| weights[0] * *a + weights[1] * *b + weights[2] * *c;
                (*a, *b, *c) = (mix(weights[0]), mix(weights[1]), mix(weights[2]));
            }
            take(y, [&first, &second, &third].map(|row| &row[..self.luma.width]));
        }
        Ok(())
    }
}

impl Plane<'_> {
    /// Reads a row as shares of full scale, given the sample that means zero and the size of a
    /// step.
    fn read(&self, y: usize, (zero, scale): (f32, f32), row: &mut [f32]) {
        let (bytes, row) = (&self.bytes[y * self.stride..], row[..self.width].iter_mut());
        if self.wide {
            row.zip(bytes.as_chunks().0)
                .for_each(|(to, from)| *to = (f32::from(u16::from_ne_bytes(*from)) - zero) * scale);
        } else {
            row.zip(bytes).for_each(|(to, from)| *to = (f32::from(*from) - zero) * scale);
        }
    }

    /// Interpolates a row of chroma for row `y` of `luma`. A chroma sample lies midway between the
    /// luma samples that it covers, so the nearer weighs 3/4 and the farther 1/4.
    fn read_stretched(
        &self,
        y: usize,
        luma: &Self,
        range: (f32, f32),
        [near, far]: [&mut [f32]; 2],
        row: &mut [f32],
    ) {
        if self.height == luma.height {
            self.read(y, range, &mut near[1..]);
        } else {
            let other = if y.is_multiple_of(2) {
                (y / 2).saturating_sub(1)
            } else {
                (y / 2 + 1).min(self.height - 1)
            };
            self.read(y / 2, range, &mut near[1..]);
            self.read(other, range, far);
            near[1..=self.width]
                .iter_mut()
                .zip(far)
                .for_each(|(near, far)| *near = 0.75 * *near + 0.25 * *far);
        }
        if self.width == luma.width {
            return row[..self.width].copy_from_slice(&near[1..=self.width]);
        }
        (near[0], near[self.width + 1]) = (near[1], near[self.width]);
        let around = near.iter().zip(&near[1..=self.width]).zip(&near[2..]);
        for (pair, ((before, middle), after)) in row.as_chunks_mut().0.iter_mut().zip(around) {
            *pair = [0.75 * middle + 0.25 * before, 0.75 * middle + 0.25 * after];
        }
    }
}

const IDENTITY: u8 = 0;
const UNKNOWN: u8 = u8::MAX;

/// Returns the weights of the three planes for each of red, green and blue.
fn weights(matrix: u8) -> Option<[[f32; 3]; 3]> {
    let (red, blue) = match matrix {
        IDENTITY => return Some([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]),
        8 => return Some([[1.0, -1.0, 1.0], [1.0, 1.0, 0.0], [1.0, -1.0, -1.0]]),
        1 => (0.2126, 0.0722),
        2 | 5 | 6 => (0.299, 0.114),
        4 => (0.30, 0.11),
        7 => (0.212, 0.087),
        9 => (0.2627, 0.0593),
        // These are the luminances of Display P3.
        12 => (0.229, 0.0793),
        _ => return None,
    };
    let (to_red, to_blue, green) = (2.0 - 2.0 * red, 2.0 - 2.0 * blue, 1.0 - red - blue);
    Some([
        [1.0, 0.0, to_red],
        [1.0, -blue * to_blue / green, -red * to_red / green],
        [1.0, to_blue, 0.0],
    ])
}
