//! Operators, navigation, calls and simple literals.

use super::ast::{Assignment, Expr, Item, Link, Node, Operator, Step, Target};
use super::escapes::{Quoting, unescape};
use super::parser::Parser;
use super::token::{Keyword, Kind};
use super::{Parsed, SyntaxError};
use crate::Value;

const MINUS: Kind = Kind::Operator(Operator::Subtract);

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
        (1..targets.len()).for_each(|_| self.leave());
        let assign = |value, (at, target, assignment)| {
            Expr::new(at, Node::Assign(target, assignment, value))
        };
        Ok(targets.into_iter().rev().fold(last, assign))
    }

    /// How tightly the next token binds as a binary operator, or 0 if it is none.
    fn precedence(&self) -> u8 {
        match self.peek() {
            Kind::Keyword(Keyword::Or) => 1,
            Kind::Keyword(Keyword::And) => 2,
            MINUS if self.token().spaced && !self.ahead(1).spaced => 0,
            Kind::Operator(Operator::BitOr) => 3,
            Kind::Operator(Operator::BitXor) => 4,
            Kind::Operator(Operator::BitAnd) => 5,
            Kind::Operator(Operator::Compare(_)) => 6,
            Kind::Operator(Operator::Range) => 7,
            Kind::Operator(Operator::Add | Operator::Subtract) => 8,
            Kind::Operator(Operator::Multiply | Operator::Divide | Operator::Remainder) => 9,
            _ => 0,
        }
    }

    /// Operators that bind tighter than `floor`.
    fn binary(&mut self, floor: u8) -> Parsed<Expr<'s>> {
        let mut left = self.unary()?;
        while self.precedence() > floor {
            let (position, precedence) = (self.position, self.precedence());
            self.advance();
            let right = self.binary(precedence)?;
            left = self.combine(left, position, right);
        }
        Ok(left)
    }

    /// Applies the operator at `position`, extending `left` if it is a chain already.
    fn combine(&self, mut left: Expr<'s>, position: usize, right: Expr<'s>) -> Expr<'s> {
        let token = self.token_at(position);
        let assigns = left.assigns || right.assigns;
        match (token.kind, &mut *left.kind) {
            (Kind::Operator(operator), Node::Chain(_, links)) => {
                links.push(Link { operator, at: token.start, right })
            }
            (Kind::Keyword(Keyword::And), Node::And(all))
            | (Kind::Keyword(Keyword::Or), Node::Or(all)) => {
                all.push(right);
            }
            (Kind::Operator(operator), _) => {
                left = Expr::new(
                    left.at,
                    Node::Chain(left, vec![Link { operator, at: token.start, right }]),
                );
            }
            (Kind::Keyword(Keyword::And), _) => {
                left = Expr::new(left.at, Node::And(vec![left, right]))
            }
            _ => left = Expr::new(left.at, Node::Or(vec![left, right])),
        }
        Expr { assigns, ..left }
    }

    fn at_prefix(&self) -> bool {
        matches!(self.peek(), MINUS | Kind::Tilde | Kind::Keyword(Keyword::Delete))
    }

    fn unary(&mut self) -> Parsed<Expr<'s>> {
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
        (0..levels).try_for_each(|_| self.enter())?;
        let operand = self.unary()?;
        (0..levels).for_each(|_| self.leave());
        operators.rev().try_fold(operand, |operand, position| self.apply_prefix(position, operand))
    }

    fn apply_prefix(&self, position: usize, operand: Expr<'s>) -> Parsed<Expr<'s>> {
        let token = self.token_at(position);
        let node = match (token.kind, &*operand.kind) {
            // The least integer has no positive twin.
            (MINUS, Node::Scalar(_))
                if self.text(self.token_at(position + 1)) == "9223372036854775808" =>
            {
                Node::Scalar(Value::Int(i64::MIN))
            }
            (MINUS, &Node::Scalar(Value::Int(n))) if n != i64::MIN => Node::Scalar(Value::Int(-n)),
            (MINUS, &Node::Scalar(Value::Float(x))) => Node::Scalar(Value::Float(-x)),
            (MINUS, _) => Node::Negate(operand),
            (Kind::Tilde, _) => Node::Not(operand),
            _ => Node::Delete(target(operand)?),
        };
        Ok(Expr::new(token.start, node))
    }

    fn at_step(&self) -> bool {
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
        Ok(Expr::new(base.at, Node::Path(base, steps)))
    }

    fn step(&mut self) -> Parsed<Step<'s>> {
        if !self.eat(Kind::Dot) {
            return self.arguments().map(Step::Call);
        }
        let key =
            if self.peek() == Kind::OpenParen { self.parenthesized() } else { self.plain_key() }?;
        if self.at_arguments() {
            Ok(Step::Method(key, self.arguments()?))
        } else {
            Ok(Step::Key(key))
        }
    }

    fn plain_key(&mut self) -> Parsed<Expr<'s>> {
        let at = self.at();
        let node = match self.peek() {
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
            _ => return Err(self.expected("a key, an index or `(expression)` after `.`")),
        };
        Ok(Expr::new(at, node))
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
        self.close(opener, Kind::CloseParen, ")").map(|()| arguments)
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
            Kind::String => Node::String(unescape(&text[1..text.len() - 1], Quoting::String)),
            Kind::Keyword(Keyword::None) => Node::Scalar(Value::None),
            Kind::Keyword(Keyword::Null) => Node::Scalar(Value::Null),
            Kind::Keyword(Keyword::True) => Node::Scalar(Value::Bool(true)),
            Kind::Keyword(Keyword::False) => Node::Scalar(Value::Bool(false)),
            Kind::Keyword(Keyword::Inf) => Node::Scalar(Value::Float(f64::INFINITY)),
            Kind::Keyword(Keyword::Nan) => Node::Scalar(Value::Float(f64::NAN)),
            Kind::Keyword(Keyword::Break) => Node::Break,
            Kind::Keyword(Keyword::Continue) => Node::Continue,
            _ => return Err(self.expected("an expression")),
        };
        self.advance();
        Ok(Expr::new(at, node))
    }

    pub(super) fn parenthesized(&mut self) -> Parsed<Expr<'s>> {
        let opener = self.open()?;
        let inner = self.sequence()?;
        self.close(opener, Kind::CloseParen, ")").map(|()| inner)
    }

    /// Literal parts and values in turn, beginning and ending with a literal part.
    fn template_parts(&mut self) -> Parsed<Vec<Expr<'s>>> {
        let mut parts = Vec::new();
        while !self.template_text(&mut parts) {
            self.enter()?;
            parts.push(self.sequence()?);
            self.leave();
            if !matches!(self.peek(), Kind::TemplateRest { .. }) {
                return Err(self.expected("`}` to close `${`"));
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
        let (at, text) = (self.at(), self.advance());
        let inside = &text[1..text.len() - if closed { 1 } else { 2 }];
        parts.push(Expr::new(at, Node::String(unescape(inside, Quoting::Template))));
        closed
    }
}

