//! The rejection log, limited so that a flood of bad requests is not also a flood of lines.

use std::time::{Duration, Instant};

use atgate_oauth::{Reason, Refusal};
use parking_lot::Mutex;

use super::Outcome;
use crate::request::{RequestContext, sent_id, sent_trace_id};
use crate::rules::RouteLabel;

/// Each reason has its own allowance, so that a flood of one kind hides no other.
const LINES_PER_PERIOD: u32 = 10;
const PERIOD: Duration = Duration::from_secs(1);
/// Enough to recognise a path.
const MAX_PATH_BYTES: usize = 200;

static ALLOWANCES: [LineAllowance; Reason::ALL.len()] =
    [const { LineAllowance::new(LINES_PER_PERIOD, PERIOD) }; Reason::ALL.len()];

/// How many more lines of one kind may be written in this period.
///
/// It is public for the proxy, and is no part of the stable interface.
pub struct LineAllowance {
    lines: u32,
    length: Duration,
    period: Mutex<Option<Period>>,
}

struct Period {
    since: Instant,
    written: u32,
    suppressed: u64,
}

impl LineAllowance {
    /// So many `lines` in each period of this `length`.
    pub const fn new(lines: u32, length: Duration) -> Self {
        Self {
            lines,
            length,
            period: Mutex::new(None),
        }
    }

    /// If a line may be written, gives the number left out since the last one.
    pub fn take(&self, now: Instant) -> Option<u64> {
        let mut period = self.period.lock();
        let period = period.get_or_insert(Period {
            since: now,
            written: 0,
            suppressed: 0,
        });
        if now.saturating_duration_since(period.since) >= self.length {
            (period.since, period.written) = (now, 0);
        }
        if period.written >= self.lines {
            period.suppressed += 1;
            return None;
        }
        period.written += 1;
        Some(std::mem::take(&mut period.suppressed))
    }
}

pub(super) fn refusal(
    context: &RequestContext<'_>,
    route: RouteLabel,
    outcome: Outcome,
    refusal: &Refusal,
) {
    let allowance = ALLOWANCES.get(refusal.reason as usize);
    let Some(suppressed) = allowance.and_then(|a| a.take(context.request.now.steady)) else {
        return;
    };
    let path = logged_path(context.target);
    let path = String::from_utf8_lossy(path.get(..MAX_PATH_BYTES).unwrap_or(path));
    let finding = &refusal.finding;
    macro_rules! line {
        ($level:ident) => {
            tracing::$level!(
                request_id = sent_id(context.request.headers),
                trace_id = sent_trace_id(context.request.headers),
                reason = refusal.reason.label(),
                route = route.name(),
                method = context.method.get(..32).unwrap_or(context.method),
                path = &*path,
                peer = context.request.peer.address.as_str(),
                check = finding.check.name,
                expected = finding.expected.as_str(),
                actual = finding.actual.as_str(),
                setting = Some(finding.check.setting).filter(|setting| !setting.is_empty()),
                suppressed = Some(suppressed).filter(|count| *count > 0),
                "{}",
                outcome.label(),
            )
        };
    }
    match refusal.reason.is_temporary() {
        true => line!(warn),
        false => line!(info),
    }
}

/// The target without the places where credentials travel: the query, `;parameters`, and the
/// userinfo of a target that is not a path.
pub fn logged_path(target: &[u8]) -> &[u8] {
    if !target.starts_with(b"/") {
        return b"-";
    }
    let mut parts = target.split(|byte| b"?#;".contains(byte));
    parts.next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_logged_path_holds_no_credential() {
        for (target, logged) in [
            ("/orders/7", "/orders/7"),
            ("/orders?access_token=secret", "/orders"),
            ("/cart;jsessionid=secret", "/cart"),
            ("/cb#access_token=secret", "/cb"),
            ("http://user:secret@api/", "-"),
        ] {
            assert_eq!(logged_path(target.as_bytes()), logged.as_bytes());
        }
    }

    #[test]
    fn lines_past_the_allowance_are_counted_in_the_next_period() {
        let (allowance, start) = (LineAllowance::new(LINES_PER_PERIOD, PERIOD), Instant::now());
        for line in 0..LINES_PER_PERIOD + 3 {
            assert_eq!(
                allowance.take(start),
                (line < LINES_PER_PERIOD).then_some(0)
            );
        }
        assert_eq!(allowance.take(start + PERIOD), Some(3));
        assert_eq!(allowance.take(start + PERIOD), Some(0));
    }
}
