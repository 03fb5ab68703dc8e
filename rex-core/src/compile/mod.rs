//! A syntax tree to bytecode, in one pass.

mod assembler;
mod assignments;
mod collections;
mod compiler;
mod control;
mod expressions;
mod guards;
mod loops;
mod paths;
mod results;
mod script;

pub use compiler::Mode;
pub(crate) use script::generate;
pub use script::{compile, compile_function};
