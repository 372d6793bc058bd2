//! What one route demands of an identity.

use atgate_oauth::{Check, ClaimPath, Finding, Identity, List, Now, Reason, Refusal, Trace};
use atgate_routes::{Match, Selector};
use atgate_settings::{self as settings, BadToken, ClaimValue, Mode};

use super::RouteLabel;
use super::assertions::AssertionVerifier;
use crate::setup::SetupError;

const DENY: Check = Check::new("route", "routes[].deny");
const SCOPES: Check = Check::new("scopes", "routes[].scopes");
const ANY_SCOPE: Check = Check::new("any scope", "routes[].any_scope");
const CLIENTS: Check = Check::new("client", "routes[].clients");
const ISSUERS: Check = Check::new("route issuer", "routes[].issuers");
const ROLES: Check = Check::new("roles", "routes[].roles");
const GROUPS: Check = Check::new("groups", "routes[].groups");
const ENTITLEMENTS: Check = Check::new("entitlements", "routes[].entitlements");
const CLAIMS: Check = Check::new("claim", "routes[].claims");
const ACR: Check = Check::new("acr", "routes[].acr");
const AMR: Check = Check::new("amr", "routes[].amr");
const AUTH_AGE: Check = Check::new("auth_time", "routes[].max_auth_age");
const BOUND: Check = Check::new("sender constraint", "routes[].sender_constrained");

/// A route's rules, in the form that requests use.
pub(crate) struct Route {
    pub(crate) label: RouteLabel,
    pub(super) access: Access,
    pub(crate) rules: settings::Route,
    claims: Vec<ClaimRule>,
}

/// What a route wants a request to bring.
pub(super) enum Access {
    Public,
    Optional,
    Token,
    Denied,
    Assertions(Box<AssertionVerifier>),
}

struct ClaimRule {
    name: String,
    /// The position among the claims that an identity keeps.
    claim: usize,
    texts: Vec<String>,
    parameters: Vec<usize>,
}

impl Route {
    pub(super) fn new(
        setting: &str,
        rules: &settings::Route,
        access: Access,
        selector: &Selector,
        named: &[ClaimPath],
    ) -> Result<Self, SetupError> {
        let claims = rules.claims.iter().map(|rule| {
            ClaimRule::new(rule, selector, named)
                .ok_or_else(|| SetupError::new(setting, "a claim rule names an unknown parameter"))
        });
        Ok(Self {
            label: RouteLabel::of(&rules.name),
            access,
            claims: claims.collect::<Result<_, _>>()?,
            rules: rules.clone(),
        })
    }

    /// The route of a request that matches none: any valid token will do.
    pub(crate) fn default_in(mode: Mode) -> Self {
        Self {
            label: RouteLabel::DEFAULT,
            access: Access::Token,
            rules: settings::Route {
                mode,
                ..settings::Route::default()
            },
            claims: Vec::new(),
        }
    }

    pub(crate) fn verifier(&self) -> Option<&AssertionVerifier> {
        match &self.access {
            Access::Assertions(verifier) => Some(verifier),
            _ => None,
        }
    }

    pub(crate) fn enforces(&self) -> bool {
        self.rules.mode == Mode::Enforce
    }

    /// Whether an optional route takes a request as anonymous, although its token failed so. A 503
    /// and a nonce challenge stand, because the token may well be good.
    pub(super) fn does_without(&self, reason: Reason) -> bool {
        let is_bad = reason.status() == 401 && reason != Reason::NonceRequired;
        reason == Reason::TokenMissing || (is_bad && self.rules.bad_token == BadToken::Ignore)
    }

    pub(crate) fn denial(&self) -> Refusal {
        let actual = format!("{} denies every request", self.label.name());
        DENY.refuse(Reason::RouteDenied, "a route that admits requests", actual)
    }

