//! What was asked: the facts of a request, borrowed from whoever read it, and what they mean.

mod client;
mod context;
mod cors;
mod credential;
mod forward_auth;
mod ids;
mod names;
mod public_url;

use std::net::IpAddr;

use atgate_oauth::Now;

pub(crate) use self::context::{RequestContext, RequestReader};
pub(crate) use self::cors::Cors;
pub(crate) use self::credential::{
    CredentialReader, Scheme, authorization, without_cookie, without_parameter,
};
pub use self::ids::RequestIds;
pub(crate) use self::ids::{sent_id, sent_trace_id};
pub(crate) use self::names::{
    CLIENT_ID, Field, IDENTITY_HEADERS, ISSUER, SUBJECT, Sender, certificate_header,
};
pub(crate) use self::public_url::PublicUrl;

/// A request to decide on. It has no `Debug`, because it holds credentials.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The method.
    pub method: &'a str,
    /// The request target, exactly as it was sent.
    pub target: &'a [u8],
    /// `Host`, or `:authority`.
    pub host: Option<&'a [u8]>,
    /// Every header, in order.
    pub headers: &'a [httparse::Header<'a>],
    /// The other end of the connection.
    pub peer: &'a Peer,
    /// The body, once [`Action::ReadForm`](crate::Action::ReadForm) has asked for it.
    pub form: Option<&'a [u8]>,
    /// When the request arrived.
    pub now: Now,
}

/// The other end of a connection. Make one for each connection, not for each request.
#[derive(Clone, Debug)]
pub struct Peer {
    pub(crate) ip: Option<IpAddr>,
    /// The address as `X-Forwarded-For` writes it; empty on a Unix socket.
    pub(crate) address: String,
    pub(crate) tls: bool,
    pub(crate) certificate: Option<[u8; 32]>,
}

impl Peer {
    /// `ip` is `None` on a Unix socket. The certificate is the one that the peer proved in TLS.
    pub fn new(ip: Option<IpAddr>, tls: bool, certificate_sha256: Option<[u8; 32]>) -> Self {
        Self {
            ip,
            address: ip.map(written).unwrap_or_default(),
            tls,
            certificate: certificate_sha256,
        }
    }

    pub(crate) fn scheme(&self) -> &'static str {
        if self.tls { "https" } else { "http" }
    }
}

/// An address as text. `Display` would cost each new connection a thousand instructions.
fn written(ip: IpAddr) -> String {
    let IpAddr::V4(ip) = ip.to_canonical() else {
        return ip.to_string();
    };
    let mut text = String::with_capacity("255.255.255.255.".len());
    for octet in ip.octets() {
        text.extend([itoa::Buffer::new().format(octet), "."]);
    }
    text.pop();
    text
}

/// Splits a target into its path and its query, which is empty if there is none.
pub(crate) fn split_target(target: &[u8]) -> (&[u8], &[u8]) {
    split_at_byte(target, b'?').unwrap_or((target, b""))
}

/// Splits at the first `separator`, which neither half keeps.
fn split_at_byte(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let (before, rest) = text.split_at_checked(memchr::memchr(separator, text)?)?;
    Some((before, rest.get(1..)?))
}

/// The rest of `text` after `prefix`, in any letter case.
pub(crate) fn after_prefix<'a>(text: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start
        .eq_ignore_ascii_case(prefix.as_bytes())
        .then_some(rest)
}

fn unquoted(value: &[u8]) -> &[u8] {
    let inner = (value.strip_prefix(b"\"")).and_then(|rest| rest.strip_suffix(b"\""));
    inner.unwrap_or(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_written_as_the_standard_library_writes_it() {
        for text in [
            "0.0.0.0",
            "10.0.99.255",
            "::1",
            "2001:db8::7",
            "::ffff:1.20.255.0",
        ] {
            let ip: IpAddr = text.parse().unwrap();
            assert_eq!(written(ip), ip.to_canonical().to_string());
        }
    }
}
