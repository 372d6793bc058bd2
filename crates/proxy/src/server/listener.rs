//! A listening socket, TCP or Unix.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use atgate_settings::Address;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
#[cfg(target_os = "linux")]
use rustix::net::SocketFlags;
use socket2::{Domain, SockAddr, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::error::RunError;
use crate::transport::{KEEPALIVE, Socket};

/// Connections that may wait for an accept. The kernel lowers it to `somaxconn`.
pub(crate) const BACKLOG: i32 = 4096;

/// Unsent bytes that the kernel holds for one client. With megabytes queued, a slow reader would
/// look like one that has stopped.
#[cfg(target_os = "linux")]
const MAX_UNSENT_BYTES: u32 = 128 * 1024;

pub(crate) struct Listener {
    socket: socket2::Socket,
    address: Address,
    /// The file to remove at the end, and its inode, in case a successor has taken the name.
    file: Option<(PathBuf, u64)>,
}

/// A connection that belongs to no runtime yet.
pub(crate) struct Accepted {
    descriptor: OwnedFd,
    /// `None` on a Unix socket.
    pub(crate) ip: Option<IpAddr>,
}

impl Listener {
    pub(crate) fn bind(setting: &'static str, address: &Address) -> Result<Self, RunError> {
        Self::open(address).map_err(|cause| RunError::Listen {
            setting,
            address: address.clone(),
            cause,
        })
    }

    fn open(address: &Address) -> io::Result<Self> {
        let (socket, file) = match address {
            Address::Tcp(address) => (bind_tcp(*address)?, None),
            Address::Unix(path) => (bind_unix(path)?, Some((path.clone(), inode(path)?))),
        };
        socket.listen(BACKLOG)?;
        socket.set_nonblocking(true)?;
        let bound = socket.local_addr()?.as_socket();
        Ok(Self {
            socket,
            address: bound.map_or_else(|| address.clone(), Address::Tcp),
            file,
        })
    }

    /// The address, with the real port in place of 0.
    pub(crate) fn address(&self) -> &Address {
        &self.address
    }

    /// Registers the listener with the current runtime, until the result is dropped.
    pub(crate) fn incoming(&self) -> io::Result<Incoming<'_>> {
        #[allow(
            deprecated,
            reason = "its fault is a descriptor that closes early, and a borrowed one cannot"
        )]
        let readiness = AsyncFd::with_interest(self.socket.as_fd(), Interest::READABLE)?;
        Ok(Incoming {
            listener: self,
            readiness,
        })
    }

    /// Takes a connection that is already waiting, or fails.
    pub(crate) fn accept_waiting(&self) -> io::Result<Accepted> {
        #[cfg(target_os = "linux")]
        let (socket, peer) = {
            let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
            self.socket.accept4(flags.bits().cast_signed())?
        };
        #[cfg(not(target_os = "linux"))]
        let (socket, peer) = (self.socket.accept())
            .and_then(|accepted| accepted.0.set_nonblocking(true).map(|()| accepted))?;
        Ok(Accepted::new(socket, peer.as_socket()))
    }

    /// Linux builds a whole socket before an accept finds the queue empty, at six times this cost.
    fn may_have_more(&self) -> bool {
        let listener = PollFd::new(&self.socket, PollFlags::IN);
        poll(&mut [listener], Some(&Timespec::default())) != Ok(0)
    }
}

/// A listener that can be waited on.
pub(crate) struct Incoming<'a> {
    listener: &'a Listener,
    readiness: AsyncFd<BorrowedFd<'a>>,
}

impl Incoming<'_> {
    pub(crate) async fn accept(&self) -> io::Result<Accepted> {
        loop {
            let mut ready = self.readiness.readable().await?;
            let Ok(accepted) = ready.try_io(|_| self.listener.accept_waiting()) else {
                continue;
            };
            if !self.listener.may_have_more() {
                ready.clear_ready();
            }
            return accepted;
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Some((path, ours)) = &self.file
            && inode(path).is_ok_and(|found| found == *ours)
        {
            let _ = std::fs::remove_file(path);
        }
    }
}

impl Accepted {
    fn new(socket: impl Into<OwnedFd>, peer: Option<SocketAddr>) -> Self {
        Self {
            descriptor: socket.into(),
            ip: peer.map(|peer| peer.ip().to_canonical()),
        }
    }

    pub(crate) fn descriptor(&self) -> RawFd {
        self.descriptor.as_raw_fd()
    }

    /// Registers the connection with the current runtime.
    pub(crate) fn into_stream(self) -> io::Result<Socket> {
        Ok(match self.ip {
            Some(_) => Socket::Tcp(tokio::net::TcpStream::from_std(self.descriptor.into())?),
            None => Socket::Unix(tokio::net::UnixStream::from_std(self.descriptor.into())?),
        })
    }
}

/// Accepted connections inherit the options, which saves calls for each.
fn bind_tcp(address: SocketAddr) -> io::Result<socket2::Socket> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_keepalive(&KEEPALIVE)?;
    // Some sandboxes lack this option, and it only sharpens a timeout.
    #[cfg(target_os = "linux")]
    let _ = socket.set_tcp_notsent_lowat(MAX_UNSENT_BYTES);
    socket.bind(&address.into())?;
    Ok(socket)
}

/// Replaces a socket that a dead process left behind, and no other kind of file.
fn bind_unix(path: &Path) -> io::Result<socket2::Socket> {
    let is_socket = std::fs::symlink_metadata(path).is_ok_and(|it| it.file_type().is_socket());
    let is_refused = |cause: io::Error| cause.kind() == io::ErrorKind::ConnectionRefused;
    if is_socket && UnixStream::connect(path).is_err_and(is_refused) {
        std::fs::remove_file(path)?;
    }
    let socket = socket2::Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    Ok(socket)
}

fn inode(path: &Path) -> io::Result<u64> {
    std::fs::symlink_metadata(path).map(|it| std::os::unix::fs::MetadataExt::ino(&it))
}
