//! Keys such as `headers.x-signature-256`, which have two readings.
//!
//! `a.b-1` subtracts, unless `a` turns out to hold headers when the script runs. The tree is that of
//! the subtraction. Its key also holds the other reading, and its `-` operations are marked, so that
//! the compiled code can skip them.

use super::ast::{DashedKey, Expr, Node, Operation, PathStep};
use super::error::Parsed;
use super::parser::Parser;
use super::token::{Kind, SUM_PRECEDENCE};
use crate::value::Value;

/// What follows a key is parsed once for each reading, so nested keys would take exponential time.
/// Past this depth, or once the script has been read this many times over, a key only subtracts.
const MAX_NESTED_READINGS: usize = 3;

impl<'s> Parser<'s> {
    /// The key whose name has just been read, and after which a joining dash stands.
    pub(super) fn dashed_key(&mut self) -> Expr<'s> {
        let name = self.previous();
        let short = self.text(name);
        let resume_at = self.checkpoint();
        while self.token().joins_key {
            self.advance();
            self.advance();
        }
        let end = self.previous().end;
        let mut key = DashedKey {
            short,
            whole: &self.source[name.start as usize..end as usize],
            steps: Vec::new(),
            operations: Vec::new(),
        };
        // The end of `x-a-1.0` is one number token, but means an index here.
        if let Some((whole, digits)) = key.whole.split_once('.')
            && let Ok(index) = digits.parse()
        {
            key.whole = whole;
            let span = end - digits.len() as u32..end;
            key.steps.push(PathStep::Key(Expr::new(span, Node::Scalar(Value::Int(index)))));
        }
        // A number can't be called, so `lib.sha-256(text)` has only one reading.
        let is_called = self.peek() == Kind::OpenParen && self.at_step();
        if is_called && self.previous().kind == Kind::Number && key.steps.is_empty() {
            return Expr::new(name.start..end, Node::String(key.whole.into()));
        }
        let is_readable = self.read_continuation(&mut key);
        self.rewind(resume_at);
        if !is_readable {
            return Expr::new(name.span(), Node::String(short.into()));
        }
        self.dashed_key_end = end;
        Expr::new(name.span(), Node::DashedKey(key))
    }

    /// Reads what binds to the header more tightly than `-` does, and tells whether that worked.
    fn read_continuation(&mut self, key: &mut DashedKey<'s>) -> bool {
        if !self.at_step() && self.precedence() <= SUM_PRECEDENCE {
            return true;
        }
        let is_spent = self.tokens_reread > self.tokens.len() * MAX_NESTED_READINGS;
        if self.nested_readings == MAX_NESTED_READINGS || is_spent {
            return false;
        }
        let start = self.position;
        self.nested_readings += 1;
        let read = self.continuation(key);
        self.nested_readings -= 1;
        self.tokens_reread += self.position - start;
        read.is_ok()
    }

    fn continuation(&mut self, key: &mut DashedKey<'s>) -> Parsed<()> {
        self.enter()?;
        while self.at_step() {
            key.steps.push(self.step()?);
        }
        while let Kind::Operator(operator) = self.peek()
            && self.precedence() > SUM_PRECEDENCE
        {
            let at = self.at();
            self.advance();
            key.operations.push(Operation { operator, at, joins_key: false, right: self.unary()? });
        }
        Ok(())
    }
}
