//! Drives runs with scripted answers and no socket.

mod background;
mod binary;
mod chain;
mod database;
mod effects;
mod library;
mod missing;
mod read_ahead;
mod request;
mod streams;
pub(crate) mod tokens;

use super::{Progress, Run};
use crate::loaded_code::LoadedCode;
use rex_protocol::{
    Answer, Call, HeaderBlock, Input, Outcome, Request, RunId, Script, ScriptId, Setup, Start,
};

const NOW_MS: u64 = 1_700_000_000_000;

pub(crate) fn setup(sources: &[&str]) -> Setup {
    let script =
        |(n, source): (usize, &&str)| Script { path: format!("{n}.rex"), source: (*source).into() };
    Setup {
        scripts: sources.iter().enumerate().map(script).collect(),
        config_json: r#"{"name":"demo","list":[1]}"#.into(),
        secrets: vec![("API_KEY".into(), "hush".into())],
        memory_limit: 16 << 20,
        heartbeat_ms: 60_000,
        ..Setup::default()
    }
}

fn block(fields: &[(&str, &str)]) -> HeaderBlock {
    fields.iter().map(|(name, value)| (*name, value.as_bytes())).collect()
}

/// A request to a chain of scripts.
struct Trial {
    setup: Setup,
    start: Start<'static>,
    request: Request<'static>,
    answers: Vec<Answer>,
}

struct Ending {
    calls: Vec<Call>,
    outcome: Outcome,
    gas: u64,
}

fn chain(sources: &[&str]) -> Trial {
    let start = Start {
        chain: (0..sources.len() as u32).map(ScriptId).collect(),
        gas: 1_000_000,
        now_ms: NOW_MS,
        ..Start::default()
    };
    let request = Request { method: "GET".into(), ..Request::default() };
    Trial { setup: setup(sources), start, request, answers: Vec::new() }
}

fn script(source: &str) -> Trial {
    chain(&[source])
}

impl Trial {
    fn with(mut self, change: impl FnOnce(&mut Request<'static>)) -> Self {
        change(&mut self.request);
        self
    }

    fn for_input(self, input: Input<'static>) -> Self {
        self.starting(|start| start.input = input)
    }

    fn in_a_test(mut self) -> Self {
        self.setup.testing = true;
        self
    }

    fn starting(mut self, change: impl FnOnce(&mut Start<'static>)) -> Self {
        change(&mut self.start);
        self
    }

    fn headers(self, fields: &[(&str, &str)]) -> Self {
        self.with(|request| request.headers = block(fields))
    }

    fn posting(self, content_type: &str, body: &[u8]) -> Self {
        self.headers(&[("content-type", content_type)]).with(|r| r.body = body.to_vec().into())
    }

    /// Calls past these are answered `true`.
    fn answering(self, answers: impl Into<Vec<Answer>>) -> Self {
        Self { answers: answers.into(), ..self }
    }

    fn run(self) -> Ending {
        let mut code = LoadedCode::new(self.setup.clone());
        self.run_in(&mut Run::default(), &mut code)
    }

    /// Each call that waits takes 10 ms.
    fn run_in(self, run: &mut Run, code: &mut LoadedCode) -> Ending {
        let mut start = self.start;
        if start.input == Input::Empty {
            start.input = Input::Request(self.request);
        }
        run.start(RunId(1), start, code);
        let (mut calls, mut answers, mut now_ms) = (Vec::new(), self.answers.into_iter(), NOW_MS);
        loop {
            let progress = run.step(code);
            calls.extend(run.assumed.drain(..).map(|(_, call)| call));
            match progress {
                Progress::Yield => {}
                Progress::Call(_, call) => {
                    let waited = (!matches!(call, Call::File(_))).then_some(now_ms + 10);
                    now_ms = waited.unwrap_or(now_ms);
                    run.answer(
                        answers.next().unwrap_or(Answer::True),
                        rex_protocol::RunUpdate { now_ms: waited, ..Default::default() },
                    );
                    calls.push(call);
                }
                Progress::Done(outcome) => return Ending { calls, outcome, gas: run.gas_used() },
            }
        }
    }

    #[track_caller]
    fn gives(self, expected: &str) {
        assert_eq!(self.run().body(), expected);
    }

    #[track_caller]
    fn replies(self, status: u16, headers: &[(&str, &str)], body: &str) {
        let head = rex_protocol::Head { status, headers: block(headers) };
        let outcome = self.run().outcome;
        assert_eq!(outcome, Outcome::Reply { head, body: body.into() });
    }

    #[track_caller]
    fn fails(self, part: &str) {
        let source = self.setup.scripts.last().unwrap().source.clone();
        match self.run().outcome {
            Outcome::Failed { cause, .. } if cause.message.contains(part) => {}
            other => panic!("{source} should fail with {part:?}, but gave {other:?}"),
        }
    }
}

impl Ending {
    #[track_caller]
    fn body(&self) -> &str {
        match &self.outcome {
            Outcome::Reply { body, .. } => str::from_utf8(body).unwrap(),
            other => panic!("no reply: {other:?}"),
        }
    }
}
