//! The link between an old supervisor and its successor: a Unix socket, which is the successor's
//! standard input. Every call blocks.
//!
//! The two are different versions of this program. So each message is a line of JSON, and may only
//! gain fields that have defaults.

use super::fixed_settings::FixedSettings;
use interprocess::local_socket::traits::Stream as _;
use interprocess::os::unix::uds_local_socket::Stream;
use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::io::{self, ErrorKind, IoSlice, IoSliceMut, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;

/// Set for a process whose standard input is such a link.
pub(super) const VARIABLE: &str = "REX_UPGRADE";

const MAX_MESSAGE_BYTES: usize = 1 << 20;
/// As many as Linux passes in one message.
const MAX_SOCKETS: usize = 253;
const SEND_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum FromSuccessor {
    Hello,
    Ready,
    Serving,
    Failed { cause: String },
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum ToSuccessor {
    /// The sockets follow, the public ones first.
    Offer {
        settings: FixedSettings,
        public_sockets: usize,
    },
    Go,
}

pub(crate) struct ListeningSockets {
    pub(crate) public: Vec<OwnedFd>,
    pub(crate) admin: Vec<OwnedFd>,
    /// The public ones came from the service manager, and not from `host` and `port`.
    pub(crate) activated: bool,
}

pub(super) struct Channel(Stream);

impl Channel {
    pub(super) fn new(socket: OwnedFd) -> io::Result<Self> {
        let stream = Stream::from(socket);
        stream.set_send_timeout(Some(SEND_TIMEOUT))?;
        Ok(Self(stream))
    }

    pub(super) fn send(&self, message: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        (&self.0).write_all(&line)
    }

    /// Fails with `WouldBlock` if the other side is silent for `timeout`. Reads a byte at a time,
    /// since reading past the line would lose any sockets that follow it.
    pub(super) fn receive<T: DeserializeOwned>(&self, timeout: Duration) -> io::Result<T> {
        self.0.set_recv_timeout(Some(timeout))?;
        let mut line = Vec::new();
        while line.last() != Some(&b'\n') {
            if line.len() == MAX_MESSAGE_BYTES {
                return Err(ErrorKind::InvalidData.into());
            }
            let mut byte = [0];
            (&self.0).read_exact(&mut byte)?;
            line.extend(byte);
        }
        Ok(serde_json::from_slice(&line)?)
    }

    pub(super) fn send_sockets(&self, sockets: &ListeningSockets) -> io::Result<()> {
        let sockets: Vec<RawFd> =
            sockets.public.iter().chain(&sockets.admin).map(AsRawFd::as_raw_fd).collect();
        let rights = [ControlMessage::ScmRights(&sockets)];
        // Descriptors travel only along with data.
        let data = [IoSlice::new(b"\n")];
        sendmsg::<()>(self.0.inner().as_raw_fd(), &data, &rights, MsgFlags::MSG_NOSIGNAL, None)?;
        Ok(())
    }

    #[allow(unsafe_code)]
    pub(super) fn receive_sockets(&self) -> io::Result<Vec<OwnedFd>> {
        let mut byte = [0];
        let mut data = [IoSliceMut::new(&mut byte)];
        let mut space = nix::cmsg_space!([RawFd; MAX_SOCKETS]);
        let socket = self.0.inner().as_raw_fd();
        let message =
            recvmsg::<()>(socket, &mut data, Some(&mut space), MsgFlags::MSG_CMSG_CLOEXEC)?;
        let mut sockets = Vec::new();
        for control in message.cmsgs()? {
            if let ControlMessageOwned::ScmRights(received) = control {
                // SAFETY: the kernel has just opened these for this process, and nothing owns them.
                sockets.extend(received.into_iter().map(|it| unsafe { OwnedFd::from_raw_fd(it) }));
            }
        }
        Ok(sockets)
    }
}
