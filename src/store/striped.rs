//! A value for each thread, so that threads which count do not contend.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::{Mutex, MutexGuard};

pub struct Striped<T>(Box<[Stripe<T>]>);

/// Aligned so that no two share a cache line.
#[repr(align(128))]
struct Stripe<T>(Mutex<T>);

impl<T> Striped<T> {
    pub fn new(make: impl Fn() -> T) -> Self {
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        Self((0..threads).map(|_| Stripe(Mutex::new(make()))).collect())
    }

    pub fn own(&self) -> MutexGuard<'_, T> {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static THREAD: usize = THREADS.fetch_add(1, Relaxed));
        self.0[THREAD.with(|thread| thread % self.0.len())].0.lock()
    }

    pub fn each(&self) -> impl Iterator<Item = MutexGuard<'_, T>> {
        self.0.iter().map(|stripe| stripe.0.lock())
    }
}
