//! The counts of this process: sharded tables of a bounded size.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;

use super::{Counted, Demand, Purpose, Quota, RateError};

/// Of each kind. Enough that workers seldom meet, and that a sweep takes microseconds.
const SHARDS: usize = 64;

/// The least time between two sweeps of a full shard, so that a crowd cannot cause one a request.
const SWEEP_PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Local {
    /// Keyed with a secret, so that no one can choose a name that shares another's count.
    hasher: RandomState,
    /// Those for tokens, then those for addresses.
    shards: Vec<Mutex<Shard>>,
    shard_capacity: usize,
}

#[derive(Default)]
struct Shard {
    periods: foldhash::HashMap<u64, Period>,
    /// The size at which ended periods are next removed.
    sweep_at: usize,
    swept: Option<Instant>,
}

#[derive(Clone, Copy)]
struct Period {
    ends: Instant,
    used: u32,
    /// Those of `used` that this replica admitted by itself.
    unshared: u32,
}

/// What this replica admitted by itself, during an outage or before a limit was shared.
#[derive(Clone, Copy, Default)]
pub(super) struct Backlog {
    pub(super) requests: u32,
    /// Tells the period from all others, of any replica.
    pub(super) id: u64,
    pub(super) left: Duration,
}

struct Key<'a> {
    shard: usize,
    hash: u64,
    index: usize,
    quota: &'a Quota,
}

type Choice = fn(&Quota) -> bool;

impl Local {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            hasher: RandomState::new(),
            shards: (0..2 * SHARDS).map(|_| Mutex::default()).collect(),
            shard_capacity: capacity.div_ceil(SHARDS),
        }
    }

    /// Holds every shard that it needs at once, so that a refusal by one quota costs no other.
    pub(super) fn take(
        &self,
        demands: &[Demand<'_>],
        chosen: Choice,
        purpose: Purpose,
        now: Instant,
    ) -> Result<(), RateError> {
        let mut keys: SmallVec<[Key<'_>; 4]> = self.keys(demands, chosen).collect();
        // One order of locking rules out a deadlock.
        keys.sort_unstable_by_key(|key| (key.shard, key.hash));
        keys.dedup_by_key(|key| key.hash);
        let groups = keys.chunk_by(|a, b| a.shard == b.shard);
        let mut held: SmallVec<[_; 4]> =
            (groups.filter_map(|keys| Some((self.lock(keys.first()?)?, keys)))).collect();

        let (mut longest, mut is_full) = (None, false);
        for (shard, keys) in &mut held {
            for key in *keys {
                match shard.periods.get(&key.hash) {
                    Some(period) if period.ends > now && period.used >= key.quota.requests => {
                        longest = longest.max(Some((period.ends - now, key.index)));
                    }
                    Some(_) => {}
                    None => is_full |= !shard.make_room(self.shard_capacity, now),
                }
            }
        }
        if let Some((wait, index)) = longest {
            return Err(RateError::Limited { index, wait });
        }
        if is_full {
            return Err(RateError::Full);
        }
        for (shard, keys) in held.iter_mut().filter(|_| purpose == Purpose::Count) {
            for key in *keys {
                let period = shard.count(key, now);
                period.unshared = period.unshared.saturating_add(1);
            }
        }
        Ok(())
    }

    /// Counts a request that Redis has admitted, where there is room.
    pub(super) fn note(&self, demands: &[Demand<'_>], chosen: Choice, now: Instant) {
        for key in self.keys(demands, chosen) {
            if let Some(mut shard) = self.lock(&key)
                && (shard.periods.contains_key(&key.hash)
                    || shard.make_room(self.shard_capacity, now))
            {
                shard.count(&key, now);
            }
        }
    }

    /// Undoes a `take` at `taken`, unless its period has been followed by another.
    pub(super) fn give_back(&self, demands: &[Demand<'_>], chosen: Choice, taken: Instant) {
        for key in self.keys(demands, chosen) {
            if let Some(mut shard) = self.lock(&key)
                && let Some(period) = shard.periods.get_mut(&key.hash)
                && period.ends <= taken + key.quota.period
            {
                period.used = period.used.saturating_sub(1);
                period.unshared = period.unshared.saturating_sub(1);
            }
        }
    }

    /// The backlog of each shared quota.
    pub(super) fn backlogs(&self, demands: &[Demand<'_>], now: Instant) -> Vec<Backlog> {
        let backlog = |key: Key<'_>| {
            let period = self.lock(&key)?.periods.get(&key.hash).copied()?;
            (period.ends > now).then(|| Backlog {
                requests: period.unshared,
                id: self.hasher.hash_one(period.ends),
                left: period.ends - now,
            })
        };
        let keys = self.keys(demands, Quota::is_shared);
        keys.map(|key| backlog(key).unwrap_or_default()).collect()
    }

    fn keys<'a>(&self, demands: &[Demand<'a>], chosen: Choice) -> impl Iterator<Item = Key<'a>> {
        let demands = demands.iter().enumerate();
        demands
            .filter(move |(_, (quota, _))| chosen(quota))
            .map(|(index, &(quota, counted))| {
                let hash = self.hasher.hash_one((&quota.name, counted.normalized()));
                let first = usize::from(matches!(counted, Counted::Address(_))) * SHARDS;
                let shard = first + hash as usize % SHARDS;
                Key {
                    shard,
                    hash,
                    index,
                    quota,
                }
            })
    }

    fn lock(&self, key: &Key<'_>) -> Option<MutexGuard<'_, Shard>> {
        self.shards.get(key.shard).map(Mutex::lock)
    }
}

impl Shard {
    fn count(&mut self, key: &Key<'_>, now: Instant) -> &mut Period {
        let fresh = Period {
            ends: now + key.quota.period,
            used: 0,
            unshared: 0,
        };
        let period = self.periods.entry(key.hash).or_insert(fresh);
        if period.ends <= now {
            *period = fresh;
        }
        period.used = period.used.saturating_add(1);
        period
    }

    /// Sweeps each time that the shard has doubled, so memory follows the number of live counts.
    fn make_room(&mut self, capacity: usize, now: Instant) -> bool {
        let is_due = match self.periods.len() {
            len if len >= capacity => self.swept.is_none_or(|swept| now >= swept + SWEEP_PAUSE),
            len => len >= self.sweep_at,
        };
        if is_due {
            self.periods.retain(|_, period| period.ends > now);
            self.sweep_at = 2 * self.periods.len() + 16;
            self.periods.shrink_to(self.sweep_at.min(capacity));
            self.swept = Some(now);
        }
        self.periods.len() < capacity
    }
}
