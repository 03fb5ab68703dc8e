//! Tells where in a page the next character would land: in text, in a tag, or in an attribute.
//!
//! It follows the tokenizer of the HTML standard as far as that question needs.

use std::ops::Range;

/// Elements whose content is not markup.
const RAW_ELEMENTS: [&str; 4] = ["script", "style", "textarea", "title"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place<'a> {
    /// Between tags.
    Text,
    /// In a comment or a doctype.
    Declaration,
    /// In a `script`, `style`, `textarea` or `title`, which is given in lower case.
    RawText { element: &'static str },
    /// After `<`, and any part of the element's name.
    TagName,
    /// In a tag, where an attribute's name belongs. `begun` is as much of one as is there.
    AttributeName { begun: &'a str },
    /// After an attribute's `=`. `begun` is as much of the value as is there.
    Value { attribute: &'a str, is_quoted: bool, begun: &'a str },
}

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Text,
    RawText(&'static str),
    /// A comment or a doctype.
    Declaration,
    TagOpen,
    TagName,
    BeforeName,
    Name,
    AfterName,
    BeforeValue,
    Quoted(u8),
    Unquoted,
}

/// Reads a page that grows at its end, each byte once.
#[derive(Clone, Default)]
pub struct Scanner {
    state: State,
    scanned: usize,
    /// Where the name, value or declaration that is being read starts.
    start: usize,
    /// The element that the open tag starts, if it is one of [`RAW_ELEMENTS`].
    raw_element: Option<&'static str>,
    attribute: Range<usize>,
}

impl Scanner {
    /// `page` must start with the text of the previous call.
    pub fn place_at_end<'a>(&mut self, page: &'a str) -> Place<'a> {
        let bytes = page.as_bytes();
        while let Some(at) = self.next_to_read(bytes) {
            self.state = self.after(bytes, at);
            self.scanned = at + 1;
        }
        self.scanned = bytes.len();
        let attribute = &page[self.attribute.clone()];
        let value = |is_quoted, begun| Place::Value { attribute, is_quoted, begun };
        match self.state {
            State::Text => Place::Text,
            State::Declaration => Place::Declaration,
            State::RawText(element) => Place::RawText { element },
            State::TagOpen | State::TagName => Place::TagName,
            State::BeforeName | State::AfterName => Place::AttributeName { begun: "" },
            State::Name => Place::AttributeName { begun: &page[self.start..] },
            State::BeforeValue => value(false, ""),
            State::Unquoted => value(false, &page[self.start..]),
            State::Quoted(_) => value(true, &page[self.start..]),
        }
    }

    /// The next byte that can change the state.
    fn next_to_read(&self, page: &[u8]) -> Option<usize> {
        let unread = &page[self.scanned..];
        let offset = match self.state {
            State::Text => memchr::memchr(b'<', unread),
            State::RawText(_) | State::Declaration => memchr::memchr(b'>', unread),
            State::Quoted(quote) => memchr::memchr(quote, unread),
            _ => (!unread.is_empty()).then_some(0),
        };
        offset.map(|offset| self.scanned + offset)
    }

    fn after(&mut self, page: &[u8], at: usize) -> State {
        let (byte, so_far) = (page[at], &page[self.start..at]);
        let is_space = byte.is_ascii_whitespace();
        match (self.state, byte) {
            (State::Text, _) | (State::TagOpen, b'<') => State::TagOpen,
            (State::RawText(element), _) if ends_with_closing_tag(&page[..at], element) => {
                State::Text
            }
            (State::RawText(_), _) => self.state,
            (State::Declaration, _) if so_far.starts_with(b"!--") && !so_far.ends_with(b"--") => {
                State::Declaration
            }
            (State::Declaration, _) => State::Text,
            (State::TagOpen, b'!' | b'?') => self.begin(at, State::Declaration),
            (State::TagOpen, b'/' | b'a'..=b'z' | b'A'..=b'Z') => self.begin(at, State::TagName),
            (State::TagOpen, _) => State::Text,
            (State::Quoted(_), _) => State::BeforeName,
            (State::TagName, _) if is_space || matches!(byte, b'/' | b'>') => {
                let mut names = RAW_ELEMENTS.into_iter();
                self.raw_element = names.find(|name| name.as_bytes().eq_ignore_ascii_case(so_far));
                if byte == b'>' { self.after_tag() } else { State::BeforeName }
            }
            (_, b'>') => self.after_tag(),
            (State::Name, _) if is_space || byte == b'=' => {
                self.attribute = self.start..at;
                if is_space { State::AfterName } else { State::BeforeValue }
            }
            (State::AfterName, b'=') => State::BeforeValue,
            (State::BeforeName | State::Name | State::AfterName, b'/') => State::BeforeName,
            (State::Unquoted, _) if is_space => State::BeforeName,
            (State::TagName | State::Name | State::Unquoted, _) => self.state,
            (State::BeforeName | State::AfterName | State::BeforeValue, _) if is_space => {
                self.state
            }
            (State::BeforeName | State::AfterName, _) => self.begin(at, State::Name),
            (State::BeforeValue, b'"' | b'\'') => self.begin(at + 1, State::Quoted(byte)),
            (State::BeforeValue, _) => self.begin(at, State::Unquoted),
        }
    }

    fn begin(&mut self, start: usize, state: State) -> State {
        self.start = start;
        state
    }

    fn after_tag(&self) -> State {
        self.raw_element.map_or(State::Text, State::RawText)
    }
}

fn ends_with_closing_tag(page: &[u8], element: &str) -> bool {
    let page = page.trim_ascii_end();
    let (before, name) = page.split_at(page.len().saturating_sub(element.len()));
    before.ends_with(b"</") && name.eq_ignore_ascii_case(element.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_place_is_the_same_whether_a_page_is_read_whole_or_in_pieces() {
        let value = |is_quoted, begun| Place::Value { attribute: "href", is_quoted, begun };
        for (page, expected) in [
            ("é < b", Place::Text),
            ("<!-- > <a href=\"", Place::Declaration),
            ("<a b='>' c=d>", Place::Text),
            ("<!doctype html><", Place::TagName),
            ("<b></h", Place::TagName),
            ("<input a=b c='d'", Place::AttributeName { begun: "" }),
            ("<input/data-é", Place::AttributeName { begun: "data-é" }),
            ("<SCRIPT a>if (a<b) '</b>", Place::RawText { element: "script" }),
            ("<script>a<b'</Script ><a href = ", value(false, "")),
            ("<!-- ' --><a x href=/é", value(false, "/é")),
            ("<<a title=\"'\" href='\"a>", value(true, "\"a>")),
        ] {
            assert_eq!(Scanner::default().place_at_end(page), expected, "{page}");
            let mut scanner = Scanner::default();
            for (end, _) in page.char_indices() {
                scanner.place_at_end(&page[..end]);
            }
            assert_eq!(scanner.place_at_end(page), expected, "{page}, in pieces");
        }
    }
}
