//! `type`, `extern` and annotations, which are checked for form and then dropped.

use super::Parsed;
use super::ast::{Expr, Operator};
use super::parser::Parser;
use super::token::{Keyword, Kind};

impl<'s> Parser<'s> {
    /// Skips a declaration, and tells whether there was one.
    pub(super) fn declaration(&mut self) -> Parsed<bool> {
        let named = match self.text(self.token()) {
            "type" if self.ahead(1).kind == Kind::Name && self.ahead(2).kind == Kind::Assign => {
                Some(2)
            }
            "extern" => self.extern_head(),
            _ => None,
        };
        let Some(length) = named else { return Ok(false) };
        self.position += length;
        if self.peek() == Kind::OpenParen {
            self.signature()?;
        } else {
            self.advance();
            self.skip_type()?;
        }
        Ok(true)
    }

    /// The number of tokens in `extern "tag" mut a.b`, if `:`, `=` or `(` follows them.
    fn extern_head(&self) -> Option<usize> {
        let kind = |count| self.ahead(count).kind;
        let mut length = 1 + usize::from(kind(1) == Kind::String);
        length +=
            usize::from(self.text(self.ahead(length)) == "mut" && kind(length + 1) == Kind::Name);
        while kind(length) == Kind::Name && kind(length + 1) == Kind::Dot {
            length += 2;
        }
        let declares = matches!(kind(length + 1), Kind::Colon | Kind::Assign | Kind::OpenParen);
        (kind(length) == Kind::Name && declares).then_some(length + 1)
    }

    fn signature(&mut self) -> Parsed<()> {
        let opener = self.open()?;
        while !self.at_closer() {
            self.eat(Kind::Ellipsis);
            self.expect(Kind::Name, "a parameter name")?;
            if self.eat(Kind::Colon) {
                self.skip_type()?;
            }
            self.eat(Kind::Comma);
        }
        self.close(opener, Kind::CloseParen, ")")?;
        if self.eat(Kind::Arrow) { self.skip_type() } else { Ok(()) }
    }

    /// An expression, or `name: type = value`.
    pub(super) fn annotated(&mut self) -> Parsed<Expr<'s>> {
        if self.peek() != Kind::Name || self.ahead(1).kind != Kind::Colon {
            return self.expression();
        }
        self.annotated_name().and_then(|name| self.assignments(name))
    }

    fn annotated_name(&mut self) -> Parsed<Expr<'s>> {
        let name = self.atom()?;
        self.advance();
        self.skip_type()?;
        if self.peek() == Kind::Assign {
            Ok(name)
        } else {
            Err(self.expected("`=` after the type"))
        }
    }

    fn skip_type(&mut self) -> Parsed<()> {
        loop {
            match self.peek() {
                Kind::Name | Kind::String | Kind::Number => _ = self.advance(),
                Kind::Keyword(Keyword::None | Keyword::Null | Keyword::True | Keyword::False) => {
                    _ = self.advance()
                }
                Kind::OpenBracket => {
                    let opener = self.open()?;
                    self.skip_type()?;
                    self.close(opener, Kind::CloseBracket, "]")?;
                }
                Kind::OpenBrace => self.skip_object_type()?,
                _ => return Err(self.expected("a type")),
            }
            if !self.eat(Kind::Operator(Operator::BitOr))
                && !self.eat(Kind::Operator(Operator::BitAnd))
            {
                return Ok(());
            }
        }
    }

    fn skip_object_type(&mut self) -> Parsed<()> {
        let opener = self.open()?;
        while !self.at_closer() {
            if self.text(self.token()) == "mut" && self.ahead(1).kind != Kind::Colon {
                self.advance();
            }
            if !matches!(
                self.peek(),
                Kind::Name | Kind::String | Kind::Number | Kind::Operator(Operator::Multiply)
            ) {
                return Err(self.expected("a key or `*`"));
            }
            self.advance();
            self.expect(Kind::Colon, "`:` after the key")?;
            self.skip_type()?;
            self.eat(Kind::Comma);
        }
        self.close(opener, Kind::CloseBrace, "}")
    }
}
