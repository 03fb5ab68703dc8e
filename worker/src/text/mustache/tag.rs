//! Finds one tag in a template, and tells whether it has its line to itself.

use super::node::Span;
use memchr::{memchr, memmem};

const SIGILS: &str = "{&!#^/>=<$";
const SPACE: [char; 2] = [' ', '\t'];
const LINE_ENDS: [char; 2] = ['\n', '\r'];

#[derive(Clone, Copy)]
pub(super) struct Delimiters<'a> {
    pub open: &'a str,
    pub close: &'a str,
}

#[derive(Clone, Copy)]
pub(super) struct Tag {
    pub sigil: Option<char>,
    pub name: Span,
    pub start: usize,
    pub end: usize,
}

impl Tag {
    /// The tag whose opening delimiter is at `start`, if it is ever closed.
    pub(super) fn at(source: &str, start: usize, delimiters: Delimiters) -> Option<Self> {
        let inside = start + delimiters.open.len();
        let rest = &source[inside..];
        let up_to = |closer: &str| {
            let length = find(rest.as_bytes(), closer)?;
            Some((length, length + closer.len()))
        };
        let (length, with_closer) = match rest.as_bytes().first() {
            Some(b'{') => up_to(&["}", delimiters.close].concat())?,
            // The new delimiters may contain the present one.
            Some(b'=') => up_to(&["=", delimiters.close].concat())?,
            _ => up_to(delimiters.close)?,
        };
        let content = rest[..length].trim_start();
        let sigil = content.chars().next().filter(|&first| SIGILS.contains(first));
        let name = content[usize::from(sigil.is_some())..].trim_start();
        let name_start = inside + length - name.len();
        let name = Span::new(name_start, name_start + name.trim_end().len());
        Some(Self { sigil, name, start, end: inside + with_closer })
    }

    /// The start of the tag's line, if only space is before the tag.
    pub(super) fn line_start(self, source: &str) -> Option<usize> {
        let start = source[..self.start].trim_end_matches(SPACE).len();
        starts_line(source, start).then_some(start)
    }

    /// The start of the next line, if only space is after the tag.
    pub(super) fn next_line(self, source: &str) -> Option<usize> {
        let after = source[self.end..].trim_start_matches(SPACE);
        let rest = match after {
            "" => after,
            _ => after.strip_prefix("\r\n").or_else(|| after.strip_prefix(LINE_ENDS))?,
        };
        Some(source.len() - rest.len())
    }
}

pub(super) fn starts_line(source: &str, at: usize) -> bool {
    at == 0 || source[..at].ends_with(LINE_ENDS)
}

/// The space before the first text at or after `line_start`, on that text's line.
pub(super) fn indentation_from(source: &str, line_start: usize) -> Span {
    let is_blank = |character| SPACE.contains(&character) || LINE_ENDS.contains(&character);
    let end = source.len() - source[line_start..].trim_start_matches(is_blank).len();
    Span::new(source[..end].trim_end_matches(SPACE).len(), end)
}

/// Where a delimiter first is. That is mostly where its first byte first is, and looking there saves
/// building a searcher: a page with 40 tags takes 4.4 µs, and 6.3 µs without this.
pub(super) fn find(text: &[u8], delimiter: &str) -> Option<usize> {
    let start = memchr(*delimiter.as_bytes().first()?, text)?;
    if text[start..].starts_with(delimiter.as_bytes()) {
        return Some(start);
    }
    Some(start + memmem::find(&text[start..], delimiter.as_bytes())?)
}
