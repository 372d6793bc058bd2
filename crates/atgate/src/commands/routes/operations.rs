//! The operations whose requests reach one route, and the rules that serve them all.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::security::{Access, Scopes};
use super::template::{self, Affixes, Segment};
use crate::terminal;

/// A route's settings after `path` and `methods`.
pub(super) type Rules = Vec<(&'static str, Value)>;

#[derive(Clone)]
pub(super) struct Operations(BTreeSet<Operation>);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Operation {
    /// For notes.
    name: String,
    affixes: Affixes,
    access: Access,
}

impl Operations {
    pub(super) fn one(name: &str, affixes: Affixes, access: Access) -> Self {
        let name = name.to_owned();
        Self(
            [Operation {
                name,
                affixes,
                access,
            }]
            .into(),
        )
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        self.0.extend(other.0.iter().cloned());
    }

    pub(super) fn names(&self) -> String {
        let names: BTreeSet<_> = self.0.iter().map(|it| it.name.as_str()).collect();
        Vec::from_iter(names).join(" and ")
    }

    /// Whether a request needs the affixes of one of them.
    pub(super) fn have_affixes(&self) -> bool {
        self.0.iter().all(|it| !it.affixes.is_empty())
    }

    /// Whether it makes no difference which of the two routes takes a request.
    pub(super) fn ask_the_same_as(&self, other: &Self) -> bool {
        !self.have_affixes() && !other.have_affixes() && self.access() == other.access()
    }

    /// Those that still take requests where some parameters have become literals, each with what
    /// is left to check of its affixes.
    pub(super) fn within(&self, segments: &[Segment]) -> Self {
        let narrowed = |operation: &Operation| {
            let mut affixes = Affixes::new();
            for (position, texts) in &operation.affixes {
                match segments.get(*position)? {
                    Segment::Literal(text) => template::fits(texts, text).then_some(())?,
                    Segment::Parameter(_) => affixes.push((*position, texts.clone())),
                }
            }
            Some(Operation {
                affixes,
                ..operation.clone()
            })
        };
        Self(self.0.iter().filter_map(narrowed).collect())
    }

    /// Whether the route asks more than one of them does.
    pub(super) fn must_all_be_satisfied(&self) -> bool {
        self.by_access().len() > 1 && !self.can_be_told_apart()
    }

    pub(super) fn rules(&self, segments: &[Segment]) -> Rules {
        let spelled = |all: &BTreeSet<&Affixes>| {
            let matches = |(position, texts): &(usize, Vec<String>)| {
                let name = cel_string(&template::parameter_name(segments, *position));
                format!(
                    "params[{name}].matches({})",
                    cel_string(&template::expression(texts))
                )
            };
            any_of(
                all.iter()
                    .map(|affixes| affixes.iter().map(matches).collect()),
            )
        };
        let groups = self.by_access();
        if groups.len() > 1 && self.can_be_told_apart() {
            let cases = groups.iter().filter_map(|(access, affixes)| {
                let Access::Token { alternatives, .. } = access else {
                    return None;
                };
                let parts = [spelled(affixes), holds_one_of(alternatives)];
                let parts = parts.iter().filter(|part| !part.is_empty());
                Some(parts.map(|part| format!("({part})")).collect())
            });
            return vec![("conditions", [any_of(cases)].into())];
        }
        let (mut rules, mut conditions) = (Vec::new(), Vec::new());
        match self.access() {
            Access::Denied => return vec![("deny", true.into())],
            Access::Public => rules.push(("public", true.into())),
            Access::Token {
                is_optional,
                alternatives,
            } => {
                rules.extend(is_optional.then(|| ("optional", true.into())));
                let common =
                    (alternatives.iter().cloned().reduce(|a, b| &a & &b)).unwrap_or_default();
                let rest: Vec<_> = alternatives.iter().map(|scopes| scopes - &common).collect();
                if !common.is_empty() {
                    rules.push(("scopes", common.into_iter().collect()));
                }
                if rest.iter().all(|scopes| scopes.len() == 1) {
                    rules.push(("any_scope", rest.into_iter().flatten().collect()));
                } else if rest.len() > 1 {
                    conditions.push(holds_one_of(&rest));
                }
            }
        }
        if self.have_affixes() {
            conditions.push(spelled(&self.0.iter().map(|it| &it.affixes).collect()));
        }
        if !conditions.is_empty() {
            rules.push(("conditions", conditions.into()));
        }
        rules
    }

    /// What admits only requests that all of them admit.
    fn access(&self) -> Access {
        (self.0.iter()).fold(Access::Public, |all, one| all.and(&one.access))
    }

    fn by_access(&self) -> BTreeMap<&Access, BTreeSet<&Affixes>> {
        let mut groups = BTreeMap::<_, BTreeSet<_>>::new();
        for operation in &self.0 {
            groups
                .entry(&operation.access)
                .or_default()
                .insert(&operation.affixes);
        }
        groups
    }

    /// Whether one condition can give each its own scopes, as for `{id}:cancel` and `{id}:approve`.
    fn can_be_told_apart(&self) -> bool {
        self.0.iter().all(|one| {
            let mut others = self.0.iter().filter(|other| other.access != one.access);
            matches!(
                one.access,
                Access::Denied
                    | Access::Token {
                        is_optional: false,
                        ..
                    }
            ) && others.all(|other| template::exclude_each_other(&one.affixes, &other.affixes))
        })
    }
}

fn holds_one_of<'a>(alternatives: impl IntoIterator<Item = &'a Scopes>) -> String {
    let held = |scope: &String| format!("{} in scopes", cel_string(scope));
    any_of((alternatives.into_iter()).map(|all| all.iter().map(held).collect()))
}

fn any_of(alternatives: impl Iterator<Item = Vec<String>>) -> String {
    let alternatives: Vec<_> = alternatives.map(|all| all.join(" && ")).collect();
    alternatives.join(" || ")
}

fn cel_string(text: &str) -> String {
    let escaped = text.replace('\\', r"\\").replace('\'', r"\'");
    format!("'{}'", terminal::inert(&escaped))
}
