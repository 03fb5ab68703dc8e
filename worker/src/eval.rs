//! Runs one program in this process, with no request and no supervisor.

use crate::check::first_refusal;
use crate::diagnostic::diagnostic;
use crate::host::{self, Environment, RunContext};
use rex_core::{Error, Limits, Mode, Step, Value, Vm, compile, json};
use rex_protocol::Diagnostic;
use std::rc::Rc;

/// The program's last expression as JSON, or `none`. It can call the pure host functions only.
pub fn eval(file: &str, source: &str, gas: u64, memory_limit: u64) -> Result<String, Diagnostic> {
    if let Some(refusal) = first_refusal(file, source) {
        return Err(refusal);
    }
    let limits = Limits { gas, memory: usize::try_from(memory_limit).unwrap_or(usize::MAX) };
    evaluate(file, source, limits).map_err(|error| diagnostic(error.place, error.message))
}

fn evaluate(file: &str, source: &str, limits: Limits) -> Result<String, Error> {
    let mut context = RunContext::detached();
    let mut vm = Vm::new(limits);
    let names = Rc::new(host::plain_names(Environment::Eval));
    vm.start(&compile(file, source, Mode::Eval, &names)?);
    match vm.run(&mut context, 0)? {
        Step::Done(Value::None) => Ok("none".into()),
        Step::Done(value) => {
            let mut text = String::new();
            json::write(vm.heap_mut(), &mut context, value, &mut text).map_err(|f| vm.error(f))?;
            Ok(text)
        }
        Step::Call | Step::Yield | Step::Halt => unreachable!("no slice, and no effects"),
    }
}
