//! Source text to tokens. Nested templates are tracked on a stack, with no recursion.

use super::token::{Kind, Token, keyword, punctuation};
use super::{Parsed, SyntaxError};

/// Keeps every offset, register and jump target well inside 30 bits.
const MAX_SOURCE_BYTES: usize = 64 << 20;

/// The tokens of `source`, ending in [`Kind::EndOfFile`].
pub(super) fn tokenize(source: &str) -> Parsed<Vec<Token>> {
    if source.len() > MAX_SOURCE_BYTES {
        return Err(SyntaxError::new(0, "this script is over the limit of 64 MiB"));
    }
    let mut lexer = Lexer { source, at: 0, tokens: Vec::new(), braces: Vec::new() };
    loop {
        let spaced = lexer.skip_space()?;
        let start = lexer.at as u32;
        let kind = lexer.token()?;
        if kind == Kind::EndOfFile {
            // An error at the end of the file points just past the last token, not at a blank line.
            let end = lexer.tokens.last().map_or(0, |last| last.end);
            lexer.tokens.push(Token { kind, start: end, end, spaced: true });
            return Ok(lexer.tokens);
        }
        if let (Kind::Colon, Some(key @ Token { kind: Kind::Keyword(_), .. })) =
            (kind, lexer.tokens.last_mut())
        {
            key.kind = Kind::Name;
        }
        lexer.tokens.push(Token { kind, start, end: lexer.at as u32, spaced });
    }
}

/// Whether `text` is one name, and no keyword.
pub(crate) fn is_name(text: &str) -> bool {
    matches!(tokenize(text).as_deref(), Ok([Token { kind: Kind::Name, start: 0, end, .. }, _]) if *end as usize == text.len())
}

struct Lexer<'s> {
    source: &'s str,
    at: usize,
    tokens: Vec<Token>,
    braces: Vec<Brace>,
}

/// What the next unmatched `}` closes.
enum Brace {
    Object,
    Interpolation { backtick: usize },
}

fn starts_name(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_'
}

impl Lexer<'_> {
    fn rest(&self) -> &[u8] {
        &self.source.as_bytes()[self.at..]
    }

    fn skip_while(&mut self, wanted: impl Fn(char) -> bool) -> usize {
        let rest = &self.source[self.at..];
        let len = rest.len() - rest.trim_start_matches(wanted).len();
        self.at += len;
        len
    }

    fn skip_space(&mut self) -> Parsed<bool> {
        let start = self.at;
        loop {
            self.skip_while(|c| c.is_whitespace() || c == '\u{feff}');
            match self.rest() {
                [b'/', b'/', ..] => _ = self.skip_while(|c| c != '\n' && c != '\r'),
                [b'/', b'*', ..] => match self.source[self.at + 2..].find("*/") {
                    Some(len) => self.at += len + 4,
                    None => {
                        return Err(SyntaxError::new(
                            self.at as u32,
                            "this comment has no closing `*/`",
                        ));
                    }
                },
                _ => return Ok(self.at > start),
            }
        }
    }

    fn token(&mut self) -> Parsed<Kind> {
        let after_dot = self.tokens.last().is_some_and(|last| last.kind == Kind::Dot);
        match *self.rest() {
            [] => Ok(Kind::EndOfFile),
            [byte, ..] if starts_name(byte) => Ok(self.word(after_dot)),
            [b'0'..=b'9', ..] => self.number(after_dot),
            [quote @ (b'"' | b'\''), ..] => self.string(quote),
            [b'`', ..] => Ok(Kind::TemplateStart { closed: self.template(self.at)? }),
            _ => self.symbol(),
        }
    }

    fn symbol(&mut self) -> Parsed<Kind> {
        let (kind, len) = punctuation(self.rest()).ok_or_else(|| self.stray_character())?;
        if kind == Kind::OpenBrace {
            self.braces.push(Brace::Object);
        } else if kind == Kind::CloseBrace
            && let Some(Brace::Interpolation { backtick }) = self.braces.pop()
        {
            return Ok(Kind::TemplateRest { closed: self.template(backtick)? });
        }
        self.at += len;
        Ok(kind)
    }

    fn stray_character(&self) -> SyntaxError {
        let found = self.source[self.at..].chars().next().unwrap_or_default();
        let hint = match found {
            '!' => "; use `unless` to test for absence, or `~` to flip a boolean",
            '?' => "; use `when … do … else … end` or `or` to choose a value",
            '“' | '”' | '‘' | '’' => "; strings take straight quotes",
            _ => "",
        };
        SyntaxError::new(self.at as u32, format!("unexpected character {found:?}{hint}"))
    }

    fn word(&mut self, after_dot: bool) -> Kind {
        let start = self.at;
        loop {
            self.skip_while(|c| c.is_alphanumeric() || c == '_');
            match *self.rest() {
                [b'-', next, ..] if starts_name(next) => self.at += 1,
                _ => break,
            }
        }
        keyword(&self.source[start..self.at])
            .filter(|_| !after_dot)
            .map_or(Kind::Name, Kind::Keyword)
    }

    /// After a dot only digits count, so that `a.0.1` is two steps.
    fn number(&mut self, after_dot: bool) -> Parsed<Kind> {
        let start = self.at;
        let radix = match self.rest() {
            [b'0', b'x' | b'X', ..] if !after_dot => 16,
            [b'0', b'b' | b'B', ..] if !after_dot => 2,
            _ => 10,
        };
        self.at += if radix == 10 { 0 } else { 2 };
        let digits = self.skip_while(|c| c.is_digit(radix));
        if radix == 10 && !after_dot {
            if let [b'.', b'0'..=b'9', ..] = self.rest() {
                self.at += 1;
                self.skip_while(|c| c.is_ascii_digit());
            }
            if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] =
                self.rest()
            {
                self.at += 2;
                self.skip_while(|c| c.is_ascii_digit());
            }
        }
        if self.skip_while(|c| c.is_alphanumeric() || c == '_') > 0 || digits == 0 {
            let hint = if after_dot {
                "; write a key that starts with a digit as `.(\"key\")`"
            } else {
                ""
            };
            return Err(SyntaxError::new(
                start as u32,
                format!("this is not a valid number{hint}"),
            ));
        }
        Ok(Kind::Number)
    }

    fn string(&mut self, quote: u8) -> Parsed<Kind> {
        let start = self.at;
        self.at += 1;
        loop {
            match *self.rest() {
                [] => {
                    return Err(SyntaxError::new(start as u32, "this string has no closing quote"));
                }
                [b'\\', _, ..] => self.at += 2,
                [byte, ..] => {
                    self.at += 1;
                    if byte == quote {
                        return Ok(Kind::String);
                    }
                }
            }
        }
    }

    /// Reads template text, and tells whether the template ends after it.
    fn template(&mut self, backtick: usize) -> Parsed<bool> {
        self.at += 1;
        loop {
            match *self.rest() {
                [] => {
                    return Err(SyntaxError::new(
                        backtick as u32,
                        "this template has no closing backtick",
                    ));
                }
                [b'\\', _, ..] => self.at += 2,
                [b'`', ..] => {
                    self.at += 1;
                    return Ok(true);
                }
                [b'$', b'{', ..] => {
                    self.at += 2;
                    self.braces.push(Brace::Interpolation { backtick });
                    return Ok(false);
                }
                _ => self.at += 1,
            }
        }
    }
}
