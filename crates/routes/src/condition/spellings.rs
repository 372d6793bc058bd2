//! The methods, paths and hosts under which a condition has to hold.

use super::inputs::Source;
use super::{Condition, Failure};
use crate::host::Host;
use crate::readings::{Listed, Readings};
use crate::segment::split_at_first;
use crate::{RoutingHeaders, Target};

/// One way to read a request. What a condition does not look at is left as it was sent.
#[derive(Clone, Copy)]
pub(super) struct Reading<'a> {
    pub(super) method: &'a [u8],
    pub(super) path: &'a [u8],
    pub(super) host: Option<&'a [u8]>,
}

/// The readings of a request that one condition can tell apart.
pub(super) enum Spellings<'a> {
    One(&'a [u8], &'a [u8], Host<'a>),
    /// The request's own, and those of WebDAV's destination.
    Many(Vec<Readings<'a>>),
}

impl<'a> Spellings<'a> {
    pub(super) fn of(
        condition: &Condition,
        target: &Target<'a>,
        headers: &'a RoutingHeaders<'_>,
    ) -> Result<Self, Failure> {
        let reads_path = condition.reads(&Source::Path);
        let listed = Listed {
            methods: condition.reads(&Source::Method),
            hosts: condition.reads(&Source::Host),
        };
        let is_lower_case = listed.methods && target.method.contains(char::is_lowercase);
        if !(reads_path || listed.methods || listed.hosts)
            || (!is_lower_case && listed.only_path(target, headers).is_some())
        {
            let path = split_at_first(target.target, b'?').0;
            return Ok(Self::One(
                target.method.as_bytes(),
                path,
                listed.host(target),
            ));
        }
        let ambiguous = |_| Failure::Ambiguous("the request".into());
        let mut own = Readings::of(target, headers, listed).map_err(ambiguous)?;
        if is_lower_case {
            (own.methods).push(target.method.to_uppercase().into_bytes().into());
        }
        let destination = own.of_destination(headers).map_err(ambiguous)?;
        Ok(Self::Many([own].into_iter().chain(destination).collect()))
    }

    /// The bytes of the paths that had to be worked out.
    pub(super) fn path_bytes(&self) -> usize {
        let Self::Many(all) = self else { return 0 };
        let paths = all.iter().flat_map(|readings| &readings.paths);
        paths.map(|path| path.len()).sum()
    }

    /// Calls `evaluate` for each reading, the literal one first, until it fails.
    pub(super) fn each(
        &self,
        condition: &Condition,
        mut evaluate: impl FnMut(Reading<'_>) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let mut evaluate = |method: &[u8], path: &[u8], host: &Host<'_>| {
            let host = match host {
                Host::Named(name) => Some(&**name),
                Host::Unknown => None,
            };
            evaluate(Reading { method, path, host })
        };
        let all = match self {
            Self::One(method, path, host) => return evaluate(method, path, host),
            Self::Many(all) => all,
        };
        let paths = match condition.reads(&Source::Path) {
            true => usize::MAX,
            false => 1,
        };
        for readings in all {
            for path in readings.paths.iter().take(paths) {
                for method in &readings.methods {
                    (readings.hosts.iter()).try_for_each(|host| evaluate(method, path, host))?;
                }
            }
        }
        Ok(())
    }
}
