//! The life of a worker process, which is `rendition worker`.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::{fs, io, iter, process, ptr, thread};

use bytes::Bytes;
use memmap2::MmapOptions;
use rustix::process::{Signal, set_parent_process_death_signal};
use rustix::time::ClockId;
use serde::de::DeserializeOwned;

use super::channel::{self, Channel, Order, Setup};
use super::confine;
use crate::transcode::scratch;
use crate::transcode::worker::service::{STACK, Service};

/// The status with which a worker exits when another process sends it the signal of a fault.
pub const SIGNALLED: i32 = 75;

/// Answers the node that started this process, until that closes the socket on standard input.
pub fn run() -> io::Result<()> {
    // If the node is gone already, the socket is closed.
    set_parent_process_death_signal(Some(Signal::KILL))?;
    close_inherited_files()?;
    set_signal_actions();
    rustix::thread::set_name(c"rendition-codec")?;
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    let mut inbox = Inbox { channel: Channel::accept(socket)?, mapped: Bytes::new() };
    let Setup { settings, niceness } = inbox.next()?;

    // Start-up work that needs a file belongs here. It must leave no thread running, since only
    // this thread and those that it starts later are confined.
    crate::transcode::codec::prepare();

    let ready = confine::enter(&settings, niceness)?;
    inbox.channel.send(&ready, 0)?;
    let service = Service { settings, clock: ClockId::ProcessCPUTime };
    let serving = thread::Builder::new().stack_size(STACK).spawn(move || serve(inbox, &service))?;
    serving.join().map_err(|_| io::Error::other("the worker panicked"))?
}

fn serve(mut inbox: Inbox, service: &Service) -> io::Result<()> {
    let mut kept = None;
    loop {
        let (order, early) = (inbox.next()?, kept.take());
        match order {
            Order::Answer(requests) => {
                // The node may still be copying one result while the next is written.
                let mut end = 0;
                service.answer(&requests, early, |reply| {
                    end = inbox.channel.send(&reply, end).unwrap_or_else(|_| process::exit(1));
                });
            }
            Order::DecodeEarly(job) => {
                drop(early);
                let next = || match inbox.next() {
                    Ok(Order::Piece(piece)) => Some(piece),
                    _ => None,
                };
                let mut pieces = iter::from_fn(next).fuse();
                kept = service.decode_early(&job, &mut pieces);
                pieces.for_each(drop);
                inbox.channel.send(&kept.is_some(), 0)?;
            }
            Order::Piece(_) | Order::End => return Err(io::Error::other("no file is arriving")),
            Order::Rest => {
                drop(early);
                scratch::release();
                purge_allocator();
            }
        }
    }
}

/// Reads the node's messages, whose attachments stay where the node put them.
struct Inbox {
    channel: Channel,
    mapped: Bytes,
}

impl Inbox {
    fn next<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        loop {
            if let Some(frame) = self.channel.receive()? {
                return channel::decode(&frame, u64::MAX, |start, length| {
                    self.view(start as usize, length)
                });
            }
        }
    }

    fn view(&mut self, start: usize, length: usize) -> io::Result<Bytes> {
        let end = start + length;
        if end > self.mapped.len() {
            let length = end.next_multiple_of(16 << 20);
            // SAFETY: only the parts that a message names are read, and only until it is answered.
            // The node leaves those parts alone for that long.
            let map = unsafe { MmapOptions::new().len(length).map(&self.channel.incoming)? };
            self.mapped = Bytes::from_owner(map);
        }
        Ok(self.mapped.slice(start..end))
    }
}

/// The node's own descriptors close by themselves, but it may have inherited some that do not.
fn close_inherited_files() -> io::Result<()> {
    let names = fs::read_dir("/proc/self/fd")?.flatten().map(|entry| entry.file_name());
    let open: Vec<c_int> = names.filter_map(|name| name.to_str()?.parse().ok()).collect();
    for descriptor in open.into_iter().filter(|&descriptor| descriptor > 2) {
        // SAFETY: nothing in this process owns a descriptor yet. The listing's own is closed
        // already, and closing it again only fails.
        unsafe { libc::close(descriptor) };
    }
    Ok(())
}

fn set_signal_actions() {
    // SAFETY: all zeros is a valid `sigaction`, and the handler calls only what is safe in one.
    unsafe {
        // A terminal or systemd sends these to every process, and the node needs its workers until
        // it has finished the requests under way.
        for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGTERM] {
            libc::signal(signal, libc::SIG_IGN);
        }
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_fault as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESETHAND | libc::SA_ONSTACK;
        for signal in [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGABRT] {
            libc::sigaction(signal, &action, ptr::null_mut());
        }
    }
}

/// Ends the process in a way that tells the node whether the picture can be to blame.
extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid `info`, which names a sender if its code is not positive.
    unsafe {
        if (*info).si_code <= 0 && (*info).si_pid() != libc::getpid() {
            libc::_exit(SIGNALLED);
        }
        libc::raise(signal);
    }
}

/// jemalloc gives freed pages back only while it is being used, which an idle worker's is not.
fn purge_allocator() {
    #[cfg(feature = "jemalloc")]
    {
        unsafe extern "C" {
            fn mallctl(
                name: *const std::ffi::c_char,
                old: *mut c_void,
                old_length: *mut usize,
                new: *mut c_void,
                new_length: usize,
            ) -> c_int;
        }
        // SAFETY: this control neither reads nor writes a value. 4096 stands for all arenas.
        unsafe {
            let none = ptr::null_mut();
            mallctl(c"arena.4096.purge".as_ptr(), none, ptr::null_mut(), none, 0);
        }
    }
}
