//! The Rex language: a compiler to register bytecode and a resumable VM that does no I/O.
//!
//! A host declares what scripts can see in [`Names`], [`compile`]s each script once, and runs
//! [`Program`]s in a [`Vm`], which calls back through [`Host`]. A [`Value`] is a small handle; its
//! contents, and the run's gas and memory accounts, are in the VM's [`Heap`].
//!
//! ```
//! use rex_core::{Limits, Mode, Names, NoHost, Step, Value, Vm, compile};
//! use std::rc::Rc;
//!
//! let names = Rc::new(Names::default());
//! let mut vm = Vm::new(Limits::default());
//! vm.start(&compile("first.rex", "n = 20", Mode::Reply, &names)?);
//! vm.run(&mut NoHost, 0)?;
//! vm.start(&compile("second.rex", "n * 2 + 2", Mode::Reply, &names)?);
//! assert!(matches!(vm.run(&mut NoHost, 0)?, Step::Done(Value::Int(42))));
//! # Ok::<(), rex_core::Error>(())
//! ```
//!
//! Hash tables are keyed by `std`'s `RandomState`, which asks the OS for entropy once per thread. A
//! sandboxed process must allow `getrandom`, or make a [`Names`] before it enters the sandbox.

#![forbid(unsafe_code)]

mod builtins;
mod compile;
mod error;
mod heap;
mod host;
pub mod json;
pub mod lint;
mod names;
mod op;
mod program;
mod syntax;
pub mod text;
mod value;
mod vm;

pub use compile::{Mode, compile};
pub use error::{Error, ErrorKind, Fault, Place};
pub use heap::{Heap, Limits};
pub use host::{Host, NoHost, Outcome};
pub use names::Names;
pub use program::Program;
pub use value::{ArrayId, FunctionId, HostId, NameId, ObjectId, Str, Value};
pub use vm::{Step, Vm, equal};

/// How deeply source, JSON and values may nest.
pub const MAX_DEPTH: usize = 256;
