//! Carries access lines from the threads that serve to the one that writes them.
//!
//! Each thread appends to a buffer of its own. The writer takes all the buffers at once, puts their
//! lines in order of time, and writes them in one call.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;

use super::line::{Line, Timestamp};
use crate::store::Striped;

/// How long lines gather before they are written.
const BATCH_TIME: Duration = Duration::from_millis(10);
/// How many bytes of one thread's lines may wait for a slow reader. Later lines are dropped.
const MAX_WAITING: usize = 4 << 20;
/// A buffer that a burst has grown past this is given back.
const KEPT_CAPACITY: usize = 1 << 20;

pub struct AccessQueue {
    is_json: bool,
    /// What starts each line.
    prefix: &'static str,
    waiting: Striped<(Lines, Timestamp)>,
    /// Emptied buffers, to swap for full ones. Whoever writes holds this lock.
    spare: Mutex<Vec<Lines>>,
    dropped: AtomicU64,
    is_writer_called: AtomicBool,
    writer: OnceLock<Thread>,
}

#[derive(Default)]
struct Lines {
    bytes: Vec<u8>,
    /// The time of each line, and where it ends.
    ends: Vec<(Duration, usize)>,
}

impl AccessQueue {
    fn new(is_json: bool, prefix: &'static str) -> Self {
        Self {
            is_json,
            prefix,
            waiting: Striped::new(Default::default),
            spare: Mutex::default(),
            dropped: AtomicU64::new(0),
            is_writer_called: AtomicBool::new(false),
            writer: OnceLock::new(),
        }
    }

    /// Starts the thread that writes to standard error. It sleeps for as long as there are no lines.
    pub fn start(is_json: bool, prefix: &'static str) -> io::Result<Arc<Self>> {
        let queue = Arc::new(Self::new(is_json, prefix));
        let own = queue.clone();
        let writer = thread::Builder::new().name("access-log".into()).spawn(move || {
            loop {
                thread::park();
                thread::sleep(BATCH_TIME);
                own.write_to(&mut io::stderr());
            }
        })?;
        queue.writer.get_or_init(|| writer.thread().clone());
        Ok(queue)
    }

    /// Adds a line, whose fields `fill` gives.
    pub fn push(&self, fill: impl FnOnce(&mut Line<'_>)) {
        let mut own = self.waiting.own();
        let (lines, timestamp) = &mut *own;
        if lines.bytes.len() >= MAX_WAITING {
            self.dropped.fetch_add(1, Relaxed);
            return;
        }
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        lines.bytes.extend_from_slice(self.prefix.as_bytes());
        let mut line = Line::begin(&mut lines.bytes, self.is_json, timestamp.format(now));
        fill(&mut line);
        line.end();
        lines.ends.push((now, lines.bytes.len()));
        if lines.ends.len() == 1 && !self.is_writer_called.swap(true, Relaxed) {
            self.writer.get().into_iter().for_each(Thread::unpark);
        }
    }

    /// Returns how many lines were dropped because the reader was too slow.
    pub fn dropped(&self) -> u64 {
        self.dropped.load(Relaxed)
    }

    /// Writes the lines that wait. A log that cannot be written is no reason to stop serving.
    pub fn write_to(&self, out: &mut impl Write) {
        let mut taken = self.spare.lock();
        // With every buffer locked at once, no line is left behind one that came after it.
        let mut waiting: Vec<_> = self.waiting.each().collect();
        self.is_writer_called.store(false, Relaxed);
        taken.resize_with(waiting.len(), Lines::default);
        for (full, empty) in waiting.iter_mut().zip(&mut *taken) {
            std::mem::swap(&mut full.0, empty);
        }
        drop(waiting);
        let used: Vec<&Lines> = taken.iter().filter(|lines| !lines.ends.is_empty()).collect();
        _ = match used[..] {
            [only] => out.write_all(&only.bytes),
            _ => out.write_all(&in_order(&used)),
        };
        for lines in &mut *taken {
            lines.bytes.clear();
            lines.ends.clear();
            lines.bytes.shrink_to(KEPT_CAPACITY);
        }
    }
}

fn in_order(buffers: &[&Lines]) -> Vec<u8> {
    let mut lines = Vec::new();
    for Lines { bytes, ends } in buffers {
        let mut start = 0;
        for &(time, end) in ends {
            lines.push((time, &bytes[start..end]));
            start = end;
        }
    }
    lines.sort_by_key(|&(time, _)| time);
    lines.into_iter().map(|(_, line)| line).collect::<Vec<_>>().concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers(queue: &AccessQueue) -> Vec<usize> {
        let mut out = Vec::new();
        queue.write_to(&mut out);
        let text = String::from_utf8(out).unwrap();
        assert!(text.lines().all(|line| line.starts_with("<6>")));
        text.lines().map(|line| line.rsplit('=').next().unwrap().parse().unwrap()).collect()
    }

    #[test]
    fn lines_of_several_threads_come_out_once_and_in_order() {
        let queue = AccessQueue::new(false, "<6>");
        for n in 0..20 {
            thread::scope(|scope| drop(scope.spawn(|| queue.push(|line| line.number("n", n)))));
        }
        assert_eq!(numbers(&queue), Vec::from_iter(0..20));
        assert_eq!(numbers(&queue), [0; 0]);
    }

    #[test]
    fn lines_that_nobody_reads_are_dropped_whole_and_counted() {
        let (queue, long) = (AccessQueue::new(false, "<6>"), "x".repeat(MAX_WAITING / 4));
        for n in 0..6 {
            queue.push(|line| (line.text("long", &long), line.number("n", n)).1);
        }
        assert_eq!((numbers(&queue), queue.dropped()), (vec![0, 1, 2, 3], 2));
    }
}