fn template(mut parts: Vec<Expr<'_>>) -> Expr<'_> {
    if parts.len() == 1 {
        return parts.remove(0);
    }
    let at = parts[0].at;
    parts.retain(|part| part.as_string() != Some(""));
    Expr::new(at, Node::Template(parts))
}

/// What a tag is called with: the array of literal parts, then each value.
fn tag_arguments(parts: Vec<Expr<'_>>) -> Vec<Expr<'_>> {
    let at = parts[0].at;
    let (mut literals, mut arguments) = (Vec::new(), Vec::new());
    for (index, value) in parts.into_iter().enumerate() {
        if index % 2 == 0 {
            literals.push(Item { spread: false, value })
        } else {
            arguments.push(value)
        }
    }
    arguments.insert(0, Expr::new(at, Node::Array(literals)));
    arguments
}

fn target(place: Expr<'_>) -> Parsed<Target<'_>> {
    match *place.kind {
        Node::Name(name) => return Ok(Target::Variable(name)),
        Node::Path(base, mut steps) => {
            if let Some(Step::Key(key)) = steps.pop() {
                let container = if steps.is_empty() {
                    base
                } else {
                    Expr::new(base.at, Node::Path(base, steps))
                };
                return Ok(Target::Key(container, key));
            }
        }
        Node::Array(_) => {
            return Err(SyntaxError::new(
                place.at,
                "can't assign to an array literal; an item is `a.0` or `a.(i)`",
            ));
        }
        _ => {}
    }
    Err(SyntaxError::new(
        place.at,
        "only a name or a path such as `a.b` can be assigned or deleted",
    ))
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
