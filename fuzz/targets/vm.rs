//! The VM on whatever compiles. Neither pausing nor collecting garbage may change a result.
#![no_main]

use libfuzzer_sys::Corpus;
use rex_core::{Error, ErrorKind, Limits, Mode, Names, NoHost, Step, Vm, compile, json};
use std::rc::Rc;

const GAS: u64 = 5000;
const TIGHT_MEMORY: usize = 8 << 10;
const AMPLE_MEMORY: usize = 16 << 20;

libfuzzer_sys::fuzz_target!(|source: &str| -> Corpus {
    let whole = outcome(source, AMPLE_MEMORY, 0);
    if whole.0.as_ref().is_err_and(|error| error.kind == ErrorKind::Compile) {
        return Corpus::Reject;
    }
    assert_eq!(whole, outcome(source, AMPLE_MEMORY, 3), "in slices");
    if let (Ok(ample), Ok(tight)) = (whole.0, outcome(source, TIGHT_MEMORY, 0).0) {
        assert_eq!(ample, tight, "with many collections");
    }
    Corpus::Keep
});

/// The result as JSON, and the gas that it took.
fn outcome(source: &str, memory: usize, slice: u64) -> (Result<String, Error>, u64) {
    let mut vm = Vm::new(Limits { gas: GAS, memory });
    let result = run(&mut vm, source, slice);
    (result, vm.heap().gas_used())
}

fn run(vm: &mut Vm, source: &str, slice: u64) -> Result<String, Error> {
    vm.start(&compile("fuzz.rex", source, Mode::Eval, &Rc::new(Names::default()))?);
    loop {
        match vm.run(&mut NoHost, slice)? {
            Step::Yield => {}
            Step::Done(value) => {
                let mut text = String::new();
                let written = json::write(vm.heap_mut(), &mut NoHost, value, &mut text);
                return written.map(|()| text).map_err(|fault| vm.error(fault));
            }
            step => panic!("{step:?} with no host"),
        }
    }
}
