//! Converts RGB to the planes that the AV1 encoder takes, with the `yuv` crate.

use yuv::{BufferStoreMut, YuvConversionMode, YuvPlanarImageMut, YuvRange, YuvStandardMatrix};

use crate::model::Size;
use crate::transcode::error::{Result, TranscodeError};
use crate::transcode::raster::{Channels, Raster};

/// Three 8-bit planes in one buffer, as `aom_img_wrap` lays them out.
pub struct YuvBuffer {
    pub size: Size,
    pub chroma: Chroma,
    pub samples: Vec<u8>,
}

/// The resolution of the two colour planes along each axis.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Chroma {
    None,
    Half,
    Full,
}

impl YuvBuffer {
    /// Returns a buffer of mid grey, in which the chroma planes are neutral.
    pub fn blank(size: Size, chroma: Chroma) -> Self {
        let mut input = Self { size, chroma, samples: Vec::new() };
        input.samples = vec![128; input.length()];
        input
    }

    /// Returns the size of the luma plane, which is rounded up to whole chroma samples.
    pub fn padded(&self) -> (usize, usize) {
        let unit = if self.chroma == Chroma::Full { 1 } else { 2 };
        (
            (self.size.width as usize).next_multiple_of(unit),
            (self.size.height as usize).next_multiple_of(unit),
        )
    }

    /// Returns the bytes of all three planes.
    pub fn length(&self) -> usize {
        let (width, height) = self.padded();
        width * height * if self.chroma == Chroma::Full { 6 } else { 3 } / 2
    }
}

/// Converts to full-range BT.601. Any alpha is left out.
pub fn from_rgb(raster: &Raster, chroma: Chroma) -> Result<YuvBuffer> {
    let convert = match (raster.channels(), chroma) {
        (Channels::Grey, _) | (_, Chroma::None) => return Ok(from_channel(raster, 0)),
        (Channels::Rgb, Chroma::Half) => yuv::rgb_to_yuv420,
        (Channels::Rgb, Chroma::Full) => yuv::rgb_to_yuv444,
        (Channels::Rgba | Channels::Cmyk, Chroma::Half) => yuv::rgba_to_yuv420,
        (Channels::Rgba | Channels::Cmyk, Chroma::Full) => yuv::rgba_to_yuv444,
    };
    let mut buffer = YuvBuffer::blank(raster.size(), chroma);
    let (stride, rows) = buffer.padded();
    let chroma_stride = if chroma == Chroma::Full { stride } else { stride / 2 } as u32;
    let (luma, rest) = buffer.samples.split_at_mut(stride * rows);
    let (blue, red) = rest.split_at_mut(rest.len() / 2);
    let Size { width, height } = raster.size();
    let mut planes = YuvPlanarImageMut {
        y_plane: BufferStoreMut::Borrowed(&mut luma[..stride * height as usize]),
        y_stride: stride as u32,
        u_plane: BufferStoreMut::Borrowed(blue),
        u_stride: chroma_stride,
        v_plane: BufferStoreMut::Borrowed(red),
        v_stride: chroma_stride,
        width,
        height,
    };
    let (range, matrix) = (YuvRange::Full, YuvStandardMatrix::Bt601);
    convert(
        &mut planes,
        raster.samples(),
        raster.stride() as u32,
        range,
        matrix,
        YuvConversionMode::Balanced,
    )
    .map_err(TranscodeError::refused("yuv"))?;
    Ok(buffer)
}

/// Takes one channel as a monochrome picture.
pub fn from_channel(raster: &Raster, channel: usize) -> YuvBuffer {
    let mut input = YuvBuffer::blank(raster.size(), Chroma::None);
    let (stride, _) = input.padded();
    for (to, from) in input.samples.chunks_mut(stride).zip(raster.samples().chunks(raster.stride()))
    {
        to.iter_mut()
            .zip(from[channel..].iter().step_by(raster.channels().count()))
            .for_each(|(to, from)| *to = *from);
    }
    input
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_sample_is_converted_whether_the_sides_are_odd_or_even() {
        // These are BT.601's values for the colour below, which differ from those of a blank
        // buffer.
        const WANTED: [u8; 3] = [88, 101, 208];
        for (width, height) in (1..70).flat_map(|width| (1..5).map(move |height| (width, height))) {
            for (channels, chroma) in [Channels::Rgb, Channels::Rgba]
                .into_iter()
                .flat_map(|channels| [(channels, Chroma::Half), (channels, Chroma::Full)])
            {
                let samples = [200, 40, 40, 77][..channels.count()].repeat(width * height);
                let raster = Raster::new(Size::new(width as u32, height as u32), channels, samples);
                let buffer = from_rgb(&raster, chroma).unwrap();
                let (stride, rows) = buffer.padded();
                let (luma, rest) = buffer.samples.split_at(stride * rows);
                let luma: Vec<u8> = luma
                    .chunks(stride)
                    .take(height)
                    .flat_map(|row| &row[..width])
                    .copied()
                    .collect();
                let (blue, red) = rest.split_at(rest.len() / 2);
                for (plane, wanted) in [&luma, blue, red].into_iter().zip(WANTED) {
                    assert!(
                        plane.iter().all(|sample| sample.abs_diff(wanted) <= 1),
                        "{width} x {height}: {plane:?}"
                    );
                }
            }
        }
    }
}
