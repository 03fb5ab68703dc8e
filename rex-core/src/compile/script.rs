//! Compiling a whole script.

use super::assembler::Assembler;
use super::compiler::{Compiler, Mode};
use crate::error::Error;
use crate::names::Names;
use crate::op::Op;
use crate::program::Program;
use crate::syntax::declared::Declaration;
use crate::syntax::refusal::Refusal;
use crate::syntax::{self, Parsed, Script, SyntaxError};
use std::rc::Rc;

/// Compiles one script. `file` is only for messages.
pub fn compile(
    file: &str,
    source: &str,
    mode: Mode,
    names: &Rc<Names>,
) -> Result<Rc<Program>, Error> {
    let script = syntax::parse(source).map_err(|error| error.locate(file, source))?;
    let code = generate(&script, mode, &[], names).map_err(|error| error.locate(file, source))?;
    Ok(Rc::new(code.finish(file, source, names)))
}

/// Compiles a script that others call as a [`Names::library_function`]. Its `extern NAME: TYPE` lines
/// are its parameters, and its reply is its result.
///
/// `names` need not be the caller's table, but must give the same ids to the same things.
pub fn compile_function(file: &str, source: &str, names: &Rc<Names>) -> Result<Rc<Program>, Error> {
    let script = syntax::parse(source).map_err(|error| error.locate(file, source))?;
    let code = generate(&script, Mode::Reply, &script.declarations, names)
        .map_err(|error| error.locate(file, source))?;
    let Refusal { ending, functions } = Refusal::of(&script.statements);
    Ok(Rc::new(Program {
        refuses: ending.is_some(),
        always_calls: functions.iter().filter_map(|path| names.library_id(path)).collect(),
        ..code.finish(file, source, names)
    }))
}

/// Those of `externs` that declare a plain name become parameters.
pub(crate) fn generate<'t>(
    script: &'t Script<'t>,
    mode: Mode,
    externs: &'t [Declaration<'t>],
    names: &'t Names,
) -> Parsed<Assembler<'t>> {
    let mut compiler = Compiler::new(names, &script.statements, mode);
    for parameter in externs.iter().filter(|declaration| declaration.as_parameter().is_some()) {
        if !compiler.parameters.insert(parameter.name) {
            let message = format!("there is already a parameter `{:.60}`", parameter.name);
            return Err(SyntaxError::new(parameter.name_span.clone(), message));
        }
        let register = compiler.code.variable(parameter.name);
        compiler.code.parameters.push(register);
    }
    let statements = &script.statements;
    let result = compiler.code.temporary();
    match mode {
        Mode::Reply => compiler.offers(statements, result),
        Mode::Eval => compiler.block(statements, Some(result)),
    }
    compiler.code.emit(statements.last().map_or(0, |last| last.at), Op::Return { value: result });
    compiler.error.map_or(Ok(compiler.code), Err)
}
