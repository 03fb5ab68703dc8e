//! A syntax tree to bytecode, in one pass.

mod assembler;
mod assignments;
mod collections;
mod compiler;
mod control;
mod expressions;
mod loops;
mod paths;
mod script;

pub(crate) use script::generate;
pub use script::{Mode, compile, compile_function};
