//! The tokens of the language.

use super::ast::{Comparison, Operator};
use crate::place::Span;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token {
    pub(crate) kind: Kind,
    pub(crate) start: u32,
    pub(crate) end: u32,
    /// Whether whitespace or a comment comes directly before it.
    pub(crate) spaced: bool,
    /// Whether it is a string or template that the file ends in.
    pub(crate) unclosed: bool,
    /// Whether it is a `-` that may be part of a header's name, as in `headers.x-a-1`.
    pub(crate) joins_key: bool,
}

/// How tightly `+` and `-` bind.
pub(super) const SUM_PRECEDENCE: u8 = 8;

impl Token {
    pub(super) fn end_of_file(at: u32) -> Token {
        let kind = Kind::EndOfFile;
        Token { kind, start: at, end: at, spaced: true, unclosed: false, joins_key: false }
    }

    pub(crate) fn span(self) -> Span {
        self.start..self.end
    }

    /// The length of the quote, backtick or `${` that a string or a template's text ends with.
    pub(crate) fn closer_len(self) -> usize {
        match self.kind {
            _ if self.unclosed => 0,
            Kind::TemplateStart { closed: false } | Kind::TemplateRest { closed: false } => 2,
            _ => 1,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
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
    /// Text that is no token. The lexer has reported it.
    Invalid,
    EndOfFile,
}

impl Kind {
    pub(crate) const MINUS: Kind = Kind::Operator(Operator::Subtract);

    /// Whether an expression can start with it, prefix operators and keywords aside.
    pub(super) fn starts_operand(self) -> bool {
        let opens = matches!(self, Kind::OpenParen | Kind::OpenBracket | Kind::OpenBrace);
        opens || self.is_atom() || matches!(self, Kind::TemplateStart { .. })
    }

    /// Whether an expression can end with it.
    pub(crate) fn ends_operand(self) -> bool {
        let closes = matches!(
            self,
            Kind::CloseParen
                | Kind::CloseBracket
                | Kind::CloseBrace
                | Kind::TemplateStart { closed: true }
                | Kind::TemplateRest { closed: true }
                | Kind::Keyword(Keyword::End | Keyword::Break | Keyword::Continue)
        );
        closes || self.is_atom()
    }

    fn is_atom(self) -> bool {
        use Keyword::{False, Inf, Nan, None, Null, True};
        matches!(
            self,
            Kind::Name
                | Kind::Number
                | Kind::String
                | Kind::Keyword(True | False | None | Null | Inf | Nan)
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keyword {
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

/// Sorted by spelling.
pub(crate) const KEYWORDS: [(&str, Keyword); 22] = [
    ("and", Keyword::And),
    ("break", Keyword::Break),
    ("continue", Keyword::Continue),
    ("delete", Keyword::Delete),
    ("do", Keyword::Do),
    ("else", Keyword::Else),
    ("end", Keyword::End),
    ("false", Keyword::False),
    ("for", Keyword::For),
    ("in", Keyword::In),
    ("inf", Keyword::Inf),
    ("nan", Keyword::Nan),
    ("none", Keyword::None),
    ("null", Keyword::Null),
    ("of", Keyword::Of),
    ("or", Keyword::Or),
    ("return", Keyword::Return),
    ("true", Keyword::True),
    ("undefined", Keyword::None),
    ("unless", Keyword::Unless),
    ("when", Keyword::When),
    ("while", Keyword::While),
];

pub(super) fn keyword(word: &str) -> Option<Keyword> {
    let index = KEYWORDS.binary_search_by_key(&word, |(spelling, _)| spelling).ok()?;
    Some(KEYWORDS[index].1)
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
