//! One immutable generation of the settings: it builds the parts, and calls them in order.

use std::borrow::Cow;
use std::pin::pin;
use std::sync::Arc;
use std::task::{self, Poll, Waker};

use atgate_oauth::{Check, ClaimPath, Reason, Refusal};
use atgate_settings::Settings;

use crate::budget;
use crate::evaluation::{CacheResult, Evaluation};
use crate::holder::{HolderChecks, Replays};
use crate::issuer::{KeySets, RemoteKeys};
use crate::metrics::Metrics;
use crate::outcome::{Decision, HeaderPolicy, Outcome, Permit, Responder, Treatment};
use crate::request::{Cors, CredentialReader, PublicUrl, Request, RequestContext, RequestReader};
use crate::rules::{Conditions, RateLimits, Requirement, Routes, Stage, Verdict, keep_claim};
use crate::setup::{Files, SetupError};
use crate::token::{Entry, EntryRef, Tokens};
use crate::upstream::{Attached, UpstreamTokens};

const CAPACITY: Check = Check::new("capacity", "limits");

/// Everything that a decision needs. Requests only read it.
pub struct Policy {
    settings: Settings,
    pub(crate) reader: Arc<RequestReader>,
    cors: Cors,
    pub(crate) routes: Routes,
    conditions: Conditions,
    rate_limits: RateLimits,
    credentials: CredentialReader,
    pub(crate) tokens: Arc<Tokens>,
    pub(crate) holder: HolderChecks,
    pub(crate) replays: Replays,
    pub(crate) upstream: Option<UpstreamTokens>,
    pub(crate) headers: HeaderPolicy,
    responder: Responder,
    /// Every key set that is fetched, of issuers and of token endpoints' parties.
    pub(crate) remote_keys: Vec<Arc<RemoteKeys>>,
}

/// Whose request is being decided.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Asker {
    Client,
    /// Another proxy, whose forward-auth subrequest describes its client's request.
    Proxy,
}

impl Policy {
    /// Decides if that takes no wait. With a cached token that
    /// this thread has served before, it takes no lock and allocates nothing.
    /// On `None`, call [`Policy::decide`].
    pub fn decide_now(&self, request: &Request<'_>) -> Option<Decision> {
        let evaluation = &mut Evaluation::immediate();
        let steps = pin!(self.evaluate(request, self.asker(), evaluation));
        // The steps either finish in one poll or stop at `Evaluation::before_waiting`.
        let Poll::Ready(decision) = steps.poll(&mut task::Context::from_waker(Waker::noop()))
        else {
            return None;
        };
        let admitted = matches!(decision.outcome, Outcome::Accepted | Outcome::Anonymous);
        if admitted && decision.cache != Some(CacheResult::Miss) {
            budget::note_cheap_request(request.now.steady);
        }
        Some(decision)
    }

    /// Decides, waiting for keys, an issuer or the store if it must. Every wait is bounded.
    pub async fn decide(&self, request: &Request<'_>) -> Decision {
        (self.evaluate(request, self.asker(), &mut Evaluation::waiting())).await
    }

