//! The pieces of Rex source.

use super::class::Class;
use rex_core::tokens::{TokenKind, tokenize};

pub(crate) fn rex(source: &str) -> impl Iterator<Item = (Class, &str)> {
    let mut follows_dot = false;
    tokenize(source).map(move |token| {
        let piece = &source[token.start..token.end];
        let class = match token.kind {
            TokenKind::Space | TokenKind::Unknown => Class::Plain,
            TokenKind::LineComment | TokenKind::BlockComment => Class::Comment,
            TokenKind::Name => name_class(&source[token.end..], follows_dot),
            TokenKind::Keyword => Class::Keyword,
            TokenKind::Boolean => Class::Boolean,
            TokenKind::Constant => Class::Constant,
            TokenKind::Number => Class::Number,
            TokenKind::String | TokenKind::TemplateText => Class::String,
            TokenKind::Backtick
            | TokenKind::InterpolationStart
            | TokenKind::InterpolationEnd
            | TokenKind::Operator
            | TokenKind::Prefix
            | TokenKind::KeyDash => Class::Operator,
            TokenKind::Punctuation => Class::Punctuation,
        };
        if token.kind != TokenKind::Space {
            follows_dot = class == Class::Punctuation && piece == ".";
        }
        (class, piece)
    })
}

fn name_class(after: &str, follows_dot: bool) -> Class {
    let after = after.trim_start_matches([' ', '\t']);
    if after.starts_with(':') {
        Class::Key
    } else if follows_dot {
        Class::Property
    } else if after.starts_with('(') {
        Class::Function
    } else {
        Class::Plain
    }
}
