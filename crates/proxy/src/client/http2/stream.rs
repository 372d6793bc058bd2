//! One stream of an HTTP/2 client: its head in the shape of HTTP/1, and its response.

use std::task::Context;
use std::time::Duration;

use atgate_http1::{content_length, is_host, is_token_byte};
use bytes::Bytes;
use h2::server::SendResponse;
use h2::{Reason, RecvStream};
use http::header::{CONTENT_LENGTH, COOKIE, DATE, HOST};
use http::request::Parts;
use http::{HeaderName, HeaderValue, StatusCode};
use httparse::Header;
use pingora_core::protocols::http::date::get_cached_date;

use crate::client::{LINGER_TOTAL, MAX_FIELDS};
use crate::message::{Author, Client, Fault, Fields, Presence, RequestHead, ResponseHead, Version};
use crate::relay::{Admission, Caller, Ending, discard, exchange};
use crate::transport::http2::Stream;
use crate::transport::{Alarm, Bodies};

/// Some clients read nothing until their upload has ended, and take a reset for a failure. Others
/// stop sending at a refusal and wait for that reset, so they get it after this pause.
const UPLOAD_QUIET: Duration = Duration::from_millis(250);

pub(super) struct Session {
    respond: SendResponse<Bytes>,
    bodies: Stream,
}

impl Session {
    pub(super) fn new(
        caller: &Caller,
        request: http::Request<RecvStream>,
        respond: SendResponse<Bytes>,
    ) -> (Self, Admission) {
        let (head, incoming) = request.into_parts();
        let has_body = !incoming.is_end_stream();
        let mut bodies = Stream::default();
        bodies.begin_reading(incoming, has_body);
        (Self { respond, bodies }, admit(caller, &head, has_body))
    }

    pub(super) async fn serve(&mut self, caller: &Caller, admission: &mut Admission) -> Ending {
        let alarm = &mut Alarm::default();
        let ending = exchange(caller, self, alarm, admission).await;
        match ending {
            Ending::Complete if self.bodies.is_read() => {}
            Ending::Complete => {
                discard(
                    &mut self.bodies,
                    alarm,
                    u64::MAX,
                    (UPLOAD_QUIET, LINGER_TOTAL),
                )
                .await;
            }
            Ending::Cut => {
                // A reset drops the frames that are still queued.
                tokio::task::yield_now().await;
                self.respond.send_reset(Reason::INTERNAL_ERROR);
            }
            Ending::Abandoned => self.respond.send_reset(Reason::CANCEL),
        }
        ending
    }
}

/// Gives the head the shape of an HTTP/1 one, and the checks that such a head has passed.
fn admit(caller: &Caller, parts: &Parts, has_body: bool) -> Admission {
    // RFC 9113 §8.2.3
    let crumbs = parts
        .headers
        .get_all(COOKIE)
        .iter()
        .map(HeaderValue::as_bytes);
    let is_split = parts.headers.get_all(COOKIE).iter().nth(1).is_some();
    let cookie = is_split.then(|| crumbs.collect::<Vec<_>>().join(&b"; "[..]));
    let named = |name: &HeaderName| {
        parts
            .headers
            .get_all(name)
            .into_iter()
            .map(HeaderValue::as_bytes)
    };
    let authority = parts.uri.authority().map(|it| it.as_str().as_bytes());
    let host = authority
        .or_else(|| named(&HOST).next())
        .unwrap_or_default();
    let length = named(&CONTENT_LENGTH).next().map(content_length);

    let mut fields = Fields::new();
    let mut add = |name, value| fields.push(Header { name, value });
    add("host", host);
    for (name, value) in &parts.headers {
        if name != HOST && !(is_split && name == COOKIE) {
            add(name.as_str(), value.as_bytes());
        }
    }
    if let Some(cookie) = &cookie {
        add("cookie", cookie);
    }
    let is_too_large = fields.len() > MAX_FIELDS;
    if has_body && length.is_none() {
        // The gate learns of a body only from the head.
        let (name, value) = ("transfer-encoding", b"chunked");
        fields.push(Header { name, value });
    }
    let head = RequestHead {
        version: Version::Http2,
        method: parts.method.as_str(),
        target: (parts.uri.path_and_query()).map_or(&[], |target| target.as_str().as_bytes()),
        host: Some(host),
        fields: &fields,
        length: length.flatten(),
        has_body,
    };
    // RFC 9113 §8.2.1. An HTTP/1 upstream would trim what the gate compared untrimmed.
    let is_odd = |field: &Header<'_>| {
        field.value.trim_ascii().len() != field.value.len()
            || !field.name.bytes().all(is_token_byte)
    };
    let is_malformed = !is_host(host)
        || named(&HOST).any(|sent| !sent.eq_ignore_ascii_case(host))
        || named(&HOST).nth(1).is_some()
        || length == Some(None)
        || named(&CONTENT_LENGTH).nth(1).is_some()
        || fields.iter().any(is_odd);
    match (is_too_large, is_malformed) {
        (true, _) => Admission::refused(caller, Fault::HeadTooLarge.into(), &head),
        (_, true) => Admission::refused(caller, Fault::BadRequest.into(), &head),
        _ => Admission::new(caller, &head),
    }
}

impl Client for Session {
    type Bodies = Stream;

    fn bodies(&mut self) -> &mut Stream {
        &mut self.bodies
    }

    fn send_head<'a>(
        &mut self,
        head: &ResponseHead<'a>,
        fields: impl Iterator<Item = (&'a str, &'a [u8])>,
    ) {
        let mut response = http::Response::new(());
        *response.status_mut() =
            StatusCode::from_u16(head.status).unwrap_or(StatusCode::BAD_GATEWAY);
        let headers = response.headers_mut();
        // The map's calls fail only far past the fields that a head may have.
        let _ = headers.try_reserve(fields.size_hint().1.unwrap_or_default() + 2);
        for (name, value) in fields {
            if let (Ok(name), Ok(value)) =
                (HeaderName::try_from(name), HeaderValue::from_bytes(value))
            {
                let _ = headers.try_append(name, value);
            }
        }
        if head.is_interim() {
            // A failure means a reset, which the next look at the client finds.
            let _ = self.respond.send_informational(response);
            return;
        }
        // A trailers-only gRPC response has no length.
        let is_bare = head.author != Author::Upstream && head.length == Some(0);
        if let Some(length) = head.length.filter(|_| !is_bare) {
            let _ = headers.try_insert(CONTENT_LENGTH, length.into());
        }
        let _ = headers.try_insert(DATE, get_cached_date());
        match self.respond.send_response(response, !head.has_body) {
            Ok(outgoing) => self.bodies.begin_writing(outgoing, head.has_body, 0),
            Err(_) => self.bodies.fail_writing(),
        }
    }

    fn presence(&mut self, cx: &mut Context<'_>) -> Presence {
        let reset = match &mut self.bodies.outgoing {
            Some(outgoing) => outgoing.poll_reset(cx),
            None => self.respond.poll_reset(cx),
        };
        if reset.is_ready() {
            Presence::Gone
        } else {
            Presence::Here
        }
    }
}
