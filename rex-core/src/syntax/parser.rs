//! The parser's cursor over tokens, its nesting limit, and blocks of statements.
//!
//! The grammar is recursive descent, spread over the sibling modules. Functions on the recursive
//! path are kept small because an unoptimised build gives each temporary its own stack slot.
//!
//! What half-typed code lacks (an operand, a key, `do`, a closer) is reported and taken as read. Any
//! other error drops its statement, and parsing goes on at the next line.

use super::ast::{Expr, Node};
use super::declared::{Declaration, TypeSyntax};
use super::error::{MAX_ERRORS, Parsed, SyntaxError};
use super::token::{Keyword, Kind, Token};
use crate::limits::MAX_DEPTH;
use crate::place::line_and_column;
use std::collections::BTreeMap;

/// Errors that are more bytes apart than this are taken to be on different lines.
const LONGEST_LINE: usize = 1000;

pub(super) struct Parser<'s> {
    pub(super) source: &'s str,
    /// The last is [`Kind::EndOfFile`].
    pub(super) tokens: Vec<Token>,
    pub(super) position: usize,
    depth: usize,
    /// The position of the first token of the latest statement.
    pub(super) statement_start: usize,
    /// The offset at which the latest key like `x-a-1` ends.
    pub(super) dashed_key_end: u32,
    /// How many such keys are being read as headers, one inside another.
    pub(super) nested_readings: usize,
    pub(super) tokens_reread: usize,
    pub(super) declarations: Vec<Declaration<'s>>,
    pub(super) annotations: BTreeMap<u32, TypeSyntax<'s>>,
    pub(super) errors: Vec<SyntaxError>,
}

/// A state to go back to.
#[derive(Clone, Copy)]
pub(super) struct Checkpoint {
    position: usize,
    depth: usize,
    declarations: usize,
    errors: usize,
    dashed_key_end: u32,
}

impl<'s> Parser<'s> {
    pub(super) fn new(source: &'s str, tokens: Vec<Token>, errors: Vec<SyntaxError>) -> Parser<'s> {
        Parser {
            source,
            tokens,
            position: 0,
            depth: 0,
            statement_start: 0,
            dashed_key_end: 0,
            nested_readings: 0,
            tokens_reread: 0,
            declarations: Vec::new(),
            annotations: BTreeMap::new(),
            errors,
        }
    }

    pub(super) fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            position: self.position,
            depth: self.depth,
            declarations: self.declarations.len(),
            errors: self.errors.len(),
            dashed_key_end: self.dashed_key_end,
        }
    }

    pub(super) fn rewind(&mut self, to: Checkpoint) {
        self.position = to.position;
        self.depth = to.depth;
        self.declarations.truncate(to.declarations);
        self.errors.truncate(to.errors);
        self.dashed_key_end = to.dashed_key_end;
    }

    /// An expression from `at` to the end of the last token that was read.
    pub(super) fn finish(&self, at: u32, node: Node<'s>) -> Expr<'s> {
        Expr::new(at..self.previous().end.max(at), node)
    }

    /// Reports that something is missing, and gives an empty expression in its place.
    pub(super) fn missing(&mut self, what: &str) -> Expr<'s> {
        self.report(self.expected(what));
        let at = self.previous().end.min(self.at());
        Expr::new(at..at, Node::Missing)
    }

    /// Notes an error, unless its line has one already: that one is likely to be the cause.
    pub(super) fn report(&mut self, error: SyntaxError) {
        let is_apart = |other: &SyntaxError| {
            let (a, b) = (error.span().start as usize, other.span().start as usize);
            a.abs_diff(b) > LONGEST_LINE || self.source[a.min(b)..a.max(b)].contains(['\n', '\r'])
        };
        let is_cut_off = self.peek() == Kind::EndOfFile && !self.errors.is_empty();
        if self.errors.len() < MAX_ERRORS && !is_cut_off && self.errors.iter().all(is_apart) {
            self.errors.push(error);
        }
    }

    /// Notes a missing or extra closer, unless an earlier error may have hidden its partner.
    pub(super) fn report_unbalanced(&mut self, error: SyntaxError) {
        if self.errors.is_empty() {
            self.errors.push(error);
        }
    }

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
        SyntaxError::new(self.token().span(), message)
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
            ("=", ">") => {
                "; Rex has no `=>`: use a comprehension, such as `[n * 2 for n in items]`"
            }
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
    pub(super) fn close(&mut self, opener: usize, kind: Kind, spelling: &str) {
        self.leave();
        if self.eat(kind) || !self.errors.is_empty() {
            return;
        }
        let opener = self.tokens[opener];
        let (line, _) = line_and_column(self.source, opener.start);
        let what = format!("`{spelling}` to close the `{}` of line {line}", self.text(opener));
        self.report_unbalanced(self.expected(&what));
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

    /// Statements up to a closing token. `;` only separates, and declarations are kept apart.
    pub(super) fn block(&mut self) -> Vec<Expr<'s>> {
        let mut statements = Vec::new();
        while !self.at_closer() {
            let (start, depth) = (self.position, self.depth);
            if let Err(error) = self.statement(&mut statements) {
                self.recover(error, depth);
            }
            while self.eat(Kind::Semicolon) {}
            if self.position == start {
                self.advance();
            }
        }
        statements
    }

    fn statement(&mut self, statements: &mut Vec<Expr<'s>>) -> Parsed<()> {
        if !self.declaration()? {
            self.statement_start = self.position;
            statements.push(self.annotated()?);
        }
        Ok(())
    }

    /// Reports an error and skips the rest of its line. Too much nesting ends the parse.
    fn recover(&mut self, error: SyntaxError, depth: usize) {
        self.report(error);
        if self.depth > MAX_DEPTH {
            self.position = self.tokens.len() - 1;
        }
        self.depth = depth;
        while self.peek() != Kind::EndOfFile && !self.at_line_start() {
            self.advance();
        }
    }

    fn at_line_start(&self) -> bool {
        let gap = self.previous().end as usize..self.at() as usize;
        self.source.get(gap).is_some_and(|gap| gap.contains(['\n', '\r']))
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
    if all.len() == 1 {
        return all.remove(0);
    }
    Expr::new(all[0].at..all[all.len() - 1].end, Node::Sequence(all))
}
