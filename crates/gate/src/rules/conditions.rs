//! The routes' conditions in CEL, and the facts of a request as they see them.

use std::net::IpAddr;

use atgate_oauth::{Check, ClaimPath, ClaimValue, Identity, Reason, Refusal, Trace};
use atgate_routes::condition::{Ambiguous, Claim, Condition, Evaluator, Facts};
use atgate_routes::{Match, Matches};
use atgate_settings::Settings;

use super::route::Access;
use super::{Caller, Route, Routes, Verdict, keep_claim};
use crate::request::{RequestContext, RequestReader};
use crate::setup::SetupError;

const CONDITION: Check = Check::new("condition", "routes[].conditions");

/// For each route, its conditions. Empty if no route has any.
pub(crate) struct Conditions(Vec<Vec<Rule>>);

struct Rule {
    condition: Condition,
    /// For each claim that it reads, the position among those that an identity keeps.
    claims: Vec<usize>,
}

impl Conditions {
    /// Adds the claims that the conditions read to `named`.
    pub(crate) fn new(settings: &Settings, named: &mut Vec<ClaimPath>) -> Result<Self, SetupError> {
        if settings
            .routes
            .iter()
            .all(|route| route.conditions.is_empty())
        {
            return Ok(Self(Vec::new()));
        }
        let routes = settings.routes.iter().enumerate().map(|(index, route)| {
            let setting = &format!("routes[{index}].conditions");
            let selector = route
                .selector()
                .map_err(|cause| SetupError::new(setting, cause))?;
            let rules = route.conditions.iter().map(|text| {
                let condition = Condition::compile(text, &selector.pattern)
                    .map_err(|cause| SetupError::new(setting, cause))?;
                // As a pointer, so that a name which starts with `/` stays a name.
                let pointer =
                    |name: &String| format!("/{}", name.replace('~', "~0").replace('/', "~1"));
                let pointers = condition.claims().iter().map(pointer);
                let claims = pointers
                    .map(|pointer| keep_claim(named, &pointer))
                    .collect();
                Ok(Rule { condition, claims })
            });
            rules.collect()
        });
        routes.collect::<Result<_, _>>().map(Self)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Holds a request that is about to be forwarded against the conditions of every reading.
    pub(crate) fn check<'p>(
        &self,
        (routes, matches): (&'p Routes, &Matches<'_>),
        (reader, context): (&RequestReader, &RequestContext<'_>),
        verdict: &mut Verdict<'p>,
        trace: &mut Trace,
    ) {
        let identity = match verdict.caller() {
            Caller::Token(entry) => Some(&entry.identity),
            _ => None,
        };
        let subject = Subject {
            reader,
            context,
            identity,
        };
        let (mut evaluator, mut refused) = (Evaluator::new(trace.is_on()), None);
        for found in matches.iter() {
            let route = routes.route(found.route());
            // After a refusal that is only reported, a route that enforces still has its say.
            if (route.enforces() || (verdict.result.is_ok() && refused.is_none()))
                && let Err(refusal) =
                    self.check_route((route, found), subject, &mut evaluator, trace)
            {
                refused = Some((route, refusal));
                if route.enforces() {
                    break;
                }
            }
        }
        if let Some((route, refusal)) = refused {
            verdict.route = route;
            verdict.overrule(refusal, route.enforces());
        }
    }

    fn check_route(
        &self,
        (route, found): (&Route, &Match<'_>),
        subject: Subject<'_, '_>,
        evaluator: &mut Evaluator,
        trace: &mut Trace,
    ) -> Result<(), Refusal> {
        let rules = found.route().and_then(|index| self.0.get(index));
        for Rule { condition, claims } in rules.into_iter().flatten() {
            if subject.identity.is_none() && condition.reads_token() {
                if !matches!(route.access, Access::Optional) {
                    // Another reading's report has taken the identity, and `!has(claims.a)` must not hold for that.
                    let (expected, actual) = (condition.as_str(), "no accepted token");
                    return Err(CONDITION.refuse(Reason::ClaimMismatch, expected, actual));
                }
                // Like the route's other rules, one on the token alone binds only who sends a token.
                // One that says which requests need a token must not admit them all without.
                if !condition.reads_request() {
                    continue;
                }
            }
            let (target, facts) = (subject.context.as_target(), RuleFacts { subject, claims });
            let evaluation =
                evaluator.evaluate(condition, &target, &subject.context.routing, found, &facts);
            let holds = evaluation.failure.is_none();
            trace.require(CONDITION, holds, Reason::ClaimMismatch, || {
                let result = evaluation
                    .failure
                    .map_or("true".into(), |why| why.to_string());
                let actual = match evaluation.values.as_str() {
                    "" => result,
                    values => format!("{result}, with {values}"),
                };
                (condition.as_str().to_owned(), actual)
            })?;
        }
        Ok(())
    }
}

/// A request, and who it is from.
#[derive(Clone, Copy)]
struct Subject<'a, 'r> {
    reader: &'a RequestReader,
    context: &'a RequestContext<'r>,
    identity: Option<&'a Identity>,
}

struct RuleFacts<'a, 'r> {
    subject: Subject<'a, 'r>,
    claims: &'a [usize],
}

impl Facts for RuleFacts<'_, '_> {
    fn claim(&self, index: usize) -> Option<Claim<'_>> {
        Some(
            match self.subject.identity?.named(*self.claims.get(index)?)? {
                ClaimValue::Text(text) => Claim::Text(text),
                ClaimValue::Texts(texts) => Claim::Texts(texts),
                // A string such as `[a, b]`, which other rules also read as a list.
                ClaimValue::Json { compact, scalars }
                    if compact.starts_with('[') && scalars.last() == Some(compact) =>
                {
                    Claim::Text(compact)
                }
                ClaimValue::Json { compact, .. } => Claim::Json(compact),
            },
        )
    }

    fn scope(&self) -> &str {
        (self.subject.identity.and_then(Identity::scope)).unwrap_or_default()
    }

    fn header(&self, name: &str) -> Result<Option<&str>, Ambiguous> {
        self.subject
            .reader
            .forwarded_header(self.subject.context, name)
    }

    fn client_address(&self) -> Option<IpAddr> {
        self.subject.reader.client_address(self.subject.context)
    }
}
