//! Refuses a loop over a field of the form or the query, which is an array only if it is repeated.

use super::review::Review;
use rex_core::analysis::Advice;
use rex_core::syntax::ast::{Expr, LoopHeader, Node, PathStep, walk};
use std::collections::HashSet;

pub(super) fn check(review: &mut Review) {
    // What the script has asked the type of so far. It then knows that there are two cases.
    let mut told_apart = HashSet::new();
    walk(review.statements, &mut |expr| {
        if let Some((function, call)) = expr.as_call()
            && matches!(&*function, "isArray" | "isString")
        {
            told_apart.extend(call.arguments().first().map(Expr::leading_names));
        }
        let Some(LoopHeader::For { source, .. }) = expr.kind.loop_header() else { return };
        let is_open = |expr: &Expr| !told_apart.contains(&without_default(expr).leading_names());
        if !is_open(source) {
            return;
        }
        let advice = |name| {
            let message =
                "a field with one value is a string, so this loop would go over its characters";
            (message, format!("write `req.all({name})`, which is always an array"))
        };
        if let Some((message, fix)) = field_name(review, source).map(advice) {
            review.advise(source.span(), Advice::refusal(message, fix));
        } else if let Some([value]) = review.values_behind(without_default(source)).as_deref()
            && let Some((message, fix)) =
                field_name(review, value).filter(|_| is_open(value)).map(advice)
        {
            review.advise(source.span(), Advice::hint(message, fix));
        }
    });
}

/// The `a` of `a or b`.
fn without_default<'e, 's>(expr: &'e Expr<'s>) -> &'e Expr<'s> {
    match &*expr.kind {
        Node::Or(all) => all.first().unwrap_or(expr),
        _ => expr,
    }
}

/// As the argument of `req.all`, if the expression can give a field of the form or the query.
fn field_name(review: &Review, expr: &Expr) -> Option<String> {
    let steps = match &*expr.kind {
        Node::Or(all) => return all.iter().find_map(|choice| field_name(review, choice)),
        Node::Path(_, steps) => steps,
        _ => return None,
    };
    let names = expr.leading_names();
    let key = match (&names[..], &steps[..]) {
        (["query", ..], [PathStep::Key(key)])
        | (["req", "form" | "query", ..], [_, PathStep::Key(key)]) => key,
        _ => return None,
    };
    review
        .is_hosts(names[0])
        .then(|| key.as_string().map_or("…".into(), |key| format!("{key:?}")))
}
