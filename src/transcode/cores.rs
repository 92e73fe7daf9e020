//! Lets one large job use the cores that other workers leave idle.
//!
//! The queue says how many threads a job may have. Each step that can share its work asks here, and
//! makes the same bytes with any number: resizing, AV1 both ways, a HEIC's tiles, and part of WebP's
//! encoder.

use std::cell::Cell;
use std::time::Duration;

use crate::model::Size;

/// A shorter job gets one thread, since more cost some CPU and would save little time.
pub const LARGE_JOB: Duration = Duration::from_millis(150);

/// The codecs gain little from more.
pub const MOST_THREADS: usize = 8;

/// A thread is worth starting for this many pixels.
const PIXELS_EACH: u64 = 500_000;

thread_local! {
    static GRANTED: Cell<usize> = const { Cell::new(1) };
}

/// Runs `work`, whose steps may each use up to `threads` threads.
pub fn grant<T>(threads: usize, work: impl FnOnce() -> T) -> T {
    struct Restore(usize);
    impl Drop for Restore {
        fn drop(&mut self) {
            GRANTED.set(self.0);
        }
    }
    let _restore = Restore(GRANTED.replace(threads.clamp(1, MOST_THREADS)));
    work()
}

/// Returns the threads for a step over a picture of this size, the caller's own included.
pub fn threads_for(size: Size) -> usize {
    (size.pixels() / PIXELS_EACH).clamp(1, GRANTED.get() as u64) as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Format;
    use crate::transcode::codec;
    use crate::transcode::codec::common::EncodeOptions;
    use crate::transcode::raster::{Channels, Raster};

    #[test]
    fn a_file_and_its_pixels_are_the_same_with_any_number_of_threads() {
        let (size, mut random) = (Size::new(1500, 1004), fastrand::Rng::with_seed(1));
        let sample = |index: u32| (index % 4500 / 19 + index / 45_000 + random.u32(..12)) as u8;
        let raster = Raster::new(size, Channels::Rgb, (0..4500 * 1004).map(sample).collect());
        for format in [Format::Webp, Format::Avif].into_iter().filter(|it| it.is_writable()) {
            let round_trip = |threads| {
                assert_eq!(threads_for(size), threads);
                let file = codec::encode(&raster, &EncodeOptions::new(format, 60)).unwrap();
                let header = codec::read_header(&file).unwrap();
                (codec::decode(&file, &header, 0, 2).unwrap().raster, file)
            };
            assert!(grant(3, || round_trip(3)) == round_trip(1), "{format}");
        }
    }
}
