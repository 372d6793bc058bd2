//! A request as the decision sees it: its headers indexed in one pass, and whether its peer is
//! trusted.

use std::net::IpAddr;

use atgate_routes::{RoutingHeaders, Target};
use atgate_settings::{ForwardAuthConvention, Settings, TrustedProxy};
use percent_encoding::percent_decode;

use super::names::{Field, Meaning, Names, Sender};
use super::{Peer, Request, after_prefix, split_target, unquoted};

/// The settings that say what a request's headers mean.
pub(crate) struct RequestReader {
    pub(crate) names: Names,
    trusted_proxies: Vec<TrustedProxy>,
    pub(super) convention: ForwardAuthConvention,
    pub(super) is_asked_by_envoy: bool,
}

pub(crate) struct RequestContext<'a> {
    pub(crate) request: &'a Request<'a>,
    /// In forward-auth, these three are the original request's.
    pub(crate) method: &'a str,
    pub(crate) target: &'a [u8],
    pub(crate) host: Option<&'a [u8]>,
    /// Set where the forward-auth convention gives a whole URL.
    pub(crate) origin: Option<Origin<'a>>,
    /// Whether the peer is one of `trusted_proxies`.
    pub(crate) trusted: bool,
    /// For each field, one more than the position of its first header.
    first: [u32; Field::COUNT],
    repeated: [bool; Field::COUNT],
    /// The headers by which the upstream may route.
    pub(crate) routing: RoutingHeaders<'a>,
}

/// The scheme and host that a client called.
#[derive(Clone, Copy)]
pub(crate) struct Origin<'a> {
    pub(crate) is_secure: bool,
    pub(crate) host: &'a [u8],
}

impl<'a> Origin<'a> {
    /// With a `/`, `?` or `#` in it, a host would swallow the path that is joined to it.
    pub(crate) fn new(is_secure: bool, host: &'a [u8]) -> Option<Self> {
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-._:[]".contains(byte);
        (!host.is_empty() && host.iter().all(is_plain)).then_some(Self { is_secure, host })
    }
}

impl RequestReader {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            names: Names::new(settings),
            trusted_proxies: settings.trusted_proxies.clone(),
            convention: settings.forward_auth_convention,
            is_asked_by_envoy: settings.forward_auth
                && settings.forward_auth_convention == ForwardAuthConvention::Envoy,
        }
    }

    pub(crate) fn trusts(&self, peer: &Peer) -> bool {
        self.trusts_address(peer.ip)
    }

    pub(super) fn trusts_address(&self, address: Option<IpAddr>) -> bool {
        (self.trusted_proxies.iter()).any(|proxy| proxy.covers(address))
    }

    pub(crate) fn read<'a>(&self, request: &'a Request<'a>) -> RequestContext<'a> {
        let mut context = RequestContext {
            request,
            method: request.method,
            target: request.target,
            host: request.host,
            origin: None,
            trusted: self.trusts(request.peer),
            first: [0; Field::COUNT],
            repeated: [false; Field::COUNT],
            routing: RoutingHeaders::default(),
        };
        for (header, position) in request.headers.iter().zip(1..) {
            let Meaning { field, sender, .. } = self.names.find(header.name);
            let is_forwarded = match sender {
                Sender::Anyone => true,
                Sender::TrustedProxy => context.trusted,
                Sender::Nobody => false,
            };
            // In forward-auth `X-Original-URL` may be the target itself, and no override of it.
            if is_forwarded && field != Some(Field::OriginalTarget) {
                context.routing.note(header.name, header.value);
            }
            let Some(field) = field else {
                continue;
            };
            let at = field as usize;
            if let (Some(first), Some(repeated)) =
                (context.first.get_mut(at), context.repeated.get_mut(at))
            {
                *repeated = *first != 0;
                *first = if *repeated { *first } else { position };
            }
            if context.trusted {
                context.note_hosts(field, header.value);
            }
        }
        context
    }
}

impl<'a> RequestContext<'a> {
    /// A trusted proxy's word on the host reaches the upstream, which may route by it.
    fn note_hosts(&mut self, field: Field, value: &'a [u8]) {
        let items = value
            .split(|byte| b",;".contains(byte))
            .map(<[u8]>::trim_ascii);
        match field {
            Field::ForwardedHost => items.for_each(|host| self.routing.note_host(host)),
            Field::Forwarded => {
                let hosts = items.filter_map(|item| after_prefix(item, "host="));
                hosts.for_each(|host| self.routing.note_host(unquoted(host)));
            }
            _ => {}
        }
    }

    /// The first value of a field.
    pub(crate) fn first(&self, field: Field) -> Option<&'a [u8]> {
        let position = self.first.get(field as usize)?.checked_sub(1)?;
        Some(
            self.request
                .headers
                .get(position as usize)?
                .value
                .trim_ascii(),
        )
    }

    pub(crate) fn is_repeated(&self, field: Field) -> bool {
        self.repeated.get(field as usize) == Some(&true)
    }

    /// The value of a field that was sent exactly once. Of two, the upstream might take the other.
    pub(crate) fn only(&self, field: Field) -> Option<&'a [u8]> {
        self.first(field).filter(|_| !self.is_repeated(field))
    }

    /// Where the client sent the request, by the word of a trusted proxy or else by our own.
    pub(crate) fn public_origin(&self) -> Option<Origin<'a>> {
        let forwarded = |field| {
            let list = self.only(field).filter(|_| self.trusted)?;
            list.split(|byte| *byte == b',')
                .next()
                .map(<[u8]>::trim_ascii)
        };
        self.origin.or_else(|| {
            let is_secure =
                forwarded(Field::ForwardedProto).map_or(self.request.peer.tls, |scheme| {
                    // Traefik says `wss` for a WebSocket handshake over TLS.
                    scheme.eq_ignore_ascii_case(b"https") || scheme.eq_ignore_ascii_case(b"wss")
                });
            Origin::new(is_secure, forwarded(Field::ForwardedHost).or(self.host)?)
        })
    }

    pub(crate) fn as_target(&self) -> Target<'a> {
        Target {
            host: self.host,
            ..Target::new(self.method, self.target)
        }
    }

    /// Whether some server could take this request for another method or path.
    pub(crate) fn has_override(&self) -> bool {
        self.routing.overrides(&self.as_target())
    }

    /// Whether some server could take this request for a TRACE or TRACK, and echo its headers.
    pub(crate) fn may_be_echoed(&self) -> bool {
        let names_it = |text: &[u8]| {
            let decoded: Vec<u8> = percent_decode(text).collect();
            (decoded.windows(4)).any(|part| part.eq_ignore_ascii_case(b"trac"))
        };
        let overrides = self.routing.methods();
        after_prefix(self.method.as_bytes(), "trac").is_some()
            || (self.has_override() && overrides.chain([split_target(self.target).1]).any(names_it))
    }
}
