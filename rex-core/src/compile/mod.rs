//! A syntax tree to bytecode, in one pass.

mod assembler;
mod assignments;
mod collections;
mod control;
mod expressions;
mod loops;

use crate::op::{Label, Op, Reg};
use crate::syntax::ast::{Expr, Node};
use crate::syntax::{self, SyntaxError};
use crate::{Error, Names, Program, Value};
use assembler::Assembler;
use std::rc::Rc;

/// What a program gives when it ends without `return`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The latest offer that its statements made.
    Reply,
    /// The value of its last expression.
    Eval,
}

/// Compiles one script. `file` is only for messages.
pub fn compile(
    file: &str,
    source: &str,
    mode: Mode,
    names: &Rc<Names>,
) -> Result<Rc<Program>, Error> {
    let statements = syntax::parse(source).map_err(|error| error.locate(file, source))?;
    let code = generate(&statements, mode, names).map_err(|error| error.locate(file, source))?;
    Ok(Rc::new(code.finish(file, source, names)))
}

pub(crate) fn generate<'t>(
    statements: &'t [Expr<'t>],
    mode: Mode,
    names: &'t Names,
) -> syntax::Parsed<Assembler<'t>> {
    let mut compiler =
        Compiler { code: Assembler::default(), names, loops: Vec::new(), error: None };
    let result = compiler.code.temporary();
    match mode {
        Mode::Reply => compiler.offers(statements, result),
        Mode::Eval => compiler.block(statements, Some(result)),
    }
    compiler.code.emit(statements.last().map_or(0, |last| last.at), Op::Return { value: result });
    compiler.error.map_or(Ok(compiler.code), Err)
}

struct Compiler<'t> {
    code: Assembler<'t>,
    names: &'t Names,
    /// The loops around the code being compiled, innermost last.
    loops: Vec<Exits>,
    error: Option<SyntaxError>,
}

/// Where `continue` and `break` go.
#[derive(Clone, Copy)]
struct Exits {
    next_pass: Label,
    done: Label,
}

impl<'t> Compiler<'t> {
    /// Compiles statements, leaving the last one's value in `to` if it is wanted.
    fn block(&mut self, statements: &'t [Expr<'t>], to: Option<Reg>) {
        let Some((last, others)) = statements.split_last() else { return self.give_none(0, to) };
        for statement in others {
            self.expression(statement, None);
        }
        self.expression(last, to);
    }

    /// Compiles statements so that each offer they make replaces `reply`.
    fn offers(&mut self, statements: &'t [Expr<'t>], reply: Reg) {
        for (index, statement) in statements.iter().enumerate() {
            match &*statement.kind {
                Node::Conditional(branches, otherwise) => {
                    self.conditional(branches, otherwise, control::Use::Offers(reply));
                }
                Node::Assign(..) | Node::Delete(_) | Node::Loop(..) => {
                    self.expression(statement, None)
                }
                _ => self.expression(statement, (index + 1 == statements.len()).then_some(reply)),
            }
        }
    }

    fn give(&mut self, at: u32, to: Option<Reg>, from: Reg) {
        if let Some(to) = to.filter(|&to| to != from) {
            self.code.emit(at, Op::Move { to, from });
        }
    }

    fn give_none(&mut self, at: u32, to: Option<Reg>) {
        if to.is_some() {
            let none = self.code.scalar(Value::None);
            self.give(at, to, none);
        }
    }
}
