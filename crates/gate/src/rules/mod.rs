//! What the routes demand of a request. Servers read one path in different ways, so a request can
//! have several routes, and it must satisfy them all.

mod assertions;
mod conditions;
mod label;
mod named_clients;
mod rate_limits;
mod route;

use std::time::Duration;

use atgate_oauth::form::MAX_FORM_BYTES;
use atgate_oauth::{Check, ClaimPath, Reason, Refusal, Trace};
use atgate_routes::{Matches, Table};
use atgate_settings::Settings;

use self::assertions::{AssertionVerifier, VerifiedAssertions, read_form};
pub(crate) use self::conditions::Conditions;
pub use self::label::RouteLabel;
pub(crate) use self::rate_limits::{RateLimits, Stage};
use self::route::Access;
pub(crate) use self::route::Route;
use crate::issuer::{KeySets, Keys};
use crate::request::RequestContext;
use crate::setup::{Files, SetupError};
use crate::token::EntryRef;

const PATH: Check = Check::new("path", "");

pub(crate) struct Routes {
    table: Table,
    routes: Vec<Route>,
    /// For a request that matches no route.
    default: Route,
    /// A forward-auth subrequest has no body, so it cannot bring assertions.
    sees_bodies: bool,
}

/// What a request has to bring, as its routes alone show.
pub(crate) enum Requirement<'p, 'c> {
    /// Nothing that it brings could change the result.
    Settled(Verdict<'p>),
    Assertions(&'p Route, &'p AssertionVerifier),
    Token(Matches<'c>),
}

/// The result of the rules, before it takes the shape of a permit or a response.
pub(crate) struct Verdict<'p> {
    pub(crate) route: &'p Route,
    pub(crate) result: Result<Caller, Refusal>,
    /// Whether a refusal stands, or is only reported.
    pub(crate) enforced: bool,
    /// When a caller that is past its rate limit may come back.
    pub(crate) retry_after: Option<Duration>,
    /// A rate limit that report mode only counts. The request has passed every rule, so it keeps
    /// its identity.
    pub(crate) noted: Option<Refusal>,
    /// Who a refused request is from. Report mode forwards it with no identity, but the readings
    /// that enforce must still judge its real caller.
    refused_caller: Caller,
}

/// Who an admitted request is from.
pub(crate) enum Caller {
    Anonymous,
    /// Anonymous too, with a bad token that its route ignores and that must go no further.
    Ignored,
    Token(EntryRef),
    Assertions(Box<VerifiedAssertions>),
}

impl Routes {
    pub(crate) fn new(
        settings: &Settings,
        named: &[ClaimPath],
        files: &mut Files,
        key_sets: &mut KeySets<'_>,
    ) -> Result<Self, SetupError> {
        let (mut routes, mut selectors) = (Vec::new(), Vec::new());
        for (index, rules) in settings.routes.iter().enumerate() {
            let setting = &format!("routes[{index}]");
            let selector = (rules.selector()).map_err(|cause| SetupError::new(setting, cause))?;
            let access = match &rules.assertions {
                _ if rules.deny => Access::Denied,
                Some(own) => {
                    let verifier = AssertionVerifier::new(setting, own, settings, files, key_sets)?;
                    Access::Assertions(Box::new(verifier))
                }
                None if rules.public => Access::Public,
                None if rules.optional => Access::Optional,
                None => Access::Token,
            };
            routes.push(Route::new(setting, rules, access, &selector, named)?);
            selectors.push(selector);
        }
        Ok(Self {
            table: Table::new(selectors),
            routes,
            default: Route::default_in(settings.mode),
            sees_bodies: !settings.forward_auth,
        })
    }

    pub(crate) fn requirement<'c>(
        &self,
        context: &'c RequestContext<'_>,
        is_preflight: bool,
    ) -> Requirement<'_, 'c> {
        let matches = match self.matches(context) {
            Ok(matches) => matches,
            Err(refusal) => return Requirement::Settled(self.refuse_path(context, refusal)),
        };
        let routes = matches.iter().map(|found| self.route(found.route()));
        let denies = |route: &&Route| matches!(route.access, Access::Denied) && route.enforces();
        if let Some(route) = routes.clone().find(denies) {
            return Requirement::Settled(Verdict::refused(route, route.denial(), true));
        }
        let closed = routes.filter(|route| !matches!(route.access, Access::Public));
        let token_endpoint = (closed.clone()).find_map(|route| Some((route, route.verifier()?)));
        // A token endpoint may read a grant from the query, even that of an OPTIONS request.
        let is_harmless = || token_endpoint.is_none() || read_form(context, b"").is_ok();
        if closed.clone().next().is_none() || (is_preflight && is_harmless()) {
            let route = self.route(matches.literal().route());
            return Requirement::Settled(Verdict::admitted(route, Caller::Anonymous));
        }
        if let Some((route, verifier)) = token_endpoint {
            // Assertions satisfy no other route, and a token does not satisfy this one.
            if self.sees_bodies && closed.clone().all(|other| std::ptr::eq(other, route)) {
                return Requirement::Assertions(route, verifier);
            }
            let (expected, actual) = ("the token endpoint's own path", "one with other readings");
            let refusal = PATH.refuse(Reason::PathInvalid, expected, actual);
            let enforced = closed.clone().any(Route::enforces);
            return Requirement::Settled(Verdict::refused(route, refusal, enforced));
        }
        drop(closed);
        Requirement::Token(matches)
    }

