//! The arguments that are prepared at load: patterns, ranges and lenient comparisons.

use std::any::Any;

use cel::common::types::Type;
use cel::common::value::{StaticVal, Val};
use ipnet::IpNet;
use regex::Regex;

use super::ConditionError;
use super::lenient::Comparison;

/// The interpreter would compile a pattern on every call.
#[derive(Clone, Debug)]
pub(super) enum Constant {
    Regex(Regex),
    Range(IpNet),
    Lenient(Comparison),
}

impl Constant {
    pub(super) fn range(text: &str) -> Result<Self, ConditionError> {
        (text.parse().map(Self::Range)).map_err(|_| ConditionError::Range(text.to_owned()))
    }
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
