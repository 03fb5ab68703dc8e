//! One attempt at running a chain of scripts. It does no I/O and reads no clock: a run is a pure
//! function of its code, its input and the answers to its calls, which is what makes replay work.

#[cfg(test)]
pub(crate) mod tests;

use crate::assumptions::Assumptions;
use crate::diagnostic::diagnostic;
use crate::host::{PendingCall, RunContext, Stop};
use crate::loaded_code::LoadedCode;
use crate::read_ahead::ReadAhead;
use bytes::Bytes;
use rex_core::{CallSite, Error, ErrorKind, Fault, Limits, ResultUse, Value, Vm};
use rex_protocol::{
    Answer, Call, DbCall, Diagnostic, FailureKind, FileCall, HeaderBlock, Identity, Input, Outcome,
    Place, Purpose, Recorded, Replay, Request, RunId, RunUpdate, ScriptId, SqlCall, Start, decode,
};
use std::any::Any;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// About 100 to 200 µs of computing.
const SLICE_GAS: u64 = 8000;

/// Why [`Run::step`] returned.
pub(crate) enum Progress {
    /// The slice is spent.
    Yield,
    /// The run waits for [`Run::answer`].
    Call(Place, Call),
    Done(Outcome),
}

enum State {
    /// The script at `position` has yet to begin.
    BetweenScripts,
    InScript,
    /// The file call, if it is one, is kept to cache its answer under.
    Asked(PendingCall, Option<FileCall>),
    Answered(PendingCall, Option<FileCall>, Answer),
}

/// The scheduler reuses a finished `Run` for a new one, to keep its buffers.
pub(crate) struct Run {
    vm: Vm,
    context: RunContext,
    /// The index in the chain of the script that is running.
    position: usize,
    state: State,
    /// From then on, the supervisor keeps its files version for a replay.
    has_read_files: bool,
    /// It may crash the worker at any instruction, so it yields as soon as it has set a header.
    /// The supervisor then learns of those that an answer to the crash must keep.
    is_suspect: bool,
    assumptions: Assumptions,
    read_ahead: ReadAhead,
    /// The calls of the last step that it has not waited for. They come before the step's progress.
    pub assumed: Vec<(Place, Call)>,
    /// What is left of an [`Answer::Several`] or an [`Answer::Recorded`].
    answers_ahead: VecDeque<AnswerAhead>,
}

struct AnswerAhead {
    /// The call that it is for, unless that is certain to be the run's next.
    call: Option<Identity>,
    now_ms: Option<u64>,
    /// An encoded `Answer`.
    answer: Bytes,
}

impl Default for Run {
    fn default() -> Self {
        let vm = Vm::new(Limits::default());
        Self {
            vm,
            context: RunContext::detached(),
            position: 0,
            has_read_files: false,
            is_suspect: false,
            assumptions: Assumptions::default(),
            read_ahead: ReadAhead::default(),
            assumed: Vec::new(),
            answers_ahead: VecDeque::new(),
            state: State::BetweenScripts,
        }
    }
}

impl Run {
    pub(crate) fn start(&mut self, id: RunId, start: Start<'static>, code: &mut LoadedCode) {
        let memory = match &start.input {
            Input::Request(Request { memory_limit: Some(own), .. }) => *own as usize,
            _ => code.memory_limit,
        };
        self.vm.reset(Limits { gas: start.gas, memory });
        self.assumptions = Assumptions::new(&start);
        self.read_ahead = ReadAhead::new(&start, code.reads_ahead);
        self.context = RunContext::new(id, start, code.setup.clone());
        self.position = 0;
        self.has_read_files = false;
        self.is_suspect = false;
        self.state = State::BetweenScripts;
    }

    /// Frees what the finished run held.
    pub(crate) fn clear(&mut self) {
        self.vm.reset(Limits::default());
        self.context = RunContext::detached();
        self.answers_ahead = VecDeque::new();
        self.read_ahead = ReadAhead::default();
        self.state = State::BetweenScripts;
    }

    pub(crate) fn answer(&mut self, answer: Answer, update: RunUpdate) {
        let answer = match answer {
            Answer::Several(answers) => {
                let ahead = |(now_ms, answer)| AnswerAhead { call: None, now_ms, answer };
                return self.add_answers_ahead(answers.into_iter().map(ahead));
            }
            Answer::Recorded(entries) => {
                let ahead = |Recorded { call, now_ms, answer }| AnswerAhead {
                    call: Some(call),
                    now_ms,
                    answer,
                };
                return self.add_answers_ahead(entries.into_iter().map(ahead));
            }
            answer => answer,
        };
        self.assumptions.on_answer(&answer);
        if let State::Asked(pending, file) = std::mem::replace(&mut self.state, State::InScript) {
            self.state = State::Answered(pending, file, answer);
        }
        if let Some(now_ms) = update.now_ms {
            self.context.start.now_ms = now_ms;
        }
        if let Some(version) = update.files_version {
            self.context.start.files_version = version;
        }
    }

