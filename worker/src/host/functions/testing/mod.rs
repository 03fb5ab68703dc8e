//! What a project's tests can call.

mod form;

use crate::host::argument::{Argument, TimeUnit};
use crate::host::call::HostCall;
use crate::host::function::{Topic, test_only};
use crate::host::response::STATUSES;
use rex_core::{Fault, Value, equal};
use rex_protocol::{Call, Head, TestCall};

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("TestOptions", "{headers: HeaderValues | none, body: unknown, form: {*: unknown} | none, jar: string | none}"),
        ("RunJobsOptions", "{due: boolean | none}"),
        ("Stub", "{status: integer | none, headers: HeaderValues | none, body: unknown}"),
        ("Fetched", "{method: string, url: string, headers: Fields, body: string, bytes: bytes}"),
        ("TestResult", "{status: integer, headers: Fields, body: string, bytes: bytes, json: unknown}"),
    ],
    functions: &[
        test_only(request, "request(method: string, path: string, options?: TestOptions) -> TestResult",
            "In tests: asks the project and gives `{status, headers, body, json}`. Options: `headers`, `body`, `form`, `jar`.").irreversible(),
        test_only(stub, "stub(url-prefix: string, answer?: Stub) -> boolean",
            "In tests: answers later fetches of URLs that start so, with `{status, headers, body}`.").irreversible(),
        test_only(fetched, "fetched() -> [Fetched]",
            "In tests: the fetches made so far, as `{method, url, headers, body}`.").irreversible(),
        test_only(run_jobs, "run-jobs(options?: RunJobsOptions) -> integer",
            "In tests: runs the waiting jobs, skipping their delays unless `due` is set, and gives how many succeeded.").irreversible(),
        test_only(advance, "time.advance(ms: number) -> boolean",
            "In tests: moves the clock of the test, its requests and its jobs.").irreversible(),
        test_only(assert, "assert(value: unknown, message?: string) -> unknown",
            "In tests: fails if the value is `none` or `false`, and otherwise gives it."),
        test_only(assert_equal, "assert-equal(actual: unknown, expected: unknown) -> unknown",
            "In tests: fails, showing both values, unless they are equal."),
    ],
};

/// How many characters of a value a failure shows.
const SHOWN: usize = 2000;

fn request(call: &mut HostCall) -> Result<Value, Fault> {
    let url = call.local_url(call.argument(1))?;
    let [headers, body, form, jar] = call.options(2, ["headers", "body", "form", "jar"])?;
    let mut request = call.http_request(url, [Some(call.argument(0)), headers, body])?;
    match (form, body) {
        (Some(form), Some(_)) => return Err(form.error("can't be given along with body")),
        (Some(form), None) => form::encode(call, form, &mut request)?,
        (None, _) => {}
    }
    let jar = jar.map(|name| call.copy(name)).transpose()?;
    call.ask(Call::Test(TestCall::Request { request, jar }))
}

fn stub(call: &mut HostCall) -> Result<Value, Fault> {
    let prefix = call.url(call.argument(0))?;
    let [status, headers, body] = call.options(1, ["status", "headers", "body"])?;
    let status = status.map_or(Ok(200), |status| status.integer_in(STATUSES))?;
    let mut headers = call.header_block(headers)?;
    let body = call.body(body, &mut headers)?;
    call.ask(Call::Test(TestCall::Stub { prefix, head: Head { status, headers }, body }))
}

fn fetched(call: &mut HostCall) -> Result<Value, Fault> {
    call.ask(Call::Test(TestCall::Fetched))
}

fn run_jobs(call: &mut HostCall) -> Result<Value, Fault> {
    let [due] = call.options(0, ["due"])?;
    call.ask(Call::Test(TestCall::RunJobs { only_due: Argument::is_on(due)? }))
}

fn advance(call: &mut HostCall) -> Result<Value, Fault> {
    let span = call.argument(0);
    let ms = if span.number()? == 0.0 { 0 } else { span.positive_ms(TimeUnit::Milliseconds)? };
    call.ask(Call::Test(TestCall::Advance { ms }))
}

/// `false` exists in Rex, but a test that passed on it would deceive its author.
fn assert(call: &mut HostCall) -> Result<Value, Fault> {
    let value = call.argument(0).value;
    if !matches!(value, Value::None | Value::Bool(false)) {
        return Ok(value);
    }
    Err(Fault::runtime(match call.argument(1).given() {
        Some(message) => call.text_or_json(message)?,
        None => format!("the value is {}", shown(call, value)?),
    }))
}

fn assert_equal(call: &mut HostCall) -> Result<Value, Fault> {
    let (actual, expected) = (call.argument(0).value, call.argument(1).value);
    if equal(call.heap, call.context, actual, expected)? {
        return Ok(actual);
    }
    let (actual, expected) = (shown(call, actual)?, shown(call, expected)?);
    Err(Fault::runtime(format!("expected {expected}, but got {actual}")))
}

fn shown(call: &mut HostCall, value: Value) -> Result<String, Fault> {
    let mut text = if value.is_none() { "none".into() } else { call.json(value)? };
    if let Some((cut, _)) = text.char_indices().nth(SHOWN) {
        text.replace_range(cut.., "…");
    }
    Ok(text)
}
