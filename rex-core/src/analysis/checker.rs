//! The checker's context and its bookkeeping: warnings, the work limit, and ways that meet.

use super::declarations::{Declarations, FileSpan, Function};
use super::host::{Advice, HostApi, HostRules};
use super::probe::{Probe, Subject, Word};
use super::state::{Inherited, State, Stores, Transaction};
use super::types::{NONE, Type};
use crate::place::Span;
use crate::syntax::ast::Expr;
use std::collections::HashMap;
use std::rc::Rc;

/// How many expressions and variables the checker handles for any script, and for each of its bytes,
/// before it gives up. Loops are followed several times, so this is what bounds its time.
const BASE_WORK: usize = 100_000;
const WORK_PER_BYTE: usize = 20;
/// How deeply it follows expressions, those of the library functions that they call included.
pub(super) const MAX_NESTING: usize = 96;
const MAX_WARNINGS: usize = 100;

/// What a call of a library function does.
pub(super) struct Summary {
    pub(super) function: Rc<Function>,
    pub(super) stores: Stores,
    /// Whether a transaction is open when it returns.
    pub(super) transaction: Transaction,
    /// The first function that it calls which its caller's transaction forbids.
    pub(super) forbidden_call: Option<String>,
}

pub(super) trait Library {
    /// `name` is such as `text.slug`. Gives nothing if there is no such function.
    fn summary(&self, name: &str, transaction: Transaction, nesting: usize) -> Option<Rc<Summary>>;
}

/// All that stays the same while one script is checked.
#[derive(Clone, Copy)]
pub(super) struct Surroundings<'a> {
    pub(super) file: &'a str,
    pub(super) source: &'a str,
    pub(super) host: &'a HostApi,
    pub(super) rules: &'a dyn HostRules,
    pub(super) built_ins: &'a Declarations,
    pub(super) library: &'a dyn Library,
}

/// The states in which `continue` and `break` are reached.
#[derive(Default)]
pub(super) struct LoopExits {
    pub(super) next_pass: State,
    pub(super) done: State,
}

pub(super) struct Checker<'a> {
    pub(super) around: Surroundings<'a>,
    pub(super) known: Inherited,
    /// The type in each `name: type = value`, by the offset of the name.
    pub(super) annotations: HashMap<u32, Type>,
    pub(super) loops: Vec<LoopExits>,
    /// The states in which the script ends, and the next of its chain may begin.
    pub(super) ends: State,
    pub(super) result: Type,
    /// See [`Summary::forbidden_call`].
    pub(super) forbidden_call: Option<String>,
    /// Whether the key of the latest path like `a.b-1` was taken for a header's name, if that is known.
    pub(super) read_header: Option<bool>,
    pub(super) warnings: Vec<(Span, Advice)>,
    /// Where a key that one of the script's own objects lacks has been warned of.
    pub(super) missing_keys: Vec<(Span, String)>,
    pub(super) probe: Option<Probe>,
    pub(super) nesting: usize,
    work: usize,
}

impl<'a> Checker<'a> {
    pub(super) fn new(around: Surroundings<'a>, known: Inherited) -> Checker<'a> {
        Checker {
            around,
            known,
            annotations: HashMap::new(),
            loops: Vec::new(),
            ends: State::default(),
            result: Type::NEVER,
            forbidden_call: None,
            read_header: None,
            warnings: Vec::new(),
            missing_keys: Vec::new(),
            probe: None,
            nesting: 0,
            work: 0,
        }
    }

    pub(super) fn warn(&mut self, span: Span, message: String, fix: String) {
        self.advise(span, Advice { message, fix });
    }

    pub(super) fn advise(&mut self, span: Span, advice: Advice) {
        if self.known.state.is_reached
            && !self.known.is_incomplete
            && self.warnings.len() < MAX_WARNINGS
        {
            self.warnings.push((span, advice));
        }
    }

    /// Counts work, and tells whether the checker may go on.
    pub(super) fn spend(&mut self, work: usize) -> bool {
        self.work += work;
        let allowed = BASE_WORK + WORK_PER_BYTE * self.around.source.len();
        self.known.is_incomplete |= self.work > allowed || self.nesting >= MAX_NESTING;
        !self.known.is_incomplete
    }

    /// A copy of the present state, for another way to go on from.
    pub(super) fn fork(&mut self) -> State {
        let state = &self.known.state;
        if self.spend(state.variables.len() + state.tested.len() + state.absent_entries.len()) {
            self.known.state.clone()
        } else {
            State::default()
        }
    }

    /// Makes the present state `state`, and gives what it was.
    pub(super) fn switch(&mut self, state: State) -> State {
        std::mem::replace(&mut self.known.state, state)
    }

    pub(super) fn merged(&self, mut a: State, b: State) -> State {
        let both_reached = a.is_reached && b.is_reached;
        if self.known.drops_refusals && both_reached && a.has_refused != b.has_refused {
            return if a.has_refused { b } else { a };
        }
        a.merge(b, &|name| self.around.unassigned(name));
        a
    }

    /// Lets another way join the present one.
    pub(super) fn merge(&mut self, other: State) {
        let present = self.switch(State::default());
        self.known.state = self.merged(present, other);
    }

    /// Ends the present way, and gives its state. What follows is still read, for the editor.
    pub(super) fn leave(&mut self) -> State {
        let state = self.fork();
        self.known.state.is_reached = false;
        state
    }

    /// The text of an expression for a message, if it is short, and else `…`.
    pub(super) fn quote(&self, span: &Span) -> &'a str {
        let text = &self.around.source[span.start as usize..span.end as usize];
        let is_balanced = text.matches('(').count() == text.matches(')').count();
        if text.len() <= 40 && is_balanced && !text.contains(['\n', '\r', '`']) {
            text
        } else {
            "…"
        }
    }

    pub(super) fn define(&mut self, name: &str, span: Span) {
        let places = self.known.definitions.entry(name.into()).or_default();
        if places.iter().all(|place| *place.file != *self.around.file) {
            places.push(FileSpan { file: self.around.file.into(), span });
        }
    }

    /// Tells the probe of a name or a key, if that is where the cursor is.
    pub(super) fn observe(
        &mut self,
        span: Span,
        name: &str,
        value: &Type,
        subject: Option<&Subject>,
    ) {
        if let Some(probe) = self.probe.as_mut().filter(|probe| probe.touches(&span)) {
            probe.word = Some(Word {
                span,
                name: name.into(),
                value: value.clone(),
                subject: subject.cloned(),
            });
            probe.variables = Some(self.known.state.variables.clone());
        }
    }
}

impl Surroundings<'_> {
    /// The type of a variable that no script has assigned.
    pub(super) fn unassigned(&self, name: &str) -> Type {
        match (self.host.declarations.variables.get(name), self.host.names.find(name)) {
            (Some(variable), _) => variable.value.given_by(name),
            (None, Some(_)) => Type::UNKNOWN,
            (None, None) => Type::of(NONE),
        }
    }
}

/// What tells one expression of a project from all others, for as long as it is being checked.
pub(super) fn address(expr: &Expr) -> usize {
    std::ptr::from_ref(expr).addr()
}
