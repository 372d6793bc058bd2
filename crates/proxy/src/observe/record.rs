//! What one request leaves behind: its counts, its timings and its lines in the log.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use atgate_gate::{Action, Decision, LineAllowance, Policy, Request, RequestIds, logged_path};

use crate::message::{Failure, Fault, Version};
use crate::observe::metrics::{Path, Shard};

/// The target of access lines, which pass at every `log.level`.
pub(crate) const ACCESS_LOG: &str = "atgate::access";

/// Bytes of a method or path that a line keeps, so that a client cannot flood the log.
const MAX_LOGGED_BYTES: usize = 1024;

/// Lines for each kind of fault. They come in floods with one cause, so a few say it all.
const FAULT_LINES: u32 = 5;
const FAULT_PERIOD: Duration = Duration::from_secs(2);

static ALLOWANCES: [LineAllowance; Fault::ALL.len()] =
    [const { LineAllowance::new(FAULT_LINES, FAULT_PERIOD) }; Fault::ALL.len()];

/// A request that has been decided and has no response yet.
pub(crate) struct Record {
    started: Instant,
    line: Option<Box<AccessLine>>,
}

struct AccessLine {
    method: String,
    path: String,
    peer: Option<IpAddr>,
    route: &'static str,
    outcome: &'static str,
    reason: Option<&'static str>,
    subject: Option<String>,
    client_id: Option<String>,
}

impl Record {
    /// Counts a final decision, which is taken to have begun at `request.now`.
    pub(crate) fn decided(
        metrics: &Shard,
        peer: Option<IpAddr>,
        version: Version,
        policy: &Policy,
        request: &Request<'_>,
        decision: &Decision,
    ) -> Self {
        let started = request.now.steady;
        let path = match version {
            Version::Http10 | Version::Http11 => Path::Direct,
            Version::Http2 => Path::Pingora,
        };
        metrics.decided(path, decision, started.elapsed());
        let line = policy.settings().log.access.then(|| {
            let (method, target) = policy.decided_on(request);
            let permit = match &decision.action {
                Action::Forward(permit) => Some(permit),
                _ => None,
            };
            Box::new(AccessLine {
                method: shortened(method.as_bytes()),
                path: shortened(logged_path(target)),
                peer,
                route: decision.route.name(),
                outcome: decision.outcome.label(),
                reason: decision.reason.map(|reason| reason.label()),
                subject: permit.and_then(|it| it.subject()).map(str::to_owned),
                client_id: permit.and_then(|it| it.client_id()).map(str::to_owned),
            })
        });
        Self { started, line }
    }

    /// Ends the record with the status that the client was sent.
    pub(crate) fn finish(self, metrics: &Shard, ids: &RequestIds, status: u16) {
        let duration = self.started.elapsed();
        metrics.finished(duration);
        let Some(line) = self.line else { return };
        tracing::info!(
            target: ACCESS_LOG,
            request_id = ids.request(),
            trace_id = ids.trace(),
            method = line.method,
            path = line.path,
            status,
            duration_ms = duration.as_micros() as f64 / 1000.0,
            route = line.route,
            outcome = line.outcome,
            reason = line.reason,
            subject = line.subject,
            client_id = line.client_id,
            peer = line.peer.map(|ip| ip.to_string()),
            "request",
        );
    }
}

/// Counts a failure, and logs it unless it is the ordinary end of a stream. The client's error
/// carries the request's id, which must lead somewhere.
pub(crate) fn failed(metrics: &Shard, ids: &RequestIds, Failure { fault, cause }: &Failure) {
    metrics.fault(*fault);
    if matches!(fault, Fault::ClientGone | Fault::TokenExpired) {
        return;
    }
    let allowance = ALLOWANCES.get(*fault as usize);
    let Some(suppressed) = allowance.and_then(|it| it.take(Instant::now())) else {
        return;
    };
    macro_rules! line {
        ($level:ident, $message:literal) => {
            tracing::$level!(
                request_id = ids.request(),
                trace_id = ids.trace(),
                status = fault.status(),
                error = &**cause,
                suppressed = Some(suppressed).filter(|count| *count > 0),
                $message,
            )
        };
    }
    match fault.is_upstreams() {
        true => line!(warn, "upstream failed"),
        false => line!(info, "bad request"),
    }
}

fn shortened(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.get(..MAX_LOGGED_BYTES).unwrap_or(bytes)).into_owned()
}
