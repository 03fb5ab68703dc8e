//! What operators give, and those that can only give `none`.

use super::checker::{Checker, address};
use super::types::{
    ARRAY, BOOLEAN, BYTES, FRACTION, INTEGER, Kinds, NONE, NULL, NUMBER, Origin, STRING, Type,
    UNKNOWN,
};
use crate::place::Span;
use crate::syntax::ast::{Comparison, Expr, Node, Operation, Operator};
use crate::value::Value;

/// Where an operand is, and its type.
pub(super) type Operand<'t> = (Span, &'t Type);

impl Checker<'_> {
    pub(super) fn chain(&mut self, first: &Expr, operations: &[Operation]) -> Type {
        let (mut span, mut left) = (first.span(), self.expression(first));
        for operation in operations {
            left = match self.read_header {
                Some(true) if operation.joins_key => left,
                None if operation.joins_key => Type::UNKNOWN,
                _ => self.operation(operation, (span.clone(), &left)),
            };
            span.end = operation.right.end;
        }
        left
    }

    fn operation(&mut self, operation: &Operation, left: Operand) -> Type {
        let Operation { operator, right: expr, .. } = operation;
        let right = self.expression(expr);
        if *operator == Operator::Compare(Comparison::Equal)
            && matches!(*expr.kind, Node::Scalar(Value::None))
        {
            let message = "`== none` always gives none, since a comparison gives its left side";
            let fix = format!("write `unless {} do`", self.quote(&left.0));
            self.warn(left.0.start..expr.end, message.into(), fix);
        }
        if *operator == Operator::Compare(Comparison::Equal) {
            self.check_foreign_failure(&left, expr);
        }
        let result = self.operate(*operator, left, (expr.span(), &right));
        match operator {
            Operator::Range if result.has(ARRAY) => {
                Type::array(Origin::Built(address(expr)), Vec::new(), Some(Type::of(INTEGER)))
                    .none_with(&result)
            }
            _ => result,
        }
    }

    /// Warns of `== false` or `== -1` after a function that fails with `none`.
    fn check_foreign_failure(&mut self, (span, value): &Operand, right: &Expr) {
        let Some(function) = value.source() else { return };
        let failure = self.quote(&right.span());
        let is_foreign = match failure {
            "false" => value.kinds & !NONE == BOOLEAN,
            "-1" => function == "indexOf",
            _ => false,
        };
        if is_foreign {
            let message = format!("this always gives none: `{function}` never gives {failure}");
            let fix = format!("write `unless {} do`", self.quote(span));
            self.warn(span.start..right.end, message, fix);
        }
    }

    pub(super) fn operate(&mut self, operator: Operator, left: Operand, right: Operand) -> Type {
        let (a, b) = (left.1, right.1);
        let accepted = accepted_kinds(operator);
        let common = whole_kinds(a) & whole_kinds(b) & accepted;
        if common == 0 && a.known_kinds().is_some() && b.known_kinds().is_some() {
            self.warn_of_operands(operator, &left, &right);
        }
        match operator {
            Operator::Compare(test) if test.is_order() => self.check_text_order(&left, &right),
            Operator::Compare(_) => {
                self.check_complete(left.0.clone(), a);
                self.check_complete(right.0.clone(), b);
            }
            _ => {}
        }
        let result = match operator {
            Operator::Compare(Comparison::NotEqual) => return a.only(!NONE).or_none(),
            Operator::Compare(_) if common == 0 => return Type::of(NONE),
            Operator::Compare(Comparison::Equal) => return a.or_none(),
            Operator::Compare(_) => return a.only(accepted | UNKNOWN).or_none(),
            _ if common == 0 => return Type::of(NONE),
            Operator::Range => Type::of(ARRAY),
            Operator::Divide => Type::of(NUMBER),
            Operator::BitAnd | Operator::BitOr | Operator::BitXor
                if (a.kinds | b.kinds) & UNKNOWN != 0 =>
            {
                Type::UNKNOWN
            }
            Operator::BitAnd | Operator::BitOr | Operator::BitXor => Type::of(common & !FRACTION),
            Operator::Add if a.has(UNKNOWN) && b.has(UNKNOWN) => Type::UNKNOWN,
            Operator::Add if common == STRING => Type::template(a.gap().or(b.gap())),
            _ if (a.kinds | b.kinds) & (FRACTION | UNKNOWN) == 0 => Type::of(common & !FRACTION),
            _ => Type::of(common),
        };
        result.none_with(a).none_with(b)
    }

    /// Gives a hint where two strings are put in order, and one is likely to be a number.
    fn check_text_order(&mut self, left: &Operand, right: &Operand) {
        let is_text = |value: &Type| value.has(STRING) && !value.has(NUMBER | UNKNOWN);
        let is_number = |value: &Type| {
            // A single digit is how a script asks what kind of character it has.
            value.as_text().is_some_and(|text| text.len() > 1 && text.parse::<f64>().is_ok())
                || matches!(value.source(), Some("db.get" | "kv.get"))
        };
        if is_text(left.1) && is_text(right.1) && (is_number(left.1) || is_number(right.1)) {
            let message = "these are strings, which is an error if they hold numbers whose order as \
                           text differs";
            let fix = "to compare numbers, convert both with `number.parse(…)`";
            self.hint(left.0.start..right.0.end, message.into(), fix.into());
        }
    }

    fn warn_of_operands(&mut self, operator: Operator, left: &Operand, right: &Operand) {
        let (a, b) = (left.1.in_words(), right.1.in_words());
        let both_present = [left.1, right.1].iter().all(|value| value.has(!(NONE | NULL)));
        let is_strict = !matches!(
            operator,
            Operator::Range | Operator::BitAnd | Operator::BitOr | Operator::BitXor
        );
        let message = match operator {
            Operator::Compare(Comparison::NotEqual) => {
                format!("this always holds: {a} never equals {b}")
            }
            Operator::Compare(Comparison::Equal) => {
                format!("this always gives none: {a} never equals {b}")
            }
            _ if is_strict && both_present => {
                format!("`{}` on {a} and {b} is an error", operator.symbol())
            }
            _ => format!("`{}` on {a} and {b} always gives none", operator.symbol()),
        };
        let fix = self.fix_for_operands(operator, left, right);
        self.warn(left.0.start..right.0.end, message, fix);
    }

    fn fix_for_operands(&self, operator: Operator, left: &Operand, right: &Operand) -> String {
        let ((text_span, text), (other_span, other)) =
            if left.1.has(STRING) { (left, right) } else { (right, left) };
        let parse = format!("`number.parse({})`", self.quote(text_span));
        let template = format!("a template, with `${{{}}}`", self.quote(other_span));
        let is_equality =
            matches!(operator, Operator::Compare(Comparison::Equal | Comparison::NotEqual));
        match operator {
            _ if is_equality && (left.1.kinds == NULL || right.1.kinds == NULL) => {
                "what is missing is none, not null: test the value itself with `when` or `unless`"
                    .into()
            }
            _ if text.has(STRING) && other.has(BYTES) => {
                "convert with `.text()` or `bytes.from-text(…)`".into()
            }
            Operator::Add if text.has(STRING) && other.has(NUMBER) && text.texts().is_empty() => {
                format!("to add, use {parse}; to join, use {template}")
            }
            Operator::Add if text.has(STRING) && !other.has(ARRAY) => {
                format!("to join them, use {template}")
            }
            Operator::Add if left.1.has(ARRAY) => "to add an item, use `push`".into(),
            Operator::Add if left.1.kinds == right.1.kinds && !left.1.has(BOOLEAN | NULL) => {
                "to merge objects, write `{...a, ...b}`".into()
            }
            _ if text.has(STRING) && other.has(NUMBER) => {
                format!("convert the string with {parse}")
            }
            _ if is_equality && text.has(STRING) && other.has(BOOLEAN) => {
                "compare with a string, such as `\"true\"`".into()
            }
            _ if is_equality => "compare values of one type".into(),
            _ if text.has(STRING) && other.has(STRING) => {
                "convert the strings with `number.parse(…)`".into()
            }
            _ if (left.1.kinds | right.1.kinds) & ARRAY != 0 => {
                "for the number of items, use `.size`".into()
            }
            _ => "nothing is converted, so give it two values of a type that it works on".into(),
        }
    }

    pub(super) fn negate(&mut self, expr: &Expr, operand: &Expr) -> Type {
        let value = self.expression(operand);
        self.check_prefix(expr, &value, NUMBER, "convert it with `number.parse(…)`");
        value.only(NUMBER).none_with(&value)
    }

    pub(super) fn flip(&mut self, expr: &Expr, operand: &Expr) -> Type {
        let value = self.expression(operand);
        self.check_prefix(expr, &value, NUMBER | BOOLEAN, "to test for absence, use `unless`");
        match value.known_kinds() {
            Some(_) => Type::of(whole_kinds(&value) & (INTEGER | BOOLEAN)).none_with(&value),
            None => Type::UNKNOWN,
        }
    }

    fn check_prefix(&mut self, expr: &Expr, value: &Type, accepted: Kinds, fix: &str) {
        if value.known_kinds().is_some_and(|kinds| kinds & accepted == 0) {
            let symbol = if matches!(*expr.kind, Node::Not(_)) { '~' } else { '-' };
            let is_error = symbol == '-' && value.has(!(NONE | NULL));
            let outcome = if is_error { "is an error" } else { "always gives none" };
            self.warn(
                expr.span(),
                format!("`{symbol}` on {} {outcome}", value.in_words()),
                fix.into(),
            );
        }
    }
}

/// The kinds that both operands may have. Both must have the same one.
fn accepted_kinds(operator: Operator) -> Kinds {
    match operator {
        Operator::Add => NUMBER | STRING | ARRAY | BYTES,
        Operator::Compare(Comparison::Equal | Comparison::NotEqual) => !NONE,
        Operator::Compare(_) => NUMBER | STRING,
        Operator::BitAnd | Operator::BitOr | Operator::BitXor => NUMBER | BOOLEAN,
        _ => NUMBER,
    }
}

/// A type's kinds, with all numbers as one and both booleans as one.
fn whole_kinds(value: &Type) -> Kinds {
    if value.has(UNKNOWN) {
        return !UNKNOWN;
    }
    [NUMBER, BOOLEAN]
        .into_iter()
        .filter(|&whole| value.has(whole))
        .fold(value.kinds, |kinds, whole| kinds | whole)
}
