//! What a request says of its client, as far as that can be believed.

use std::net::{IpAddr, SocketAddr};

use atgate_routes::condition::Ambiguous;

use super::names::{Sender, looks_like};
use super::{RequestContext, RequestReader};

impl RequestReader {
    /// The peer, or behind trusted proxies the last hop of `X-Forwarded-For` that is not one.
    /// What stands before that hop is the client's own word.
    pub(crate) fn client_address(&self, context: &RequestContext<'_>) -> Option<IpAddr> {
        let mut client = context.request.peer.ip;
        if context.trusted {
            let lists = values(context, "x-forwarded-for").rev();
            for hop in lists.flat_map(|list| list.rsplit(|byte| *byte == b',')) {
                // A hop that cannot be read must not leave a proxy's address in the client's place.
                let hop = str::from_utf8(hop.trim_ascii()).ok()?;
                let with_port = || hop.parse().map(|socket: SocketAddr| socket.ip());
                client = Some(hop.parse().or_else(|_| with_port()).ok()?);
                if !self.trusts_address(client) {
                    break;
                }
            }
        }
        client.map(|address| address.to_canonical())
    }

    /// A header's value, if the upstream is sure to read the same.
    pub(crate) fn forwarded_header<'a>(
        &self,
        context: &RequestContext<'a>,
        name: &str,
    ) -> Result<Option<&'a str>, Ambiguous> {
        let headers = context.request.headers.iter();
        let mut alike = headers.filter(|h| h.name.len() == name.len() && looks_like(name, h.name));
        let Some(header) = alike.next() else {
            return Ok(None);
        };
        let is_removed = match self.names.find(name).sender {
            Sender::Anyone => false,
            Sender::TrustedProxy => !context.trusted,
            Sender::Nobody => true,
        };
        // RFC 9110 §7.6.1: a header that `Connection` names goes no further.
        let is_hop_by_hop = values(context, "connection")
            .flat_map(|list| list.split(|byte| *byte == b','))
            .any(|option| option.trim_ascii().eq_ignore_ascii_case(name.as_bytes()));
        // Servers read other bytes as Latin-1 or as UTF-8.
        let text = str::from_utf8(header.value.trim_ascii())
            .ok()
            .filter(|text| text.is_ascii());
        // Envoy joins repeated lines in its subrequest, and leaves them apart for the API.
        let may_be_joined = self.is_asked_by_envoy && header.value.contains(&b',');
        let is_only =
            header.name.eq_ignore_ascii_case(name) && alike.next().is_none() && !may_be_joined;
        let value = text.filter(|_| is_only && !is_removed && !is_hop_by_hop);
        value.map(Some).ok_or(Ambiguous)
    }
}

fn values<'a>(
    context: &RequestContext<'a>,
    name: &'static str,
) -> impl DoubleEndedIterator<Item = &'a [u8]> + use<'a> {
    let headers = context.request.headers.iter();
    (headers.filter(move |header| header.name.eq_ignore_ascii_case(name)))
        .map(|header| header.value)
}
