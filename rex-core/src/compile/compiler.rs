//! The compiler's state, and code for blocks of statements.

use super::assembler::Assembler;
use super::results::Results;
use crate::names::{GlobalId, Names};
use crate::op::{Label, Op, Reg};
use crate::place::Span;
use crate::syntax::SyntaxError;
use crate::syntax::ast::{Expr, Node, PathStep, Target, walk};
use crate::value::Value;
use std::collections::HashSet;

/// What a program gives when it ends without `return`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The latest offer that its statements made.
    Reply,
    /// The value of its last expression.
    Eval,
}

pub(super) struct Compiler<'t> {
    pub(super) code: Assembler<'t>,
    pub(super) names: &'t Names,
    pub(super) results: Results<'t>,
    /// The variables that are given the `status` of something, as in `code = sent.status`.
    pub(super) status_variables: HashSet<&'t str>,
    /// While a guard's test is compiled, where to note that it read the `status` of `none`.
    pub(super) status_note: Option<Reg>,
    /// The loops around the code being compiled, innermost last.
    pub(super) loops: Vec<Exits>,
    pub(super) error: Option<SyntaxError>,
    /// A library function's parameters. They are variables even if the host has the same names.
    pub(super) parameters: HashSet<&'t str>,
    /// How the source spells the subject of the call that is compiled next, if that is a plain path.
    pub(super) subject_span: Option<Span>,
}

/// Where `continue` and `break` go.
#[derive(Clone, Copy)]
pub(super) struct Exits {
    pub(super) next_pass: Label,
    pub(super) done: Label,
}

/// What a conditional's blocks are compiled for.
#[derive(Clone, Copy)]
pub(super) enum Use {
    /// Its value, if it is wanted.
    Value(Option<Reg>),
    /// The offers that they make, which replace the script's reply in this register.
    Offers(Reg),
}

impl<'t> Compiler<'t> {
    pub(super) fn new(names: &'t Names, script: &'t [Expr<'t>], mode: Mode) -> Compiler<'t> {
        Compiler {
            code: Assembler::default(),
            names,
            results: Results::of(script, mode),
            status_variables: status_variables(script),
            status_note: None,
            loops: Vec::new(),
            error: None,
            parameters: HashSet::new(),
            subject_span: None,
        }
    }

    /// The host's name of this spelling, unless a parameter has it.
    pub(super) fn host_name(&self, name: &str) -> Option<GlobalId> {
        self.names.find(name).filter(|_| !self.parameters.contains(name))
    }

    /// Compiles statements, leaving the last one's value in `to` if it is wanted.
    pub(super) fn block(&mut self, statements: &'t [Expr<'t>], to: Option<Reg>) {
        let Some((last, others)) = statements.split_last() else { return self.give_none(0, to) };
        for statement in others {
            self.expression(statement, None);
        }
        self.expression(last, to);
    }

    /// Compiles statements so that each offer they make replaces `reply`.
    pub(super) fn offers(&mut self, statements: &'t [Expr<'t>], reply: Reg) {
        for (index, statement) in statements.iter().enumerate() {
            match &*statement.kind {
                Node::Conditional(branches, otherwise) => {
                    self.conditional(branches, otherwise, Use::Offers(reply));
                }
                Node::Assign(..) | Node::Delete(_) | Node::Loop(..) => {
                    self.expression(statement, None)
                }
                _ => self.expression(statement, (index + 1 == statements.len()).then_some(reply)),
            }
        }
    }

    /// Copies a result into `to`, if it is wanted.
    pub(super) fn give(&mut self, at: u32, to: Option<Reg>, from: Reg) {
        if let Some(to) = to.filter(|&to| to != from) {
            self.code.emit(at, Op::Move { to, from });
        }
    }

    pub(super) fn give_none(&mut self, at: u32, to: Option<Reg>) {
        if to.is_some() {
            let none = self.code.scalar(Value::None);
            self.give(at, to, none);
        }
    }
}

fn status_variables<'t>(script: &'t [Expr<'t>]) -> HashSet<&'t str> {
    let mut names = HashSet::new();
    walk(script, &mut |expr| {
        if let Node::Assign(Target::Variable(name), _, value) = &*expr.kind
            && reads_status(value)
        {
            names.insert(*name);
        }
    });
    names
}

/// Whether it is a path that ends in `.status`.
pub(super) fn reads_status(expr: &Expr) -> bool {
    matches!(&*expr.kind, Node::Path(_, steps)
        if matches!(steps.last(), Some(PathStep::Key(key)) if key.as_string() == Some("status")))
}
