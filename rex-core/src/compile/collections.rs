//! Code for templates, array and object literals, and comprehensions.

use super::compiler::Compiler;
use crate::op::{Op, Reg};
use crate::syntax::ast::{Entry, Expr, Item, LoopHeader};
use std::collections::HashSet;

impl<'t> Compiler<'t> {
    pub(super) fn template(&mut self, at: u32, parts: &'t [Expr<'t>], to: Option<Reg>) {
        let (to, parts) = (self.destination(to), self.operands(parts.iter()));
        let parts = self.code.list(parts);
        self.code.emit(at, Op::Template { to, parts });
    }

    /// One instruction takes the items up to the first spread, and the rest are added one by one.
    pub(super) fn array(&mut self, at: u32, items: &'t [Item<'t>], to: Option<Reg>) {
        let (plain, rest) = items.split_at(items.iter().take_while(|item| !item.spread).count());
        let array = if rest.is_empty() { self.destination(to) } else { self.workspace(to) };
        let plain = self.operands(plain.iter().map(|item| &item.value));
        self.new_array(at, array, plain);
        for item in rest {
            self.add_item(array, item, true);
        }
        self.give(at, to, array);
    }

    fn new_array(&mut self, at: u32, to: Reg, items: Vec<Reg>) {
        let items = self.code.list(items);
        self.code.emit(at, Op::NewArray { to, items });
    }

    fn add_item(&mut self, array: Reg, item: &'t Item<'t>, keep_none: bool) {
        let mark = self.code.temporaries;
        let value = self.operand(&item.value);
        let op = if item.spread {
            Op::Spread { into: array, from: value }
        } else {
            Op::AddItem { keep_none, array, value }
        };
        self.code.temporaries = mark;
        self.code.emit(item.value.at, op);
    }

    pub(super) fn array_comprehension(
        &mut self,
        at: u32,
        header: &'t LoopHeader<'t>,
        body: &'t [Item<'t>],
        to: Option<Reg>,
    ) {
        let Some((last, others)) = body.split_last() else { return };
        let array = self.workspace(to);
        self.new_array(at, array, Vec::new());
        let open = self.open_loop(at, header);
        for item in others {
            self.expression(&item.value, None);
        }
        self.add_item(array, last, false);
        self.close_loop(open);
        self.give(at, to, array);
    }

    /// One instruction takes the leading pairs with distinct literal keys, and the rest are added one by one.
    pub(super) fn object(&mut self, at: u32, entries: &'t [Entry<'t>], to: Option<Reg>) {
        let plain = plain_pairs(entries);
        let rest = &entries[plain.len() / 2..];
        let object = if rest.is_empty() { self.destination(to) } else { self.workspace(to) };
        let plain = self.operands(plain.iter().copied());
        self.new_object(at, object, plain);
        for entry in rest {
            self.add_entry(object, entry, true);
        }
        self.give(at, to, object);
    }

    fn new_object(&mut self, at: u32, to: Reg, pairs: Vec<Reg>) {
        let pairs = self.code.list(pairs);
        self.code.emit(at, Op::NewObject { to, pairs });
    }

    fn add_entry(&mut self, object: Reg, entry: &'t Entry<'t>, keep_none: bool) {
        let mark = self.code.temporaries;
        let (at, op) = match entry {
            Entry::Statement(statement) => return self.expression(statement, None),
            Entry::Spread(from) => (from.at, Op::Spread { into: object, from: self.operand(from) }),
            Entry::Pair(key, value) => {
                let (at, key) = (key.at, self.held_operand(key, value.assigns));
                (at, Op::AddPair { keep_none, object, key, value: self.operand(value) })
            }
        };
        self.code.temporaries = mark;
        self.code.emit(at, op);
    }

    pub(super) fn object_comprehension(
        &mut self,
        at: u32,
        header: &'t LoopHeader<'t>,
        body: &'t [Entry<'t>],
        to: Option<Reg>,
    ) {
        let object = self.workspace(to);
        self.new_object(at, object, Vec::new());
        let open = self.open_loop(at, header);
        for entry in body {
            self.add_entry(object, entry, false);
        }
        self.close_loop(open);
        self.give(at, to, object);
    }
}

/// Keys and values in turn, for as long as the keys are distinct string literals.
fn plain_pairs<'t>(entries: &'t [Entry<'t>]) -> Vec<&'t Expr<'t>> {
    let mut seen = HashSet::new();
    let plain = entries.iter().map_while(|entry| match entry {
        Entry::Pair(key, value) if seen.insert(key.as_string()?) => Some([key, value]),
        _ => None,
    });
    plain.flatten().collect()
}
