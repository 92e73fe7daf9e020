//! Writes a hit to an HTTP/1.1 connection. Without TLS, a file goes by `sendfile`.

use std::io;

use bytes::Buf;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;

use super::client_io::ClientIo;
use super::tls_io::TlsIo;
use crate::upstream::Body;

/// What an HTTP/1.1 connection runs over.
pub trait Transport: AsyncRead + AsyncWrite + Unpin + Send + Sized + 'static {
    /// Sends a head and its body, and flushes.
    fn send(
        io: &mut ClientIo<Self>,
        head: &[u8],
        body: Body,
    ) -> impl Future<Output = io::Result<()>> + Send {
        copy(io, head, body)
    }
}

impl Transport for TlsIo {}

impl Transport for TcpStream {
    #[cfg(target_os = "linux")]
    async fn send(io: &mut ClientIo<Self>, head: &[u8], body: Body) -> io::Result<()> {
        use super::sendfile;
        match body {
            Body::File(mut file) if file.len() >= sendfile::LEAST => {
                sendfile::send(io, head, &mut file).await?;
                copy(io, b"", Body::File(file)).await
            }
            body => copy(io, head, body).await,
        }
    }
}

async fn copy(
    io: &mut (impl AsyncWrite + Unpin),
    mut head: &[u8],
    mut body: Body,
) -> io::Result<()> {
    while let Some(chunk) = body.chunk().await? {
        io.write_all_buf(&mut Buf::chain(std::mem::take(&mut head), chunk)).await?;
    }
    io.write_all(head).await?;
    io.flush().await
}