    /// The decision, from top to bottom.
    pub(crate) async fn evaluate(
        &self,
        request: &Request<'_>,
        asker: Asker,
        evaluation: &mut Evaluation,
    ) -> Decision {
        let mut context = self.reader.read(request);
        if let Some(decision) = self.responder.serve_metadata(&context) {
            return decision;
        }
        if asker == Asker::Proxy
            && let Err(refusal) = self.reader.recover_original(&mut context)
        {
            let verdict = self.routes.refuse(refusal);
            return self.responder.conclude(&context, verdict, evaluation);
        }
        let context = &context;

        let is_preflight = self.cors.is_preflight(context);
        let (mut verdict, mut matches) = match self.routes.requirement(context, is_preflight) {
            Requirement::Settled(verdict) => (verdict, None),
            Requirement::Assertions(route, verifier) => {
                let Some(form) = request.form else {
                    return Decision::read_form(route.label);
                };
                evaluation.before_waiting().await;
                let revocations = &self.holder.revocations;
                let verify = verifier.verify(context, form, revocations, &self.replays, evaluation);
                (Verdict::of_form(route, form, Box::pin(verify).await), None)
            }
            Requirement::Token(matches) => {
                let caller = self.authenticate(context, evaluation).await;
                let trace = &mut evaluation.trace;
                (
                    self.routes.authorize(context, &matches, caller, trace),
                    Some(matches),
                )
            }
        };

        // Conditions and limits bind routes that read no token too, but not a preflight, which
        // can do nothing.
        let (has_conditions, has_limits) =
            (!self.conditions.is_empty(), !self.rate_limits.is_empty());
        if matches.is_none() && (has_conditions || has_limits) && !is_preflight {
            matches = self.routes.matches(context).ok();
        }
        let mut attached = Attached::default();
        if let Some(matches) = &matches {
            let (routes, asked) = ((&self.routes, matches), (&*self.reader, context));
            if has_conditions && verdict.forwards() {
                self.conditions
                    .check(routes, asked, &mut verdict, &mut evaluation.trace);
            }
            let plan = (self.upstream.as_ref())
                .and_then(|upstream| upstream.plan(context, matches, &mut verdict, evaluation));
            let (limits, store) = (&self.rate_limits, &self.replays.store);
            if let Some(plan) = plan {
                if plan.will_wait() && evaluation.has_effects() {
                    evaluation.before_waiting().await;
                    let early = (store, Stage::Early);
                    Box::pin(limits.count(routes, asked, early, &mut verdict, evaluation)).await;
                }
                attached = plan.obtain(&mut verdict, request.now, evaluation).await;
            }
            // Last, so that nothing can refuse a request that has been counted.
            if has_limits && verdict.forwards() {
                let last = (store, Stage::Final);
                limits
                    .count(routes, asked, last, &mut verdict, evaluation)
                    .await;
            }
        }

        let decision = self.responder.conclude(context, verdict, evaluation);
        let decision = decision.with_tokens(attached);
        match asker {
            Asker::Client => decision,
            Asker::Proxy => self.headers.approve(context, decision),
        }
    }

    /// From the request's credential to an identity that its sender may use at this moment.
    async fn authenticate(
        &self,
        context: &RequestContext<'_>,
        evaluation: &mut Evaluation,
    ) -> Result<EntryRef, Refusal> {
        let credential = self.credentials.read(context)?;
        let (token, now) = (&*credential.token, context.request.now);
        if credential.needs_proof() {
            // The proof's `jti` goes to the store, so there is no use in starting without waiting.
            evaluation.before_waiting().await;
        }
        let entry = match self
            .tokens
            .cache
            .look_up(Entry::key_of(token), now, evaluation)
        {
            Some(entry) => entry,
            None => {
                if (self.upstream.as_ref()).is_some_and(UpstreamTokens::may_exchange) {
                    // Stopping only at the exchange would count this miss as a hit.
                    evaluation.before_waiting().await;
                }
                EntryRef::Shared(self.tokens.verify(token, now, evaluation).await?)
            }
        };
        let identity = &entry.identity;
        (self.holder).check(context, credential.scheme, identity, &mut evaluation.trace)?;
        if credential.needs_proof() {
            let proofs = &self.holder.proofs;
            Box::pin(proofs.verify(context, token, identity, &self.replays, evaluation)).await?;
        }
        Ok(entry)
    }

    fn asker(&self) -> Asker {
        match self.settings.forward_auth {
            true => Asker::Proxy,
            false => Asker::Client,
        }
    }

    /// Refuses a request for a reason of the caller's own, such as its load.
    pub fn refuse(&self, request: &Request<'_>, reason: Reason) -> Decision {
        let refusal = CAPACITY.refuse(reason, "room for the request", "none");
        let (context, verdict) = (self.reader.read(request), self.routes.refuse(refusal));
        (self.responder).conclude(&context, verdict, &mut Evaluation::immediate())
    }

