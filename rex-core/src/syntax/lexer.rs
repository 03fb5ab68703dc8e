//! Source text to tokens.
//!
//! The lexer never fails: it notes each error and gives the most likely token, so that the parser
//! and highlighting can go on. It takes linear time, and tracks nested templates on a stack.

use super::error::{MAX_ERRORS, SyntaxError};
use super::token::{Kind, Token, keyword, punctuation};
use super::words::{DashedWord, dashed_word, name_len, number_len, skip_trivia, starts_name};
use crate::place::Span;

pub(crate) struct Lexer<'s> {
    source: &'s str,
    at: usize,
    previous: Option<Token>,
    braces: Vec<Brace>,
    /// Where the latest word like `a-1-b` ends, and whether it may be a header's name.
    dashed_end: usize,
    dashes_join_key: bool,
    /// Whether the token being read runs into the end of the file.
    unclosed: bool,
    pub(super) errors: Vec<SyntaxError>,
}

/// What the next unmatched `}` closes.
enum Brace {
    Object,
    Interpolation { backtick: usize },
}

/// Whether `text` is one name, and no keyword.
pub(crate) fn is_name(text: &str) -> bool {
    text.starts_with(starts_name) && name_len(text) == text.len() && keyword(text).is_none()
}

/// The span of the token at an offset. That of a name takes in the keys that follow it.
pub(crate) fn span_of_word(source: &str, at: u32) -> Span {
    let mut lexer = Lexer::new(&source[source.floor_char_boundary(at as usize)..]);
    let mut last = lexer.next_token();
    while last.kind == Kind::Name && lexer.next_token().kind == Kind::Dot {
        match lexer.next_token() {
            key if matches!(key.kind, Kind::Name | Kind::Number) => last = key,
            _ => break,
        }
    }
    at..at + last.end
}

impl<'s> Lexer<'s> {
    pub(crate) fn new(source: &'s str) -> Lexer<'s> {
        Lexer {
            source,
            at: 0,
            previous: None,
            braces: Vec::new(),
            dashed_end: 0,
            dashes_join_key: false,
            unclosed: false,
            errors: Vec::new(),
        }
    }

    /// The next token, past any space and comments. At the end it is always [`Kind::EndOfFile`].
    pub(crate) fn next_token(&mut self) -> Token {
        let previous_end = self.at;
        self.at = self.source.len() - skip_trivia(&self.source[self.at..]).len();
        if self.rest().starts_with(b"/*") {
            self.fail(self.at, 2, || "this comment has no closing `*/`".into());
            self.at = self.source.len();
        }
        let start = self.at;
        let kind = self.kind();
        if kind == Kind::EndOfFile {
            // An error at the end of the file points just past the last token, not at a blank line.
            return Token::end_of_file(self.previous.map_or(0, |last| last.end));
        }
        let token = Token {
            kind,
            start: start as u32,
            end: self.at as u32,
            spaced: start > previous_end,
            unclosed: self.unclosed,
            joins_key: kind == Kind::MINUS && self.dashes_join_key && start < self.dashed_end,
        };
        self.previous = Some(token);
        token
    }

    fn rest(&self) -> &'s [u8] {
        &self.source.as_bytes()[self.at..]
    }

    fn fail(&mut self, at: usize, len: usize, message: impl FnOnce() -> String) {
        if self.errors.len() < MAX_ERRORS {
            self.errors.push(SyntaxError::new(at as u32..(at + len) as u32, message()));
        }
    }

    fn kind(&mut self) -> Kind {
        let after_dot = self.previous.is_some_and(|last| last.kind == Kind::Dot);
        match *self.rest() {
            [] => Kind::EndOfFile,
            [byte, ..] if starts_name(byte.into()) => self.word(after_dot),
            [b'0'..=b'9', ..] => self.number(after_dot),
            [quote @ (b'"' | b'\''), ..] => self.string(quote),
            [b'`', ..] => Kind::TemplateStart { closed: self.template(self.at) },
            _ => self.symbol(),
        }
    }

