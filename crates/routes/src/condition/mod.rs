//! Conditions in CEL, which hold only if they hold under every reading of a request.
//!
//! The `cel` crate parses and interprets. It has no checker and no bound on cost, so `compile`
//! resolves every name at load, and puts calls to the meter into the tree.

mod compile;
mod constant;
mod doubts;
mod error;
mod inputs;
mod lenient;
mod outcomes;
mod patterns;
mod query;
mod runtime;
mod spellings;

use std::net::IpAddr;

use cel::IdedExpr;

use self::constant::Constant;
pub use self::error::{ConditionError, Failure};
use self::inputs::{Input, Source, Values};
use self::spellings::Spellings;
use crate::segment::may_hold_secret;
use crate::{Match, Pattern, RoutingHeaders, Target};

/// The work that one request's conditions may do: about one unit for each operation, list item
/// and 32 bytes of text. A scan of a thousand groups takes a fifth of it.
const MAX_COST: usize = 100_000;

/// Parsing this much of a request takes about as long as one step of the interpreter.
const PARSED_BYTES_PER_UNIT: usize = 8;

/// A compiled expression.
#[derive(Debug)]
pub struct Condition {
    text: String,
    tree: IdedExpr,
    /// What evaluating the tree costs, apart from loops and the size of its inputs.
    weight: usize,
    inputs: Vec<Input>,
    constants: Vec<Constant>,
    claims: Vec<String>,
}

/// What a condition asks about a request, besides its [`Target`].
pub trait Facts {
    /// The claim at this position of [`Condition::claims`].
    fn claim(&self, index: usize) -> Option<Claim<'_>>;

    /// The token's scopes, with a space between them.
    fn scope(&self) -> &str;

    /// The value of a header, given its name in lower case.
    fn header(&self, name: &str) -> Result<Option<&str>, Ambiguous>;

    /// The client's address.
    fn client_address(&self) -> Option<IpAddr>;
}

/// A claim's value.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Claim<'a> {
    /// A string.
    Text(&'a str),
    /// An array of strings.
    Texts(&'a [String]),
    /// Any value, as JSON.
    Json(&'a str),
}

/// The upstream could read a value differently from the condition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ambiguous;

/// Runs the conditions of one request, within one limit on their cost.
#[derive(Debug)]
pub struct Evaluator {
    cost_left: usize,
    explains: bool,
    /// Worked out once, for the first condition that reads the query.
    query_has_rival: Option<bool>,
}

/// What became of one condition.
#[derive(Debug)]
#[non_exhaustive]
pub struct Evaluation {
    /// Why it does not hold.
    pub failure: Option<Failure>,
    /// The values that it read: after a failure, or when the evaluator explains.
    pub values: String,
}

impl Condition {
    /// Compiles an expression for the route with this path.
    pub fn compile(text: &str, pattern: &Pattern) -> Result<Self, ConditionError> {
        compile::compile(text, pattern)
    }

    /// The expression as it was written.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The names of the top-level claims that it reads.
    pub fn claims(&self) -> &[String] {
        &self.claims
    }

    /// Whether it reads `claims` or `scopes`.
    pub fn reads_token(&self) -> bool {
        !self.claims.is_empty() || self.reads(&Source::Scopes)
    }

    /// Whether it reads `params` or `request`.
    pub fn reads_request(&self) -> bool {
        (self.inputs.iter()).any(|it| !matches!(it.source, Source::Claim(_) | Source::Scopes))
    }

    /// Whether it reads `request.host`.
    pub fn reads_host(&self) -> bool {
        self.reads(&Source::Host)
    }

    /// Whether it reads the header with this name, in lower case.
    pub fn reads_header(&self, name: &str) -> bool {
        self.reads(&Source::Header(name.into()))
    }

    fn reads(&self, source: &Source) -> bool {
        self.inputs.iter().any(|input| input.source == *source)
    }
}

impl Evaluator {
    /// Headers and queries can hold secrets, so their values and the interpreter's messages, which
    /// may quote them, are given only if the evaluator `explains`.
    pub const fn new(explains: bool) -> Self {
        Self {
            cost_left: MAX_COST,
            explains,
            query_has_rival: None,
        }
    }

    /// Evaluates a condition for one match of its route, under each reading that it can tell apart.
    pub fn evaluate<'a>(
        &mut self,
        condition: &Condition,
        target: &Target<'a>,
        headers: &RoutingHeaders<'a>,
        found: &Match<'_>,
        facts: &dyn Facts,
    ) -> Evaluation {
        let mut shown = String::new();
        let result = self.check(condition, (target, headers), found, facts, &mut shown);
        Evaluation {
            failure: result.err(),
            values: shown,
        }
    }

    /// All that it reads is charged too, since a client chooses how many matches a request has.
    fn check<'a>(
        &mut self,
        condition: &Condition,
        (target, headers): (&Target<'a>, &RoutingHeaders<'a>),
        found: &Match<'_>,
        facts: &dyn Facts,
        shown: &mut String,
    ) -> Result<(), Failure> {
        let sources = condition.inputs.iter().map(|input| &input.source);
        let queries = (sources.clone().filter(|it| matches!(it, Source::Query(_)))).count();
        let mut parsed = queries * target.target.len();
        if sources.clone().any(Source::varies) {
            let values = headers.and_those_of(target).map(|(_, value)| value.len());
            parsed += target.target.len() + values.sum::<usize>();
        }
        self.charge(parsed / PARSED_BYTES_PER_UNIT)?;
        let spellings = Spellings::of(condition, target, headers)?;
        self.charge(spellings.path_bytes() / PARSED_BYTES_PER_UNIT)?;

        let is_replaced = queries > 0
            && *(self.query_has_rival).get_or_insert_with(|| query::has_rival(target, headers));
        let query_source = (!is_replaced).then_some(target.target);
        let mut values = Values::read(condition, query_source, found, facts)?;
        self.charge(values.size())?;
        spellings.each(condition, |reading| {
            values.take(reading)?;
            let result = runtime::run(condition, &values, &mut self.cost_left, self.explains);
            if result.is_err() || (self.explains && shown.is_empty()) {
                *shown = values.describe(|source| {
                    self.explains
                        || match source {
                            Source::Header(_) | Source::Query(_) => false,
                            // Another method may come from the query.
                            Source::Method => reading.method == target.method.as_bytes(),
                            Source::Path => !may_hold_secret(reading.path),
                            Source::Parameter(_) => !found.may_hold_secret(),
                            _ => true,
                        }
                });
            }
            result
        })
    }

    fn charge(&mut self, cost: usize) -> Result<(), Failure> {
        let left = self.cost_left.checked_sub(cost);
        self.cost_left = left.unwrap_or(0);
        left.map(drop).ok_or(Failure::TooCostly)
    }
}
