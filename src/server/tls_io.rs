//! A TLS connection that sends full records, and many of them in one system call.
//!
//! rustls by itself makes a record of each write and sends it at once. Here nothing is sent until a
//! flush, or until a batch is full, so whoever writes must flush.

use std::io::{self, IoSlice, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use smallvec::SmallVec;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;

/// The most plain text in one record (RFC 8446 section 5.1).
const RECORD: usize = 16 << 10;
/// The most that a connection holds encrypted for a client that is slow to read.
const BATCH: usize = 8 * RECORD;

pub struct TlsIo {
    stream: TlsStream<TcpStream>,
    /// Less than a record of plain text, which waits for more.
    plain: Vec<u8>,
    /// How much has been encrypted since the socket last took all that there was.
    encrypted: usize,
}

impl TlsIo {
    pub fn new(mut stream: TlsStream<TcpStream>) -> Self {
        stream.get_mut().1.set_buffer_limit(None);
        Self { stream, plain: Vec::new(), encrypted: 0 }
    }

    /// Encrypts the waiting text and then `more`, as one run of records.
    fn encrypt<'a>(&mut self, more: impl Iterator<Item = &'a [u8]>) -> io::Result<()> {
        let mut parts = SmallVec::<[IoSlice<'_>; 4]>::from_iter([IoSlice::new(&self.plain)]);
        more.for_each(|part| parts.push(IoSlice::new(part)));
        // With no limit on its buffer, rustls takes all of it.
        self.encrypted += self.stream.get_mut().1.writer().write_vectored(&parts)?;
        drop(parts);
        self.plain.clear();
        Ok(())
    }

    fn poll_send(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.stream).poll_flush(context))?;
        self.encrypted = 0;
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for TlsIo {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for TlsIo {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if self.encrypted >= BATCH {
            ready!(self.poll_send(context))?;
        }
        let waiting = self.plain.len();
        let offered: usize = slices.iter().map(|slice| slice.len()).sum();
        let taken = offered.min((BATCH - self.encrypted).next_multiple_of(RECORD) - waiting);
        // Whole records are encrypted from the caller's bytes, and only the rest is copied here.
        let in_records = ((waiting + taken) / RECORD * RECORD).saturating_sub(waiting);
        if in_records > 0 {
            self.encrypt(part(slices, 0, in_records))?;
        }
        if in_records < taken && self.plain.capacity() == 0 {
            self.plain.reserve(RECORD);
        }
        part(slices, in_records, taken).for_each(|rest| self.plain.extend_from_slice(rest));
        Poll::Ready(Ok(taken))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.plain.is_empty() {
            self.encrypt(std::iter::empty())?;
        }
        // An idle connection holds no buffer.
        self.plain = Vec::new();
        self.poll_send(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.as_mut().poll_flush(context))?;
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

/// The bytes from `start` to `end` of the slices taken as one.
fn part<'a>(slices: &'a [IoSlice<'_>], start: usize, end: usize) -> impl Iterator<Item = &'a [u8]> {
    let mut at = 0;
    slices.iter().map(move |slice| {
        let within = |position: usize| position.saturating_sub(at).min(slice.len());
        let part = &slice[within(start)..within(end)];
        at += slice.len();
        part
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_part_may_begin_and_end_in_any_slice() {
        let slices = ["ab", "", "cde", "f"].map(|text| IoSlice::new(text.as_bytes()));
        for start in 0..=6 {
            for end in start..=6 {
                assert_eq!(
                    part(&slices, start, end).collect::<Vec<_>>().concat(),
                    &b"abcdef"[start..end]
                );
            }
        }
    }
}
