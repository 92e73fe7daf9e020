//! Pixels in memory: 8 bits a sample, straight alpha, rows without padding.

use crate::model::{Colour, Layout, Size};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Raster {
    size: Size,
    channels: Channels,
    samples: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channels {
    Grey,
    Rgb,
    Rgba,
    /// 0 is no ink. Only between a decoder and the conversion to sRGB.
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
    /// The codec wrappers rely on the length that this checks.
    pub fn new(size: Size, channels: Channels, samples: Vec<u8>) -> Self {
        assert!(size.pixels() > 0 && samples.len() as u64 == size.pixels() * channels.count() as u64);
        Self { size, channels, samples }
    }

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

    pub fn into_samples(self) -> Vec<u8> {
        self.samples
    }

    /// Bytes in a row.
    pub fn stride(&self) -> usize {
        self.size.width as usize * self.channels.count()
    }

    /// The pixel at `index`, counted along the rows.
    pub fn rgba(&self, index: usize) -> [u8; 4] {
        let pixel = &self.samples[index * self.channels.count()..];
        match self.channels {
            Channels::Grey => [pixel[0], pixel[0], pixel[0], u8::MAX],
            Channels::Rgb => [pixel[0], pixel[1], pixel[2], u8::MAX],
            Channels::Rgba | Channels::Cmyk => [pixel[0], pixel[1], pixel[2], pixel[3]],
        }
    }

    pub fn pixels(&self) -> impl Iterator<Item = [u8; 4]> {
        (0..self.size.pixels() as usize).map(|index| self.rgba(index))
    }

    pub fn has_transparency(&self) -> bool {
        let is_opaque = |row: &[u8]| row.as_chunks::<4>().0.iter().fold(u8::MAX, |all, pixel| all & pixel[3]) == 255;
        self.channels == Channels::Rgba && !self.samples.chunks(self.stride()).all(is_opaque)
    }

    pub fn to_rgba(&self) -> Self {
        Self::new(self.size, Channels::Rgba, self.pixels().collect::<Vec<_>>().into_flattened())
    }

    pub fn part(&self, left: u32, top: u32, size: Size) -> Self {
        let count = self.channels.count();
        let rows = self.samples.chunks(self.stride()).skip(top as usize).take(size.height as usize);
        let parts = rows.map(|row| &row[left as usize * count..][..size.width as usize * count]);
        Self::new(size, self.channels, parts.collect::<Vec<_>>().concat())
    }

    /// Drops an alpha channel that says nothing.
    pub fn without_idle_alpha(mut self) -> Self {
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

    /// Lays the visible part of a picture on its canvas, over `background`.
    pub fn placed(self, layout: &Layout, background: Colour) -> Self {
        if self.size == layout.canvas && (background.0[3] == 0 || self.channels != Channels::Rgba) {
            return self;
        }
        let mut canvas = vec![background.0; layout.canvas.pixels() as usize];
        let (left, top, width) = (layout.left.max(0) as usize, layout.top.max(0) as usize, self.size.width as usize);
        let rows = canvas.chunks_mut(layout.canvas.width as usize).skip(top).take(self.size.height as usize);
        for (y, row) in rows.enumerate() {
            for (x, pixel) in row[left..left + width].iter_mut().enumerate() {
                *pixel = over(self.rgba(y * width + x), *pixel);
            }
        }
        Self::new(layout.canvas, Channels::Rgba, canvas.into_flattened())
    }
}

/// Porter and Duff's "over", on straight alpha.
pub fn over(top: [u8; 4], bottom: [u8; 4]) -> [u8; 4] {
    match top[3] {
        u8::MAX => top,
        0 => bottom,
        alpha => {
            let (upper, lower) = (u32::from(alpha) * 255, u32::from(bottom[3]) * u32::from(255 - alpha));
            let total = upper + lower;
            let mix = |at: usize| (u32::from(top[at]) * upper + u32::from(bottom[at]) * lower + total / 2) / total;
            [mix(0), mix(1), mix(2), (total + 127) / 255].map(|sample| sample as u8)
        }
    }
}

/// Scales a 16-bit sample to the nearest 8-bit one.
pub fn narrow(sample: u16) -> u8 {
    ((u32::from(sample) + 128) / 257) as u8
}
