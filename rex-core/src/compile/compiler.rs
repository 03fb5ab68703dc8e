//! The compiler's state, and code for blocks of statements.

use super::assembler::Assembler;
use super::results::Results;
use crate::names::{Global, GlobalId, Names};
use crate::op::{Label, Op, Reg};
use crate::place::Span;
use crate::syntax::SyntaxError;
use crate::syntax::ast::{Expr, Node};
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
    pub(super) fn new(names: &'t Names, results: Results<'t>) -> Compiler<'t> {
        Compiler {
            code: Assembler::default(),
            names,
            results,
            loops: Vec::new(),
            error: None,
            parameters: HashSet::new(),
            subject_span: None,
        }
    }

    fn global(&self, name: &str) -> Option<GlobalId> {
        self.names.find(name).filter(|_| !self.parameters.contains(name))
    }

    /// The host's name of this spelling, unless it is kept in a variable.
    pub(super) fn host_name(&self, name: &str) -> Option<GlobalId> {
        self.global(name).filter(|&id| !self.names.global(id).is_reserved)
    }

    pub(super) fn reserved_name(&self, name: &str) -> Option<&'t Global> {
        self.global(name).map(|id| self.names.global(id)).filter(|global| global.is_reserved)
    }

    /// Follows each assignment of a variable: a reserved name is the script's from then on.
    pub(super) fn note_assigned(&mut self, at: u32, name: &str) {
        if let Some(global) = self.reserved_name(name) {
            let (flag, set) =
                (self.code.variable(&global.assigned_flag), self.code.scalar(Value::Bool(true)));
            self.give(at, Some(flag), set);
        }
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
