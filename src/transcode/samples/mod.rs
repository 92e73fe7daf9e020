//! Pictures for the demo, painted from a few numbers so that the binary carries none.

mod graphics;
mod landscape;

use std::thread;

use self::landscape::Scene;
use super::codec::{self, Movie, Tuning};
use super::exif::{self, Credit};
use super::orientation::Orientation;
use super::raster::Raster;
use super::{Effort, container};
use crate::model::{Format, Size, Unfit};

/// File names and bytes.
pub fn samples() -> Vec<(&'static str, Vec<u8>)> {
    let painters: [(&str, Painter); 7] = [
        ("alpine-lake.jpg", || photo(&Scene::ALPINE, Size::new(2400, 1600), 1)),
        ("sunset.jpg", || photo(&Scene::SUNSET, Size::new(2400, 1350), 1)),
        ("misty-hills.jpg", || photo(&Scene::MISTY, Size::new(2400, 1600), 1)),
        ("portrait.jpg", || photo(&Scene::DUSK, Size::new(1600, 2400), 6)),
        ("logo.png", || codec::encode_lossless(&graphics::logo(), &tuning(Format::Png))),
        ("chart.png", || codec::encode_lossless(&graphics::chart(), &tuning(Format::Png))),
        ("orbit.gif", orbit),
    ];
    thread::scope(|scope| {
        let painting = painters.map(|(name, paint)| (name, scope.spawn(paint)));
        painting.into_iter().filter_map(|(name, thread)| Some((name, thread.join().ok()?.ok()?))).collect()
    })
}

type Painter = fn() -> Result<Vec<u8>, Unfit>;

fn tuning(format: Format) -> Tuning {
    Tuning { format, quality: 89, effort: Effort::Fast, graphic: format != Format::Jpeg }
}

/// Stored as a camera would with this Exif orientation, which is 1 or 6.
fn photo(scene: &Scene, size: Size, orientation: u32) -> Result<Vec<u8>, Unfit> {
    let stored: Raster = Orientation::from_exif(if orientation == 6 { 8 } else { 1 }).apply(scene.paint(size));
    let file = codec::encode(&stored, &tuning(Format::Jpeg), None)?;
    let exif = exif::write(Orientation::from_exif(orientation), &Credit::default());
    Ok(container::with_exif(Format::Jpeg, file, exif.as_deref(), stored.size()))
}

fn orbit() -> Result<Vec<u8>, Unfit> {
    const FRAMES: u32 = 24;
    let mut movie = Movie::new(graphics::ORBIT, FRAMES, 0, false, tuning(Format::Gif))?;
    for frame in 0..FRAMES {
        movie.add(graphics::orbit(frame as f32 / FRAMES as f32), 60)?;
    }
    movie.finish()
}
