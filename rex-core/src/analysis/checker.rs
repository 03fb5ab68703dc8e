//! The checker's context and its bookkeeping: warnings, the work limit, and ways that meet.

use super::declarations::{Declarations, FileSpan, Function};
use super::host::{HostApi, HostRules};
use super::probe::{Probe, Subject, Word};
use super::state::{Inherited, State, Stores, Transaction};
use super::types::{NONE, Type};
use crate::lint::Advice;
use crate::place::Span;
use crate::syntax::ast::Expr;
use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

/// How many expressions and variables the checker handles for any script, and for each of its bytes,
/// before it gives up. Loops are followed several times, so this is what bounds its time.
const BASE_WORK: usize = 100_000;
const WORK_PER_BYTE: usize = 20;
/// How deeply it follows expressions, those of the library functions that they call included.
pub(super) const MAX_NESTING: usize = 96;

/// What a call of a library function does.
pub(super) struct Summary {
    pub(super) function: Rc<Function>,
    pub(super) stores: Stores,
    /// Whether a transaction is open when it returns.
    pub(super) transaction: Transaction,
    /// The first function that it calls which its caller's transaction forbids.
    pub(super) forbidden_call: Option<String>,
    /// Whether it may do something that can't be taken back.
    pub(super) has_outside_effect: bool,
    pub(super) forwarded: Forwarded,
}

/// The variables that are given as the option whose entries must be written in the call, or, where
/// the option's name comes with one, as the options.
pub(super) type Forwarded = BTreeSet<(Rc<str>, Option<&'static str>)>;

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

/// States that are to meet, each with how many it stands for. They are merged in pairs of equal
/// size, since merging each into the sum of all before it would take quadratic time.
#[derive(Default)]
pub(super) struct Ways(Vec<(usize, State)>);

/// The states in which `continue` and `break` are reached.
#[derive(Default)]
pub(super) struct LoopExits {
    pub(super) next_pass: Ways,
    pub(super) done: Ways,
}

pub(super) struct Checker<'a> {
    pub(super) around: Surroundings<'a>,
    pub(super) known: Inherited,
    /// The type in each `name: type = value`, by the offset of the name.
    pub(super) annotations: HashMap<u32, Type>,
    pub(super) loops: Vec<LoopExits>,
    /// The states in which the script ends, and the next of its chain may begin.
    pub(super) ends: Ways,
    pub(super) result: Type,
    /// See [`Summary::forbidden_call`].
    pub(super) forbidden_call: Option<String>,
    pub(super) has_outside_effect: bool,
    pub(super) forwarded: Forwarded,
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
            ends: Ways::default(),
            result: Type::NEVER,
            forbidden_call: None,
            has_outside_effect: false,
            forwarded: Forwarded::new(),
            read_header: None,
            warnings: Vec::new(),
            missing_keys: Vec::new(),
            probe: None,
            nesting: 0,
            work: 0,
        }
    }

    pub(super) fn warn(&mut self, span: Span, message: String, fix: String) {
        self.advise(span, Advice::warning(message, fix));
    }

    pub(super) fn hint(&mut self, span: Span, message: String, fix: String) {
        self.advise(span, Advice::hint(message, fix));
    }

    pub(super) fn advise(&mut self, span: Span, advice: Advice) {
        if self.known.state.is_reached
            && !self.known.is_incomplete
            && advice.has_room(self.warnings.iter().map(|(_, earlier)| earlier))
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
        if self.spend(1 + state.tested.len() + state.absent_entries.len()) {
            self.known.state.clone()
        } else {
            State::default()
        }
    }

    /// Makes the present state `state`, and gives what it was.
    pub(super) fn switch(&mut self, state: State) -> State {
        std::mem::replace(&mut self.known.state, state)
    }

    pub(super) fn merged(&mut self, mut a: State, b: State) -> State {
        let both_reached = a.is_reached && b.is_reached;
        if self.known.drops_refusals && both_reached && a.has_refused != b.has_refused {
            return if a.has_refused { b } else { a };
        }
        let work = a.merge(b, &|name| self.around.unassigned(name));
        self.spend(work);
        a
    }

    pub(super) fn add_way(&mut self, ways: &mut Ways, mut state: State) {
        if !state.is_reached {
            return;
        }
        let mut count = 1;
        while let Some((_, earlier)) = ways.0.pop_if(|(size, _)| *size == count) {
            state = self.merged(earlier, state);
            count *= 2;
        }
        ways.0.push((count, state));
    }

    /// The state in which all of them have met.
    pub(super) fn meeting(&mut self, ways: Ways) -> State {
        let states = ways.0.into_iter().rev().map(|(_, state)| state);
        states.fold(State::default(), |later, earlier| self.merged(earlier, later))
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

    pub(super) fn text_of(&self, span: &Span) -> &'a str {
        &self.around.source[span.start as usize..span.end as usize]
    }

    /// The text of an expression for a message, if it is short, and else `…`.
    pub(super) fn quote(&self, span: &Span) -> &'a str {
        let text = self.text_of(span);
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
