//! `type`, `extern` and annotations. They make no code, and are kept beside the tree.

use super::ast::{Expr, Operator};
use super::declared::{Declaration, Declared, FieldSyntax, ParameterSyntax, TypeSyntax};
use super::error::Parsed;
use super::escapes::Quoting;
use super::parser::Parser;
use super::token::{Keyword, Kind};
use std::ops::Range;

impl<'s> Parser<'s> {
    /// Reads a declaration, and tells whether there was one.
    pub(super) fn declaration(&mut self) -> Parsed<bool> {
        let at = self.at();
        let word = self.text(self.token());
        let head = match word {
            "type" if self.ahead(1).kind == Kind::Name && self.ahead(2).kind == Kind::Assign => {
                Some(1..2)
            }
            "extern" => self.extern_name(),
            _ => None,
        };
        let Some(name_tokens) = head else { return Ok(false) };
        let name_span = self.ahead(name_tokens.start).start..self.ahead(name_tokens.end - 1).end;
        let name = &self.source[name_span.start as usize..name_span.end as usize];
        self.position += name_tokens.end;
        let kind = if self.peek() == Kind::OpenParen {
            self.signature()?
        } else {
            self.advance();
            let written = self.written_type()?;
            if word == "type" { Declared::Type(written) } else { Declared::Variable(written) }
        };
        self.declarations.push(Declaration { at, name, name_span, kind });
        Ok(true)
    }

    /// Which tokens are the `a.b` of `extern "tag" mut a.b`, if `:`, `=` or `(` follows them.
    fn extern_name(&self) -> Option<Range<usize>> {
        let kind = |count| self.ahead(count).kind;
        let mut length = 1 + usize::from(kind(1) == Kind::String);
        length +=
            usize::from(self.text(self.ahead(length)) == "mut" && kind(length + 1) == Kind::Name);
        let first = length;
        while kind(length) == Kind::Name && kind(length + 1) == Kind::Dot {
            length += 2;
        }
        let declares = matches!(kind(length + 1), Kind::Colon | Kind::Assign | Kind::OpenParen);
        (kind(length) == Kind::Name && declares).then_some(first..length + 1)
    }

    fn signature(&mut self) -> Parsed<Declared<'s>> {
        let opener = self.open()?;
        let mut parameters = Vec::new();
        while !self.at_closer() {
            let is_rest = self.eat(Kind::Ellipsis);
            let name = self.expect(Kind::Name, "a parameter name")?;
            let accepts = self.type_after(Kind::Colon)?;
            parameters.push(ParameterSyntax { name, is_rest, accepts });
            self.eat(Kind::Comma);
        }
        self.close(opener, Kind::CloseParen, ")");
        Ok(Declared::Function(parameters, self.type_after(Kind::Arrow)?))
    }

    fn type_after(&mut self, marker: Kind) -> Parsed<Option<TypeSyntax<'s>>> {
        if self.eat(marker) { self.written_type().map(Some) } else { Ok(None) }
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
        let written = self.written_type()?;
        self.annotations.insert(name.at, written);
        if self.peek() == Kind::Assign {
            Ok(name)
        } else {
            Err(self.expected("`=` after the type"))
        }
    }

    /// `&` binds more tightly than `|`.
    fn written_type(&mut self) -> Parsed<TypeSyntax<'s>> {
        let mut choices = Vec::new();
        let mut parts = Vec::new();
        loop {
            parts.push(self.simple_type()?);
            if self.eat(Kind::Operator(Operator::BitAnd)) {
                continue;
            }
            choices.push(one_or(std::mem::take(&mut parts), TypeSyntax::Intersection));
            if !self.eat(Kind::Operator(Operator::BitOr)) {
                return Ok(one_or(choices, TypeSyntax::Union));
            }
        }
    }

    fn simple_type(&mut self) -> Parsed<TypeSyntax<'s>> {
        let written = match self.peek() {
            Kind::Name
            | Kind::Keyword(Keyword::None | Keyword::Null | Keyword::True | Keyword::False) => {
                TypeSyntax::Named(self.text(self.token()), self.token().start)
            }
            Kind::String => TypeSyntax::StringLiteral(self.literal_text(Quoting::String)),
            Kind::Number => TypeSyntax::NumberLiteral,
            Kind::OpenBracket => return self.array_type(),
            Kind::OpenBrace => return self.object_type(),
            _ => return Err(self.expected("a type")),
        };
        self.advance();
        Ok(written)
    }

    fn array_type(&mut self) -> Parsed<TypeSyntax<'s>> {
        let opener = self.open()?;
        let item = self.written_type()?;
        self.close(opener, Kind::CloseBracket, "]");
        Ok(TypeSyntax::Array(Box::new(item)))
    }

    fn object_type(&mut self) -> Parsed<TypeSyntax<'s>> {
        let opener = self.open()?;
        let mut fields = Vec::new();
        while !self.at_closer() {
            let at = self.at();
            let key = self.field_key()?;
            fields.push(FieldSyntax { key, at, value: self.written_type()? });
            self.eat(Kind::Comma);
        }
        self.close(opener, Kind::CloseBrace, "}");
        Ok(TypeSyntax::Object(fields))
    }

    /// Reads `mut key:`, and gives the key unless it is `*`.
    fn field_key(&mut self) -> Parsed<Option<String>> {
        if self.text(self.token()) == "mut" && self.ahead(1).kind != Kind::Colon {
            self.advance();
        }
        let key = match self.peek() {
            Kind::Name | Kind::Number => Some(self.text(self.token()).to_owned()),
            Kind::String => Some(self.literal_text(Quoting::String)),
            Kind::Operator(Operator::Multiply) => None,
            _ => return Err(self.expected("a key or `*`")),
        };
        self.advance();
        self.expect(Kind::Colon, "`:` after the key")?;
        Ok(key)
    }
}

fn one_or<'s>(
    mut all: Vec<TypeSyntax<'s>>,
    combine: fn(Vec<TypeSyntax<'s>>) -> TypeSyntax<'s>,
) -> TypeSyntax<'s> {
    if all.len() == 1 { all.remove(0) } else { combine(all) }
}
