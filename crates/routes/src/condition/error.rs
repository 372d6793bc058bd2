//! Why a condition is refused at load, and why one does not hold for a request.

use super::MAX_COST;
use super::compile::{MAX_BYTES, MAX_DEPTH};

/// Why an expression cannot be a condition.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConditionError {
    /// It is too long.
    #[error("a condition can have at most {MAX_BYTES} bytes")]
    TooLong,
    /// Its operations are nested too deeply.
    #[error("a condition can nest at most {MAX_DEPTH} operations")]
    TooDeep,
    /// It is not CEL.
    #[error("this is not CEL, at line {line}, column {column} of the condition: {message}")]
    Syntax {
        /// Counted from 1.
        line: isize,
        /// Counted from 1.
        column: isize,
        /// The parser's words.
        message: String,
    },
    /// The parser gave up, or the expression builds a protobuf message.
    #[error("this expression is not supported")]
    Unsupported,
    /// A variable that does not exist.
    #[error("`{0}` is unknown: a condition sees `claims`, `scopes`, `params` and `request`")]
    UnknownVariable(String),
    /// A field that `request` does not have.
    #[error(
        "`request` has no `{0}`: it has `method`, `path`, `host`, `headers`, `query` and `client_address`"
    )]
    UnknownField(String),
    /// A parameter that the route's path does not have.
    #[error("the route's path has no parameter {{{0}}}")]
    UnknownParameter(String),
    /// A function that does not exist, or not with these arguments.
    #[error("there is no function `{0}` that is called like this")]
    UnknownFunction(String),
    /// A map is used as a whole, or with a key that is computed.
    #[error("`{0}` needs a name that is written out, as in `{0}.name` or `{0}[\"name\"]`")]
    ComputedName(String),
    /// A header's name can never match.
    #[error("write the header's name `{0}` in lower case, and `request.host` for the host")]
    HeaderName(String),
    /// The argument of `matches` or `cidr` is computed.
    #[error("`{0}` needs a string that is written out")]
    ComputedArgument(&'static str),
    /// A value that may be absent is compared as it is.
    #[error("a value that is read with `?` equals no other: add `.orValue(…)` before comparing it")]
    OptionalCompared,
    /// A regular expression is malformed or too large.
    #[error("the regular expression cannot be used: {0}")]
    Regex(String),
    /// The argument of `cidr` is malformed.
    #[error("`{0}` is not a range of addresses such as 10.0.0.0/8")]
    Range(String),
}

/// Why a condition does not hold.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// Its result is `false`.
    #[error("false")]
    False,
    /// It is true only as long as the request is read strictly.
    #[error(
        "false on a server that ignores letter case, final dots or a final slash, or takes HEAD for GET"
    )]
    Lenient,
    /// Its result has this type.
    #[error("a result of type {0}")]
    NotBoolean(String),
    /// It needs this value, which the request or token does not have.
    #[error("no {0}")]
    Missing(String),
    /// This value is repeated, spelt in another way, or malformed.
    #[error("{0} in a form that the upstream could read differently")]
    Ambiguous(String),
    /// The request's conditions have used up their cost.
    #[error("a cost above {MAX_COST}")]
    TooCostly,
    /// The interpreter failed, as on a comparison of text with a number.
    #[error("an error{}", .0.as_ref().map(|words| format!(" ({words})")).unwrap_or_default())]
    Error(Option<String>),
}
