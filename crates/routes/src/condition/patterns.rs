//! The patterns of `matches`: as CEL defines them, and as they apply on a lenient server.

use regex::{Regex, RegexBuilder};
use regex_syntax::ast::parse::Parser;
use regex_syntax::ast::{Ast, Span};

use super::ConditionError;

/// A compiled regular expression. Matching takes at worst its size times the length of the text.
/// `\p{L}{1,64}` needs most of this.
const MAX_BYTES: usize = 4 << 20;

/// A path with a final slash, and a name that no pattern spells out.
const ANY_WITH_SLASH: &str = "/\u{1}/";

/// A class without members.
const NEVER: &str = "[a&&b]";

/// CEL's patterns are RE2's, whose classes are ASCII. This library's take in all of Unicode.
pub(super) fn compile(pattern: &str) -> Result<Regex, ConditionError> {
    let mut ascii = String::new();
    let mut letters = pattern.chars();
    while let Some(letter) = letters.next() {
        match (letter == '\\').then(|| letters.next()).flatten() {
            Some('d') => ascii.push_str("[[:digit:]]"),
            Some('D') => ascii.push_str("[[:^digit:]]"),
            Some('s') => ascii.push_str(r"[\t\n\f\r ]"),
            Some('S') => ascii.push_str(r"[^\t\n\f\r ]"),
            Some('w') => ascii.push_str("[[:word:]]"),
            Some('W') => ascii.push_str("[[:^word:]]"),
            Some('b') => ascii.push_str(r"(?-u:\b)"),
            Some('B') => ascii.push_str(r"(?-u:\B)"),
            // The library would take these for the ends of a word.
            Some(bracket @ ('<' | '>')) => ascii.push(bracket),
            escaped => ascii.extend([letter].into_iter().chain(escaped)),
        }
    }
    built(&mut RegexBuilder::new(&ascii))
}

/// A pattern that ignores letter case, and whose `.` does not stop at an encoded newline.
#[derive(Clone, Debug)]
pub(super) struct LenientPattern {
    pub(super) whole: Regex,
    /// For a path that was given a final slash. It lacks the alternatives that fit any such path,
    /// as `.+/$` does: they are about the slash itself.
    pub(super) of_names: Regex,
    /// Whether it turns letter case back on.
    pub(super) keeps_case: bool,
}

impl LenientPattern {
    pub(super) fn of(regex: &Regex) -> Result<Self, ConditionError> {
        let pattern = regex.as_str();
        let tree = Parser::new().parse(pattern);
        let spans = tree.as_ref().map(alternatives).unwrap_or_default();
        let whole = lenient(pattern)?;
        let compiled = |text: &str| match text == pattern {
            true => Ok(whole.clone()),
            false => lenient(text),
        };
        let mut of_names = pattern.to_owned();
        for span in spans.iter().rev() {
            let alternative = pattern.get(span.start.offset..span.end.offset);
            let alternative = alternative.and_then(|text| compiled(text).ok());
            if alternative.is_some_and(|regex| regex.is_match(ANY_WITH_SLASH)) {
                // Cutting it out would lose the flags that it sets for those after it.
                of_names.insert_str(span.start.offset, NEVER);
            }
        }
        Ok(Self {
            of_names: compiled(&of_names)?,
            whole,
            keeps_case: pattern.contains("(?-i"),
        })
    }
}

fn alternatives(tree: &Ast) -> Vec<Span> {
    match tree {
        Ast::Alternation(all) => all.asts.iter().flat_map(alternatives).collect(),
        Ast::Group(group) => alternatives(&group.ast),
        other => vec![*other.span()],
    }
}

fn lenient(pattern: &str) -> Result<Regex, ConditionError> {
    let mut builder = RegexBuilder::new(pattern);
    built(builder.case_insensitive(true).dot_matches_new_line(true))
}

fn built(builder: &mut RegexBuilder) -> Result<Regex, ConditionError> {
    builder.size_limit(MAX_BYTES).build().map_err(|error| {
        let words = error.to_string();
        let last = words.lines().last().unwrap_or_default();
        ConditionError::Regex(last.trim_start_matches("error: ").to_owned())
    })
}
