//! Blocks that are sure to turn a request away or to fail a job.
//!
//! These are the only host names whose meaning the compiler knows: `res.abort`, `res.redirect`,
//! `jobs.fail` and the status.

use super::ast::{Assignment, Expr, Node, Target};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    /// With a redirect, or with some other status below 400.
    Elsewhere,
    Failure,
}

/// What a block does whichever way it goes.
#[derive(Debug, Default)]
pub struct Refusal {
    pub ending: Option<Ending>,
    /// The library functions that it calls as statements, such as `lib.refuse`. Any may end it.
    pub functions: Vec<String>,
}

impl Refusal {
    pub fn of(block: &[Expr]) -> Refusal {
        let mut refusal = Refusal::default();
        for statement in block {
            refusal.add(statement);
            if refusal.ending == Some(Ending::Failure) || statement.contains(leaves_block) {
                break;
            }
        }
        refusal
    }

    fn add(&mut self, statement: &Expr) {
        let ending = match &*statement.kind {
            Node::Return(Some(value)) => return self.add(value),
            Node::Sequence(all) => {
                let inner = Refusal::of(all);
                self.functions.extend(inner.functions);
                inner.ending
            }
            Node::Conditional(branches, otherwise) => {
                let blocks = branches.iter().map(|branch| &branch.body).chain([otherwise]);
                blocks.map(|block| Refusal::of(block).ending).min().flatten()
            }
            _ if let Some(status) = assigned_status(statement) => match status.as_integer() {
                Some(400..) => Some(Ending::Failure),
                Some(301..=303 | 307 | 308) => Some(Ending::Elsewhere),
                _ => None,
            },
            _ => {
                let Some((function, call)) = statement.as_call() else { return };
                let status = call.arguments().first().and_then(Expr::as_integer);
                match (&*function, status) {
                    ("res.redirect", _) | ("res.abort", Some(..400)) => Some(Ending::Elsewhere),
                    ("res.abort" | "jobs.fail", _) => Some(Ending::Failure),
                    _ if function.starts_with("lib.") => return self.functions.push(function),
                    _ => None,
                }
            }
        };
        self.ending = self.ending.max(ending);
    }
}

fn leaves_block(expr: &Expr) -> bool {
    matches!(*expr.kind, Node::Return(_) | Node::Break | Node::Continue)
}

/// The value in `status = value` or `res.status = value`.
pub fn assigned_status<'e, 's>(statement: &'e Expr<'s>) -> Option<&'e Expr<'s>> {
    let Node::Assign(target, Assignment::Plain, value) = &*statement.kind else { return None };
    let is_status = match target {
        Target::Variable(name) => *name == "status",
        Target::Key(owner, key) => {
            matches!(*owner.kind, Node::Name("res")) && key.as_string() == Some("status")
        }
    };
    is_status.then_some(value)
}
