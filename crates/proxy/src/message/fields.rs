//! Which header fields cross the proxy, in each direction.

use httparse::Header;
use smallvec::SmallVec;

/// A message's fields. Most fit with no allocation.
pub(crate) type Fields<'a> = SmallVec<[Header<'a>; 32]>;

/// The fields that concern only the connection that a message came on (RFC 9110 §7.6.1), or its
/// framing. Each side writes its own.
pub(crate) struct HopByHop<'a>(SmallVec<[&'a [u8]; 4]>);

impl<'a> HopByHop<'a> {
    /// Reads the names that the message's `Connection` fields list.
    pub(crate) fn of(fields: &[Header<'a>]) -> Self {
        Self(items(fields, "connection").collect())
    }

    pub(crate) fn is_listed(&self, name: &str) -> bool {
        (self.0.iter()).any(|listed| listed.eq_ignore_ascii_case(name.as_bytes()))
    }

    pub(crate) fn contains(&self, name: &str) -> bool {
        is_hop_by_hop(name) || self.is_listed(name)
    }
}

/// Whether a field stays behind in every message.
pub(crate) fn is_hop_by_hop(name: &str) -> bool {
    let candidates: &[&str] = match name.len() {
        2 => &["te"],
        6 => &["expect"],
        7 => &["trailer", "upgrade"],
        10 => &["connection", "keep-alive"],
        14 => &["content-length", "http2-settings"],
        16 => &["proxy-connection"],
        17 => &["transfer-encoding"],
        18 => &["proxy-authenticate"],
        19 => &["proxy-authorization"],
        _ => &[],
    };
    candidates.iter().any(|known| is_spelling_of(name, known))
}

/// CGI-style servers read `_` as `-`, so `Transfer_Encoding` counts too. `known` is in lower case.
fn is_spelling_of(name: &str, known: &str) -> bool {
    let is_same =
        |(own, sent): (u8, u8)| own == sent.to_ascii_lowercase() || (own == b'-' && sent == b'_');
    known.len() == name.len() && known.bytes().zip(name.bytes()).all(is_same)
}

/// Whether the fields called `name` list `item`.
pub(crate) fn lists(fields: &[Header<'_>], name: &str, item: &str) -> bool {
    items(fields, name).any(|listed| listed.eq_ignore_ascii_case(item.as_bytes()))
}

fn items<'a>(fields: &[Header<'a>], name: &str) -> impl Iterator<Item = &'a [u8]> {
    (fields.iter())
        .filter(move |field| field.name.eq_ignore_ascii_case(name))
        .flat_map(|field| field.value.split(|&byte| byte == b','))
        .map(<[u8]>::trim_ascii)
}

/// Whether a `Content-Type` names `media_type`, perhaps with a suffix or parameters.
pub(crate) fn has_media_type(content_type: &[u8], media_type: &str) -> bool {
    content_type
        .split_at_checked(media_type.len())
        .is_some_and(|(start, rest)| {
            start.eq_ignore_ascii_case(media_type.as_bytes())
                && matches!(rest, [] | [b'+' | b';' | b' ', ..])
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connection_fields_and_the_names_that_they_list_stay_behind() {
        let fields = [&b"close, X-Hop "[..], b"x-other"].map(|value| Header {
            name: "Connection",
            value,
        });
        let hop_by_hop = HopByHop::of(&fields);
        for name in ["Keep-Alive", "Transfer_Encoding", "TE", "x-hop", "X-OTHER"] {
            assert!(hop_by_hop.contains(name), "{name}");
        }
        for name in ["Set-Cookie", "X-Hops", "Tea"] {
            assert!(!hop_by_hop.contains(name), "{name}");
        }
    }

    #[test]
    fn grpc_web_is_not_grpc() {
        let is_grpc = |content_type: &[u8]| has_media_type(content_type, "application/grpc");
        assert!(is_grpc(b"application/grpc"));
        assert!(is_grpc(b"Application/gRPC+proto"));
        assert!(!is_grpc(b"application/grpc-web"));
    }
}
