//! `db.cas` as the apps of rex-serve write it. There it gives a value on a conflict, and takes `""`
//! for a key that is absent.

use super::review::Review;
use rex_core::analysis::Advice;
use rex_core::syntax::ast::{Comparison, Expr, Node, Operator, walk};
use rex_core::syntax::refusal::Ending;

pub(super) fn check(review: &mut Review) {
    check_block(review, review.statements);
    walk(review.statements, &mut |expr| match &*expr.kind {
        Node::Conditional(branches, otherwise) => {
            for (index, branch) in branches.iter().enumerate() {
                if branch.if_exists {
                    check_success(review, &branch.condition, &branch.body);
                } else if index + 1 == branches.len() {
                    check_success(review, &branch.condition, otherwise);
                }
                check_block(review, &branch.body);
            }
            check_block(review, otherwise);
        }
        Node::And(all) if let [.., test, last] = &all[..] => {
            check_success(review, test, std::slice::from_ref(last));
        }
        _ => {
            if let Some((_, call)) = expr.first_call().filter(|(function, _)| function == "db.cas")
                && let Some(old) = call.arguments().get(1).filter(|old| old.as_string() == Some(""))
            {
                let message = "`\"\"` matches only a stored empty string, where rex-serve takes it for \
                               a key that is absent";
                review.advise(old.span(), Advice::hint(message, "for an absent key, write `none`"));
            }
        }
    });
}

/// After `unless db.cas(…) do return … end`, success takes the rest of the block.
fn check_block(review: &mut Review, block: &[Expr]) {
    for (index, statement) in block.iter().enumerate() {
        if let Node::Conditional(branches, otherwise) = &*statement.kind
            && let ([branch], []) = (&branches[..], &otherwise[..])
            && !branch.if_exists
            && branch.body.last().is_some_and(|last| matches!(*last.kind, Node::Return(_)))
        {
            check_success(review, &branch.condition, &block[index + 1..]);
        }
    }
}

/// `taken` is what runs if `test` gives a value.
fn check_success(review: &mut Review, test: &Expr, taken: &[Expr]) {
    if passes_on_success(review, test) && review.site.ending_of(taken) == Some(Ending::Failure) {
        let message = "this refuses the request when the write was made: `db.cas` gives true on \
                       success and none on a conflict, the other way round from rex-serve";
        review.advise(test.span(), Advice::refusal(message, "refuse in `unless db.cas(…) do`"));
    }
}

fn passes_on_success(review: &Review, test: &Expr) -> bool {
    match &*test.kind {
        Node::Assign(_, _, value) => passes_on_success(review, value),
        Node::And(all) | Node::Or(all) => all.iter().any(|part| passes_on_success(review, part)),
        Node::Chain(first, operations) if let [only] = &operations[..] => {
            let asks_if_present = match only.operator {
                Operator::Compare(Comparison::NotEqual) => only.right.is_nothing(),
                Operator::Compare(Comparison::Equal) => !only.right.is_nothing(),
                _ => false,
            };
            asks_if_present && passes_on_success(review, first)
        }
        _ => review
            .is_always(test, |value| value.as_call().is_some_and(|(name, _)| name == "db.cas")),
    }
}