    /// Holds the caller, or the reason why there is none, against the route of every reading.
    pub(crate) fn authorize(
        &self,
        context: &RequestContext<'_>,
        matches: &Matches<'_>,
        caller: Result<EntryRef, Refusal>,
        trace: &mut Trace,
    ) -> Verdict<'_> {
        let (mut reported, mut is_ignored) = (None, false);
        for found in matches.iter() {
            let route = self.route(found.route());
            let result = match (&route.access, &caller) {
                (Access::Public, _) => Ok(()),
                (Access::Denied | Access::Assertions(_), _) => Err(route.denial()),
                (Access::Optional, Err(refusal)) if route.does_without(refusal.reason) => {
                    is_ignored = refusal.reason != Reason::TokenMissing;
                    Ok(())
                }
                (Access::Optional | Access::Token, Err(refusal)) => Err(refusal.clone()),
                (Access::Optional | Access::Token, Ok(entry)) => {
                    route.permits(&entry.identity, found, context.request.now, trace)
                }
            };
            match result {
                Ok(()) => {}
                Err(refusal) if route.enforces() => return Verdict::refused(route, refusal, true),
                // Go on: a route in report mode must not open a path that another reading closes.
                Err(refusal) => {
                    reported.get_or_insert((route, refusal));
                }
            }
        }
        let caller = match caller {
            Ok(entry) => Caller::Token(entry),
            Err(_) if is_ignored => Caller::Ignored,
            Err(_) => Caller::Anonymous,
        };
        let mut verdict = Verdict::admitted(self.route(matches.literal().route()), caller);
        if let Some((route, refusal)) = reported {
            verdict.route = route;
            verdict.overrule(refusal, false);
        }
        verdict
    }

    /// The routes of every reading of the request.
    pub(crate) fn matches<'c>(
        &self,
        context: &'c RequestContext<'_>,
    ) -> Result<Matches<'c>, Refusal> {
        self.table
            .matches_with(&context.as_target(), &context.routing)
            .map_err(|error| {
                let expected = "a path that every server reads alike";
                PATH.refuse(Reason::PathInvalid, expected, error.to_string())
            })
    }

    /// A refusal that comes before any route, and so stands in report mode too.
    pub(crate) fn refuse(&self, refusal: Refusal) -> Verdict<'_> {
        Verdict::refused(&self.default, refusal, true)
    }

    /// A path that cannot be matched might be any route's, so one that enforces is enough.
    fn refuse_path(&self, context: &RequestContext<'_>, refusal: Refusal) -> Verdict<'_> {
        let mut routes = self.routes.iter().chain([&self.default]);
        let enforced = routes.any(Route::enforces) || !context.target.starts_with(b"/");
        Verdict::refused(&self.default, refusal, enforced)
    }

    /// The name and keys of each party at a token endpoint.
    pub(crate) fn signers(&self) -> impl Iterator<Item = (&str, &Keys)> {
        (self.routes.iter().filter_map(Route::verifier)).flat_map(AssertionVerifier::signers)
    }

    fn route(&self, index: Option<usize>) -> &Route {
        (index.and_then(|index| self.routes.get(index))).unwrap_or(&self.default)
    }
}

impl<'p> Verdict<'p> {
    fn admitted(route: &'p Route, caller: Caller) -> Self {
        Self {
            route,
            result: Ok(caller),
            enforced: true,
            retry_after: None,
            noted: None,
            refused_caller: Caller::Anonymous,
        }
    }

    fn refused(route: &'p Route, refusal: Refusal, enforced: bool) -> Self {
        Self {
            result: Err(refusal),
            enforced,
            ..Self::admitted(route, Caller::Anonymous)
        }
    }

    /// Turns an admission into the refusal of a later step.
    pub(crate) fn overrule(&mut self, refusal: Refusal, enforced: bool) {
        if let Ok(caller) = std::mem::replace(&mut self.result, Err(refusal)) {
            self.refused_caller = caller;
        }
        self.enforced = enforced;
    }

    /// Who the request is from, even if report mode will not tell the upstream.
    pub(crate) fn caller(&self) -> &Caller {
        self.result.as_ref().unwrap_or(&self.refused_caller)
    }

    pub(crate) fn forwards(&self) -> bool {
        self.result.is_ok() || !self.enforced
    }

    /// The verdict on a token endpoint's form. One with no assertions is anonymous.
    pub(crate) fn of_form(
        route: &'p Route,
        form: &[u8],
        verified: Result<Option<Box<VerifiedAssertions>>, Refusal>,
    ) -> Self {
        Self {
            result: verified.map(|found| found.map_or(Caller::Anonymous, Caller::Assertions)),
            // Only the start of a longer form was read, so it cannot be forwarded.
            enforced: route.enforces() || form.len() > MAX_FORM_BYTES,
            ..Self::admitted(route, Caller::Anonymous)
        }
    }
}

/// The position of a claim among those that an identity keeps, to which it is added if it is new.
pub(crate) fn keep_claim(named: &mut Vec<ClaimPath>, name: &str) -> usize {
    let path = ClaimPath::parse(name);
    named
        .iter()
        .position(|known| *known == path)
        .unwrap_or_else(|| {
            named.push(path);
            named.len() - 1
        })
}
