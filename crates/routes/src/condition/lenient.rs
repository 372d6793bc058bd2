//! Comparisons that are false as written, and true on a server that takes `/ADMIN/` for `/admin`
//! or HEAD for GET.
//!
//! Nothing tells which kind of server the upstream is. So such a comparison is in doubt, and the
//! condition runs once for each way in which its doubts can turn out.

use cel::common::types::{CelList, CelMap, CelOptional, CelString};
use cel::common::value::Val;

use super::patterns::LenientPattern;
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
    Matches(LenientPattern),
}

/// A relation between a subject and an argument, of which one or both come from the request.
#[derive(Clone, Debug)]
pub(super) struct Comparison {
    pub(super) relation: Relation,
    pub(super) origins: [Origin; 2],
}

/// What is left of a value once its spelling is taken away.
#[derive(PartialEq)]
enum Key {
    Text(String),
    List(Vec<Key>),
    Other(Option<cel::Value>),
}

impl Comparison {
    pub(super) fn may_hold(&self, subject: &dyn Val, argument: &dyn Val) -> bool {
        match &self.relation {
            Relation::Equals => self.key(subject) == self.key(argument),
            Relation::In => match argument.downcast_ref::<CelList<'_>>() {
                Some(list) => {
                    let wanted = self.key(subject);
                    list.iter().any(|item| self.key(item.as_ref()) == wanted)
                }
                None => self.keys_like(subject, argument).next().is_some(),
            },
            Relation::Contains => self.may_have(subject, argument, |a, b| a.contains(b)),
            Relation::StartsWith => self.may_have(subject, argument, |a, b| a.starts_with(b)),
            Relation::EndsWith => self.may_have(subject, argument, |a, b| a.ends_with(b)),
            Relation::Matches(pattern) => text(subject).is_some_and(|subject| {
                let fits = |subject: &str| {
                    self.any_form(subject, |form, has_new_slash| match has_new_slash {
                        true => pattern.of_names.is_match(form),
                        false => pattern.whole.is_match(form),
                    })
                };
                // The library does not join `ı` with `i`, as some servers do.
                let folds = !subject.is_ascii() && !pattern.keeps_case;
                fits(subject) || (folds && fits(&in_one_case(subject)))
            }),
        }
    }

    /// The keys of a map that a lenient server takes for `wanted`.
    pub(super) fn keys_like<'a, 'v>(
        &'a self,
        wanted: &dyn Val,
        map: &'a (dyn Val + 'v),
    ) -> impl Iterator<Item = &'a str> {
        let wanted = self.key(wanted);
        keys(map).filter(move |key| self.key_of_text(key) == wanted)
    }

    fn key(&self, value: &dyn Val) -> Key {
        if let Some(text) = text(value) {
            self.key_of_text(text)
        } else if let Some(list) = value.downcast_ref::<CelList<'_>>() {
            Key::List(list.iter().map(|item| self.key(item.as_ref())).collect())
        } else {
            Key::Other(cel::Value::try_from(value).ok())
        }
    }

    fn key_of_text(&self, text: &str) -> Key {
        Key::Text(match self.origins.contains(&Origin::Path) {
            true => trimmed(&in_one_case(text)),
            false => in_one_case(text),
        })
    }

    fn may_have(&self, subject: &dyn Val, part: &dyn Val, has: fn(&str, &str) -> bool) -> bool {
        (text(subject).zip(text(part))).is_some_and(|(subject, part)| {
            let part = in_one_case(part);
            let short = with_whole_segments_trimmed(&part);
            self.any_form(&in_one_case(subject), |form, has_new_slash| {
                (!has_new_slash || names_final_slash(&part))
                    && (has(form, &part) || has(form, &short))
            })
        })
    }

    /// Tests a path as it is and trimmed, each without a final slash and with one. The test is told
    /// if the slash is new.
    fn any_form(&self, subject: &str, test: impl Fn(&str, bool) -> bool) -> bool {
        let [Origin::Path, _] = self.origins else {
            return test(subject, false);
        };
        let either = |path: &str| {
            // A parameter or a segment has no slash to leave out.
            let takes_slash = path.contains('/') && !path.ends_with('/');
            test(path, false) || (takes_slash && test(&format!("{path}/"), !subject.ends_with('/')))
        };
        let (whole, short) = (without_final_slash(subject), trimmed(subject));
        either(whole) || (short != whole && either(&short))
    }
}

pub(super) fn text<'a>(value: &'a (dyn Val + '_)) -> Option<&'a str> {
    value.downcast_ref::<CelString<'_>>().map(CelString::inner)
}

/// The keys of a map, or of an optional one.
pub(super) fn keys<'a, 'v>(map: &'a (dyn Val + 'v)) -> impl Iterator<Item = &'a str> {
    let inner = (map.downcast_ref::<CelOptional<'_>>()).and_then(CelOptional::inner);
    let map = inner.unwrap_or(map).downcast_ref::<CelMap<'_>>();
    (map.into_iter()).flat_map(|map| map.inner().keys().filter_map(|key| text(key.inner())))
}

/// A path without what lenient servers ignore: a final slash, and the ends of segments.
pub(super) fn trimmed(path: &str) -> String {
    let segments = path.split('/').map(trimmed_segment);
    without_final_slash(&segments.collect::<Vec<_>>().join("/")).to_owned()
}

/// For a piece of a path, whose first and last segment may go on.
fn with_whole_segments_trimmed(part: &str) -> String {
    let mut segments: Vec<_> = part.split('/').collect();
    for segment in segments.iter_mut().skip(1).rev().skip(1) {
        // Nothing would be left of `..`, and `//` is another matter.
        let short = trimmed_segment(segment);
        if !short.is_empty() {
            *segment = short;
        }
    }
    segments.join("/")
}

fn trimmed_segment(segment: &str) -> &str {
    let rest = segment.trim_start_matches(is_blank);
    rest.trim_end_matches(|letter| letter == '.' || is_blank(letter))
}

fn without_final_slash(path: &str) -> &str {
    let short = path.strip_suffix('/');
    short.filter(|_| names_final_slash(path)).unwrap_or(path)
}

/// A lone `/` does not count, or `!request.path.endsWith("/")` would refuse every request.
fn names_final_slash(text: &str) -> bool {
    text.len() > 1 && text.ends_with('/')
}
