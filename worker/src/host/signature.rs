//! What is declared about a host function, apart from its body.

use rex_core::{Fault, Heap, Value};
use std::ops::RangeInclusive;

/// What must be there for a function to work.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Needs {
    Nothing,
    Server,
    /// A run that makes an HTTP response, which a job's or a socket's doesn't.
    Response,
    Job,
    Socket,
    Test,
}

pub(super) struct Signature {
    /// A Rex declaration, but for `name?` on an optional parameter. No type in it has a comma.
    pub text: &'static str,
    /// Its row in the reference. Empty for a function that users never see.
    pub doc: &'static str,
    pub needs: Needs,
    /// Whether it does more than give a result.
    pub has_effect: bool,
    /// Whether its effect can't be taken back, so that the supervisor refuses it in a transaction.
    pub irreversible: bool,
    /// The argument that, when `none`, makes the result `none` without running the body.
    pub passes_none: Option<usize>,
    /// Whether that argument is a key, which also gives `none` if a template made it from `none`.
    pub looks_up: bool,
}

impl Signature {
    pub(super) fn name(&self) -> &'static str {
        self.text.split('(').next().unwrap_or_default()
    }

    /// Each parameter's name, with its `...` or `?`, and its type.
    pub(super) fn parameters(&self) -> impl Iterator<Item = (&'static str, &'static str)> + Clone {
        let list = self.text.split(['(', ')']).nth(1).unwrap_or_default();
        list.split(", ").filter_map(|parameter| parameter.split_once(": "))
    }

    pub(super) fn may_give_none(&self) -> bool {
        self.text.ends_with("| none") || self.text.ends_with("-> unknown")
    }

    pub(super) fn arity(&self) -> RangeInclusive<usize> {
        if self.text.contains("...") {
            return 1..=usize::MAX;
        }
        let required = self.parameters().filter(|(name, _)| !name.ends_with('?')).count();
        required..=self.parameters().count()
    }

    /// The `none` that it gives for no result. For a fetch, the VM must know that it has failed.
    pub(super) fn nothing(&self, heap: &mut Heap) -> Value {
        if self.text.starts_with("http.") { heap.failed_fetch() } else { Value::None }
    }

    /// Puts the function's name before the message of a runtime error.
    pub(super) fn blame(&self, fault: Fault) -> Fault {
        match fault {
            Fault::Runtime(message) => Fault::runtime(format!("{}: {message}", self.name())),
            Fault::OutOfGas | Fault::OutOfMemory => fault,
        }
    }
}
