//! The arguments that are prepared at load: patterns, ranges and lenient comparisons.

use std::any::Any;

use cel::common::types::Type;
use cel::common::value::{StaticVal, Val};
use ipnet::IpNet;
use regex::{Regex, RegexBuilder};

use super::ConditionError;
use super::lenient::Comparison;

/// A compiled regular expression. Matching takes at worst its size times the length of the text.
const MAX_REGEX_BYTES: usize = 256 << 10;

/// The interpreter would compile a pattern on every call.
#[derive(Clone, Debug)]
pub(super) enum Constant {
    Regex(Regex),
    Range(IpNet),
    Lenient(Comparison),
}

impl Constant {
    pub(super) fn regex(pattern: &str) -> Result<Self, ConditionError> {
        // CEL's patterns are RE2's, whose classes are ASCII. This library's take in all of Unicode.
        let mut ascii = String::new();
        let mut letters = pattern.chars();
        while let Some(letter) = letters.next() {
            match (letter == '\\').then(|| letters.next()).flatten() {
                Some('d') => ascii.push_str("[[:digit:]]"),
                Some('D') => ascii.push_str("[[:^digit:]]"),
                Some('s') => ascii.push_str(r"[\t\n\f\r ]"),
                Some('S') => ascii.push_str(r"[^\t\n\f\r ]"),
                Some('w') => ascii.push_str("[[:word:]]"),
                Some('W') => ascii.push_str("[[:^word:]]"),
                Some('b') => ascii.push_str(r"(?-u:\b)"),
                Some('B') => ascii.push_str(r"(?-u:\B)"),
                escaped => ascii.extend([letter].into_iter().chain(escaped)),
            }
        }
        built(&mut RegexBuilder::new(&ascii)).map(Self::Regex)
    }

    pub(super) fn range(text: &str) -> Result<Self, ConditionError> {
        (text.parse().map(Self::Range)).map_err(|_| ConditionError::Range(text.to_owned()))
    }
}

pub(super) fn of_any_case(regex: &Regex) -> Result<Regex, ConditionError> {
    built(RegexBuilder::new(regex.as_str()).case_insensitive(true))
}

fn built(builder: &mut RegexBuilder) -> Result<Regex, ConditionError> {
    builder
        .size_limit(MAX_REGEX_BYTES)
        .build()
        .map_err(|error| {
            let words = error.to_string();
            let last = words.lines().last().unwrap_or_default();
            ConditionError::Regex(last.trim_start_matches("error: ").to_owned())
        })
}

impl Val for Constant {
    fn get_type(&self) -> &Type {
        Self::cel_type()
    }

    fn cel_type() -> &'static Type {
        static TYPE: Type = Type::new_unspecified_type("constant");
        &TYPE
    }

    fn clone_as_boxed<'v>(&self) -> Box<dyn Val + 'v>
    where
        Self: 'v,
    {
        Box::new(self.clone())
    }

    fn as_any(&self) -> Option<&dyn Any> {
        Some(self)
    }
}

impl StaticVal for Constant {}