    /// What a new login cannot mend comes first, so that no one is sent to step up in vain.
    pub(crate) fn permits(
        &self,
        identity: &Identity,
        path: &Match<'_>,
        now: Now,
        trace: &mut Trace,
    ) -> Result<(), Refusal> {
        let (rules, mismatch) = (&self.rules, Reason::ClaimMismatch);
        if rules.sender_constrained {
            let bound = identity.binding().is_some();
            trace.require(BOUND, bound, Reason::BindingMismatch, || {
                let found = if bound {
                    "a bound token"
                } else {
                    "a bearer token"
                };
                ("a DPoP- or certificate-bound token".into(), found.into())
            })?;
        }
        if !rules.issuers.is_empty() {
            let holds = rules.issuers.iter().any(|name| identity.is_from(name));
            trace.require(ISSUERS, holds, mismatch, || {
                let expected = format!("one of {}", Finding::list(&rules.issuers));
                (expected, identity.issuer().into())
            })?;
        }
        one_of(
            CLIENTS,
            &rules.clients,
            || identity.client_id(),
            mismatch,
            trace,
        )?;
        if !rules.scopes.is_empty() {
            let all = rules.scopes.iter().all(|scope| identity.has_scope(scope));
            trace.require(SCOPES, all, Reason::ScopeMissing, || {
                let expected = format!("all of {}", Finding::list(&rules.scopes));
                (expected, Finding::list(identity.scopes()))
            })?;
        }
        one_of(
            ANY_SCOPE,
            &rules.any_scope,
            || identity.scopes(),
            Reason::ScopeMissing,
            trace,
        )?;
        for (check, wanted, list) in [
            (ROLES, &rules.roles, List::Roles),
            (GROUPS, &rules.groups, List::Groups),
            (ENTITLEMENTS, &rules.entitlements, List::Entitlements),
        ] {
            one_of(check, wanted, || identity.list(list), mismatch, trace)?;
        }
        for rule in &self.claims {
            rule.check(identity, path, trace)?;
        }
        self.check_authentication(identity, now, trace)
    }

    /// The access-token draft's §4, step 7, and RFC 9470.
    fn check_authentication(
        &self,
        identity: &Identity,
        now: Now,
        trace: &mut Trace,
    ) -> Result<(), Refusal> {
        let (rules, weak) = (&self.rules, Reason::AuthTooWeak);
        one_of(ACR, &rules.acr, || identity.contexts(), weak, trace)?;
        one_of(
            AMR,
            &rules.amr,
            || identity.list(List::Methods),
            weak,
            trace,
        )?;
        let Some(max_age) = rules.max_auth_age else {
            return Ok(());
        };
        let (date, skew) = (identity.authenticated_at(), identity.window().skew);
        let allowed = -skew..=max_age.as_secs_f64() + skew;
        let recent = date.is_some_and(|date| allowed.contains(&(now.seconds() - date)));
        trace.require(AUTH_AGE, recent, Reason::AuthTooOld, || {
            let expected = format!("a login in the last {} s", max_age.as_secs());
            (expected, Finding::list(date.map(|date| now.describe(date))))
        })
    }
}

impl ClaimRule {
    fn new(rule: &settings::ClaimRule, selector: &Selector, named: &[ClaimPath]) -> Option<Self> {
        let path = ClaimPath::parse(&rule.name);
        let (mut texts, mut parameters) = (Vec::new(), Vec::new());
        for value in &rule.values {
            match value {
                ClaimValue::Parameter(name) => parameters.push(selector.pattern.parameter(name)?),
                value => texts.push(value.to_string()),
            }
        }
        Some(Self {
            name: rule.name.clone(),
            claim: named.iter().position(|known| *known == path)?,
            texts,
            parameters,
        })
    }

    fn check(
        &self,
        identity: &Identity,
        path: &Match<'_>,
        trace: &mut Trace,
    ) -> Result<(), Refusal> {
        let parameters = self.parameters.iter().filter_map(|at| path.parameter(*at));
        let wanted = self.texts.iter().map(String::as_bytes).chain(parameters);
        let found = identity
            .named(self.claim)
            .map_or(&[][..], |claim| claim.texts());
        let holds = (wanted.clone()).any(|value| found.iter().any(|text| text.as_bytes() == value));
        let is_hidden = !self.parameters.is_empty() && path.may_hold_secret() && !trace.is_on();
        trace.require(CLAIMS, holds, Reason::ClaimMismatch, || {
            let values = match is_hidden {
                true => "(hidden)".to_owned(),
                false => Finding::list(wanted.map(String::from_utf8_lossy)),
            };
            (format!("{}: {values}", self.name), Finding::list(found))
        })
    }
}

/// A rule that is not set asks for nothing.
#[inline]
fn one_of<'a, I: IntoIterator<Item = &'a str>>(
    check: Check,
    wanted: &[String],
    found: impl Fn() -> I,
    reason: Reason,
    trace: &mut Trace,
) -> Result<(), Refusal> {
    if wanted.is_empty() {
        return Ok(());
    }
    let holds = found()
        .into_iter()
        .any(|name| wanted.iter().any(|w| w == name));
    trace.require(check, holds, reason, || {
        (
            format!("one of {}", Finding::list(wanted)),
            Finding::list(found()),
        )
    })
}
