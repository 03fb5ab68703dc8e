//! Places in a script, with an excerpt that shows them.

use std::fmt::{self, Write};
use std::ops::Range;

/// A range of byte offsets in a script.
pub type Span = Range<u32>;

/// A position in a script. Lines and columns count from 1, columns in characters.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub file: String,
    pub line: u32,
    pub column: u32,
    /// The numbered lines around the place, with `^` under its span. Long lines are cut.
    pub excerpt: String,
}

/// How many characters an excerpt shows on each side of the place's start.
const WINDOW: usize = 80;
/// How many lines an excerpt shows above the place.
const LINES_BEFORE: usize = 2;

/// The line and column of an offset. A line ends in LF, CR LF or CR.
pub(crate) fn line_and_column(source: &str, offset: u32) -> (usize, usize) {
    let before = &source[..source.floor_char_boundary(offset as usize)];
    let bytes = source.as_bytes();
    let ends = memchr::memchr2_iter(b'\n', b'\r', before.as_bytes())
        .filter(|&at| !bytes[at..].starts_with(b"\r\n"));
    (ends.count() + 1, split_last_line(before).1.chars().count() + 1)
}

/// Finds the lines and columns of many offsets in one pass, as [`line_and_column`] would.
pub(crate) struct Positions<'s> {
    source: &'s str,
    offset: usize,
    line: u32,
    column: u32,
}

impl<'s> Positions<'s> {
    pub(crate) fn new(source: &'s str) -> Self {
        let offset = source.len() - source.trim_start_matches('\u{feff}').len();
        Positions { source, offset, line: 1, column: 1 }
    }

    /// No offset may be less than the one before it.
    pub(crate) fn advance_to(&mut self, offset: u32) -> (u32, u32) {
        let end = self.source.floor_char_boundary(offset as usize).max(self.offset);
        let (lines, column) = match self.source[self.offset..end].rsplit_once(['\n', '\r']) {
            None => (0, self.column as usize + self.source[self.offset..end].chars().count()),
            Some((_, last)) => {
                let rest = &self.source[self.offset..];
                (line_and_column(rest, (end - self.offset) as u32).0 - 1, last.chars().count() + 1)
            }
        };
        (self.offset, self.line, self.column) = (end, self.line + lines as u32, column as u32);
        (self.line, self.column)
    }
}

/// The earlier lines without their final line end, if there are any, and the last line.
fn split_last_line(text: &str) -> (Option<&str>, &str) {
    let Some(at) = text.rfind(['\n', '\r']) else {
        return (None, text.trim_start_matches('\u{feff}'));
    };
    let is_pair = text[..=at].ends_with("\r\n");
    (Some(&text[..at - usize::from(is_pair)]), &text[at + 1..])
}

/// The first line, and the later ones.
fn split_first_line(text: &str) -> (&str, &str) {
    let (line, rest) = text.split_at(text.find(['\n', '\r']).unwrap_or(text.len()));
    let line_end = if rest.starts_with("\r\n") { 2 } else { rest.len().min(1) };
    (line, &rest[line_end..])
}

/// Control characters would reach the user's terminal as commands.
fn printable(c: char) -> char {
    if c.is_control() && c != '\t' { ' ' } else { c }
}

/// The first `count` characters, and `…` if there are more.
fn head(text: &str, count: usize) -> String {
    let mut rest = text.chars().map(printable);
    let mut head: String = rest.by_ref().take(count).collect();
    head.extend(rest.next().map(|_| '…'));
    head
}

/// The last [`WINDOW`] characters, after `…` if there are more.
fn tail(text: &str) -> String {
    let cut = text.char_indices().rev().nth(WINDOW - 1).map_or(0, |(at, _)| at);
    let mut tail = String::from(if cut > 0 { "…" } else { "" });
    tail.extend(text[cut..].chars().map(printable));
    tail
}

impl Place {
    /// A span that goes on past its first line is marked only on that one.
    pub fn locate(file: &str, source: &str, span: Span) -> Place {
        let (line, column) = line_and_column(source, span.start);
        let (before, after) = source.split_at(source.floor_char_boundary(span.start as usize));
        let (mut earlier, left) = split_last_line(before);
        let (right, later) = split_first_line(after);

        let mut rows = Vec::new();
        while let Some(text) = earlier.filter(|_| rows.len() < LINES_BEFORE) {
            let (rest, last) = split_last_line(text);
            rows.insert(0, (Some(line - rows.len() - 1), head(last, WINDOW * 2)));
            earlier = rest;
        }
        let left = tail(left);
        let indent: String = left.chars().map(|c| if c == '\t' { c } else { ' ' }).collect();
        let marked = right[..right.floor_char_boundary(span.len())].chars().take(WINDOW).count();
        rows.push((Some(line), left + &head(right, WINDOW)));
        rows.push((None, indent + &"^".repeat(marked.max(1))));
        let next = split_first_line(later).0;
        if !next.trim().is_empty() {
            rows.push((Some(line + 1), head(next, WINDOW * 2)));
        }
        let excerpt = numbered(&rows, (line + 1).to_string().len());
        Place { file: file.to_owned(), line: line as u32, column: column as u32, excerpt }
    }
}

fn numbered(rows: &[(Option<usize>, String)], width: usize) -> String {
    let mut out = String::new();
    for (number, text) in rows {
        let number = number.map_or_else(String::new, |number| number.to_string());
        // Writing to a `String` can't fail.
        let _ = write!(out, "{number:>width$} | {text}");
        out.truncate(out.trim_end().len());
        out.push('\n');
    }
    out.pop();
    out
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
}
