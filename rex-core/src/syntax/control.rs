//! Conditionals, loops and `return`.

use super::ast::{Branch, Expr, LoopHeader, Node};
use super::error::Parsed;
use super::parser::Parser;
use super::token::{Keyword, Kind};

pub(super) const DO: Kind = Kind::Keyword(Keyword::Do);
const END: Kind = Kind::Keyword(Keyword::End);

impl<'s> Parser<'s> {
    pub(super) fn conditional(&mut self) -> Parsed<Expr<'s>> {
        let (at, opener) = (self.at(), self.position);
        self.enter()?;
        let mut branches = vec![self.branch()?];
        let mut otherwise = Vec::new();
        while self.eat(Kind::Keyword(Keyword::Else)) {
            if !matches!(self.peek(), Kind::Keyword(Keyword::When | Keyword::Unless)) {
                otherwise = self.block();
                break;
            }
            branches.push(self.branch()?);
        }
        self.close(opener, END, "end");
        Ok(self.finish(at, Node::Conditional(branches, otherwise)))
    }

    fn branch(&mut self) -> Parsed<Branch<'s>> {
        let if_exists = self.advance() == "when";
        let condition = self.sequence()?;
        self.skip_do("`do` after the condition");
        Ok(Branch { if_exists, condition, body: self.block() })
    }

    fn skip_do(&mut self, what: &str) {
        if !self.eat(DO) {
            self.report(self.expected(what));
        }
    }

    pub(super) fn whole_loop(&mut self) -> Parsed<Expr<'s>> {
        let opener = self.position;
        self.enter()?;
        let header = self.loop_header()?;
        self.leave();
        self.loop_body(opener, header)
    }

    /// `while condition`, or `for names in source`.
    pub(super) fn loop_header(&mut self) -> Parsed<LoopHeader<'s>> {
        if self.advance() == "while" {
            return self.sequence().map(LoopHeader::While);
        }
        let (key, value) = self.loop_variables()?;
        self.sequence().map(|source| LoopHeader::For { key, value, source })
    }

    fn loop_variables(&mut self) -> Parsed<(Option<&'s str>, Option<&'s str>)> {
        let first = self.expect(Kind::Name, "a loop variable")?;
        self.eat(Kind::Comma);
        if self.eat(Kind::Keyword(Keyword::Of)) {
            return Ok((Some(first), None));
        }
        let second = (self.peek() == Kind::Name).then(|| self.advance());
        self.eat(Kind::Comma);
        self.expect(
            Kind::Keyword(Keyword::In),
            if second.is_some() { "`in`" } else { "`in` or `of`" },
        )?;
        Ok(if second.is_some() { (Some(first), second) } else { (None, Some(first)) })
    }

    pub(super) fn loop_body(&mut self, opener: usize, header: LoopHeader<'s>) -> Parsed<Expr<'s>> {
        self.skip_do("`do`");
        self.enter()?;
        let body = self.block();
        self.close(opener, END, "end");
        Ok(self.finish(self.token_at(opener).start, Node::Loop(header, body)))
    }

    /// A `return` is a level of nesting only inside another expression.
    pub(super) fn return_statement(&mut self) -> Parsed<Expr<'s>> {
        let (at, nested) = (self.at(), self.position != self.statement_start);
        self.advance();
        if self.at_closer() || matches!(self.peek(), Kind::Semicolon | Kind::Comma) {
            return Ok(self.finish(at, Node::Return(None)));
        }
        if nested {
            self.enter()?;
        }
        let value = self.expression()?;
        if nested {
            self.leave();
        }
        Ok(self.finish(at, Node::Return(Some(value))))
    }
}
