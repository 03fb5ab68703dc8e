//! The tokens of the language.

use super::ast::{Comparison, Operator};

#[derive(Clone, Copy, Debug)]
pub(super) struct Token {
    pub(super) kind: Kind,
    pub(super) start: u32,
    pub(super) end: u32,
    /// Whether whitespace or a comment comes directly before it.
    pub(super) spaced: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Name,
    Keyword(Keyword),
    Number,
    String,
    /// Template text from the opening backtick up to a `${`, or up to the closing backtick.
    TemplateStart {
        closed: bool,
    },
    /// Template text from a `}` up to a `${`, or up to the closing backtick.
    TemplateRest {
        closed: bool,
    },
    Operator(Operator),
    /// `+=` and its like.
    Update(Operator),
    Assign,
    Swap,
    Tilde,
    Dot,
    Ellipsis,
    Comma,
    Colon,
    Semicolon,
    Arrow,
    Hash,
    OpenParen,
    CloseParen,
    OpenBracket,
    CloseBracket,
    OpenBrace,
    CloseBrace,
    EndOfFile,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Keyword {
    And,
    Break,
    Continue,
    Delete,
    Do,
    Else,
    End,
    False,
    For,
    In,
    Inf,
    Nan,
    None,
    Null,
    Of,
    Or,
    Return,
    True,
    Unless,
    When,
    While,
}

pub(super) fn keyword(word: &str) -> Option<Keyword> {
    Some(match word {
        "and" => Keyword::And,
        "break" => Keyword::Break,
        "continue" => Keyword::Continue,
        "delete" => Keyword::Delete,
        "do" => Keyword::Do,
        "else" => Keyword::Else,
        "end" => Keyword::End,
        "false" => Keyword::False,
        "for" => Keyword::For,
        "in" => Keyword::In,
        "inf" => Keyword::Inf,
        "nan" => Keyword::Nan,
        "none" | "undefined" => Keyword::None,
        "null" => Keyword::Null,
        "of" => Keyword::Of,
        "or" => Keyword::Or,
        "return" => Keyword::Return,
        "true" => Keyword::True,
        "unless" => Keyword::Unless,
        "when" => Keyword::When,
        "while" => Keyword::While,
        _ => return None,
    })
}

/// The punctuation that `text` starts with, and its length.
pub(super) fn punctuation(text: &[u8]) -> Option<(Kind, usize)> {
    let compare = |comparison, len| Some((Kind::Operator(Operator::Compare(comparison)), len));
    let operator = match text {
        [b'.', b'.', b'.', ..] => return Some((Kind::Ellipsis, 3)),
        [b'.', b'.', ..] => return Some((Kind::Operator(Operator::Range), 2)),
        [b'-', b'>', ..] => return Some((Kind::Arrow, 2)),
        [b':', b'=', ..] => return Some((Kind::Swap, 2)),
        [b'=', b'=', ..] => return compare(Comparison::Equal, 2),
        [b'!', b'=', ..] => return compare(Comparison::NotEqual, 2),
        [b'<', b'=', ..] => return compare(Comparison::LessOrEqual, 2),
        [b'>', b'=', ..] => return compare(Comparison::GreaterOrEqual, 2),
        [b'<', ..] => return compare(Comparison::Less, 1),
        [b'>', ..] => return compare(Comparison::Greater, 1),
        [b'+', ..] => Operator::Add,
        [b'-', ..] => Operator::Subtract,
        [b'*', ..] => Operator::Multiply,
        [b'/', ..] => Operator::Divide,
        [b'%', ..] => Operator::Remainder,
        [b'&', ..] => Operator::BitAnd,
        [b'^', ..] => Operator::BitXor,
        [b'|', ..] => Operator::BitOr,
        _ => return Some((single(*text.first()?)?, 1)),
    };
    Some(if text.get(1) == Some(&b'=') {
        (Kind::Update(operator), 2)
    } else {
        (Kind::Operator(operator), 1)
    })
}

fn single(byte: u8) -> Option<Kind> {
    Some(match byte {
        b'=' => Kind::Assign,
        b'~' => Kind::Tilde,
        b'.' => Kind::Dot,
        b',' => Kind::Comma,
        b':' => Kind::Colon,
        b';' => Kind::Semicolon,
        b'#' => Kind::Hash,
        b'(' => Kind::OpenParen,
        b')' => Kind::CloseParen,
        b'[' => Kind::OpenBracket,
        b']' => Kind::CloseBracket,
        b'{' => Kind::OpenBrace,
        b'}' => Kind::CloseBrace,
        _ => return None,
    })
}
