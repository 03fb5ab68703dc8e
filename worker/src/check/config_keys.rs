//! Gives a hint for a key of `config` that doesn't exist, unless the script tests for it.

use super::outline::each_use;
use super::review::Review;
use rex_core::analysis::{Advice, nearest};
use rex_core::syntax::ast::{Expr, LoopHeader, Node, walk};
use rex_core::{Heap, Limits, ObjectId, Value, Vm, json};
use std::collections::HashSet;

/// How much of a tested path is remembered.
const MAX_KEYS: usize = 16;

/// The `[config]` table, as scripts see it.
pub(super) struct ConfigTable {
    vm: Vm,
    root: Value,
}

impl ConfigTable {
    pub(super) fn parse(json: &str) -> Self {
        let mut vm = Vm::new(Limits { gas: 0, memory: 0 });
        let root = json::parse_str(vm.heap_mut(), json).unwrap_or_default();
        Self { vm, root }
    }

    pub(super) fn check(&self, review: &mut Review) {
        if !review.is_hosts("config") {
            return;
        }
        let mut tested = None;
        each_use(review.statements, &mut |expr, names| {
            let keys = &names[..names.len() - usize::from(expr.first_call().is_some())];
            let ["config", ..] = keys else { return };
            let Some((count, table)) = self.first_missing(keys) else { return };
            let tested = tested.get_or_insert_with(|| tested_paths(review));
            if !tested.contains(&keys[..count].join("."))
                && let Node::Path(_, steps) = &*expr.kind
                && let Some(key) = steps[count - 2].operands().next()
            {
                review.advise(key.span(), hint(self.vm.heap(), &keys[..count], table));
            }
        });
    }

    pub(super) fn text(&self, keys: &[&str]) -> Option<&str> {
        if let Value::Str(text) = self.value(keys)? { Some(self.vm.heap().str(text)) } else { None }
    }

    pub(super) fn integer(&self, keys: &[&str]) -> Option<i64> {
        if let Value::Int(number) = self.value(keys)? { Some(number) } else { None }
    }

    fn value(&self, keys: &[&str]) -> Option<Value> {
        keys.iter().try_fold(self.root, |value, key| match value {
            Value::Object(table) => Some(self.vm.heap().get(table, key)),
            _ => None,
        })
    }

    /// How many names of a path lead up to and include one that is missing, and the table that lacks it.
    fn first_missing(&self, path: &[&str]) -> Option<(usize, ObjectId)> {
        let mut value = self.root;
        for (index, key) in path.iter().enumerate().skip(1) {
            let Value::Object(table) = value else { return None };
            value = self.vm.heap().get(table, key);
            if value.is_none() {
                return Some((index + 1, table));
            }
        }
        None
    }
}

fn hint(heap: &Heap, path: &[&str], table: ObjectId) -> Advice {
    let (owner, key) = (path[..path.len() - 1].join("."), path[path.len() - 1]);
    let fix = match nearest(key, heap.entries(table).map(|(own, _)| heap.str(own))) {
        Some(meant) => format!("did you mean `{owner}.{meant}`?"),
        None => "add it to rex-serve.toml, or give it a default with `or`".into(),
    };
    Advice::hint(format!("[{owner:.60}] has no key `{key:.60}`, so this is none"), fix)
}

/// Each path whose absence the script looks for, and the paths that lead to it.
fn tested_paths(review: &Review) -> HashSet<String> {
    let mut tests: Vec<&Expr> = Vec::new();
    walk(review.statements, &mut |expr| match &*expr.kind {
        Node::Conditional(branches, _) => tests.extend(branches.iter().map(|it| &it.condition)),
        Node::And(all) | Node::Or(all) => tests.extend(&all[..all.len() - 1]),
        node if let Some(LoopHeader::While(condition)) = node.loop_header() => {
            tests.push(condition)
        }
        _ => {}
    });
    let (mut paths, mut followed) = (HashSet::new(), HashSet::new());
    while let Some(test) = tests.pop() {
        match &*test.kind {
            Node::And(all) | Node::Or(all) | Node::Sequence(all) => tests.extend(all),
            Node::Assign(_, _, value) | Node::Chain(value, _) => tests.push(value),
            Node::Name(name) if followed.insert(*name) => {
                tests.extend(review.values_behind(test).unwrap_or_default());
            }
            _ => match test.as_call() {
                Some((function, call)) if function.starts_with("is") => {
                    tests.extend(call.arguments())
                }
                _ => {
                    let names = test.leading_names();
                    paths.extend(
                        (2..=names.len().min(MAX_KEYS)).map(|count| names[..count].join(".")),
                    );
                }
            },
        }
    }
    paths
}
