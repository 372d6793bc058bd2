//! What can go wrong in HTTP itself, and the answer that the client gets for it.

use std::borrow::Cow;
use std::fmt::Display;

use atgate_gate::Answer;
use bytes::Bytes;

use crate::transport::Broken;

/// A failure of the client, the upstream or the link. Refused tokens are the gate's business.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    BadRequest,
    MethodUnsupported,
    ClientStalled,
    HeadTooLarge,
    UpstreamFailed,
    UpstreamTimeout,
    /// The client left, so nobody reads the answer.
    ClientGone,
    /// `streams.close_on_expiry` ended an answer that had already begun.
    TokenExpired,
}

impl Fault {
    pub(crate) const ALL: [Self; 8] = [
        Self::BadRequest,
        Self::MethodUnsupported,
        Self::ClientStalled,
        Self::HeadTooLarge,
        Self::UpstreamFailed,
        Self::UpstreamTimeout,
        Self::ClientGone,
        Self::TokenExpired,
    ];

    /// The status, the metric label and `error` code, and the description.
    const fn row(self) -> (u16, &'static str, &'static str) {
        match self {
            Self::BadRequest => (
                400,
                "bad_request",
                "The request is not well-formed HTTP, or its length is ambiguous.",
            ),
            Self::MethodUnsupported => (405, "method_unsupported", "CONNECT is not forwarded."),
            Self::ClientStalled => (408, "client_stalled", "The request did not arrive in time."),
            Self::HeadTooLarge => (
                431,
                "head_too_large",
                "The request's head is larger than 64 KiB or has more than 128 fields.",
            ),
            Self::UpstreamFailed => (
                502,
                "bad_gateway",
                "The API cannot be reached or gave no valid answer.",
            ),
            Self::UpstreamTimeout => (504, "gateway_timeout", "The API did not answer in time."),
            // nginx's status for the same event; it appears only in the access log.
            Self::ClientGone => (499, "client_gone", "The client closed the connection."),
            Self::TokenExpired => (401, "token_expired", "The access token has expired."),
        }
    }

    /// The fault for a request body that cannot be read further.
    pub(crate) fn of_upload(cause: &Broken) -> Self {
        match cause {
            Broken::Chunks(_) => Self::BadRequest,
            _ => Self::ClientGone,
        }
    }

    pub(crate) const fn status(self) -> u16 {
        self.row().0
    }

    pub(crate) const fn label(self) -> &'static str {
        self.row().1
    }

    /// Whether the upstream is to blame. Only then can the client's connection be used again.
    pub(crate) const fn is_upstreams(self) -> bool {
        matches!(self, Self::UpstreamFailed | Self::UpstreamTimeout)
    }

    pub(crate) fn answer(self) -> Answer {
        let (status, error, description) = self.row();
        let body = serde_json::json!({ "error": error, "error_description": description });
        Answer {
            status,
            headers: vec![
                ("Content-Type".into(), "application/json".into()),
                ("Cache-Control".into(), "no-store".into()),
            ],
            body: body.to_string().into(),
        }
    }

    /// The same as a trailers-only gRPC answer.
    pub(crate) fn grpc_answer(self) -> Answer {
        const UNAVAILABLE: &str = "14";
        const INVALID_ARGUMENT: &str = "3";
        let code = if self.is_upstreams() {
            UNAVAILABLE
        } else {
            INVALID_ARGUMENT
        };
        Answer {
            status: 200,
            headers: vec![
                ("content-type".into(), "application/grpc".into()),
                ("grpc-status".into(), code.into()),
                ("grpc-message".into(), self.row().2.into()),
            ],
            body: Bytes::new(),
        }
    }
}

/// Why an exchange ended early. The cause holds nothing of either message.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub(crate) fault: Fault,
    pub(crate) cause: Cow<'static, str>,
}

impl Failure {
    pub(crate) fn new(fault: Fault, cause: impl Display) -> Self {
        let cause = cause.to_string().into();
        Self { fault, cause }
    }

    pub(crate) fn upstream(cause: impl Display) -> Self {
        Self::new(Fault::UpstreamFailed, cause)
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        let cause = match fault {
            Fault::UpstreamTimeout => "no answer within timeouts.upstream",
            Fault::UpstreamFailed => fault.label(),
            _ => fault.row().2,
        };
        Self {
            fault,
            cause: cause.into(),
        }
    }
}
