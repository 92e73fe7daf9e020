//! Pixels in memory: 8 bits a sample, straight alpha, rows without padding.
//!
//! Decoders produce a [`Raster`], operations turn one into another, and encoders take one.

pub use crate::model::Area;
use crate::model::Size;

/// A picture of at least one pixel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Raster {
    size: Size,
    channels: Channels,
    samples: Vec<u8>,
}

/// The samples of a pixel, in order. Grey with alpha is held as RGBA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channels {
    Grey,
    Rgb,
    Rgba,
    /// Zero is no ink. It occurs only between a decoder and the conversion of its colours.
    Cmyk,
}

impl Channels {
    pub fn count(self) -> usize {
        match self {
            Self::Grey => 1,
            Self::Rgb => 3,
            Self::Rgba | Self::Cmyk => 4,
        }
    }
}

impl Raster {
    /// Wraps `samples`, and panics unless they fill `size` exactly. The unsafe code in the codec
    /// wrappers relies on that check.
    pub fn new(size: Size, channels: Channels, samples: Vec<u8>) -> Self {
        assert!(
            size.pixels() > 0 && samples.len() as u64 == size.pixels() * channels.count() as u64
        );
        Self { size, channels, samples }
    }

    /// Returns a raster of zeros, which is clear if it has alpha and black if it is grey or RGB.
    pub fn blank(size: Size, channels: Channels) -> Self {
        Self::new(size, channels, vec![0; size.pixels() as usize * channels.count()])
    }

    pub fn size(&self) -> Size {
        self.size
    }

    pub fn channels(&self) -> Channels {
        self.channels
    }

    pub fn samples(&self) -> &[u8] {
        &self.samples
    }

    pub fn samples_mut(&mut self) -> &mut [u8] {
        &mut self.samples
    }

    /// Returns the pixels of a raster that is RGBA.
    pub fn rgba_pixels(&self) -> &[[u8; 4]] {
        assert_eq!(self.channels, Channels::Rgba);
        self.samples.as_chunks().0
    }

    pub fn rgba_pixels_mut(&mut self) -> &mut [[u8; 4]] {
        assert_eq!(self.channels, Channels::Rgba);
        self.samples.as_chunks_mut().0
    }

    /// Sets each pixel under `top`, whose corner is at (`x`, `y`), to `mix` of the upper pixel and
    /// itself. Both rasters are RGBA, and what overhangs this one is clipped.
    pub fn draw(
        &mut self,
        top: &Self,
        (x, y): (u32, u32),
        mix: impl Fn([u8; 4], [u8; 4]) -> [u8; 4],
    ) {
        let width = self.size.width as usize;
        let rows = self.rgba_pixels_mut().chunks_mut(width).skip(y as usize);
        for (row, top_row) in rows.zip(top.rgba_pixels().chunks(top.size.width as usize)) {
            for (pixel, upper) in row.iter_mut().skip(x as usize).zip(top_row) {
                *pixel = mix(*upper, *pixel);
            }
        }
    }

    pub fn into_samples(self) -> Vec<u8> {
        self.samples
    }

    /// Returns the bytes in a row.
    pub fn stride(&self) -> usize {
        self.size.width as usize * self.channels.count()
    }

    /// Returns the pixel at `index`, counted along the rows, whatever the channels are.
    pub fn rgba(&self, index: usize) -> [u8; 4] {
        let pixel = &self.samples[index * self.channels.count()..];
        match self.channels {
            Channels::Grey => [pixel[0], pixel[0], pixel[0], u8::MAX],
            Channels::Rgb => [pixel[0], pixel[1], pixel[2], u8::MAX],
            Channels::Rgba | Channels::Cmyk => [pixel[0], pixel[1], pixel[2], pixel[3]],
        }
    }

    /// Lists the pixels as RGBA, row by row, whatever the channels are.
    pub fn pixels(&self) -> impl Iterator<Item = [u8; 4]> {
        (0..self.size.pixels() as usize).map(|index| self.rgba(index))
    }

    /// Returns whether any pixel is less than opaque.
    pub fn has_transparency(&self) -> bool {
        let is_opaque = |row: &[u8]| {
            row.as_chunks::<4>().0.iter().fold(u8::MAX, |all, pixel| all & pixel[3]) == 255
        };
        self.channels == Channels::Rgba && !self.samples.chunks(self.stride()).all(is_opaque)
    }

    pub fn to_rgba(&self) -> Self {
        Self::new(self.size, Channels::Rgba, self.pixels().collect::<Vec<_>>().into_flattened())
    }

    /// Like [`Self::to_rgba`], but it copies nothing that is RGBA already.
    pub fn into_rgba(self) -> Self {
        if self.channels == Channels::Rgba { self } else { self.to_rgba() }
    }

    /// Copies an area, which must lie within the raster.
    pub fn part(&self, Area { left, top, size }: Area) -> Self {
        let count = self.channels.count();
        let rows = self.samples.chunks(self.stride()).skip(top as usize).take(size.height as usize);
        let parts = rows.map(|row| &row[left as usize * count..][..size.width as usize * count]);
        Self::new(size, self.channels, parts.collect::<Vec<_>>().concat())
    }

    /// Drops the alpha channel if every pixel is opaque.
    pub fn without_unused_alpha(mut self) -> Self {
        if self.channels == Channels::Rgba && !self.has_transparency() {
            let pixels = self.size.pixels() as usize;
            for index in 0..pixels {
                self.samples.copy_within(index * 4..index * 4 + 3, index * 3);
            }
            self.samples.truncate(pixels * 3);
            self.channels = Channels::Rgb;
        }
        self
    }
}

/// Composes two pixels with straight alpha, by Porter and Duff's "over".
pub fn over(top: [u8; 4], bottom: [u8; 4]) -> [u8; 4] {
    match top[3] {
        u8::MAX => top,
        0 => bottom,
        alpha => {
            let (upper, lower) =
                (u32::from(alpha) * 255, u32::from(bottom[3]) * u32::from(255 - alpha));
            let total = upper + lower;
            let mix = |at: usize| {
                (u32::from(top[at]) * upper + u32::from(bottom[at]) * lower + total / 2) / total
            };
            [mix(0), mix(1), mix(2), (total + 127) / 255].map(|sample| sample as u8)
        }
    }
}

/// Scales a 16-bit sample to the nearest 8-bit one.
pub fn narrow(sample: u16) -> u8 {
    ((u32::from(sample) + 128) / 257) as u8
}
