//! Carries messages between the node and a worker: frames on a socket, and their attachments in a
//! memory file for each direction.
//!
//! A frame is its length, where its attachments start and how long each is, and then the message.
//! The node never maps a memory file. It copies in and out with system calls, so a worker can
//! neither change what the node has read nor fault it by shrinking the file.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;

use bytes::Bytes;
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::transcode::job::Job;
use crate::transcode::settings::TranscodeSettings;
use crate::transcode::worker::attachment;
use crate::transcode::worker::message::Request;

/// No message comes near this length, since whatever is large is attached.
const MOST_FRAME: usize = 64 << 10;

/// The node's first message.
#[derive(Serialize, Deserialize)]
pub struct Setup {
    pub settings: TranscodeSettings,
    pub niceness: i32,
}

/// The worker's first message. Each field is why that confinement is missing, if it is.
#[derive(Serialize, Deserialize)]
pub struct Ready {
    pub landlock: Result<(), String>,
    pub seccomp: Result<(), String>,
}

/// Each later message of the node's.
#[derive(Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "an order is sent or read at once, and none is kept")]
pub enum Order {
    /// These have one source. Each gets a `Reply`, in turn.
    Answer(Vec<Request>),
    /// Decode this job's source, of which the rest follows, and keep the pixels for the next order.
    DecodeEarly(Job),
    Piece(#[serde(with = "attachment")] Bytes),
    /// No piece follows. The reply is whether the picture was decoded.
    End,
    /// There has been no work for a while, so free what memory can be freed.
    Rest,
}

/// One end of the channel.
pub struct Channel {
    pub socket: UnixStream,
    pub incoming: File,
    pub outgoing: File,
    /// What has arrived of frames that are not yet whole.
    unread: Vec<u8>,
}

impl Channel {
    /// Makes the node's end, and passes its memory files to the other end of `socket`.
    pub fn offer(socket: UnixStream) -> io::Result<Self> {
        let memory = |name| memfd_create(name, MemfdFlags::CLOEXEC).map(File::from);
        let (incoming, outgoing) = (memory("results")?, memory("sources")?);
        let files = [outgoing.as_fd(), incoming.as_fd()];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&files));
        sendmsg(&socket, &[IoSlice::new(&[0])], &mut control, SendFlags::NOSIGNAL)?;
        Ok(Self { socket, incoming, outgoing, unread: Vec::new() })
    }

    /// Makes the worker's end, from what [`Self::offer`] passed.
    pub fn accept(socket: UnixStream) -> io::Result<Self> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        recvmsg(&socket, &mut [IoSliceMut::new(&mut [0])], &mut control, RecvFlags::empty())?;
        let Some(RecvAncillaryMessage::ScmRights(mut files)) = control.drain().next() else {
            return Err(invalid("no memory was passed"));
        };
        let mut next = || files.next().map(File::from).ok_or_else(|| invalid("a file is missing"));
        Ok(Self { socket, incoming: next()?, outgoing: next()?, unread: Vec::new() })
    }

    /// Sends a message, with its attachments from `start` on. Returns where they end.
    pub fn send(&self, message: &impl Serialize, start: u64) -> io::Result<u64> {
        let (frame, attachments) = encode(message, start)?;
        let mut end = start;
        for bytes in attachments {
            self.outgoing.write_all_at(&bytes, end)?;
            end += bytes.len() as u64;
        }
        (&self.socket).write_all(&[&(frame.len() as u32).to_le_bytes()[..], &frame].concat())?;
        Ok(end)
    }

    /// Returns the next frame, or `None` if one read of the socket does not complete it. So a peer
    /// that dribbles cannot hold the caller past the socket's timeout.
    pub fn receive(&mut self) -> io::Result<Option<Vec<u8>>> {
        if let Some(frame) = self.take_frame()? {
            return Ok(Some(frame));
        }
        let mut buffer = [0; 2048];
        match io::Read::read(&mut self.socket, &mut buffer) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(length) => self.unread.extend_from_slice(&buffer[..length]),
            Err(error) => match error.kind() {
                io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted => {}
                _ => return Err(error),
            },
        }
        self.take_frame()
    }

    /// Copies an attachment out of the memory file.
    pub fn copy(&self, start: u64, length: usize) -> io::Result<Bytes> {
        let mut bytes = vec![0; length];
        self.incoming.read_exact_at(&mut bytes, start).map_err(invalid)?;
        Ok(bytes.into())
    }

    fn take_frame(&mut self) -> io::Result<Option<Vec<u8>>> {
        let Some((length, rest)) = self.unread.split_first_chunk() else { return Ok(None) };
        let length = u32::from_le_bytes(*length) as usize;
        if length > MOST_FRAME {
            return Err(invalid("the message is too long"));
        }
        let frame = rest.get(..length).map(<[u8]>::to_vec);
        if frame.is_some() {
            self.unread.drain(..4 + length);
        }
        Ok(frame)
    }
}

