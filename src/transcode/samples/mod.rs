//! Pictures for the demo, painted from a few numbers so that the binary carries none.

mod graphics;
mod landscape;

use std::thread;

use self::landscape::Scene;
use super::codec::{self, Movie, Tuning};
use super::credit::Credit;
use super::exif;
use super::orientation::Orientation;
use super::raster::Raster;
use super::resize::{LANCZOS, Window};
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
    let painted = Orientation::from_exif(if orientation == 6 { 8 } else { 1 })
        .apply(scene.paint(Size::new(size.width / 8 * 5, size.height / 8 * 5)));
    let stored = develop(&painted, Orientation::from_exif(orientation).size(size))?;
    let file = codec::encode(&stored, &tuning(Format::Jpeg), None)?;
    let exif = exif::write(Orientation::from_exif(orientation), &Credit::default());
    Ok(container::with_exif(Format::Jpeg, file, exif.as_deref(), stored.size()))
}

/// Enlarges a painting, which is much faster than painting every pixel, and adds a sensor's grain.
fn develop(painted: &Raster, size: Size) -> Result<Raster, Unfit> {
    let mut photo = Window::whole(painted.size(), size).cut(painted, 1, LANCZOS)?;
    let (stride, mut random) = (photo.stride(), fastrand::Rng::with_seed(1));
    let grain: Vec<u8> = (0..stride).flat_map(|_| [random.u8(0..7); 3]).collect();
    for row in photo.samples_mut().chunks_mut(stride) {
        let grain = &grain[3 * random.usize(..stride / 2)..];
        row.iter_mut().zip(grain).for_each(|(sample, grain)| *sample = sample.saturating_add(*grain));
    }
    Ok(photo)
}

fn orbit() -> Result<Vec<u8>, Unfit> {
    const FRAMES: u32 = 24;
    let mut movie = Movie::new(graphics::ORBIT, FRAMES, 0, false, tuning(Format::Gif))?;
    for frame in 0..FRAMES {
        movie.add(graphics::orbit(frame as f32 / FRAMES as f32), 60)?;
    }
    movie.finish()
}
