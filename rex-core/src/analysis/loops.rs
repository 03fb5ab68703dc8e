//! Loops, which are followed until their types settle.

use super::checker::{Checker, LoopExits};
use super::conditions::Use;
use super::state::State;
use super::types::{ARRAY, INTEGER, NUMBER, OBJECT, STRING, Type, UNKNOWN};
use crate::syntax::ast::{Expr, LoopHeader};

/// After this many passes, a variable whose type still changes becomes unknown.
const PASSES_BEFORE_WIDENING: usize = 3;
const MAX_PASSES: usize = 12;

impl Checker<'_> {
    /// Follows a loop's body until what is known at its top stops changing. Only the last pass warns.
    pub(super) fn each_pass(
        &mut self,
        header: &LoopHeader,
        body: &mut dyn FnMut(&mut Self) -> Type,
    ) -> Type {
        let source = match header {
            LoopHeader::For { source, .. } => self.loop_source(source),
            LoopHeader::While(_) => Type::NEVER,
        };
        let earlier_warnings = self.warnings.len();
        for pass in 1..=MAX_PASSES {
            self.warnings.truncate(earlier_warnings);
            let (top, stores) = (self.fork(), self.known.stores.count());
            self.loops.push(LoopExits::default());
            let finished = self.begin_pass(header, &source);
            let value = body(self);
            let exits = self.loops.pop().unwrap_or_default();
            let continued = self.meeting(exits.next_pass);
            self.merge(continued);
            let mut next = self.switch(State::default());
            next = self.merged(top.clone(), next);
            if self.known.is_incomplete {
                break;
            }
            if next == top && stores == self.known.stores.count() {
                let broken = self.meeting(exits.done);
                self.known.state = self.merged(finished, broken);
                return value;
            }
            if pass >= PASSES_BEFORE_WIDENING {
                widen(&mut next, &top);
            }
            self.known.state = next;
        }
        self.known.is_incomplete = true;
        self.warnings.truncate(earlier_warnings);
        Type::UNKNOWN
    }

    fn loop_source(&mut self, expr: &Expr) -> Type {
        let source = self.expression(expr);
        if source.known_kinds().is_some_and(|kinds| kinds & !NUMBER == 0) {
            let message = format!("a loop over {} has no passes", source.in_words());
            let fix = format!("to count, write `1..{}`", self.quote(&expr.span()));
            self.warn(expr.span(), message, fix);
        }
        source
    }

    /// Gives the state in which the loop ends instead.
    fn begin_pass(&mut self, header: &LoopHeader, source: &Type) -> State {
        let (key, value) = match header {
            LoopHeader::While(condition) => return self.test(condition, Use::Condition).1,
            LoopHeader::For { key, value, .. } => (key, value),
        };
        let finished = self.fork();
        let mut keys = Type::of(source.kinds & UNKNOWN);
        let mut values = self.items_of(source).join(&self.values_of(source));
        if source.has(ARRAY | STRING) {
            keys = keys.join(&Type::of(INTEGER));
        }
        if source.has(OBJECT) {
            keys = keys.join(&Type::of(STRING));
        }
        if source.has(STRING) {
            values = values.join(&Type::of(STRING));
        }
        for (name, value) in [(key, keys), (value, values)] {
            let Some(name) = name else { continue };
            let at = (name.as_ptr().addr() - self.around.source.as_ptr().addr()) as u32;
            self.bind(name, at..at + name.len() as u32, value);
        }
        finished
    }

    pub(super) fn leave_pass(&mut self, is_break: bool) -> Type {
        let state = self.leave();
        if let Some(mut exits) = self.loops.pop() {
            let exit = if is_break { &mut exits.done } else { &mut exits.next_pass };
            self.add_way(exit, state);
            self.loops.push(exits);
        }
        Type::NEVER
    }
}

fn widen(state: &mut State, before: &State) {
    for name in state.variables.unshared(&before.variables) {
        if let Some(value) = state.variables.get(&name)
            && before.variables.get(&name) != Some(value)
        {
            state.variables.insert(&name, Type::UNKNOWN.none_with(value));
        }
    }
}
