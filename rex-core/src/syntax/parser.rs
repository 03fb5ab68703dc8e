//! The parser's cursor over tokens, its nesting limit, and blocks of statements.
//!
//! The grammar is recursive descent, spread over the sibling modules. Functions on the recursive
//! path are kept small because an unoptimised build gives each temporary its own stack slot.

use super::ast::{Expr, Node};
use super::lexer::tokenize;
use super::token::{Keyword, Kind, Token};
use super::{Parsed, SyntaxError};
use crate::MAX_DEPTH;

/// The statements of a script.
pub(crate) fn parse(source: &str) -> Parsed<Vec<Expr<'_>>> {
    let mut parser =
        Parser { source, tokens: tokenize(source)?, position: 0, depth: 0, statement_start: 0 };
    let statements = parser.block()?;
    match parser.peek() {
        Kind::EndOfFile => Ok(statements),
        _ => {
            Err(parser
                .error(format!("this `{}` has no block to close", parser.text(parser.token()))))
        }
    }
}

pub(super) struct Parser<'s> {
    source: &'s str,
    tokens: Vec<Token>,
    pub(super) position: usize,
    depth: usize,
    /// The position of the first token of the latest statement.
    pub(super) statement_start: usize,
}

impl<'s> Parser<'s> {
    pub(super) fn token(&self) -> Token {
        self.ahead(0)
    }

    pub(super) fn ahead(&self, count: usize) -> Token {
        self.tokens[(self.position + count).min(self.tokens.len() - 1)]
    }

    pub(super) fn token_at(&self, position: usize) -> Token {
        self.tokens[position]
    }

    pub(super) fn previous(&self) -> Token {
        self.tokens[self.position.saturating_sub(1)]
    }

    pub(super) fn peek(&self) -> Kind {
        self.token().kind
    }

    pub(super) fn at(&self) -> u32 {
        self.token().start
    }

    pub(super) fn text(&self, token: Token) -> &'s str {
        &self.source[token.start as usize..token.end as usize]
    }

    /// Moves past a token and gives its text.
    pub(super) fn advance(&mut self) -> &'s str {
        let text = self.text(self.token());
        self.position = (self.position + 1).min(self.tokens.len() - 1);
        text
    }

    pub(super) fn eat(&mut self, kind: Kind) -> bool {
        let found = self.peek() == kind;
        if found {
            self.advance();
        }
        found
    }

    pub(super) fn expect(&mut self, kind: Kind, what: &str) -> Parsed<&'s str> {
        if self.peek() == kind { Ok(self.advance()) } else { Err(self.expected(what)) }
    }

    pub(super) fn error(&self, message: impl Into<String>) -> SyntaxError {
        SyntaxError::new(self.at(), message)
    }

    pub(super) fn expected(&self, what: &str) -> SyntaxError {
        let text = self.text(self.token());
        let found = match self.peek() {
            Kind::EndOfFile => "the end of the file".into(),
            Kind::String => "a string".into(),
            Kind::TemplateStart { .. } => "a template".into(),
            Kind::TemplateRest { .. } => "`}`".into(),
            _ => format!("`{text:.40}`"),
        };
        let hint = match (self.text(self.previous()), text) {
            ("&", "&") => "; write `and` for `&&`",
            ("|", "|") => "; write `or` for `||`",
            ("==" | "!=", "=") => "; the comparisons are `==` and `!=`",
            (_, "#") => "; a comment starts with `//`",
            _ => self.spacing_hint(self.at()),
        };
        self.error(format!("expected {what}, found {found}{hint}"))
    }

    /// For an expression that starts at this offset where none may, as in `x[0]` and `a -1`.
    pub(super) fn spacing_hint(&self, at: u32) -> &'static str {
        let (before, text) = self.source.as_bytes().split_at(at as usize);
        match (before.last(), text) {
            (Some(last), [b'[', ..]) if last.is_ascii_alphanumeric() || b"_)]".contains(last) => {
                "; brackets don't index: write `x.0` or `x.(i)`"
            }
            (Some(b' '), [b'-', next, ..]) if !b" >=".contains(next) => {
                "; to subtract, put a space on both sides of `-`"
            }
            _ => "",
        }
    }

    /// Goes one level deeper.
    pub(super) fn enter(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(self.error(format!("this is nested more than {MAX_DEPTH} levels deep")));
        }
        Ok(())
    }

    pub(super) fn leave(&mut self) {
        self.depth -= 1;
    }

    /// Moves past an opening token, one level deeper, and gives its position.
    pub(super) fn open(&mut self) -> Parsed<usize> {
        self.enter()?;
        self.advance();
        Ok(self.position - 1)
    }

    /// Moves past the token that closes the one at `opener`.
    pub(super) fn close(&mut self, opener: usize, kind: Kind, spelling: &str) -> Parsed<()> {
        self.leave();
        if self.eat(kind) {
            return Ok(());
        }
        let opener = self.tokens[opener];
        let line = self.source[..opener.start as usize].matches('\n').count() + 1;
        Err(self
            .expected(&format!("`{spelling}` to close the `{}` of line {line}", self.text(opener))))
    }

    /// Whether the token ends whatever list or block is being read.
    pub(super) fn at_closer(&self) -> bool {
        matches!(
            self.peek(),
            Kind::EndOfFile
                | Kind::CloseParen
                | Kind::CloseBracket
                | Kind::CloseBrace
                | Kind::TemplateRest { .. }
                | Kind::Keyword(Keyword::End | Keyword::Else)
        )
    }

    /// Statements up to a closing token. Declarations leave no trace, and `;` only separates.
    pub(super) fn block(&mut self) -> Parsed<Vec<Expr<'s>>> {
        let mut statements = Vec::new();
        while !self.at_closer() {
            if !self.declaration()? {
                self.statement_start = self.position;
                statements.push(self.annotated()?);
            }
            while self.eat(Kind::Semicolon) {}
        }
        Ok(statements)
    }

    /// Expressions joined by `;`.
    pub(super) fn sequence(&mut self) -> Parsed<Expr<'s>> {
        let mut all = vec![self.annotated()?];
        while self.eat(Kind::Semicolon) && !self.at_closer() {
            all.push(self.annotated()?);
        }
        Ok(one_or_sequence(all))
    }
}

/// `all` must not be empty.
pub(super) fn one_or_sequence(mut all: Vec<Expr<'_>>) -> Expr<'_> {
    if all.len() == 1 { all.remove(0) } else { Expr::new(all[0].at, Node::Sequence(all)) }
}
