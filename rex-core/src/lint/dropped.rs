//! Values that are computed like a reply and then go nowhere.

use super::linter::Linter;
use crate::method::Method;
use crate::names::GlobalKind;
use crate::syntax::ast::{Expr, Node, PathStep, Target, always_replies, walk};
use crate::value::{FunctionId, Value};

/// What becomes of the value of a block's last statement.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ValueUse {
    MayBeReply,
    /// A later statement always replies.
    Replaced,
    InLoop,
    /// The script is a middleware that never stops its chain.
    PassedOver,
}

impl<'a> Linter<'a> {
    pub(super) fn check_replies(&mut self, statements: &'a [Expr<'a>]) {
        let is_passed_over = self.context.is_middleware && !sets_status(statements);
        self.check_block(
            statements,
            if is_passed_over { ValueUse::PassedOver } else { ValueUse::MayBeReply },
        );
    }

    fn check_block(&mut self, block: &'a [Expr<'a>], usage: ValueUse) {
        let last_to_reply = (0..block.len()).rfind(|&index| always_replies(block, index));
        for (index, statement) in block.iter().enumerate() {
            let is_replaced =
                usage == ValueUse::MayBeReply && last_to_reply.is_some_and(|last| last > index);
            let usage = if is_replaced { ValueUse::Replaced } else { usage };
            match &*statement.kind {
                Node::Conditional(branches, otherwise) => {
                    branches.iter().for_each(|branch| self.check_block(&branch.body, usage));
                    self.check_block(otherwise, usage);
                }
                Node::Loop(_, body) => self.check_block(body, ValueUse::InLoop),
                // `return true` is just a way out.
                Node::Return(Some(reply)) if usage == ValueUse::PassedOver => {
                    if !matches!(*reply.kind, Node::Scalar(_)) {
                        self.check_statement(reply, None, usage);
                    }
                }
                _ => self.check_statement(statement, block.get(index + 1), usage),
            }
        }
    }

    fn check_statement(&mut self, statement: &Expr, next: Option<&Expr>, usage: ValueUse) {
        let is_kept = next.is_none() && usage == ValueUse::MayBeReply;
        // A stray `[0]` or `-1` has a better warning of its own.
        let is_split =
            next.is_some_and(|next| self.is_index(next.at) || self.is_stray_minus(next.at));
        if is_kept || is_split || !self.is_only_a_value(statement) {
            return;
        }
        let (message, fix) = match (next, usage) {
            (_, ValueUse::InLoop) => (
                "this value is dropped: a loop makes no reply",
                "`return` it, or collect values with `[… for …]`",
            ),
            (Some(_), _) => (
                "this value is computed and then dropped",
                "to reply with it, put `return` before it; to keep it, assign it",
            ),
            (None, ValueUse::PassedOver) => (
                "this reply is dropped: a middleware's counts only with a status of 300 or more",
                "set `res.status`, or answer with `res.abort(status, reply)`",
            ),
            (None, _) => (
                "this reply is dropped: the script goes on, and a later reply replaces it",
                "put `return` before it",
            ),
        };
        self.warn(statement.at, |_| (message.into(), fix.into()));
    }

    /// Whether a statement has no purpose but its value.
    fn is_only_a_value(&self, statement: &Expr) -> bool {
        match &*statement.kind {
            Node::Scalar(value) => !matches!(value, Value::None),
            Node::String(_) | Node::Template(_) | Node::Object(_) | Node::Name(_) => true,
            Node::Path(base, steps) => match steps.last() {
                Some(PathStep::Key(_)) => true,
                Some(step) => self.is_pure_step((steps.len() == 1).then_some(base), step),
                None => false,
            },
            _ => !self.has_effects(statement),
        }
    }

    fn has_effects(&self, statement: &Expr) -> bool {
        let mut found = false;
        walk(std::slice::from_ref(statement), &mut |expr| {
            found |= match &*expr.kind {
                Node::Assign(..)
                | Node::Delete(_)
                | Node::Return(_)
                | Node::Break
                | Node::Continue => true,
                Node::Path(base, steps) => !steps
                    .iter()
                    .enumerate()
                    .all(|(index, step)| self.is_pure_step((index == 0).then_some(base), step)),
                _ => false,
            }
        });
        found
    }

    /// `base` is given for the first step of a path.
    fn is_pure_step(&self, base: Option<&Expr>, step: &PathStep) -> bool {
        match (base.and_then(|base| self.called(base, step)), step) {
            (Some(function), _) => self.is_pure(function),
            (None, PathStep::Key(_)) => true,
            (None, PathStep::Method(key, _)) => key
                .as_string()
                .and_then(Method::named)
                .is_some_and(|method| !matches!(method, Method::Push | Method::Pop)),
            (None, PathStep::Call(_)) => false,
        }
    }

    /// The host function that the first step of a path calls.
    pub(super) fn called(&self, base: &Expr, step: &PathStep) -> Option<FunctionId> {
        let Node::Name(name) = *base.kind else { return None };
        let owner = self.host_name(name)?;
        match (step, owner.kind) {
            (PathStep::Call(_), GlobalKind::Function(signature)) => Some(signature.id),
            (PathStep::Method(key, _), _) => Some(owner.member(key.as_string()?)?.id),
            _ => None,
        }
    }
}

fn sets_status(statements: &[Expr]) -> bool {
    let mut found = false;
    walk(statements, &mut |expr| {
        found |= match &*expr.kind {
            Node::Assign(Target::Variable(name), ..) => *name == "status",
            Node::Assign(Target::Key(_, key), ..) => key.as_string() == Some("status"),
            _ => false,
        }
    });
    found
}
