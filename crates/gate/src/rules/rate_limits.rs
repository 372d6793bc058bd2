//! Rate limits: which apply to an admitted request, and whose count it goes to.

use atgate_oauth::{Check, ClaimPath, Finding, Reason};
use atgate_routes::Matches;
use atgate_settings::{self as settings, Mode, RateKey, Settings};
use atgate_stores::{Counted, Demand, Quota, RateCounts, RateError, ReplayStore};
use prometheus::IntCounter;
use smallvec::SmallVec;

use super::{Caller, Route, Routes, Verdict, keep_claim};
use crate::calls::timed;
use crate::evaluation::Evaluation;
use crate::request::{RequestContext, RequestReader};

const GLOBAL: Check = Check::new("rate limit", "rate_limit");
const OF_ROUTE: Check = Check::new("rate limit", "routes[].rate_limit");

/// Live counts of tokens, and as many of addresses: 64 tables just below the size at which they
/// would double, about 17 MB in all.
const MAX_COUNTS: usize = 64 * 7168;

pub(crate) struct RateLimits {
    global: Option<Limit>,
    /// For each route, its limit. Empty if no route has one.
    routes: Vec<Option<Limit>>,
    /// Kept through reloads, even those that remove every limit.
    counts: RateCounts,
    fallbacks: IntCounter,
}

struct Limit {
    check: Check,
    settings: settings::RateLimit,
    quota: Quota,
    /// The position of `by.claim` among the claims that an identity keeps.
    claim: Option<usize>,
    enforces: bool,
}

/// A limit that applies, and the route that its refusal is counted under.
type Applied<'l, 'p> = (&'l Limit, &'p Route);

/// When the limits are consulted.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stage {
    /// Before a call to a token endpoint, which a caller past its limit must not cause. That call
    /// may still refuse the request, so nothing is counted.
    Early,
    Final,
}

