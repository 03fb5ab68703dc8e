//! Operators, navigation, calls and simple literals.

use super::ast::{Assignment, Expr, Node, Operation, Operator, PathStep, Target};
use super::error::{Parsed, SyntaxError};
use super::escapes::{Quoting, unescape};
use super::parser::Parser;
use super::templates::{tag_arguments, template};
use super::token::{Keyword, Kind, SUM_PRECEDENCE, Token};
use crate::value::Value;

impl<'s> Parser<'s> {
    /// An expression with no `;` at its top level.
    pub(super) fn expression(&mut self) -> Parsed<Expr<'s>> {
        let left = self.binary(0)?;
        if self.assignment_operator().is_some() { self.assignments(left) } else { Ok(left) }
    }

    fn assignment_operator(&self) -> Option<Assignment> {
        match self.peek() {
            Kind::Assign => Some(Assignment::Plain),
            Kind::Swap => Some(Assignment::Swap),
            Kind::Update(operator) => Some(Assignment::Update(operator)),
            _ => None,
        }
    }

    /// In `a = b = c`, each assignment after the first is a level of nesting.
    pub(super) fn assignments(&mut self, mut last: Expr<'s>) -> Parsed<Expr<'s>> {
        let mut targets = Vec::new();
        while let Some(assignment) = self.assignment_operator() {
            if !targets.is_empty() {
                self.enter()?;
            }
            self.advance();
            targets.push((last.at, target(last)?, assignment));
            last = self.binary(0)?;
        }
        for _ in 1..targets.len() {
            self.leave();
        }
        let assign = |value, (at, target, assignment)| {
            self.finish(at, Node::Assign(target, assignment, value))
        };
        Ok(targets.into_iter().rev().fold(last, assign))
    }

    /// How tightly the next token binds as a binary operator, or 0 if it is none.
    pub(super) fn precedence(&self) -> u8 {
        match self.peek() {
            Kind::Keyword(Keyword::Or) => 1,
            Kind::Keyword(Keyword::And) => 2,
            Kind::MINUS if self.token().spaced && !self.ahead(1).spaced => 0,
            Kind::Operator(Operator::BitOr) => 3,
            Kind::Operator(Operator::BitXor) => 4,
            Kind::Operator(Operator::BitAnd) => 5,
            Kind::Operator(Operator::Compare(_)) => 6,
            Kind::Operator(Operator::Range) => 7,
            Kind::Operator(Operator::Add | Operator::Subtract) => SUM_PRECEDENCE,
            Kind::Operator(Operator::Multiply | Operator::Divide | Operator::Remainder) => 9,
            _ => 0,
        }
    }

    /// Operators that bind tighter than `floor`.
    fn binary(&mut self, floor: u8) -> Parsed<Expr<'s>> {
        let mut left = self.unary()?;
        while self.precedence() > floor {
            let (mut token, precedence) = (self.token(), self.precedence());
            token.joins_key &= token.start < self.dashed_key_end;
            self.advance();
            let right = self.binary(precedence)?;
            left = self.combine(left, token, right);
        }
        Ok(left)
    }

    /// Applies an operator, extending `left` if it is a chain already.
    fn combine(&self, mut left: Expr<'s>, token: Token, right: Expr<'s>) -> Expr<'s> {
        let assigns = left.assigns || right.assigns;
        let operation = |operator, right| Operation {
            operator,
            at: token.start,
            joins_key: token.joins_key,
            right,
        };
        match (token.kind, &mut *left.kind) {
            (Kind::Operator(operator), Node::Chain(_, all)) => all.push(operation(operator, right)),
            (Kind::Keyword(Keyword::And), Node::And(all))
            | (Kind::Keyword(Keyword::Or), Node::Or(all)) => all.push(right),
            (Kind::Operator(operator), _) => {
                left = self.finish(left.at, Node::Chain(left, vec![operation(operator, right)]));
            }
            (Kind::Keyword(Keyword::And), _) => {
                left = self.finish(left.at, Node::And(vec![left, right]))
            }
            _ => left = self.finish(left.at, Node::Or(vec![left, right])),
        }
        Expr { assigns, end: self.previous().end, ..left }
    }

    fn at_prefix(&self) -> bool {
        matches!(self.peek(), Kind::MINUS | Kind::Tilde | Kind::Keyword(Keyword::Delete))
    }

    pub(super) fn unary(&mut self) -> Parsed<Expr<'s>> {
        if self.at_prefix() {
            return self.prefixed();
        }
        let base = self.primary()?;
        if self.at_step() { self.path(base) } else { Ok(base) }
    }

    /// A lone prefix operator, as in `-1`, is no level of nesting; each of a run of them is one.
    fn prefixed(&mut self) -> Parsed<Expr<'s>> {
        let start = self.position;
        while self.at_prefix() {
            self.advance();
        }
        let operators = start..self.position;
        let levels = if operators.len() > 1 { operators.len() } else { 0 };
        for _ in 0..levels {
            self.enter()?;
        }
        let operand = self.unary()?;
        for _ in 0..levels {
            self.leave();
        }
        operators.rev().try_fold(operand, |operand, position| self.apply_prefix(position, operand))
    }

    fn apply_prefix(&self, position: usize, operand: Expr<'s>) -> Parsed<Expr<'s>> {
        let token = self.token_at(position);
        let node = match (token.kind, &*operand.kind) {
            // Without its sign, the least integer is too large to be an integer.
            (Kind::MINUS, Node::Scalar(_))
                if self.text(self.token_at(position + 1)) == "9223372036854775808" =>
            {
                Node::Scalar(Value::Int(i64::MIN))
            }
            (Kind::MINUS, &Node::Scalar(Value::Int(n))) if n != i64::MIN => {
                Node::Scalar(Value::Int(-n))
            }
            (Kind::MINUS, &Node::Scalar(Value::Float(x))) => Node::Scalar(Value::Float(-x)),
            (Kind::MINUS, _) => Node::Negate(operand),
            (Kind::Tilde, _) => Node::Not(operand),
            _ => Node::Delete(target(operand)?),
        };
        Ok(self.finish(token.start, node))
    }

    pub(super) fn at_step(&self) -> bool {
        self.peek() == Kind::Dot || self.at_arguments()
    }

    fn at_arguments(&self) -> bool {
        let tagged =
            matches!(self.peek(), Kind::TemplateStart { .. }) && self.previous().kind == Kind::Name;
        !self.token().spaced && (self.peek() == Kind::OpenParen || tagged)
    }

    fn path(&mut self, base: Expr<'s>) -> Parsed<Expr<'s>> {
        let mut steps = Vec::new();
        while self.at_step() {
            steps.push(self.step()?);
        }
        Ok(self.finish(base.at, Node::Path(base, steps)))
    }

    pub(super) fn step(&mut self) -> Parsed<PathStep<'s>> {
        if !self.eat(Kind::Dot) {
            return self.arguments().map(PathStep::Call);
        }
        let key =
            if self.peek() == Kind::OpenParen { self.parenthesized()? } else { self.plain_key() };
        if self.at_arguments() {
            Ok(PathStep::Method(key, self.arguments()?))
        } else {
            Ok(PathStep::Key(key))
        }
    }

    fn plain_key(&mut self) -> Expr<'s> {
        let at = self.at();
        let node = match self.peek() {
            Kind::Name if self.ahead(1).joins_key => {
                self.advance();
                return self.dashed_key();
            }
            Kind::Name => Node::String(self.advance().into()),
            Kind::Number => {
                let digits = self.advance();
                let index =
                    digits.parse().ok().filter(|_| digits == "0" || !digits.starts_with('0'));
                index.map_or_else(
                    || Node::String(digits.into()),
                    |index| Node::Scalar(Value::Int(index)),
                )
            }
            _ => return self.missing("a key, an index or `(expression)` after `.`"),
        };
        self.finish(at, node)
    }

    fn arguments(&mut self) -> Parsed<Vec<Expr<'s>>> {
        if self.peek() != Kind::OpenParen {
            return self.template_parts().map(tag_arguments);
        }
        let opener = self.open()?;
        let mut arguments = Vec::new();
        while !self.at_closer() {
            arguments.push(self.sequence()?);
            self.eat(Kind::Comma);
        }
        self.close(opener, Kind::CloseParen, ")");
        Ok(arguments)
    }

    fn primary(&mut self) -> Parsed<Expr<'s>> {
        match self.peek() {
            Kind::OpenParen => self.parenthesized(),
            Kind::OpenBracket => self.array(),
            Kind::OpenBrace => self.object(),
            Kind::TemplateStart { .. } => self.template_parts().map(template),
            Kind::Keyword(Keyword::When | Keyword::Unless) => self.conditional(),
            Kind::Keyword(Keyword::For | Keyword::While) => self.whole_loop(),
            Kind::Keyword(Keyword::Return) => self.return_statement(),
            _ => self.atom(),
        }
    }

    /// An expression of one token.
    pub(super) fn atom(&mut self) -> Parsed<Expr<'s>> {
        let (at, text) = (self.at(), self.text(self.token()));
        let node = match self.peek() {
            Kind::Name => Node::Name(text),
            Kind::Number => Node::Scalar(number(text)),
            Kind::String => Node::String(self.literal_text(Quoting::String)),
            Kind::Keyword(Keyword::None) => Node::Scalar(Value::None),
            Kind::Keyword(Keyword::Null) => Node::Scalar(Value::Null),
            Kind::Keyword(Keyword::True) => Node::Scalar(Value::Bool(true)),
            Kind::Keyword(Keyword::False) => Node::Scalar(Value::Bool(false)),
            Kind::Keyword(Keyword::Inf) => Node::Scalar(Value::Float(f64::INFINITY)),
            Kind::Keyword(Keyword::Nan) => Node::Scalar(Value::Float(f64::NAN)),
            Kind::Keyword(Keyword::Break) => Node::Break,
            Kind::Keyword(Keyword::Continue) => Node::Continue,
            Kind::Invalid => Node::Missing,
            Kind::Comma | Kind::Semicolon => return Ok(self.missing("an expression")),
            _ if self.at_closer() => return Ok(self.missing("an expression")),
            _ => return Err(self.expected("an expression")),
        };
        self.advance();
        Ok(self.finish(at, node))
    }

    /// The text that the next token, a string or a template's text, stands for.
    pub(super) fn literal_text(&self, quoting: Quoting) -> String {
        let text = self.text(self.token());
        unescape(&text[1..text.len() - self.token().closer_len()], quoting)
    }

    pub(super) fn parenthesized(&mut self) -> Parsed<Expr<'s>> {
        let opener = self.open()?;
        let inner = self.sequence()?;
        self.close(opener, Kind::CloseParen, ")");
        Ok(inner)
    }
}

