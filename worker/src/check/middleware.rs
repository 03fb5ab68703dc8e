//! Refuses guards that would guard nothing: a middleware that returns its refusal with no status,
//! and one whose file lacks the `_`, which makes it a page.

use super::review::{MAX_STEPS, Review, Site};
use crate::host;
use rex_core::Value;
use rex_core::analysis::{Advice, nearest};
use rex_core::syntax::ast::{Expr, Node, Operator};
use rex_core::syntax::refusal::Ending;
use std::slice;

/// What is known at a point of a middleware.
#[derive(Clone, Copy, Default)]
struct Way {
    may_have_status: bool,
    /// Whether a test decides if it is reached.
    is_conditional: bool,
}

pub(super) fn check_returns(review: &mut Review) {
    follow(review, review.statements, Way::default());
}

/// Gives whether the status may be set after the block, unless that is never reached.
fn follow(review: &mut Review, block: &[Expr], mut way: Way) -> Option<bool> {
    for statement in block {
        let site = review.site;
        let mut inner = Way { is_conditional: true, ..way };
        if !statement.contains(is_return) {
            way.may_have_status = way.may_have_status || site.may_set_status(statement);
            continue;
        }
        way.may_have_status = match &*statement.kind {
            Node::Return(reply) => {
                let is_dropped =
                    |reply: &&Expr| !way.may_have_status && !site.may_set_status(reply);
                if let Some(reply) =
                    reply.as_ref().filter(|_| way.is_conditional).filter(is_dropped)
                {
                    check_dropped(review, reply);
                }
                return None;
            }
            Node::Conditional(branches, otherwise) => {
                let mut after = None;
                for branch in branches {
                    inner.may_have_status |= site.may_set_status(&branch.condition);
                    after = after.max(follow(review, &branch.body, inner));
                }
                after.max(follow(review, otherwise, inner))?
            }
            Node::Sequence(all) => follow(review, all, way)?,
            Node::And(all) | Node::Or(all) => {
                for operand in all {
                    inner.may_have_status |=
                        follow(review, slice::from_ref(operand), inner) == Some(true);
                }
                inner.may_have_status
            }
            Node::Assign(_, _, value) => {
                follow(review, slice::from_ref(value), way)? || site.may_set_status(statement)
            }
            node => {
                inner.may_have_status |= site.may_set_status(statement);
                if let Node::Loop(_, body) = node {
                    follow(review, body, inner);
                }
                inner.may_have_status
            }
        };
        way.is_conditional = true;
    }
    Some(way.may_have_status)
}

fn is_return(expr: &Expr) -> bool {
    matches!(*expr.kind, Node::Return(_))
}

fn check_dropped(review: &mut Review, reply: &Expr) {
    let message = "this `return` doesn't stop the request: with no status set, a middleware's reply is \
                   dropped and the handler runs";
    let fix = "write `res.abort(status, reply)`, or set `res.status` first; to let the request \
               through, `return` nothing";
    let site = review.site;
    let reads_reply =
        reply.as_call().is_some_and(|(function, _)| host::only_gives_value(&function));
    if reads_reply || review.is_always(reply, |value| is_built_reply(site, value, MAX_STEPS)) {
        review.advise(reply.span(), Advice::refusal(message, fix));
    } else if matches!(*reply.kind, Node::Scalar(Value::Bool(false) | Value::Int(300..600))) {
        review.advise(reply.span(), Advice::hint(message, fix));
    }
}

/// Whether a value is put together as only a reply would be. `return user` may be just a way out.
fn is_built_reply(site: &Site, value: &Expr, steps: usize) -> bool {
    match &*value.kind {
        Node::String(_) | Node::Template(_) | Node::Array(_) | Node::Object(_) => true,
        Node::ArrayComprehension(..) | Node::ObjectComprehension(..) => true,
        Node::Chain(first, operations) => {
            operations.iter().all(|operation| operation.operator == Operator::Add)
                && is_built_reply(site, first, steps)
        }
        Node::Return(Some(value)) => is_built_reply(site, value, steps),
        _ => value.as_call().is_some_and(|(function, _)| match site.function(&function) {
            Some([.., last]) => steps > 0 && is_built_reply(site, last, steps - 1),
            _ => matches!(
                &*function,
                "html" | "template.render" | "markdown.render" | "json.stringify"
            ),
        }),
    }
}

/// For a handler whose name is like `middleware.rex`.
pub(super) fn check_page(review: &mut Review, file: &str) {
    let name = file.rsplit('/').next().unwrap_or_default();
    let stem = name.split('.').next().unwrap_or_default();
    if nearest(stem, ["middleware"].into_iter()).is_none()
        || stem.starts_with(['_', '['])
        || review.site.has_middleware_beside(file)
        || gives_reply(review.site, review.statements, false, MAX_STEPS)
    {
        return;
    }
    let message = format!(
        "`{name}` is a page, and guards nothing, yet it gives no reply except when it refuses"
    );
    let at = review.statements.first().map_or(0, |first| first.at);
    review.advise(
        at..at,
        Advice::refusal(message, "to make it middleware, name it `_middleware.rex`"),
    );
}

/// Whether a block can give a reply that is no refusal.
fn gives_reply(site: &Site, block: &[Expr], mut is_conditional: bool, steps: usize) -> bool {
    for (index, statement) in block.iter().enumerate() {
        match site.ending_of(slice::from_ref(statement)) {
            Some(Ending::Failure) => return false,
            // A page may be no more than a redirect.
            Some(Ending::Elsewhere) => return !is_conditional,
            None => {}
        }
        let has_reply = match &*statement.kind {
            Node::Conditional(branches, otherwise) => {
                let mut blocks = branches.iter().map(|branch| &branch.body).chain([otherwise]);
                blocks.any(|block| gives_reply(site, block, true, steps))
            }
            Node::Return(Some(value)) if !matches!(*value.kind, Node::Scalar(_)) => {
                is_page_value(site, value, steps)
            }
            Node::Return(_) => false,
            Node::Loop(..) => statement.contains(|part| is_return(part) || answers(part)),
            Node::Assign(..) | Node::Delete(_) => false,
            _ => {
                answers(statement)
                    || index + 1 == block.len() && is_page_value(site, statement, steps)
            }
        };
        if has_reply {
            return true;
        }
        is_conditional |= statement.contains(is_return);
    }
    false
}

/// Whether it is a call that sends an answer by itself.
fn answers(expr: &Expr) -> bool {
    let function = expr.as_call().map(|(function, _)| function).unwrap_or_default();
    matches!(
        &*function,
        "res.write" | "res.event" | "res.blob" | "res.proxy" | "res.subscribe" | "res.websocket"
    )
}

fn is_page_value(site: &Site, value: &Expr, steps: usize) -> bool {
    match &*value.kind {
        Node::Scalar(Value::None) => false,
        // `user or res.abort(401)` is a guard, and `fs.read(file) or res.abort(404)` a page.
        Node::And(all) | Node::Or(all) if let Some(last) = all.last() => {
            let status =
                last.as_call().and_then(|(_, call)| call.arguments().first()?.as_integer());
            status == Some(404) || site.ending_of(slice::from_ref(last)).is_none()
        }
        _ => value.as_call().is_none_or(|(function, _)| match site.function(&function) {
            Some(statements) => steps == 0 || gives_reply(site, statements, false, steps - 1),
            None => {
                !function.starts_with("log.")
                    && !matches!(&*function, "res.cookie" | "db.begin" | "db.set")
            }
        }),
    }
}
