//! What comes of a verdict: a permit with the upstream's headers, or a response of atgate's own.

mod decision;
mod forwarding;
mod log;
mod metadata;
mod rejection;

use std::sync::Arc;

use atgate_oauth::nonce::Nonces;
use atgate_settings::Settings;

pub use self::decision::{Action, Answer, Decision, Outcome, Permit};
pub(crate) use self::forwarding::HeaderPolicy;
pub use self::forwarding::Treatment;
pub use self::log::{LineAllowance, logged_path};
use self::metadata::ResourceMetadata;
use self::rejection::Rejections;
use crate::evaluation::Evaluation;
use crate::request::{Cors, PublicUrl, RequestContext};
use crate::rules::{Caller, RouteLabel, Verdict};
use crate::upstream::Attached;

pub(crate) struct Responder {
    metadata: Option<ResourceMetadata>,
    rejections: Rejections,
}

impl Responder {
    pub(crate) fn new(
        settings: &Settings,
        public_url: Option<&PublicUrl>,
        cors: Cors,
        nonces: Option<Arc<Nonces>>,
    ) -> Self {
        let metadata = public_url.map(|url| ResourceMetadata::new(settings, url));
        let rejections = Rejections {
            forward_auth: settings.forward_auth,
            metadata_url: metadata.as_ref().map(|metadata| metadata.url.clone()),
            cors,
            nonces,
        };
        Self {
            metadata,
            rejections,
        }
    }

    /// The protected resource metadata, if that is what the request asks for.
    pub(crate) fn serve_metadata(&self, context: &RequestContext<'_>) -> Option<Decision> {
        Some(Decision {
            action: Action::Answer(self.metadata.as_ref()?.answer(context)?),
            route: RouteLabel::DEFAULT,
            outcome: Outcome::Answered,
            reason: None,
            cache: None,
        })
    }

    /// The one place where a [`Permit`] is made.
    pub(crate) fn conclude(
        &self,
        context: &RequestContext<'_>,
        verdict: Verdict<'_>,
        evaluation: &mut Evaluation,
    ) -> Decision {
        let route = verdict.route;
        let forward = |caller| {
            let tokens = Attached::default();
            Action::Forward(Permit { caller, tokens })
        };
        let nobody = match verdict.caller() {
            Caller::Ignored => Caller::Ignored,
            _ => Caller::Anonymous,
        };
        let (outcome, action, reason) = match verdict.result {
            Ok(caller) if let Some(refusal) = &verdict.noted => {
                log::refusal(context, route.label, Outcome::Reported, refusal);
                (Outcome::Reported, forward(caller), Some(refusal.reason))
            }
            Ok(caller @ (Caller::Anonymous | Caller::Ignored)) => {
                (Outcome::Anonymous, forward(caller), None)
            }
            Ok(caller) => (Outcome::Accepted, forward(caller), None),
            Err(refusal) => {
                let (outcome, action) = match verdict.enforced {
                    true => {
                        let answer =
                            self.rejections
                                .answer(context, route, &refusal, verdict.retry_after);
                        (Outcome::Rejected, Action::Answer(answer))
                    }
                    // Report mode lets the request through, but never with an identity.
                    false => (Outcome::Reported, forward(nobody)),
                };
                if evaluation.has_effects() {
                    log::refusal(context, route.label, outcome, &refusal);
                }
                if evaluation.trace.is_on() {
                    evaluation.failure = Some(*refusal.finding);
                }
                (outcome, action, Some(refusal.reason))
            }
        };
        Decision {
            action,
            route: route.label,
            outcome,
            reason,
            cache: evaluation.cache,
        }
    }
}
