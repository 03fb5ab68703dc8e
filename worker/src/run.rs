//! One request's way through its chain of scripts. It does no I/O and reads no clock: a run is a
//! pure function of its code, its request and the answers to its calls.

#[cfg(test)]
pub(crate) mod tests;

use crate::diagnostic;
use crate::generation::Generation;
use crate::host::{Exchange, Pause, Question};
use rex_core::{Error, ErrorKind, Limits, Value, Vm};
use rex_protocol::{
    Answer, Call, Diagnostic, FailureKind, FileCall, Outcome, Purpose, Request, RunId, ScriptId,
};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// About 100 to 200 µs of computing.
const SLICE_GAS: u64 = 8000;

pub(crate) enum Step {
    /// The slice is spent.
    Yield,
    /// The run waits for [`Run::answer`].
    Call(ScriptId, Call),
    Done(Outcome),
}

enum State {
    /// The script at `position` has yet to begin.
    BetweenScripts,
    InScript,
    /// The file call, if it is one, is kept to cache its answer under.
    Asked(Question, Option<FileCall>),
    Answered(Question, Option<FileCall>, Answer),
}

/// Serves one request after another, so that its buffers are reused.
pub(crate) struct Run {
    vm: Vm,
    exchange: Exchange,
    position: usize,
    state: State,
}

impl Default for Run {
    fn default() -> Self {
        let vm = Vm::new(Limits::default());
        Self { vm, exchange: Exchange::alone(), position: 0, state: State::BetweenScripts }
    }
}

impl Run {
    pub(crate) fn start(&mut self, id: RunId, request: Request<'static>, shared: &mut Generation) {
        shared.files.advance_to(request.files_version);
        self.vm.reset(Limits { gas: request.gas, memory: shared.memory_limit });
        self.exchange = Exchange::new(id, request, shared.project.clone());
        self.position = 0;
        self.state = State::BetweenScripts;
    }

    /// Frees what the finished request held.
    pub(crate) fn clear(&mut self) {
        self.vm.reset(Limits::default());
        self.exchange = Exchange::alone();
        self.state = State::BetweenScripts;
    }

    pub(crate) fn answer(&mut self, answer: Answer, now_ms: Option<u64>) {
        if let State::Asked(question, file) = std::mem::replace(&mut self.state, State::InScript) {
            self.state = State::Answered(question, file, answer);
        }
        if let Some(now_ms) = now_ms {
            self.exchange.request.now_ms = now_ms;
        }
    }

    /// Computes for at most one slice.
    pub(crate) fn step(&mut self, shared: &mut Generation) -> Step {
        let (kind, cause) = match catch_unwind(AssertUnwindSafe(|| self.advance(shared))) {
            Ok(Ok(step)) => return step,
            Ok(Err(error)) => (failure_kind(error.kind), diagnostic(error.place, error.message)),
            Err(panic) => {
                let text = panic.downcast_ref::<String>().map(String::as_str);
                let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
                let message = format!("the worker panicked: {text}");
                (FailureKind::Panic, diagnostic(self.vm.place(), message))
            }
        };
        Step::Done(Outcome::Failed { kind, cause })
    }

    fn advance(&mut self, shared: &mut Generation) -> Result<Step, Error> {
        let version = self.exchange.request.files_version;
        let slice_end = self.gas_used() + SLICE_GAS;
        while let slice @ 1.. = slice_end.saturating_sub(self.gas_used()) {
            let Some(&script) = self.exchange.request.chain.get(self.position) else {
                return Ok(Step::Done(self.exchange.response.pass()));
            };
            match std::mem::replace(&mut self.state, State::InScript) {
                State::BetweenScripts => self.vm.start(shared.program(script)?),
                State::InScript => {}
                State::Asked(..) => unreachable!("a waiting run is not stepped"),
                State::Answered(question, file, answer) => {
                    self.resume(question, &answer);
                    if let Some(file) = file {
                        shared.files.insert(version, file, answer);
                    }
                }
            }
            match (self.vm.run(&mut self.exchange, slice)?, self.exchange.pause.take()) {
                (_, Some(Pause::End(outcome))) => return Ok(Step::Done(outcome)),
                (_, Some(Pause::Ask(question, call))) => {
                    let file = if let Call::File(file) = &call { Some(file) } else { None };
                    match file.and_then(|file| shared.files.get(version, file)) {
                        Some(answer) => self.resume(question, answer),
                        None => {
                            self.state = State::Asked(question, file.cloned());
                            return Ok(Step::Call(script, call));
                        }
                    }
                }
                (rex_core::Step::Done(reply), None) if self.chain_stops_here() => {
                    return self.reply(reply).map(Step::Done);
                }
                (rex_core::Step::Done(_), None) => {
                    self.position += 1;
                    self.state = State::BetweenScripts;
                }
                (_, None) => break,
            }
        }
        Ok(Step::Yield)
    }

    fn resume(&mut self, question: Question, answer: &Answer) {
        let value = question.value_of(answer, self.vm.heap_mut());
        self.vm.resume(value);
    }

    fn chain_stops_here(&self) -> bool {
        let request = &self.exchange.request;
        let is_handler =
            self.position + 1 == request.chain.len() && request.purpose != Purpose::Middleware;
        is_handler || self.exchange.response.status() >= 400
    }

    fn reply(&mut self, reply: Value) -> Result<Outcome, Error> {
        self.exchange.reply(self.vm.heap_mut(), reply).map_err(|fault| self.vm.error(fault))
    }

    pub(crate) fn still_computing(&self) -> Diagnostic {
        diagnostic(self.vm.place(), "still computing at the deadline".into())
    }

    pub(crate) fn gas_used(&self) -> u64 {
        self.vm.heap().gas_used()
    }

    pub(crate) fn memory(&self) -> u64 {
        let request = &self.exchange.request;
        (self.vm.heap().memory_used() + request.body.len() + request.headers.byte_len()) as u64
    }
}

fn failure_kind(kind: ErrorKind) -> FailureKind {
    match kind {
        ErrorKind::Compile | ErrorKind::Runtime => FailureKind::Script,
        ErrorKind::OutOfGas => FailureKind::Gas,
        ErrorKind::OutOfMemory => FailureKind::Memory,
    }
}