impl RateLimits {
    /// Adds the claims that the limits count by to `named`.
    pub(crate) fn new(
        settings: &Settings,
        named: &mut Vec<ClaimPath>,
        fallbacks: IntCounter,
        earlier: Option<&Self>,
    ) -> Self {
        let mut limit = |check, scope: String, own: &settings::RateLimit, mode| Limit {
            check,
            // Replicas and later settings find a count by this name, so its form is stored data.
            quota: Quota::new(
                &format!("{scope}by {}", own.by),
                own.requests,
                own.per,
                own.shared,
            ),
            claim: match &own.by {
                RateKey::Claim(name) => Some(keep_claim(named, name)),
                _ => None,
            },
            settings: own.clone(),
            enforces: mode == Mode::Enforce,
        };
        let global = settings.rate_limit.as_ref();
        let global = global.map(|own| limit(GLOBAL, String::new(), own, settings.mode));
        let routes = settings.routes.iter().map(|route| {
            let own = route.rate_limit.as_ref()?;
            let scope = format!(
                "{} {} {} ",
                route.methods.join(","),
                route.hosts.join(","),
                route.path
            );
            Some(limit(OF_ROUTE, scope, own, route.mode))
        });
        let mut routes: Vec<_> = routes.collect();
        if routes.iter().all(Option::is_none) {
            routes.clear();
        }
        let counts = earlier.map_or_else(|| RateCounts::new(MAX_COUNTS), |it| it.counts.clone());
        Self {
            global,
            routes,
            counts,
            fallbacks,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.global.is_none() && self.routes.is_empty()
    }

    /// Counts a request that is about to be forwarded, against the global limit and that of each
    /// reading's route.
    pub(crate) async fn count<'p>(
        &self,
        (routes, matches): (&'p Routes, &Matches<'_>),
        (reader, context): (&RequestReader, &RequestContext<'_>),
        (store, stage): (&ReplayStore, Stage),
        verdict: &mut Verdict<'p>,
        evaluation: &mut Evaluation,
    ) {
        let mut applied: SmallVec<[Applied<'_, 'p>; 2]> = SmallVec::new();
        applied.extend(self.global.as_ref().map(|limit| (limit, verdict.route)));
        for found in matches.iter() {
            if let Some(Some(limit)) = found.route().and_then(|index| self.routes.get(index))
                && !applied.iter().any(|(known, _)| std::ptr::eq(*known, limit))
            {
                applied.push((limit, routes.route(found.route())));
            }
        }
        // What report mode lets through must not slip past a limit that is enforced.
        let may_report = verdict.result.is_ok() && stage == Stage::Final;
        applied.retain(|(limit, _)| limit.enforces || may_report);
        let caller = verdict.caller();
        let counted = |limit: &Limit| {
            (limit.counted(caller))
                .unwrap_or_else(|| Counted::Address(reader.client_address(context)))
        };
        for (limit, _) in &applied {
            evaluation.trace.pass(limit.check, || {
                (
                    limit.describe(),
                    format!("counted for {}", describe(counted(limit))),
                )
            });
        }
        if !evaluation.has_effects() {
            return;
        }
        if applied.iter().any(|(limit, _)| limit.quota.is_shared()) {
            evaluation.before_waiting().await;
        }
        let mut excess = None;
        for enforces in [true, false] {
            let mut group = applied
                .iter()
                .filter(|(limit, _)| limit.enforces == enforces);
            let demands: SmallVec<[Demand<'_>; 2]> = (group
                .clone()
                .map(|(limit, _)| (&limit.quota, counted(limit))))
            .collect();
            let now = context.request.now.steady;
            let is_shared = demands.iter().any(|(quota, _)| quota.is_shared());
            let result = if demands.is_empty() {
                Ok(())
            } else if is_shared || stage == Stage::Early {
                let call = async {
                    match stage {
                        Stage::Early => self.counts.ask(store, &demands, now).await,
                        Stage::Final => self.counts.take_shared(store, &demands, now).await,
                    }
                };
                let call = timed("rate limit store", call, |it| {
                    is_shared.then_some(it.fell_back)
                });
                let taken = Box::pin(call).await;
                if taken.fell_back && stage == Stage::Final {
                    self.fallbacks.inc();
                }
                taken.result
            } else {
                self.counts.take(&demands, now)
            };
            let (index, reason, wait) = match result {
                Ok(()) => continue,
                Err(RateError::Limited { index, wait }) => (index, Reason::RateLimited, Some(wait)),
                Err(_) => (0, Reason::Overloaded, None),
            };
            excess = group.nth(index).map(|&(limit, route)| {
                let actual = match wait {
                    Some(_) => format!("more from {}", describe(counted(limit))),
                    None => "no room to count another caller".to_owned(),
                };
                (
                    limit.check.refuse(reason, limit.describe(), actual),
                    route,
                    wait,
                    enforces,
                )
            });
            break;
        }
        match excess {
            Some((refusal, route, retry_after, true)) => {
                *verdict = Verdict {
                    retry_after,
                    ..Verdict::refused(route, refusal, true)
                };
            }
            Some((refusal, route, _, false)) => {
                (verdict.route, verdict.noted) = (route, Some(refusal))
            }
            None => {}
        }
    }
}

impl Limit {
    /// `None` where the address has to do. A token that lacks the chosen claim is counted by the
    /// next thing that it has, so that it escapes no limit.
    fn counted<'a>(&self, caller: &'a Caller) -> Option<Counted<'a>> {
        let (issuer, claim, subject, client) = match caller {
            _ if self.settings.by == RateKey::Address => return None,
            Caller::Anonymous | Caller::Ignored => return None,
            Caller::Token(entry) => {
                let identity = &entry.identity;
                let claim = self
                    .claim
                    .and_then(|at| identity.named(at)?.texts().first());
                (
                    identity.issuer(),
                    claim,
                    identity.subject(),
                    identity.client_id(),
                )
            }
            Caller::Assertions(verified) => {
                let (grant, client) = (verified.grant.as_ref(), verified.client.as_ref());
                let [subject, client_id] = [grant, client].map(|one| Some(one?.subject.as_str()));
                let signer = match self.settings.by {
                    RateKey::Subject => grant.or(client)?,
                    _ => client.or(grant)?,
                };
                (signer.issuer.as_str(), None, subject, client_id)
            }
        };
        let choices = [
            ("claim", claim.map(String::as_str)),
            (
                "subject",
                subject.filter(|_| self.settings.by == RateKey::Subject),
            ),
            ("client", client),
            ("subject", subject),
            ("issuer", Some(issuer)),
        ];
        let mut choices = choices.into_iter();
        choices.find_map(|(kind, value)| {
            Some(Counted::Token {
                issuer,
                kind,
                value: value?,
            })
        })
    }

    fn describe(&self) -> String {
        let (requests, period) = (self.settings.requests, self.settings.per);
        format!("at most {requests} requests in {} s", period.as_secs_f64())
    }
}

fn describe(counted: Counted<'_>) -> String {
    match counted {
        Counted::Token { kind, value, .. } => format!("{kind} {value}"),
        Counted::Address(ip) => format!("address {}", Finding::list(ip.map(|ip| ip.to_string()))),
        _ => String::new(),
    }
}
