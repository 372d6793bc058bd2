//! The request that the upstream gets, written anew from the very facts that the gate decided on.

use atgate_gate::{Permit, Request, RequestIds, Treatment};

use crate::message::{HopByHop, Outbound, Shape, is_hop_by_hop};
use crate::observe::spans::TRACEPARENT;
use crate::snapshot::Snapshot;
use crate::transport::Buffer;
use crate::transport::http1::put_field;

pub(super) fn rewrite(
    snapshot: &Snapshot,
    request: &Request<'_>,
    permit: &Permit,
    shape: Shape,
) -> Outbound {
    let mut buffer = Buffer::default();
    put_request_line(snapshot, request, permit, buffer.open());
    put_fields(snapshot, request, permit, buffer.open());
    // A server that leaves a body unread takes it for another request. Only the usual methods
    // of a known caller are worth a look at the body's start.
    let is_last = shape.has_body
        && (snapshot.settings().close_after_body
            || permit.is_anonymous()
            || !matches!(request.method, "POST" | "PUT" | "PATCH"));
    Outbound::new(buffer, shape, is_last)
}

fn put_request_line(
    snapshot: &Snapshot,
    request: &Request<'_>,
    permit: &Permit,
    out: &mut Vec<u8>,
) {
    out.extend_from_slice(request.method.as_bytes());
    out.push(b' ');
    // A server would cut the target at `#`, and act on less than was decided.
    let target = snapshot.policy.permitted_target(permit, request.target);
    for (position, part) in target.split(|&byte| byte == b'#').enumerate() {
        if position > 0 {
            out.extend_from_slice(b"%23");
        }
        out.extend_from_slice(part);
    }
    out.extend_from_slice(b" HTTP/1.1\r\n");
}

/// Ours are added after the client's are filtered, so `Connection` cannot remove an identity.
fn put_fields(snapshot: &Snapshot, request: &Request<'_>, permit: &Permit, out: &mut Vec<u8>) {
    let policy = &snapshot.policy;
    let fixed_host = snapshot.settings().forward.host.as_deref();
    match (fixed_host, request.host, &snapshot.upstream) {
        (Some(host), ..) => put_field(out, "Host", host.as_bytes()),
        (None, None, Some(upstream)) => put_field(out, "Host", upstream.authority().as_bytes()),
        _ => {}
    }
    let hop_by_hop = HopByHop::of(request.headers);
    for field in request.headers {
        let is_dropped = is_hop_by_hop(field.name)
            || (hop_by_hop.is_listed(field.name) && !is_protected(field.name))
            || (fixed_host.is_some() && field.name.eq_ignore_ascii_case("host"));
        if is_dropped {
            continue;
        }
        match policy.permitted_header(request, permit, field) {
            Treatment::Keep => put_field(out, field.name, field.value),
            Treatment::Replace(value) => put_field(out, field.name, &value),
            Treatment::Drop => {}
        }
    }
    policy.added_headers(request, permit, |name, value| put_field(out, name, value));
}

/// Without these the upstream would read the request differently from the gate, or from the log.
fn is_protected(name: &str) -> bool {
    ["host", "content-type", RequestIds::HEADER, TRACEPARENT]
        .iter()
        .any(|protected| name.eq_ignore_ascii_case(protected))
}
