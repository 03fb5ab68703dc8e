//! A row of the table of host functions, and the ways to write one.

use super::call::HostCall;
use super::signature::{Needs, Signature};
use rex_core::{Fault, PrepareTag, Value};

type Body = fn(&mut HostCall) -> Result<Value, Fault>;

pub(super) struct Function {
    pub signature: Signature,
    pub body: Body,
    pub prepare_tag: Option<PrepareTag>,
}

/// The part of the table that one file of [`super::functions`] declares.
pub(super) struct Topic {
    /// The names and shapes of the types that its signatures introduce.
    pub types: &'static [(&'static str, &'static str)],
    pub functions: &'static [Function],
}

/// A function of its arguments alone, which `eval` has too.
pub(super) const fn pure(body: Body, text: &'static str, doc: &'static str) -> Function {
    let signature = Signature {
        text,
        doc,
        needs: Needs::Nothing,
        has_effect: false,
        irreversible: false,
        passes_none: None,
        looks_up: false,
    };
    Function { signature, body, prepare_tag: None }
}

/// A function that needs a server, and is called only for its result.
pub(super) const fn reading(body: Body, text: &'static str, doc: &'static str) -> Function {
    let mut function = pure(body, text, doc);
    function.signature.needs = Needs::Server;
    function
}

/// A function that changes something.
pub(super) const fn effect(body: Body, text: &'static str, doc: &'static str) -> Function {
    let mut function = reading(body, text, doc);
    function.signature.has_effect = true;
    function
}

/// A function that only a project's tests have.
pub(super) const fn test_only(body: Body, text: &'static str, doc: &'static str) -> Function {
    let mut function = effect(body, text, doc);
    function.signature.needs = Needs::Test;
    function
}

impl Function {
    pub(super) const fn needing(mut self, needs: Needs) -> Self {
        self.signature.needs = needs;
        self
    }

    /// As a tag, it has a shorter way for the templates that `prepare` has studied.
    pub(super) const fn prepared_by(mut self, prepare: PrepareTag) -> Self {
        self.prepare_tag = Some(prepare);
        self
    }

    pub(super) const fn irreversible(mut self) -> Self {
        self.signature.irreversible = true;
        self
    }

    /// The first argument is a key. If it is `none`, or was made from `none`, the result is `none`.
    pub(super) const fn looks_up(mut self) -> Self {
        self.signature.looks_up = true;
        self.passes_none(0)
    }

    /// When the argument at `index` is `none`, so is the result.
    pub(super) const fn passes_none(mut self, index: usize) -> Self {
        self.signature.passes_none = Some(index);
        self
    }
}
