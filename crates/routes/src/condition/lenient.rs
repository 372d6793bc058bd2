//! Comparisons that are false as written, and true on a server that takes `/ADMIN/` for `/admin`
//! or HEAD for GET.
//!
//! Nothing tells which kind of server the upstream is. So such a comparison is in doubt, and the
//! condition runs once for each way in which its doubts can turn out.

use std::cell::Cell;

use cel::common::types::{CelList, CelMap, CelString};
use cel::common::value::Val;
use regex::Regex;

use crate::segment::{in_one_case, is_blank};

/// What a value is made from. Of several, the greatest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Origin {
    Other,
    Method,
    /// The path, or a parameter in it.
    Path,
}

#[derive(Clone, Debug)]
pub(super) enum Relation {
    Equals,
    In,
    Contains,
    StartsWith,
    EndsWith,
    /// A pattern that ignores letter case.
    Matches(Regex),
}

/// A relation between a subject and an argument, of which one or both come from the request.
#[derive(Clone, Debug)]
pub(super) struct Comparison {
    pub(super) relation: Relation,
    pub(super) origins: [Origin; 2],
}

impl Comparison {
    pub(super) fn may_hold(&self, subject: &dyn Val, argument: &dyn Val) -> bool {
        match &self.relation {
            Relation::Equals => self.are_alike(subject, argument),
            Relation::In => self.members_like(subject, argument).next().is_some(),
            Relation::Contains => self.may_have(subject, argument, |a, b| a.contains(b)),
            Relation::StartsWith => self.may_have(subject, argument, |a, b| a.starts_with(b)),
            Relation::EndsWith => self.may_have(subject, argument, |a, b| a.ends_with(b)),
            Relation::Matches(regex) => text(subject).is_some_and(|subject| {
                // One that fits any final slash, such as `.+/$`, is about the slash itself.
                let adds_slash = !regex.is_match("/\u{1}/");
                self.any_form(subject, adds_slash, |form| regex.is_match(form))
            }),
        }
    }

    /// The items of a list, or the keys of a map, that a lenient server takes for `wanted`.
    pub(super) fn members_like<'a, 'v>(
        &'a self,
        wanted: &'a dyn Val,
        all: &'a (dyn Val + 'v),
    ) -> impl Iterator<Item = &'a str> {
        let items = all.downcast_ref::<CelList<'_>>().into_iter();
        let items = items.flat_map(|list| list.iter().filter_map(|item| text(item.as_ref())));
        let keys = all.downcast_ref::<CelMap<'_>>().into_iter();
        let keys = keys.flat_map(|map| map.inner().keys().filter_map(|key| text(key.inner())));
        let wanted = text(wanted).map(|wanted| self.key(wanted));
        (items.chain(keys)).filter(move |member| wanted.as_ref() == Some(&self.key(member)))
    }

    fn are_alike(&self, a: &dyn Val, b: &dyn Val) -> bool {
        let lists = (a.downcast_ref::<CelList<'_>>()).zip(b.downcast_ref::<CelList<'_>>());
        if let Some((a, b)) = lists {
            let mut pairs = a.iter().zip(b.iter());
            return a.len() == b.len()
                && pairs.all(|(a, b)| self.are_alike(a.as_ref(), b.as_ref()));
        }
        (text(a).zip(text(b))).is_some_and(|(a, b)| self.key(a) == self.key(b))
    }

    fn key(&self, text: &str) -> String {
        match self.origins.contains(&Origin::Path) {
            true => lenient(text, Origin::Path),
            false => lenient(text, Origin::Method),
        }
    }

    fn may_have(&self, subject: &dyn Val, part: &dyn Val, has: fn(&str, &str) -> bool) -> bool {
        let [_, origin] = self.origins;
        (text(subject).zip(text(part))).is_some_and(|(subject, part)| {
            let part = lenient(part, origin);
            self.any_form(subject, names_final_slash(&part), |form| has(form, &part))
        })
    }

    /// Tests a path without its final slash, and with one if it has one or `adds_slash`.
    fn any_form(&self, subject: &str, adds_slash: bool, test: impl Fn(&str) -> bool) -> bool {
        let [origin, _] = self.origins;
        let short = lenient(subject, origin);
        let takes_slash = origin == Origin::Path && !short.ends_with('/');
        test(&short)
            || (takes_slash && (adds_slash || subject.ends_with('/')) && test(&(short + "/")))
    }
}

fn text<'a>(value: &'a (dyn Val + '_)) -> Option<&'a str> {
    value.downcast_ref::<CelString<'_>>().map(CelString::inner)
}

/// In one letter case, and for a path without what lenient servers ignore at the ends of segments.
fn lenient(text: &str, origin: Origin) -> String {
    let folded = in_one_case(text);
    match origin {
        Origin::Method if folded == "head" => "get".to_owned(),
        Origin::Method | Origin::Other => folded,
        Origin::Path => {
            let segments = folded.split('/').map(|segment| {
                let rest = segment.trim_start_matches(is_blank);
                rest.trim_end_matches(|letter| letter == '.' || is_blank(letter))
            });
            let mut path = segments.collect::<Vec<_>>().join("/");
            if names_final_slash(&path) {
                path.pop();
            }
            path
        }
    }
}

/// A lone `/` does not count, or `!request.path.endsWith("/")` would refuse every request.
fn names_final_slash(text: &str) -> bool {
    text.len() > 1 && text.ends_with('/')
}

/// One way for a run's doubts to turn out: a bit for each, in the order in which it meets them.
#[derive(Clone, Copy)]
pub(super) struct Outcomes {
    bits: u64,
    met: u32,
}

thread_local! {
    /// The interpreter's functions are plain pointers, so this cannot be passed to them.
    static RUNNING: Cell<Outcomes> = const { Cell::new(Outcomes::STRICT) };
}

impl Outcomes {
    pub(super) const STRICT: Self = Self { bits: 0, met: 0 };

    /// Gives the result of a run, and these outcomes with the number of doubts that it met.
    pub(super) fn during<T>(self, run: impl FnOnce() -> T) -> (T, Self) {
        RUNNING.set(self);
        (run(), RUNNING.get())
    }

    /// How the current run's next doubt turns out.
    pub(super) fn next_doubt() -> bool {
        let Self { bits, met } = RUNNING.get();
        RUNNING.set(Self {
            bits,
            met: met.saturating_add(1),
        });
        bits.unbounded_shr(met) & 1 == 1
    }

    pub(super) fn are_too_many(self) -> bool {
        self.met > u64::BITS
    }

    /// Depth first: the last doubt that was false becomes true, and those after it false.
    pub(super) fn following(self) -> Option<Self> {
        let last = (0..self.met.min(u64::BITS)).rfind(|at| self.bits >> at & 1 == 0)?;
        let bit = 1 << last;
        Some(Self {
            bits: self.bits & (bit - 1) | bit,
            met: 0,
        })
    }
}
