//! GIF, with the `gif` crate.

use gif::{ColorOutput, DecodeOptions, DisposalMethod, Encoder, Frame, MemoryLimit};

use super::stage::{Cel, Disposal, Stage};
use super::{Header, Indexed, Raster, Size};
use crate::transcode::raster::Channels;

pub fn play(bytes: &[u8], header: &Header, stage: &mut Stage) -> Option<()> {
    let mut options = DecodeOptions::new();
    options.set_color_output(ColorOutput::RGBA);
    options.set_memory_limit(MemoryLimit::Bytes((4 * header.coded.pixels()).max(1 << 20).try_into().ok()?));
    options.allow_unknown_blocks(true);
    let mut decoder = options.read_info(bytes).ok()?;
    loop {
        let frame = decoder.next_frame_info().ok()??.clone();
        let size = Size::new(frame.width.into(), frame.height.into());
        // A frame may overhang the screen, but the limits were judged by the screen.
        if size.pixels() > 2 * header.coded.pixels() {
            return None;
        }
        // An empty frame is a pause.
        let mut raster = Raster::blank(if size.pixels() == 0 { Size::new(1, 1) } else { size }, Channels::Rgba);
        if size.pixels() > 0 {
            decoder.read_into_buffer(raster.samples_mut()).ok()?;
        }
        stage.show(&Cel {
            raster,
            left: frame.left.into(),
            top: frame.top.into(),
            blend: true,
            disposal: match frame.dispose {
                DisposalMethod::Background if size.pixels() > 0 => Disposal::Clear,
                DisposalMethod::Previous => Disposal::Restore,
                _ => Disposal::Keep,
            },
            delay: u32::from(frame.delay) * 10,
        })?;
    }
}

pub fn encode(indexed: Indexed) -> Option<Vec<u8>> {
    let mut encoder = encoder(indexed.size)?;
    encoder.write_frame(&frame(indexed)?).ok()?;
    encoder.into_inner().ok()
}

pub fn encoder(size: Size) -> Option<Encoder<Vec<u8>>> {
    Encoder::new(Vec::new(), size.width.try_into().ok()?, size.height.try_into().ok()?, &[]).ok()
}

/// Takes a picture made from one [`with_hard_alpha`].
pub fn frame(indexed: Indexed) -> Option<Frame<'static>> {
    Some(Frame {
        width: indexed.size.width.try_into().ok()?,
        height: indexed.size.height.try_into().ok()?,
        transparent: (indexed.palette[0][3] < 128).then_some(0),
        palette: Some(indexed.palette.iter().flat_map(|colour| &colour[..3]).copied().collect()),
        buffer: indexed.indices.into(),
        ..Frame::default()
    })
}

/// A GIF's pixel is either opaque or clear.
pub fn with_hard_alpha(raster: &Raster) -> Raster {
    let pixels =
        raster.pixels().map(|[red, green, blue, alpha]| if alpha < 128 { [0; 4] } else { [red, green, blue, 255] });
    Raster::new(raster.size(), Channels::Rgba, pixels.collect::<Vec<_>>().into_flattened())
}
