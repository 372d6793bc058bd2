//! The counts that replicas share: one script call for each request, while Redis answers.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::local::Backlog;
use super::{Counted, Demand, Purpose, RateError};
use crate::ReplayStore;
use crate::fingerprint::{self, hex};

/// Replicas of two releases share a Redis during a roll-out, so a new key form needs a new version.
const KEY_PREFIX: &str = "atgate:rate:v1";
const SCRIPT: &str = include_str!("take.lua");

/// The script's reply has a key's index in the digits below this.
const INDEXES: u64 = 256;

/// While Redis is down, one request in this time tries it, and the others do not wait.
const RETRY_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Shared {
    /// Set while Redis is down.
    retry_at: Mutex<Option<Instant>>,
}

impl Shared {
    /// `None` if Redis cannot say. A command that is sent again after a lost reply counts twice,
    /// which errs on the strict side.
    pub(super) async fn take(
        &self,
        store: &ReplayStore,
        demands: &[Demand<'_>],
        backlogs: &[Backlog],
        purpose: Purpose,
        now: Instant,
    ) -> Option<Result<(), RateError>> {
        let redis = store.as_redis().filter(|_| self.may_try(now))?;
        let shared = (demands.iter().enumerate()).filter(|(_, (quota, _))| quota.is_shared);
        let mut command = redis::cmd("EVAL");
        command.arg(SCRIPT).arg(2 * shared.clone().count());
        for ((_, (quota, counted)), backlog) in shared.clone().zip(backlogs) {
            let key = format!("{KEY_PREFIX}:{}:{}", quota.name, name(*counted));
            command.arg(&key).arg(format!("{key}:{:x}", backlog.id));
        }
        for ((_, (quota, _)), backlog) in shared.clone().zip(backlogs) {
            let [period, left] = [quota.period, backlog.left].map(|it| it.as_millis() as u64);
            command.arg((quota.requests, period, backlog.requests, left.max(1)));
        }
        command.arg(purpose == Purpose::Count);
        let started = Instant::now();
        let reply = redis.run(&command).await;
        let retry_at = reply
            .is_err()
            .then(|| now + started.elapsed() + RETRY_PAUSE);
        let was_down = std::mem::replace(&mut *self.retry_at.lock(), retry_at).is_some();
        match &reply {
            Ok(_) if was_down => tracing::info!("shared rate limits count in Redis again"),
            Err(error) if !was_down => {
                tracing::warn!(%error, "shared rate limits fall back on this replica's own count");
            }
            _ => {}
        }
        Some(match reply.ok()?.unsigned_abs() {
            0 => Ok(()),
            refusal => Err(RateError::Limited {
                index: shared.clone().nth((refusal % INDEXES) as usize)?.0,
                wait: Duration::from_millis(refusal / INDEXES),
            }),
        })
    }

    fn may_try(&self, now: Instant) -> bool {
        match &mut *self.retry_at.lock() {
            Some(retry_at) if now < *retry_at => return false,
            Some(retry_at) => *retry_at = now + RETRY_PAUSE,
            None => {}
        }
        true
    }
}

/// A hash, so that Redis holds no claim or address, and no key's size depends on a token.
fn name(counted: Counted<'_>) -> String {
    hex(&match counted.normalized() {
        Counted::Token {
            issuer,
            kind,
            value,
        } => fingerprint::of(&[issuer, kind, value]),
        Counted::Address(ip) => {
            fingerprint::of(&[&ip.map(|ip| ip.to_string()).unwrap_or_default()])
        }
    })
}
