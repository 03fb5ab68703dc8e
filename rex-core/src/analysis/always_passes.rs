//! Tests that can't fail, because they ask for truth or emptiness and Rex tests only existence.

use super::checker::Checker;
use super::conditions::Use;
use super::types::{ARRAY, BOOLEAN, FALSE, INTEGER, NONE, Type, UNKNOWN};
use crate::syntax::ast::{Assignment, Expr, Node, PathStep, Target};
use crate::value::Value;

/// The source of the values in the rows that a tag gives.
pub(super) const COLUMN: &str = "the column";

impl Checker<'_> {
    /// Warns of a test whose value is a boolean.
    pub(super) fn check_boolean_test(&mut self, expr: &Expr, value: &Type, usage: Use) {
        let value = self.if_owner_exists(expr, value);
        let is_step = usage == Use::Step;
        // The host's functions give `true` or `none`, though their type is `boolean`.
        let may_be_false = value.has(FALSE) && value.source().is_none();
        let may_be_error = may_be_false && usage == Use::Condition && expr.rejects_false();
        let text = self.quote(&expr.span());
        if may_be_error {
            let message =
                format!("only none fails a test, so this is an error when `{text}` is false");
            let fix = format!(
                "write `{text} == true`, or `when v = {text} do` to test that it is present"
            );
            if value.kinds & !BOOLEAN == 0 {
                return self.warn(expr.span(), message, fix);
            }
            self.hint(expr.span(), message, fix);
        }
        if value.has(NONE | UNKNOWN) {
            return self.note_fair_test(expr);
        }
        if value.kinds == 0 || value.kinds & !BOOLEAN != 0 {
            return;
        }
        if !may_be_false && (is_step || self.repeats_fair_test(expr)) {
            return;
        }
        // `while true` is meant, and so is a function that gives `true` unless it ends the request.
        if !value.has(FALSE) && !expr.is_plain_path() {
            return;
        }
        let special =
            value.source().and_then(|function| self.around.rules.advice_for_test(function));
        if let Some(advice) = special {
            return self.advise(expr.span(), advice);
        }
        let message = "this test always passes: it is a boolean, and only none fails a test";
        let fix = match *expr.kind {
            Node::Scalar(Value::Bool(_)) => "write `none` for a test that fails".into(),
            _ if expr.is_plain_path() => format!("write `{text} == true`"),
            _ => format!("write `({text}) == true`"),
        };
        self.warn(expr.span(), message.into(), fix);
    }

    /// The type of `user.admin` if there is a `user`, since that is when `false` passes the test.
    fn if_owner_exists(&mut self, expr: &Expr, value: &Type) -> Type {
        if let Node::Path(base, _) = &*expr.kind
            && let Node::Name(owner) = *base.kind
            && expr.is_plain_path()
            && value.has(FALSE)
            && value.kinds & !BOOLEAN == NONE
        {
            let before = self.fork();
            self.known.state.narrow(owner, !NONE);
            let value = self.expression(expr);
            self.switch(before);
            return value;
        }
        value.clone()
    }

    fn note_fair_test(&mut self, expr: &Expr) {
        let tested = match &*expr.kind {
            Node::Assign(Target::Variable(name), ..) => name,
            _ if expr.is_plain_path() => self.quote(&expr.span()),
            _ => return,
        };
        self.known.fairly_tested.insert(tested.into());
    }

    /// A second test of what has passed one is needless, but no mistake.
    fn repeats_fair_test(&self, expr: &Expr) -> bool {
        self.known.fairly_tested.contains(self.quote(&expr.span()))
    }

    /// Warns of the whole condition of a `when` or `unless` if it has `=` for `==`, or takes zero or
    /// an empty array to fail.
    pub(super) fn check_condition(&mut self, condition: &Expr, value: &Type) {
        let text = self.quote(&condition.span());
        let (reason, fix) = match &*condition.kind {
            Node::Assign(_, Assignment::Plain, assigned)
                if matches!(*assigned.kind, Node::String(_) | Node::Scalar(Value::Int(_))) =>
            {
                ("`=` assigns", "to compare, write `==`".into())
            }
            _ if self.repeats_fair_test(condition) => return,
            Node::Path(_, steps)
                if value.kinds == INTEGER
                    && matches!(steps.last(), Some(PathStep::Key(key)) if key.as_string() == Some("size")) =>
            {
                ("only none fails a test, and 0 doesn't", format!("write `{text} > 0`"))
            }
            Node::Path(..) if value.source() == Some(COLUMN) && !value.has(NONE | UNKNOWN) => (
                "only none fails a test, and this column is in every row",
                format!("compare it, as in `{text} > 0`, or test the row itself"),
            ),
            Node::Name(_) | Node::Path(..) if self.is_list_from_host(value) => (
                "only none fails a test, and an empty array doesn't",
                format!("write `{text}.size > 0`"),
            ),
            _ => return,
        };
        self.warn(condition.span(), format!("this test always passes: {reason}"), fix);
    }

    /// Whether it comes from a host function that always gives an array, such as `db.list`.
    fn is_list_from_host(&self, value: &Type) -> bool {
        let functions = &self.around.host.declarations.functions;
        let function = value.source().and_then(|name| functions.get(name));
        value.kinds == ARRAY && function.is_some_and(|function| function.result.kinds == ARRAY)
    }
}