fn target(place: Expr<'_>) -> Parsed<Target<'_>> {
    let span = place.span();
    match *place.kind {
        Node::Name(name) => return Ok(Target::Variable(name)),
        Node::Path(base, mut steps) => {
            if let Some(PathStep::Key(key)) = steps.pop() {
                let container = if steps.is_empty() {
                    base
                } else {
                    let end = steps
                        .last()
                        .and_then(|step| step.operands().last())
                        .map_or(key.at, |last| last.end);
                    Expr::new(base.at..end, Node::Path(base, steps))
                };
                return Ok(Target::Key(container, key));
            }
        }
        Node::Array(_) => {
            return Err(SyntaxError::new(
                span,
                "can't assign to an array literal; an item is `a.0` or `a.(i)`",
            ));
        }
        _ => {}
    }
    Err(SyntaxError::new(span, "only a name or a path such as `a.b` can be assigned or deleted"))
}

/// The value of a number token. An integer too large for 64 bits is a float.
fn number(text: &str) -> Value {
    let radix = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => 16,
        [b'0', b'b' | b'B', ..] => 2,
        _ => {
            return text
                .parse()
                .map_or_else(|_| Value::Float(text.parse().unwrap_or(f64::NAN)), Value::Int);
        }
    };
    let digits = text[2..].chars().filter_map(|c| c.to_digit(radix));
    let approximate =
        |_| Value::Float(digits.fold(0.0, |sum, digit| sum * f64::from(radix) + f64::from(digit)));
    i64::from_str_radix(&text[2..], radix).map_or_else(approximate, Value::Int)
}
