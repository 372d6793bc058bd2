//! Bodies on the wire. Framing is the same towards a client and towards the upstream.

mod alarm;
mod batch;
mod buffers;
pub(crate) mod http1;
pub(crate) mod http2;
mod socket;

use std::io;
use std::task::{Context, Poll};

use atgate_http1::ChunkError;
use http::HeaderMap;

pub(crate) use alarm::Alarm;
pub(crate) use batch::Batched;
pub(crate) use buffers::Buffer;
pub(crate) use socket::{KEEPALIVE, Socket};

/// The two bodies that one side of an exchange carries: one is read, the other written.
pub(crate) trait Bodies {
    /// The most that is worth reading for one write. A peer that pauses leaves this much in memory.
    fn write_bytes() -> usize;

    /// Gives `data` the bytes at hand, or reads up to about `limit` if there are none. The caller
    /// must have passed on all that it was given before: this is what lets the sender go on.
    fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        limit: usize,
        data: impl FnMut(&[u8]),
    ) -> Poll<Result<(), Broken>>;

    /// Called in place of a read while the bytes have nowhere to go.
    fn hold(&mut self, _: &mut Context<'_>) {}

    /// Whether the incoming body has been read to its end.
    fn is_read(&self) -> bool;

    /// The trailers of a body that has been read.
    fn take_trailers(&mut self) -> Option<Box<HeaderMap>>;

    /// Takes all of `data`, and keeps what cannot leave at once.
    fn write(&mut self, data: &[u8]);

    /// Ends the outgoing body. Trailers are dropped where the peer cannot take them.
    fn end(&mut self, trailers: Option<Box<HeaderMap>>);

    /// Ready once nothing is kept. Sets `has_moved` if any byte left.
    fn poll_flush(
        &mut self,
        cx: &mut Context<'_>,
        has_moved: &mut bool,
    ) -> Poll<Result<(), Broken>>;
}

/// Why a body cannot be read or written further. The text holds nothing of the message.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Broken {
    #[error("the connection closed inside the body")]
    Closed,
    #[error("the stream was reset")]
    Reset,
    #[error(transparent)]
    Chunks(#[from] ChunkError),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("HTTP/2: {0}")]
    Http2(#[from] h2::Error),
}
