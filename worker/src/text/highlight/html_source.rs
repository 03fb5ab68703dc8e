//! The pieces of HTML, and of the Mustache tags in it.

use super::class::Class;
use std::collections::VecDeque;

/// Elements whose content has no tags.
const RAW_TEXT_ELEMENTS: [&str; 2] = ["script", "style"];

#[derive(Clone, Copy)]
enum State {
    Text,
    /// Between a tag's name and its `>`.
    Attributes,
    /// After an attribute's `=`.
    Value,
}

struct Scanner<'a> {
    rest: &'a str,
    state: State,
    /// The raw text element that is open, if one is.
    raw_text_element: Option<&'static str>,
    ready: VecDeque<(Class, &'a str)>,
}

pub(crate) fn html(source: &str) -> impl Iterator<Item = (Class, &str)> {
    let mut scanner = Scanner {
        rest: source,
        state: State::Text,
        raw_text_element: None,
        ready: VecDeque::new(),
    };
    std::iter::from_fn(move || {
        while scanner.ready.is_empty() && !scanner.rest.is_empty() {
            scanner.scan();
        }
        scanner.ready.pop_front()
    })
}

impl Scanner<'_> {
    /// Takes at least one character.
    fn scan(&mut self) {
        if self.rest.starts_with("{{") {
            return self.mustache();
        }
        match self.state {
            State::Text => self.text(),
            State::Attributes | State::Value => self.inside_tag(),
        }
    }

    fn text(&mut self) {
        let after_bracket = self.rest.strip_prefix('<').unwrap_or_default();
        let name = after_bracket.strip_prefix('/').unwrap_or(after_bracket);
        let is_closing = name.len() < after_bracket.len();
        let is_tag = match self.raw_text_element {
            Some(element) => {
                is_closing
                    && name
                        .get(..element.len())
                        .is_some_and(|own| own.eq_ignore_ascii_case(element))
            }
            None => {
                name.starts_with(|first: char| first.is_ascii_alphabetic() || "!?".contains(first))
            }
        };
        if !is_tag {
            return self.take(Class::Plain, self.length_until(|next| matches!(next, '<' | '{')));
        }
        if self.rest.starts_with("<!--") {
            let length = self.rest[2..].find("-->").map_or(self.rest.len(), |at| at + 5);
            return self.take(Class::Comment, length);
        }
        self.take(Class::Punctuation, 1);
        self.take(Class::Punctuation, usize::from(is_closing));
        let length = self.length_until(ends_name);
        let opens =
            |element: &&str| !is_closing && self.rest[..length].eq_ignore_ascii_case(element);
        self.raw_text_element = RAW_TEXT_ELEMENTS.into_iter().find(opens);
        self.take(Class::Keyword, length);
        self.state = State::Attributes;
    }

    fn inside_tag(&mut self) {
        let Some(first) = self.rest.chars().next() else { return };
        let (class, length, state) = match (first, self.state) {
            ('>', _) => (Class::Punctuation, 1, State::Text),
            // The tag was never closed.
            ('<', _) => (Class::Plain, 0, State::Text),
            ('"' | '\'', _) => {
                let length = self.rest[1..].find(first).map_or(self.rest.len(), |at| at + 2);
                (Class::String, length, State::Attributes)
            }
            (_, state) if first.is_whitespace() => {
                (Class::Plain, self.length_until(|next| !next.is_whitespace()), state)
            }
            (_, State::Value) => {
                let length = self.length_until(|next| next.is_whitespace() || ">{".contains(next));
                (Class::Plain, length, State::Attributes)
            }
            ('/', _) => (Class::Punctuation, 1, State::Attributes),
            ('=', _) => (Class::Operator, 1, State::Value),
            _ => (Class::Type, self.length_until(ends_name), State::Attributes),
        };
        self.state = state;
        if length == 0 {
            return self.text();
        }
        self.take(class, length);
    }

    fn mustache(&mut self) {
        let braces = if self.rest.starts_with("{{{") { 3 } else { 2 };
        self.take(Class::Operator, braces);
        // Stopping at any brace keeps a text of unclosed tags from being searched again and again.
        let length = self.rest.find(['{', '}']).unwrap_or(self.rest.len());
        let closing =
            self.rest[length..].bytes().take(braces).take_while(|&byte| byte == b'}').count();
        if closing < 2 {
            return;
        }
        let inside = &self.rest[..length];
        let key = inside.trim();
        let before = length - inside.trim_start().len();
        self.take(Class::Plain, before);
        self.take(if key.starts_with('!') { Class::Comment } else { Class::Number }, key.len());
        self.take(Class::Plain, length - before - key.len());
        self.take(Class::Operator, closing);
        if let State::Value = self.state {
            self.state = State::Attributes;
        }
    }

    /// The length of the first character and those after it, up to one that `ends` the piece.
    fn length_until(&self, ends: impl Fn(char) -> bool) -> usize {
        let found = self.rest.char_indices().skip(1).find(|&(_, character)| ends(character));
        found.map_or(self.rest.len(), |(at, _)| at)
    }

    fn take(&mut self, class: Class, length: usize) {
        let (piece, rest) = self.rest.split_at(length);
        if !piece.is_empty() {
            self.ready.push_back((class, piece));
        }
        self.rest = rest;
    }
}

fn ends_name(character: char) -> bool {
    character.is_whitespace() || "<>/=\"'{".contains(character)
}
