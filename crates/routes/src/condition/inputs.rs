//! The values that a condition names, read from a request.

use std::collections::HashMap;

use cel::common::types::{
    CelBool, CelDouble, CelInt, CelList, CelMap, CelMapKey, CelNull, CelOptional, CelString,
    CelUInt,
};
use cel::common::value::Val;
use smallvec::SmallVec;

use super::spellings::Reading;
use super::{Ambiguous, Claim, Condition, Facts, Failure, query, runtime};
use crate::Match;

/// One value that an expression names.
#[derive(Debug, PartialEq)]
pub(super) struct Input {
    /// As in `claims.level`.
    pub(super) name: String,
    pub(super) source: Source,
    pub(super) form: Form,
}

#[derive(Debug, PartialEq)]
pub(super) enum Source {
    Claim(usize),
    Scopes,
    Parameter(usize),
    Method,
    Path,
    Host,
    ClientAddress,
    Header(String),
    Query(String),
}

impl Source {
    /// Whether it can differ between two readings that reach one match.
    pub(super) fn varies(&self) -> bool {
        matches!(self, Self::Method | Self::Path | Self::Host)
    }
}

/// How the expression asks: `a.b`, `has(a.b)` or `a.?b`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    Value,
    Presence,
    Optional,
}

impl Form {
    fn of(self, value: Option<Boxed<'_>>) -> Option<Boxed<'_>> {
        match self {
            Self::Value => value,
            Self::Presence => Some(Box::new(CelBool::from(value.is_some()))),
            Self::Optional => Some(Box::new(
                value.map_or_else(CelOptional::none, CelOptional::of),
            )),
        }
    }
}

type Boxed<'a> = Box<dyn Val + 'a>;

/// All inputs of a condition. They are read before it runs, so that no `||` can hide an ambiguous one.
pub(super) struct Values<'a> {
    inputs: &'a [Input],
    values: SmallVec<[Option<Boxed<'a>>; 8]>,
}

impl<'a> Values<'a> {
    /// Reads those that are the same in every reading. `target` is `None` if the request has more
    /// than one.
    pub(super) fn read(
        condition: &'a Condition,
        target: Option<&'a [u8]>,
        found: &'a Match<'a>,
        facts: &'a dyn Facts,
    ) -> Result<Self, Failure> {
        let read = |input: &Input| {
            Ok(match &input.source {
                Source::Claim(index) => facts.claim(*index).map(claim).transpose()?,
                Source::Scopes => Some(texts(facts.scope().split_terminator(' '))),
                Source::Parameter(index) => {
                    found.parameter(*index).map(utf8).transpose()?.map(text)
                }
                Source::ClientAddress => facts.client_address().map(|ip| text(ip.to_string())),
                Source::Header(name) => facts.header(name)?.map(text),
                Source::Query(name) => query::parameter(target.ok_or(Ambiguous)?, name)?.map(text),
                Source::Method | Source::Path | Source::Host => None,
            })
        };
        let mut values = SmallVec::new();
        for input in &condition.inputs {
            let value = read(input).map_err(|Ambiguous| Failure::Ambiguous(input.name.clone()))?;
            values.push(input.form.of(value));
        }
        Ok(Self {
            inputs: &condition.inputs,
            values,
        })
    }

    /// Sets the method, the path and the host.
    pub(super) fn take(&mut self, reading: Reading<'_>) -> Result<(), Failure> {
        for (input, value) in self.inputs.iter().zip(&mut self.values) {
            let bytes = match input.source {
                Source::Method => Some(reading.method),
                Source::Path => Some(reading.path),
                Source::Host => reading.host,
                _ => continue,
            };
            let own = bytes.ok_or(Ambiguous).and_then(utf8);
            let own = own.map_err(|Ambiguous| Failure::Ambiguous(input.name.clone()))?;
            *value = input.form.of(Some(text(own.to_owned())));
        }
        Ok(())
    }

    /// What they cost to make.
    pub(super) fn size(&self) -> usize {
        let values = self.values.iter().flatten();
        values.map(|value| runtime::size(value.as_ref())).sum()
    }

