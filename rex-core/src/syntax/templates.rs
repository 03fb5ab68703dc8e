//! Templates, plain and tagged.

use super::ast::{Expr, Item, Node};
use super::error::Parsed;
use super::escapes::Quoting;
use super::parser::Parser;
use super::token::Kind;

impl<'s> Parser<'s> {
    /// Literal parts and values in turn, beginning and ending with a literal part.
    pub(super) fn template_parts(&mut self) -> Parsed<Vec<Expr<'s>>> {
        let mut parts = Vec::new();
        while !self.template_text(&mut parts) {
            self.enter()?;
            parts.push(self.sequence()?);
            self.leave();
            if !matches!(self.peek(), Kind::TemplateRest { .. }) {
                parts.push(self.missing("`}` to close `${`"));
                break;
            }
        }
        Ok(parts)
    }

    /// Adds a literal part, and tells whether it is the last.
    fn template_text(&mut self, parts: &mut Vec<Expr<'s>>) -> bool {
        let closed = matches!(
            self.peek(),
            Kind::TemplateStart { closed: true } | Kind::TemplateRest { closed: true }
        );
        parts.push(Expr::new(
            self.token().span(),
            Node::String(self.literal_text(Quoting::Template)),
        ));
        self.advance();
        closed
    }
}

pub(super) fn template(mut parts: Vec<Expr<'_>>) -> Expr<'_> {
    if parts.len() == 1 {
        return parts.remove(0);
    }
    let span = parts[0].at..parts[parts.len() - 1].end;
    parts.retain(|part| part.as_string() != Some(""));
    Expr::new(span, Node::Template(parts))
}

/// What a tag is called with: the array of literal parts, then each value.
pub(super) fn tag_arguments(parts: Vec<Expr<'_>>) -> Vec<Expr<'_>> {
    let span = parts[0].at..parts[parts.len() - 1].end;
    let (mut literals, mut arguments) = (Vec::new(), Vec::new());
    for (index, value) in parts.into_iter().enumerate() {
        if index % 2 == 0 {
            literals.push(Item { spread: false, value })
        } else {
            arguments.push(value)
        }
    }
    arguments.insert(0, Expr::new(span, Node::LiteralParts(literals)));
    arguments
}