    /// Gives false if the supervisor must be asked.
    fn answer_from_ahead(&mut self, call: &Call) -> Result<bool, Error> {
        match self.answers_ahead.front().map(|ahead| ahead.call) {
            None => return Ok(false),
            Some(Some(_)) if matches!(call, Call::Log { .. }) => {
                self.answer(Answer::None, RunUpdate::default());
            }
            Some(Some(recorded)) if !call.fits(recorded, &self.context.start.seed) => {
                return Err(self.vm.error(Fault::runtime("the job's journal has another call")));
            }
            Some(_) => self.take_answer_ahead(),
        }
        Ok(true)
    }

    /// The first is for the call that waits. One of a [`Answer::Several`] may itself be several, so
    /// they go before any that are left.
    fn add_answers_ahead(&mut self, answers: impl DoubleEndedIterator<Item = AnswerAhead>) {
        answers.rev().for_each(|answer| self.answers_ahead.push_front(answer));
        self.take_answer_ahead();
    }

    fn take_answer_ahead(&mut self) {
        let Some(AnswerAhead { now_ms, answer, .. }) = self.answers_ahead.pop_front() else {
            return;
        };
        let answer = decode(&answer).unwrap_or_else(|cause| Answer::Error(cause.to_string()));
        self.answer(answer, RunUpdate { now_ms, ..RunUpdate::default() });
    }

    pub(crate) fn mark_as_suspect(&mut self) {
        self.is_suspect = true;
    }

    /// The headers to keep if the run fails from here on, if they have changed.
    pub(crate) fn new_failure_headers(&mut self) -> Option<HeaderBlock> {
        self.context.response.new_failure_headers()
    }

    pub(crate) fn has_read_files(&self) -> bool {
        self.has_read_files
    }

    /// Computes for at most one slice.
    pub(crate) fn step(&mut self, code: &mut LoadedCode) -> Progress {
        let (kind, cause) = match catch_unwind(AssertUnwindSafe(|| self.advance(code))) {
            Ok(Ok(progress)) => return progress,
            Ok(Err(error)) => match self.context.take_body_need() {
                Some(need) => return Progress::Done(need),
                None => (failure_kind(error.kind), diagnostic(error.place, error.message)),
            },
            Err(panic) => {
                let message = format!("the worker panicked: {}", panic_message(&*panic));
                (FailureKind::Panic, self.here(message))
            }
        };
        Progress::Done(Outcome::Failed { kind, cause })
    }

    fn advance(&mut self, code: &mut LoadedCode) -> Result<Progress, Error> {
        let version = self.context.start.files_version;
        let slice_end = self.gas_used() + SLICE_GAS;
        while let slice @ 1.. = slice_end.saturating_sub(self.gas_used()) {
            let Some(&script) = self.context.start.chain.get(self.position) else {
                return Ok(Progress::Done(self.context.response.pass()));
            };
            match std::mem::replace(&mut self.state, State::InScript) {
                State::BetweenScripts => {
                    if self.is_at_last_script()
                        && self.context.request.purpose == Purpose::Handler
                        && self.context.wait_for_body().is_err()
                        && let Some(need) = self.context.take_body_need()
                    {
                        return Ok(Progress::Done(need));
                    }
                    if self.context.request.named_by_url.contains(&script) {
                        self.context.response.save_cache_control();
                    }
                    self.vm.start(code.setup.programs.get(script)?);
                }
                State::InScript => {}
                State::Asked(..) => unreachable!("a waiting run is not stepped"),
                State::Answered(pending, Some(file), answer) => {
                    self.resume(pending, &answer);
                    code.file_answers.insert(version, file, answer);
                }
                State::Answered(pending, None, answer) => match self.read_ahead.narrow(answer) {
                    Ok(answer) => self.resume(pending, &answer),
                    Err(call) => self.context.stop = Some(Stop::Call(pending, *call)),
                },
            }
            let slice = if self.is_suspect { 1 } else { slice };
            match (self.vm.run(&mut self.context, slice)?, self.context.stop.take()) {
                (_, Some(Stop::EndChain(Outcome::Failed { kind, cause }))) => {
                    let cause = self.here(cause.message);
                    return Ok(Progress::Done(Outcome::Failed { kind, cause }));
                }
                (_, Some(Stop::EndChain(outcome))) => {
                    // The next chain goes on with the transaction.
                    if matches!(outcome, Outcome::Rewrite { .. }) {
                        self.take_back_guesses(script);
                    }
                    return Ok(Progress::Done(outcome));
                }
                (_, Some(Stop::Call(pending, call))) => {
                    if let Some(answer) = self.read_ahead.take(&call) {
                        self.resume(pending, &answer);
                        continue;
                    }
                    self.take_back_guesses(script);
                    let call = self.read_ahead.widen(self.made_blind(call), &self.vm);
                    let rules = call.rules();
                    self.context.upstreams.on_call(rules.in_transaction);
                    let file = match rules.replay {
                        Replay::Snapshot(file) => Some(file),
                        Replay::Journal => None,
                    };
                    if file.is_some() {
                        if !self.has_read_files {
                            self.assumptions.on_first_file();
                        }
                        self.has_read_files = true;
                        code.file_answers.advance_to(version);
                    }
                    if let Some(answer) = file.and_then(|file| code.file_answers.get(version, file))
                    {
                        self.resume(pending, answer);
                    } else if file.is_none() && self.assumptions.on_call(&call) {
                        self.assumed.push((self.place(script), call));
                        self.resume(pending, &Answer::True);
                    } else {
                        self.state = State::Asked(pending, file.cloned());
                        if !self.answer_from_ahead(&call)? {
                            return Ok(Progress::Call(self.place(script), call));
                        }
                    }
                }
                (rex_core::Step::Done(reply), None) if self.chain_stops_here() => {
                    return self.reply(reply).map(Progress::Done);
                }
                (rex_core::Step::Done(_), None) => {
                    self.context.response.restore_cache_control();
                    self.position += 1;
                    self.state = State::BetweenScripts;
                }
                (_, None) => {}
            }
            if self.is_suspect && self.context.response.was_touched() {
                break;
            }
        }
        Ok(Progress::Yield)
    }

