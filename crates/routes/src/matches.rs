//! The routes that a request has to satisfy, with the path parameters of each.

use crate::segment::{Segments, decode, may_hold_secret};
use crate::target::PathError;

/// Each costs the caller a run of its rules. Ordinary requests have one to three.
const MAX_MATCHES: usize = 64;

/// Every route that a request has to satisfy: at least one, and none twice with equal parameters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Matches<'a> {
    literal: Match<'a>,
    others: Vec<Match<'a>>,
}

/// One route, as one reading of the request reaches it.
#[derive(Clone, Debug)]
pub struct Match<'a> {
    route: Option<usize>,
    parameters: Parameters<'a>,
}

#[derive(Clone, Debug)]
enum Parameters<'a> {
    /// The segments of `path` whose bit is set. They need no decoding.
    InPath { path: &'a [u8], positions: u64 },
    Decoded {
        values: Vec<Vec<u8>>,
        may_hold_secret: bool,
    },
}

impl<'a> Matches<'a> {
    /// The match of the request exactly as it was sent, which suits logs and metrics.
    pub fn literal(&self) -> &Match<'a> {
        &self.literal
    }

    /// All matches, the literal one first.
    pub fn iter(&self) -> impl Iterator<Item = &Match<'a>> + Clone {
        std::iter::once(&self.literal).chain(&self.others)
    }

    /// Adds to `matches`, which is `None` until the literal reading has been matched.
    pub(crate) fn add(matches: &mut Option<Self>, found: Match<'a>) -> Result<(), PathError> {
        match matches {
            None => {
                *matches = Some(Self {
                    literal: found,
                    others: Vec::new(),
                });
            }
            Some(known) if known.iter().any(|other| *other == found) => {}
            Some(known) if known.others.len() + 1 < MAX_MATCHES => known.others.push(found),
            Some(_) => return Err(PathError::TooAmbiguous),
        }
        Ok(())
    }
}

impl<'a> Match<'a> {
    /// For a path without escapes, which the parameters can borrow from.
    pub(crate) fn in_plain_path(route: Option<usize>, path: &'a [u8], positions: u64) -> Self {
        let parameters = Parameters::InPath { path, positions };
        Self { route, parameters }
    }

    pub(crate) fn decoded(route: Option<usize>, path: &[u8], positions: u64) -> Self {
        let values = segments_at(path, positions).map(|segment| decode(segment).into_owned());
        let parameters = Parameters::Decoded {
            values: values.collect(),
            may_hold_secret: may_hold_secret(path),
        };
        Self { route, parameters }
    }

    /// The route's place in the table, or `None` if this reading fits no route.
    pub fn route(&self) -> Option<usize> {
        self.route
    }

    /// The parameter that [`Pattern::parameter`](crate::Pattern::parameter) gave `index` for,
    /// percent-decoded and in the letter case of the request.
    pub fn parameter(&self, index: usize) -> Option<&[u8]> {
        match &self.parameters {
            Parameters::InPath { path, positions } => segments_at(path, *positions).nth(index),
            Parameters::Decoded { values, .. } => values.get(index).map(Vec::as_slice),
        }
    }

    /// Whether a parameter may hold a part of a query or of `;parameters`, which no log should.
    #[doc(hidden)]
    pub fn may_hold_secret(&self) -> bool {
        matches!(
            self.parameters,
            Parameters::Decoded {
                may_hold_secret: true,
                ..
            }
        )
    }

    fn parameters(&self) -> impl Iterator<Item = &[u8]> {
        (0..).map_while(|index| self.parameter(index))
    }
}

impl PartialEq for Match<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.route == other.route && self.parameters().eq(other.parameters())
    }
}

impl Eq for Match<'_> {}

fn segments_at(path: &[u8], positions: u64) -> impl Iterator<Item = &[u8]> {
    (0..u64::BITS - positions.leading_zeros())
        .zip(Segments::of(path))
        .filter(move |(position, _)| positions >> position & 1 == 1)
        .map(|(_, segment)| segment)
}
