//! A query parameter's value, if every server finds the same one.

use std::borrow::Cow;

use super::Ambiguous;
use crate::header_names::Kind;
use crate::readings::{Listed, Readings};
use crate::segment::{decode, split_at_first};
use crate::{RoutingHeaders, Target};

/// Node's parsers and PHP ignore the pairs after so many.
const MAX_PAIRS: usize = 1000;

/// Whether the upstream may get another query than the target's: from a header that replaces the
/// target, or from a server that decodes the path and so makes a query of what follows `%3F`.
pub(super) fn has_rival(target: &Target<'_>, headers: &RoutingHeaders<'_>) -> bool {
    let mut others = headers.and_those_of(target);
    let in_path = || {
        let listed = Listed {
            methods: false,
            hosts: false,
        };
        Readings::of(target, headers, listed).map_or(true, |readings| {
            (readings.paths.iter()).any(|path| !split_at_first(path, b'?').1.is_empty())
        })
    };
    others.any(|(kind, value)| kind == Kind::Target && value != target.target)
        || (split_at_first(target.target, b'?').0.contains(&b'%') && in_path())
}

pub(super) fn parameter<'a>(
    target: &'a [u8],
    name: &str,
) -> Result<Option<Cow<'a, str>>, Ambiguous> {
    let (path, query) = split_at_first(target, b'?');
    let mut found = None;
    let mut is_cut = path.contains(&b'#');
    for (position, pair) in query.split(|byte| *byte == b'&').enumerate() {
        is_cut |= position >= MAX_PAIRS || pair.contains(&b'#');
        // Some servers also split at `;`.
        let mut parts = pair.split(|byte| matches!(byte, b';' | b'#' | b'?'));
        if !parts.any(|part| resembles(&form_decoded(split_at_first(part, b'=').0), name)) {
            continue;
        }
        let (written, value) = split_at_first(pair, b'=');
        let is_plain = !is_cut && !pair.contains(&b';') && is_well_escaped(value);
        // qs takes all that stands before `]=` for the name.
        let mut before_equals = value.split(|byte| *byte == b'=').rev().skip(1);
        let is_plain = is_plain && !before_equals.any(|part| decode(part).ends_with(b"]"));
        if !is_plain || !spells(written, name) || found.replace(value).is_some() {
            return Err(Ambiguous);
        }
    }
    let text = found.map(|value| match form_decoded(value) {
        Cow::Borrowed(bytes) => str::from_utf8(bytes).ok().map(Cow::Borrowed),
        Cow::Owned(bytes) => String::from_utf8(bytes).ok().map(Cow::Owned),
    });
    let text = text.map(|text| text.filter(|text| !text.contains('\0')).ok_or(Ambiguous));
    text.transpose()
}

fn form_decoded(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'+') {
        return decode(text);
    }
    let spaced = text
        .iter()
        .map(|&byte| if byte == b'+' { b' ' } else { byte });
    decode(&spaced.collect::<Vec<_>>()).into_owned().into()
}

/// Whether this is the name with no escape of a letter or digit, which no client needs.
fn spells(written: &[u8], name: &str) -> bool {
    let mut escapes = memchr::memchr_iter(b'%', written).filter_map(|at| written.get(at..at + 3));
    *form_decoded(written) == *name.as_bytes()
        && !escapes.any(|escape| decode(escape).iter().all(u8::is_ascii_alphanumeric))
}

fn is_well_escaped(value: &[u8]) -> bool {
    memchr::memchr_iter(b'%', value).all(|at| {
        let digits = value.get(at + 1..at + 3);
        digits.is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
    })
}

/// ASP.NET ignores letter case and decodes `%uXXXX`. PHP skips spaces, ends a name at a NUL and
/// reads `.` as `_`. Many take `name[]`, `name[key]`, `[name]` or `[name]more` for `name`.
fn resembles(decoded: &[u8], name: &str) -> bool {
    /// Enough for a name that has brackets of its own, such as `filter[a][b]`.
    const MAX_BRACKETS: usize = 8;

    fn key(text: &str) -> impl Iterator<Item = char> + '_ {
        let letters = text.chars().filter(|letter| letter.is_alphanumeric());
        letters.flat_map(char::to_uppercase)
    }
    let decoded = String::from_utf8_lossy(decoded);
    let whole = decoded.split('\0').next().unwrap_or_default();
    let whole = whole.trim_start_matches(['[', ']']);
    let mut stems = whole
        .match_indices(['[', ']'])
        .take(MAX_BRACKETS)
        .filter_map(|(at, _)| whole.get(..at));
    let is_name = |text: &str| key(text).eq(key(name));
    is_name(whole) || stems.any(is_name) || whole.contains("%u") || whole.contains("%U")
}