    pub(super) fn get(&self, index: usize) -> Option<&(dyn Val + 'a)> {
        self.values.get(index)?.as_deref()
    }

    /// As in `claims.level = 1, params.tenant = "a"`.
    pub(super) fn describe(&self, may_show: impl Fn(&Source) -> bool) -> String {
        let pairs = self.inputs.iter().zip(&self.values);
        let described = pairs.filter_map(|(input, value)| {
            let (name, value) = (&input.name, value.as_deref()?);
            Some(match input.form {
                Form::Presence => format!("has({name}) = {}", show(value)),
                _ if may_show(&input.source) => format!("{name} = {}", show(value)),
                _ => format!("{name} = (hidden)"),
            })
        });
        described.collect::<Vec<_>>().join(", ")
    }
}

fn text<'a>(value: impl Into<CelString<'a>>) -> Boxed<'a> {
    Box::new(value.into())
}

fn texts<'a>(items: impl Iterator<Item = &'a str>) -> Boxed<'a> {
    Box::new(CelList::from(items.map(text).collect::<Vec<_>>()))
}

/// Servers make different text of bytes that are not UTF-8.
fn utf8(bytes: &[u8]) -> Result<&str, Ambiguous> {
    str::from_utf8(bytes).map_err(|_| Ambiguous)
}

fn claim(claim: Claim<'_>) -> Result<Boxed<'_>, Ambiguous> {
    Ok(match claim {
        Claim::Text(value) => text(value),
        Claim::Texts(items) => texts(items.iter().map(String::as_str)),
        Claim::Json(compact) => json(serde_json::from_str(compact).map_err(|_| Ambiguous)?),
    })
}

/// Whole numbers stay whole, so that large ids compare exactly. CEL compares across numeric types.
fn json(value: serde_json::Value) -> Boxed<'static> {
    use serde_json::Value;
    match value {
        Value::Null => Box::new(CelNull),
        Value::Bool(value) => Box::new(CelBool::from(value)),
        Value::String(value) => text(value),
        Value::Number(number) => match (number.as_i64(), number.as_u64()) {
            (Some(signed), _) => Box::new(CelInt::from(signed)),
            (None, Some(unsigned)) => Box::new(CelUInt::from(unsigned)),
            (None, None) => Box::new(CelDouble::from(number.as_f64().unwrap_or(f64::NAN))),
        },
        Value::Array(items) => Box::new(CelList::from(
            items.into_iter().map(json).collect::<Vec<_>>(),
        )),
        Value::Object(members) => {
            let entries = members.into_iter();
            let entries = entries.map(|(name, value)| (CelMapKey::from(name), json(value)));
            Box::new(CelMap::from(entries.collect::<HashMap<_, _>>()))
        }
    }
}

fn show(value: &dyn Val) -> String {
    if let Some(list) = value.downcast_ref::<CelList<'_>>() {
        let items: Vec<_> = list.iter().map(|item| show(item.as_ref())).collect();
        return format!("[{}]", items.join(", "));
    }
    if let Some(map) = value.downcast_ref::<CelMap<'_>>() {
        let entries = map.inner().iter();
        let mut entries: Vec<_> = entries
            .map(|(key, item)| format!("{}: {}", show(key.inner()), show(item.as_ref())))
            .collect();
        entries.sort();
        return format!("{{{}}}", entries.join(", "));
    }
    if let Some(optional) = value.downcast_ref::<CelOptional<'_>>() {
        return optional.inner().map_or_else(|| "none".into(), show);
    }
    match cel::Value::try_from(value) {
        Ok(cel::Value::String(text)) => format!("{text:?}"),
        Ok(cel::Value::Int(number)) => number.to_string(),
        Ok(cel::Value::UInt(number)) => number.to_string(),
        Ok(cel::Value::Float(number)) => format!("{number:?}"),
        Ok(cel::Value::Bool(value)) => value.to_string(),
        _ => "null".into(),
    }
}
