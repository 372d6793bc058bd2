//! The one decision of atgate: the facts of a request in, a [`Decision`] out.
//!
//! The proxy, forward-auth and `explain` all call it. It knows nothing of sockets or framing.
//!
//! ```
//! use atgate_gate::{Action, Gate, Now, Peer, Reason, Request};
//!
//! let text = "
//! upstream: http://127.0.0.1:3000
//! audience: https://api.example.com
//! issuers: [{ issuer: 'https://as.example.com' }]
//! ";
//! let gate = Gate::new(atgate_settings::Settings::parse(text, ".".as_ref())?)?;
//! let request = Request {
//!     method: "GET",
//!     target: b"/orders",
//!     host: Some(b"api.example.com"),
//!     headers: &[],
//!     peer: &Peer::new(None, false, None),
//!     form: None,
//!     now: Now::read(),
//! };
//!
//! let decision = gate.policy().decide_now(&request).ok_or("it had to wait")?;
//! assert_eq!(decision.reason, Some(Reason::TokenMissing));
//! assert!(matches!(decision.action, Action::Answer(answer) if answer.status == 401));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Each module imports only from those above it, which `scripts/check-modules` keeps free of cycles.
mod calls;
#[doc(hidden)]
pub mod client;
mod evaluation;
mod metrics;
mod parser;
mod setup;
mod single_flight;

mod budget;
mod cache;
mod request;

mod issuer;

mod holder;
mod token;

mod rules;

mod upstream;

mod outcome;

mod policy;

mod explain;
mod gate;

mod status;
mod warnings;

pub use atgate_oauth::form::MAX_FORM_BYTES;
pub use atgate_oauth::{Check, Finding, Now, Reason};
pub use calls::{Call, with_calls};
pub use evaluation::CacheResult;
pub use explain::{Decoded, Explanation};
pub use gate::Gate;
#[doc(hidden)]
pub use outcome::LineAllowance;
pub use outcome::{Action, Answer, Decision, Outcome, Permit, Treatment, logged_path};
pub use policy::Policy;
#[doc(hidden)]
pub use request::RequestIds;
pub use request::{Peer, Request};
pub use rules::RouteLabel;
pub use setup::SetupError;
pub use status::{Probe, Readiness};
