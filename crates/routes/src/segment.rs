//! Path segments: splitting them, and the key under which lenient servers compare them.

use std::borrow::Cow;

use percent_encoding::percent_decode;
use smallvec::SmallVec;

/// Room for a key. Literals in routes are far shorter, so the heap is not needed in practice.
pub(crate) type KeyBuffer = SmallVec<[u8; 128]>;

/// The segments of a path. A final slash ends the last segment and does not start another.
#[derive(Clone, Copy)]
pub(crate) struct Segments<'a>(&'a [u8]);

impl<'a> Segments<'a> {
    pub(crate) fn of(path: &'a [u8]) -> Self {
        Self(path.strip_prefix(b"/").unwrap_or(path))
    }
}

impl<'a> Iterator for Segments<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        if self.0.is_empty() {
            return None;
        }
        let (segment, rest) = split_at_first(self.0, b'/');
        self.0 = rest;
        Some(segment)
    }
}

/// What stands before the first `separator`, and what stands after it, if anything.
pub(crate) fn split_at_first(text: &[u8], separator: u8) -> (&[u8], &[u8]) {
    let mut halves = text.splitn(2, |&byte| byte == separator);
    let before = halves.next().unwrap_or_default();
    (before, halves.next().unwrap_or_default())
}

/// Percent-decodes once. A `%` that starts no escape stays.
pub(crate) fn decode(text: &[u8]) -> Cow<'_, [u8]> {
    percent_decode(text).into()
}

/// Whether a segment is `.` or `..`, once the blanks that Windows and URL parsers drop are gone.
pub(crate) fn is_dots(segment: &[u8]) -> bool {
    let mut visible = segment.iter().filter(|&&byte| byte > b' ');
    matches!(
        (visible.next(), visible.next(), visible.next()),
        (Some(b'.'), None | Some(b'.'), None)
    )
}

/// The form in which two segments are equal if any server takes one for the other: decoded,
/// in one letter case, and without surrounding blanks or final dots.
///
/// Gives `None` for a key that is longer than `longest`.
pub(crate) fn key<'a>(
    segment: &'a [u8],
    longest: usize,
    buffer: &'a mut KeyBuffer,
) -> Option<&'a [u8]> {
    if segment.iter().all(|&b| b.is_ascii_graphic() && b != b'%') {
        let segment = trim(segment);
        if segment.len() > longest {
            return None;
        }
        if !segment.iter().any(u8::is_ascii_uppercase) {
            return Some(segment);
        }
        buffer.extend(segment.iter().map(u8::to_ascii_lowercase));
        return Some(buffer);
    }
    for chunk in decode(segment).utf8_chunks() {
        for letter in chunk.valid().chars() {
            fold(letter, buffer);
        }
        buffer.extend_from_slice(chunk.invalid());
    }
    Some(trim(buffer)).filter(|key| key.len() <= longest)
}

/// The text in the letter case of a [`key`].
#[cfg(feature = "conditions")]
pub(crate) fn in_one_case(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let mut buffer = KeyBuffer::new();
    text.chars().for_each(|letter| fold(letter, &mut buffer));
    String::from_utf8_lossy(&buffer).into_owned()
}

/// Whether some server drops this at the ends of a segment.
#[cfg(feature = "conditions")]
pub(crate) fn is_blank(letter: char) -> bool {
    letter <= ' ' || is_space(letter)
}

fn is_space(letter: char) -> bool {
    letter.is_whitespace() || letter == '\u{feff}'
}

/// Whether a path goes on into the places where credentials travel, as in `/cart;jsessionid=1`.
pub(crate) fn may_hold_secret(path: &[u8]) -> bool {
    decode(path).iter().any(|byte| b";#?".contains(byte))
}

/// Going through both cases joins `ſ` with `s` and `ı` with `i`, as Java and .NET do.
fn fold(letter: char, buffer: &mut KeyBuffer) {
    /// Left over from lowering `İ`.
    const DOT_ABOVE: char = '\u{307}';

    if is_space(letter) {
        buffer.push(b' ');
    } else if letter.is_ascii() {
        buffer.push((letter as u8).to_ascii_lowercase());
    } else {
        let folded = letter
            .to_lowercase()
            .flat_map(char::to_uppercase)
            .flat_map(char::to_lowercase);
        for letter in folded.filter(|&letter| letter != DOT_ABOVE) {
            buffer.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
        }
    }
}

fn trim(mut segment: &[u8]) -> &[u8] {
    while let [0..=b' ', rest @ ..] = segment {
        segment = rest;
    }
    while let [rest @ .., 0..=b' ' | b'.'] = segment {
        segment = rest;
    }
    segment
}
