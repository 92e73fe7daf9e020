//! Has the allocator give free memory back to the system.
//!
//! jemalloc does that some seconds after memory is freed, but only while a thread goes on using the
//! same arena. What a finished load or a save has freed would otherwise stay resident.

#![allow(unsafe_code, reason = "it calls jemalloc")]

use std::ffi::CStr;

/// Gives back what has been free for some seconds.
pub fn release_old() {
    run(c"arena.4096.decay");
}

/// Gives back all that is free.
pub fn release_all() {
    run(c"arena.4096.purge");
}

/// In a command's name, 4096 stands for every arena.
#[cfg(feature = "jemalloc")]
fn run(command: &CStr) {
    let nothing = std::ptr::null_mut();
    // SAFETY: The name ends in a zero byte, and these commands neither read nor write a value.
    unsafe { tikv_jemalloc_sys::mallctl(command.as_ptr(), nothing, nothing.cast(), nothing, 0) };
}

#[cfg(not(feature = "jemalloc"))]
fn run(_: &CStr) {}
