//! A script as the formatter sees it: its tokens and comments, each with the space before it.

use rex_core::tokens::{TokenKind, tokenize};

/// A token that is not space.
#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    pub(super) kind: TokenKind,
    pub(super) text: &'a str,
    /// Whether any space comes directly before it.
    pub(super) spaced: bool,
    /// How many line ends that space holds.
    pub(super) line_breaks: usize,
}

pub(super) fn words(source: &str) -> Vec<Word<'_>> {
    let mut words: Vec<Word<'_>> = Vec::new();
    let mut space_start = 0;
    for token in tokenize(source).filter(|token| token.kind != TokenKind::Space) {
        let space = &source[space_start..token.start];
        let mut text = &source[token.start..token.end];
        if token.kind == TokenKind::LineComment {
            text = text.trim_end();
        }
        // In the type `{*: string}`, the star is a key.
        if let Some(star) = words.last_mut().filter(|word| word.text == "*")
            && token.kind == TokenKind::Punctuation
            && text == ":"
        {
            star.kind = TokenKind::Name;
        }
        let line_breaks = space.matches(['\n', '\r']).count() - space.matches("\r\n").count();
        words.push(Word { kind: token.kind, text, spaced: !space.is_empty(), line_breaks });
        space_start = token.end;
    }
    words
}

impl Word<'_> {
    pub(super) fn is_comment(&self) -> bool {
        matches!(self.kind, TokenKind::LineComment | TokenKind::BlockComment)
    }

    pub(super) fn is_keyword(&self, any_of: &[&str]) -> bool {
        self.kind == TokenKind::Keyword && any_of.contains(&self.text)
    }

    pub(super) fn is_punctuation(&self, any_of: &[&str]) -> bool {
        self.kind == TokenKind::Punctuation && any_of.contains(&self.text)
    }

    pub(super) fn opens_bracket(&self) -> bool {
        self.kind == TokenKind::InterpolationStart || self.is_punctuation(&["(", "[", "{"])
    }

    pub(super) fn closes_bracket(&self) -> bool {
        self.kind == TokenKind::InterpolationEnd || self.is_punctuation(&[")", "]", "}"])
    }
}
