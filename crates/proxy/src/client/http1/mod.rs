//! An HTTP/1 client: its requests in turn, and a close with no reset.

mod response;

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Poll, ready};

use atgate_http1::{ClientHead, Framing, HeadError};
use pingora_core::protocols::Stream;
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, timeout};

use self::response::Probe;
use super::{LINGER_QUIET, LINGER_TOTAL, MAX_FIELDS, MAX_HEAD_BYTES};
use crate::message::{Failure, Fault, RequestHead, Shape, Version};
use crate::relay::{Admission, Caller, Ending, discard, exchange};
use crate::transport::http1::Connection;
use crate::transport::{Alarm, Batched, Bodies};

/// What an HTTP/2 client sends first, with or without TLS (RFC 9113 §3.4).
const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

/// Up to this size a partial head is parsed after every read, so that junk is refused at once.
/// Past it only an empty line starts a parse, or a dripped head would cost quadratic time.
const EAGER_PARSE_BYTES: usize = 256;

/// Fields that a first parse makes room for. A browser sends about twenty.
const USUAL_FIELDS: usize = 32;

/// How much of a refused body is read so that the connection can stay. Past it, a new connection
/// is cheaper for both sides.
const MAX_DISCARD_BYTES: u64 = 1024 * 1024;

struct Session<'a> {
    caller: &'a Caller,
    connection: Connection,
    shape: Shape,
    is_http11: bool,
    /// Whether another request may follow this one.
    stays: bool,
    has_final_head: bool,
    /// Set once the client's input has ended.
    probe: Option<Probe>,
    /// Bytes of the next status line that probes have sent.
    sent_early: usize,
}

#[expect(
    clippy::large_enum_variant,
    reason = "a box would cost each request an allocation"
)]
enum Start {
    Request(Admission),
    Http2,
    Gone,
}

/// Serves requests until the connection ends. If it turns out to be HTTP/2, gives it back.
pub(super) async fn serve(caller: &Caller, stream: Stream, deadline: Instant) -> Option<Batched> {
    let mut session = Session {
        caller,
        connection: Connection::new(stream),
        shape: Shape::default(),
        is_http11: true,
        stays: false,
        has_final_head: false,
        probe: None,
        sent_early: 0,
    };
    let mut alarm = Alarm::default();
    // One poll makes a drain wake this task. From then on the worker's flag is cheaper to read.
    let mut drain = pin!(caller.worker.idle_must_close());
    let _ = poll_fn(|cx| Poll::Ready(drain.as_mut().poll(cx))).await;
    let mut first_deadline = Some(deadline);
    let lingers = loop {
        let start = session.read_head(&mut alarm, drain.as_mut(), first_deadline.take());
        let mut admission = match start.await {
            Start::Request(admission) => admission,
            Start::Http2 => {
                return Some(Batched::new(
                    session.connection.stream,
                    session.connection.input,
                ));
            }
            Start::Gone => break false,
        };
        let ending = exchange(caller, &mut session, &mut alarm, &mut admission).await;
        drop(admission);
        let connection = &mut session.connection;
        if !session.is_http11 && connection.would_end_body() {
            // Only the missing `close_notify` tells this client that its response was cut.
            return None;
        }
        if ending != Ending::Complete || !session.stays {
            let may_be_sending = !connection.is_read() || !connection.input.is_empty();
            break may_be_sending && ending != Ending::Abandoned;
        }
        if !connection.is_read() {
            let limit = caller.worker.snapshot().settings().timeouts.header;
            if !discard(connection, &mut alarm, MAX_DISCARD_BYTES, (limit, limit)).await {
                break true;
            }
        }
    };
    session.close(&mut alarm, lingers).await;
    None
}

