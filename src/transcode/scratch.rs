//! The large buffers that a worker keeps from one job for the next.
//!
//! Fresh ones come from the kernel a page at a time, which costs a quarter of a typical transcode.

use std::cell::Cell;
use std::time::Duration;

use fast_image_resize::Resizer;

/// How long an idle worker keeps them.
pub const LIFETIME: Duration = Duration::from_secs(5);

/// The most bytes that a worker keeps in each of its two buffers.
const MOST: usize = 16 << 20;

thread_local! {
    static PIXELS: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
    static RESIZER: Cell<Option<Resizer>> = const { Cell::new(None) };
}

/// Returns a buffer that may hold another picture's pixels, so the caller must overwrite all of it.
pub fn dirty_buffer(length: usize) -> Vec<u8> {
    let mut buffer = PIXELS.take();
    if buffer.capacity() < length {
        return vec![0; length];
    }
    buffer.resize(length, 0);
    buffer
}

/// Keeps a buffer for this thread's next call of [`dirty_buffer`].
pub fn keep(buffer: Vec<u8>) {
    if buffer.capacity() <= MOST {
        PIXELS.set(buffer);
    }
}

/// Lends out this thread's resizer, which has buffers of its own.
pub fn with_resizer<T>(work: impl FnOnce(&mut Resizer) -> T) -> T {
    let mut resizer = RESIZER.take().unwrap_or_default();
    let result = work(&mut resizer);
    RESIZER.set((resizer.size_of_internal_buffers() <= MOST).then_some(resizer));
    result
}

/// Frees the buffers of a worker that has run out of work.
pub fn release() {
    drop((PIXELS.take(), RESIZER.take()));
}
