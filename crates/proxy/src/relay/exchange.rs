//! One request from its verdict to its last byte: respond or forward, send again, fail.

use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use atgate_gate::Answer;
use tokio::time::Instant;

use super::Caller;
use super::admission::{Admission, Verdict, invite_body};
use super::body_start::BodyStart;
use super::duplex::Duplex;
use crate::message::{
    Author, Client, Delivery, Failure, Fault, Kind, Outbound, ResponseHead, Upstream,
};
use crate::observe::record;
use crate::snapshot::Snapshot;
use crate::transport::{Alarm, Bodies};
use crate::upstream::{self, Link};

/// How long a request waits for its body's first line, which decides whether the upstream's
/// connection can stay. It covers a round trip after `100 Continue`.
const BODY_START_WAIT: Duration = Duration::from_millis(250);

/// Reads for that line. Each costs a new look at all of it.
const MAX_BODY_START_READS: usize = 64;

/// One such read. It waits in memory until the upstream takes it.
const BODY_START_READ_BYTES: usize = 32 * 1024;

/// Tries of a request that the upstream provably did not act on.
const MAX_TRIES: usize = 3;

/// How a request ended for the client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    /// It has a whole response. Some of its own body may be unread.
    Complete,
    /// The response broke off, and must not look whole.
    Cut,
    /// It has left or stalled, so nothing more is worth a wait.
    Abandoned,
}

/// Serves one request.
pub(crate) async fn exchange(
    caller: &Caller,
    client: &mut impl Client,
    alarm: &mut Alarm,
    admission: &mut Admission,
) -> Ending {
    if matches!(admission.verdict, Verdict::Undecided(_)) {
        // Rare and large steps are boxed, because an idle connection costs the size of this future.
        Box::pin(admission.decide(caller, client)).await;
    }
    if admission.was_costly {
        // The other waiting checks run first, and then all their writes leave together. A write
        // between two checks finds its reader asleep, and pays for waking it.
        tokio::task::yield_now().await;
    }
    let (status, ending) = match &mut admission.verdict {
        Verdict::Forward(permit, request) => {
            invite_body(&mut admission.shape, client);
            let (snapshot, now) = (&*admission.snapshot, Instant::now());
            let sides = (caller, &mut *client, &mut *alarm);
            let mut duplex = Duplex::new(sides, (snapshot.settings(), permit, request), now);
            let outcome = forward(&mut duplex, snapshot, now).await;
            match (outcome, duplex.response.map(|response| response.status)) {
                (Ok(()), Some(status)) => (status, Ending::Complete),
                (outcome, status) => {
                    let failure = outcome.err().unwrap_or(Fault::UpstreamFailed.into());
                    Box::pin(fail(caller, client, alarm, admission, failure, status)).await
                }
            }
        }
        _ => refuse(caller, client, alarm, admission).await,
    };
    if let Some(mut span) = admission.span.take() {
        span.finish(status, ending != Ending::Cut);
    }
    if let Some(record) = admission.record.take() {
        record.finish(&caller.worker.metrics, &admission.ids, status);
    }
    ending
}

/// Serves a request that the upstream does not see.
async fn refuse(
    caller: &Caller,
    client: &mut impl Client,
    alarm: &mut Alarm,
    admission: &Admission,
) -> (u16, Ending) {
    let failure = match &admission.verdict {
        Verdict::Answer(answer) => {
            let ending = respond(caller, client, alarm, admission, answer, Author::Atgate).await;
            return (answer.status, ending);
        }
        Verdict::Fault(failure) => failure.clone(),
        Verdict::Forward(..) | Verdict::Undecided(_) | Verdict::Open => Fault::BadRequest.into(),
    };
    Box::pin(fail(caller, client, alarm, admission, failure, None)).await
}

/// Finds a connection, and sends the request again where that is harmless.
async fn forward<C: Client>(
    duplex: &mut Duplex<'_, C>,
    snapshot: &Snapshot,
    now: Instant,
) -> Result<(), Failure> {
    let target =
        (snapshot.upstream.as_ref()).ok_or_else(|| Failure::upstream("no upstream is set"))?;
    let shape = duplex.request.shape;
    let mut now = now;
    if shape.has_body && !duplex.request.is_last {
        if target.wants_http2(shape.kind) {
            // Only if the upstream then declines HTTP/2.
            duplex.request.is_last = true;
        } else {
            await_body_start(duplex.client, duplex.alarm, duplex.request, now).await?;
            now = Instant::now();
        }
    }
    let mut pooled = target.pooled(shape.kind, now);
    let mut tries = 0;
    loop {
        tries += 1;
        let was_pooled = pooled.is_some();
        let link = match pooled.take() {
            Some(link) => link,
            None => {
                Box::pin(target.connect(shape.kind, snapshot.settings().timeouts.connect)).await?
            }
        };
        let outcome = match link {
            Link::Http1(stream) => {
                let side = upstream::http1::Call::new(stream, target.epoch(), duplex.request);
                relay(duplex, side, false).await
            }
            Link::Http2(lease) => {
                let side = upstream::http2::Call::new(lease, target.is_secure(), duplex.request)?;
                Box::pin(relay(duplex, side, shape.kind == Kind::Grpc)).await
            }
        };
        let Err((delivery, failure)) = outcome else {
            return Ok(());
        };
        let is_harmless = match delivery {
            Delivery::None => tries < MAX_TRIES,
            // The upstream may have closed the connection just as it was taken from the pool.
            Delivery::Unknown => was_pooled && shape.is_idempotent,
            Delivery::Seen => false,
        };
        if !(is_harmless && failure.fault == Fault::UpstreamFailed && duplex.request.is_whole()) {
            return Err(failure);
        }
    }
}