    fn symbol(&mut self) -> Kind {
        let Some((kind, len)) = punctuation(self.rest()) else { return self.stray_character() };
        if kind == Kind::OpenBrace {
            self.braces.push(Brace::Object);
        } else if kind == Kind::CloseBrace
            && let Some(Brace::Interpolation { backtick }) = self.braces.pop()
        {
            return Kind::TemplateRest { closed: self.template(backtick) };
        }
        self.at += len;
        kind
    }

    fn stray_character(&mut self) -> Kind {
        let found = self.source[self.at..].chars().next().unwrap_or_default();
        let hint = match found {
            '!' => "; use `unless` to test for absence, or `~` to flip a boolean",
            '?' => "; use `when … do … else … end` or `or` to choose a value",
            '“' | '”' | '‘' | '’' | '„' | '«' | '»' | '´' => {
                "; strings take straight quotes"
            }
            '–' | '—' | '−' | '‐' | '‑' => {
                "; it looks like `-` but is another character: type `-`"
            }
            '…' => "; type three dots",
            '\u{200b}'..='\u{200f}'
            | '\u{202a}'..='\u{202e}'
            | '\u{2060}'..='\u{2069}'
            | '\u{ad}' => "; it is invisible, and often comes with pasted text: delete it",
            '\0' => "; the file may be in UTF-16: save it as UTF-8",
            '\u{fffd}' => "; it stands for bytes that are not text: save the file as UTF-8",
            '\u{ff01}'..='\u{ff5e}' => "; this is the full-width form: type the ASCII one",
            _ if found.is_alphabetic() => "; a name starts with an ASCII letter or `_`",
            _ => "",
        };
        self.fail(self.at, found.len_utf8(), || format!("unexpected character {found:?}{hint}"));
        self.at += found.len_utf8();
        Kind::Invalid
    }

    /// A keyword after `.` or before `:` is a name.
    fn word(&mut self, after_dot: bool) -> Kind {
        let start = self.at;
        self.at += name_len(&self.source[start..]);
        if start >= self.dashed_end && matches!(self.rest(), [b'-', b'0'..=b'9', ..]) {
            let DashedWord { len, is_one_name } = dashed_word(&self.source[self.at..], after_dot);
            self.dashed_end = self.at + len;
            self.dashes_join_key = after_dot;
            if is_one_name {
                self.at += len;
            }
        }
        let Some(keyword) = keyword(&self.source[start..self.at]) else { return Kind::Name };
        let next = punctuation(skip_trivia(&self.source[self.at..]).as_bytes());
        if after_dot || matches!(next, Some((Kind::Colon, _))) {
            Kind::Name
        } else {
            Kind::Keyword(keyword)
        }
    }

    fn number(&mut self, after_dot: bool) -> Kind {
        match number_len(&self.source[self.at..], after_dot) {
            Ok(len) => {
                self.at += len;
                Kind::Number
            }
            Err(len) => {
                let hint = if after_dot {
                    "; write a key that starts with a digit as `.(\"key\")`"
                } else {
                    ""
                };
                self.fail(self.at, len, || format!("this is not a valid number{hint}"));
                self.at += len;
                Kind::Invalid
            }
        }
    }

    fn string(&mut self, quote: u8) -> Kind {
        let start = self.at;
        self.at += 1;
        loop {
            match *self.rest() {
                [] => {
                    self.unclosed = true;
                    self.fail(start, 1, || "this string has no closing quote".into());
                    return Kind::String;
                }
                [b'\\', _, ..] => self.at += 2,
                [byte, ..] => {
                    self.at += 1;
                    if byte == quote {
                        return Kind::String;
                    }
                }
            }
        }
    }

    /// Reads template text, and tells whether the template ends after it.
    fn template(&mut self, backtick: usize) -> bool {
        self.at += 1;
        loop {
            match *self.rest() {
                [] => {
                    self.unclosed = true;
                    self.fail(backtick, 1, || "this template has no closing backtick".into());
                    return true;
                }
                [b'\\', _, ..] => self.at += 2,
                [b'`', ..] => {
                    self.at += 1;
                    return true;
                }
                [b'$', b'{', ..] => {
                    self.at += 2;
                    self.braces.push(Brace::Interpolation { backtick });
                    return false;
                }
                _ => self.at += 1,
            }
        }
    }
}
