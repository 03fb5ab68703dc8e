//! Finds the calls whose results a script drops, or only replies with.

use super::compiler::Mode;
use crate::program::ResultUse;
use crate::syntax::ast::{Expr, Node, PathStep, always_replies};
use std::collections::HashMap;

#[derive(Default)]
pub(super) struct Results<'t> {
    /// Those that are not [`ResultUse::Used`], by their addresses in the tree.
    calls: HashMap<*const PathStep<'t>, ResultUse>,
    /// What is still to be looked at. A list needs no stack, however deep the tree is.
    pending: Vec<(&'t Expr<'t>, ResultUse)>,
}

impl<'t> Results<'t> {
    pub(super) fn of(statements: &'t [Expr<'t>], mode: Mode) -> Self {
        let mut results = Results::default();
        match mode {
            Mode::Reply => results.offers(statements, ResultUse::Reply),
            Mode::Eval => results.block(statements, ResultUse::Reply),
        }
        while let Some((expr, usage)) = results.pending.pop() {
            results.look_at(expr, usage);
        }
        results
    }

    pub(super) fn use_of(&self, call: &'t PathStep<'t>) -> ResultUse {
        self.calls.get(&std::ptr::from_ref(call)).copied().unwrap_or(ResultUse::Used)
    }

    /// `usage` is that of an offer that no later statement of this block replaces.
    fn offers(&mut self, block: &'t [Expr<'t>], usage: ResultUse) {
        let last_to_reply = (0..block.len()).rfind(|&index| always_replies(block, index));
        for (index, statement) in block.iter().enumerate() {
            let is_replaced = last_to_reply.is_some_and(|last| last > index);
            let usage = if is_replaced { ResultUse::Dropped } else { usage };
            match &*statement.kind {
                Node::Conditional(branches, otherwise) => {
                    for branch in branches {
                        self.expression(&branch.condition, ResultUse::Used);
                        self.offers(&branch.body, usage);
                    }
                    self.offers(otherwise, usage);
                }
                Node::Loop(..) => self.expression(statement, ResultUse::Dropped),
                _ if index + 1 < block.len() => self.expression(statement, ResultUse::Dropped),
                _ => self.expression(statement, usage),
            }
        }
    }

    fn block(&mut self, block: &'t [Expr<'t>], usage: ResultUse) {
        self.all_then_last(block, ResultUse::Dropped, usage);
    }

    fn all_then_last(&mut self, all: &'t [Expr<'t>], of_others: ResultUse, of_last: ResultUse) {
        for (index, expr) in all.iter().enumerate() {
            self.expression(expr, if index + 1 == all.len() { of_last } else { of_others });
        }
    }

    fn expression(&mut self, expr: &'t Expr<'t>, usage: ResultUse) {
        self.pending.push((expr, usage));
    }

    fn look_at(&mut self, expr: &'t Expr<'t>, usage: ResultUse) {
        match &*expr.kind {
            Node::Sequence(all) => self.block(all, usage),
            Node::And(all) | Node::Or(all) => self.all_then_last(all, ResultUse::Used, usage),
            Node::Return(Some(reply)) => self.expression(reply, ResultUse::Reply),
            Node::Conditional(branches, otherwise) => {
                for branch in branches {
                    self.expression(&branch.condition, ResultUse::Used);
                    self.block(&branch.body, usage);
                }
                self.block(otherwise, usage);
            }
            Node::Loop(header, body) => {
                self.expression(header.expression(), ResultUse::Used);
                self.block(body, usage);
            }
            Node::ArrayComprehension(header, items) => {
                self.expression(header.expression(), ResultUse::Used);
                for (index, item) in items.iter().enumerate() {
                    let is_collected = item.spread || usage != ResultUse::Dropped;
                    let is_used = is_collected && index + 1 == items.len();
                    let usage = if is_used { ResultUse::Used } else { ResultUse::Dropped };
                    self.expression(&item.value, usage);
                }
            }
            node => {
                if let Node::Path(_, steps) = node
                    && let Some(call) = steps.last().filter(|_| usage != ResultUse::Used)
                {
                    self.calls.insert(call, usage);
                }
                node.each_child(&mut |child| self.expression(child, ResultUse::Used));
            }
        }
    }
}
