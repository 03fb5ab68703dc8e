//! Finds the parts of a form that passes by in pieces, and keeps only their names and places.

use super::{FormError, Part, delimiter, part, split_at_delimiter};
use memchr::memmem::Finder;
use std::ops::Range;

/// How much of a part is kept to read its headers from.
const MAX_HEAD_BYTES: usize = 16 << 10;
pub(super) const MAX_PARTS: usize = 10_000;
/// For the fields, file names and types of all parts together.
pub(super) const MAX_NAME_BYTES: usize = 1 << 20;
/// How much is searched at a time, and so held.
const STEP_BYTES: usize = 32 << 10;

/// A [`Part`] whose content is elsewhere.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PartPlace {
    pub field: String,
    pub file_name: Option<String>,
    pub content_type: Option<String>,
    /// Counted from the body's start.
    pub content: Range<u64>,
}

/// Within its limits, it finds what [`parts`](super::parts) does, however the body is cut up.
pub struct Scanner {
    delimiter: Finder<'static>,
    state: State,
    /// The latest bytes, which may be the start of a delimiter.
    undecided: Vec<u8>,
    /// Of the first of those, in the body.
    position: u64,
    found: Vec<PartPlace>,
    name_bytes: usize,
}

enum State {
    Start,
    Preamble,
    AfterDelimiter,
    InSection(Section),
    Ended(Result<(), FormError>),
}

/// What lies between two delimiters.
struct Section {
    range: Range<u64>,
    /// Its first bytes.
    head: Vec<u8>,
    last_two: [u8; 2],
}

impl Scanner {
    pub fn new(content_type: &str) -> Self {
        let (delimiter, has_boundary) = delimiter(content_type);
        let state =
            if has_boundary { State::Start } else { State::Ended(Err(FormError::NoBoundary)) };
        Self {
            delimiter,
            state,
            undecided: Vec::new(),
            position: 0,
            found: Vec::new(),
            name_bytes: 0,
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        let mut undecided = std::mem::take(&mut self.undecided);
        for piece in bytes.chunks(STEP_BYTES) {
            undecided.extend_from_slice(piece);
            let mut decided = 0;
            while let Some(count) = self.step(&undecided[decided..]) {
                decided += count;
                self.position += count as u64;
            }
            undecided.drain(..decided);
        }
        self.undecided = undecided;
    }

    pub fn finish(self) -> Result<Vec<PartPlace>, FormError> {
        match self.state {
            _ if self.position == 0 && self.undecided.is_empty() => Ok(Vec::new()),
            State::Ended(result) => result.map(|()| self.found),
            _ => Err(FormError::CutOff),
        }
    }

    /// Gives how many of the bytes it has dealt with, or `None` if it needs more.
    fn step(&mut self, bytes: &[u8]) -> Option<usize> {
        let needle = self.delimiter.needle();
        let (state, count) = match &mut self.state {
            State::Ended(_) => return Some(bytes.len()).filter(|&count| count > 0),
            State::Start if bytes.get(..needle.len() - 1)? == &needle[1..] => {
                (State::AfterDelimiter, needle.len() - 1)
            }
            State::Start => (State::Preamble, 0),
            State::AfterDelimiter if bytes.get(..2)? == b"--" => (State::Ended(Ok(())), 0),
            State::AfterDelimiter => (State::InSection(Section::at(self.position)), 0),
            state @ (State::Preamble | State::InSection(_)) => {
                let halves = split_at_delimiter(bytes, &self.delimiter).ok();
                // A delimiter is known for one only by the two bytes that follow it.
                let certain = &bytes[..bytes.len().saturating_sub(needle.len() + 1)];
                if let State::InSection(section) = state {
                    section.extend(halves.map_or(certain, |(before, _)| before));
                }
                let Some((_, after)) = halves else {
                    return Some(certain.len()).filter(|&count| count > 0);
                };
                let added = match std::mem::replace(state, State::AfterDelimiter) {
                    State::InSection(section) => self.add(&section),
                    _ => Ok(()),
                };
                let next =
                    added.map_or_else(|error| State::Ended(Err(error)), |()| State::AfterDelimiter);
                (next, bytes.len() - after.len())
            }
        };
        self.state = state;
        Some(count)
    }

    fn add(&mut self, section: &Section) -> Result<(), FormError> {
        let Some(place) = section.place()? else { return Ok(()) };
        let names = [Some(&place.field), place.file_name.as_ref(), place.content_type.as_ref()];
        self.name_bytes += names.into_iter().flatten().map(String::len).sum::<usize>();
        if self.found.len() == MAX_PARTS || self.name_bytes > MAX_NAME_BYTES {
            return Err(FormError::TooManyParts);
        }
        self.found.push(place);
        Ok(())
    }
}

impl Section {
    fn at(position: u64) -> Self {
        Self { range: position..position, head: Vec::new(), last_two: [0; 2] }
    }

