//! The Rex language: a compiler to register bytecode and a resumable VM that does no I/O.
//!
//! A host declares what scripts can see in [`Names`], [`compile`]s each script once, and runs
//! [`Program`]s in a [`Vm`], which calls back through [`Host`]. A [`Value`] is a small handle; its
//! contents, and the run's gas and memory accounts, are in the VM's [`Heap`]. For tools, [`analysis`]
//! checks scripts without running them, [`syntax`] gives their trees, and [`tokens`] splits their text.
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

pub mod analysis;
mod builtins;
mod call_site;
mod compare;
mod compile;
mod encode;
mod error;
mod heap;
mod host;
pub mod json;
mod limits;
pub mod lint;
mod method;
mod names;
mod navigate;
mod op;
mod place;
mod program;
mod suggest;
pub mod syntax;
mod tag;
pub mod text;
pub mod tokens;
mod type_test;
mod value;
mod vm;

pub use call_site::CallSite;
pub use compare::equal;
pub use compile::{Mode, compile, compile_function};
pub use error::{Error, ErrorKind, Fault};
pub use heap::Heap;
pub use host::{CallResult, Host, NoHost};
pub use limits::{Limits, MAX_CALL_DEPTH, MAX_DEPTH};
pub use names::Names;
pub use place::{Place, Span};
pub use program::{Program, ResultUse};
pub use tag::{PrepareTag, PreparedTag, TagValues};
pub use value::{ArrayId, ByteString, FunctionId, HostId, LibraryId, NameId, ObjectId, Str, Value};
pub use vm::{Outlook, Step, Vm};
