//! The ids by which one request is followed through logs.

use httparse::Header;
use smallvec::SmallVec;

use super::names::looks_like;

/// Room for the ids of Envoy, nginx and the cloud balancers.
const MAX_ID_BYTES: usize = 128;

/// A request's `X-Request-Id`, and the trace id of its `traceparent`.
///
/// It is public for the proxy and `explain`, and is no part of the stable interface.
#[derive(Clone)]
pub struct RequestIds {
    request: SmallVec<[u8; 40]>,
    trace: Option<[u8; 32]>,
}

impl RequestIds {
    /// The header that carries a request's id.
    pub const HEADER: &str = "X-Request-Id";

    /// Keeps the client's id if it sent exactly one, and that is short, plain text.
    pub fn of(headers: &[Header<'_>]) -> Self {
        Self {
            request: match sent_id(headers) {
                Some(id) => SmallVec::from_slice(id.as_bytes()),
                None => SmallVec::from_slice(&random_uuid()),
            },
            trace: sent_trace_id(headers).and_then(|id| id.as_bytes().try_into().ok()),
        }
    }

    /// Takes the id of the trace that atgate's span belongs to, which it may have started.
    pub fn follow(&mut self, traceparent: &[u8]) {
        self.trace = trace_id(traceparent).and_then(|id| id.as_bytes().try_into().ok());
    }

    /// Whether some server would read a header of this name as the request's id.
    #[inline]
    pub fn is_header(name: &str) -> bool {
        name.len() == Self::HEADER.len() && looks_like(Self::HEADER, name)
    }

    /// The request's id, as a header.
    pub fn header(&self) -> Header<'_> {
        Header {
            name: Self::HEADER,
            value: &self.request,
        }
    }

    /// The request's id.
    pub fn request(&self) -> &str {
        str::from_utf8(&self.request).unwrap_or_default()
    }

    /// The trace's id, if the request is part of one.
    pub fn trace(&self) -> Option<&str> {
        str::from_utf8(self.trace.as_ref()?).ok()
    }
}

pub(crate) fn sent_id<'a>(headers: &[Header<'a>]) -> Option<&'a str> {
    str::from_utf8(only(headers, RequestIds::HEADER).filter(|id| is_plain(id))?).ok()
}

pub(crate) fn sent_trace_id<'a>(headers: &[Header<'a>]) -> Option<&'a str> {
    trace_id(only(headers, "traceparent")?)
}

/// The value of a header that is not repeated.
#[inline]
fn only<'a>(headers: &[Header<'a>], name: &str) -> Option<&'a [u8]> {
    let mut named = (headers.iter()).filter(|it| it.name.eq_ignore_ascii_case(name));
    let first = named.next()?;
    named.next().is_none().then_some(first.value)
}

/// Nothing that a log, a header or a page would have to escape.
fn is_plain(id: &[u8]) -> bool {
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.:=+/@|".contains(byte);
    (1..=MAX_ID_BYTES).contains(&id.len()) && id.iter().all(is_allowed)
}

/// A version 4 UUID, the form that Envoy's tracing reads. It is no secret, so any generator will do.
fn random_uuid() -> [u8; 36] {
    let digit = |bits: u8| bits + if bits < 10 { b'0' } else { b'a' - 10 };
    let mut random = [0; 36];
    fastrand::fill(&mut random);
    let mut text = random.map(|byte| digit(byte & 15));
    [text[8], text[13], text[18], text[23]] = [b'-'; 4];
    // The version, and the variant of RFC 9562.
    [text[14], text[19]] = [b'4', digit(random[19] & 3 | 8)];
    text
}

/// The second part of a `traceparent`, in lower-case hexadecimal and not all zero (W3C Trace
/// Context §3.2).
fn trace_id(traceparent: &[u8]) -> Option<&str> {
    let id = traceparent.split(|&byte| byte == b'-').nth(1)?;
    let is_hex = (id.iter()).all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    str::from_utf8(id)
        .ok()
        .filter(|_| id.len() == 32 && is_hex && id != [b'0'; 32])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ids(name: &str, values: &[&str]) -> RequestIds {
        let fields = values.iter().map(|value| Header {
            name,
            value: value.as_bytes(),
        });
        RequestIds::of(&fields.collect::<Vec<_>>())
    }

    #[test]
    fn only_one_short_plain_id_is_kept() {
        assert_eq!(ids("x-request-id", &["a-1.B"]).request(), "a-1.B");
        let long = "a".repeat(MAX_ID_BYTES + 1);
        for sent in [
            &[][..],
            &[""],
            &["a b"],
            &["<b>"],
            &["é"],
            &[&long],
            &["a", "a"],
        ] {
            let lengths: Vec<_> = (ids(RequestIds::HEADER, sent)
                .request()
                .split('-')
                .map(str::len))
            .collect();
            assert_eq!(lengths, [8, 4, 4, 4, 12], "{sent:?}");
        }
        assert_ne!(ids("a", &[]).request(), ids("a", &[]).request());
    }

    #[test]
    fn a_trace_id_is_taken_only_if_it_is_valid() {
        let found = |id: &str| {
            let ids = ids("traceparent", &[&format!("00-{id}-1111222233334444-01")]);
            ids.trace().map(str::to_owned)
        };
        assert_eq!(found(&"a1".repeat(16)), Some("a1".repeat(16)));
        for id in ["0".repeat(32), "A".repeat(32), "a".repeat(31)] {
            assert_eq!(found(&id), None);
        }
    }
}