    fn extend(&mut self, bytes: &[u8]) {
        self.range.end += bytes.len() as u64;
        self.head.extend_from_slice(&bytes[..bytes.len().min(MAX_HEAD_BYTES - self.head.len())]);
        for &byte in &bytes[bytes.len().saturating_sub(2)..] {
            self.last_two = [self.last_two[1], byte];
        }
    }

    /// `None` for a part with no name.
    fn place(&self) -> Result<Option<PartPlace>, FormError> {
        let Some((Part { field, file_name, content_type, .. }, offset)) = part(&self.head)? else {
            return Ok(None);
        };
        let start = self.range.start + offset as u64;
        let line_break = if self.last_two == *b"\r\n" { 2 } else { 1 };
        let content = start..(self.range.end - line_break).max(start);
        Ok(Some(PartPlace { field, file_name, content_type, content }))
    }
}

#[cfg(test)]
mod tests {
    use super::super::parts;
    use super::*;

    const TYPE: &str = "multipart/form-data; boundary=ab";
    const HEAD: &str = "\r\ncontent-disposition: form-data; name=f; filename=x\r\n\r\n";

    fn scan(body: &[u8], piece: usize) -> Result<Vec<(String, &[u8])>, FormError> {
        let mut scanner = Scanner::new(TYPE);
        body.chunks(piece).for_each(|piece| scanner.push(piece));
        let content = |it: PartPlace| (it.field, &body[it.content.start as _..it.content.end as _]);
        Ok(scanner.finish()?.into_iter().map(content).collect())
    }

    #[test]
    fn any_body_in_any_pieces_gives_what_it_gives_whole() {
        let words = ["--ab", "\r\n--ab", "\n--ab", HEAD, HEAD, "\r\n", "\n", "\r", "-", "--", "x"];
        let (mut state, mut files) = (1_u64, 0);
        let mut below = |limit: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (state >> 33) as usize % limit
        };
        for _ in 0..20_000 {
            let mut body: String = (0..below(9)).map(|_| words[below(words.len())]).collect();
            if below(4) > 0 {
                body = format!("--ab{HEAD}{body}\r\n--ab--");
            }
            let whole = parts(body.as_bytes(), TYPE).map(|it| it.map(|it| (it.field, it.content)));
            let whole: Result<Vec<_>, _> = whole.collect();
            files += whole.as_ref().map_or(0, Vec::len);
            assert_eq!(scan(body.as_bytes(), 1 + below(12)), whole, "{body:?}");
        }
        assert!(files > 5000, "{files}");
    }

    #[test]
    fn a_long_part_is_found_and_a_long_head_is_refused() {
        let long = "\r\n--a".repeat(50_000);
        let body = format!("--ab{HEAD}{long}\r\n--ab--");
        assert_eq!(scan(body.as_bytes(), 100_000), Ok(vec![("f".into(), long.as_bytes())]));
        let body = format!("--ab\r\nx: {}{HEAD}\r\n--ab--", "x".repeat(MAX_HEAD_BYTES));
        assert_eq!(scan(body.as_bytes(), 1000), Err(FormError::Headers));
    }

    #[test]
    fn parts_and_their_names_are_bounded() {
        let form = |part: &str, count| format!("{}--ab--", part.repeat(count));
        let count = |body: String| scan(body.as_bytes(), 1 << 20).map(|parts| parts.len());
        let short = format!("--ab{HEAD}\r\n");
        assert_eq!(count(form(&short, MAX_PARTS)), Ok(MAX_PARTS));
        assert_eq!(count(form(&short, MAX_PARTS + 1)), Err(FormError::TooManyParts));
        let long = short.replace("=x", &format!("={}", "x".repeat(10_000)));
        assert_eq!(count(form(&long, 110)), Err(FormError::TooManyParts));
    }
}
