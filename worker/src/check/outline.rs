//! What can be read off a script's tree with no types: the names that it uses and assigns, and the
//! functions of `_lib` that it reaches.

use rex_core::syntax::ast::{Assignment, Expr, Node, Target, walk};
use std::collections::{HashMap, HashSet};

/// Visits each use of a name, with the name and the keys that are spelled out after it.
pub(super) fn each_use<'t>(statements: &'t [Expr], visit: &mut dyn FnMut(&'t Expr, &[&'t str])) {
    let mut bases = HashSet::new();
    walk(statements, &mut |expr| match &*expr.kind {
        Node::Path(base, _) if matches!(*base.kind, Node::Name(_)) => {
            bases.insert(base.at);
            visit(expr, &expr.leading_names());
        }
        Node::Name(name) if !bases.contains(&expr.at) => visit(expr, &[name]),
        // These read the old value.
        Node::Assign(Target::Variable(name), Assignment::Swap | Assignment::Update(_), _) => {
            visit(expr, &[name]);
        }
        _ => {}
    });
}

/// The values that a script gives to each variable. `None` is one that isn't written out, such as a
/// loop's.
#[derive(Default)]
pub(super) struct Assignments<'t>(HashMap<&'t str, Vec<Option<&'t Expr<'t>>>>);

impl<'t> Assignments<'t> {
    pub(super) fn of(statements: &'t [Expr<'t>]) -> Self {
        let mut all = Self::default();
        walk(statements, &mut |expr| {
            let value = match &*expr.kind {
                Node::Assign(_, Assignment::Plain, value) => Some(value),
                _ => None,
            };
            expr.kind.assigned().for_each(|name| all.0.entry(name).or_default().push(value));
        });
        all
    }

    pub(super) fn to(&self, name: &str) -> &[Option<&'t Expr<'t>>] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }
}

/// Which scripts call which.
pub(super) struct Callers(Vec<Vec<usize>>);

impl Callers {
    /// `library` has the index of each function, by its path, such as `lib.text.slug`.
    pub(super) fn of(scripts: &[&[Expr]], library: &HashMap<String, usize>) -> Self {
        let mut callers = vec![Vec::new(); scripts.len()];
        for (caller, statements) in scripts.iter().enumerate() {
            let mut calls_any = false;
            each_use(statements, &mut |expr, names| match (names, expr.first_call()) {
                (["lib", ..], Some((path, _))) => {
                    library.get(&path).into_iter().for_each(|&callee| callers[callee].push(caller));
                }
                (["lib", ..], None) => calls_any = true,
                _ => {}
            });
            if calls_any {
                library.values().for_each(|&callee| callers[callee].push(caller));
            }
        }
        Self(callers)
    }

    /// For each script, whether it or any function that it reaches has a property.
    pub(super) fn spread(&self, has_it: impl Fn(usize) -> bool) -> Vec<bool> {
        let mut found = vec![false; self.0.len()];
        let mut pending: Vec<_> = (0..found.len()).filter(|&script| has_it(script)).collect();
        while let Some(script) = pending.pop() {
            if !std::mem::replace(&mut found[script], true) {
                pending.extend(&self.0[script]);
            }
        }
        found
    }
}
