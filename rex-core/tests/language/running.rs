//! Runs source text to its end and prints the result.

use rex_core::{Error, Host, Limits, Mode, Names, NoHost, Step, Value, Vm, compile, json};
use std::rc::Rc;

/// The result as JSON, or `none`.
pub(crate) fn print(vm: &mut Vm, host: &mut dyn Host, value: Value) -> Result<String, Error> {
    if value.is_none() {
        return Ok("none".into());
    }
    let mut out = String::new();
    json::write(vm.heap_mut(), host, value, &mut out).map_err(|fault| vm.error(fault))?;
    Ok(out)
}

pub(crate) fn run_in(vm: &mut Vm, source: &str, mode: Mode, slice: u64) -> Result<String, Error> {
    vm.start(&compile("test.rex", source, mode, &Rc::new(Names::default()))?);
    loop {
        match vm.run(&mut NoHost, slice)? {
            Step::Done(value) => return print(vm, &mut NoHost, value),
            Step::Yield => {}
            step => panic!("{step:?} with no host"),
        }
    }
}

pub(crate) fn eval_under(limits: Limits, source: &str) -> Result<String, Error> {
    run_in(&mut Vm::new(limits), source, Mode::Eval, 0)
}

pub(crate) fn eval(source: &str) -> Result<String, Error> {
    eval_under(Limits::default(), source)
}
