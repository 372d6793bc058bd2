//! What an operation's `security` asks of a request, in terms that atgate can check.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::Notes;
use super::document::{Description, Unusable};

/// Sets of scopes in one rule. More would not fit in a condition.
const MAX_ALTERNATIVES: usize = 64;

pub(super) type Scopes = BTreeSet<String>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Access {
    Public,
    Token {
        is_optional: bool,
        /// The token needs all scopes of one of these. None of them holds another.
        alternatives: BTreeSet<Scopes>,
    },
    Denied,
}

impl Access {
    fn token(is_optional: bool, all: &BTreeSet<Scopes>) -> Self {
        let is_least = |one: &&Scopes| {
            !all.iter()
                .any(|other| other != *one && other.is_subset(one))
        };
        let alternatives: BTreeSet<_> = all.iter().filter(is_least).cloned().collect();
        if alternatives.len() > MAX_ALTERNATIVES {
            return Self::Denied;
        }
        Self::Token {
            is_optional,
            alternatives,
        }
    }

    /// What admits only requests that both admit.
    pub(super) fn and(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Denied, _) | (_, Self::Denied) => Self::Denied,
            (Self::Public, stricter) | (stricter, Self::Public) => stricter.clone(),
            (
                Self::Token {
                    is_optional,
                    alternatives,
                },
                Self::Token {
                    is_optional: also_optional,
                    alternatives: others,
                },
            ) => {
                let both = alternatives
                    .iter()
                    .flat_map(|a| others.iter().map(move |b| a | b));
                Self::token(*is_optional && *also_optional, &both.collect())
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    OAuth,
    /// A bearer token whose origin the description does not give.
    Bearer,
    /// An API key, a password or a certificate.
    Other,
}

/// Why atgate cannot check an alternative.
#[derive(Debug, thiserror::Error)]
enum Unchecked<'a> {
    #[error("the scheme `{0}` is not defined")]
    Undefined(&'a str),
    #[error("`{0}` is not an access token (if it is one, add --scheme)")]
    NoToken(&'a str),
    #[error("the scopes of `{0}` are not a list of single words")]
    Scopes(&'a str),
    #[error("atgate cannot tell a plain bearer token from an OAuth one")]
    PlainBearer,
    #[error("it has more than {MAX_ALTERNATIVES} alternatives")]
    TooMany,
}

pub(super) struct Schemes<'a>(BTreeMap<&'a str, Kind>);

impl<'a> Schemes<'a> {
    /// If any are `chosen`, they alone stand for access tokens.
    pub(super) fn new(
        description: &'a Description,
        chosen: &[String],
        notes: &mut Notes,
    ) -> Result<Self, Unusable> {
        let kinds = description.security_schemes().map(|(name, scheme)| {
            let field = |field| Some(scheme?.get(field)?.as_str()?.to_ascii_lowercase());
            let kind = match (field("type").as_deref(), field("scheme").as_deref()) {
                _ if chosen.iter().any(|chosen| chosen == name) => Kind::OAuth,
                _ if !chosen.is_empty() => Kind::Other,
                (Some("oauth2" | "openidconnect"), _) => Kind::OAuth,
                (Some("http"), Some("bearer" | "dpop")) => Kind::Bearer,
                _ => Kind::Other,
            };
            (name, kind)
        });
        let kinds: BTreeMap<_, _> = kinds.collect();
        if let Some(unknown) = chosen
            .iter()
            .find(|name| !kinds.contains_key(name.as_str()))
        {
            return Err(Unusable::Scheme(unknown.clone()));
        }
        let tokens = kinds.iter().filter(|(_, kind)| **kind != Kind::Other);
        if chosen.is_empty() && tokens.clone().count() > 1 {
            let what = "a token of any trusted issuer counts for each of these schemes; if they \
                        have different issuers, choose with --scheme";
            tokens.for_each(|(name, _)| notes.add(what, name));
        }
        Ok(Self(kinds))
    }

    /// `security` is a list of alternatives, each of which needs all the schemes that it names.
    pub(super) fn access(&self, security: Option<&Value>, name: &str, notes: &mut Notes) -> Access {
        let Some(security) = security else {
            // OpenAPI reads this as public, but many descriptions just leave security out.
            let what = "any valid token is needed, because no `security` is given; \
                        `security: []` makes an operation public";
            notes.add(what, name);
            return Access::token(false, &[Scopes::new()].into());
        };
        let objects = security
            .as_array()
            .map(|list| list.iter().map(Value::as_object).collect());
        let Some::<Vec<_>>(requirements) = objects.flatten() else {
            notes.add(
                "denied, because `security` is not a list of requirements",
                name,
            );
            return Access::Denied;
        };
        let is_optional = requirements.is_empty() || requirements.iter().any(|r| r.is_empty());
        let is_oauth = |scheme: &String| self.0.get(scheme.as_str()) == Some(&Kind::OAuth);
        let has_oauth = requirements
            .iter()
            .any(|r| !r.is_empty() && r.keys().all(is_oauth));
        let (mut alternatives, mut bearer, mut dropped) =
            (BTreeSet::new(), BTreeSet::new(), Vec::new());
        for requirement in requirements.into_iter().filter(|r| !r.is_empty()) {
            let each = requirement
                .iter()
                .map(|(scheme, scopes)| self.scopes(scheme, scopes));
            match each
                .collect::<Result<Vec<_>, _>>()
                .map(|sets| sets.into_iter().flatten().collect())
            {
                Ok(scopes) if has_oauth && !requirement.keys().any(is_oauth) => {
                    bearer.extend([scopes])
                }
                Ok(scopes) => alternatives.extend([scopes]),
                Err(why) => dropped.push(why),
            }
        }
        // A personal token with no scopes beside an OAuth token with some would let the latter
        // pass without them.
        if bearer
            .iter()
            .any(|lax: &Scopes| !alternatives.iter().any(|one: &Scopes| one.is_subset(lax)))
        {
            dropped.push(Unchecked::PlainBearer);
        }
        let access = match (alternatives.is_empty(), is_optional) {
            (true, true) => return Access::Public,
            (true, false) => Access::Denied,
            (false, _) => Access::token(is_optional, &alternatives),
        };
        if access == Access::Denied && dropped.is_empty() {
            dropped.push(Unchecked::TooMany);
        }
        let effect = if access == Access::Denied {
            "denied"
        } else {
            "an alternative is left out"
        };
        for why in dropped {
            notes.add(format!("{effect}, because {why}"), name);
        }
        access
    }

    /// The scopes that one scheme asks for.
    fn scopes<'s>(&self, scheme: &'s str, listed: &Value) -> Result<Scopes, Unchecked<'s>> {
        match self.0.get(scheme) {
            None => return Err(Unchecked::Undefined(scheme)),
            Some(Kind::Other) => return Err(Unchecked::NoToken(scheme)),
            Some(Kind::OAuth | Kind::Bearer) => {}
        }
        // RFC 6749 §3.3.
        let is_scope = |text: &&str| {
            !text.is_empty()
                && text
                    .chars()
                    .all(|c| c.is_ascii_graphic() && !"\"\\".contains(c))
        };
        let scope = |item: &Value| item.as_str().filter(is_scope).map(str::to_owned);
        let scopes = listed
            .as_array()
            .and_then(|list| list.iter().map(scope).collect());
        scopes.ok_or(Unchecked::Scopes(scheme))
    }
}