/// Returns a message's frame, without its length, and the attachments that go from `start` on.
pub fn encode(message: &impl Serialize, start: u64) -> io::Result<(Vec<u8>, Vec<Bytes>)> {
    let (body, attachments) = attachment::collect(|| postcard::to_stdvec(message));
    let lengths: Vec<usize> = attachments.iter().map(Bytes::len).collect();
    let mut frame = postcard::to_stdvec(&(start, lengths)).map_err(invalid)?;
    frame.extend(body.map_err(invalid)?);
    Ok((frame, attachments))
}

/// Reads a frame whose attachments may have `most` bytes in all. `fetch` gives the bytes that have
/// a start and a length.
pub fn decode<T: DeserializeOwned>(
    frame: &[u8],
    most: u64,
    mut fetch: impl FnMut(u64, usize) -> io::Result<Bytes>,
) -> io::Result<T> {
    let ((start, lengths), body): ((u64, Vec<usize>), _) =
        postcard::take_from_bytes(frame).map_err(invalid)?;
    let (mut attachments, mut end) = (Vec::new(), start);
    for length in lengths {
        let next = end.checked_add(length as u64).filter(|next| next - start <= most);
        let next = next.ok_or_else(|| invalid("more is attached than there can be"))?;
        attachments.push(fetch(end, length)?);
        end = next;
    }
    attachment::provide(attachments, || postcard::from_bytes(body)).map_err(invalid)
}

fn invalid(error: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair() -> (Channel, Channel) {
        let (node, worker) = UnixStream::pair().unwrap();
        (Channel::offer(node).unwrap(), Channel::accept(worker).unwrap())
    }

    fn receive(channel: &mut Channel, most: u64) -> io::Result<Vec<Request>> {
        let frame = channel.receive()?.unwrap();
        decode(&frame, most, |start, length| channel.copy(start, length))
    }

    #[test]
    fn what_has_been_received_is_out_of_the_senders_reach() {
        let ((mut node, worker), bytes) = (pair(), Bytes::from_static(b"honest"));
        let twice = vec![Request::Judge(bytes.clone()), Request::Describe(bytes.clone())];
        assert_eq!(worker.send(&twice, 10).unwrap(), 16);
        let received = receive(&mut node, 6).unwrap();
        worker.outgoing.write_all_at(b"forged", 10).unwrap();
        worker.outgoing.set_len(0).unwrap();
        assert_eq!(received.iter().map(Request::source).collect::<Vec<_>>(), [&bytes; 2]);
    }

    #[test]
    fn a_length_that_is_false_or_too_great_is_an_error() {
        let (mut node, worker) = pair();
        let is_refused = |node: &mut Channel, most| {
            receive(node, most).unwrap_err().kind() == io::ErrorKind::InvalidData
        };
        let message = vec![Request::Judge(Bytes::from_static(b"honest"))];
        worker.send(&message, 0).unwrap();
        assert!(is_refused(&mut node, 5));
        worker.send(&message, 0).unwrap();
        worker.outgoing.set_len(3).unwrap();
        assert!(is_refused(&mut node, 6));
        (&worker.socket).write_all(&[0xff; 4]).unwrap();
        assert!(is_refused(&mut node, 6));
    }
}
