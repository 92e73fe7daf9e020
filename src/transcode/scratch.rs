//! The large buffer that a worker keeps from one job for the next.
//!
//! A fresh one comes from the kernel a page at a time, which costs a quarter of a typical transcode.

use std::cell::Cell;
use std::time::Duration;

/// How long an idle worker keeps it.
pub const LIFETIME: Duration = Duration::from_secs(5);

/// The most bytes that a worker keeps in its buffer.
const MOST: usize = 16 << 20;

thread_local! {
    static PIXELS: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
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

/// Frees the buffer of a worker that has run out of work.
pub fn release() {
    drop(PIXELS.take());
}