    /// The method and target that were decided on: in forward-auth, the original request's.
    #[doc(hidden)]
    pub fn decided_on<'a>(&self, request: &'a Request<'a>) -> (&'a str, &'a [u8]) {
        if self.asker() == Asker::Proxy {
            let mut context = self.reader.read(request);
            if self.reader.recover_original(&mut context).is_ok() {
                return (context.method, context.target);
            }
        }
        (request.method, request.target)
    }

    /// What to do with a client's header, on any route and in any mode. Hop-by-hop headers and
    /// framing are the caller's to handle.
    #[inline]
    pub fn client_header(&self, request: &Request<'_>, header: &httparse::Header<'_>) -> Treatment {
        self.headers.client_header(request, None, header)
    }

    /// As [`Policy::client_header`]. It also drops a token that `bad_token: ignore` passed over,
    /// which `forward.token` would keep.
    #[inline]
    pub fn permitted_header(
        &self,
        request: &Request<'_>,
        permit: &Permit,
        header: &httparse::Header<'_>,
    ) -> Treatment {
        self.headers.client_header(request, Some(permit), header)
    }

    /// As [`Policy::forwarded_target`], and likewise without a token that was passed over.
    pub fn permitted_target<'a>(&self, permit: &Permit, target: &'a [u8]) -> Cow<'a, [u8]> {
        self.headers.forwarded_target(Some(permit), target)
    }

    /// The target for the upstream: the client's own, less a token in its query.
    pub fn forwarded_target<'a>(&self, target: &'a [u8]) -> Cow<'a, [u8]> {
        self.headers.forwarded_target(None, target)
    }

    /// Gives each header that atgate adds: `X-Forwarded-*`, the identity, and fixed values.
    pub fn added_headers(
        &self,
        request: &Request<'_>,
        permit: &Permit,
        add: impl FnMut(&str, &[u8]),
    ) {
        self.headers.added_headers(request, permit, add);
    }

    /// The settings that this policy was built from.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Builds the parts. Each keeps what it can of its part in `earlier`.
    pub(crate) fn new(
        settings: Settings,
        metrics: &Metrics,
        earlier: Option<&Self>,
    ) -> Result<Self, SetupError> {
        let files = &mut Files::default();
        let mut key_sets = KeySets::new(metrics, earlier.map_or(&[], |it| &it.remote_keys));
        let mut named = named_claims(&settings);
        let conditions = Conditions::new(&settings, &mut named)?;
        let (fallbacks, counted) = (
            metrics.rate_limit_fallbacks.clone(),
            earlier.map(|it| &it.rate_limits),
        );
        let rate_limits = RateLimits::new(&settings, &mut named, fallbacks, counted);
        let tokens = Tokens::new(
            &settings,
            &named,
            &mut key_sets,
            earlier.map(|it| &it.tokens),
        )?;
        let routes = Routes::new(&settings, &named, files, &mut key_sets)?;
        let public_url = PublicUrl::new(&settings)?;
        let reader = Arc::new(RequestReader::new(&settings));
        let cors = Cors::new(&settings.cors, public_url.as_ref());
        let holder = HolderChecks::new(&settings, public_url.clone(), files)?;
        let nonces = holder.proofs.nonces.clone();
        Ok(Self {
            credentials: CredentialReader::new(&settings.token_sources, cors.clone()),
            replays: Replays::new(&settings, files, earlier.map(|it| &it.replays))?,
            upstream: UpstreamTokens::new(
                &settings,
                &named,
                metrics,
                earlier.and_then(|it| it.upstream.as_ref()),
            )?,
            headers: HeaderPolicy::new(&settings, Arc::clone(&reader), files)?,
            responder: Responder::new(&settings, public_url.as_ref(), cors.clone(), nonces),
            remote_keys: key_sets.into_remote_keys(),
            reader,
            cors,
            routes,
            conditions,
            rate_limits,
            tokens,
            holder,
            settings,
        })
    }
}

/// The claims that an identity keeps: first one for each forwarded header, then those of rules
/// and of signed identities.
fn named_claims(settings: &Settings) -> Vec<ClaimPath> {
    let forwarded = settings.forward.claims.iter();
    let mut named: Vec<_> = forwarded.map(|f| ClaimPath::parse(&f.claim)).collect();
    let of_rules = (settings.routes.iter().flat_map(|route| &route.claims)).map(|rule| &rule.name);
    let copied = (settings.signed_identities()).flat_map(|(_, jwt)| &jwt.claims.0);
    for name in of_rules.chain(copied.map(|(_, source)| source)) {
        keep_claim(&mut named, name);
    }
    named
}
