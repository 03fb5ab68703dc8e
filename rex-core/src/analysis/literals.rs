//! Values that have the type which the host wants, but that it refuses all the same.

use super::checker::Checker;
use super::declarations::Parameter;
use super::host::Literal;
use super::types::Type;
use crate::place::Span;
use crate::syntax::ast::{Entry, Expr, Node};
use crate::value::Value;

impl Checker<'_> {
    /// Checks an argument of a host function, and the options in it.
    pub(super) fn check_literals(
        &mut self,
        function: &str,
        parameter: &Parameter,
        argument: &Expr,
        value: &Type,
    ) {
        self.check_integer(function, &parameter.name, argument);
        let is_option =
            |key: &str| parameter.accepts.objects().iter().any(|own| own.field(key).is_some());
        if let Node::Object(entries) = &*argument.kind {
            for entry in entries {
                if let Entry::Pair(key, option) = entry
                    && let Some(key) = key.as_string().filter(|key| is_option(key))
                {
                    self.check_integer(function, key, option);
                }
            }
        }
        let [options] = value.objects() else { return };
        for option in options.fields.iter().filter(|option| is_option(&option.key)) {
            if let Some(text) = option.value.as_text()
                && !self.known.stores.changed_key(options, &option.key)
            {
                let span = self.span_within(argument.span(), option);
                self.check_literal(span, function, &option.key, Literal::Text(text));
            }
        }
    }

    /// Types don't hold numbers, so only one that is written in place is known.
    pub(super) fn check_integer(&mut self, owner: &str, name: &str, expr: &Expr) {
        let (sign, digits) = match &*expr.kind {
            Node::Negate(operand) => (-1, operand),
            _ => (1, expr),
        };
        if let Node::Scalar(Value::Int(number)) = *digits.kind {
            let number = Literal::Integer(number.saturating_mul(sign));
            self.check_literal(expr.span(), owner, name, number);
        }
    }

    fn check_literal(&mut self, span: Span, owner: &str, name: &str, value: Literal) {
        if let Some(advice) = self.around.rules.check_literal(owner, name, value) {
            self.advise(span, advice);
        }
    }
}
