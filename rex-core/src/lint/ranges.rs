//! `for i in 1..n`, which counts down to 0 when it was meant to make no pass.

use super::linter::Linter;
use crate::syntax::ast::{Expr, LoopHeader, Node, Operation, Operator, Target, walk};
use std::collections::HashSet;

impl<'a> Linter<'a> {
    pub(super) fn check_ranges(&mut self, statements: &'a [Expr<'a>]) {
        // What the script has compared or given a positive value so far, by its spelling.
        let mut bounded = HashSet::new();
        walk(statements, &mut |expr| match &*expr.kind {
            Node::Assign(Target::Variable(name), _, value) if is_positive(value) => {
                bounded.insert(*name);
            }
            Node::Chain(first, operations) => {
                for operation in operations {
                    if let Operator::Compare(_) = operation.operator {
                        bounded.extend([self.text_of(first), self.text_of(&operation.right)]);
                    }
                }
            }
            node if let Some(LoopHeader::For { source, .. }) = node.loop_header()
                && let Some(count) = count_of(source)
                && !is_positive(count)
                && !bounded.contains(self.text_of(count)) =>
            {
                let message = "when there is nothing to count, this range counts down, and the loop \
                               makes two passes";
                let fix = "test that the count is above 0 first, or loop over the items themselves";
                self.hint(source.at, message.into(), fix.into());
            }
            _ => {}
        });
    }

    fn text_of(&self, expr: &Expr) -> &'a str {
        &self.source[expr.at as usize..expr.end as usize]
    }
}

/// The `n` of `1..n`, `1..n - 1` or `0..n - 1`.
fn count_of<'e, 's>(range: &'e Expr<'s>) -> Option<&'e Expr<'s>> {
    let Node::Chain(first, operations) = &*range.kind else { return None };
    let [Operation { operator: Operator::Range, right: last, .. }] = &operations[..] else {
        return None;
    };
    match (first.as_integer()?, &*last.kind) {
        (0 | 1, Node::Chain(count, less)) => {
            matches!(less[..], [Operation { operator: Operator::Subtract, .. }]).then_some(count)
        }
        (1, _) => Some(last),
        _ => None,
    }
}

/// As far as its author would know.
fn is_positive(expr: &Expr) -> bool {
    matches!(*expr.kind, Node::Scalar(value) if value.as_float().is_some_and(|count| count > 0.0))
        || matches!(expr.leading_names()[..], ["config", ..] | ["math", "max"])
}
