//! An OpenAPI path template, and the route pattern that covers it.

use atgate_routes::{Pattern, PatternError};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

/// What a pattern would take for syntax.
const SPECIAL: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'%')
    .add(b'*')
    .add(b'/')
    .add(b'<')
    .add(b'>')
    .add(b'?')
    .add(b'[')
    .add(b'\\')
    .add(b']')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

#[derive(Clone, Debug)]
pub(super) enum Segment {
    /// As a pattern writes it. An empty one at the end stands for a final slash.
    Literal(String),
    Parameter(String),
}

/// For the segments that mix parameters and text, such as `{id}.json`: the position, and the
/// texts around the parameters. A pattern takes any segment there, so a condition checks them.
pub(super) type Affixes = Vec<(usize, Vec<String>)>;

#[derive(Clone, Debug)]
pub(super) struct Template {
    pub(super) segments: Vec<Segment>,
    pub(super) affixes: Affixes,
}

impl Template {
    pub(super) fn parse(base: &str, path: &str) -> Result<Self, PatternError> {
        // Descriptions add `#name` to list one path twice.
        let path = path.split(['#', '?']).next().unwrap_or_default();
        let path = path.strip_prefix('/').ok_or(PatternError::Relative)?;
        let base = base.split('/').filter(|segment| !segment.is_empty());
        let (mut segments, mut affixes) = (Vec::new(), Vec::new());
        for (position, text) in base.chain(path.split('/')).enumerate() {
            let (texts, names) = split(text);
            let Some(name) = names.first() else {
                segments.push(Segment::Literal(literal(text)));
                continue;
            };
            let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
            segments.push(Segment::Parameter(name.replace(|c| !is_allowed(c), "_")));
            if texts != ["", ""] {
                affixes.push((position, texts));
            }
        }
        Pattern::parse(&pattern(&segments))?;
        Ok(Self { segments, affixes })
    }
}

/// The decoded texts of a segment, and the names of the parameters between them.
fn split(mut rest: &str) -> (Vec<String>, Vec<&str>) {
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let (mut texts, mut names) = (Vec::new(), Vec::new());
    while let Some((before, after)) = rest.split_once('{')
        && let Some((name, after)) = after.split_once('}')
    {
        texts.push(decoded(before));
        names.push(name);
        rest = after;
    }
    texts.push(decoded(rest));
    (texts, names)
}

fn literal(text: &str) -> String {
    let decoded = percent_decode_str(text).decode_utf8_lossy();
    let mut encoded = utf8_percent_encode(&decoded, SPECIAL).to_string();
    if encoded.starts_with(':') {
        encoded.replace_range(..1, "%3A");
    }
    if let Some(last) = encoded
        .chars()
        .last()
        .filter(|last| matches!(last, '$' | ','))
    {
        encoded.pop();
        encoded.push_str(&format!("%{:02X}", u32::from(last)));
    }
    encoded
}

/// The name of the parameter at a position: the description's, unless it is empty or taken.
pub(super) fn parameter_name(segments: &[Segment], position: usize) -> String {
    let name_of = |segment: &Segment| match segment {
        Segment::Parameter(name) => name.clone(),
        Segment::Literal(_) => String::new(),
    };
    let mut name = segments.get(position).map(name_of).unwrap_or_default();
    if name.is_empty()
        || segments
            .iter()
            .take(position)
            .any(|other| name_of(other) == name)
    {
        name = format!("{name}_{position}");
    }
    name
}

pub(super) fn pattern(segments: &[Segment]) -> String {
    let written = segments
        .iter()
        .enumerate()
        .map(|(position, segment)| match segment {
            Segment::Literal(text) => format!("/{text}"),
            Segment::Parameter(_) => format!("/{{{}}}", parameter_name(segments, position)),
        });
    written.collect()
}

/// A regular expression for a segment with these texts around its parameters.
pub(super) fn expression(texts: &[String]) -> String {
    let escaped: Vec<_> = texts.iter().map(|text| regex::escape(text)).collect();
    format!("^{}$", escaped.join(".+"))
}

/// Whether no segment can end as both ask, not even on a server that ignores letter case or final dots.
pub(super) fn exclude_each_other(ours: &Affixes, theirs: &Affixes) -> bool {
    let suffix = |texts: &[String]| {
        let last = texts.last().filter(|text| text.is_ascii())?;
        Some(
            last.trim_end_matches(|it| it <= ' ' || it == '.')
                .to_ascii_lowercase(),
        )
    };
    ours.iter().any(|(position, texts)| {
        let theirs = theirs.iter().find(|(at, _)| at == position);
        (suffix(texts).zip(theirs.and_then(|(_, texts)| suffix(texts))))
            .is_some_and(|(a, b)| !a.ends_with(&b) && !b.ends_with(&a))
    })
}

/// Whether a literal segment is one of those that the texts describe, on any server.
pub(super) fn fits(texts: &[String], literal: &str) -> bool {
    let literal = percent_decode_str(literal).decode_utf8_lossy();
    regex::Regex::new(&format!("(?i){}", expression(texts)))
        .is_ok_and(|regex| regex.is_match(&literal))
}
