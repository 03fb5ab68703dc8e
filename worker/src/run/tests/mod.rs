//! Drives runs with scripted answers and no socket.

mod chain;
mod effects;
mod request;
mod streams;

use super::{Run, Step};
use crate::generation::Generation;
use rex_protocol::{Answer, Call, HeaderBlock, Outcome, Request, RunId, Script, ScriptId, Setup};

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
        testing: false,
    }
}

fn block(fields: &[(&str, &str)]) -> HeaderBlock {
    fields.iter().map(|(name, value)| (*name, value.as_bytes())).collect()
}

/// A request to a chain of scripts.
struct Trial {
    setup: Setup,
    request: Request<'static>,
    answers: Vec<Answer>,
}

struct Ending {
    calls: Vec<Call>,
    outcome: Outcome,
    gas: u64,
}

fn chain(sources: &[&str]) -> Trial {
    let request = Request {
        chain: (0..sources.len() as u32).map(ScriptId).collect(),
        method: "GET".into(),
        gas: 1_000_000,
        now_ms: NOW_MS,
        ..Request::default()
    };
    Trial { setup: setup(sources), request, answers: Vec::new() }
}

fn script(source: &str) -> Trial {
    chain(&[source])
}

impl Trial {
    fn with(mut self, change: impl FnOnce(&mut Request<'static>)) -> Self {
        change(&mut self.request);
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
        let mut generation = Generation::new(self.setup.clone());
        self.run_in(&mut Run::default(), &mut generation)
    }

    /// Each call that waits takes 10 ms.
    fn run_in(self, run: &mut Run, generation: &mut Generation) -> Ending {
        run.start(RunId(1), self.request, generation);
        let (mut calls, mut answers, mut now_ms) = (Vec::new(), self.answers.into_iter(), NOW_MS);
        loop {
            match run.step(generation) {
                Step::Yield => {}
                Step::Call(_, call) => {
                    let waited = (!matches!(call, Call::File(_))).then_some(now_ms + 10);
                    now_ms = waited.unwrap_or(now_ms);
                    run.answer(answers.next().unwrap_or(Answer::True), waited);
                    calls.push(call);
                }
                Step::Done(outcome) => return Ending { calls, outcome, gas: run.gas_used() },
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
        let source = self.setup.scripts[0].source.clone();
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
