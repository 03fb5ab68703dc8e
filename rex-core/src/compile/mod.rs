//! Source text to bytecode.

use crate::{Error, Names, Program};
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
    _source: &str,
    _mode: Mode,
    _names: &Rc<Names>,
) -> Result<Rc<Program>, Error> {
    Ok(Rc::new(Program { file: file.into() }))
}