    /// The call follows the one that read ahead, which was waited for, so it can always be assumed.
    fn take_back_guesses(&mut self, script: ScriptId) {
        if let Some(call) = self.read_ahead.unread()
            && self.assumptions.on_call(&call)
        {
            self.assumed.push((self.place(script), call));
        }
    }

    /// An increment whose sum the script drops need not read its key, nor a statement give its rows.
    fn made_blind(&self, call: Call) -> Call {
        let is_dropped = || match self.vm.call_site().map_or(ResultUse::Used, CallSite::result_use)
        {
            ResultUse::Dropped => true,
            ResultUse::Reply => !(self.chain_stops_here() && self.context.wants_reply()),
            ResultUse::Used => false,
        };
        match call {
            Call::Db(DbCall::Incr { key, by, ttl_ms }) if is_dropped() => {
                Call::Db(DbCall::Add { key, by, ttl_ms })
            }
            Call::Sql(SqlCall::Query(statement)) if is_dropped() => {
                Call::Sql(SqlCall::Execute(statement))
            }
            other => other,
        }
    }

    /// Where the call is that has just stopped `script`, or a function that it called.
    fn place(&self, script: ScriptId) -> Place {
        let script = self.vm.library_function().map_or(script, |id| ScriptId(id.0));
        let (line, column) = self.vm.call_site().map_or((1, 1), CallSite::line_and_column);
        Place { script, line, column }
    }

    fn resume(&mut self, pending: PendingCall, answer: &Answer) {
        let heap = self.vm.heap_mut();
        let passed = match answer {
            Answer::Checkpoint(checkpoint) => self.context.pass(heap, checkpoint),
            _ => Ok(()),
        };
        let value = match passed {
            Ok(()) => pending.finish(answer, &mut self.context, heap),
            Err(fault) => Some(Err(fault)),
        };
        if let Some(value) = value {
            self.vm.resume(value);
        }
    }

    fn is_at_last_script(&self) -> bool {
        self.position + 1 == self.context.start.chain.len()
    }

    fn chain_stops_here(&self) -> bool {
        let is_handler =
            self.is_at_last_script() && self.context.request.purpose != Purpose::Middleware;
        is_handler || self.context.response.status() >= 300
    }

    fn reply(&mut self, reply: Value) -> Result<Outcome, Error> {
        self.context.finish(self.vm.heap_mut(), reply).map_err(|fault| self.vm.error(fault))
    }

    pub(crate) fn still_computing(&self) -> Diagnostic {
        self.here("still computing at the deadline".into())
    }

    /// A message at the place where the script is, with the calls that led there.
    fn here(&self, message: String) -> Diagnostic {
        let error = self.vm.error(Fault::runtime(message));
        diagnostic(error.place, error.message)
    }

    pub(crate) fn gas_used(&self) -> u64 {
        self.vm.heap().gas_used()
    }

    pub(crate) fn memory(&self) -> u64 {
        (self.vm.heap().memory_used() + self.context.memory() + self.read_ahead.memory()) as u64
    }
}

fn failure_kind(kind: ErrorKind) -> FailureKind {
    match kind {
        ErrorKind::Compile | ErrorKind::Runtime => FailureKind::Script,
        ErrorKind::OutOfGas => FailureKind::Gas,
        ErrorKind::OutOfMemory => FailureKind::Memory,
    }
}

fn panic_message(panic: &(dyn Any + Send)) -> &str {
    if let Some(text) = panic.downcast_ref::<String>() {
        return text;
    }
    panic.downcast_ref::<&str>().copied().unwrap_or("no message")
}