/// The upstream's connection or stream closes with `side`, unless the exchange left no doubt.
async fn relay<C: Client>(
    duplex: &mut Duplex<'_, C>,
    mut side: impl Upstream,
    is_call: bool,
) -> Result<(), (Delivery, Failure)> {
    duplex.begin(&mut side, is_call);
    match poll_fn(|cx| duplex.poll(&mut side, cx)).await {
        Ok(()) if duplex.is_clean() => side.release(),
        Ok(()) => {}
        Err(failure) => return Err((side.abandon(failure.fault), failure)),
    }
    Ok(())
}

/// Reads the start of the body. Unless that proves harmless in time, the request is its
/// connection's last.
async fn await_body_start(
    client: &mut impl Client,
    alarm: &mut Alarm,
    request: &mut Outbound,
    now: Instant,
) -> Result<(), Fault> {
    let mut reads = 0;
    let start = poll_fn(|cx| {
        let bodies = client.bodies();
        // The client may be waiting for its `100 Continue`.
        let _ = bodies.poll_flush(cx, &mut false);
        loop {
            let read = bodies.poll_read(cx, BODY_START_READ_BYTES, |data| request.push(data));
            if read.map_err(|cause| Fault::of_upload(&cause))?.is_pending() {
                return (alarm.poll(cx, now + BODY_START_WAIT)).map(|()| Ok(BodyStart::Unfinished));
            }
            reads += 1;
            match BodyStart::of(request.body(), bodies.is_read()) {
                BodyStart::Unfinished if reads < MAX_BODY_START_READS => {}
                start => return Poll::Ready(Ok::<_, Fault>(start)),
            }
        }
    });
    request.is_last = start.await? != BodyStart::Harmless;
    Ok(())
}

/// Tells the client if it still can. `begun` is the status of a response that it already has.
async fn fail(
    caller: &Caller,
    client: &mut impl Client,
    alarm: &mut Alarm,
    admission: &Admission,
    failure: Failure,
    begun: Option<u16>,
) -> (u16, Ending) {
    record::failed(&caller.worker.metrics, &admission.ids, &failure);
    let fault = failure.fault;
    let ending = match (begun, fault) {
        (_, Fault::ClientGone) | (Some(_), Fault::ClientStalled | Fault::TokenExpired) => {
            Ending::Abandoned
        }
        (Some(_), _) => {
            // What came before the break is still worth having.
            let _ = flush(client, alarm, &admission.snapshot).await;
            Ending::Cut
        }
        (None, _) => {
            let answer = match admission.shape.kind {
                Kind::Grpc => fault.grpc_answer(),
                _ => fault.answer(),
            };
            let author = match fault.is_upstreams() {
                true => Author::Atgate,
                false => Author::AtgateClosing,
            };
            respond(caller, client, alarm, admission, &answer, author).await
        }
    };
    (begun.unwrap_or(fault.status()), ending)
}

/// Sends a response of our own.
async fn respond(
    caller: &Caller,
    client: &mut impl Client,
    alarm: &mut Alarm,
    admission: &Admission,
    answer: &Answer,
    author: Author,
) -> Ending {
    // With no body the head ends the stream, which makes a gRPC response trailers-only.
    let has_body = !answer.body.is_empty() && !admission.shape.is_head;
    let head = ResponseHead {
        status: answer.status,
        reason: None,
        // RFC 9110 §8.6
        length: (answer.status != 204).then_some(answer.body.len() as u64),
        is_chunked: false,
        has_body,
        author,
    };
    let id = admission.ids.header();
    let fields = answer
        .headers
        .iter()
        .map(|(name, value)| (&**name, &**value));
    client.send_head(&head, fields.chain([(id.name, id.value)]));
    if has_body {
        client.bodies().write(&answer.body);
    }
    client.bodies().end(None);
    match flush(client, alarm, &admission.snapshot).await {
        Ok(()) => Ending::Complete,
        Err(fault) => {
            caller.worker.metrics.fault(fault);
            Ending::Abandoned
        }
    }
}

/// Anyone can get a refusal, so it has no more time to leave than a head has to arrive.
async fn flush(
    client: &mut impl Client,
    alarm: &mut Alarm,
    snapshot: &Snapshot,
) -> Result<(), Fault> {
    let mut deadline = None;
    poll_fn(|cx| match client.bodies().poll_flush(cx, &mut false) {
        Poll::Ready(sent) => Poll::Ready(sent.map_err(|_| Fault::ClientGone)),
        Poll::Pending => {
            let limit = snapshot.settings().timeouts.header;
            let deadline = *deadline.get_or_insert_with(|| Instant::now() + limit);
            alarm.poll(cx, deadline).map(|()| Err(Fault::ClientStalled))
        }
    })
    .await
}

/// Throws the rest of a request's body away, up to `bytes` of it. It may pause for `quiet` at a time,
/// and take `total` in all. Says whether it ended.
pub(crate) async fn discard(
    bodies: &mut impl Bodies,
    alarm: &mut Alarm,
    mut bytes: u64,
    (quiet, total): (Duration, Duration),
) -> bool {
    let end = Instant::now() + total;
    let mut deadline = end.min(Instant::now() + quiet);
    poll_fn(|cx| {
        while !bodies.is_read() && bytes > 0 && Instant::now() < end {
            let count = |data: &[u8]| bytes = bytes.saturating_sub(data.len() as u64);
            match bodies.poll_read(cx, usize::MAX, count) {
                Poll::Ready(Ok(())) => deadline = end.min(Instant::now() + quiet),
                Poll::Ready(Err(_)) => break,
                Poll::Pending => return alarm.poll(cx, deadline).map(|()| false),
            }
        }
        Poll::Ready(bodies.is_read())
    })
    .await
}
