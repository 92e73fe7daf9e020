//! How the fast path gives a connection to hyper: as a loan for one request, or for good.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A connection with one request on it, which then seems to end.
pub struct Loan<'a, S> {
    pub head: Bytes,
    pub stream: S,
    /// hyper looks for another request only if its answer leaves the connection fit for one.
    pub asked_for_more: &'a mut bool,
}

/// A connection with what was read from it put back.
pub struct Resumed<S> {
    pub unread: Bytes,
    pub stream: S,
}

fn replay(unread: &mut Bytes, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
    buffer.put_slice(&unread.split_to(unread.len().min(buffer.remaining())));
    Poll::Ready(Ok(()))
}

impl<S: Unpin> AsyncRead for Loan<'_, S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        *self.asked_for_more = self.head.is_empty();
        replay(&mut self.head, buffer)
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Resumed<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            Pin::new(&mut self.stream).poll_read(context, buffer)
        } else {
            replay(&mut self.unread, buffer)
        }
    }
}

/// Writes go to the stream, and a shutdown becomes its `$shutdown`: a loan must leave the socket
/// open.
macro_rules! write_through {
    ($kind:ty, $shutdown:ident) => {
        impl<S: AsyncWrite + Unpin> AsyncWrite for $kind {
            fn poll_write(
                mut self: Pin<&mut Self>,
                context: &mut Context<'_>,
                bytes: &[u8],
            ) -> Poll<io::Result<usize>> {
                Pin::new(&mut self.stream).poll_write(context, bytes)
            }

            fn poll_write_vectored(
                mut self: Pin<&mut Self>,
                context: &mut Context<'_>,
                slices: &[IoSlice<'_>],
            ) -> Poll<io::Result<usize>> {
                Pin::new(&mut self.stream).poll_write_vectored(context, slices)
            }

            fn is_write_vectored(&self) -> bool {
                true
            }

            fn poll_flush(
                mut self: Pin<&mut Self>,
                context: &mut Context<'_>,
            ) -> Poll<io::Result<()>> {
                Pin::new(&mut self.stream).poll_flush(context)
            }

            fn poll_shutdown(
                mut self: Pin<&mut Self>,
                context: &mut Context<'_>,
            ) -> Poll<io::Result<()>> {
                Pin::new(&mut self.stream).$shutdown(context)
            }
        }
    };
}

write_through!(Loan<'_, S>, poll_flush);
write_through!(Resumed<S>, poll_shutdown);
