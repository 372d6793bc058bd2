//! Counts of requests for rate limits, in this process or across replicas.
//!
//! A caller's period starts with its first request, and admits exactly the stated number.

mod local;
mod shared;

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::local::Local;
use self::shared::Shared;
use crate::ReplayStore;

/// The counts of every limit. Clones share them.
#[derive(Clone)]
pub struct RateCounts(Arc<(Local, Shared)>);

/// How many requests a caller may make.
#[derive(Clone, Debug)]
pub struct Quota {
    name: String,
    requests: u32,
    period: Duration,
    is_shared: bool,
}

/// Whose requests are counted together.
#[derive(Clone, Copy, Hash)]
#[non_exhaustive]
pub enum Counted<'a> {
    /// Those whose tokens have the same value in a claim.
    Token {
        /// Issuers have separate counts.
        issuer: &'a str,
        /// What the value is, such as `client`.
        kind: &'static str,
        /// The value.
        value: &'a str,
    },
    /// Those from one address, or one IPv6 /64, which is what one subscriber gets. Peers with no
    /// address count as one.
    Address(Option<std::net::IpAddr>),
}

/// One request against one quota.
pub type Demand<'a> = (&'a Quota, Counted<'a>);

/// Why a request was not counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RateError {
    /// A quota is used up.
    #[error("the rate limit is reached")]
    Limited {
        /// Its place among the demands. Of several, the one that ends last.
        index: usize,
        /// The rest of its period.
        wait: Duration,
    },
    /// There is no room for a new caller, and no live count is ever dropped to make some.
    #[error("the table of rate limits is full")]
    Full,
}

/// What came of a request that may have needed Redis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Taken {
    /// Whether the request was counted.
    pub result: Result<(), RateError>,
    /// Whether this replica's count stood in for Redis's.
    pub fell_back: bool,
}

/// Whether a request that has room is counted.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Count,
    Ask,
}

impl Quota {
    /// Quotas with the same `name` and `period` are one, across reloads and replicas.
    pub fn new(name: &str, requests: u32, period: Duration, is_shared: bool) -> Self {
        // A short name is quick to hash for every request.
        let name = crate::fingerprint::of(&[name, &period.as_millis().to_string()]);
        Self {
            name: crate::fingerprint::hex(&name),
            requests,
            period,
            is_shared,
        }
    }

    /// Whether Redis holds its count.
    pub fn is_shared(&self) -> bool {
        self.is_shared
    }
}

impl Counted<'_> {
    fn normalized(self) -> Self {
        use std::net::{IpAddr, Ipv6Addr};
        let Self::Address(Some(address)) = self else {
            return self;
        };
        Self::Address(Some(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        }))
    }
}

impl RateCounts {
    /// Room for about `capacity` live counts of tokens, and as many of addresses. The two are
    /// apart, so that a crowd without tokens cannot shut out callers that have one.
    pub fn new(capacity: usize) -> Self {
        Self(Arc::new((Local::new(capacity), Shared::default())))
    }

    /// Counts a request in this process, against all of `demands` or none.
    pub fn take(&self, demands: &[Demand<'_>], now: Instant) -> Result<(), RateError> {
        self.0.0.take(demands, |_| true, Purpose::Count, now)
    }

    /// Likewise, but shared quotas are counted in the Redis of `store` for as long as it answers.
    pub async fn take_shared(
        &self,
        store: &ReplayStore,
        demands: &[Demand<'_>],
        now: Instant,
    ) -> Taken {
        self.settle(store, demands, Purpose::Count, now).await
    }

    /// What [`RateCounts::take_shared`] would give, with nothing counted.
    pub async fn ask(&self, store: &ReplayStore, demands: &[Demand<'_>], now: Instant) -> Taken {
        self.settle(store, demands, Purpose::Ask, now).await
    }

    async fn settle(
        &self,
        store: &ReplayStore,
        demands: &[Demand<'_>],
        purpose: Purpose,
        now: Instant,
    ) -> Taken {
        let (local, shared) = &*self.0;
        let is_local = |quota: &Quota| !quota.is_shared;
        let (mut result, mut fell_back) = (local.take(demands, is_local, purpose, now), false);
        if result.is_err() || demands.iter().all(|(quota, _)| is_local(quota)) {
            return Taken { result, fell_back };
        }
        let backlogs = local.backlogs(demands, now);
        if let Some(reply) = shared.take(store, demands, &backlogs, purpose, now).await {
            result = reply;
        } else {
            fell_back = true;
            result = local.take(demands, Quota::is_shared, purpose, now);
        }
        match (purpose, result) {
            // The replica keeps its own count too, so that an outage starts nobody afresh.
            (Purpose::Count, Ok(())) if !fell_back => local.note(demands, Quota::is_shared, now),
            (Purpose::Count, Err(_)) => local.give_back(demands, is_local, now),
            _ => {}
        }
        Taken { result, fell_back }
    }
}

impl fmt::Debug for RateCounts {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("RateCounts")
    }
}
