//! Conditionals, and the ways in which a script ends.

use super::checker::{Checker, Ways};
use super::conditions::Use;
use super::types::{NONE, Type};
use crate::syntax::ast::{Branch, Expr, Node};

impl Checker<'_> {
    /// Follows a whole script. Afterwards, the state is that in which the next of its chain begins.
    pub(super) fn script(&mut self, statements: &[Expr]) {
        self.known.state.reply = Type::of(NONE);
        self.offers(statements);
        self.excuse_stored_keys();
        let (reply, last) = (self.known.state.reply.clone(), self.fork());
        self.end_with(&reply);
        let ends = std::mem::take(&mut self.ends);
        let ends = self.meeting(ends);
        self.known.state = if ends.is_reached { ends } else { last };
    }

    /// Like a block, but each offer becomes the reply.
    fn offers(&mut self, statements: &[Expr]) -> Type {
        for (index, statement) in statements.iter().enumerate() {
            if let Node::Conditional(branches, otherwise) = &*statement.kind {
                self.nesting += 1;
                if self.spend(1) {
                    self.conditional(branches, otherwise, Checker::offers);
                }
                self.nesting -= 1;
                continue;
            }
            let value = self.expression(statement);
            let is_offer =
                !matches!(*statement.kind, Node::Assign(..) | Node::Delete(_) | Node::Loop(..));
            if is_offer && index + 1 == statements.len() {
                self.known.state.reply = value;
            }
        }
        Type::UNKNOWN
    }

    pub(super) fn return_value(&mut self, value: Option<&Expr>) -> Type {
        let value = value.map_or(Type::of(NONE), |value| self.expression(value));
        self.end_with(&value);
        Type::NEVER
    }

    fn end_with(&mut self, result: &Type) {
        let state = self.leave();
        if state.is_reached {
            self.result = self.result.join(result);
        }
        if !state.has_refused {
            let mut ends = std::mem::take(&mut self.ends);
            self.add_way(&mut ends, state);
            self.ends = ends;
        }
    }

    pub(super) fn conditional(
        &mut self,
        branches: &[Branch],
        otherwise: &[Expr],
        block: fn(&mut Self, &[Expr]) -> Type,
    ) -> Type {
        let (mut value, mut after) = (Type::NEVER, Ways::default());
        for branch in branches {
            let (tested, mut untaken) = self.test(&branch.condition, Use::Condition);
            self.check_condition(&branch.condition, &tested);
            if !branch.if_exists {
                untaken = self.switch(untaken);
            }
            value = value.join(&block(self, &branch.body));
            let taken = self.switch(untaken);
            self.add_way(&mut after, taken);
        }
        value = value.join(&block(self, otherwise));
        let after = self.meeting(after);
        self.merge(after);
        value
    }
}
