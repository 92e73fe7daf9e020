//! Has Linux send a file from its page cache to a socket, with no copy.

use std::io;

use rustix::net::SendFlags;
use tokio::net::TcpStream;

use super::client_io::ClientIo;
use crate::upstream::FileRange;

/// For a smaller body, a second call on the socket costs more than the copy that it saves.
pub const LEAST: u64 = 8 << 10;
/// `sendfile` cannot be told not to wait for the disk. It is given at most this much at a time,
/// and only if the page cache has the last byte of that.
const MOST: u64 = 512 << 10;

/// Sends the head and the file. What is left in `file` is not in the page cache, and is yet to be sent.
pub async fn send(
    io: &mut ClientIo<TcpStream>,
    mut head: &[u8],
    file: &mut FileRange,
) -> io::Result<()> {
    // The store has just checked the file, and that holds for as long as nothing has waited.
    let mut is_checked = file.len() <= MOST && io.is_writable();
    while !head.is_empty() {
        let sent = io.write_with(|socket| {
            let sent = rustix::net::send(socket, head, SendFlags::MORE | SendFlags::NOSIGNAL);
            is_checked &= sent == Ok(head.len());
            Ok(sent?)
        });
        head = &head[sent.await?..];
    }
    while !file.is_empty() {
        let count = file.len().min(MOST);
        let sent = io.write_with(|socket| {
            if !std::mem::take(&mut is_checked) && !is_ready(file, count)? {
                return Ok(None);
            }
            let (from, mut offset) = (file.descriptor(), file.offset());
            Ok(Some(rustix::fs::sendfile(socket, from, Some(&mut offset), count as usize)?))
        });
        match sent.await? {
            Some(0) => return Err(io::Error::other("a cache file shrank while it was sent")),
            Some(sent) => file.advance(sent as u64),
            None => break,
        }
    }
    Ok(())
}

/// Whether the next `count` bytes seem to be in the page cache. It fails if the file has changed.
fn is_ready(file: &FileRange, count: u64) -> io::Result<bool> {
    match file.read_into(&mut [0], count - 1) {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
        read => read.map(|_| true),
    }
}