impl Session<'_> {
    /// Waits for a whole head, holding no buffer until it begins. Only a connection's first head
    /// has a `deadline` from the start.
    fn read_head(
        &mut self,
        alarm: &mut Alarm,
        mut drain: Pin<&mut impl Future<Output = ()>>,
        mut deadline: Option<Instant>,
    ) -> impl Future<Output = Start> {
        let (is_first, worker) = (deadline.is_some(), &self.caller.worker);
        let (mut idle_deadline, mut seen, mut has_read) = (None, 0, false);
        poll_fn(move |cx| {
            loop {
                if let Some(start) = self.parse_head(is_first, &mut seen) {
                    return Poll::Ready(start);
                }
                match self.connection.poll_fill(cx, MAX_HEAD_BYTES) {
                    Poll::Ready(Ok(1..)) => has_read = true,
                    Poll::Ready(_) => return Poll::Ready(Start::Gone),
                    Poll::Pending => break,
                }
            }
            let timeouts = || worker.snapshot().settings().timeouts.clone();
            // Empty lines count as the start of a head, or they could hold a connection for ever.
            if self.connection.input.is_empty() && !has_read {
                if worker.is_draining() && drain.as_mut().poll(cx).is_ready() {
                    return Poll::Ready(Start::Gone);
                }
                let idle =
                    || *idle_deadline.get_or_insert_with(|| Instant::now() + timeouts().idle);
                return alarm
                    .poll(cx, deadline.unwrap_or_else(idle))
                    .map(|()| Start::Gone);
            }
            self.connection.input.shrink();
            let deadline = deadline.get_or_insert_with(|| Instant::now() + timeouts().header);
            ready!(alarm.poll(cx, *deadline));
            worker.metrics.fault(Fault::ClientStalled);
            Poll::Ready(Start::Gone)
        })
    }

    /// `None` asks for more input. `seen` is how much of it has been looked at.
    fn parse_head(&mut self, is_first: bool, seen: &mut usize) -> Option<Start> {
        let input = &mut self.connection.input;
        // RFC 9112 §2.2: some clients end a body with an extra line end.
        while input.bytes().starts_with(b"\r\n") {
            input.consume(2);
            *seen = 0;
        }
        let bytes = input.bytes();
        let fresh = bytes.get(seen.saturating_sub(2)..).unwrap_or(bytes);
        let is_worth_parsing = *seen < bytes.len()
            && (*seen < EAGER_PARSE_BYTES
                || bytes.len() >= MAX_HEAD_BYTES
                || has_empty_line(fresh));
        *seen = bytes.len();
        if is_first && bytes.starts_with(PREFACE) {
            return Some(Start::Http2);
        }
        if !is_worth_parsing || bytes == b"\r" || (is_first && PREFACE.starts_with(bytes)) {
            return None;
        }
        let (mut few, mut all) = ([httparse::EMPTY_HEADER; USUAL_FIELDS], None);
        let allowed = bytes.get(..MAX_HEAD_BYTES).unwrap_or(bytes);
        let mut parsed = ClientHead::parse(allowed, &mut few);
        if matches!(parsed, Err(HeadError::TooManyFields)) {
            parsed = ClientHead::parse(
                allowed,
                all.insert(vec![httparse::EMPTY_HEADER; MAX_FIELDS]),
            );
        }
        let head = match parsed {
            Ok(Some(head)) => head,
            Ok(None) if bytes.len() < MAX_HEAD_BYTES => return None,
            Ok(None) | Err(HeadError::TooManyFields) => {
                return Some(self.refuse(Fault::HeadTooLarge.into()));
            }
            Err(cause) => return Some(self.refuse(Failure::new(Fault::BadRequest, cause))),
        };
        let request = RequestHead {
            version: if head.is_http11 {
                Version::Http11
            } else {
                Version::Http10
            },
            method: head.method,
            target: head.target,
            host: head.host,
            fields: head.headers,
            length: head.content_length,
            has_body: head.framing != Framing::Length(0),
        };
        let admission = Admission::new(self.caller, &request);
        let ClientHead {
            is_http11,
            keep_alive,
            framing,
            length,
            ..
        } = head;
        (self.shape, self.is_http11, self.has_final_head) = (admission.shape(), is_http11, false);
        self.stays = keep_alive && !self.caller.is_surplus;
        // The client may only have pipelined more than is read ahead. A real end is found again.
        self.probe = None;
        self.connection.input.consume(length);
        self.connection.begin_reading(framing);
        Some(Start::Request(admission))
    }

    fn refuse(&mut self, failure: Failure) -> Start {
        let is_head = self.connection.input.bytes().starts_with(b"HEAD ");
        let head = RequestHead::unreadable(if is_head { "HEAD" } else { "GET" });
        (self.is_http11, self.stays, self.has_final_head) = (true, false, false);
        Start::Request(Admission::refused(self.caller, failure, &head))
    }

    /// Ends the output. If it `lingers`, reads the input away so that the response survives.
    async fn close(&mut self, alarm: &mut Alarm, lingers: bool) {
        let connection = &mut self.connection;
        // Closing a plain socket does the same.
        if !lingers && connection.stream.get_ssl().is_none() {
            return;
        }
        let ended = Box::pin(timeout(
            LINGER_QUIET,
            AsyncWriteExt::shutdown(&mut connection.stream),
        ));
        if matches!(ended.await, Ok(Ok(()))) && lingers {
            connection.begin_reading(Framing::UntilClose);
            discard(connection, alarm, u64::MAX, (LINGER_QUIET, LINGER_TOTAL)).await;
        }
    }
}

fn has_empty_line(bytes: &[u8]) -> bool {
    memchr::memchr_iter(b'\n', bytes)
        .any(|at| matches!(bytes.get(at + 1..), Some([b'\n', ..] | [b'\r', b'\n', ..])))
}
