//! Every piece of a script's text, comments and space included, for highlighting and formatting.
//!
//! ```
//! use rex_core::tokens::{TokenKind, tokenize};
//!
//! let kinds: Vec<_> = tokenize("a // b").map(|token| token.kind).collect();
//! assert_eq!(kinds, [TokenKind::Name, TokenKind::Space, TokenKind::LineComment]);
//! ```

use crate::compile::{self, Mode};
use crate::error::Error;
use crate::names::Names;
use crate::syntax::token::{self, Keyword, Kind};
use crate::syntax::{self, Lexer, comment_len, space_len};
use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenKind {
    Space,
    LineComment,
    BlockComment,
    /// Also a keyword after `.` or before `:`.
    Name,
    Keyword,
    Boolean,
    /// `null`, `none`, `undefined`, `nan` or `inf`.
    Constant,
    Number,
    String,
    Backtick,
    TemplateText,
    /// `${`
    InterpolationStart,
    /// The `}` that closes a `${`.
    InterpolationEnd,
    /// A binary operator, an assignment or `->`.
    Operator,
    /// `~`, or a `-` that negates.
    Prefix,
    /// The `-` of `a.b-1`. With space around it, it could no longer be part of a header's name.
    KeyDash,
    /// A bracket, `.`, `...`, `,`, `:`, `;` or `#`.
    Punctuation,
    /// A stray character or a malformed number.
    Unknown,
}

/// A piece of the text, by its byte offsets. It is never empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token {
    pub kind: TokenKind,
    pub start: usize,
    pub end: usize,
}

/// The tokens of any text, in linear time. Together they cover it exactly. A string, template or
/// comment that is never closed runs to the end.
pub fn tokenize(source: &str) -> impl Iterator<Item = Token> {
    Tokens {
        source,
        lexer: Lexer::new(source),
        at: 0,
        after_operand: false,
        ready: VecDeque::new(),
    }
}

/// The first error that would keep a script, or a file of declarations, from compiling.
pub fn check_syntax(file: &str, source: &str) -> Result<(), Error> {
    let checked = syntax::parse(source).and_then(|script| {
        compile::generate(&script, Mode::Eval, &[], &Names::default()).map(drop)
    });
    checked.map_err(|error| error.locate(file, source))
}

/// Whether two texts both parse, and differ only in comments and in space that doesn't matter.
pub fn same_meaning(a: &str, b: &str) -> bool {
    syntax::parse(a).is_ok() && syntax::parse(b).is_ok() && significant(a).eq(significant(b))
}

/// All that the parser looks at: each token, and whether it is a call that touches the one before.
/// Space that changes the meaning of a `-` changes its kind.
fn significant(source: &str) -> impl Iterator<Item = (TokenKind, &str, bool)> {
    let mut previous: Option<Token> = None;
    tokenize(source).filter_map(move |token| {
        let text = |token: Token| &source[token.start..token.end];
        let touched = previous.replace(token);
        let is_call = touched.is_some_and(|before| match (before.kind, text(token)) {
            (TokenKind::Name, "(" | "`") => true,
            (TokenKind::Keyword, "(") => matches!(text(before), "end" | "break" | "continue"),
            (TokenKind::Punctuation, "(") => matches!(text(before), ")" | "]" | "}"),
            (TokenKind::Number | TokenKind::String | TokenKind::Backtick, "(") => true,
            (TokenKind::Boolean | TokenKind::Constant, "(") => true,
            _ => false,
        });
        let is_trivia = matches!(
            token.kind,
            TokenKind::Space | TokenKind::LineComment | TokenKind::BlockComment
        );
        (!is_trivia).then(|| (token.kind, text(token), is_call))
    })
}

struct Tokens<'s> {
    source: &'s str,
    lexer: Lexer<'s>,
    /// The end of the last token that was made ready.
    at: usize,
    after_operand: bool,
    ready: VecDeque<Token>,
}

impl Iterator for Tokens<'_> {
    type Item = Token;

    fn next(&mut self) -> Option<Token> {
        if self.ready.is_empty() && self.at < self.source.len() && !self.add_trivia() {
            let token = self.lexer.next_token();
            self.add_lexed(token);
            self.after_operand = token.kind.ends_operand();
        }
        self.ready.pop_front()
    }
}

impl Tokens<'_> {
    fn add(&mut self, kind: TokenKind, end: usize) {
        if end > self.at {
            self.ready.push_back(Token { kind, start: self.at, end });
            self.at = end;
        }
    }

    /// Adds the space or comment that comes next, and tells whether there is one.
    fn add_trivia(&mut self) -> bool {
        let rest = &self.source[self.at..];
        let (kind, len) = match (rest.as_bytes(), comment_len(rest)) {
            ([b'/', b'/', ..], len) => (TokenKind::LineComment, len),
            ([b'/', b'*', ..], 0) => (TokenKind::BlockComment, rest.len()),
            ([b'/', b'*', ..], len) => (TokenKind::BlockComment, len),
            _ => (TokenKind::Space, space_len(rest)),
        };
        self.add(kind, self.at + len);
        len > 0
    }

    fn add_lexed(&mut self, token: token::Token) {
        let kind = match token.kind {
            Kind::TemplateStart { closed } => {
                return self.add_template(TokenKind::Backtick, token, closed);
            }
            Kind::TemplateRest { closed } => {
                return self.add_template(TokenKind::InterpolationEnd, token, closed);
            }
            Kind::Name => TokenKind::Name,
            Kind::Keyword(Keyword::True | Keyword::False) => TokenKind::Boolean,
            Kind::Keyword(Keyword::None | Keyword::Null | Keyword::Nan | Keyword::Inf) => {
                TokenKind::Constant
            }
            Kind::Keyword(_) => TokenKind::Keyword,
            Kind::Number => TokenKind::Number,
            Kind::String => TokenKind::String,
            Kind::MINUS => self.minus_kind(token),
            Kind::Tilde => TokenKind::Prefix,
            Kind::Operator(_) | Kind::Update(_) | Kind::Assign | Kind::Swap | Kind::Arrow => {
                TokenKind::Operator
            }
            Kind::Invalid => TokenKind::Unknown,
            _ => TokenKind::Punctuation,
        };
        self.add(kind, token.end as usize);
    }

    fn minus_kind(&self, token: token::Token) -> TokenKind {
        let rest = &self.source[token.end as usize..];
        let space_follows = rest.is_empty() || space_len(rest) > 0 || comment_len(rest) > 0;
        if token.joins_key {
            TokenKind::KeyDash
        } else if self.after_operand && (!token.spaced || space_follows) {
            TokenKind::Operator
        } else {
            TokenKind::Prefix
        }
    }

    fn add_template(&mut self, opener: TokenKind, token: token::Token, closed: bool) {
        let end = token.end as usize;
        self.add(opener, self.at + 1);
        self.add(TokenKind::TemplateText, end - token.closer_len());
        self.add(if closed { TokenKind::Backtick } else { TokenKind::InterpolationStart }, end);
    }
}
