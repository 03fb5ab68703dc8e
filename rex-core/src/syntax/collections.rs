//! Array and object literals, and comprehensions.

use super::ast::{Entry, Expr, Item, LoopHeader, Node};
use super::control::DO;
use super::error::{Parsed, SyntaxError};
use super::parser::{Parser, one_or_sequence};
use super::token::{Keyword, Kind};
use crate::place::Span;

impl<'s> Parser<'s> {
    fn at_loop(&self) -> bool {
        matches!(self.peek(), Kind::Keyword(Keyword::For | Keyword::While))
    }

    pub(super) fn array(&mut self) -> Parsed<Expr<'s>> {
        let (at, opener) = (self.at(), self.open()?);
        self.eat(Kind::Hash);
        let (mut items, mut header) = (Vec::new(), None);
        while header.is_none() && !self.at_closer() {
            if self.at_loop() && !items.is_empty() {
                header = self.header_or_loop(&mut items)?;
            } else {
                items.push(Item { spread: self.eat(Kind::Ellipsis), value: self.sequence()? });
            }
            self.eat(Kind::Comma);
        }
        self.close(opener, Kind::CloseBracket, "]");
        Ok(match header {
            Some(header) => self.finish(at, Node::ArrayComprehension(header, items)),
            None => self.finish(at, Node::Array(items)),
        })
    }

    /// A header makes the array a comprehension, unless `do` follows: then the loop is one more item.
    fn header_or_loop(&mut self, items: &mut Vec<Item<'s>>) -> Parsed<Option<LoopHeader<'s>>> {
        let opener = self.position;
        let header = self.loop_header()?;
        if self.peek() != DO {
            return Ok(Some(header));
        }
        items.push(Item { spread: false, value: self.loop_body(opener, header)? });
        Ok(None)
    }

    pub(super) fn object(&mut self) -> Parsed<Expr<'s>> {
        let (at, opener) = (self.at(), self.open()?);
        self.eat(Kind::Hash);
        let mut entries = Vec::new();
        while !self.at_closer() && (entries.is_empty() || !self.at_loop()) {
            entries.push(self.entry()?);
            if !self.eat(Kind::Comma) {
                self.eat(Kind::Semicolon);
            }
        }
        let header = if self.at_loop() { Some(self.loop_header()?) } else { None };
        self.close(opener, Kind::CloseBrace, "}");
        finish_object(self, at, entries, header)
    }

    fn at_plain_pair(&self) -> bool {
        matches!(self.peek(), Kind::Name | Kind::String | Kind::Number)
            && self.ahead(1).kind == Kind::Colon
    }

    fn entry(&mut self) -> Parsed<Entry<'s>> {
        if self.eat(Kind::Ellipsis) {
            return self.expression().map(Entry::Spread);
        }
        let is_pair = self.at_plain_pair() || self.peek() == Kind::OpenParen;
        if !is_pair {
            return self.expression().map(Entry::Statement);
        }
        let key = self.key()?;
        self.pair_value().map(|value| Entry::Pair(key, value))
    }

    fn key(&mut self) -> Parsed<Expr<'s>> {
        let key = match self.peek() {
            Kind::OpenParen => self.parenthesized()?,
            Kind::Name => Expr::new(self.token().span(), Node::String(self.advance().into())),
            _ => self.atom()?,
        };
        self.expect(Kind::Colon, "`:` after the key").map(|_| key)
    }

    /// Like a sequence, but `name:` starts the next pair.
    fn pair_value(&mut self) -> Parsed<Expr<'s>> {
        let mut all = vec![self.expression()?];
        while self.eat(Kind::Semicolon) && !self.at_closer() && !self.at_plain_pair() {
            all.push(self.expression()?);
        }
        Ok(one_or_sequence(all))
    }
}

/// Bare expressions belong only in a comprehension, where those after the last pair go on its value.
fn finish_object<'s>(
    parser: &mut Parser<'s>,
    at: u32,
    mut entries: Vec<Entry<'s>>,
    header: Option<LoopHeader<'s>>,
) -> Parsed<Expr<'s>> {
    let Some(header) = header else {
        // The object is kept, since this is how it looks while a key is being typed.
        if let Some(Entry::Statement(stray)) =
            entries.iter().find(|entry| matches!(entry, Entry::Statement(_)))
        {
            parser.report(not_a_pair(parser, stray.span()));
        }
        return Ok(parser.finish(at, Node::Object(entries)));
    };
    let mut values = Vec::new();
    let last = loop {
        match entries.pop() {
            Some(Entry::Statement(value)) => values.push(value),
            Some(Entry::Pair(key, value)) => {
                values.push(value);
                values.reverse();
                break Entry::Pair(key, one_or_sequence(values));
            }
            Some(spread) if values.is_empty() => break spread,
            _ => return Err(not_a_pair(parser, values.last().map_or(at..at + 1, Expr::span))),
        }
    };
    entries.push(last);
    Ok(parser.finish(at, Node::ObjectComprehension(header, entries)))
}

fn not_a_pair(parser: &Parser, span: Span) -> SyntaxError {
    let hint = parser.spacing_hint(span.start);
    SyntaxError::new(
        span,
        format!("expected `key: value`, `(expression): value` or `...object`{hint}"),
    )
}
